"""Joins the applications' network to the sessions' tunnels: GRE in UDP (TS 24.582 13)."""

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from iwf.base.net import Address
from iwf.gateway.addresses import Network
from iwf.gateway.plane.packets import Drop, DropError, Rule, error_for, may_be_split

_GRE = {4: b"\x00\x00\x08\x00", 16: b"\x00\x00\x86\xdd"}  # by the length of an address
_WITH_CHECKSUM = 0x80
_ERRORS_A_SECOND = 100
_QUEUE_TIME = 0.25  # seconds of traffic, at the configured rate, that each category may queue
_LEAST_QUEUE = 16_384  # octets
_BURST_TIME = 0.005


class Tunnel(NamedTuple):
    """Addresses are packed. An empty one stands for every host in `prefixes`."""

    port: int
    remote: Address
    source_port: int  # from which the remote end sends
    local: tuple[bytes, bytes]  # the near and the far application, on our applications' network
    carried: tuple[bytes, bytes]  # the same two, in the tunnel
    prefixes: tuple[Network, ...] = ()
    critical: bool = False
    dscp: int = 0


class _Route:
    def __init__(self, tunnel: Tunnel, path_mtu: int) -> None:
        self.port, self.remote, self.critical = tunnel.port, tunnel.remote, tunnel.critical
        self.source = tunnel.remote[0], tunnel.source_port
        (near, self.far), (carried_near, carried_far) = tunnel.local, tunnel.carried
        self.up = Rule(tunnel.local, tunnel.carried, tunnel.prefixes)
        self.down = Rule((carried_far, carried_near), (self.far, near), tunnel.prefixes)
        self.gre = _GRE[len(near or self.far)]
        self.overhead = 52 if ":" in tunnel.remote[0] else 32
        self.mtu = path_mtu - self.overhead
        # Where the far address is routed, so that a reverse path filter lets its packets in.
        self.device = int(tunnel.critical and bool(self.far))


