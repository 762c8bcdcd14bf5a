"""UDP as the core sees it, and a network in memory for tests and replay."""

import errno
import ipaddress
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

from iwf.base.clock import Clock

Address = tuple[str, int]
Receiver = Callable[[bytes, Address], None]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=256)
def host_port(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class UdpSocket(Protocol):
    @property
    def address(self) -> Address: ...

    def send(self, data: bytes, destination: Address) -> None: ...

    def close(self) -> None: ...


class Datagrams(Protocol):
    def bind(self, address: Address, receiver: Receiver) -> UdpSocket:
        """Port 0 takes any free port. Raises OSError if the port is taken."""


class VirtualNetwork:
    """Carries datagrams between sockets in memory, on a clock."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._next_port = 50000
        self.receivers: dict[Address, Receiver] = {}
        self.taps: list[Callable[[bytes, Address, Address], None]] = []
        # One delay for each copy delivered: none loses the datagram, two duplicate it.
        self.delays: Callable[[bytes, Address, Address], list[float]] = lambda *_: [0.001]

    def bind(self, address: Address, receiver: Receiver) -> UdpSocket:
        host, port = address
        while port == 0 or (address[1] == 0 and (host, port) in self.receivers):
            port = self._next_port = 50000 + (self._next_port - 49998) % 15000
        if (host, port) in self.receivers:
            raise OSError(errno.EADDRINUSE, "Address already in use")
        self.receivers[host, port] = receiver
        return _VirtualSocket(self, (host, port))

    def send(self, data: bytes, source: Address, destination: Address) -> None:
        def deliver() -> None:
            if receiver := self.receivers.get(destination):
                receiver(data, source)

        for tap in self.taps:
            tap(data, source, destination)
        for delay in self.delays(data, source, destination):
            self._clock.call_later(delay, deliver)


class _VirtualSocket:
    def __init__(self, network: VirtualNetwork, address: Address) -> None:
        self._network = network
        self._open = True
        self.address = address

    def send(self, data: bytes, destination: Address) -> None:
        if self._open:
            self._network.send(data, self.address, destination)

    def close(self) -> None:
        if self._open:
            self._open = False
            del self._network.receivers[self.address]
