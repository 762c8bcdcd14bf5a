"""The media plane on the caller's own clock and datagrams, for tests and replay."""

from collections import deque
from collections.abc import Callable
from functools import partial

from iwf.base.clock import Alarm, Clock
from iwf.base.net import Datagrams
from iwf.base.side import Side
from iwf.media import api
from iwf.media.agreement import Agreement
from iwf.media.api import SpeechCount, StreamEvent, StreamStats
from iwf.media.ports import Ports
from iwf.media.rtp.stream import MediaStream
from iwf.media.sdp.profiles import CodecSet
from iwf.media.settings import MediaSettings


class Mailbox:
    """Hands events over from the clock, so that a listener never runs inside a stream."""

    def __init__(self, clock: Clock, listener: Callable[[StreamEvent], None]) -> None:
        self._listener: Callable[[StreamEvent], None] | None = listener
        self._events: deque[StreamEvent] = deque()
        self._alarm = Alarm(clock)

    def post(self, event: StreamEvent) -> None:
        if self._listener:
            self._events.append(event)
            if not self._alarm.running:
                self._alarm.start(0, self._deliver)

    def close(self) -> None:
        self._listener = None
        self._alarm.stop()

    def _deliver(self) -> None:
        while self._events and self._listener:
            self._listener(self._events.popleft())


class _Counts:
    def __init__(self, clock: Clock) -> None:
        self.watcher: Callable[[SpeechCount], None] | None = None
        self._clock = clock

    def report(self, count: SpeechCount, urgent: bool) -> None:
        if self.watcher:
            self._clock.call_later(0, partial(self.watcher, count))


class InlineEngine:
    def __init__(
        self, settings: MediaSettings, codecs: CodecSet, clock: Clock, datagrams: Datagrams
    ) -> None:
        self.settings = settings
        self.codecs = codecs
        self.clock = clock
        self.datagrams = datagrams
        self.ports = Ports(settings.rtp_ports)

    def open_bridge(self, *, relay_digits: bool) -> api.Bridge:
        return _Bridge(self, relay_digits)

    def set_codecs(self, codecs: CodecSet) -> None:
        """A stream takes its codecs from its agreement, so running ones are not touched."""
        self.codecs = codecs

    @property
    def ports_in_use(self) -> int:
        return self.ports.in_use


class _Bridge:
    def __init__(self, engine: InlineEngine, relay_digits: bool) -> None:
        self.engine = engine
        self.streams: list[_Stream] = []
        self._relay_digits = relay_digits

    def open_stream(
        self,
        side: Side,
        listener: Callable[[StreamEvent], None],
        *,
        floor: bool = False,
        detect_speech: bool = False,
    ) -> api.Stream:
        engine = self.engine
        host = engine.settings.bind_address(side)
        mailbox, counts = Mailbox(engine.clock, listener), _Counts(engine.clock)

        def open_on(port: int, floor_port: int | None) -> MediaStream:
            return MediaStream(
                engine.clock,
                engine.settings.tuning(idle_reports=False),
                lambda port, receiver: engine.datagrams.bind((host, port), receiver),
                port,
                floor_port,
                mailbox.post,
                detect_speech=detect_speech,
                relay_digits=self._relay_digits,
                report=counts.report,
            )

        media = engine.ports.take(floor, open_on)
        address = engine.settings.advertised_address(side)
        self.streams.append(_Stream(self, media, mailbox, counts, address))
        return self.streams[-1]

    def close(self) -> None:
        for stream in [*self.streams]:
            stream.close()


class _Stream:
    """Once it is closed, every method but `stats` does nothing."""

    def __init__(
        self, bridge: _Bridge, media: MediaStream, mailbox: Mailbox, counts: _Counts, address: str
    ) -> None:
        self.address = address
        self.port, self.floor_port = media.port, media.floor_port
        self._bridge = bridge
        self._media = media
        self._mailbox = mailbox
        self._counts = counts
        self._open = True

    def configure(self, agreement: Agreement) -> None:
        if self._open:
            self._media.configure(agreement)

    def play(self, source: api.Stream | None) -> None:
        if self._open:
            self._media.play(self._media_of(source))

    def play_burst(self, source: api.Stream) -> None:
        if self._open and (media := self._media_of(source)):
            self._media.play_burst(media)
        else:
            self.play(None)
            self._mailbox.post(api.BurstPlayed())

    def expect_media(self, expected: bool) -> None:
        if self._open:
            self._media.expect_media(expected)

    def watch(self, watcher: Callable[[SpeechCount], None]) -> None:
        self._counts.watcher = watcher

    def set_ssrc(self, ssrc: int) -> None:
        if self._open:
            self._media.set_ssrc(ssrc)

    def send_digits(self, digits: str) -> None:
        if self._open:
            self._media.send_digits(digits)

    def send_floor(self, packet: bytes) -> None:
        if self._open:
            self._media.send_floor(packet)

    def stats(self, done: Callable[[StreamStats], None]) -> None:
        stats = self._media.stats()
        self._bridge.engine.clock.call_later(0, lambda: done(stats))

    def close(self, done: Callable[[StreamStats], None] | None = None) -> None:
        if self._open:
            self._open = False
            self._mailbox.close()
            self._media.close()
            self._counts.watcher = None
            self._bridge.streams.remove(self)
            self._bridge.engine.ports.give_back(self.port, self.floor_port)
        if done:
            self.stats(done)

    def _media_of(self, source: api.Stream | None) -> MediaStream | None:
        if source is None:
            return None
        if not isinstance(source, _Stream) or source._bridge is not self._bridge:
            raise ValueError("a stream can play only a stream of its own bridge")
        return source._media if source._open else None
