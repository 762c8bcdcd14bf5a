"""The audio of a leg in one direction, and where there is speech in it. None is held whole."""

import math
import wave
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

from iwf.capture.events import StreamSeen
from iwf.capture.replay.leg import Leg
from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, FRAME_SECONDS, RATE
from iwf.media.sdp.payloads import EVENTS, NOISE

Spell = tuple[float, float]  # from and until, on the capture's clock

_LOUD = 300  # RMS
_PIECE = 500 * FRAME_SAMPLES
_EXACT, _LONGEST_PAUSE = 0.001, 600.0  # seconds


class Sound(NamedTuple):
    """Streams that are heard together: a group call has one for each talker."""

    streams: Sequence[StreamSeen]  # those that could be decoded
    spells: list[Spell]  # of speech
    undecoded: str | None  # why a stream could not

    @classmethod
    def of(cls, streams: Sequence[StreamSeen]) -> "Sound":
        decoded = [stream for stream in streams if stream.wav]
        failed = (s for s in streams if not s.wav and set(s.codecs) - {EVENTS, NOISE})
        why = next((stream.no_wav or "it was not decoded" for stream in failed), None)
        return cls(decoded, merged(spell for each in decoded for spell in _spells(each)), why)

    @property
    def start(self) -> float:
        return min(stream.time for stream in self.streams)

    @property
    def samples(self) -> int:
        return max((offset + length for _, offset, length in self._places()), default=0)

    def _places(self) -> Iterator[tuple[str, int, int]]:
        """Each file, with its offset and its length. A clock that jumps leaves no long silence."""
        origin, end = self.start, 0
        for stream in sorted(self.streams, key=lambda stream: stream.time):
            origin += max(0.0, stream.time - origin - end / RATE - _LONGEST_PAUSE)
            with wave.open(str(stream.wav)) as file:
                offset, length = round((stream.time - origin) * RATE), file.getnframes()
            end = max(end, offset + length)
            yield str(stream.wav), offset, length

    def write_wav(self, file: BinaryIO) -> None:
        places, samples = list(self._places()), self.samples
        with wave.open(file, "wb") as out:
            out.setparams((1, 2, RATE, samples, "NONE", ""))
            for at in range(0, samples, _PIECE):
                mix = bytes(2 * min(_PIECE, samples - at))
                for path, offset, length in places:
                    if offset - _PIECE < at < offset + length:
                        with wave.open(path) as source:
                            source.setpos(max(0, at - offset))
                            pcm = bytes(2 * max(0, offset - at)) + source.readframes(_PIECE)
                        mix = audioop.add(mix, pcm[: len(mix)].ljust(len(mix), b"\0"), 2)
                out.writeframes(mix)


def leg_sound(leg: Leg, *, from_iwf: bool) -> Sound:
    return Sound.of([e for e, sent in leg.events if isinstance(e, StreamSeen) and sent == from_iwf])


def _spells(stream: StreamSeen) -> list[Spell]:
    def loud() -> Iterator[Spell]:
        time = stream.time
        with wave.open(str(stream.wav)) as file:
            while pcm := file.readframes(_PIECE):
                for at in range(0, len(pcm), FRAME_BYTES):
                    if audioop.rms(pcm[at : at + FRAME_BYTES], 2) > _LOUD:
                        start = time + at / (2 * RATE)
                        yield start, start + FRAME_SECONDS
                time += _PIECE / RATE

    return list(_joined(loud(), _EXACT))


def _joined(spells: Iterable[Spell], pause: float) -> Iterator[Spell]:
    running: Spell | None = None
    for start, end in spells:
        if running and start - running[1] < pause:
            running = running[0], max(running[1], end)
        else:
            yield from [running] if running else ()
            running = start, end
    yield from [running] if running else ()


def merged(spells: Iterable[Spell], pause: float = _EXACT) -> list[Spell]:
    """In order, and joined where less than `pause` parts them."""
    return list(_joined(sorted(spells), pause))


def seconds(spells: Iterable[Spell], since: float = -math.inf, until: float = math.inf) -> float:
    return sum(max(0.0, min(end, until) - max(start, since)) for start, end in spells)
