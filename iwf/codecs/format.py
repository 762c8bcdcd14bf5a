"""A codec with the parameters that one leg has agreed."""

from typing import NamedTuple

# Transcoding goes through 16-bit PCM at 8 kHz, the band that GSM-R carries, in 20 ms frames.
RATE = 8000
FRAME_SAMPLES = 160
FRAME_BYTES = 320
FRAME_SECONDS = 0.02
SILENCE = bytes(FRAME_BYTES)

CLOCK_RATES = {
    "PCMA": 8000,
    "PCMU": 8000,
    "AMR": 8000,
    "AMR-WB": 16000,
    "EVS": 16000,
    "opus": 48000,
}

# kbit/s by mode number.
AMR_RATES = (4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2)
AMR_WB_RATES = (6.6, 8.85, 12.65, 14.25, 15.85, 18.25, 19.85, 23.05, 23.85)
# Type 0 is the 2.8 kbit/s frame of the variable-rate mode, which SDP calls 5.9.
EVS_RATES = (5.9, 7.2, 8.0, 9.6, 13.2, 16.4, 24.4, 32.0, 48.0, 64.0, 96.0, 128.0)
EVS_BANDWIDTHS = ("nb", "wb", "swb", "fb")
# The frame types that each bandwidth has (TS 26.445 table A.6).
EVS_TYPES_BY_BANDWIDTH = (range(7), range(12), range(3, 12), range(5, 12))


class Format(NamedTuple):
    name: str
    dtx: bool = False  # whether we may stop sending in pauses

    # AMR, AMR-WB, and EVS in AMR-WB IO mode
    modes: tuple[int, ...] = ()  # allowed, ascending
    outside_mode_set: tuple[int, ...] = ()  # as signalled; the profile may rule out more
    mode: int = 0  # sent until the peer requests another
    octet_align: bool = False
    mode_change_period: int = 1
    mode_change_neighbor: bool = False

    # EVS
    io_mode: bool = False  # the session starts in AMR-WB IO mode
    header_full_only: bool = False
    may_request: bool = True  # false with cmr=-1
    always_request: bool = False  # cmr=1
    primary_types: tuple[int, ...] = ()  # allowed towards the peer, ascending
    primary_type: int = 0
    bandwidths: tuple[int, ...] = ()  # indices of EVS_BANDWIDTHS, ascending
    library: str | None = None

    # Opus
    bitrate: int = 0  # bit/s
    fec: bool = False

    @property
    def clock_rate(self) -> int:
        return CLOCK_RATES[self.name]

    @property
    def family(self) -> str:
        """Formats of one family may carry each other's frames without transcoding."""
        return "AMR-WB" if self.name == "EVS" else self.name


def at_most(allowed: tuple[int, ...], wanted: int) -> int:
    """The highest allowed value that is not above `wanted`, or else the lowest."""
    return max((value for value in allowed if value <= wanted), default=allowed[0])
