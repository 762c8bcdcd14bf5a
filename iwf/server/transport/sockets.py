"""One side's SIP transport on real sockets."""

import asyncio
import socket
from collections.abc import Callable
from pathlib import Path

import structlog

from iwf.base.net import Address
from iwf.server.transport.connections import Connection, Connections, cause
from iwf.server.transport.outbox import Outbox
from iwf.server.transport.resolver import Lookup, Resolver, system_lookup
from iwf.server.transport.tls import TlsContexts
from iwf.server.transport.udp import ReadAhead, UdpListener
from iwf.sip.peers import Peers
from iwf.sip.settings import SideSettings, SipSettings
from iwf.sip.transport import Failed, Hop, Receive, listeners_for

log = structlog.get_logger()

Tap = Callable[[bytes, Address, Address, str], None]  # data, source, destination, transport
_MAX_PATHS = 4096


class ListenError(OSError):
    """A listener cannot be opened. The text names it and the cause."""


class SipSockets:
    """`base` is the folder that the TLS files are relative to. Raises TlsError."""

    def __init__(
        self,
        side: SideSettings,
        peers: Peers,
        settings: SipSettings | None = None,
        base: Path = Path(),
        lookup: Lookup = system_lookup,
    ) -> None:
        self.taps: list[Tap] = []
        self._listeners = [Hop.parse(text) for text in side.listen]
        self._advertise = side.advertise
        self._peers = peers
        self._settings = settings or SipSettings.model_validate({})
        self._tls = TlsContexts.load(side.tls, base) if side.tls else None
        families = {_family(listener.host) for listener in self._listeners}
        family = families.pop() if len(families) == 1 else socket.AF_UNSPEC
        transports = {listener.transport for listener in self._listeners}
        self._resolver = Resolver(peers, family, self._settings, transports, lookup)
        self._outbox = Outbox(self._send)
        self.send = self._outbox.put
        self._udp: dict[Hop, UdpListener] = {}
        self._connections: Connections | None = None
        # By transport and remote host: our listener, and our address on it.
        self._paths: dict[tuple[str, str], tuple[Hop, Address]] = {}

    async def start(self, receive: Receive, read_ahead: ReadAhead | None = None) -> None:
        """Raises ListenError, and then leaves nothing open."""
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        await self._resolver.follow()
        self._connections = Connections(
            self._peers, self._settings, self._from_connection, self._to_connection
        )
        self._connections.use_tls(self._tls)
        for listener in self._listeners:
            try:
                if listener.reliable:
                    self._connections.listen(listener)
                else:
                    self._udp[listener] = UdpListener(listener, self._from_udp, read_ahead)
            except OSError as error:
                await self.stop()
                raise ListenError(f"cannot listen on {listener}: {cause(error)}") from None

    async def reconfigure(
        self, side: SideSettings, settings: SipSettings, tls: TlsContexts | None
    ) -> None:
        """Takes new peers, certificates and limits; listeners and open connections stay."""
        self._tls = tls or self._tls
        self._advertise, self._settings = side.advertise, settings
        if self._connections:
            self._connections.settings = settings
            self._connections.use_tls(self._tls)
        self._peers.configure(side.peer_lists(), side.allow)
        self._resolver.settings = settings
        await self._resolver.follow()

    async def stop(self) -> None:
        self._outbox.flush()
        while self._udp:
            self._udp.popitem()[1].close()
        connections, self._connections = self._connections, None
        if connections:
            await connections.stop()
        await self._resolver.stop()

    @property
    def connection_count(self) -> int:
        return len(self._connections.by_hop) if self._connections else 0

    def _send(self, data: bytes, hop: Hop, failed: Failed | None) -> None:
        if self._connections is None:
            return
        try:
            if (path := self._paths.get(hop[:2])) is None:  # as it is for every host name
                path = self._path(hop := self._peers.address_of(hop))
            listener, local = path
            if hop.transport != "udp":
                self._connections.send(data, hop, failed, local[0])
                return
            self._udp[listener].send(data, local[0], hop[1:])
        except OSError as error:
            self._paths.pop((hop.transport, hop.host), None)  # the route may have changed
            if failed:
                self._loop.call_soon(failed, cause(error))
            else:
                log.warning("not sent", peer=str(hop), why=cause(error))
            return
        if self.taps:
            self._tap(data, local, (hop.host, hop.port), "udp")

    def local(self, hop: Hop) -> Address:
        try:
            host, port = (self._paths.get(hop[:2]) or self._path(self._peers.address_of(hop)))[1]
        except OSError:  # the send will fail, and say why
            _, host, port = self._listeners[0]
        return self._advertise or host, port

    def connected(self, hop: Hop) -> bool:
        connection = self._connections.by_hop.get(hop) if self._connections else None
        return connection is not None and connection.open

    def _path(self, hop: Hop) -> tuple[Hop, Address]:
        """Where that host last sent to; failing that, where the routing table points."""
        if path := self._paths.get((hop.transport, hop.host)):
            return path
        listeners = listeners_for(self._listeners, hop)
        if not listeners:
            raise OSError(f"no {hop.transport} listener has that IP version")
        if len(listeners) == 1 and not listeners[0].wildcard:
            return self._remember(hop, listeners[0], listeners[0].host)
        with socket.socket(_family(hop.host), socket.SOCK_DGRAM) as probe:
            probe.connect((hop.host, hop.port))  # sends nothing
            routed = probe.getsockname()[0]
        for listener in listeners:
            if listener.wildcard or listener.host == routed:
                return self._remember(hop, listener, routed)
        return self._remember(hop, listeners[0], listeners[0].host)

    def _remember(self, hop: Hop, listener: Hop, local_host: str) -> tuple[Hop, Address]:
        if len(self._paths) >= _MAX_PATHS:
            self._paths.clear()
        path = self._paths[hop.transport, hop.host] = listener, (local_host, listener.port)
        return path

    def _arrived(self, source: Hop, local: Address) -> None:
        """Answers leave from the address that the request came to (RFC 3581 4)."""
        path = self._paths.get(source[:2])
        if path is None or path[1] != local:
            for listener in listeners_for(self._listeners, source):
                if listener.port == local[1] and (listener.wildcard or listener.host == local[0]):
                    self._remember(source, listener, local[0])

    def _from_udp(self, data: bytes, source: Hop, local: Address) -> None:
        self._arrived(source, local)
        if self.taps and data.strip():
            self._tap(data, (source.host, source.port), local, "udp")
        self._receive(data, source)

    def _from_connection(self, data: bytes, connection: Connection) -> None:
        hop = connection.hop
        if connection.accepted:
            self._arrived(hop, connection.local)
        self._tap(data, (hop.host, hop.port), connection.local, hop.transport)
        self._receive(data, hop)

    def _to_connection(self, data: bytes, connection: Connection) -> None:
        hop = connection.hop
        self._tap(data, connection.local, (hop.host, hop.port), hop.transport)

    def _tap(self, data: bytes, source: Address, destination: Address, transport: str) -> None:
        for tap in self.taps:
            try:
                tap(data, source, destination, transport)
            except Exception:  # a broken trace must not cost a call
                log.exception("trace failed")


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET
