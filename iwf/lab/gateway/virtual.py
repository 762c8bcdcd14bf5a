"""Gateways and the service domain in memory, on a clock that a test moves."""

import json
import random
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from iwf.base.clock import VirtualClock
from iwf.base.net import Address, UdpSocket, VirtualNetwork
from iwf.gateway import guesses
from iwf.gateway.api import Api, Call
from iwf.gateway.core import Gateway
from iwf.gateway.plane.forwarder import Forwarder, Tunnel
from iwf.gateway.position import ScriptedPosition
from iwf.gateway.settings import GatewaySettings
from iwf.gateway.world import EventStream, WebRequest, WebResponse, World
from iwf.lab.gateway.domain import ServiceDomain
from iwf.lab.gateway.example import BENCH, example_texts
from iwf.lab.gateway.settings import DomainSettings
from iwf.sip.endpoint import Endpoint
from iwf.sip.memory import DatagramTransport
from iwf.sip.peers import Peers
from iwf.sip.settings import SideSettings, SipSettings


def example_tables() -> dict[str, dict[str, Any]]:
    """The bench's three files, over UDP, by their names without .toml."""
    texts = example_texts(BENCH).items()
    return {name[:-5]: tomllib.loads(text.replace('"tls:', '"udp:')) for name, text in texts}


class InlinePlane:
    def __init__(self, network: VirtualNetwork, clock: VirtualClock, host: str) -> None:
        self.sockets: dict[int, UdpSocket] = {}
        self.delivered: list[bytes] = []  # to the applications
        self.forwarder = Forwarder(
            self._send, lambda _, p: self.delivered.append(bytes(p)), clock.now
        )
        self._network, self._host = network, host

    def _send(self, port: int, datagram: bytes, destination: Address) -> None:
        self.sockets[port].send(datagram, destination)

    def reserve(self) -> int:
        def received(data: bytes, source: Address) -> None:
            self.forwarder.from_tunnel(port, data, source)

        sock = self._network.bind((self._host, 0), received)
        port = sock.address[1]
        self.sockets[port] = sock
        return port

    def connect(self, tunnel: Tunnel) -> None:
        self.forwarder.connect(tunnel)

    def release(self, port: int) -> None:
        self.forwarder.release(port)
        self.sockets.pop(port).close()


class Answer:
    """To one request. The status is 0 until it has come."""

    def __init__(self) -> None:
        self.status, self.headers = 0, dict[str, str]()
        self.json: Any = None
        self.events: list[Any] = []
        self.ended = False
        self.lose: Callable[[], None] = lambda: None

    def respond(self, status: int, body: bytes, headers: Mapping[str, str]) -> None:
        assert not self.status, "a second answer"
        self.status, self.json, self.headers = status, json.loads(body or "null"), dict(headers)

    def stream(self, lost: Callable[[EventStream, str], None]) -> EventStream:
        self.status, self.lose = 200, partial(lost, self, "it has gone")
        return self

    def send(self, event: bytes) -> None:
        assert not self.ended and event.count(b"\n") == 2, event
        self.events.append(json.loads(event.removeprefix(b"data: ")))

    def close(self) -> None:
        self.ended = True


class VirtualGateway:
    def __init__(self, bench: "VirtualBench", table: Mapping[str, Any]) -> None:
        settings = GatewaySettings.model_validate({k: v for k, v in table.items() if k != "admin"})
        if faults := list(settings.faults()):
            raise ValueError(faults)
        self.plane = InlinePlane(bench.network, bench.clock, str(settings.user_plane.address))
        endpoint, self.transport = bench.endpoint(settings.client, Peers(settings.peer_lists()))
        track = settings.position.track
        position = ScriptedPosition(bench.clock, track) if track else None
        self.world = World(settings, endpoint, self.plane, bench, bench, position)
        self.core = Gateway(self.world)
        self.api, self.root = (
            Api(self.core),
            f"{guesses.ROOTS[settings.gateway]}/v{guesses.VERSION}",
        )
        self.transport.start(self.core.receive)
        self.core.start()

    def ask(self, name: str | None, method: str, path: str, body: object = None) -> Answer:
        """As the holder of a certificate for `name`."""
        data = (
            body if isinstance(body, bytes) else b"" if body is None else json.dumps(body).encode()
        )
        names = None if name is None else frozenset([name])
        self.api.handle(
            Call(method, self.root + path, data, names, "192.0.2.1"), answer := Answer()
        )
        return answer


class VirtualBench:
    """It is also every gateway's way to the identity server, and to its transport domain."""

    def __init__(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        self.clock = VirtualClock()
        self.network = VirtualNetwork(self.clock)
        self.out_of_reach: set[str] = set()  # PLMN IDs
        self._random = random.Random(1)
        settings = DomainSettings.model_validate(tables["domain"])
        sides = {
            n: self.endpoint(side, Peers({}, side.allow)) for n, side in settings.domains.items()
        }
        self.domain = ServiceDomain(
            settings, self.clock, self.network, {name: pair[0] for name, pair in sides.items()}
        )
        for name, (_, transport) in sides.items():
            transport.start(self.domain.receiver(name))
        self.gateways = {n: VirtualGateway(self, t) for n, t in tables.items() if n != "domain"}

    def endpoint(self, side: SideSettings, peers: Peers) -> tuple[Endpoint, DatagramTransport]:
        transport, sip = DatagramTransport(self.network, side), SipSettings.model_validate({})
        return Endpoint(self.clock, transport, peers, sip, "bench", self._random), transport

    def fetch(self, request: WebRequest, done: Callable[[WebResponse], None]) -> None:
        self.clock.call_later(0.002, lambda: done(self.domain.identity.handle(request)))

    def attach(self, plmn: str, done: Callable[[str | None], None]) -> None:
        self.clock.call_later(0.1, lambda: done("no signal" if plmn in self.out_of_reach else None))
