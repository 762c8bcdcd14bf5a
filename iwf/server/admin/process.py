"""Runs the admin API in a process of its own, and answers it at a pace that spares signalling.

Both send JSON lines over a socket pair. A question is {"id", "command", "arguments"}. Its answer
is {"id", "result"} or {"id", "status", "why"}, after any {"id", "items"}. A pipe beside it carries
the process's pulse, which so never queues behind a question.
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
from iwf.base.settings import ConfigError
from iwf.config import Config
from iwf.media.workers.watchdog import Watchdog, kill
from iwf.server.admin.commands import CommandError, Commands
from iwf.server.admin.setup import Setup
from iwf.server.admin.tls import admin_problems
from iwf.server.audit.scribe import Scribe
from iwf.server.audit.seals import BEGUN_AGAIN, DAMAGED
from iwf.server.audit.writer import Entry
from iwf.server.transport.loop import bound_socket
from iwf.server.transport.sockets import ListenError

log = structlog.get_logger()

_COMMAND = "import sys; sys.path.append(sys.argv[1]); from iwf.server.admin import main; main()"
_SLICE = 0.0005  # seconds of work before signalling has its turn
_REST = 9  # times as long as the work took, so the API gets a tenth of the loop at most
_RESTART_TIMES = (0.5, 30.0)
_STEADY_AFTER = 10.0
_PARTING_TIME = 0.25
_PATIENCE, _PATIENCE_AT_START = 1.7, 30.0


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


class _Pulse:
    """Kills a process that hangs. Its channel then closes, as after any other death."""

    def __init__(self) -> None:
        self.lost = False
        self._ours, self.theirs = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._loop = asyncio.get_running_loop()
        self._watchdog: Watchdog | None = None

    def watch(self, process: "subprocess.Popen[bytes]") -> None:
        def hung() -> None:
            self.lost = True
            process.kill()

        def beaten() -> None:
            os.read(self._ours, 4096)
            watchdog.heard()

        self._watchdog = watchdog = Watchdog(process.pid, _PATIENCE, _PATIENCE_AT_START, hung)
        self._loop.add_reader(self._ours, beaten)

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.stop()
            self._loop.remove_reader(self._ours)
        os.close(self._ours)
        os.close(self.theirs)


class AdminProcess:
    """The listener stays open here, so requests wait while the process starts or is replaced."""

    def __init__(
        self,
        config: Config,
        commands: Commands,
        set_alarm: Callable[[str, str | None], object],
    ) -> None:
        """Raises ConfigError and ListenError."""
        if problems := list(admin_problems(config)):
            raise ConfigError(problems)
        self._listener = admin_listener(config.settings.admin.address)
        self.address: Address = self._listener.getsockname()[:2]
        self._commands = commands
        self._set_alarm = set_alarm
        self._own = Setup.of(config)
        self._scribe = Scribe(self._audited)
        self._setup: dict[str, Any] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def url(self) -> str:
        return f"{'https' if self._own.tls else 'http'}://{host_port(self.address)}/"

    def start(self) -> None:
        self._spawn(self._supervise())
        self.audit("started", release=iwf.__version__)

    def configure(self, config: Config, records: Path) -> None:
        self._own = Setup.of(config)
        own = self._own.model_dump(mode="json", exclude_unset=True)
        self._setup = {"records": str(records), "admin": own}
        self._send({"setup": self._setup})

    def audit(self, event: str, **details: object) -> None:
        """For what happens without a request, such as a signal."""
        self._scribe.put(self._own.audit, {"event": event, "details": details})

    def _audited(self, entry: Entry, failure: str | None) -> None:
        """The server's log is the audit log's witness, and takes the lines that it cannot."""
        self._set_alarm("audit", failure)
        if failure:
            log.error("audit line not written", why=failure, entry=entry)
        elif entry["event"] in (BEGUN_AGAIN, DAMAGED):
            log.error(entry["event"], line=entry["line"], seal=entry["seal"], why=entry["why"])
        else:
            log.info("audited", line=entry["line"], seal=entry["seal"])

    async def stop(self) -> None:
        await self._scribe.flush()
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._listener.close()

    def _spawn(self, job: Any) -> None:
        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(self._tasks.discard)

    async def _supervise(self) -> None:
        delay = 0.0
        while True:
            began = time.monotonic()
            try:
                why = await self._run_once()
            except OSError as error:
                why = f"it cannot start: {error}"
            self._set_alarm("admin", f"the admin process is being replaced: {why}")
            if time.monotonic() - began > _STEADY_AFTER:
                delay = 0.0
            await asyncio.sleep(delay)
            delay = min(max(2 * delay, _RESTART_TIMES[0]), _RESTART_TIMES[1])

    async def _run_once(self) -> str:
        """Returns how it ended."""
        with contextlib.ExitStack() as stack:
            pulse = stack.enter_context(contextlib.closing(_Pulse()))
            ours, theirs = socket.socketpair()
            stack.enter_context(theirs)
            reader, writer = await asyncio.open_connection(sock=ours, limit=1 << 20)
            stack.callback(writer.close)
            files = [theirs.fileno(), self._listener.fileno(), pulse.theirs]
            root = str(Path(iwf.__file__).parent.parent)
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND, root, *map(str, [os.getpid(), *files])],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=files,
                process_group=0,  # Ctrl-C is for the server
            )
            theirs.close()
            pulse.watch(process)
            await self._converse(process, reader, writer)
        return "it stopped answering" if pulse.lost else f"it ended with status {process.poll()}"

    async def _converse(
        self,
        process: "subprocess.Popen[bytes]",
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        serves, self._writer = False, writer
        try:
            self._send({"setup": self._setup})
            with contextlib.suppress(OSError, ValueError):
                if serves := bool(await reader.readline()):
                    self._set_alarm("admin", None)
                async for line in reader:
                    await self._answer(json.loads(line))
            await asyncio.sleep(0.1)  # for its own exit status
        finally:
            self._writer = None
            writer.close()
            await _reap(process, _PARTING_TIME if serves else 0)

    async def _answer(self, question: dict[str, Any]) -> None:
        id_, began = question["id"], time.perf_counter()
        with self._reporting_errors(id_):
            result = self._command(question["command"])(**question["arguments"])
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

    def _command(self, name: str) -> Callable[..., Any]:
        own: dict[str, Callable[..., Any]] = {
            "audited": self._audited,
            "alarm": lambda name, why: self._set_alarm(name, why),
        }
        return own.get(name) or getattr(self._commands, name)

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
        kill(process)
