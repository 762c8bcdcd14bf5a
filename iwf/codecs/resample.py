"""Sample rate conversion, a frame at a time, by speexdsp."""

import ctypes

from iwf.codecs import native
from iwf.codecs.loan import Coding

_QUALITY = 3  # images and aliases below -90 dB, with 3 ms of delay


class Resampler:
    __slots__ = ("_given", "_out", "_process", "_source_bytes", "_state", "_taken")

    def __init__(self, source_rate: int, target_rate: int) -> None:
        self._state = native.new_state(
            native.SPEEXDSP, "speex_resampler_init", 1, source_rate, target_rate, _QUALITY, None
        )
        self._process = native.function(native.SPEEXDSP, "speex_resampler_process_int")
        self._source_bytes = source_rate // 25
        # The library writes back how much it took and gave: at whole ratios, always all of it.
        self._taken = ctypes.byref(ctypes.c_uint32(source_rate // 50))
        self._given = ctypes.byref(ctypes.c_uint32(target_rate // 50))
        self._out = ctypes.create_string_buffer(target_rate // 25)

    def convert(self, pcm: bytes) -> bytes:
        if len(pcm) != self._source_bytes:
            raise ValueError(f"a frame has {self._source_bytes} bytes, not {len(pcm)}")
        self._process(self._state, 0, pcm, self._taken, self._out, self._given)
        return self._out.raw

    def lend(self, coding: Coding) -> None:
        coding.resample = native.entry(native.SPEEXDSP, "speex_resampler_process_int")
        coding.resampler = self._state

    def close(self) -> None:
        native.function(native.SPEEXDSP, "speex_resampler_destroy")(self._state)
