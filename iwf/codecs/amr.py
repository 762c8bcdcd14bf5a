"""AMR and AMR-WB: mode control, DTX and concealment."""

from array import array
from collections.abc import Sequence

from iwf.codecs import amr_payload
from iwf.codecs.amr_library import AmrDecoder, AmrEncoder, AmrWbDecoder, AmrWbEncoder
from iwf.codecs.amr_payload import NO_DATA, NO_REQUEST, SID_UPDATE, SPEECH_LOST, header
from iwf.codecs.base import IDLE_LEVEL, Codec, audioop
from iwf.codecs.format import SILENCE, Format, at_most
from iwf.codecs.loan import Coding, put
from iwf.codecs.noise_loop import NoiseLoop
from iwf.codecs.pause_frames import faint_sid, silent_frame

_SID_INTERVAL = 8  # frames (TS 26.193 5.1.2.1)
_HANGOVER = 7  # frames of noise before a SID, from which the decoder learns it
_FAINT = 64  # -54 dBov
_LOOK_AHEAD = 128  # bytes of a frame that are coded only with the next; the resampler's too
_LOUDEST_REST = 260  # -42 dBov; in louder noise the encoder's own detector hears every frame
_REPEATS = 2  # lost AMR-WB frames for which the last good one is decoded again
_FADED = 12  # lost frames, after which concealment is silent
_WIDE_BITS = array("H", (amr_payload.AMR_WB_BITS.get(kind, 0) for kind in range(16)))
_WIDE_BITS_AT = _WIDE_BITS.buffer_info()[0]


