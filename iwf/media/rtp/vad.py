"""Tells speech from line noise, hum, clicks and DTMF tones."""

from collections import deque

from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, SILENCE
from iwf.media.rtp import dtmf

_ABOVE_NOISE = 2.5  # 8 dB
_NOISE_BLOCK = 20  # frames; the noise level is the lowest of the last few blocks
_NOISE_BLOCKS = 5
_ONSET_FRAMES = 3
_LONGEST_RUN = 20  # frames
_VOICED = 0.7  # correlation with the signal one pitch period earlier
_CLEARLY_VOICED = 0.85
_HUM = 0.13  # a slope this small, for its level, has its energy below 170 Hz
_TONE = 0.45  # share of the energy; a radio codec leaves a tone far from pure
_SWING = 3.0  # between the loudest and the softest frame of unvoiced speech


class SpeechDetector:
    """Level alone keeps a talk burst going. To start one, the sound must also be like speech."""

    def __init__(self, threshold_dbov: float) -> None:
        self.run = 0  # loud frames in a row
        self._threshold = 32768 * 10 ** (threshold_dbov / 20)
        self._limit = self._threshold
        self._lows = deque([0], maxlen=_NOISE_BLOCKS)
        self._low = 32768
        self._counted = 0
        self._rest = b""
        self._previous = SILENCE
        self._voiced = 0
        self._slopes: deque[int] = deque(maxlen=_LONGEST_RUN)

    def hears_speech(self, pcm: bytes, talking: bool) -> bool:
        """Takes audio of any length. `talking` says whether a burst is running."""
        if len(pcm) != FRAME_BYTES or self._rest:
            pcm = self._rest + pcm
            whole = len(pcm) - len(pcm) % FRAME_BYTES
            self._rest = b""
            frames = (pcm[at : at + FRAME_BYTES] for at in range(0, whole, FRAME_BYTES))
            heard = [self.hears_speech(frame, talking) for frame in frames]
            self._rest = pcm[whole:]
            return any(heard)
        level = audioop.rms(pcm, 2)
        if level < self._low:
            self._low = level
        self._counted += 1
        if self._counted == _NOISE_BLOCK:
            self._lows.append(self._low)
            self._low, self._counted = 32768, 0
            self._limit = max(self._threshold, _ABOVE_NOISE * min(self._lows))
        previous, self._previous = self._previous, pcm
        if level <= self._limit:
            self.run = 0
            return False
        slope_level = 2 * audioop.rms(_slope(pcm), 2)
        if slope_level < _HUM * level or dtmf.detect(pcm, _TONE):
            self.run = 0
            return False
        self.run += 1
        if self.run == 1:  # one frame may be a click, or the edge of a tone
            self._voiced = 0
            self._slopes.clear()
            return False
        return talking or self._starts_speech(previous + pcm, slope_level)

    def _starts_speech(self, pcm: bytes, slope_level: int) -> bool:
        self._slopes.append(slope_level)
        # The slope shows a voice through rumble, and the signal itself shows it through hiss.
        voiced = _periodicity(_slope(pcm)) > _VOICED or _periodicity(pcm) > _CLEARLY_VOICED
        self._voiced = self._voiced + 1 if voiced else 0
        if self._voiced >= _ONSET_FRAMES - 1:
            return True
        whole = list(self._slopes)[:-1]  # the latest may be the sound's end
        return len(whole) > _ONSET_FRAMES and max(whole) > _SWING * min(whole)


def _slope(pcm: bytes) -> bytes:
    """Half the steps between samples: hum and rumble fade, and a voice's spectrum is flatter."""
    slope: bytes = audioop.add(audioop.mul(pcm[2:], 2, 0.5), audioop.mul(pcm[:-2], 2, -0.5), 2)
    return slope


def _periodicity(pcm: bytes) -> float:
    """How well the last 15 ms match the best stretch 2.5 to 15 ms earlier."""
    latest, earlier = pcm[-240:], pcm[-480:-40]
    level = audioop.rms(latest, 2)
    if not level or not audioop.rms(earlier[:240], 2):
        return 0.0
    offset, _ = audioop.findfit(earlier, latest)
    match = earlier[2 * offset : 2 * offset + 240]
    return float(abs(audioop.findfactor(match, latest)) * level / (audioop.rms(match, 2) or 1))
