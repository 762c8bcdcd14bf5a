"""AMR and AMR-WB frames to and from 8 kHz PCM, by opencore-amr and vo-amrwbenc.

The decoders take no length, so each frame's size is checked here against its header.
"""

import ctypes
from collections.abc import Mapping

from iwf.codecs import native
from iwf.codecs.amr_payload import AMR_BITS, AMR_WB_BITS
from iwf.codecs.format import FRAME_BYTES, RATE
from iwf.codecs.loan import Coding
from iwf.codecs.resample import Resampler

_WIDE_RATE = 16000


def _sizes(bits: Mapping[int, int]) -> dict[int, int]:
    return {frame_type: 1 + (length + 7) // 8 for frame_type, length in bits.items()}


_AMR_SIZES, _AMR_WB_SIZES = _sizes(AMR_BITS), _sizes(AMR_WB_BITS)


class AmrEncoder:
    def __init__(self, dtx: bool) -> None:
        self._state = native.new_state(native.AMR, "Encoder_Interface_init", int(dtx))
        self._encode = native.function(native.AMR, "Encoder_Interface_Encode", ctypes.c_int)
        self._pcm = ctypes.create_string_buffer(FRAME_BYTES)  # the encoder overwrites its input
        self._out = ctypes.create_string_buffer(64)

    def encode(self, pcm: bytes, mode: int) -> bytes:
        if len(pcm) != FRAME_BYTES:
            raise ValueError(f"a frame has {FRAME_BYTES} bytes, not {len(pcm)}")
        self._pcm.raw = pcm
        length = self._encode(self._state, mode, self._pcm, self._out, 0)
        return self._out.raw[:length]

    def close(self) -> None:
        native.function(native.AMR, "Encoder_Interface_exit")(self._state)


class AmrDecoder:
    def __init__(self) -> None:
        self._state = native.new_state(native.AMR, "Decoder_Interface_init")
        self._decode = native.function(native.AMR, "Decoder_Interface_Decode")
        self._out = ctypes.create_string_buffer(FRAME_BYTES)

    def decode(self, frame: bytes) -> bytes:
        if not frame or _AMR_SIZES.get(frame[0] >> 3) != len(frame):
            raise ValueError(f"not an AMR frame: {frame.hex()}")
        self._decode(self._state, frame, self._out, 0)
        return self._out.raw

    def close(self) -> None:
        native.function(native.AMR, "Decoder_Interface_exit")(self._state)


class AmrWbEncoder:
    __slots__ = ("_dtx", "_encode", "_out", "_resampler", "_state")

    def __init__(self, dtx: bool) -> None:
        self._state = native.new_state(native.AMR_WB_ENCODER, "E_IF_init")
        self._encode = native.function(native.AMR_WB_ENCODER, "E_IF_encode", ctypes.c_int)
        self._resampler = Resampler(RATE, _WIDE_RATE)
        self._dtx = int(dtx)
        self._out = ctypes.create_string_buffer(128)

    def encode(self, pcm: bytes, mode: int) -> bytes:
        wide = self._resampler.convert(pcm)
        length = self._encode(self._state, mode, wide, self._out, self._dtx)
        return self._out.raw[:length]

    def lend(self, coding: Coding) -> None:
        coding.code, coding.state = native.entry(native.AMR_WB_ENCODER, "E_IF_encode"), self._state
        self._resampler.lend(coding)

    def close(self) -> None:
        native.function(native.AMR_WB_ENCODER, "E_IF_exit")(self._state)
        self._resampler.close()


class AmrWbDecoder:
    __slots__ = ("_decode", "_out", "_resampler", "_state")

    def __init__(self) -> None:
        self._state = native.new_state(native.AMR_WB_DECODER, "D_IF_init")
        self._decode = native.function(native.AMR_WB_DECODER, "D_IF_decode")
        self._resampler = Resampler(_WIDE_RATE, RATE)
        self._out = ctypes.create_string_buffer(2 * FRAME_BYTES)

    def decode(self, frame: bytes) -> bytes:
        if not frame or _AMR_WB_SIZES.get(frame[0] >> 3) != len(frame):
            raise ValueError(f"not an AMR-WB frame: {frame.hex()}")
        self._decode(self._state, frame, self._out, 0)
        return self._resampler.convert(self._out.raw)

    def lend(self, coding: Coding) -> None:
        coding.code, coding.state = native.entry(native.AMR_WB_DECODER, "D_IF_decode"), self._state
        self._resampler.lend(coding)

    def close(self) -> None:
        native.function(native.AMR_WB_DECODER, "D_IF_exit")(self._state)
        self._resampler.close()
