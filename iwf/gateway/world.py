"""The protocols between a gateway's core and the world. None blocks or calls back at once."""

import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from iwf.base.clock import Clock
from iwf.gateway.addresses import VirtualAddresses
from iwf.gateway.plane.forwarder import Tunnel
from iwf.gateway.settings import GatewaySettings
from iwf.sip.endpoint import Endpoint


class UserPlane(Protocol):
    def reserve(self) -> int:
        """A UDP port for one tunnel. Raises OSError."""

    def connect(self, tunnel: Tunnel) -> None:
        """Starts to forward, or changes the tunnel that has that port."""

    def release(self, port: int) -> None: ...


class WebRequest(NamedTuple):
    method: str
    url: str
    headers: Mapping[str, str]  # names in lower case
    body: bytes = b""


class WebResponse(NamedTuple):
    status: int  # 0 if no answer came, and then the body says why
    body: bytes = b""
    headers: tuple[tuple[str, str], ...] = ()  # names in lower case


class Web(Protocol):
    def fetch(self, request: WebRequest, done: Callable[[WebResponse], None]) -> None:
        """Follows no redirection."""


class TransportDomain(Protocol):
    def attach(self, plmn: str, done: Callable[[str | None], None]) -> None:
        """Makes that domain's servers reachable (OB 7.1.3.1). `done` gets why that failed."""


class Fix(NamedTuple):
    latitude: float
    longitude: float
    speed: float | None = None


class Position(Protocol):
    def fix(self) -> Fix | None:
        """Where the train is now, if that is known."""


class EventStream(Protocol):
    def send(self, event: bytes) -> None: ...

    def close(self) -> None: ...


class ApiError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


@dataclass
class World:
    """What the parts of one gateway share."""

    settings: GatewaySettings
    endpoint: Endpoint
    plane: UserPlane
    web: Web
    transport: TransportDomain
    position: Position | None = None
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by metric and label

    def __post_init__(self) -> None:
        self.clock: Clock = self.endpoint.clock
        self.addresses = VirtualAddresses(self.settings.user_plane.virtual)

    def new_id(self) -> str:
        return str(uuid.UUID(int=self.endpoint.rng.getrandbits(128), version=4))
