"""What the media plane needs of every codec."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

from iwf.codecs.format import FRAME_SAMPLES, SILENCE, Format
from iwf.codecs.loan import Coding

with warnings.catch_warnings():
    # Python 3.13 dropped the module; audioop-lts provides it there.
    warnings.simplefilter("ignore", DeprecationWarning)
    import audioop

__all__ = ["IDLE_LEVEL", "Codec", "PayloadError", "audioop", "true_silence"]


class PayloadError(ValueError):
    """An RTP payload that its format does not allow."""


IDLE_LEVEL = 8  # A-law has no zero, and a voice detector may take its idle pattern for a tone


def true_silence(pcm: bytes) -> bytes:
    return SILENCE if audioop.rms(pcm, 2) <= IDLE_LEVEL else pcm


class Codec(ABC):
    """One leg's use of one format, both ways. Library state is created on first use.

    A frame is opaque bytes. An empty frame stands for 20 ms in which nothing is sent.
    """

    max_frames = 3  # in a packet that we send
    longest_pause = 0  # bytes; any longer frame is speech
    any_length = False  # whether it encodes any number of samples, and not only 20 ms

    __slots__ = ("family", "format", "requested")

    def __init__(self, format: Format) -> None:
        self.format = format
        self.family = format.family
        self.requested: int | None = None  # the AMR or AMR-WB mode that the peer asks for

    @abstractmethod
    def unpack(self, payload: bytes) -> Sequence[bytes]:
        """The frames of a payload, each safe to decode. Raises PayloadError."""

    @abstractmethod
    def pack(self, frames: Sequence[bytes], request: int | None = None) -> bytes:
        """A payload; `request` asks the peer for a mode, where the format can."""

    @abstractmethod
    def decode(self, frame: bytes) -> bytes: ...

    @abstractmethod
    def encode(self, pcm: bytes) -> bytes: ...

    @abstractmethod
    def conceal(self, following: bytes | None) -> bytes:
        """20 ms in place of a lost frame; `following` is the frame right after it, if known."""

    def plain_frame(self, payload: bytes) -> bytes:
        """A short cut for the usual payload, 20 ms of sound speech and no news; else empty."""
        return b""

    def comfort_noise(self) -> bytes:
        """20 ms of a pause, for which the peer has sent nothing."""
        return self.conceal(None)

    def noise_is_steady(self) -> bool:
        """Whether each SID gives the pause's level without `comfort_noise` between them."""
        return False

    def samples(self, frame: bytes) -> int:
        """The frame's duration at 8 kHz."""
        return FRAME_SAMPLES

    def is_pause(self, frame: bytes) -> bool:
        """Whether the frame describes background noise (SID) and not speech."""
        return False

    def is_empty(self, frame: bytes) -> bool:
        """Whether the frame only holds a place (NO_DATA), and is not worth a packet."""
        return False

    def is_damaged(self, frame: bytes) -> bool:
        """Whether the sender marked the frame as lost or bad."""
        return False

    def carries(self, frame: bytes) -> bool:
        """Whether a frame of the same family may be sent to the peer as it is."""
        return False

    def encodes_as_agreed(self) -> bool:
        """False while the peer's requests make its frames unlike those of the same format."""
        return True

    def lend_decoder(self, coding: Coding) -> bool:
        """False if the compiled frame path cannot decode for it now."""
        return False

    def lend_encoder(self, coding: Coding, request: int | None) -> bool:
        return False

    def take_back_decoder(self, coding: Coding) -> None:  # noqa: B027 - most lend nothing
        """After at least one frame."""

    def take_back_encoder(self, coding: Coding, frames: int) -> None:  # noqa: B027
        """After at least one frame."""

    def close(self) -> None:  # noqa: B027 - not every codec holds anything
        """Frees library state."""
