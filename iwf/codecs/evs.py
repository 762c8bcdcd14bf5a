"""EVS: Primary mode by the operator's library, AMR-WB IO mode by the AMR-WB libraries."""

from collections.abc import Sequence

from iwf.codecs import evs_library, evs_payload
from iwf.codecs.amr import Amr
from iwf.codecs.amr_payload import NO_DATA, SPEECH_LOST
from iwf.codecs.base import PayloadError, true_silence
from iwf.codecs.evs_payload import IO_REQUEST, IO_SID, NO_REQUEST, PRIMARY, PRIMARY_SID
from iwf.codecs.format import EVS_RATES, EVS_TYPES_BY_BANDWIDTH, RATE, Format, at_most
from iwf.codecs.resample import Resampler

_SAMPLE_RATES = (8000, 16000, 32000, 48000)  # by bandwidth
# The bandwidth that each type of mode request names (table A.3); 5 and 6 are channel-aware.
_REQUESTED_BANDWIDTH = {0: 0, 2: 1, 3: 2, 4: 3, 5: 1, 6: 2}
_CHANNEL_AWARE_TYPE = 4  # 13.2 kbit/s


class Evs(Amr):
    longest_pause = 7

    def __init__(self, format: Format) -> None:
        super().__init__(format)
        self._library = evs_library.load(format.library) if format.library else None
        self._sends_io = format.io_mode or not self._library
        self._receives_primary = self._primary_pause = False
        self._primary_encoder: evs_library.PrimaryEncoder | None = None
        self._primary_decoder: evs_library.PrimaryDecoder | None = None
        self._upsampler: Resampler | None = None
        self._primary = (format.primary_type, len(_SAMPLE_RATES) - 1)  # wanted type, bandwidth
        self._primary_applied = self._primary

    def unpack(self, payload: bytes) -> Sequence[bytes]:
        request, frames = evs_payload.unpack(payload, self.format.header_full_only)
        if request is not None:
            self._take_request(request)
        for frame in frames:
            if frame[0] & PRIMARY or frame[0] >> 3 <= IO_SID:
                self._receives_primary = bool(frame[0] & PRIMARY)
                if self._receives_primary and not self._library:
                    raise PayloadError("an EVS Primary frame, but no EVS library is set")
        return frames

    def plain_frame(self, payload: bytes) -> bytes:
        return b""

    def pack(self, frames: Sequence[bytes], request: int | None = None) -> bytes:
        format = self.format
        if self._receives_primary:
            request = None if self._library else format.mode  # calls the peer back to IO mode
        field = NO_REQUEST if format.always_request else None
        if request is not None and format.may_request:
            field = IO_REQUEST | at_most(format.modes, request)
        return evs_payload.pack(field, frames, format.header_full_only)

    def is_pause(self, frame: bytes) -> bool:
        return frame[0] == PRIMARY | PRIMARY_SID or super().is_pause(frame)

    def is_damaged(self, frame: bytes) -> bool:
        return not frame[0] & PRIMARY and super().is_damaged(frame)

    def carries(self, frame: bytes) -> bool:
        if not self.format.dtx and self.is_pause(frame):
            return False
        if frame[0] & PRIMARY:
            allowed = (*self.format.primary_types, PRIMARY_SID)
            return not self._sends_io and frame[0] & 15 in allowed
        return self._sends_io and super().carries(frame)

    def decode(self, frame: bytes) -> bytes:
        if frame[0] & PRIMARY:
            if evs_payload.PRIMARY_BYTES.get(frame[0] & 15) != len(frame) - 1:
                raise ValueError(f"not an EVS frame: {frame.hex()}")
            self._primary_pause = frame[0] & 15 == PRIMARY_SID
            return self._decoder_for_primary().decode(frame[0] & 15, frame[1:])
        if self._receives_primary and len(frame) == 1:
            return self.comfort_noise()
        return super().decode(frame)

    def comfort_noise(self) -> bytes:
        if self._receives_primary and self._library:
            return self._decoder_for_primary().decode(NO_DATA, b"", lost=not self._primary_pause)
        return super().comfort_noise()

    def noise_is_steady(self) -> bool:
        return not self._receives_primary and super().noise_is_steady()

    def conceal(self, following: bytes | None) -> bytes:
        if self._receives_primary and self._library:
            return self._decoder_for_primary().decode(SPEECH_LOST, b"", lost=True)
        return super().conceal(following)

    def encode(self, pcm: bytes) -> bytes:
        if self._sends_io or not self._library:
            return super().encode(pcm)
        if not self._primary_encoder:
            rate = _SAMPLE_RATES[self.format.bandwidths[-1]]
            self._upsampler = Resampler(RATE, rate) if rate != RATE else None
            self._primary_encoder = evs_library.PrimaryEncoder(self._library, rate, *self._rate())
        elif self._primary != self._primary_applied:
            self._primary_encoder.set_bitrate(*self._rate())
        self._primary_applied = self._primary
        pcm = true_silence(pcm)
        bits = self._primary_encoder.encode(
            self._upsampler.convert(pcm) if self._upsampler else pcm
        )
        frame_type = evs_payload.PRIMARY_BY_SIZE.get(len(bits))
        return b"" if frame_type is None else bytes([PRIMARY | frame_type]) + bits

    def encodes_as_agreed(self) -> bool:
        format = self.format
        primary = self._primary == (format.primary_type, len(_SAMPLE_RATES) - 1)
        same_kind = self._sends_io == (format.io_mode or not self._library)
        return primary and same_kind and super().encodes_as_agreed()

    def close(self) -> None:
        super().close()
        for state in (self._primary_encoder, self._primary_decoder, self._upsampler):
            if state:
                state.close()
        self._primary_encoder = self._primary_decoder = self._upsampler = None

    def _take_request(self, request: int) -> None:
        """A request stands until another replaces it; one that we cannot meet is ignored."""
        kind, rate = request >> 4 & 7, request & 15
        if request & 0xF0 == IO_REQUEST and rate < IO_SID:
            self._sends_io = True
            self._follow(rate)
        elif kind in _REQUESTED_BANDWIDTH and self._library and self.format.primary_types:
            bandwidth = _REQUESTED_BANDWIDTH[kind]
            frame_type = _CHANNEL_AWARE_TYPE if kind > 4 else rate
            if frame_type in EVS_TYPES_BY_BANDWIDTH[bandwidth]:
                self._sends_io, self.requested = False, None
                self._primary = (frame_type, bandwidth)

    def _rate(self) -> tuple[int, int]:
        """The agreed bit rate and bandwidth nearest to those wanted.

        The library calls exit() on a pair that EVS does not have.
        """
        wanted_type, wanted_bandwidth = self._primary
        frame_type = at_most(self.format.primary_types, wanted_type)
        possible = (b for b in self.format.bandwidths if frame_type in EVS_TYPES_BY_BANDWIDTH[b])
        return round(1000 * EVS_RATES[frame_type]), at_most(tuple(possible), wanted_bandwidth)

    def _decoder_for_primary(self) -> evs_library.PrimaryDecoder:
        if not self._library:
            raise ValueError("an EVS Primary frame, but no EVS library is set")
        if not self._primary_decoder:
            self._primary_decoder = evs_library.PrimaryDecoder(self._library, RATE)
        return self._primary_decoder
