"""A worker's epoll loop, which is also its clock."""

import heapq
import itertools
import operator
import select
import socket
import time
from collections.abc import Callable, Iterable
from functools import partial

from iwf.base.clock import Timer
from iwf.base.net import Address, Receiver, UdpSocket
from iwf.media.workers.lanes import Lanes

_LONGEST_DATAGRAM = 2048
_LOAD_WINDOW = 0.1  # seconds
_WORTH_A_BATCH = 2  # packets
_FULL_LOAD = 0.43  # of a core; from here on, turns are `batch` apart
_SIZE = operator.itemgetter(0)
_IPV4, _IPV6 = socket.AF_INET, socket.AF_INET6
_DATAGRAMS = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK

_Outbox = list[tuple[socket.SocketType, bytes, Address]]


def media_socket(host: str, descriptor: int | None = None) -> socket.SocketType:
    """The bare type, as `socket.socket` adds nothing that we use and doubles the cost."""
    return socket.SocketType(_IPV6 if ":" in host else _IPV4, _DATAGRAMS, 0, descriptor)


def turn_interval(batch: float, packet_rate: float, load: float) -> float:
    """A packet waits half an interval for its turn, and then for that turn's work. Where there is
    less work the interval is longer, so that the wait stays as at full load."""
    if packet_rate * batch < _WORTH_A_BATCH:
        return 0.0
    return batch * max((0.5 + _FULL_LOAD) / (0.5 + load), 1.0)


class _Timer:
    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class Loop:
    """A callback that raises is reported to `on_fault`, and nothing else is disturbed.

    Waking up costs as much as decoding a frame, so a busy loop wakes only now and then.
    A turn does all its reading, then its coding, then its sending, which keeps the caches warm.
    """

    now = staticmethod(time.monotonic)
    wall = staticmethod(time.time)

    def __init__(
        self, on_fault: Callable[[], None], batch: float, lanes: Lanes | None = None
    ) -> None:
        self.running = True
        # Is told the port, the packet, its destination and why the kernel did not take it.
        self.on_unsent: Callable[[int, bytes, Address, str], None] = lambda *_: None
        self._batch = batch
        self._lanes = lanes
        self._on_fault = on_fault
        self._epoll = select.epoll()
        self._sockets: dict[int, tuple[socket.SocketType, Receiver]] = {}
        self._outbox: _Outbox = []
        self._timers: list[tuple[float, int, _Timer]] = []
        self._order = itertools.count()

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        timer = _Timer(callback)
        heapq.heappush(self._timers, (time.monotonic() + delay, next(self._order), timer))
        return timer

    def run(self, descriptor: int, read_commands: Callable[[], None]) -> None:
        """Commands are taken before the packets that came with them."""
        self._epoll.register(descriptor, select.EPOLLIN)
        timers, lanes, now = self._timers, self._lanes, time.monotonic
        began = counted_from = now()
        count, worked, interval, backlog = 0, 0.0, 0.0, False
        ready: dict[int, int] = {}
        while self.running:
            worked += (spent := now() - began)
            if not backlog and (rest := interval - spent) > 0:
                time.sleep(rest)
            while timers and timers[0][2].callback is None:
                heapq.heappop(timers)
            earlier = ready.keys()
            ready = dict(self._epoll.poll(max(0.0, timers[0][0] - now()) if timers else None))
            began = now()
            if ready.pop(descriptor, 0):
                self._call(read_commands)
            # A turn reads one packet from each socket, so one that is ready again may have more.
            backlog = not earlier.isdisjoint(ready)
            count += len(ready)
            if (window := began - counted_from) > _LOAD_WINDOW:
                interval = turn_interval(self._batch, count / window, worked / window)
                count, worked, counted_from = 0, 0.0, began
            if others := lanes.serve(ready, began, self._on_fault) if lanes else ready:
                self._receive(others)
            # Only timers that were due at the poll: a packet that came in time is seen first.
            while timers and timers[0][0] <= began:
                if callback := heapq.heappop(timers)[2].callback:
                    self._call(callback)
            self._flush()
            if lanes:
                self._call(lanes.lend)

    def adopt(self, descriptor: int, address: Address, receiver: Receiver) -> UdpSocket:
        """Serves a socket that the server has bound, and that does not block."""
        udp = media_socket(address[0], descriptor)
        try:
            self._epoll.register(descriptor, select.EPOLLIN)
        except OSError:
            udp.close()
            raise
        self._sockets[descriptor] = (udp, receiver)
        return _Socket(udp, address, self._outbox, self._release)

    def _release(self, udp: socket.SocketType) -> None:
        if self._outbox:
            self._flush()
        try:
            del self._sockets[udp.fileno()]
            self._epoll.unregister(udp)
        finally:
            udp.close()

    def _call(self, callback: Callable[[], object]) -> None:
        try:
            callback()
        except Exception:
            self._on_fault()

    def _receive(self, ready: Iterable[int]) -> None:
        packets = []
        for descriptor in ready:
            try:
                udp, receiver = self._sockets[descriptor]
                data, source = udp.recvfrom(_LONGEST_DATAGRAM)
            except (KeyError, OSError):
                continue
            packets.append((len(data), receiver, data, source))
        packets.sort(key=_SIZE)  # which brings those of one codec together
        for _, receiver, data, source in packets:
            try:
                receiver(data, source[:2])
            except Exception:
                self._on_fault()

    def _flush(self) -> None:
        for udp, data, destination in self._outbox:
            try:
                udp.sendto(data, destination)
            except OSError as error:  # a full buffer or a missing route loses the packet
                why = error.strerror or str(error)
                self._call(partial(self.on_unsent, udp.getsockname()[1], data, destination, why))
        self._outbox.clear()


class _Socket:
    __slots__ = ("_outbox", "_release", "_udp", "address")

    def __init__(
        self,
        udp: socket.SocketType,
        address: Address,
        outbox: _Outbox,
        release: Callable[[socket.SocketType], None],
    ) -> None:
        self.address = address
        self._udp = udp
        self._outbox = outbox
        self._release = release

    def send(self, data: bytes, destination: Address) -> None:
        self._outbox.append((self._udp, data, destination))

    def close(self) -> None:
        self._release(self._udp)
