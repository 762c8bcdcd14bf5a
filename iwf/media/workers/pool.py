"""The media plane in worker processes.

The server binds every socket and keeps it, and remembers what it has asked of each stream. So
when a worker dies its ports stay open, and its successor is told all that it needs.
"""

import asyncio
import itertools
import os
import socket
from collections.abc import Callable
from dataclasses import replace

import structlog

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.media import api
from iwf.media.agreement import Agreement
from iwf.media.api import Obstacle, SpeechCount, StreamEvent, StreamStats
from iwf.media.ports import Ports
from iwf.media.rtp import dtmf
from iwf.media.sdp.profiles import CodecSet
from iwf.media.settings import MediaSettings
from iwf.media.workers import wire
from iwf.media.workers.channel import Message
from iwf.media.workers.descriptors import SHORTAGE, Ballast, file_limit, raise_file_limit
from iwf.media.workers.loop import media_socket
from iwf.media.workers.process import WorkerProcess
from iwf.media.workers.spare import SpareSockets

log = structlog.get_logger()

_START_TIMEOUT = 20.0
_STOP_TIMEOUT = 1.0
_LONGEST_FLOOR_PACKET = 65507  # all that UDP can carry
_NO_WORKER = Obstacle("a media worker has failed, and is replaced", 0.0, general=True)


class MediaError(OSError):
    """The media plane cannot start. The text says why."""


class WorkerPool:
    def __init__(self, settings: MediaSettings, codecs: CodecSet) -> None:
        self._sockets = SpareSockets()
        self._ballast = Ballast()
        self.settings = settings
        self.codecs = codecs
        self.ports = Ports(settings.rtp_ports)
        self.numbers = itertools.count()
        # Sockets of closed streams that a worker may still hold, so that they cannot be bound.
        self.closing: dict[Address, socket.SocketType] = {}
        self._workers: list[_Worker] = []
        # Is told why audio could not be written, or None when it could.
        self.on_recording: Callable[[str | None], None] = lambda _: None

    @property
    def settings(self) -> MediaSettings:
        return self._settings

    @settings.setter
    def settings(self, settings: MediaSettings) -> None:
        self._settings = settings
        self.tuning = tuple(settings.tuning(idle_reports=True))
        self.hosts = {s: (settings.bind_address(s), settings.advertised_address(s)) for s in Side}
        self._sockets.mark(settings.dscp)

    async def start(self) -> None:
        """Returns when every worker runs. Raises MediaError."""
        raise_file_limit()
        for side in Side:
            host = self.settings.bind_address(side)
            try:
                self.bind(host, 0).close()
            except OSError as error:
                self._sockets.close()
                raise MediaError(
                    f"{side.label} media cannot bind {host}: {error.strerror}"
                ) from None
        count = self.settings.workers or len(os.sched_getaffinity(0))
        self._workers = [
            _Worker(self.settings.batch, self._ballast, self._on_recording) for _ in range(count)
        ]
        self._ballast.take_on()
        try:
            for worker in self._workers:
                worker.process.start()
            async with asyncio.timeout(_START_TIMEOUT):
                for worker in self._workers:
                    await worker.process.ready.wait()
        except OSError as error:  # TimeoutError is one
            await self.stop()
            raise MediaError(f"a media worker did not start: {str(error) or 'no answer'}") from None

    async def stop(self) -> None:
        """Closes what is still open. Every `done` has been called when this returns."""
        workers, self._workers = self._workers, []
        for worker in workers:
            for stream in [*worker.streams.values()]:
                stream.close()
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _STOP_TIMEOUT
        while any(worker.streams for worker in workers) and loop.time() < deadline:
            await asyncio.sleep(0.005)
        await asyncio.gather(*(worker.process.stop() for worker in workers))
        for worker in workers:
            worker.on_death()
        await asyncio.sleep(0)
        self._sockets.close()
        self._ballast.drop()

    def open_bridge(self, *, relay_digits: bool) -> api.Bridge:
        return _Bridge(self, relay_digits)

    def bridge_of(self, stream: api.Stream) -> api.Bridge:
        assert isinstance(stream, _Stream)
        return stream.bridge

    def open_copy(
        self, bridge: api.Bridge, side: Side, listener: Callable[[StreamEvent], None]
    ) -> api.Stream:
        """A stream to a recorder. Raises NoPortError."""
        stream = bridge.open_stream(side, listener)
        assert isinstance(stream, _Stream)
        stream.make_copy()
        return stream

    def record(self, stream: api.Stream, path: str, *, on: bool) -> None:
        """Begins or ceases to append what the stream receives to that file, as a Track."""
        assert isinstance(stream, _Stream)
        stream.record(path, on)

    def _on_recording(self, trouble: str | None) -> None:
        self.on_recording(trouble)

    def set_codecs(self, codecs: CodecSet) -> None:
        """A stream takes its codecs from its agreement, so running ones are not touched."""
        self.codecs = codecs

    @property
    def ports_in_use(self) -> int:
        return self.ports.in_use

    @property
    def pids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers if worker.process.pid]

    @property
    def workers_ready(self) -> int:
        return sum(worker.process.ready.is_set() for worker in self._workers)

    @property
    def restarts(self) -> int:
        return sum(worker.process.restarts for worker in self._workers)

    def totals(self) -> StreamStats:
        """The counts of all streams since the start, at most five seconds old."""
        total = StreamStats()
        for worker in self._workers:
            total = total + worker.finished
            for stream in worker.streams.values():
                total = total + stream.last_stats
        return replace(total, codec="", jitter_ms=0.0)

    def worker_for(self, present: "_Worker | None") -> "_Worker":
        """A bridge stays with its worker, which was the least busy when the bridge began."""
        if not self._workers:
            raise api.NoPortError("the media workers are not running")
        return present or min(self._workers, key=_load)

    def bind(self, host: str, port: int) -> socket.SocketType:
        """Raises OSError, or NoDescriptorError."""
        for _ in range(2):
            try:
                return self._bind(host, port)
            except OSError as error:
                if error.errno not in SHORTAGE:
                    raise
                self._free_descriptors()
        raise api.NoDescriptorError(f"no file descriptor is free (the limit is {file_limit()})")

    def _free_descriptors(self) -> None:
        """Those of a call that has just been pre-empted are wanted before its worker confirms."""
        self._sockets.close()
        if all(worker.process.flush() for worker in self._workers):
            while self.closing:
                self.closing.popitem()[1].close()

    def _bind(self, host: str, port: int) -> socket.SocketType:
        if closing := self.closing.get((host, port)):
            udp = media_socket(host, os.dup(closing.fileno()))
            del self.closing[host, port]
            return udp
        udp = self._sockets.take(host, self.ports.in_use)
        try:
            udp.bind((host, port))
        except OSError:
            udp.close()
            raise
        return udp


