"""Turns a peer's RTP into frames on one time line, with losses concealed and pauses filled."""

from collections.abc import Callable, Sequence

from iwf.base.clock import Alarm, Clock
from iwf.codecs import noise
from iwf.codecs.base import Codec, PayloadError
from iwf.codecs.format import FRAME_SAMPLES, FRAME_SECONDS, RATE
from iwf.media.rtp import dtmf
from iwf.media.rtp.frames import Express, Frame, Tone
from iwf.media.rtp.lane import Lane
from iwf.media.rtp.packet import COMFORT_NOISE, HEADER, MARKER, RtpError, difference, payload_of
from iwf.media.rtp.rtcp import Reception
from iwf.media.rtp.sequencer import Sequencer

# Marker and payload type, timestamp, arrival, and the codec's frames or else the payload.
_Packet = tuple[int, int, float, Codec | None, Sequence[bytes]]

_MOST_REPEATED = 12  # frames; a timestamp that goes further back has jumped
_MOST_PACKED = 16  # events in a packet
_MOST_CONCEALED = 6  # frames; by then concealment has faded out
_NOISE_LAG = 0.03  # seconds; speech that is later than this follows the noise sent in its place
_LONGEST_NOISE = 1.0  # seconds after a SID, which a sender repeats several times a second
_LONGEST_G711_NOISE = 30.0  # RFC 3389 senders need not repeat theirs
_MOST_FILLED = 8  # frames at once
_TIMESTAMP_SLACK = 1.0  # seconds by which a timestamp may outrun the clock
_EVENT_MEMORY = 2.0  # seconds


def _ignore(*_: object) -> None: ...


