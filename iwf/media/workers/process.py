"""The server's end of one worker process, which it starts again whenever it dies or hangs."""

import asyncio
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial

import structlog

from iwf.media.workers.channel import Channel, Message
from iwf.media.workers.descriptors import Ballast
from iwf.media.workers.watchdog import Watchdog, kill

log = structlog.get_logger()

_PATIENCE, _PATIENCE_AT_START = 0.7, 30.0  # seconds without a word from the worker
_SHORT_LIFE = 1.0  # seconds; a worker that keeps dying is started no more often than this
_RETRY = 0.005
_UNHURRIED = ("open", "close")  # meanwhile, packets wait in the sockets
_GATHER = 0.03  # seconds for which those may wait for company
# The worker must run this very package, so it searches where the server does.
_COMMAND = (
    "import sys; sys.path[:] = sys.argv[1:-2]; from iwf.media.workers.worker import main; main()"
)


class WorkerProcess:
    def __init__(
        self,
        batch: float,
        ballast: Ballast,
        on_message: Callable[[Message], None],
        on_death: Callable[[], None],
        on_replaced: Callable[[], None],
    ) -> None:
        self._batch = batch
        self._ballast = ballast
        self.restarts = 0
        self.ready = asyncio.Event()
        self._on_message, self._on_death, self._on_replaced = on_message, on_death, on_replaced
        self._loop = asyncio.get_running_loop()
        self._process: subprocess.Popen[bytes] | None = None
        self._channel: Channel | None = None
        self._timer: asyncio.TimerHandle | None = None  # for the next start
        self._watchdog: Watchdog | None = None
        self._retry: asyncio.Handle | None = None
        self._later: asyncio.Handle | None = None
        self._replaced = float("-inf")

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        """Raises OSError. Commands may follow at once."""
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        try:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _COMMAND,
                    *sys.path,
                    str(theirs.fileno()),
                    str(self._batch),
                ],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the server
            )
        except OSError:
            ours.close()
            raise
        finally:
            theirs.close()
        self._channel = Channel(ours)
        self._loop.add_reader(ours, self._read)
        hung = partial(self._replace, "it stopped answering")
        self._watchdog = Watchdog(self._process.pid, _PATIENCE, _PATIENCE_AT_START, hung)

    async def stop(self) -> None:
        process = self._disconnect()
        if process:
            try:
                await asyncio.to_thread(process.wait, 2)
            except subprocess.TimeoutExpired:
                process.kill()
                await asyncio.to_thread(process.wait)

    def send(self, message: Message, descriptors: Sequence[int] = ()) -> bool:
        """Most go when this turn of the loop is over. False while there is no process."""
        if self._channel:
            self._channel.send(message, descriptors)
            if message[0] not in _UNHURRIED:
                self._retry = self._retry or self._loop.call_soon(self._flush)
            elif not (self._later or self._retry):
                self._later = self._loop.call_later(_GATHER, self._flush)
        return self._channel is not None

    def flush(self) -> bool:
        """Whether all has gone, so that no descriptor has to stay open for it."""
        if self._channel:
            self._channel.flush()
        return not (self._channel and self._channel.backlog)

    def _flush(self) -> None:
        self._retry = None
        if self._later:
            self._later.cancel()
            self._later = None
        if self._channel:
            self._channel.flush()
            if self._channel.backlog:
                self._retry = self._loop.call_later(_RETRY, self._flush)

    def _read(self) -> None:
        try:
            for messages, _ in self._channel.receive() if self._channel else ():
                if self._watchdog:
                    self._watchdog.heard()
                self.ready.set()
                for message in messages:
                    try:
                        self._on_message(message)
                    except Exception as error:
                        fault = {"message": "media event not handled", "exception": error}
                        self._loop.call_exception_handler(fault)
        except EOFError:
            self._replace("it ended")

    def _replace(self, why: str) -> None:
        if process := self._disconnect():
            log.error("media worker lost", pid=process.pid, why=why, status=kill(process))
        wait = self._replaced + _SHORT_LIFE - self._loop.time()
        self._timer = self._loop.call_later(max(0.0, wait), self._restart)
        self._on_death()

    def _restart(self) -> None:
        self._replaced = self._loop.time()
        try:
            with self._ballast.dropped():
                self.start()
        except OSError as error:
            log.error("media worker cannot start", error=str(error))
            self._timer = self._loop.call_later(_SHORT_LIFE, self._restart)
        else:
            self.restarts += 1
            self._on_replaced()

    def _disconnect(self) -> "subprocess.Popen[bytes] | None":
        for timer in (self._timer, self._retry, self._later):
            if timer:
                timer.cancel()
        if self._watchdog:
            self._watchdog.stop()
        if self._channel:
            self._loop.remove_reader(self._channel.socket)
            self._channel.socket.close()
        process = self._process
        self._process = self._channel = self._timer = self._retry = self._later = None
        self.ready.clear()
        return process
