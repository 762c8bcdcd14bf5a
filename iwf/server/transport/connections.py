"""SIP over TCP and TLS: accepted and opened connections, kept for reuse (RFC 3261 18)."""

import asyncio
import os
import socket
import ssl
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, cast

import structlog

from iwf.base.net import Address
from iwf.server.transport import tls
from iwf.server.transport.loop import READS_PER_TURN, bound_socket
from iwf.sip.framing import PING, PONG, Framer, FramingError
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings
from iwf.sip.transport import Failed, Hop

log = structlog.get_logger()

CONNECT_TIMEOUT = 5.0  # for TCP and TLS together
MESSAGE_TIMEOUT = 32.0  # from a message's first byte to its last
MAX_UNSENT = 1 << 20  # bytes that a peer has not read, or that wait for a connection
_READING = 16 << 10  # unsent bytes that show no stall: uvloop 0.21 holds writes for a moment
_RESEND_WITHIN = 2.0
_LIVENESS = (  # a peer that vanishes is noticed in 10 s if we have sent, else in about a minute
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 50),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 3),
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 10_000),
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
)


def cause(error: BaseException) -> str:
    if isinstance(error, ssl.SSLError):
        return tls.cause(error)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return "timed out" if isinstance(error, TimeoutError) else str(error) or "connection closed"


class _Sent(NamedTuple):
    data: bytes
    failed: Failed | None
    time: float


class Connection(asyncio.Protocol):
    def __init__(self, pool: "Connections", hop: Hop, *, accepted: bool) -> None:
        self.hop = hop
        self.accepted = accepted
        self.local: Address = ("", 0)
        self.active = pool.loop.time()
        self.message_began: float | None = None
        self._pool = pool
        self._transport: asyncio.Transport | None = None
        self._framer = Framer()
        self._queue: list[_Sent] = []
        self._queued = 0
        self._unanswered: deque[_Sent] = deque(maxlen=256)  # requests since the peer last spoke
        self._heard = False
        self._closed = False

    @property
    def open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self._closed:
            transport.close()
            return
        self._transport = cast(asyncio.Transport, transport)
        if why := self._pool.objection_to(self, transport.get_extra_info("peercert")):
            log.error("connection refused", peer=str(self.hop), why=why)
            self.close(why)
            return
        self.local = transport.get_extra_info("sockname")[:2]
        queue, self._queue = self._queue, []
        for sent in queue:
            self._pool.send(sent.data, self.hop, sent.failed, self.local[0])

    def send(self, data: bytes, failed: Failed | None) -> None:
        self.active = self._pool.loop.time()
        sent = _Sent(data, failed, self.active)
        if self._transport is None:
            self._queue.append(sent)
            self._queued += len(data)
            unsent = self._queued
        else:
            if failed:
                self._unanswered.append(sent)
            self._transport.write(data)
            self._pool.sent(data, self)
            unsent = self._transport.get_write_buffer_size()
        if unsent > MAX_UNSENT:
            self.drop(f"it has left more than {MAX_UNSENT} bytes unread")

    def data_received(self, data: bytes) -> None:
        if self._closed:
            return
        self._heard = True
        self._unanswered.clear()
        self.active = self._pool.loop.time()
        try:
            for message in self._framer.feed(data):
                self.message_began = None
                if self._closed:
                    return
                if message is not PING:
                    self._pool.received(message, self)
                elif self.accepted:  # RFC 5626 4.4.1
                    self._pong()
        except FramingError as error:
            log.warning("connection closed", peer=str(self.hop), why=str(error))
            self._pool.received(error.head, self)  # the endpoint refuses it with the cause
            self.close(str(error))
        if self.message_began is None and self._framer.within_message:
            self.message_began = self.active

    def _pong(self) -> None:
        if self._transport and self._transport.get_write_buffer_size() < _READING:
            self._transport.write(PONG)

    def eof_received(self) -> None:
        self.close("the peer closed the connection", resend=True)

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(cause(exc) if exc else "the peer closed the connection", resend=True)

    def drop(self, why: str) -> None:
        log.warning("connection closed", peer=str(self.hop), why=why)
        self.close(why)

    def close(self, why: str, *, resend: bool = False) -> None:
        """Reports each request that may not have arrived, or sends it on a new connection.

        A connection that a restarted peer has forgotten fails only once it is used.
        """
        if self._closed:
            return
        self._closed = True
        self._pool.forget(self)
        if transport := self._transport:
            if transport.get_write_buffer_size():
                transport.abort()
            elif not transport.is_closing():
                transport.close()
        recent = self._pool.loop.time() - _RESEND_WITHIN
        for sent in (*self._queue, *self._unanswered):
            if resend and self._heard and not self.accepted and sent.time > recent:
                self._pool.send(sent.data, self.hop, sent.failed, self.local[0])
            elif sent.failed:
                self._pool.loop.call_soon(sent.failed, why)
        self._queue.clear()
        self._unanswered.clear()


