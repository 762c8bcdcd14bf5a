"""What passes from the stream that received it to the streams that play it.

A position counts samples at 8 kHz along one stream's own unbroken time line.
"""

from collections.abc import Callable
from dataclasses import dataclass

from iwf.codecs.base import Codec
from iwf.codecs.format import FRAME_BYTES, Format
from iwf.codecs.registry import create_codec

# A shorter way than a Frame, for 20 ms that follow the last without a break. It takes the position,
# the PCM and the time, and returns False if it has been closed.
Express = Callable[[int, bytes, float], bool]


class Encoders:
    """One encoder for each format in which several streams play the same source."""

    def __init__(self) -> None:
        self._codecs: dict[Format, Codec] | None = {}
        self._positions: dict[Format, int] = {}

    def serves(self, format: Format) -> bool:
        return format in self._positions

    def encode(self, format: Format, position: int, pcm: bytes) -> bytes | None:
        """None for a frame that is not whole, or older than one that has been encoded."""
        codecs, latest = self._codecs, self._positions.get(format, -1)
        if codecs is None or len(pcm) != FRAME_BYTES or position <= latest:
            return None
        if format not in codecs:
            codecs[format] = create_codec(format)
        self._positions[format] = position
        return codecs[format].encode(pcm)

    def close(self) -> None:
        """Frames of a closed source may still wait to be played."""
        for codec in (self._codecs or {}).values():
            codec.close()
        self._codecs = None


class Frame:
    """Usually 20 ms of audio. It is decoded once, and only if someone asks."""

    __slots__ = (
        "_encoded", "codec", "data", "decoded", "encoders", "pause", "position", "samples",
        "speech", "time",
    )  # fmt: skip

    _encoded: dict[Format, bytes | None]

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
        self.encoders: Encoders | None = None

    def pcm(self) -> bytes:
        """Decoders have state, so ask while the frame is the latest of its stream."""
        if not self.decoded and self.codec:
            self.decoded = self.codec.decode(self.data)
        return self.decoded

    def share(self, encoders: Encoders) -> None:
        self.encoders, self._encoded = encoders, {}

    def encoded(self, format: Format) -> bytes | None:
        """None if the listener has to encode it itself.

        So does the only listener in a format, whose encoder then stays in step with its peer's
        decoder from one source to the next. Sharing begins when a second one asks.
        """
        encoders, data = self.encoders, self._encoded.get(format)
        if data is None and encoders and (format in self._encoded or encoders.serves(format)):
            data = encoders.encode(format, self.position, self.pcm())
        self._encoded[format] = data
        return data


@dataclass(frozen=True, slots=True)
class Tone:
    """One report of a telephone-event."""

    position: int  # of its start
    samples: int  # so far
    time: float
    code: int
    volume: int
    end: bool
