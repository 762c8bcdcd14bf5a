"""AMR-WB frames with which a pause can begin without the encoder, shared by all calls.

An encoder needs a third of a second of a pause before it has a SID of its own.
"""

import contextlib
import functools

from iwf.codecs import noise
from iwf.codecs.amr_library import AmrWbEncoder
from iwf.codecs.amr_payload import SID_UPDATE
from iwf.codecs.base import true_silence
from iwf.codecs.format import FRAME_SAMPLES, SILENCE

_SID_BYTES = 6
_PATIENCE = 50  # frames
_STEP = 2  # dB


@functools.cache
def silent_frame(mode: int) -> bytes:
    """Leaves a decoder's gain predictor where a new encoder's starts."""
    with contextlib.closing(AmrWbEncoder(dtx=False)) as encoder:
        return encoder.encode(SILENCE, mode)


def faint_sid(mode: int, pcm: bytes) -> bytes:
    """A SID_UPDATE for noise so faint that only its level matters; empty if there is none."""
    return _sid(mode, noise.level_of(true_silence(pcm))[0] // _STEP * _STEP)


@functools.cache
def _sid(mode: int, below_overload: int) -> bytes:
    with contextlib.closing(AmrWbEncoder(dtx=True)) as encoder:
        for position in range(0, _PATIENCE * FRAME_SAMPLES, FRAME_SAMPLES):
            frame = encoder.encode(noise.noise(bytes([below_overload]), position), mode)
            if len(frame) == _SID_BYTES and frame[-1] & SID_UPDATE:
                return frame
    return b""
