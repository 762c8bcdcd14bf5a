"""The core's clock and datagrams on an asyncio loop."""

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable

from iwf.base.clock import Timer
from iwf.base.net import Address, Receiver, UdpSocket

MAX_DATAGRAM = 65_535
READS_PER_TURN = 256  # so that one busy socket starves neither the others nor the timers


class LoopClock:
    now = staticmethod(time.monotonic)
    wall = staticmethod(time.time)

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        if delay <= 0:
            return self._loop.call_soon(callback)
        return self._loop.call_later(delay + 0.001, callback)  # it counts whole milliseconds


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
