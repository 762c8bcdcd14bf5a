"""The server's end of the bridges and streams that its workers run."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import structlog

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.media import api
from iwf.media.agreement import Agreement
from iwf.media.api import Obstacle, SpeechCount, StreamEvent, StreamStats
from iwf.media.ports import Ports
from iwf.media.rtp import dtmf
from iwf.media.workers import wire
from iwf.media.workers.channel import Message
from iwf.media.workers.descriptors import Ballast
from iwf.media.workers.dormancy import Dormancy
from iwf.media.workers.process import WorkerProcess

log = structlog.get_logger()

_LONGEST_FLOOR_PACKET = 65507  # all that UDP can carry
_NO_WORKER = Obstacle("a media worker has failed, and is replaced", 0.0, general=True)


class Pool(Protocol):
    ports: Ports
    numbers: Iterator[int]
    closing: dict[Address, socket.SocketType]
    dormancy: Dormancy
    tuning: wire.Packed
    hosts: dict[Side, tuple[str, str]]

    def worker_for(self, present: "WorkerEnd | None") -> "WorkerEnd": ...

    def bind(self, host: str, port: int) -> socket.SocketType: ...


class WorkerEnd:
    def __init__(
        self, batch: float, ballast: Ballast, on_recording: Callable[[str | None], None]
    ) -> None:
        self._on_recording = on_recording
        self.process = WorkerProcess(
            batch, ballast, self._on_message, self.on_death, self._on_replaced
        )
        self.streams: dict[int, PooledStream] = {}  # also closed ones, until the worker confirms
        self.finished = StreamStats()
        self.loop = asyncio.get_running_loop()

    def _on_message(self, message: Message) -> None:
        match message:
            case ("event", number, event, plays):
                self.streams[number].on_event(event, plays)
            case ("checkpoints", checkpoints):
                for number, checkpoint in checkpoints.items():
                    self.streams[number].checkpoint = checkpoint
            case ("speech", number, figures, obstacle):
                count = SpeechCount._make((*figures, obstacle and Obstacle(*obstacle)))
                self.streams[number].watcher(count)
            case ("recording", trouble):
                self._on_recording(trouble)
            case ("stats", number, stats):
                self.streams[number].on_stats(StreamStats(*stats))
            case ("closed", number, stats):
                self.streams[number].on_closed(StreamStats(*stats))
            case ("fault", trace):
                log.error("fault in a media worker", traceback=trace)

    def on_death(self) -> None:
        for stream in [*self.streams.values()]:
            stream.on_death()

    def _on_replaced(self) -> None:
        streams = [stream for stream in self.streams.values() if not stream.bridge.dormant]
        for stream in streams:
            self.loop.call_soon(stream.watcher, SpeechCount(0.0, {}, None, None))
        _restore(streams)


def _restore(streams: "list[PooledStream]") -> None:
    for stream in streams:
        stream.open()
    for stream in streams:  # only now does each have its source
        stream.restore()


def _unwatched(count: SpeechCount) -> None: ...


class PooledBridge:
    """A private call's is dormant at first: its worker hears nothing of it until media needs it."""

    def __init__(self, pool: Pool, relay_digits: bool) -> None:
        self.pool = pool
        self.relay_digits = self.dormant = relay_digits
        self.streams: list[PooledStream] = []
        self._worker: WorkerEnd | None = None

    def open_stream(
        self,
        side: Side,
        listener: Callable[[StreamEvent], None],
        *,
        floor: bool = False,
        detect_speech: bool = False,
    ) -> api.Stream:
        pool = self.pool
        self._worker = pool.worker_for(self._worker)
        host = pool.hosts[side][0]

        def bind(port: int, floor_port: int | None) -> dict[Address, socket.SocketType]:
            bound = {}
            try:
                for each in (port, port + 1, floor_port) if floor_port else (port, port + 1):
                    bound[host, each] = pool.bind(host, each)
            except (OSError, api.NoPortError):
                for udp in bound.values():
                    udp.close()
                raise
            return bound

        sockets = pool.ports.take(floor, bind)
        stream = PooledStream(self, self._worker, side, sockets, listener, detect_speech)
        self._worker.streams[stream.number] = stream
        self.streams.append(stream)
        if self.dormant:
            pool.dormancy.watch(stream.arrivals, self.wake)
        else:
            stream.open()
        return stream

    def wake(self) -> None:
        if not self.dormant:
            return
        self.dormant = False
        self.pool.dormancy.cancel(self.wake)
        for stream in self.streams:
            self.pool.dormancy.unwatch(stream.arrivals)
        _restore(self.streams)
        if self._worker and not self._worker.process.pid:
            for stream in self.streams:
                stream.on_death()

    def close(self) -> None:
        for stream in [*self.streams]:
            stream.close()
        if self.dormant:
            self.pool.dormancy.cancel(self.wake)


