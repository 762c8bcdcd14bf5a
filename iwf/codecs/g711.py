"""G.711 A-law and mu-law (RFC 3551 4.5.14), with loss concealment."""

import functools
from array import array
from collections.abc import Callable, Sequence

from iwf.codecs.base import Codec, PayloadError, audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, SILENCE, Format
from iwf.codecs.loan import Coding, address, put

_LONGEST_PAYLOAD = 1600  # 200 ms (RFC 3551 4.2)
_PITCH_SAMPLES = (40, 120)  # 200 Hz to 67 Hz
_MATCH_SAMPLES = 80
_FADE = (1.0, 0.8, 0.6, 0.4, 0.2, 0.1)  # gain for each lost 10 ms; silence follows


class G711(Codec):
    any_length = True

    __slots__ = ("_compress", "_concealed", "_earlier", "_expand", "_latest", "_period")

    def __init__(self, format: Format) -> None:
        super().__init__(format)
        alaw = format.name == "PCMA"
        self._expand = audioop.alaw2lin if alaw else audioop.ulaw2lin
        self._compress = audioop.lin2alaw if alaw else audioop.lin2ulaw
        self._earlier = self._latest = SILENCE
        self._period = b""
        self._concealed = 0

    def unpack(self, payload: bytes) -> Sequence[bytes]:
        if not 0 < len(payload) <= _LONGEST_PAYLOAD:
            raise PayloadError(f"a G.711 payload of {len(payload)} bytes")
        return [payload[at : at + FRAME_SAMPLES] for at in range(0, len(payload), FRAME_SAMPLES)]

    def plain_frame(self, payload: bytes) -> bytes:
        return payload if len(payload) == FRAME_SAMPLES else b""

    def pack(self, frames: Sequence[bytes], request: int | None = None) -> bytes:
        return b"".join(frames)

    def samples(self, frame: bytes) -> int:
        return len(frame)

    def decode(self, frame: bytes) -> bytes:
        pcm: bytes = self._expand(frame, 2)
        self._earlier, self._latest, self._concealed = self._latest, pcm, 0
        return pcm

    def encode(self, pcm: bytes) -> bytes:
        frame: bytes = self._compress(pcm, 2)
        return frame

    def conceal(self, following: bytes | None) -> bytes:
        """Repeats the last pitch period and fades it, in the manner of G.711 appendix I."""
        if not self._concealed:
            self._period = _last_period(SILENCE * 2 + self._earlier + self._latest)
        half = FRAME_BYTES // 2
        pcm = b""
        for step in (self._concealed, self._concealed + 1):
            start = step * half % len(self._period)
            piece = (self._period * 4)[start : start + half]
            pcm += audioop.mul(piece, 2, _FADE[step] if step < len(_FADE) else 0.0)
        self._concealed += 2
        return pcm

    def lend_decoder(self, coding: Coding) -> bool:
        if len(self._latest) != FRAME_BYTES:
            return False
        coding.law, coding.to_amr = _table(self._expand, expands=True)[1], True
        put(coding.latest, self._latest)
        return True

    def lend_encoder(self, coding: Coding, request: int | None) -> bool:
        coding.law = _table(self._compress, expands=False)[1]
        return not coding.to_amr

    def take_back_decoder(self, coding: Coding) -> None:
        self._earlier, self._latest, self._concealed = (
            bytes(coding.earlier),
            bytes(coding.latest),
            0,
        )


@functools.cache
def _table(convert: Callable[[bytes, int], bytes], expands: bool) -> tuple[bytes, int | None]:
    """By the code, or by a sample's upper 14 bits; with its address."""
    table = convert(bytes(range(256)) if expands else array("H", range(0, 1 << 16, 4)).tobytes(), 2)
    return table, address(table)


def _last_period(history: bytes) -> bytes:
    shortest, longest = _PITCH_SAMPLES
    latest = history[-2 * _MATCH_SAMPLES :]

    def likeness(period: int) -> float:
        earlier = history[-2 * (_MATCH_SAMPLES + period) : -2 * period]
        level = audioop.rms(earlier, 2)
        return float(audioop.findfactor(latest, earlier) * level) if level else 0.0

    return history[-2 * max(range(shortest, longest + 1), key=likeness) :]
