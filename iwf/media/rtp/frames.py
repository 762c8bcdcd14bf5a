"""What passes from the stream that received it to the streams that play it.

A position counts samples at 8 kHz along one stream's own unbroken time line.
"""

from collections.abc import Callable
from dataclasses import dataclass

from iwf.codecs.base import Codec

# A shorter way than a Frame, for 20 ms that follow the last without a break. It takes the position,
# the PCM and the time, and returns False if it has been closed.
Express = Callable[[int, bytes, float], bool]


class Frame:
    """Usually 20 ms of audio. It is decoded once, and only if someone asks."""

    __slots__ = ("codec", "data", "decoded", "pause", "position", "samples", "speech", "time")

    def __init__(
        self,
        position: int,
        samples: int,
        time: float,
        codec: Codec | None,
        data: bytes,
        pause: bool = False,
        decoded: bytes = b"",
    ) -> None:
        self.position = position
        self.samples = samples
        self.time = time  # of arrival
        self.codec = codec
        self.data = data  # empty for a frame that we made up: concealment or comfort noise
        self.pause = pause  # the sender has called it background noise
        self.decoded = decoded
        self.speech = False  # a speech detector has said so

    def pcm(self) -> bytes:
        """Decoders have state, so ask while the frame is the latest of its stream."""
        if not self.decoded and self.codec:
            self.decoded = self.codec.decode(self.data)
        return self.decoded


@dataclass(frozen=True, slots=True)
class Tone:
    """One report of a telephone-event."""

    position: int  # of its start
    samples: int  # so far
    time: float
    code: int
    volume: int
    end: bool
