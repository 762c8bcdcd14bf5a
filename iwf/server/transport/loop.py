"""The core's clock and datagrams on an asyncio loop."""

import asyncio
import contextlib
import heapq
import itertools
import math
import socket
import time
from collections.abc import Callable

from iwf.base.clock import Timer
from iwf.base.net import Address, Receiver, UdpSocket

_LONG = 2.0  # seconds
_FEW_SECONDS = 4096  # more than the usual session timers span
MAX_DATAGRAM = 65_535
READS_PER_TURN = 256  # so that one busy socket starves neither the others nor the timers


class _Timer:
    __slots__ = ("callback", "waits_in")

    callback: Callable[[], object] | None
    waits_in: "dict[_Timer, float] | None"

    def cancel(self) -> None:
        self.callback = None
        if waiting := self.waits_in:
            waiting.pop(self, None)
            if not waiting:
                waiting.clear()  # which frees its table


class LoopClock:
    """Nearly all SIP timers are cancelled, so they share one of asyncio's, which cost far more.

    Long ones wait apart, by the second in which they are due, so that cancelling frees them.
    """

    now = staticmethod(time.monotonic)
    wall = staticmethod(time.time)

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._timers: list[tuple[float, int, _Timer]] = []
        self._by_second: dict[int, dict[_Timer, float]] = {}
        self._openers: dict[int, _Timer] = {}
        self._sweep_at = _FEW_SECONDS
        self._order = itertools.count()
        self._wake: asyncio.TimerHandle | None = None
        self._wake_at = math.inf

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        if delay <= 0:
            return self._loop.call_soon(callback)
        timer, due = _Timer(), time.monotonic() + delay
        timer.callback = callback
        if delay < _LONG:
            self._push(timer, due)
            return timer
        if (waiting := self._by_second.get(second := int(due))) is None:
            waiting = self._add_second(second)
        waiting[timer], timer.waits_in = due, waiting
        return timer

    def _add_second(self, second: int) -> dict[_Timer, float]:
        if len(self._by_second) >= self._sweep_at:
            self._sweep()
        opener = self._openers[second] = _Timer()
        opener.callback = lambda: self._open(second)
        self._push(opener, second)
        return self._by_second.setdefault(second, {})

    def _sweep(self) -> None:
        """A peer's Expires can name any second, however far off (RFC 3261 20.19)."""
        for second in [second for second, waiting in self._by_second.items() if not waiting]:
            del self._by_second[second]
            self._openers.pop(second).cancel()
        self._timers[:] = [entry for entry in self._timers if entry[2].callback]
        heapq.heapify(self._timers)
        self._sweep_at = 2 * len(self._by_second) + _FEW_SECONDS

    def _open(self, second: int) -> None:
        del self._openers[second]
        for timer, due in self._by_second.pop(second).items():
            self._push(timer, due)

    def _push(self, timer: _Timer, due: float) -> None:
        timer.waits_in = None
        heapq.heappush(self._timers, (due, next(self._order), timer))
        if due < self._wake_at:
            self._wake_for(due)

    def _wake_for(self, due: float) -> None:
        if self._wake:
            self._wake.cancel()
        # The loop counts whole milliseconds, and must not wake us early.
        delay = due - time.monotonic() + 0.001
        self._wake, self._wake_at = self._loop.call_later(delay, self._run), due

    def _run(self) -> None:
        timers, now = self._timers, time.monotonic()
        try:
            while timers and (timers[0][0] <= now or not timers[0][2].callback):
                timer = heapq.heappop(timers)[2]
                callback, timer.callback = timer.callback, None
                if callback:
                    callback()
        finally:  # asyncio reports what a callback has raised, and the rest run in the next turn
            self._wake_at = math.inf
            if timers:
                self._wake_for(timers[0][0])


def bound_socket(address: Address, kind: socket.SocketKind) -> socket.socket:
    """A non-blocking socket of one IP version."""
    sock = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, kind)
    try:
        sock.setblocking(False)
        if sock.family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM and address[1]:  # a restart need not wait out TIME_WAIT
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


class LoopDatagrams:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop

    def bind(self, address: Address, receiver: Receiver) -> UdpSocket:
        return _LoopSocket(self._loop, bound_socket(address, socket.SOCK_DGRAM), receiver)


class _LoopSocket:
    def __init__(
        self, loop: asyncio.AbstractEventLoop, sock: socket.socket, receiver: Receiver
    ) -> None:
        self._loop = loop
        self._socket = sock
        self._receiver = receiver
        self.address: Address = sock.getsockname()[:2]
        loop.add_reader(sock.fileno(), self._read)

    def _read(self) -> None:
        for _ in range(READS_PER_TURN):
            try:
                data, source = self._socket.recvfrom(MAX_DATAGRAM)
            except OSError:  # nothing is left, or the receiver has closed the socket
                return
            self._receiver(data, source[:2])

    def send(self, data: bytes, destination: Address) -> None:
        with contextlib.suppress(OSError):  # as lost as it could be anywhere on its way
            self._socket.sendto(data, destination)

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
