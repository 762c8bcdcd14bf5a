"""The settings that a stream works with. Workers get these, and never load the configuration."""

from typing import NamedTuple


class Tuning(NamedTuple):
    latching: str = "off"
    timeout: float = 60.0
    reorder_wait: float = 0.04
    speech_threshold: float = -45.0
    speech_hangover: float = 0.8
    speech_buffer: float = 15.0
    idle_reports: bool = True  # RTCP also while no RTP flows, so that the peer knows we live
