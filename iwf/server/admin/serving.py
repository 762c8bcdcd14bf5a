"""Serves HTTP until the server closes the channel."""

import asyncio
import contextlib
import gc
import logging
import os
import socket
import ssl
from email.utils import formatdate

import h11
import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

from iwf.server.admin.app import make_app
from iwf.server.admin.channel import Channel
from iwf.server.admin.desk import Desk
from iwf.server.admin.guard import Guard
from iwf.server.transport.tls import cause

_NICENESS = 3  # calls get the larger share of a busy core, and probes are still answered
_BEAT = 0.6
_REQUEST_TIME = 5.0
_SLOWEST_BODY = 100_000  # bytes a second
_NO_HANDSHAKE = 495  # as nginx logs a bad certificate; such a client gets no HTTP answer
_TOO_SLOW = b"HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"


class _Impatient(H11Protocol):
    """uvicorn waits for ever for the rest of a request, and each wait holds a descriptor."""

    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if name := _common_name(transport):
            self.app = _with_certificate(self.app, name)
        self._follow()

    def data_received(self, data: bytes) -> None:
        if self._deadline and self.conn.their_state is h11.SEND_BODY:  # a long body earns time
            self._deadline.cancel()
            later = self._deadline.when() + len(data) / _SLOWEST_BODY
            self._deadline = self.loop.call_at(later, self._give_up)
        super().data_received(data)

    def handle_events(self) -> None:
        super().handle_events()
        self._follow()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._deadline:
            self._deadline.cancel()

    def _follow(self) -> None:
        if self.conn.their_state in (h11.IDLE, h11.SEND_BODY):
            self._deadline = self._deadline or self.loop.call_later(_REQUEST_TIME, self._give_up)
        elif self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _give_up(self) -> None:
        begun = self.conn.their_state is h11.SEND_BODY or self.conn.trailing_data[0]
        if begun and self.conn.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            self.transport.write(_TOO_SLOW)
        self.transport.close()


def _common_name(transport: asyncio.BaseTransport) -> str | None:
    """Of a client's certificate that the handshake has verified."""
    subject = (transport.get_extra_info("peercert") or {}).get("subject", ())
    names = [value for part in subject for key, value in part if key == "commonName"]
    return str(names[0]) if len(names) == 1 else None


def _with_certificate(app: ASGIApp, name: str) -> ASGIApp:
    async def certified_app(scope: Scope, receive: Receive, send: Send) -> None:
        await app({**scope, "certificate": name}, receive, send)

    return certified_app


class _Door:
    """Accepts connections itself, so that a reload can change TLS, and a bad handshake shows."""

    def __init__(self, config: uvicorn.Config, state: ServerState, desk: Desk) -> None:
        self._config, self._state, self._desk = config, state, desk
        self._greetings: set[asyncio.Task[None]] = set()

    async def keep(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        while True:
            try:
                client, address = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # out of descriptors, until some connections time out
                await asyncio.sleep(0.1)
                continue
            self._greetings.add(task := asyncio.create_task(self._greet(client, address[0])))
            task.add_done_callback(self._greetings.discard)
            await asyncio.sleep(0)  # a flood of connections must not starve the pulse

    def _protocol(self) -> _Impatient:
        return _Impatient(self._config, self._state, {})

    async def _greet(self, client: socket.socket, address: str) -> None:
        tls = self._desk.tls
        if self._desk.setup.tls and not tls:  # never in the clear instead
            client.close()
            return
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                self._protocol,
                client,
                ssl=tls,
                ssl_handshake_timeout=_REQUEST_TIME if tls else None,
            )
        except ssl.SSLError as error:
            fields = {"address": address, "request": "TLS handshake", "why": cause(error)}
            await self._desk.refused(None, "TLS handshake", _NO_HANDSHAKE, fields)
        except OSError:  # it has gone, as a probe of the port does
            client.close()
        else:
            if tls is not self._desk.tls:
                transport.close()


def _retire(state: ServerState) -> None:
    """A certificate that is no longer accepted must not live on in an open connection."""
    for connection in list(state.connections):
        connection.shutdown()


def _dated(app: ASGIApp) -> ASGIApp:
    async def dated_app(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_dated(message: Message) -> None:
            if message["type"] == "http.response.start":
                date = formatdate(usegmt=True).encode()
                message["headers"] = [(b"date", date), *message["headers"]]
            await send(message)

        await app(scope, receive, send_dated)

    return dated_app


class _ToServer(logging.Handler):
    def __init__(self, channel: Channel) -> None:
        super().__init__(logging.ERROR)
        self._channel = channel

    def emit(self, record: logging.LogRecord) -> None:
        self._channel.complain("admin process error", why=self.format(record)[-4000:])


def serve(server_pid: int, channel: int, listener: int, pulse: int) -> None:
    asyncio.run(
        _serve(server_pid, socket.socket(fileno=channel), socket.socket(fileno=listener), pulse)
    )


def _beat(pulse: int) -> None:
    """From the loop, so that the server learns of a loop that is stuck."""
    with contextlib.suppress(OSError):
        os.write(pulse, b".")
    asyncio.get_running_loop().call_later(_BEAT, _beat, pulse)


async def _serve(server_pid: int, pair: socket.socket, listener: socket.socket, pulse: int) -> None:
    channel = Channel(*await asyncio.open_connection(sock=pair, limit=1 << 26))
    logging.getLogger().addHandler(_ToServer(channel))
    following = asyncio.create_task(channel.follow())
    await channel.set_up.wait()
    state = ServerState()
    desk = Desk(channel, lambda: _retire(state))
    config = uvicorn.Config(
        _dated(Guard(*make_app(channel, server_pid, desk.samples), desk)),
        http=_Impatient,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        date_header=False,
    )
    config.load()
    await desk.people.look()
    gc.freeze()
    gc.enable()
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
    serving = asyncio.create_task(_Door(config, state, desk).keep(listener))
    _beat(pulse)
    await asyncio.wait([following, serving], return_when=asyncio.FIRST_COMPLETED)
    await desk.close()
    await asyncio.sleep(0.01)  # the last answers leave
    os._exit(0 if following.done() else 1)  # without waiting for a thread that reads records
