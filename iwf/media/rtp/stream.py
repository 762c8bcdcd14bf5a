"""One leg's media, and its ties to the other streams of its bridge. It does no I/O itself."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from iwf.base.clock import Alarm, Clock
from iwf.base.net import Address, UdpSocket
from iwf.codecs.base import Codec, audioop
from iwf.codecs.format import RATE, Format
from iwf.codecs.registry import create_codec
from iwf.media.agreement import Agreement
from iwf.media.api import (
    BurstPlayed,
    DigitReceived,
    FloorPacket,
    MediaTimedOut,
    SpeechCount,
    SpeechEnded,
    SpeechStarted,
    StreamEvent,
    StreamStats,
)
from iwf.media.rtp import dtmf, rtcp
from iwf.media.rtp.bursts import Bursts
from iwf.media.rtp.frames import Encoders, Frame, Tone
from iwf.media.rtp.lane import Lane
from iwf.media.rtp.meter import SAMPLING, Drop, Meter
from iwf.media.rtp.player import Player
from iwf.media.rtp.receiver import Receiver
from iwf.media.rtp.reporter import Reporter
from iwf.media.rtp.sender import Sender
from iwf.media.rtp.track import Track
from iwf.media.rtp.transport import Binder, Path, SrtpState, Transport
from iwf.media.tuning import Tuning

_EARLY_FLOOR_PACKETS = 16
_SOURCE_SILENCE = 0.2  # seconds; longer than between two SID frames
# A successor skips the sequence numbers that may have been used. For SRTP, which must never
# repeat one, it skips nearly as many as a receiver takes for loss (RFC 3550 A.1).
_MOST_PACKETS_A_SECOND = 100
_LONGEST_SKIP = 2000


class Checkpoint(NamedTuple):
    """What another process needs to carry the stream on."""

    stats: StreamStats
    time: float
    ssrc: int
    indices: dict[int, int]  # of the last packet sent, by SSRC
    timestamp: int
    srtp: SrtpState | None


class MediaStream:
    """`emit` may be called from within any method, and must not call back."""

    __slots__ = (
        "__weakref__", "_agreement", "_burst_listeners", "_bursts", "_codecs", "_dropped",
        "_earlier", "_early_floor", "_emit", "_encoders", "_expected", "_from", "_heard",
        "_listeners", "_meter", "_now", "_opened", "_played", "_receiver", "_receives",
        "_relay_digits", "_rtp", "_source", "_tap", "_timeout", "_track", "_transport", "_tuning",
        "floor_port", "is_copy", "player", "port", "reporter", "sender",
    )  # fmt: skip

    def __init__(
        self,
        clock: Clock,
        tuning: Tuning,
        bind: Binder,
        port: int,
        floor_port: int | None,
        emit: Callable[[StreamEvent], None],
        *,
        detect_speech: bool = False,
        relay_digits: bool = False,
        tap: Callable[[Frame], None] | None = None,
        report: Callable[[SpeechCount, bool], None] | None = None,
    ) -> None:
        """`tap` gets every frame received, and `report` the counts. OSError if a port is taken."""
        rtp, reports, *floor = [
            Path(socket, tuning.latching) for socket in self._bind(bind, port, floor_port)
        ]
        self.is_copy = False  # for a recorder, so that what it sends has not crossed
        self._tap = tap
        self._track: Track | None = None
        self.sender = Sender(clock, rtp.send_rtp)
        self.player = Player(clock, self.sender, emit)
        self._now = clock.now
        self._tuning = tuning
        self._emit = emit
        self._relay_digits = relay_digits
        self._rtp = rtp
        self._transport = Transport(rtp, reports, floor[0] if floor else None, self._unprotectable)
        self._receiver = Receiver(
            clock, tuning.reorder_wait, self._on_frame, self._on_tone, self._wants_noise
        )
        self.reporter = Reporter(clock, reports, self.sender, self._receiver, tuning.idle_reports)
        self._meter = Meter(clock, tuning.speech_threshold, self._receiver, report)
        self._bursts: Bursts | None = None
        if detect_speech:
            self._bursts = Bursts(clock, tuning, self._on_talking, self._on_burst_frame)
        self._agreement: Agreement | None = None
        self._receives = False
        self._from: Address | None = None  # the source of the latest sound packet
        self._codecs: dict[Format, Codec] = {}
        self._encoders: Encoders | None = None  # once several streams have played it
        self._source: MediaStream | None = None
        self._listeners: list[MediaStream] = []
        self._burst_listeners: list[MediaStream] = []
        self._played: WeakKeyDictionary[MediaStream, int] = WeakKeyDictionary()  # positions
        self._early_floor: deque[tuple[bytes, Address]] = deque(maxlen=_EARLY_FLOOR_PACKETS)
        self._opened = self._heard = clock.now()
        self._expected = False
        self._timeout = Alarm(clock)
        self._dropped = 0
        self._earlier: StreamStats | None = None  # in another process

    def _bind(self, bind: Binder, port: int, floor_port: int | None) -> list[UdpSocket]:
        sockets: list[UdpSocket] = []
        try:
            sockets.append(bind(port, self._on_rtp))
            sockets.append(bind(sockets[0].address[1] + 1, self._on_rtcp))
            if floor_port is not None:
                sockets.append(bind(floor_port, self._on_floor))
        except OSError:
            for socket in sockets:
                socket.close()
            raise
        self.port = sockets[0].address[1]
        self.floor_port = None if floor_port is None else sockets[2].address[1]
        return sockets

    def configure(self, agreement: Agreement) -> None:
        earlier, self._agreement = self._agreement, agreement
        formats = {agreement.format, *dict(agreement.incoming).values()}
        codecs = {f: self._codecs.get(f) or create_codec(f) for f in formats}
        incoming = {number: codecs[format] for number, format in agreement.incoming}
        scale = agreement.format.clock_rate // RATE
        self._receiver.configure(incoming, dict(agreement.incoming_events), scale)
        if not agreement.receives or (earlier and earlier.remote != agreement.remote):
            self._receiver.stop()
        self.sender.configure(agreement, codecs[agreement.format])
        self._transport.configure(agreement)
        self._from = None
        for format in self._codecs.keys() - formats:
            self._codecs[format].close()
        self._codecs, self._receives = codecs, agreement.receives
        if self._tuning.idle_reports:
            self.reporter.wake()
        self._watch()
        while self._early_floor:
            self._on_floor(*self._early_floor.popleft())

    def play(self, source: "MediaStream | None") -> None:
        if source and self in source._listeners:
            return
        self._leave_source()
        self._source = source
        if source:
            source._listeners.insert(len(source._listeners) if self.is_copy else 0, self)
            source._receiver.express = None
        self.player.cut()

    def play_burst(self, source: "MediaStream") -> None:
        if self in source._burst_listeners:
            return
        self._leave_source()
        bursts = source._bursts
        self._source = source
        source._burst_listeners.append(self)
        self.player.played = self._played.get(source, -1)
        backlog = bursts.waiting(self.player.played, self._opened) if bursts else ()
        self.player.cut(backlog, partial(source._meter.went_out, self.port))
        self.reporter.wake()
        if not (bursts and bursts.talking):
            self.player.finish_burst(self._leave_source)

    def expect_media(self, expected: bool) -> None:
        if expected != self._expected:
            self._expected = expected
            self._watch()

    def record(self, track: Track | None) -> None:
        """What is received from now on goes there too."""
        if self._track:
            self._track.flush()
        self._track, self._receiver.express = track, None

    def set_ssrc(self, ssrc: int) -> None:
        self.sender.set_ssrc(ssrc & 0xFFFFFFFF)
        self.reporter.change_ssrc()

    def send_digits(self, digits: str) -> None:
        self.player.send_digits(digits)

    def send_floor(self, packet: bytes) -> None:
        if floor := self._transport.floor:
            floor.send_rtcp(packet)

    def unsent(self, packet: bytes, destination: Address, why: str) -> None:
        """The kernel has refused one of our RTP packets."""
        self._meter.dropped(Drop.UNSENT, packet, destination, why)

    def _unprotectable(self, packet: bytes, destination: Address, why: str) -> None:
        self._dropped += 1
        self.unsent(packet, destination, why)

    def partner(self) -> "MediaStream | None":
        """The other stream, if the two play each other and nobody else does."""
        other = self._source
        if other is None or self._burst_listeners or other._burst_listeners:
            return None
        return other if self._listeners == [other] and other._listeners == [self] else None

    def lend(self, lane: Lane, partner: "MediaStream") -> tuple[Address, Address] | None:
        """If the compiled path can take this direction: where it comes from, and where it goes."""
        source, destination, receiver = self._from, partner._rtp.peer, self._receiver
        if not (source and destination and self._receives) or self.reporter.asleep:
            return None
        if self._rtp.verifier or partner._rtp.protector:
            return None
        lent = receiver.lend(lane) and partner.sender.lend(lane, receiver.position)
        return (source, destination) if lent else None

    def orders(self) -> object:
        """All that a received packet can change about what this stream sends."""
        return self._rtp.peer, self.sender.requests()

    def take_back(self, lane: Lane, partner: "MediaStream") -> None:
        if lane.frames:
            self._receiver.take_back(lane)
            partner.sender.take_back(lane)
            self._heard = lane.arrival
            for level in lane.levels[: lane.level_count]:
                self._meter.passed_on(partner.port, level)

    def stats(self) -> StreamStats:
        stats = StreamStats(
            self._agreement.codec if self._agreement else "",
            self._receiver.packets,
            self.sender.packets,
            self._receiver.sequencer.lost,
            self._dropped,
            round(1000 * self._receiver.jitter, 2),
        )
        return self._earlier + stats if self._earlier else stats

    def checkpoint(self) -> Checkpoint:
        sender = self.sender
        return Checkpoint(
            self.stats(),
            self._now(),
            sender.ssrc,
            sender.indices(),
            sender.timestamp(),
            self._transport.srtp_state(),
        )

    def resume(self, checkpoint: Checkpoint) -> None:
        """Follows `configure`."""
        rate = self._agreement.format.clock_rate if self._agreement else RATE
        elapsed = self._now() - checkpoint.time
        timestamp = checkpoint.timestamp + round(elapsed * rate)
        margin = _LONGEST_SKIP
        if not checkpoint.srtp:
            margin = min(margin, round((elapsed + 0.2) * _MOST_PACKETS_A_SECOND))
        indices = {ssrc: index + margin for ssrc, index in checkpoint.indices.items()}
        self.sender.resume(checkpoint.ssrc, indices, timestamp)
        self.reporter.change_ssrc()
        self._transport.resume(checkpoint.srtp, indices)
        self._earlier = checkpoint.stats

    def close(self) -> None:
        """Leaves no cycle, as a garbage collection would hold up every other stream."""
        for listener in [*self._burst_listeners]:
            listener.play(None)
            listener._emit(BurstPlayed())
        for listener in [*self._listeners]:
            listener.play(None)
        self.player.stop()
        self._leave_source()
        self.sender.flush()
        self.sender.stop()
        self.reporter.stop()
        self._receiver.close()
        self._meter.close()
        self.record(None)
        self._timeout.stop()
        if self._bursts:
            self._bursts.stop()
            self._bursts = None
        self._transport.close()
        for codec in self._codecs.values():
            codec.close()
        if self._encoders:
            self._encoders.close()

    def _leave_source(self) -> None:
        source, self._source = self._source, None
        if source is None:
            return
        if not self.is_copy:
            source.sender.mode_request = None
        if self in source._listeners:
            source._listeners.remove(self)
            source._receiver.express = None
            self._played[source] = source._receiver.position - 1
        else:
            source._burst_listeners.remove(self)
            self._played[source] = self.player.played
            self.player.abandon_burst()

    def _on_rtp(self, data: bytes, source: Address) -> None:
        path = self._rtp
        if source != self._from and not self._admits(source):
            self._drop(Drop.STRANGER, data, source)
            return
        if path.verifier:
            if not (plain := path.verifier.rtp(data)) and self._receives:
                self._drop(Drop.UNAUTHENTIC, data, source, path.verifier.why_not(data))
                return
            data = plain
        now = self._now()
        if not self._receives:
            return
        if not self._receiver.receive(data, now):
            self._drop(Drop.UNREADABLE, data, source)
            return
        self._heard = now
        if source != self._from:
            self._from = source
            path.latch(source)
        if self.reporter.asleep:
            for stream in (self, *self._listeners):
                stream.reporter.wake()

    def _drop(self, kind: Drop, data: bytes, source: Address, detail: str = "") -> None:
        self._dropped += 1
        if self._receives:
            self._meter.dropped(kind, data, source, detail)

    def _admits(self, source: Address) -> bool:
        """One source at a time, so that what is left of another call is not mixed in."""
        path = self._rtp
        free = self._from is None or self._now() - self._receiver.latest > _SOURCE_SILENCE
        return source == path.peer or (free and path.admits(source))

    def _on_rtcp(self, data: bytes, source: Address) -> None:
        path = self._transport.rtcp
        if rtcp.is_rtcp(data := path.read_rtcp(data, source)):
            path.latch(source)
            self._heard = self._now()
            self.reporter.receive(data)

    def _on_floor(self, data: bytes, source: Address) -> None:
        path = self._transport.floor
        if path is None or path.peer is None:  # Floor Granted may overtake the SDP answer
            self._early_floor.append((data, source))
        elif rtcp.is_rtcp(data := path.read_rtcp(data, source)):
            path.latch(source)
            self._heard = self._now()
            self._emit(FloorPacket(data))
        else:
            self._dropped += 1

    def _on_frame(self, frame: Frame) -> None:
        listeners, receiver = self._listeners, self._receiver
        receiver.express = None
        # A burst's frames are kept, and those who will play them may not be listening yet.
        if self._bursts or (len(listeners) > 1 and not self._relay_digits):
            self._encoders = self._encoders or Encoders()
            frame.share(self._encoders)
        if self._bursts:
            self._bursts.take(frame)
        for listener in listeners:
            listener.player.take(frame)
        if listeners:
            self.sender.mode_request = listeners[0].sender.mode_wanted
        if frame.speech:
            self._count(frame.samples, audioop.rms(frame.decoded, 2), urgent=True)
        elif frame.position % SAMPLING < frame.samples and listeners and not self._bursts:
            self._sample(frame)
        if self._track:
            self._track.take(frame)
        elif self._tap:
            self._tap(frame)
        elif len(listeners) == 1 and receiver.codec and not self._bursts:
            listener = listeners[0]
            if not (listener.sender.passing or listener.is_copy):
                sample = partial(self._meter.passed_on, listener.port)
                receiver.express = listener.player.open_express(frame, receiver.codec, sample)

    def _sample(self, frame: Frame) -> None:
        """A frame that is passed on undecoded is taken at its sender's word."""
        sender, samples = self._listeners[0].sender, max(SAMPLING, frame.samples)
        if self._listeners[0].is_copy:
            return
        if sender.passing and frame.codec and not (frame.decoded or frame.codec.any_length):
            if not frame.pause:
                self._count(samples, 0, urgent=False)
        elif (level := self._meter.judge(audioop.rms(frame.pcm(), 2))) and not frame.pause:
            self._count(samples, level, urgent=not sender.sends)

    def _count(self, samples: int, level: int, *, urgent: bool) -> None:
        """What waits behind tones counts as sent, since nothing but the call's end discards it."""
        self._meter.came_in(samples, level, urgent=urgent)
        for listener in self._listeners:
            if listener.sender.sends and not listener.is_copy:
                self._meter.went_out(listener.port, samples)

    def _wants_noise(self) -> bool:
        """Pauses are filled only for someone who hears them decoded."""
        if self._tap or (self._bursts and self._bursts.talking):
            return True
        steady = self._receiver.noise_is_steady()
        for listener in self._listeners:
            if not (listener.sender.passing or (steady and listener.sender.describes_pause)):
                return True
        return False

    def _on_tone(self, tone: Tone, first: bool) -> None:
        if first:
            self._emit(DigitReceived(dtmf.DIGITS[tone.code]))
        if self._relay_digits:
            for listener in self._listeners:
                listener.player.take_tone(tone)

    def _on_burst_frame(self, frame: Frame) -> None:
        for listener in self._burst_listeners:
            listener.player.take(frame)

    def _on_talking(self, talking: bool) -> None:
        self._emit(SpeechStarted() if talking else SpeechEnded())
        for listener in [*self._burst_listeners]:
            if talking:
                listener.player.cut((), partial(self._meter.went_out, listener.port))
            elif self._bursts:
                listener.player.discard(after=self._bursts.speech_end)
                listener.player.finish_burst(listener._leave_source)

    def _watch(self) -> None:
        """A held call has no timeout: neither end need send anything."""
        agreement = self._agreement
        self._timeout.stop()
        flowing = agreement and agreement.sends and agreement.receives
        if self._expected and flowing and self._tuning.timeout:
            self._heard = self._now()
            self._check_timeout()

    def _check_timeout(self) -> None:
        left = self._heard + self._tuning.timeout - self._now()
        if left < 0.001:
            left = self._tuning.timeout
            # A peer need not repeat its comfort noise packet, so only RTCP shows that it lives.
            if self.reporter.peer_reports or not self._receiver.in_rfc_3389_pause:
                self._emit(MediaTimedOut())
        self._timeout.start(left, self._check_timeout)
