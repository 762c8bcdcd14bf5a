"""Digits as telephone-events (RFC 4733) and as tones (Q.23)."""

import functools
import math
import struct
from array import array

from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, RATE

DIGITS = "0123456789*#ABCD"  # by event code
EVENT = struct.Struct("!BBH")  # code; end bit and volume; duration
END = 0x80
VOLUME = 10  # -dBm0

_KEYPAD = ("123A", "456B", "789C", "*0#D")
_ROWS = (697, 770, 852, 941)
_COLUMNS = (1209, 1336, 1477, 1633)
_AMPLITUDE = 5000  # of each frequency; together they have about -10 dBm0
_PROBE = 16384


def codes(digits: str) -> list[int]:
    """Raises ValueError."""
    if unknown := set(digits.upper()) - set(DIGITS):
        raise ValueError(f"not DTMF digits: {''.join(sorted(unknown))!r}")
    return [DIGITS.index(digit) for digit in digits.upper()]


def tone(code: int, start: int, samples: int) -> bytes:
    """PCM from sample `start` of a digit's tone."""
    row = next(index for index, keys in enumerate(_KEYPAD) if DIGITS[code] in keys)
    low = math.tau * _ROWS[row] / RATE
    high = math.tau * _COLUMNS[_KEYPAD[row].index(DIGITS[code])] / RATE
    steps = range(start, start + samples)
    wave = (round(_AMPLITUDE * (math.sin(low * n) + math.sin(high * n))) for n in steps)
    return array("h", wave).tobytes()


def detect(pcm: bytes, purity: float = 0.7) -> str | None:
    """The digit whose two frequencies hold that share of a 20 ms frame's energy."""
    level = audioop.rms(pcm, 2)
    if len(pcm) != FRAME_BYTES or level < 50:
        return None
    row_share, row = _strongest(pcm, level, _ROWS)
    if row_share < purity / 6:
        return None
    column_share, column = _strongest(pcm, level, _COLUMNS)
    if column_share < purity / 6 or row_share + column_share < purity:
        return None
    return _KEYPAD[row][column]


def _strongest(pcm: bytes, level: int, frequencies: tuple[int, ...]) -> tuple[float, int]:
    fit = audioop.findfactor
    power, index = max(
        (fit(pcm, sine) ** 2 + fit(pcm, cosine) ** 2, index)
        for index, (sine, cosine) in enumerate(_probes(frequencies))
    )
    return power * _PROBE**2 / 2 / level**2, index


@functools.cache
def _probes(frequencies: tuple[int, ...]) -> list[tuple[bytes, bytes]]:
    def wave(frequency: int, phase: float) -> bytes:
        angles = (math.tau * frequency * n / RATE + phase for n in range(FRAME_SAMPLES))
        return array("h", (round(_PROBE * math.sin(angle)) for angle in angles)).tobytes()

    return [(wave(frequency, 0), wave(frequency, math.pi / 2)) for frequency in frequencies]
