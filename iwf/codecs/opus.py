"""Opus (RFC 6716, RFC 7587) with in-band FEC and DTX. A frame here is one Opus packet."""

import ctypes
from collections.abc import Sequence
from typing import Any

import opuslib_next as opuslib
from opuslib_next.api import ctl, decoder, encoder

from iwf.codecs.base import Codec, PayloadError, true_silence
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, RATE, SILENCE, Format

_COMPLEXITY = 5
_EXPECTED_LOSS = 10  # percent; the encoder adds no FEC unless it expects loss
_LONGEST_PACKET = 960  # samples: 120 ms
_LARGEST_FRAME = 1275  # bytes
# Samples at 8 kHz in each frame, by the configuration in the first byte (RFC 6716 3.1).
_SAMPLES = (80, 160, 320, 480) * 3 + (80, 160) * 2 + (20, 40, 80, 160) * 4
_Samples = ctypes.c_int16 * _LONGEST_PACKET


class Opus(Codec):
    max_frames = 1
    longest_pause = 2

    def __init__(self, format: Format) -> None:
        super().__init__(format)
        self._encoder: Any = None
        self._decoder: Any = None
        self._pcm = _Samples()

    def unpack(self, payload: bytes) -> Sequence[bytes]:
        if not payload or (payload[0] & 3 == 3 and len(payload) < 2):
            raise PayloadError("an Opus packet without its header")
        if not 0 < self.samples(payload) <= _LONGEST_PACKET:
            raise PayloadError("an Opus packet must last between 2.5 and 120 ms")
        return (payload,)

    def pack(self, frames: Sequence[bytes], request: int | None = None) -> bytes:
        return frames[0]

    def samples(self, frame: bytes) -> int:
        count = frame[1] & 0x3F if frame[0] & 3 == 3 else (1, 2, 2)[frame[0] & 3]
        return count * _SAMPLES[frame[0] >> 3]

    def is_pause(self, frame: bytes) -> bool:
        return len(frame) <= self.longest_pause

    def carries(self, frame: bytes) -> bool:
        return True

    def decode(self, frame: bytes) -> bytes:
        return self._decode(frame, self.samples(frame), fec=False)

    def conceal(self, following: bytes | None) -> bytes:
        return self._decode(following, FRAME_SAMPLES, fec=following is not None)

    def encode(self, pcm: bytes) -> bytes:
        if len(pcm) != FRAME_BYTES:
            raise ValueError(f"a frame has {FRAME_BYTES} bytes, not {len(pcm)}")
        if self._encoder is None:
            self._encoder = encoder.create_state(RATE, 1, opuslib.APPLICATION_VOIP)
            for request, value in (
                (ctl.set_complexity, _COMPLEXITY),
                (ctl.set_bitrate, self.format.bitrate),
                (ctl.set_inband_fec, int(self.format.fec)),
                (ctl.set_packet_loss_perc, _EXPECTED_LOSS if self.format.fec else 0),
                (ctl.set_dtx, int(self.format.dtx)),
            ):
                encoder.encoder_ctl(self._encoder, request, value)
        frame: bytes = encoder.encode(
            self._encoder, true_silence(pcm), FRAME_SAMPLES, _LARGEST_FRAME
        )
        return b"" if self.format.dtx and self.is_pause(frame) else frame

    def close(self) -> None:
        if self._encoder is not None:
            encoder.destroy(self._encoder)
        if self._decoder is not None:
            decoder.destroy(self._decoder)
        self._encoder = self._decoder = None

    def _decode(self, frame: bytes | None, samples: int, fec: bool) -> bytes:
        if self._decoder is None:
            self._decoder = decoder.create_state(RATE, 1)
        if samples > _LONGEST_PACKET:
            raise ValueError(f"not an Opus packet: it has {samples} samples")
        pcm = self._pcm
        # The binding's own `decode` leaves a reference cycle for each frame.
        count = decoder.libopus_decode(self._decoder, frame, len(frame or b""), pcm, samples, fec)
        if count < 0:  # libopus checks the framing inside a packet itself
            return (SILENCE * 6)[: 2 * samples]
        return ctypes.string_at(pcm, 2 * count)
