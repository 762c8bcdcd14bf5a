"""Runs the admin API in a process of its own, and answers it at a pace that spares signalling.

Both send JSON lines over a socket pair. A question is {"id", "command", "arguments"}. Its answer
is {"id", "result"} or {"id", "status", "why"}, after any {"id", "items"}.
"""

import asyncio
import contextlib
import inspect
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

import structlog

import iwf
from iwf.base.net import Address, host_port
from iwf.server.admin.commands import CommandError, Commands
from iwf.server.transport.loop import bound_socket
from iwf.server.transport.sockets import ListenError

log = structlog.get_logger()

_COMMAND = "import sys; sys.path.append(sys.argv[1]); from iwf.server.admin import main; main()"
_SLICE = 0.0005  # seconds of work before signalling has its turn
_REST = 9  # times as long as the work took, so the API gets a tenth of the loop at most
_RESTART_TIMES = (0.5, 30.0)
_STEADY_AFTER = 10.0
_PARTING_TIME = 0.25


def admin_listener(address: Address) -> socket.socket:
    """Raises ListenError."""
    host = "127.0.0.1" if address[0] == "localhost" else address[0]
    try:
        with contextlib.ExitStack() as undo:
            listener = undo.enter_context(bound_socket((host, address[1]), socket.SOCK_STREAM))
            listener.listen(128)
            undo.pop_all()
    except OSError as error:
        raise ListenError(
            f"cannot listen on {host_port(address)} (admin.listen): {error.strerror}"
        ) from None
    return listener


class AdminProcess:
    """The listener stays open here, so requests wait while the process starts or is replaced."""

    def __init__(
        self,
        address: Address,
        commands: Commands,
        on_alarm: Callable[[str | None], object],
    ) -> None:
        self._listener = admin_listener(address)
        self.address: Address = self._listener.getsockname()[:2]
        self._commands = commands
        self._on_alarm = on_alarm
        self._setup: dict[str, Any] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self) -> None:
        self._spawn(self._supervise())

    def configure(self, token: str | None, records: Path) -> None:
        self._setup = {"token": token, "records": str(records)}
        self._send({"setup": self._setup})

    async def stop(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._listener.close()

    def _spawn(self, job: Any) -> None:
        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(self._tasks.discard)

    async def _supervise(self) -> None:
        delay = _RESTART_TIMES[0]
        while True:
            began = time.monotonic()
            try:
                why = f"it ended with status {await self._run_once()}"
            except OSError as error:
                why = f"it cannot start: {error}"
            self._on_alarm(f"the admin process is being replaced: {why}")
            if time.monotonic() - began > _STEADY_AFTER:
                delay = _RESTART_TIMES[0]
            await asyncio.sleep(delay)
            delay = min(2 * delay, _RESTART_TIMES[1])

    async def _run_once(self) -> int:
        ours, theirs = socket.socketpair()
        with theirs:
            reader, self._writer = await asyncio.open_connection(sock=ours, limit=1 << 20)
            files = [theirs.fileno(), self._listener.fileno()]
            root = str(Path(iwf.__file__).parent.parent)
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND, root, *map(str, [os.getpid(), *files])],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=files,
                process_group=0,  # Ctrl-C is for the server
            )
        serves = False
        try:
            self._send({"setup": self._setup})
            with contextlib.suppress(OSError, ValueError):
                if serves := bool(await reader.readline()):
                    self._on_alarm(None)
                async for line in reader:
                    await self._answer(json.loads(line))
            await asyncio.sleep(0.1)  # for its own exit status
        finally:
            writer, self._writer = self._writer, None
            writer.close()
            await _reap(process, _PARTING_TIME if serves else 0)
        return process.returncode

    async def _answer(self, question: dict[str, Any]) -> None:
        id_, began = question["id"], time.perf_counter()
        with self._reporting_errors(id_):
            result = getattr(self._commands, question["command"])(**question["arguments"])
            if inspect.isawaitable(result):
                self._spawn(self._answer_later(id_, result))
            elif isinstance(result, Iterator):
                items = []
                for item in result:
                    items.append(item)
                    if time.perf_counter() - began > _SLICE:
                        self._send({"id": id_, "items": items})
                        items, began = [], await self._rest(began)
                self._send({"id": id_, "items": items, "result": None})
            else:
                self._send({"id": id_, "result": result})
        await self._rest(began)

    async def _answer_later(self, id_: int, result: Awaitable[Any]) -> None:
        with self._reporting_errors(id_):
            self._send({"id": id_, "result": await result})

    @contextlib.contextmanager
    def _reporting_errors(self, id_: int) -> Iterator[None]:
        try:
            yield
        except CommandError as error:
            self._send({"id": id_, "status": error.status, "why": str(error)})
        except Exception:
            log.exception("admin request failed")
            self._send({"id": id_, "status": 500, "why": "the request failed; see the log"})

    async def _rest(self, began: float) -> float:
        await asyncio.sleep(min(_REST * (time.perf_counter() - began), 0.05))
        if self._writer:
            with contextlib.suppress(OSError):
                await self._writer.drain()
        return time.perf_counter()

    def _send(self, message: dict[str, Any]) -> None:
        if self._writer and not self._writer.is_closing():
            self._writer.write(json.dumps(message).encode() + b"\n")


async def _reap(process: "subprocess.Popen[bytes]", patience: float) -> None:
    """The process ends when its channel closes, once it has written the answers that it has."""
    try:
        deadline = time.monotonic() + patience
        while process.poll() is None and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
    finally:
        process.kill()
        process.wait()
