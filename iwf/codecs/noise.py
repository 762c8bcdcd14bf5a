"""Comfort noise for G.711 (RFC 3389): only the level is used, not the spectrum."""

import functools
import math
import random
from array import array

from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, RATE

_FULL_SCALE = 32767
_TABLE_LEVEL = 4000
_LOUDEST = 20  # -dBov; a peer's mistake must not deafen the listener
_INTERVAL = RATE // 2  # between two packets, while the level holds
_NOTICED = 3  # dB


class Descriptions:
    """Which of a pause's frames are worth a packet."""

    __slots__ = ("_due", "_level", "_sent")

    def __init__(self) -> None:
        self._due: int | None = None
        self._level = self._sent = 0.0

    def describe(self, pcm: bytes, position: int) -> bytes:
        """A payload, or nothing."""
        level = level_of(pcm)[0]
        if self._due is None:
            self._level = level
        else:
            self._level += (level - self._level) / 4  # that of one frame would flutter
            if position < self._due and abs(self._level - self._sent) < _NOTICED:
                return b""
        self._due, self._sent = position + _INTERVAL, self._level
        return bytes([round(self._level)])

    def end_pause(self) -> None:
        self._due = None


def level_of(pcm: bytes) -> bytes:
    """The payload that describes this noise."""
    level = audioop.rms(pcm, 2)
    return bytes([max(0, round(-20 * math.log10(level / _FULL_SCALE))) if level else 127])


def noise(payload: bytes, position: int) -> bytes:
    """20 ms of the noise that a payload describes; `position` keeps frames from repeating."""
    table = _table()
    start = 2 * position % (len(table) - FRAME_BYTES)
    gain = _FULL_SCALE * 10 ** (-max(payload[0] & 0x7F, _LOUDEST) / 20) / _TABLE_LEVEL
    pcm: bytes = audioop.mul(table[start : start + FRAME_BYTES], 2, gain)
    return pcm


@functools.cache
def _table() -> bytes:
    source, sample, samples = random.Random(0), 0.0, array("h")
    for _ in range(2 * RATE):
        sample = 0.6 * sample + 0.8 * source.gauss(0, _TABLE_LEVEL)  # duller than white noise
        samples.append(round(sample))
    return samples.tobytes()
