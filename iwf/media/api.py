"""What signalling asks of the media plane, and what it hears back.

A bridge is one call's media. It holds streams, one for each leg, and each stream plays at
most one other stream at a time: who is heard is decided by signalling, never by mixing.
No method blocks, and no listener is called from within one of these methods.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from iwf.base.side import Side

if TYPE_CHECKING:
    from iwf.media.agreement import Agreement


class NoPortError(Exception):
    """A stream cannot be opened. The text names what is lacking, and is for the peer too."""


class NoDescriptorError(NoPortError):
    """What is lacking is held by calls, though it may take several of them to free enough."""


@dataclass(frozen=True)
class SpeechStarted:
    """A stream opened with `detect_speech` carries a talk burst."""


@dataclass(frozen=True)
class SpeechEnded:
    """That talk burst is over."""


@dataclass(frozen=True)
class BurstPlayed:
    """`play_burst` has sent all there was, and the stream now plays nothing."""


@dataclass(frozen=True)
class DigitsSent:
    """The last tone of one `send_digits`, and the gap after it, are over."""


@dataclass(frozen=True)
class DigitReceived:
    digit: str


@dataclass(frozen=True)
class FloorPacket:
    """A datagram that came to the floor control port, decrypted."""

    data: bytes


@dataclass(frozen=True)
class MediaTimedOut:
    """Nothing came for the configured time on a stream that should carry speech."""


StreamEvent = (
    SpeechStarted
    | SpeechEnded
    | BurstPlayed
    | DigitsSent
    | DigitReceived
    | FloorPacket
    | MediaTimedOut
)


@dataclass(frozen=True)
class StreamStats:
    codec: str = ""
    packets_received: int = 0
    packets_sent: int = 0
    packets_lost: int = 0
    packets_dropped: int = 0  # malformed, unauthenticated, from elsewhere, or too large for SRTP
    jitter_ms: float = 0.0

    def __add__(self, other: "StreamStats") -> "StreamStats":
        """The counts of both; codec and jitter are the second's."""
        return StreamStats(
            other.codec,
            self.packets_received + other.packets_received,
            self.packets_sent + other.packets_sent,
            self.packets_lost + other.packets_lost,
            self.packets_dropped + other.packets_dropped,
            other.jitter_ms,
        )


class Obstacle(NamedTuple):
    """Something in the media plane that keeps speech from or to a stream's peer."""

    why: str
    lasted: float  # seconds, when it was first reported
    general: bool = False  # it holds up all streams for a while; else speech is lost unmeasured


class SpeechCount(NamedTuple):
    """Seconds of a stream's speech since its last count. Pauses and noise do not count."""

    came_in: float
    went_out: Mapping[int, float]  # by the port of each stream that has sent it
    level: float | None  # dBov
    obstacle: Obstacle | None  # that stands


class Stream(Protocol):
    @property
    def address(self) -> str:
        """The address to advertise in SDP."""

    @property
    def port(self) -> int: ...

    @property
    def floor_port(self) -> int | None: ...

    def configure(self, agreement: "Agreement") -> None:
        """Applies the outcome of an offer and answer. May be repeated in mid-call."""

    def play(self, source: "Stream | None") -> None:
        """Sends `source`'s speech as it arrives, or nothing."""

    def play_burst(self, source: "Stream") -> None:
        """Sends `source`'s running or latest talk burst from its start; ends in BurstPlayed.

        What an earlier `play_burst` on this stream has sent of that burst is not repeated.
        """

    def expect_media(self, expected: bool) -> None:
        """Turns the media timeout on or off. It starts off."""

    def watch(self, watcher: Callable[[SpeechCount], None]) -> None:
        """For the counts of what this stream receives. The last comes before `close` is done."""

    def set_ssrc(self, ssrc: int) -> None:
        """Sends RTP with this SSRC from now on (TS 24.380 Floor Granted)."""

    def send_digits(self, digits: str) -> None:
        """Sends tones with EIRENE's timing, after any earlier ones; ends in DigitsSent.

        Speech that is due meanwhile follows the tones, and none of it is lost.
        """

    def send_floor(self, packet: bytes) -> None: ...

    def stats(self, done: Callable[[StreamStats], None]) -> None: ...

    def close(self, done: Callable[[StreamStats], None] | None = None) -> None:
        """Frees the ports; no event follows. Streams that played this one play nothing."""


class Bridge(Protocol):
    def open_stream(
        self,
        side: Side,
        listener: Callable[[StreamEvent], None],
        *,
        floor: bool = False,
        detect_speech: bool = False,
    ) -> Stream:
        """Raises NoPortError."""

    def close(self) -> None:
        """Closes the streams that are still open."""


class MediaEngine(Protocol):
    def open_bridge(self, *, relay_digits: bool) -> Bridge:
        """With `relay_digits`, a stream passes on the digits of the stream that it plays."""

    @property
    def ports_in_use(self) -> int: ...