class _Worker:
    def __init__(
        self, batch: float, ballast: Ballast, on_recording: Callable[[str | None], None]
    ) -> None:
        self._on_recording = on_recording
        self.process = WorkerProcess(
            batch, ballast, self._on_message, self.on_death, self._on_replaced
        )
        self.streams: dict[int, _Stream] = {}  # also closed ones, until the worker confirms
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
        for stream in self.streams.values():
            stream.open()
        for stream in self.streams.values():  # only now does each have its source
            stream.restore()


def _load(worker: _Worker) -> tuple[bool, int]:
    return not worker.process.ready.is_set(), len(worker.streams)


def _unwatched(count: SpeechCount) -> None: ...


class _Bridge:
    def __init__(self, pool: WorkerPool, relay_digits: bool) -> None:
        self.pool = pool
        self.relay_digits = relay_digits
        self.streams: list[_Stream] = []
        self._worker: _Worker | None = None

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
        stream = _Stream(self, self._worker, side, sockets, listener, detect_speech)
        self._worker.streams[stream.number] = stream
        self.streams.append(stream)
        stream.open()
        return stream

    def close(self) -> None:
        for stream in [*self.streams]:
            stream.close()


class _Stream:
    """Once it is closed, every method but `stats` does nothing."""

    def __init__(
        self,
        bridge: _Bridge,
        worker: _Worker,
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
        self._listener = listener
        self._detect_speech = detect_speech
        self._loop = worker.loop
        self._open = True
        self._agreement: Agreement | None = None
        self._source: _Stream | None = None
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
        stats = wire.unpack_checkpoint(self.checkpoint).stats if self.checkpoint else StreamStats()
        return replace(stats, codec=self._agreement.codec) if self._agreement else stats

    def configure(self, agreement: Agreement) -> None:
        self._agreement = agreement
        self._send("configure", wire.pack_agreement(agreement), None)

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
        self._digits.append(digits)
        self._send("send_digits", digits)

    def send_floor(self, packet: bytes) -> None:
        if len(packet) <= _LONGEST_FLOOR_PACKET:
            self._send("send_floor", packet)

    def stats(self, done: Callable[[StreamStats], None]) -> None:
        if self._final:
            self._loop.call_soon(done, self._final)
        else:
            self._asking.append(done)
            self._send("stats")

    def close(self, done: Callable[[StreamStats], None] | None = None) -> None:
        if self._open:
            sent, self._open = self._send("close"), False
            pool = self.bridge.pool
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
        """Tells a new worker what its predecessor was told."""
        self._loop.call_soon(self.watcher, SpeechCount(0.0, {}, None, None))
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
        self._loop.call_soon(self.watcher, SpeechCount(0.0, {}, None, _NO_WORKER))
        if self._talking:
            self._loop.call_soon(self.on_event, api.SpeechEnded(), self._plays)

    def _play(self, source: api.Stream | None, burst: bool) -> None:
        if source is not None and not (
            isinstance(source, _Stream) and source.bridge is self.bridge
        ):
            raise ValueError("a stream can play only a stream of its own bridge")
        self._source = source if isinstance(source, _Stream) and source._open else None
        self._burst = burst and self._source is not None
        self._plays += 1
        self._send("play", self._plays, self._source.number if self._source else None, self._burst)
        if burst and not self._burst:
            self._loop.call_soon(self.on_event, api.BurstPlayed(), self._plays)

    def _send(self, command: str, *arguments: object) -> bool:
        return self._open and self._worker.process.send((command, self.number, *arguments))
