"""The identity server, the transport domain and gpsd, on a real machine."""

import asyncio
import contextlib
import http.client
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

import structlog

from iwf.base.net import Address
from iwf.gateway.position import GpsdPosition
from iwf.gateway.world import WebRequest, WebResponse
from iwf.server.transport.connections import cause

log = structlog.get_logger()

_WEB_TIME, _ATTACH_TIME, _GPSD_SILENCE = 5.0, 60.0, 30.0  # seconds
_LONGEST_PAGE = 1 << 20
_AT_ONCE = 8


def fetch(request: WebRequest, tls: ssl.SSLContext | None = None) -> WebResponse:
    """It blocks."""
    try:
        url = urlsplit(request.url)
        connection = (
            http.client.HTTPSConnection(url.netloc, timeout=_WEB_TIME, context=tls)
            if url.scheme == "https"
            else http.client.HTTPConnection(url.netloc, timeout=_WEB_TIME)
        )
        with contextlib.closing(connection):
            target = (url.path or "/") + (f"?{url.query}" if url.query else "")
            connection.request(request.method, target, request.body or None, dict(request.headers))
            response = connection.getresponse()
            headers = tuple((name.lower(), value) for name, value in response.getheaders())
            return WebResponse(response.status, response.read(_LONGEST_PAGE), headers)
    except OSError as error:
        unresolved = isinstance(error, socket.gaierror)
        return WebResponse(0, str(error.strerror if unresolved else cause(error)).encode())
    except (http.client.HTTPException, ValueError) as error:
        return WebResponse(0, type(error).__name__.encode())  # its text may quote a secret


class ThreadedWeb:
    def __init__(self, tls: ssl.SSLContext) -> None:
        self._tls, self._turns = tls, threading.Semaphore(_AT_ONCE)

    def fetch(self, request: WebRequest, done: Callable[[WebResponse], None]) -> None:
        loop = asyncio.get_running_loop()

        def work() -> None:
            with self._turns:
                response = fetch(request, self._tls)
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(done, response)

        threading.Thread(target=work, name="web", daemon=True).start()


class CommandTransport:
    """The operator's command stands for the radio modules. Without one, routing must suffice."""

    def __init__(self, command: Sequence[str], folder: Path) -> None:
        self._command, self._folder = command, folder
        self._task: asyncio.Task[None] | None = None

    def attach(self, plmn: str, done: Callable[[str | None], None]) -> None:
        async def run() -> None:
            done(await self._run(plmn) if self._command else None)

        if self._task:
            self._task.cancel()
        self._task = asyncio.create_task(run())

    async def _run(self, plmn: str) -> str | None:
        nothing = asyncio.subprocess.DEVNULL
        try:
            process = await asyncio.create_subprocess_exec(
                *self._command,
                plmn,
                cwd=self._folder,
                stdin=nothing,
                stdout=nothing,
                stderr=asyncio.subprocess.PIPE,
            )
        except OSError as error:
            return f"{self._command[0]}: {cause(error)}"
        try:
            _, said = await asyncio.wait_for(process.communicate(), _ATTACH_TIME)
        except TimeoutError:
            return f"{self._command[0]} took more than {_ATTACH_TIME:g} s"
        finally:
            if process.returncode is None:
                process.kill()
        words = said.decode(errors="replace").strip()[-200:]
        return f"exit status {process.returncode}: {words}" if process.returncode else None


async def follow_gpsd(address: Address, position: GpsdPosition) -> None:
    last_fault = ""
    while True:
        try:
            reader, writer = await asyncio.wait_for(asyncio.open_connection(*address), _WEB_TIME)
            with contextlib.closing(writer):
                writer.write(position.WATCH)
                while line := await asyncio.wait_for(reader.readline(), _GPSD_SILENCE):
                    position.read(line)
                    last_fault = "" if position.fix() else last_fault
            fault = "it has closed the connection"
        except (OSError, ValueError) as error:
            fault = cause(error)
        if fault != last_fault:
            log.warning("no position from gpsd", why=fault)
        last_fault = fault
        await asyncio.sleep(1)
