"""What one stream has received, as pieces of PCM that each say when they were spoken.

A file of them needs no header and no end, so a crash can spoil only the last piece.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from mmap import mmap
from typing import NamedTuple

from iwf.base.clock import Alarm, Clock
from iwf.codecs.base import audioop
from iwf.codecs.format import RATE
from iwf.media.rtp.frames import Frame

VERSION = 1
SUFFIX = ".track"
_MAGIC = b"IWFA"
_HEAD = struct.Struct("<4sBdI")  # magic, version, seconds since 1970, bytes of 16-bit PCM at 8 kHz
_SUM = struct.Struct("<I")  # CRC-32 of head and PCM
_FLUSH = 0.4  # seconds
_DRIFT = 1.0  # seconds by which a peer's timestamps may leave our clock
_IDLE = 8  # the smallest step of A-law


class Track:
    def __init__(self, clock: Clock, write: Callable[[bytes], None]) -> None:
        self._clock = clock
        self._write = write
        self._frames: list[bytes] = []
        self._start = self._next = -1  # positions
        self._origin = 0.0  # the time of position 0, on the clock that never steps
        self._epoch = clock.wall() - clock.now()
        self._alarm = Alarm(clock)

    def take(self, frame: Frame) -> None:
        pcm = frame.pcm()  # a pause too, for the decoder's state
        if frame.pause:
            return
        if frame.position != self._next or not self._frames:
            self.flush()
            if abs(self._origin + frame.position / RATE - frame.time) > _DRIFT:
                self._origin = frame.time - frame.position / RATE
            self._start = frame.position
            self._alarm.start(_FLUSH, self.flush)
        self._frames.append(pcm)
        self._next = frame.position + frame.samples

    def flush(self) -> None:
        self._alarm.stop()
        pcm, self._frames = b"".join(self._frames), []
        if audioop.max(pcm, 2) > _IDLE:
            time = self._epoch + self._origin + self._start / RATE
            piece = _HEAD.pack(_MAGIC, VERSION, time, len(pcm)) + pcm
            self._write(piece + _SUM.pack(zlib.crc32(piece)))


class Piece(NamedTuple):
    time: float
    offset: int  # of its PCM in the file
    length: int


def pieces_in(data: bytes | mmap) -> Iterator[Piece | None]:
    """None stands for something that is damaged, or of another version."""
    at = 0
    while 0 <= at < len(data):
        start = at + _HEAD.size
        if start <= len(data):
            magic, version, time, length = _HEAD.unpack_from(data, at)
            end = start + length
            fits = (magic, version) == (_MAGIC, VERSION) and end + _SUM.size <= len(data)
            if fits and _SUM.unpack_from(data, end)[0] == zlib.crc32(data[at:end]):
                yield Piece(time, start, length)
                at = end + _SUM.size
                continue
        yield None
        at = data.find(_MAGIC, at + 1)
