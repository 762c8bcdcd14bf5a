"""The outcome of an offer and answer on one leg."""

from dataclasses import dataclass, field
from typing import NamedTuple

from iwf.base.net import Address
from iwf.codecs.format import Format


@dataclass(frozen=True)
class MasterKey:
    """An SRTP master key followed by its salt."""

    suite: str
    material: bytes = field(repr=False)
    mki: bytes = b""
    roc: bool = field(default=False, compare=False)  # follows the MKI (RFC 4771, mode 3)
    shared: bool = field(default=False, compare=False)  # other streams may use it, now or later


@dataclass(frozen=True)
class TalkerKeys:
    """A group's key, from which each talker's follows by the GUK-ID in a packet's MKI."""

    gmk_id: int
    gmk: bytes = field(repr=False)
    rand: bytes = field(repr=False)


@dataclass(frozen=True)
class Keys:
    send: MasterKey
    receive: MasterKey | TalkerKeys
    others: tuple[MasterKey | TalkerKeys, ...] = ()  # also received with; the MKI says which
    rtcp_start: int = 0  # an earlier process may have used the SRTCP indices up to this


class Agreement(NamedTuple):
    remote: Address | None  # None while the peer gives 0.0.0.0
    format: Format  # what we send
    payload_type: int
    incoming: tuple[tuple[int, Format], ...]  # what we may receive, by payload type
    sends: bool = True
    receives: bool = True
    ptime: int = 20  # ms in each packet that we send
    event_type: int | None = None  # RFC 4733, for sending
    event_codes: int = 0xFFFF  # a bit for each digit that the peer takes as an event
    event_rate: int = 8000
    incoming_events: tuple[tuple[int, int], ...] = ()  # payload type and clock rate
    comfort_noise: bool = False  # RFC 3389, for sending
    remote_rtcp: Address | None = None  # None where RTCP is turned off
    remote_floor: Address | None = None
    keys: Keys | None = None
    floor_keys: Keys | None = None

    @property
    def codec(self) -> str:
        return self.format.name
