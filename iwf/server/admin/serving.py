"""Serves HTTP until the server closes the channel."""

import asyncio
import contextlib
import gc
import logging
import os
import socket
from collections.abc import Iterator
from email.utils import formatdate

import h11
import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from iwf.server.admin.app import make_app
from iwf.server.admin.channel import Channel
from iwf.server.admin.guard import Guard

_NICENESS = 3  # calls get the larger share of a busy core, and probes are still answered
_BEAT = 0.6
_REQUEST_TIME = 5.0
_TOO_SLOW = b"HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"


class _Impatient(H11Protocol):
    """uvicorn waits for ever for the rest of a request, and each wait holds a descriptor."""

    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._follow()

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


class _Http(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def main_loop(self) -> None:
        """uvicorn's wakes ten times a second, to renew Date and to see whether it should exit."""
        await asyncio.Event().wait()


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
    config = uvicorn.Config(
        _dated(Guard(*make_app(channel, server_pid), channel)),
        http=_Impatient,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        date_header=False,
    )
    following = asyncio.create_task(channel.follow())
    await channel.set_up.wait()
    gc.freeze()
    gc.enable()
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
    serving = asyncio.create_task(_Http(config).serve([listener]))
    _beat(pulse)
    await asyncio.wait([following, serving], return_when=asyncio.FIRST_COMPLETED)
    await asyncio.sleep(0.01)  # the last answers leave
    os._exit(0 if following.done() else 1)  # without waiting for a thread that reads records
