"""What inspection finds in a capture."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.mcx.wire.floor_message import FloorMessage
from iwf.sip.message import Request, Response
from iwf.sip.sdp import SessionDescription

Describe = Callable[[str], str | None]  # an EIRENE number in words, if it is one


class Detail(NamedTuple):
    """One decoded fact. `meaning` is what a comparison sees of it; None is nothing."""

    label: str
    text: str
    meaning: str | None


def fact(label: str, text: str) -> Detail:
    return Detail(label, text, text)


def aside(label: str, text: str) -> Detail:
    """A detail that two correct implementations need not share."""
    return Detail(label, text, None)


@dataclass(frozen=True, slots=True)
class Finding:
    packet: int
    clause: str
    expected: str
    found: str


@dataclass(slots=True)
class Seen:
    packet: int
    time: float
    source: Address
    destination: Address
    side: Side | None
    call_id: str | None


@dataclass(slots=True)
class SipSeen(Seen):
    transport: str
    data: bytes
    start_line: str
    message: Request | Response | None  # None if it is not well-formed
    repeated: bool = False  # a retransmission, or a mirror port's second copy
    details: list[Detail] = field(default_factory=list)
    sdp: SessionDescription | None = None


@dataclass(slots=True)
class FloorSeen(Seen):
    name: str
    message: FloorMessage
    details: list[Detail]


@dataclass(slots=True)
class DigitSeen(Seen):
    digit: str
    milliseconds: int
    completes: str | None = None  # "unmute", "mute" or "kill", on a sequence's last digit


@dataclass(slots=True)
class StreamSeen(Seen):
    """An RTP stream, once it is over. `packet` and `time` are those of its first packet."""

    ssrc: int
    codecs: list[str]
    seconds: float
    packets: int
    lost: int
    duplicates: int
    jitter_ms: float | None
    encrypted: bool
    wav: Path | None = None
    no_wav: str | None = None  # why there is none, where one was wanted


Event = SipSeen | FloorSeen | DigitSeen | StreamSeen | Finding
