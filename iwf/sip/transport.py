"""Where a SIP message comes from or goes to, and what carries it."""

import ipaddress
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, NamedTuple, Protocol

from pydantic import AfterValidator

from iwf.base.net import Address, host_port

TRANSPORTS = ("udp", "tcp", "tls")
_HOP = re.compile(r"([A-Za-z]+):(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9][A-Za-z0-9._-]*)):([0-9]{1,5})")
_SERVICE = re.compile(r"(udp|tcp|tls|sips?):([a-z0-9][a-z0-9._-]*)")
_LOCATED_BY = {"sip": TRANSPORTS, "sips": ("tls",)}


class Hop(NamedTuple):
    """With port 0 it is a service, whose hops DNS gives; with sip or sips, their transport too."""

    transport: str
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Hop":
        match = _HOP.fullmatch(text.strip())
        service = None if match else _SERVICE.fullmatch(text.strip().lower())
        if service and not is_ip_address(service[2]) and not service[2].isdigit():
            return cls(service[1], service[2], 0)
        if not match:
            raise ValueError(
                f"{text!r} is not transport:host:port, such as udp:127.0.0.1:5060 or tcp:[::1]:5060"
            )
        transport, port = match[1].lower(), int(match[4])
        if transport not in TRANSPORTS:
            raise ValueError(f"{text!r}: the transport must be one of {', '.join(TRANSPORTS)}")
        if not 0 < port < 65536:
            raise ValueError(f"{text!r}: the port must be from 1 to 65535")
        host = str(ipaddress.IPv6Address(match[2])) if match[2] else match[3].lower()
        return cls(transport, host, port)

    @property
    def reliable(self) -> bool:
        return self.transport != "udp"

    def allows(self, transport: str) -> bool:
        return transport in _LOCATED_BY.get(self.transport, (self.transport,))

    @property
    def wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def __str__(self) -> str:
        return f"{self.transport}:{host_port((self.host, self.port)) if self.port else self.host}"


Receive = Callable[[bytes, Hop], None]
Failed = Callable[[str], None]


def default_port(transport: str) -> int:
    return 5061 if transport == "tls" else 5060


def listeners_for(listeners: Sequence[Hop], peer: Hop) -> list[Hop]:
    """Those of the peer's transport and, unless it is a name, its IP version."""
    return [
        listener
        for listener in listeners
        if peer.allows(listener.transport)
        and ((":" in listener.host) == (":" in peer.host) or not is_ip_address(peer.host))
    ]


@lru_cache(maxsize=1024)
def is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _listener(text: str) -> str:
    hop = Hop.parse(text)
    if not is_ip_address(hop.host):
        raise ValueError(f"{text!r}: a listener needs an IP address, not a name")
    return str(hop)


PeerText = Annotated[str, AfterValidator(lambda text: str(Hop.parse(text)))]
ListenerText = Annotated[str, AfterValidator(_listener)]


class Transport(Protocol):
    """One side's sockets. Its owner hands what arrives to `Endpoint.receive`."""

    def send(self, data: bytes, hop: Hop, failed: Failed | None = None) -> None:
        """`failed` is called later, never from within this call, with the cause."""

    def local(self, hop: Hop) -> Address:
        """The address at which `hop` can reach us, for Via and Contact."""

    def connected(self, hop: Hop) -> bool:
        """Whether a connection with `hop` is open."""