class Receiver:
    __slots__ = (
        "_arrival", "_clock", "_codecs", "_event", "_event_ssrc", "_events", "_filled", "_filler",
        "_in_pause", "_longest_packet", "_noise_level", "_on_frame", "_on_tone", "_packet_samples",
        "_plain_type", "_reported", "_scale", "_timestamp", "_wants_noise", "codec", "express",
        "jitter", "packets", "position", "sequencer",
    )  # fmt: skip

    def __init__(
        self,
        clock: Clock,
        reorder_wait: float,
        on_frame: Callable[[Frame], None],
        on_tone: Callable[[Tone, bool], None],
        wants_noise: Callable[[], bool],
    ) -> None:
        """`on_tone` is also told whether this is the first report of its digit."""
        self.packets = 0
        self.jitter = 0.0  # seconds
        self.codec: Codec | None = None  # of the latest speech
        self.express: Express | None = None  # while the one listener needs only the PCM
        self.sequencer: Sequencer[_Packet] = Sequencer(clock, reorder_wait, self._play)
        self._clock = clock
        self._on_frame, self._on_tone, self._wants_noise = on_frame, on_tone, wants_noise
        self._codecs: dict[int, Codec] = {}
        self._events: dict[int, int] = {}
        self._scale = 1  # timestamp units in a sample
        # Where the latest audio ended, in the peer's timestamps and as our position.
        self._timestamp = self.position = 0
        self._arrival: float | None = None
        self._packet_samples = FRAME_SAMPLES
        self._longest_packet = FRAME_SAMPLES
        self._plain_type: int | None = None  # the payload type, if the latest took the short cut
        self._in_pause = False
        self._noise_level = b""  # while the pause is described by RFC 3389
        self._filled = 0  # the position that comfort noise has reached
        self._filler = Alarm(clock)
        self._event: tuple[int, Tone] | None = None  # the latest, with its timestamp
        self._event_ssrc: int | None = None
        self._reported = (0, 0)  # packets and losses at the last report

    def configure(self, codecs: dict[int, Codec], events: dict[int, int], scale: int) -> None:
        self.sequencer.flush()
        self._codecs, self._events, self._plain_type = codecs, events, None
        if self.codec not in codecs.values():
            self.stop()
            self.codec, self._scale = None, scale

    def stop(self) -> None:
        self.sequencer.reset()
        self._filler.stop()
        self._in_pause, self.express, self._plain_type = False, None, None

    def close(self) -> None:
        """Only the counts are left."""
        self.stop()
        self._on_frame = self._on_tone = self.sequencer.deliver = _ignore
        self._wants_noise = bool

    def receive(self, data: bytes, now: float) -> bool:
        """False for a packet that is malformed, or of a type that was not agreed."""
        if len(data) < 12:
            return False
        first, second, sequence, timestamp, ssrc = HEADER.unpack_from(data)
        codec, sequencer = self._codecs.get(second & 0x7F), self.sequencer
        # Nearly every packet just follows the one before, and takes this short cut.
        if (
            timestamp == self._timestamp
            and sequence == sequencer.expected & 0xFFFF
            and ssrc == sequencer.ssrc
            and first == 0x80
            and codec is self.codec
            and codec is not None
            and self._arrival is not None
            and not (self._in_pause or sequencer.held)
            and (plain := codec.plain_frame(data[12:]))
        ):
            position, spacing = self.position, self._packet_samples / RATE
            self.jitter += (abs(now - self._arrival - spacing) - self.jitter) / 16
            self.packets += 1
            sequencer.expected += 1
            self.position, self._packet_samples = position + FRAME_SAMPLES, FRAME_SAMPLES
            self._timestamp = timestamp + FRAME_SAMPLES * self._scale & 0xFFFFFFFF
            self._arrival, self._plain_type = now, second & 0x7F
            pcm, express = b"", self.express
            if not (express and express(position, pcm := codec.decode(plain), now)):
                self._on_frame(Frame(position, FRAME_SAMPLES, now, codec, plain, False, pcm))
            return True
        self._plain_type = None
        try:
            payload = data[12:] if first == 0x80 else payload_of(data)
            # An empty packet keeps a NAT binding open (RFC 6263 4.1), and takes a number.
            frames = codec.unpack(payload) if codec and payload else (payload,)
        except (RtpError, PayloadError):
            return False
        usable = True
        if not codec or not payload:
            codec = None
            if second & 0x7F in self._events:
                usable = len(payload) >= dtmf.EVENT.size
            else:
                usable = second & 0x7F == COMFORT_NOISE and bool(payload)
            if not usable:
                if ssrc != self.sequencer.ssrc:
                    return False
                frames = ()
            elif ssrc != sequencer.ssrc and self.codec and sequencer.ssrc is not None:
                # Some gateways give digits an SSRC of their own. The speech goes on beside them.
                self.packets += 1
                if second & 0x7F in self._events:
                    self._play_events(second, payload, timestamp, now, ssrc)
                return True
        self.packets += usable
        packet = (second, timestamp, now, codec, frames)
        if (
            sequence != sequencer.expected & 0xFFFF
            and codec
            and ssrc == sequencer.ssrc
            and sequencer.is_behind(sequence)
            and difference(timestamp, self._timestamp) >= 0
        ):
            sequencer.start(ssrc, sequence, packet)  # new audio under an old number: a restart
        else:
            sequencer.take(ssrc, sequence, packet)
        return usable

    def lend(self, lane: Lane) -> bool:
        """False unless the next packet may be expected to take the short cut and the express."""
        if self._plain_type is None or not (self.express and self.codec):
            return False
        sequencer = self.sequencer
        header = sequencer.expected & 0xFFFF, self._timestamp, FRAME_SAMPLES * self._scale
        lane.incoming = self._plain_type, *header, sequencer.ssrc
        lane.arrival, lane.jitter, lane.frames = self._arrival, self.jitter, 0
        return self.codec.lend_decoder(lane.coding)

    def take_back(self, lane: Lane) -> None:
        assert self.codec
        self.codec.take_back_decoder(lane.coding)
        self.packets += lane.frames
        self.sequencer.expected += lane.frames
        self.position += lane.frames * FRAME_SAMPLES
        self._timestamp, self._arrival = lane.incoming.timestamp, lane.arrival
        self.jitter = lane.jitter

    def reception(self) -> Reception | None:
        """The report block for the time since the last one, if anything came."""
        sequencer = self.sequencer
        received, lost = self.packets - self._reported[0], sequencer.lost - self._reported[1]
        self._reported = (self.packets, sequencer.lost)
        if not received or sequencer.ssrc is None:
            return None
        return Reception(
            sequencer.ssrc,
            256 * lost // (received + lost) if lost > 0 else 0,
            sequencer.lost_of_source,
            sequencer.expected - 1,
            round(self.jitter * RATE * self._scale),
        )

    @property
    def latest(self) -> float:
        """When audio last came."""
        return self._arrival or 0.0

    @property
    def in_rfc_3389_pause(self) -> bool:
        return self._in_pause and bool(self._noise_level)

    def noise_is_steady(self) -> bool:
        """Whether the peer's SID frames alone tell the level of this pause."""
        return bool(self.codec and not self._noise_level and self.codec.noise_is_steady())

    def _play(self, packet: _Packet, lost: int | None) -> None:
        second, timestamp, arrival, codec, frames = packet
        if codec is not self.codec and codec:
            scale = codec.format.clock_rate // RATE
            if scale != self._scale:
                lost = None
            self.codec, self._scale, self.express = codec, scale, None
        if lost is None:
            if self._event_ssrc == self.sequencer.ssrc:
                self._event = None
            self._rebase(timestamp, arrival)
        if codec:
            self._play_audio(codec, frames, timestamp, arrival, lost or 0)
        elif frames and second & 0x7F in self._events:
            self._play_events(second, frames[0], timestamp, arrival, self.sequencer.ssrc)
        elif frames:
            self._advance(timestamp, arrival)
            self._noise_level, self._in_pause = frames[0][:1], True
            self._filled = max(self._filled, self.position)
            self._arrival = arrival
            self._fill(arrival)
            self._keep_filling()

    def _play_audio(
        self, codec: Codec, frames: Sequence[bytes], timestamp: int, arrival: float, lost: int
    ) -> None:
        start = self.position
        if timestamp != self._timestamp:
            # RFC 4867 4.1: a packet may repeat earlier frames, and need have nothing else.
            repeated = difference(self._timestamp, timestamp) // (FRAME_SAMPLES * self._scale)
            if 0 < repeated < len(frames):
                frames, timestamp = frames[repeated:], self._timestamp
            elif 0 < repeated <= _MOST_REPEATED and codec.format.modes:
                return
            self._advance(timestamp, arrival)
        position = self.position
        if self._arrival is not None:  # RFC 3550 6.4.1
            spacing = (position - start + self._packet_samples) / RATE
            self.jitter += (abs(arrival - self._arrival - spacing) - self.jitter) / 16
        self._arrival = arrival
        if self._in_pause:
            self._in_pause = False
            if self._filler.running:
                self._filler.stop()
                self._filled = max(self._filled, position - _MOST_FILLED * FRAME_SAMPLES)
                while self._filled + FRAME_SAMPLES <= position:
                    self._fill(arrival)
            self._noise_level = b""
        elif lost:
            self._conceal(codec, start, lost, frames[0], arrival)

        first = position
        for data in frames:
            if codec.is_damaged(data):
                frame = Frame(
                    position, FRAME_SAMPLES, arrival, codec, b"", False, codec.conceal(None)
                )
            else:
                frame = Frame(
                    position, codec.samples(data), arrival, codec, data, codec.is_pause(data)
                )
            position += frame.samples
            self._on_frame(frame)
        self.position, self._packet_samples = position, position - first
        self._timestamp = timestamp + (position - first) * self._scale & 0xFFFFFFFF
        if position - first > self._longest_packet:
            self._longest_packet = position - first
        # Opus marks no pause: it just sends a frame now and then.
        if frame.pause or (first > start and not lost and codec.family == "opus"):
            self._in_pause, self._filled = True, position
            self._keep_filling()

    def _advance(self, timestamp: int, arrival: float) -> None:
        """Moves to `timestamp`, or by the clock if the timestamp cannot be true."""
        gap = difference(timestamp, self._timestamp) // self._scale
        elapsed = 0.0 if self._arrival is None else arrival - self._arrival
        if 0 <= gap <= (elapsed + _TIMESTAMP_SLACK) * RATE:
            self._timestamp, self.position = timestamp, self.position + gap
        else:
            self._rebase(timestamp, arrival)

    def _rebase(self, timestamp: int, arrival: float) -> None:
        if self._arrival is not None:
            idle = (arrival - self._arrival) * RATE - self._packet_samples
            self.position += max(0, round(idle / FRAME_SAMPLES)) * FRAME_SAMPLES
        self._timestamp, self._arrival = timestamp, None

    def _conceal(self, codec: Codec, start: int, lost: int, following: bytes, now: float) -> None:
        missing = min(self.position - start, lost * self._packet_samples)
        end = start + min(missing, _MOST_CONCEALED * FRAME_SAMPLES)
        for position in range(start, end, FRAME_SAMPLES):
            samples = min(FRAME_SAMPLES, end - position)
            pcm = codec.conceal(following if position + samples == self.position else None)
            self._on_frame(Frame(position, samples, now, codec, b"", False, pcm[: 2 * samples]))

    def _keep_filling(self) -> None:
        self.express = None  # a listener may have its own way to send a pause
        if self._wants_noise():
            self._filler.start(self._longest_packet / RATE + _NOISE_LAG, self._fill_due)

    def _fill_due(self) -> None:
        now = self._clock.now()
        since = now - (self._arrival or 0.0)
        if since > (_LONGEST_G711_NOISE if self._noise_level else _LONGEST_NOISE):
            return
        if self.sequencer.held:  # what waits behind a gap may be speech for this moment
            self._filler.start(FRAME_SECONDS, self._fill_due)
            return
        self._fill(now, self.express)
        # Speech for a position would come only when the peer has a whole packet of it.
        due = (self._filled - self.position + self._longest_packet) / RATE + _NOISE_LAG
        due -= FRAME_SECONDS if self._noise_level else 0.0
        self._filler.start(max(due - since, FRAME_SECONDS / 2), self._fill_due)

    def _fill(self, now: float, express: Express | None = None) -> None:
        if self._noise_level or not self.codec:
            pcm = noise.noise(self._noise_level or b"\x7f", self._filled)
        else:
            pcm = self.codec.comfort_noise()
        position = self._filled
        self._filled = position + FRAME_SAMPLES
        if not (express and express(position, pcm, now)):
            self._on_frame(Frame(position, FRAME_SAMPLES, now, None, b"", True, pcm))

    def _play_events(
        self, second: int, payload: bytes, timestamp: int, arrival: float, ssrc: int | None
    ) -> None:
        """RFC 4733 2.5.2.4: each event of a packet begins where the one before it ends."""
        if ssrc != self._event_ssrc:
            self._event, self._event_ssrc = None, ssrc
        size = dtmf.EVENT.size
        whole = payload[: size * min(len(payload) // size, _MOST_PACKED)]
        for event in dtmf.EVENT.iter_unpack(whole):
            self._play_event(second, event, timestamp, arrival)
            timestamp = timestamp + event[2] & 0xFFFFFFFF

    def _play_event(
        self, second: int, event: tuple[int, ...], timestamp: int, arrival: float
    ) -> None:
        code, flags, duration = event
        if code >= len(dtmf.DIGITS) or not (duration or flags & dtmf.END):  # 2.3.5
            return
        samples = duration * RATE // self._events[second & 0x7F]
        position, first = None, True
        if self._event and arrival - self._event[1].time < _EVENT_MEMORY:
            started, last = self._event
            offset = difference(timestamp, started) // self._scale
            if -_EVENT_MEMORY * RATE < offset < 0:  # 2.5.2.2: the digit before, once more
                return
            # RFC 4733 2.5.1.3: a long event goes on in a segment with a later timestamp.
            goes_on = not second & MARKER and 0 < offset <= last.samples + (-1 if last.end else 1)
            if code == last.code and (offset == 0 or goes_on):
                position, first, samples, timestamp = (
                    last.position,
                    False,
                    samples + offset,
                    started,
                )
        if position is None:
            gap = difference(timestamp, self._timestamp) // self._scale
            elapsed = 0.0 if self._arrival is None else arrival - self._arrival
            apart = self._event_ssrc != self.sequencer.ssrc  # and so on another time line
            if apart or abs(gap - elapsed * RATE) > _TIMESTAMP_SLACK * RATE:
                gap = round(elapsed / FRAME_SECONDS) * FRAME_SAMPLES
            position = self.position + gap
        self._filler.stop()
        tone = Tone(position, samples, arrival, code, flags & 0x3F, bool(flags & dtmf.END))
        self._event = (timestamp, tone)
        self._on_tone(tone, first)
