"""A peer's comfort noise, replayed from a few decoded frames for as long as its level holds."""

from collections import deque

from iwf.codecs.base import audioop

_FRAMES = 12
_GLIDE = 8  # frames in which a decoder moves to the level of a new SID (TS 26.192 6)
_SAME_ENERGY = 2  # steps of a SID's energy index, each about 1.5 dB
_SAME_LEVEL = 1.5
_INAUDIBLE = 2  # of a level; near digital silence, a ratio says nothing


class NoiseLoop:
    __slots__ = ("_energy", "_frames", "_shuffle", "wanted")

    def __init__(self) -> None:
        self.wanted = _FRAMES  # frames that the decoder has yet to make
        self._frames: deque[bytes] = deque(maxlen=_FRAMES)
        self._energy: int | None = None
        self._shuffle = 1

    def begin_pause(self, pcm: bytes) -> None:
        """Takes its first frame. There may be another talker, with other noise."""
        if not _alike(b"".join(self._frames), pcm):
            self.wanted, self._energy = _FRAMES, None
        self.add(pcm)

    def follow(self, energy: int) -> None:
        """Takes the energy index of a SID_UPDATE."""
        if self._energy is None and self.wanted >= _GLIDE:  # in time to shape the loop
            self._energy = energy
        elif self._energy is None or abs(energy - self._energy) > _SAME_ENERGY:
            self.wanted, self._energy = _GLIDE + _FRAMES, energy

    def add(self, pcm: bytes) -> None:
        self._frames.append(pcm)
        if self.wanted:
            self.wanted -= 1
            if not (self.wanted or self._steady()):
                self.wanted = _FRAMES // 2

    def next(self) -> bytes:
        self._shuffle = shuffle = self._shuffle * 75 % 65537  # not `random`, which a replay seeds
        pcm = self._frames[shuffle % _FRAMES]
        pcm = audioop.reverse(pcm, 2) if shuffle & 0x100 else pcm
        return audioop.mul(pcm, 2, -1) if shuffle & 0x200 else pcm

    def _steady(self) -> bool:
        """After speech that was cut off, the decoder glides down from the level of that speech."""
        first, second, *rest = self._frames
        return _alike(first + second, b"".join(rest))


def _alike(one: bytes, other: bytes) -> bool:
    low, high = sorted((audioop.rms(one, 2), audioop.rms(other, 2)))
    return bool(high <= low * _SAME_LEVEL + _INAUDIBLE)