class Connections:
    def __init__(
        self,
        peers: Peers,
        settings: SipSettings,
        received: Callable[[bytes, Connection], None],
        sent: Callable[[bytes, Connection], None],
    ) -> None:
        self.loop = asyncio.get_running_loop()
        self.settings = settings
        self.tls: tls.TlsContexts | None = None
        self.received, self.sent = received, sent
        self.by_hop: dict[Hop, Connection] = {}
        self._peers = peers
        self._listeners: list[socket.socket] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._sweeper = self.loop.call_later(0, self._sweep)

    def use_tls(self, contexts: tls.TlsContexts | None) -> None:
        """With new revocation lists every peer must show its certificate again."""
        before, self.tls = self.tls, contexts
        if before and contexts and before.revoked != contexts.revoked:
            for connection in [c for c in self.by_hop.values() if c.hop.transport == "tls"]:
                connection.close("the revocation lists have changed", resend=True)

    def objection_to(self, connection: Connection, certificate: Any) -> str | None:
        """OpenSSL has checked the name only if we connected."""
        if not (self.tls and certificate and connection.accepted):
            return None
        hops = [hop for hop in self._peers.at(connection.hop.host) if hop.transport == "tls"]
        return self.tls.objection(certificate, list(dict.fromkeys(map(self._peers.name_of, hops))))

    def listen(self, listener: Hop) -> None:
        sock = bound_socket((listener.host, listener.port), socket.SOCK_STREAM)
        self._listeners.append(sock)
        sock.listen(512)
        self._watch(sock, listener.transport)

    def _watch(self, sock: socket.socket, transport: str) -> None:
        if sock.fileno() >= 0:
            self.loop.add_reader(sock.fileno(), self._accept, sock, transport)

    def _accept(self, listener: socket.socket, transport: str) -> None:
        for _ in range(READS_PER_TURN):
            try:
                sock, source = listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:  # out of descriptors: do not spin
                log.error("cannot accept a connection", why=cause(error))
                self.loop.remove_reader(listener.fileno())
                self.loop.call_later(1, self._watch, listener, transport)
                return
            hop = Hop(transport, *source[:2])
            if why := self._objection(hop.host):  # before any work on TLS
                log.warning("connection refused", peer=str(hop), why=why)
                sock.close()
                continue
            if stale := self.by_hop.get(hop):
                stale.close("the peer has connected again")
            self._begin(Connection(self, hop, accepted=True), sock)

    def _objection(self, host: str) -> str | None:
        if not self._peers.knows(host):
            return "not a configured peer"
        # Half of the connections are kept for the configured peers.
        limit = self.settings.max_connections
        if not self._peers.at(host):
            limit = (limit + 1) // 2
        return f"{limit} connections are open" if len(self.by_hop) >= limit else None

    def send(self, data: bytes, hop: Hop, failed: Failed | None, local_host: str) -> None:
        connection = self.by_hop.get(hop)
        if connection is None:
            try:
                sock = bound_socket((local_host, 0), socket.SOCK_STREAM)
            except OSError as error:
                if failed:
                    self.loop.call_soon(failed, cause(error))
                return
            self._begin(connection := Connection(self, hop, accepted=False), sock)
        connection.send(data, failed)

    def _begin(self, connection: Connection, sock: socket.socket) -> None:
        self.by_hop[connection.hop] = connection
        self._spawn(self._establish(connection, sock))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = self.loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _establish(self, connection: Connection, sock: socket.socket) -> None:
        hop, loop = connection.hop, self.loop
        contexts = self.tls if hop.transport == "tls" else None
        ours = True  # until the loop takes the socket
        try:
            sock.setblocking(False)
            for option in _LIVENESS:
                sock.setsockopt(*option)
            async with asyncio.timeout(CONNECT_TIMEOUT):
                if connection.accepted:
                    ours = False
                    await loop.connect_accepted_socket(
                        lambda: connection, sock, ssl=contexts.server if contexts else None
                    )
                    return
                await loop.sock_connect(sock, (hop.host, hop.port))
                ours = False
                await loop.create_connection(
                    lambda: connection,
                    sock=sock,
                    ssl=contexts.client if contexts else None,
                    server_hostname=self._peers.name_of(hop) if contexts else None,
                )
        except OSError as error:
            if connection.accepted:
                log.warning("connection refused", peer=str(hop), why=cause(error))
            connection.close(cause(error))
        finally:
            if ours:
                sock.close()

    def forget(self, connection: Connection) -> None:
        if self.by_hop.get(connection.hop) is connection:
            del self.by_hop[connection.hop]

    def _sweep(self) -> None:
        now, idle = self.loop.time(), self.settings.idle_timeout
        self._sweeper = self.loop.call_later(min(idle, MESSAGE_TIMEOUT) / 4, self._sweep)
        for connection in list(self.by_hop.values()):
            if now - (connection.message_began or now) > MESSAGE_TIMEOUT:
                connection.drop(f"a message is incomplete after {MESSAGE_TIMEOUT:g} s")
            elif now - connection.active > idle:
                log.info("connection closed", peer=str(connection.hop), why="idle")
                connection.close("the connection was idle")

    async def stop(self) -> None:
        self._sweeper.cancel()
        while self._listeners:
            self.loop.remove_reader(self._listeners[-1].fileno())
            self._listeners.pop().close()
        if self._tasks:  # a last BYE may be waiting for its connection
            await asyncio.wait(self._tasks, timeout=0.2)
        for connection in list(self.by_hop.values()):
            connection.close("the server is stopping")
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.sleep(0)  # transports close their sockets on the next turn
