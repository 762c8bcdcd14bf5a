"""The API's HTTP/2 over mutual TLS. The common servers hide the client's certificate."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Mapping
from typing import Any, cast

import structlog
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.exceptions import H2Error

from iwf.base.net import Address, host_port
from iwf.gateway.api import LONGEST_BODY, Call, Reply
from iwf.gateway.world import EventStream
from iwf.server.transport.connections import cause
from iwf.server.transport.loop import bound_socket
from iwf.server.transport.sockets import ListenError

log = structlog.get_logger()

MOST_UNREAD = 1 << 20  # octets, on one connection
_HANDSHAKE_TIME = 5.0
_STRANGER_TIME = 10.0  # for which a client without a certificate may stay
_LIVENESS = (  # a reader that vanishes is noticed in about 10 s
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 5),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 2),
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 10_000),
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
)


def names_in(certificate: Mapping[str, Any]) -> frozenset[str]:
    """Its DNS and URI names; the common name counts only without any (RFC 6125 6.4.4)."""
    names = [name for kind, name in certificate.get("subjectAltName", ()) if kind in ("DNS", "URI")]
    subject = (pair for part in certificate.get("subject", ()) for pair in part)
    return frozenset(names or (name for kind, name in subject if kind == "commonName"))


class _Exchange:
    """One request and its answer, which may be an event stream."""

    def __init__(self, connection: "_Connection", number: int, headers: dict[bytes, bytes]) -> None:
        self.number, self.headers = number, headers
        self.body, self.unsent = bytearray(), bytearray()
        self.handled = self.ending = False
        self.lost: Callable[[EventStream, str], None] | None = None
        self._connection = connection

    def respond(self, status: int, body: bytes, headers: Mapping[str, str]) -> None:
        described = {"content-type": "application/json", "content-length": str(len(body))}
        self._connection.begin(self, status, {**headers, **(described if body else {})})
        self.unsent += b"" if self.headers.get(b":method") == b"HEAD" else body
        self.close()

    def stream(self, lost: Callable[[EventStream, str], None]) -> EventStream:
        self.lost = lost
        self._connection.begin(self, 200, {"content-type": "text/event-stream"})
        self._connection.pump()
        return self

    def send(self, event: bytes) -> None:
        if self._connection.exchanges.get(self.number) is self:
            self.unsent += event
            self._connection.pump()

    def close(self) -> None:
        self.ending, self.lost = True, None
        self._connection.pump()


class _Connection(asyncio.Protocol):
    def __init__(self, server: "Http2Server", source: str) -> None:
        self._server, self._source = server, source
        self._loop = asyncio.get_running_loop()
        self._h2 = H2Connection(H2Configuration(client_side=False))
        self._transport: asyncio.Transport | None = None
        self.exchanges: dict[int, _Exchange] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.connections.add(self)
        certificate = transport.get_extra_info("peercert")
        self._names = names_in(certificate) if certificate else None
        if transport.get_extra_info("ssl_object").selected_alpn_protocol() != "h2":
            log.warning("api connection refused", source=self._source, why="it is not HTTP/2")
            text = b"This API needs HTTP/2.\n"
            head = b"HTTP/1.1 505 HTTP Version Not Supported\r\nContent-Length: %d\r\n\r\n"
            self._transport.write(head % len(text) + text)
            self.close("it is not HTTP/2")
            return
        if self._names is None:
            self._loop.call_later(_STRANGER_TIME, self.close, "it has no certificate")
        self._h2.initiate_connection()
        self.pump()

    def data_received(self, data: bytes) -> None:
        if self._transport is None:
            return
        try:
            found = self._h2.receive_data(data)
        except H2Error as error:
            log.warning("api connection closed", source=self._source, why=repr(error)[:200])
            self.close("it broke HTTP/2")
            return
        # A request that is reset in the same breath is not served.
        reset = {event.stream_id for event in found if isinstance(event, events.StreamReset)}
        for event in found:
            if self._transport:
                self._handle(event, reset)
        self.pump()

    def _handle(self, event: events.Event, reset: set[int]) -> None:
        exchange = self.exchanges.get(getattr(event, "stream_id", 0))
        if isinstance(event, events.RequestReceived) and event.stream_id not in reset:
            headers = cast(dict[bytes, bytes], dict(event.headers))
            self.exchanges[event.stream_id] = _Exchange(self, event.stream_id, headers)
        elif isinstance(event, events.DataReceived):
            self._h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
            if exchange and not exchange.handled:
                exchange.body += event.data[: LONGEST_BODY + 1 - len(exchange.body)]
        elif isinstance(event, events.StreamEnded) and exchange:
            exchange.handled = True
            method, path = (
                exchange.headers.get(n, b"").decode("latin-1") for n in (b":method", b":path")
            )
            self._server.handle(
                Call(method, path, bytes(exchange.body), self._names, self._source), exchange
            )
        elif isinstance(event, events.StreamReset) and exchange:
            self._forget(exchange, "the application has closed the stream")
        elif isinstance(event, events.ConnectionTerminated):
            self.close("the application has closed the connection")

    def begin(self, exchange: _Exchange, status: int, headers: Mapping[str, str]) -> None:
        fields = {":status": str(status), "cache-control": "no-store", **headers}
        try:
            if self._transport:
                self._h2.send_headers(exchange.number, list(fields.items()))
        except H2Error:
            self._forget(exchange, "the application has closed the stream")

    def _forget(self, exchange: _Exchange, why: str) -> None:
        self.exchanges.pop(exchange.number, None)
        lost, exchange.lost = exchange.lost, None
        if lost:
            self._loop.call_soon(lost, exchange, why)

    def pump(self) -> None:
        """Sends what flow control allows. A reader that falls too far behind is cut off."""
        if self._transport is None or self._transport.is_closing():
            return
        for exchange in [each for each in self.exchanges.values() if each.unsent or each.ending]:
            try:
                self._send(exchange)
            except H2Error:
                self._forget(exchange, "the application has closed the stream")
        unsent = sum(len(exchange.unsent) for exchange in self.exchanges.values())
        if unsent > MOST_UNREAD:
            slowest = max(self.exchanges.values(), key=lambda exchange: len(exchange.unsent))
            self._h2.reset_stream(slowest.number, ErrorCodes.ENHANCE_YOUR_CALM)
            self._forget(slowest, "the application does not read its events")
        if data := self._h2.data_to_send():
            self._transport.write(data)
        if self._transport.get_write_buffer_size() > MOST_UNREAD:
            log.warning("api connection closed", source=self._source, why="it does not read")
            self._transport.abort()

    def _send(self, exchange: _Exchange) -> None:
        h2, number = self._h2, exchange.number
        while exchange.unsent:
            room = min(h2.local_flow_control_window(number), h2.max_outbound_frame_size)
            if room <= 0:
                return
            h2.send_data(number, bytes(exchange.unsent[:room]))
            del exchange.unsent[:room]
        if exchange.ending:
            h2.end_stream(number)
            del self.exchanges[number]

    def close(self, why: str) -> None:
        transport, self._transport = self._transport, None
        if transport and not transport.is_closing():
            transport.write(self._h2.data_to_send())
            transport.close()
        for exchange in list(self.exchanges.values()):
            self._forget(exchange, why)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._server.connections.discard(self)
        self.close(cause(exc) if exc else "the connection has closed")


class Http2Server:
    def __init__(
        self, handle: Callable[[Call, Reply], None], tls: ssl.SSLContext, limit: int
    ) -> None:
        self.handle = handle
        self.connections: set[_Connection] = set()
        self._tls, self._limit = tls, limit
        self._handshakes: set[asyncio.Task[None]] = set()

    def start(self, address: Address) -> None:
        """Raises ListenError."""
        try:
            self._socket = bound_socket(address, socket.SOCK_STREAM)
            self._socket.listen(512)
        except OSError as error:
            raise ListenError(f"cannot listen on {host_port(address)}: {cause(error)}") from None
        self._loop = asyncio.get_running_loop()
        self._listen()

    def _listen(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            sock, (source, *_) = self._socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:  # out of descriptors: do not spin
            log.error("cannot accept a connection", why=cause(error))
            self._loop.remove_reader(self._socket.fileno())
            self._loop.call_later(1, self._listen)
            return
        if len(self.connections) + len(self._handshakes) >= self._limit:
            log.warning("api connection refused", source=source, why=f"{self._limit} are open")
            sock.close()
            return
        self._handshakes.add(task := self._loop.create_task(self._shake_hands(sock, source)))
        task.add_done_callback(self._handshakes.discard)

    async def _shake_hands(self, sock: socket.socket, source: str) -> None:
        try:
            sock.setblocking(False)
            for option in _LIVENESS:
                sock.setsockopt(*option)
            await self._loop.connect_accepted_socket(
                lambda: _Connection(self, source),
                sock,
                ssl=self._tls,
                ssl_handshake_timeout=_HANDSHAKE_TIME,
            )
        except OSError as error:
            log.warning("api connection refused", source=source, why=cause(error))

    async def stop(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        for connection in list(self.connections):
            connection.close("the gateway is stopping")
        for _ in range(20):  # for the last notifications to leave
            if self.connections:
                await asyncio.sleep(0.01)
