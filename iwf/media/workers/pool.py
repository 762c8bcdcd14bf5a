"""The media plane in worker processes.

The server binds every socket and keeps it, and remembers what it has asked of each stream. So
when a worker dies its ports stay open, and its successor is told all that it needs.
"""

import asyncio
import itertools
import os
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.media import api
from iwf.media.api import StreamEvent, StreamStats
from iwf.media.ports import Ports
from iwf.media.sdp.profiles import CodecSet
from iwf.media.settings import MediaSettings
from iwf.media.workers import wire
from iwf.media.workers.bridges import PooledBridge, PooledStream, WorkerEnd
from iwf.media.workers.descriptors import SHORTAGE, Ballast, file_limit, raise_file_limit
from iwf.media.workers.dormancy import Dormancy
from iwf.media.workers.loop import media_socket
from iwf.media.workers.spare import SpareSockets

_START_TIMEOUT = 20.0
_STOP_TIMEOUT = 1.0


class MediaError(OSError):
    """The media plane cannot start. The text says why."""


class WorkerPool:
    def __init__(self, settings: MediaSettings, codecs: CodecSet) -> None:
        self._sockets = SpareSockets()
        self._ballast = Ballast()
        self.settings = settings
        self.codecs = codecs
        self.ports = Ports(settings.rtp_ports)
        self.numbers: Iterator[int] = itertools.count()
        self.dormancy = Dormancy()
        # Sockets of closed streams that a worker may still hold, so that they cannot be bound.
        self.closing: dict[Address, socket.SocketType] = {}
        self._workers: list[WorkerEnd] = []
        # Is told why audio could not be written, or None when it could.
        self.on_recording: Callable[[str | None], None] = lambda _: None

    @property
    def settings(self) -> MediaSettings:
        return self._settings

    @settings.setter
    def settings(self, settings: MediaSettings) -> None:
        self._settings = settings
        self.tuning: wire.Packed = tuple(settings.tuning(idle_reports=True))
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
            WorkerEnd(self.settings.batch, self._ballast, self._on_recording) for _ in range(count)
        ]
        self._ballast.take_on()
        self.dormancy.start()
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
        self.dormancy.stop()
        self._ballast.drop()

    def open_bridge(self, *, relay_digits: bool) -> api.Bridge:
        return PooledBridge(self, relay_digits)

    def bridge_of(self, stream: api.Stream) -> api.Bridge:
        assert isinstance(stream, PooledStream)
        return stream.bridge

    def open_copy(
        self, bridge: api.Bridge, side: Side, listener: Callable[[StreamEvent], None]
    ) -> api.Stream:
        """A stream to a recorder. Raises NoPortError."""
        stream = bridge.open_stream(side, listener)
        assert isinstance(stream, PooledStream)
        stream.make_copy()
        return stream

    def record(self, stream: api.Stream, path: str, *, on: bool) -> None:
        """Begins or ceases to append what the stream receives to that file, as a Track."""
        assert isinstance(stream, PooledStream)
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

    def worker_for(self, present: WorkerEnd | None) -> WorkerEnd:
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


def _load(worker: WorkerEnd) -> tuple[bool, int]:
    return not worker.process.ready.is_set(), len(worker.streams)