class Amr(Codec):
    longest_pause = 6

    __slots__ = (
        "_bits", "_decoder", "_earlier", "_encoded", "_encoder", "_faint", "_last_speech",
        "_latest", "_lost", "_mode", "_noise", "_noise_high", "_noise_low", "_noise_sid", "_pack",
        "_plain_bits", "_plain_header", "_plain_mask", "_plain_size", "_plain_start", "_quiet",
        "_request_field", "_settled", "_sid", "_unpack", "_wanted", "_wide",
    )  # fmt: skip

    def __init__(self, format: Format) -> None:
        super().__init__(format)
        self._wide = format.family == "AMR-WB"
        self._bits = amr_payload.AMR_WB_BITS if self._wide else amr_payload.AMR_BITS
        self._sid = 9 if self._wide else 8
        self._unpack, self._pack = (
            (amr_payload.unpack_octet_aligned, amr_payload.pack_octet_aligned)
            if format.octet_align
            else (amr_payload.unpack_efficient, amr_payload.pack_efficient)
        )
        self._encoder: AmrEncoder | AmrWbEncoder | None = None
        self._decoder: AmrDecoder | AmrWbDecoder | None = None
        self._mode = self._wanted = format.mode
        self._request_field = NO_REQUEST
        self._encoded = 0
        self._last_speech = b""
        self._lost = 0
        self._noise = NoiseLoop()
        # The SID of our pauses, the levels that it describes, and how long they have held.
        self._noise_sid = b""
        self._noise_low = self._noise_high = 0
        self._quiet = 0
        self._faint = 0  # frames in a row
        self._earlier = SILENCE  # the encoder's latest input
        self._latest = b""  # and its output
        self._settled = False  # that output is a speech frame with only faint noise in it
        # The first 16 bits of the last payload with one good speech frame, and its layout.
        self._plain_start = self._plain_size = -1
        self._plain_mask = 0xFFFF if format.octet_align else 0xFFC0
        self._plain_header, self._plain_bits = b"", 0

    def unpack(self, payload: bytes) -> Sequence[bytes]:
        request, frames = self._unpack(payload, self._bits)
        if request != self._request_field:
            self._request_field = request
            if request == NO_REQUEST:
                self._follow(None)
            elif request < self._sid and request not in self.format.outside_mode_set:
                self._follow(request)  # other values are ignored (RFC 4867 4.3.1)
        self._plain_size = -1
        if len(frames) == 1 and frames[0][0] >> 3 < self._sid and frames[0][0] & 4:
            self._plain_start = int.from_bytes(payload[:2]) & self._plain_mask
            self._plain_size, self._plain_header = len(payload), frames[0][:1]
            self._plain_bits = self._bits[frames[0][0] >> 3]
        return frames

    def plain_frame(self, payload: bytes) -> bytes:
        size = len(payload)
        if size != self._plain_size:
            return b""
        if (payload[0] << 8 | payload[1]) & self._plain_mask != self._plain_start:
            return b""
        if self._plain_mask == 0xFFFF:
            return self._plain_header + payload[2:]
        bits = self._plain_bits
        speech = int.from_bytes(payload) >> (8 * size - 10 - bits) & (1 << bits) - 1
        return self._plain_header + (speech << (-bits & 7)).to_bytes(bits + 7 >> 3)

    def pack(self, frames: Sequence[bytes], request: int | None = None) -> bytes:
        field = NO_REQUEST if request is None else at_most(self.format.modes, request)
        return self._pack(field, frames, self._bits)

    def is_pause(self, frame: bytes) -> bool:
        return frame[0] >> 3 in (self._sid, NO_DATA)

    def is_empty(self, frame: bytes) -> bool:
        return frame[0] >> 3 == NO_DATA

    def is_damaged(self, frame: bytes) -> bool:
        return frame[0] >> 3 == SPEECH_LOST or not frame[0] & 4

    def carries(self, frame: bytes) -> bool:
        frame_type = frame[0] >> 3
        return frame_type in self.format.modes or self._sid <= frame_type <= NO_DATA

    def decode(self, frame: bytes) -> bytes:
        decoder = self._decoder or self._new_decoder()
        if frame[0] >> 3 < self._sid:
            pcm = decoder.decode(frame)
            self._last_speech, self._lost = frame, 0
            return pcm
        if frame[0] >> 3 != self._sid:
            return self.comfort_noise()
        noise, begins = self._noise, bool(self._last_speech)
        self._last_speech, self._lost = b"", 0
        if begins:
            pcm = decoder.decode(frame)
            noise.begin_pause(pcm)
        if frame[5] & SID_UPDATE:
            # The energy index follows the spectrum's 28 bits, or 29 in narrowband.
            noise.follow(int.from_bytes(frame[4:]) >> (6 if self._wide else 5) & 63)
        if not begins:
            if not noise.wanted:
                return noise.next()
            noise.add(pcm := decoder.decode(frame))
        return pcm

    def conceal(self, following: bytes | None) -> bytes:
        decoder = self._decoder or self._new_decoder()
        self._lost += 1
        if not self._wide or not self._last_speech:
            return decoder.decode(header(NO_DATA))
        # opencore's own AMR-WB concealment sounds worse than a repeated frame.
        return decoder.decode(self._last_speech if self._lost <= _REPEATS else header(SPEECH_LOST))

    def comfort_noise(self) -> bytes:
        if self._last_speech:  # without a SID it is lost speech, which must not be replayed
            return self.conceal(None) if self._lost < _FADED else SILENCE
        if not self._noise.wanted:
            return self._noise.next()
        self._noise.add(pcm := self.conceal(None))
        return pcm

    def noise_is_steady(self) -> bool:
        return not (self._noise.wanted or self._last_speech)

    def encode(self, pcm: bytes) -> bytes:
        """media/rtp/lane.c follows this, and a test compares the two."""
        self._encoded += 1
        level = audioop.rms(pcm, 2)
        self._faint = self._faint + 1 if level <= _FAINT and self.format.dtx else 0
        if self._noise_low <= level < self._noise_high:
            self._quiet += 1
        elif self._faint > _HANGOVER and self._wide and (sid := faint_sid(self._mode, pcm)):
            self._describe_noise(sid, level)
            self._quiet = max(self._quiet, _HANGOVER) + 1
        else:
            self._quiet = 0
        if self._quiet > _HANGOVER:
            if len(self._latest) <= self.longest_pause:
                # This level is known as background noise. After the hangover, repeating its SID
                # says the same as encoding would, at a hundredth of the cost.
                return b"" if (self._quiet - _HANGOVER - 1) % _SID_INTERVAL else self._noise_sid
            if self._wide:  # in narrowband, only the encoder's own SID keeps both ends in step
                return self._end_hangover()
        if self._mode != self._wanted:
            self._change_mode()
        elif self._settled and 0 < self._faint <= _HANGOVER:
            # A gap between words. The same frame again leaves both ends' predictors as they are.
            return self._latest
        encoder = self._encoder or self._new_encoder()
        frame = self._latest = encoder.encode(pcm if level > IDLE_LEVEL else SILENCE, self._mode)
        earlier, self._earlier = self._earlier, pcm
        self._settled = False
        if len(frame) > self.longest_pause:
            if self._faint:
                self._settled = audioop.rms(earlier[-_LOOK_AHEAD:], 2) <= 2 * _FAINT
            return frame
        if frame[0] >> 3 == NO_DATA:
            return b""
        if frame[5] & SID_UPDATE and level <= _LOUDEST_REST:
            self._describe_noise(frame, level)
            self._quiet = _HANGOVER + 1
        return frame

    def encodes_as_agreed(self) -> bool:
        return self._mode == self._wanted == self.format.mode

    def lend_decoder(self, coding: Coding) -> bool:
        decoder = self._decoder
        if self.format.name != "AMR-WB" or not isinstance(decoder, AmrWbDecoder):
            return False
        decoder.lend(coding)
        coding.bits = _WIDE_BITS_AT
        coding.to_amr, coding.octet_align = False, self.format.octet_align
        coding.plain_start, coding.plain_size = self._plain_start, self._plain_size
        put(coding.frame, self._plain_header)
        return True

    def take_back_decoder(self, coding: Coding) -> None:
        self._last_speech, self._lost = bytes(coding.frame)[: coding.frame_size], 0

    def lend_encoder(self, coding: Coding, request: int | None) -> bool:
        encoder, format = self._encoder, self.format
        if not (coding.to_amr and format.name == "AMR-WB" and self._mode == self._wanted):
            return False
        coding.state = None  # a pause needs no encoder
        if isinstance(encoder, AmrWbEncoder):
            encoder.lend(coding)
        coding.bits = _WIDE_BITS_AT
        coding.octet_align, coding.mode, coding.dtx = format.octet_align, self._mode, format.dtx
        coding.request = NO_REQUEST if request is None else at_most(format.modes, request)
        coding.faint, coding.quiet, coding.settled = self._faint, self._quiet, self._settled
        coding.noise_low, coding.noise_high = self._noise_low, self._noise_high
        coding.frame_size = len(self._latest)
        put(coding.frame, self._latest)
        put(coding.noise_sid, self._noise_sid)
        put(coding.encoded, self._earlier)
        return True

    def take_back_encoder(self, coding: Coding, frames: int) -> None:
        self._encoded += frames
        self._faint, self._quiet, self._settled = coding.faint, coding.quiet, bool(coding.settled)
        self._noise_low, self._noise_high = coding.noise_low, coding.noise_high
        self._latest = bytes(coding.frame)[: coding.frame_size]
        self._noise_sid = bytes(coding.noise_sid)[: self.longest_pause]
        self._earlier = bytes(coding.encoded)

    def close(self) -> None:
        for state in (self._encoder, self._decoder):
            if state:
                state.close()
        self._encoder = self._decoder = None

    def _end_hangover(self) -> bytes:
        """A SID resets the peer's decoder. If the encoder went on, the next word would blare."""
        if self._encoder:
            self._encoder.close()
        self._encoder, self._latest, self._settled = None, b"", False
        self._quiet = _HANGOVER
        return silent_frame(self._mode)

    def _describe_noise(self, sid: bytes, level: int) -> None:
        self._noise_sid = sid
        self._noise_low, self._noise_high = level // 2 - 8, level * 3 // 2 + 9

    def _follow(self, request: int | None) -> None:
        self.requested = request
        self._wanted = self.format.mode if request is None else at_most(self.format.modes, request)

    def _change_mode(self) -> None:
        """One step towards the wanted mode, within the peer's limits (RFC 4867 8.1)."""
        if (self._encoded - 1) % self.format.mode_change_period:
            return
        if self.format.mode_change_neighbor:
            modes = self.format.modes
            self._mode = modes[modes.index(self._mode) + (1 if self._wanted > self._mode else -1)]
        else:
            self._mode = self._wanted

    def _new_encoder(self) -> AmrEncoder | AmrWbEncoder:
        self._encoder = (AmrWbEncoder if self._wide else AmrEncoder)(self.format.dtx)
        return self._encoder

    def _new_decoder(self) -> AmrDecoder | AmrWbDecoder:
        self._decoder = AmrWbDecoder() if self._wide else AmrDecoder()
        return self._decoder
