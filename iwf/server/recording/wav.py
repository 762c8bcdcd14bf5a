"""A call's tracks as one WAV file: GSM-R on the left, and FRMCS on the right."""

import mmap
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from iwf.codecs.base import audioop
from iwf.codecs.format import RATE
from iwf.media.rtp.track import Piece, pieces_in

CHANNELS = ("gsmr", "frmcs")  # with which a track's name begins
_BLOCK = 10 * RATE  # samples that are mixed at a time
_MOST_SAMPLES = (2**32 - 64) // 4  # all that the format can hold, or 37 hours


class Wav:
    """Raises OSError. It begins with the first sound, at `began`. Areas are mixed."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self.damaged = 0  # pieces
        found = [(path, piece) for path in paths for piece in self._pieces(path)]
        self.began = min((piece.time for _, piece in found), default=0.0)
        self.samples = 0
        self._blocks: dict[int, list[tuple[int, Path, Piece]]] = defaultdict(list)
        for path, piece in found:
            start = round((piece.time - self.began) * RATE)
            end = min(start + piece.length // 2, _MOST_SAMPLES)
            self.samples = max(self.samples, end)
            for block in range(start // _BLOCK, (end - 1) // _BLOCK + 1):
                self._blocks[block].append((start, path, piece))

    @property
    def size(self) -> int:
        return 44 + 4 * self.samples

    def _pieces(self, path: Path) -> list[Piece]:
        with path.open("rb") as file:
            if not file.read(1):
                return []
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                pieces = list(pieces_in(data))
        self.damaged += pieces.count(None)
        return [piece for piece in pieces if piece]

    def __iter__(self) -> Iterator[bytes]:
        form = struct.pack("<IHHIIHH", 16, 1, 2, RATE, 4 * RATE, 4, 16)
        sizes = struct.pack("<I", self.size - 8), struct.pack("<I", 4 * self.samples)
        yield b"RIFF%sWAVEfmt %sdata%s" % (sizes[0], form, sizes[1])
        for first in range(0, self.samples, _BLOCK):
            left, right = self._mix(first, min(_BLOCK, self.samples - first))
            yield audioop.add(audioop.tostereo(left, 2, 1, 0), audioop.tostereo(right, 2, 0, 1), 2)

    def _mix(self, first: int, samples: int) -> tuple[bytearray, bytearray]:
        channels = bytearray(2 * samples), bytearray(2 * samples)
        for start, path, piece in self._blocks.get(first // _BLOCK, ()):
            skipped, at = 2 * max(0, first - start), 2 * max(0, start - first)
            with path.open("rb") as file:
                file.seek(piece.offset + skipped)
                pcm = file.read(min(piece.length - skipped, 2 * samples - at))
            channel = channels[path.name.startswith(CHANNELS[1])]
            channel[at : at + len(pcm)] = audioop.add(channel[at : at + len(pcm)], pcm, 2)
        return channels