class PooledStream:
    """Once it is closed, every method but `stats` does nothing."""

    def __init__(
        self,
        bridge: PooledBridge,
        worker: WorkerEnd,
        side: Side,
        sockets: dict[Address, socket.SocketType],
        listener: Callable[[StreamEvent], None],
        detect_speech: bool,
    ) -> None:
        self._ports = ports = [port for _, port in sockets]
        self.number = next(bridge.pool.numbers)
        self._host, self.address = bridge.pool.hosts[side]
        self.port, self.floor_port = ports[0], ports[2] if len(ports) > 2 else None
        self.checkpoint: wire.Packed | None = None
        self.bridge, self._worker = bridge, worker
        self._sockets = sockets
        # RTCP can wait in its socket; RTP and floor control cannot.
        self.arrivals = [udp.fileno() for udp in sockets.values()][::2]
        self._listener = listener
        self._detect_speech = detect_speech
        self._loop = worker.loop
        self._open = True
        self._agreement: Agreement | None = None
        self._source: PooledStream | None = None
        self._burst = False
        self._plays = 0
        self._expected = False
        self._ssrc: int | None = None
        self._digits: list[str] = []
        self._talking = False
        self._asking: list[Callable[[StreamStats], None]] = []
        self._final: StreamStats | None = None
        self.watcher: Callable[[SpeechCount], None] = _unwatched
        self._is_copy = False
        self._tracks: tuple[str, ...] = ()

    @property
    def last_stats(self) -> StreamStats:
        if not self.checkpoint:
            return StreamStats(self._agreement.codec if self._agreement else "")
        stats = wire.unpack_checkpoint(self.checkpoint).stats
        return replace(stats, codec=self._agreement.codec) if self._agreement else stats

    def configure(self, agreement: Agreement) -> None:
        if agreement.keys or agreement.floor_keys:  # their counts begin with the first key
            self.bridge.wake()
        self._agreement = agreement
        if not self.bridge.dormant:
            self._send("configure", wire.pack_agreement(agreement), None)
        elif self._open:
            self.bridge.pool.dormancy.wake_soon(self.bridge.wake)

    def play(self, source: api.Stream | None) -> None:
        self._play(source, burst=False)

    def play_burst(self, source: api.Stream) -> None:
        self._play(source, burst=True)

    def expect_media(self, expected: bool) -> None:
        self._expected = expected
        self._send("expect_media", expected)

    def watch(self, watcher: Callable[[SpeechCount], None]) -> None:
        self.watcher = watcher

    def make_copy(self) -> None:
        self.bridge.wake()
        self._is_copy = True
        self._send("copy")

    def record(self, path: str, on: bool) -> None:
        self._tracks = (*(each for each in self._tracks if each != path), *[path] * on)
        self._send("record", self._tracks)

    def set_ssrc(self, ssrc: int) -> None:
        self._ssrc = ssrc
        self._send("set_ssrc", ssrc)

    def send_digits(self, digits: str) -> None:
        dtmf.codes(digits)
        self.bridge.wake()
        self._digits.append(digits)
        self._send("send_digits", digits)

    def send_floor(self, packet: bytes) -> None:
        if len(packet) <= _LONGEST_FLOOR_PACKET:
            self.bridge.wake()
            self._send("send_floor", packet)

    def stats(self, done: Callable[[StreamStats], None]) -> None:
        if self._final:
            self._loop.call_soon(done, self._final)
        else:
            self.bridge.wake()
            self._asking.append(done)
            self._send("stats")

    def close(self, done: Callable[[StreamStats], None] | None = None) -> None:
        if self._open:
            sent, self._open = self._send("close"), False
            pool = self.bridge.pool
            if self.bridge.dormant:
                pool.dormancy.unwatch(self.arrivals)
            else:
                pool.closing |= self._sockets
            pool.ports.give_back(self.port, self.floor_port)
            self.bridge.streams.remove(self)
            self._source, self._listener = None, lambda _: None  # so that no cycle is left
            if not sent:
                self.on_closed(self.last_stats)
        if done:
            self.stats(done)

    def open(self) -> None:
        options = self.bridge.pool.tuning, self._detect_speech, self.bridge.relay_digits
        message = ("open", self.number, *options, self._host, self._ports)
        self._worker.process.send(message, [udp.fileno() for udp in self._sockets.values()])

    def restore(self) -> None:
        """Tells the worker all that has been asked of the stream, which it has just opened."""
        if self._is_copy:
            self._send("copy")
        if self._tracks:
            self._send("record", self._tracks)
        if self._agreement:
            self._send("configure", wire.pack_agreement(self._agreement), self.checkpoint)
        if self._ssrc is not None:
            self._send("set_ssrc", self._ssrc)
        self._send("expect_media", self._expected)
        self._play(self._source, self._burst)
        for digits in self._digits:
            self._send("send_digits", digits)
        for _ in self._asking:
            self._send("stats")

    def on_event(self, event: StreamEvent, plays: int) -> None:
        if isinstance(event, api.BurstPlayed):
            if plays != self._plays:
                return  # it crossed a later play or play_burst
            self._source, self._burst = None, False
        elif isinstance(event, api.DigitsSent):
            del self._digits[0]
        elif isinstance(event, api.SpeechStarted | api.SpeechEnded):
            self._talking = isinstance(event, api.SpeechStarted)
        if self._open:
            self._listener(event)

    def on_stats(self, stats: StreamStats) -> None:
        self._asking.pop(0)(stats)

    def on_closed(self, stats: StreamStats) -> None:
        self._final, self.watcher = stats, _unwatched
        self._worker.finished += stats
        del self._worker.streams[self.number]
        closing = self.bridge.pool.closing
        for address, udp in self._sockets.items():
            if closing.get(address) is udp:
                del closing[address]
            udp.close()
        while self._asking:
            self._loop.call_soon(self._asking.pop(0), stats)

    def on_death(self) -> None:
        if not self._open:
            if not self._final:
                self.on_closed(self.last_stats)
            return
        if self.bridge.dormant:
            return
        self._loop.call_soon(self.watcher, SpeechCount(0.0, {}, None, _NO_WORKER))
        if self._talking:
            self._loop.call_soon(self.on_event, api.SpeechEnded(), self._plays)

    def _play(self, source: api.Stream | None, burst: bool) -> None:
        if source is not None and not (
            isinstance(source, PooledStream) and source.bridge is self.bridge
        ):
            raise ValueError("a stream can play only a stream of its own bridge")
        if burst:
            self.bridge.wake()
        self._source = source if isinstance(source, PooledStream) and source._open else None
        self._burst = burst and self._source is not None
        self._plays += 1
        self._send("play", self._plays, self._source.number if self._source else None, self._burst)
        if burst and not self._burst:
            self._loop.call_soon(self.on_event, api.BurstPlayed(), self._plays)

    def _send(self, command: str, *arguments: object) -> bool:
        if self.bridge.dormant or not self._open:
            return False
        return self._worker.process.send((command, self.number, *arguments))
