"""Turns frames into one unbroken RTP stream, whoever they come from."""

import random
from collections.abc import Callable

from iwf.base.clock import Clock
from iwf.codecs import noise
from iwf.codecs.base import Codec, audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, FRAME_SECONDS, RATE
from iwf.media.agreement import Agreement
from iwf.media.rtp import dtmf
from iwf.media.rtp.frames import Express, Frame, Tone
from iwf.media.rtp.lane import Lane
from iwf.media.rtp.meter import SAMPLING
from iwf.media.rtp.packet import COMFORT_NOISE, HEADER, MARKER

_LONGEST_SEGMENT = 0xFFFF  # of a telephone-event, in timestamp units
_LONGEST_STEP = RATE // 2  # of an in-band tone, for one report of its event
_TRANSCODING_SPELL = 25  # frames; an encoder used for single frames would sound worse


class Sender:
    """Positions here are on the sender's own time line, which its timestamps follow."""

    __slots__ = (
        "_agreement", "_base", "_codec", "_event", "_expected", "_frames", "_frames_start",
        "_indices", "_late", "_marker", "_next", "_next_time", "_noise", "_now", "_offset",
        "_packet_samples", "_payload_type", "_pcm", "_sample", "_scale", "_sends_noise",
        "_tone_end", "_transcoding", "_transmit", "_unit", "index", "mode_request", "mode_wanted",
        "octets", "packets", "passing", "ssrc",
    )  # fmt: skip

    def __init__(self, clock: Clock, transmit: Callable[[bytes], None]) -> None:
        self.ssrc = random.getrandbits(32)
        # The index counts wraps too. It starts low, as RFC 3711 3.3.1 advises.
        self.index = random.getrandbits(15)
        self.packets = self.octets = 0
        self.mode_request: int | None = None  # for our peer, from the stream that passes it on
        self.mode_wanted: int | None = None  # of the source, while its frames could pass through
        self._now = clock.now
        self._transmit = transmit
        self._agreement: Agreement | None = None
        self._codec: Codec | None = None  # None while we must not send
        self._indices: dict[int, int] = {}  # of the SSRCs used earlier
        self._base = random.getrandbits(32)
        self._scale = 1
        self._payload_type = 0
        self._sends_noise = False
        self._unit = FRAME_BYTES  # of PCM that is encoded at a time
        self._packet_samples = FRAME_SAMPLES
        self._next = 0  # where the audio taken so far ends
        self._next_time = clock.now()
        self._offset: int | None = None  # from the source's positions to ours
        self._expected: int | None = None  # the source's next position, while express is open
        self._sample: Callable[[int], object] = abs  # gets a level in SAMPLING of the express
        self._late = 0  # samples by which late speech has moved the offset
        self._pcm = b""  # less than a unit
        self._frames: list[bytes] = []  # less than a packet
        self._frames_start = 0
        self._marker = MARKER
        self.passing = False  # frames, as they are
        self._transcoding = 0
        self._noise = noise.Descriptions()
        self._event: tuple[int, int] | None = None  # its start and its latest segment's
        self._tone_end = 0

    def configure(self, agreement: Agreement, codec: Codec) -> None:
        self.close_express()
        self.flush()
        scale = agreement.format.clock_rate // RATE
        self._base += self._next * (self._scale - scale)
        self._agreement, self._scale = agreement, scale
        self._payload_type, self._sends_noise = agreement.payload_type, agreement.comfort_noise
        self._packet_samples = agreement.ptime * RATE // 1000
        self._unit = 2 * self._packet_samples if codec.any_length else FRAME_BYTES
        sending = codec if agreement.sends and agreement.remote else None
        if sending is not self._codec:
            self._codec = sending
            self.restart()

    def stop(self) -> None:
        self._codec = self._expected = None

    def set_ssrc(self, ssrc: int) -> None:
        if ssrc != self.ssrc:
            self.flush()
            # Each SSRC has a sequence of its own, and SRTP must never repeat a number of it.
            self._indices[self.ssrc] = self.index
            self.index = self._indices.pop(ssrc, random.getrandbits(15))
            self.ssrc, self._marker = ssrc, MARKER

    @property
    def sends(self) -> bool:
        return self._codec is not None

    @property
    def describes_pause(self) -> bool:
        """By RFC 3389 packets, once the pause's own noise has filled the last packet of speech."""
        return self._sends_noise and not self._pcm

    def sends_event(self, code: int) -> bool:
        agreement = self._agreement
        if agreement is None or agreement.event_type is None:
            return False
        return bool(agreement.event_codes >> code & 1)

    def timestamp(self) -> int:
        """Of this instant."""
        position = self._next + round((self._now() - self._next_time) * RATE)
        return self._base + position * self._scale & 0xFFFFFFFF

    def indices(self) -> dict[int, int]:
        """Of the latest SSRCs."""
        return dict([*self._indices.items(), (self.ssrc, self.index)][-16:])

    def resume(self, ssrc: int, indices: dict[int, int], timestamp: int) -> None:
        """Carries on the stream that another process was sending."""
        self._indices = dict(indices)
        self.ssrc, self.index = ssrc, self._indices.pop(ssrc)
        self._base += timestamp - self.timestamp()

    def restart(self) -> None:
        """The next frame starts a talkspurt, at the time when it is sent."""
        self.flush()
        self._offset = self._expected = self.mode_wanted = None
        self._marker = MARKER

    def flush(self) -> None:
        if self._pcm:
            self._take_pcm(bytes(-len(self._pcm) % self._unit))
        if self._frames:
            self._send_frames()

    def send(self, frame: Frame) -> None:
        codec, self._expected = self._codec, None
        if codec is None:
            return
        follows = self._offset == self._next - frame.position and not self._late
        if not follows and not self._place(frame):
            return
        self._next_time = self._now() + frame.samples / RATE
        source = frame.codec
        if (self.passing or (source and source.family == codec.family)) and self._pass(
            codec, frame
        ):
            return
        if frame.pause and self.describes_pause:
            self._send_noise(frame)
        else:
            self._noise.end_pause()
            if not (frame.encoders and self._send_shared(codec, frame)):
                self._take_pcm(frame.decoded or frame.pcm())

    def _send_shared(self, codec: Codec, frame: Frame) -> bool:
        """Sends what has been encoded once for all who listen in this format, if that fits."""
        if self._pcm or self._unit != FRAME_BYTES or not codec.encodes_as_agreed():
            return False
        if (data := frame.encoded(codec.format)) is None:
            return False
        self._add(codec, data, self._next, FRAME_SAMPLES)
        self._next += FRAME_SAMPLES
        return True

    def open_express(
        self, sent: Frame, source: Codec, sample: Callable[[int], object]
    ) -> Express | None:
        """For the frames after `sent`, if each will be transcoded into one packet."""
        position = sent.position + sent.samples
        if (
            self._codec is None
            or self._codec.family == source.family
            or self._offset != self._next - position
            or self._packet_samples != FRAME_SAMPLES
            or (self._late or self._pcm or self._frames or self.passing)
            or (sent.pause and self._sends_noise)
        ):
            return None
        self._expected, self._sample = position, sample
        return self._send_express

    def close_express(self) -> None:
        self._expected = None

    def _send_express(self, source_position: int, pcm: bytes, now: float) -> bool:
        codec, position = self._codec, self._next
        if source_position != self._expected or codec is None:
            return False
        self._expected = source_position + FRAME_SAMPLES
        self._next, self._next_time = position + FRAME_SAMPLES, now + FRAME_SECONDS
        if not (data := codec.encode(pcm)):
            self._marker = MARKER
        elif len(data) > codec.longest_pause:
            kind, self._marker = self._payload_type | self._marker, 0
            self._send_packet(kind, position, codec.pack((data,), self.mode_request))
        else:
            self._add(codec, data, position, FRAME_SAMPLES)
        if source_position % SAMPLING < FRAME_SAMPLES:
            self._sample(audioop.rms(pcm, 2))
        return True

    def requests(self) -> tuple[int | None, int | None]:
        """The mode that the peer asks of us, and that we ask of it."""
        return self._codec.requested if self._codec else None, self.mode_request

    def lend(self, lane: Lane, source_position: int) -> bool:
        """False unless the express is open for that position."""
        if source_position != self._expected or self._codec is None:
            return False
        step, timestamp = FRAME_SAMPLES * self._scale, self._base + self._next * self._scale
        header = self.index & 0xFFFF, timestamp & 0xFFFFFFFF, step, self.ssrc
        lane.outgoing = self._payload_type, *header
        lane.marker, lane.phase = self._marker, source_position % SAMPLING
        lane.packets = lane.octets = lane.level_count = 0
        return self._codec.lend_encoder(lane.coding, self.mode_request)

    def take_back(self, lane: Lane) -> None:
        assert self._codec and self._expected is not None
        self._codec.take_back_encoder(lane.coding, lane.frames)
        self._expected += lane.frames * FRAME_SAMPLES
        self._next += lane.frames * FRAME_SAMPLES
        self._next_time, self._marker = lane.arrival + FRAME_SECONDS, lane.marker
        self.index += lane.packets
        self.packets += lane.packets
        self.octets += lane.octets

    def relay(self, tone: Tone) -> None:
        """Passes on one report of a digit: as an event, or else as the tone itself."""
        self.close_express()
        if self._codec is None:
            return
        if self._offset is None:
            self._offset = self._present() - tone.position
        start = tone.position + self._offset
        if self.sends_event(tone.code):
            self.send_event(start, tone.samples, tone.code, tone.volume, tone.end)
            return
        done = max(start, self._tone_end, self._next, start + tone.samples - _LONGEST_STEP)
        if (samples := start + tone.samples - done) > 0:
            self._skip(done - self._next)
            self._next_time = self._now() + samples / RATE
            self._take_pcm(dtmf.tone(tone.code, done - start, samples))
            self._tone_end = self._next

    def reserve(self, samples: int) -> int:
        """The position of a stretch from now on in which no audio is sent."""
        self.restart()
        start = self._present()
        self._next, self._next_time = start + samples, self._now() + samples / RATE
        return start

    def send_event(self, start: int, samples: int, code: int, volume: int, end: bool) -> None:
        agreement = self._agreement
        if not self._codec or not agreement or agreement.event_type is None:
            return
        kind, segment = agreement.event_type, start
        if self._event and self._event[0] == start:
            segment = self._event[1]
        else:
            self.flush()
            kind |= MARKER
        longest = _LONGEST_SEGMENT * RATE // agreement.event_rate
        while start + samples - segment > longest:  # RFC 4733 2.5.1.3
            full = dtmf.EVENT.pack(code, volume, longest * agreement.event_rate // RATE)
            self._send_packet(kind, segment, full)
            kind, segment = agreement.event_type, segment + longest
        duration = max(1, (start + samples - segment) * agreement.event_rate // RATE)  # 2.3.5
        self._send_packet(kind, segment, dtmf.EVENT.pack(code, end * dtmf.END | volume, duration))
        self._event, self._marker = (start, segment), MARKER

    def _present(self) -> int:
        idle = round((self._now() - self._next_time) / FRAME_SECONDS)
        return self._next + max(0, idle) * FRAME_SAMPLES

    def _place(self, frame: Frame) -> bool:
        """Brings our time line to the frame's position. False if the frame is to be left out."""
        if self._offset is None:
            self._offset, self._late = self._present() - frame.position, 0
        gap = frame.position + self._offset - self._next
        if gap < 0:
            if frame.pause or frame.position + self._offset < self._tone_end:
                if frame.data:
                    frame.pcm()  # the decoder needs it all the same
                return False
            # Comfort noise has taken its place. The next pause makes up for the delay.
            self._offset -= gap
            self._late -= gap
        elif self._late and (gap or (frame.pause and not frame.data)):
            regained = min(self._late, gap or frame.samples)
            self._offset -= regained
            self._late -= regained
            if not gap:
                return False
            self._skip(gap - regained)
        else:
            self._skip(gap)
        return True

    def _skip(self, samples: int) -> None:
        if not samples:
            return
        end = self._next + samples
        if self._pcm:
            self._take_pcm(bytes(min(2 * samples, -len(self._pcm) % self._unit)))
        # Codecs with frames keep to a grid of them.
        on_grid = (
            0 if self._codec and self._codec.any_length else (end - self._next) % FRAME_SAMPLES
        )
        if end - on_grid > self._next:
            self.flush()
            self._next, self._marker = end - on_grid, MARKER
        self._take_pcm(bytes(2 * on_grid))

    def _pass(self, codec: Codec, frame: Frame) -> bool:
        """Sends a frame without transcoding, if the peer can take it as it is."""
        if not frame.data:
            if self.passing:  # the peer's decoder conceals, and makes its own noise
                self.flush()
                self._next += frame.samples
                self.index += not frame.pause
            return self.passing
        related = frame.codec is not None and frame.codec.family == codec.family
        carried = related and codec.carries(frame.data)
        if related and codec.format.modes:
            if codec.requested is not None or not (carried or frame.pause):
                highest = codec.format.modes[-1]
                self.mode_wanted = highest if codec.requested is None else codec.requested
            elif self.passing and self.mode_wanted != codec.format.modes[-1]:
                self.mode_wanted = None
        self._transcoding = max(0, self._transcoding - 1) if carried else _TRANSCODING_SPELL
        self.passing = not self._transcoding
        if self.passing:
            if self._pcm:
                self._next -= len(self._pcm) // 2
                self._pcm = b""
                self._offset = self._next - frame.position
            self._add(codec, frame.data, self._next, frame.samples)
            self._next += frame.samples
        return self.passing

    def _send_noise(self, frame: Frame) -> None:
        end = self._next + frame.samples
        if payload := self._noise.describe(frame.pcm(), self._next):
            self.flush()
            self._send_packet(COMFORT_NOISE, self._next, payload)
            self._marker = MARKER
        self._next = max(end, self._next)

    def _take_pcm(self, pcm: bytes) -> None:
        codec, unit = self._codec, self._unit
        position = self._next - (len(self._pcm) >> 1)
        self._next += len(pcm) >> 1
        pcm = self._pcm + pcm
        while len(pcm) >= unit:
            if codec:
                self._add(codec, codec.encode(pcm[:unit]), position, unit >> 1)
            pcm = pcm[unit:]
            position += unit >> 1
        self._pcm = pcm

    def _add(self, codec: Codec, data: bytes, position: int, samples: int) -> None:
        if not data or codec.is_pause(data):
            if self._frames:
                self._send_frames()
            if data and not codec.is_empty(data):
                self._marker = 0
                self._frames, self._frames_start = [data], position
                self._send_frames()
            self._marker = MARKER  # for the speech that follows (RFC 3551 4.1)
            return
        frames = self._frames
        if not frames:
            self._frames_start = position
        frames.append(data)
        full = position + samples - self._frames_start >= self._packet_samples
        if full or len(frames) == codec.max_frames:
            self._send_frames()

    def _send_frames(self) -> None:
        frames, self._frames = self._frames, []
        if self._codec:
            kind, self._marker = self._payload_type | self._marker, 0
            self._send_packet(kind, self._frames_start, self._codec.pack(frames, self.mode_request))

    def _send_packet(self, kind: int, position: int, payload: bytes) -> None:
        self.index += 1
        self.packets += 1
        self.octets += len(payload)
        timestamp = self._base + position * self._scale & 0xFFFFFFFF
        self._transmit(HEADER.pack(0x80, kind, self.index & 0xFFFF, timestamp, self.ssrc) + payload)