class Forwarder:
    """`send` takes our port, a datagram and its destination; `deliver` a device and a packet.

    Either may raise OSError. Device 1 is the critical sessions'. `rate` is in octets a second.
    """

    def __init__(
        self,
        send: Callable[[int, bytes, Address], object],
        deliver: Callable[[int, bytes | bytearray], object],
        now: Callable[[], float],
        path_mtu: int = 1500,
        rate: float = 0,
    ) -> None:
        self._send, self._deliver, self._now = send, deliver, now
        self._path_mtu, self._rate = path_mtu, rate
        self._by_port: dict[int, _Route] = {}
        self._by_far: dict[bytes, _Route] = {}
        self._to_networks: list[_Route] = []
        self._queues: tuple[deque[tuple[_Route, bytes]], ...] = deque(), deque()
        self._queued = [0, 0]
        self._free_at = 0.0  # when the link has sent all that it was given
        self._errors = 0, 0  # a second, and how many were sent in it
        # A session's first packet may overtake word of the session. True if there was any word.
        self.catch_up: Callable[[], bool] = lambda: False
        self.packets = {"sent": 0, "received": 0}
        self.octets = {"sent": 0, "received": 0}
        self.dropped = Counter[str]()

    def connect(self, tunnel: Tunnel) -> None:
        self.release(tunnel.port)
        route = self._by_port[tunnel.port] = _Route(tunnel, self._path_mtu)
        if route.far:
            self._by_far[route.far] = route
        else:
            self._to_networks.insert(0, route)

    def release(self, port: int) -> None:
        if (route := self._by_port.pop(port, None)) and route.far:
            del self._by_far[route.far]
        elif route:
            self._to_networks.remove(route)

    def learn_mtu(self, path_mtu: Callable[[str], int]) -> None:
        """`path_mtu` says what the system knows of the path to a host."""
        known = {host: path_mtu(host) for host in {r.remote[0] for r in self._by_port.values()}}
        for route in self._by_port.values():
            route.mtu = min(self._path_mtu, known[route.remote[0]]) - route.overhead

    def from_application(self, packet: bytes) -> None:
        try:
            if len(packet) < 20:
                raise DropError(Drop.MALFORMED)
            if route := self._by_far.get(packet[16:20] if packet[0] >> 4 == 4 else packet[24:40]):
                carried = route.up.apply(packet)
            else:
                route, carried = self._to_network(packet)
        except DropError as error:
            if _for_the_link(packet):
                return
            if error.why is Drop.NO_SESSION and self.catch_up():
                self.from_application(packet)
                return
            self.dropped[error.why] += 1
            if error.why is Drop.NO_SESSION:
                self._report(0, packet)
            return
        if len(packet) > route.mtu and not may_be_split(packet):
            self.dropped[Drop.TOO_BIG] += 1
            self._report(route.device, packet, route.mtu)
        elif not self._rate:
            self._transmit(route, route.gre + carried)
        elif self._queued[route.critical] > max(_LEAST_QUEUE, _QUEUE_TIME * self._rate):
            self.dropped[Drop.CONGESTION] += 1
        else:
            self._queues[route.critical].append((route, route.gre + carried))
            self._queued[route.critical] += len(route.gre) + len(carried)
            self.flush()

    def _to_network(self, packet: bytes) -> tuple[_Route, bytes | bytearray]:
        for route in self._to_networks:
            try:
                return route, route.up.apply(packet)
            except DropError as error:
                if error.why is not Drop.WRONG_ADDRESS:
                    raise
        raise DropError(Drop.NO_SESSION)

    def flush(self) -> float | None:
        """Sends what the rate allows, critical first. Returns the seconds until more may go."""
        now = self._now()
        while queue := self._queues[1] or self._queues[0]:
            if self._free_at > now:
                return self._free_at - now
            route, datagram = queue.popleft()
            self._queued[route.critical] -= len(datagram)
            if self._by_port.get(route.port) is not route:
                self.dropped[Drop.NO_SESSION] += 1
                continue
            octets = len(datagram) + route.overhead - len(route.gre)
            self._free_at = max(self._free_at, now - _BURST_TIME) + octets / self._rate
            self._transmit(route, datagram)
        return None

    def _transmit(self, route: _Route, datagram: bytes) -> None:
        try:
            self._send(route.port, datagram, route.remote)
        except OSError as error:
            full = isinstance(error, BlockingIOError)
            self.dropped[Drop.CONGESTION if full else Drop.NOT_SENT] += 1
        else:
            self.packets["sent"] += 1
            self.octets["sent"] += len(datagram) - 4

    def from_tunnel(self, port: int, datagram: bytes, source: Address) -> None:
        try:
            if (route := self._by_port.get(port)) is None:
                raise DropError(Drop.NO_SESSION)
            if source != route.source:
                raise DropError(Drop.WRONG_SOURCE)
            start = 4 if datagram[:4] == route.gre else _after_checksum(datagram, route.gre)
            self._deliver(route.device, route.down.apply(datagram[start:]))
        except DropError as error:
            self.dropped[error.why] += 1
        except OSError:
            self.dropped[Drop.NOT_SENT] += 1
        else:
            self.packets["received"] += 1
            self.octets["received"] += len(datagram) - start

    def _report(self, device: int, packet: bytes, mtu: int = 0) -> None:
        second = int(self._now())
        count = self._errors[1] if self._errors[0] == second else 0
        # Reports of lost sessions cannot use up those that path MTU discovery needs.
        if count < _ERRORS_A_SECOND * (2 if mtu else 1) and (error := error_for(packet, mtu)):
            self._errors = second, count + 1
            try:
                self._deliver(device, error)
            except OSError:
                self.dropped[Drop.NOT_SENT] += 1


def _for_the_link(packet: bytes) -> bool:
    """The kernel's own multicast reports and router solicitations, which no router passes on."""
    start = packet[16:19] if packet[:1] < b"\x50" else packet[24:26]
    return start in (b"\xe0\x00\x00", b"\xff\x02")


def _after_checksum(datagram: bytes, gre: bytes) -> int:
    """RFC 2784 lets a sender add one."""
    total = int.from_bytes(datagram) % 0xFFFF  # an odd length scales the sum, and zero stays zero
    if datagram[:4] != bytes([_WITH_CHECKSUM]) + gre[1:] or total:
        raise DropError(Drop.MALFORMED)
    return 8
