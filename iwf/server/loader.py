"""Does work on the tables away from the signalling loop: in a thread, or in a child process.

In a thread, seconds of parsing would compete with signalling for the interpreter.
"""

import asyncio
import concurrent.futures
import contextlib
import ctypes
import functools
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar

import iwf
from iwf.base.settings import ConfigError, Problem
from iwf.mapping import Mapper
from iwf.mapping.subscribers import Subscribers

T = TypeVar("T")

_COMMAND = "import sys; sys.path.append(sys.argv[1]); from iwf.server.loader import main; main()"
_LARGE = 10_000  # rows
_FEW = 5000  # changed subscribers
_NICENESS = 3
_PR_SET_PDEATHSIG = 1
_REST = 3  # times as long as a piece took
_SWITCH_INTERVAL = 0.0005


def is_large(mapper: Mapper) -> bool:
    """Whether work on all of its rows deserves a process."""
    return sum(mapper.row_counts.values()) > _LARGE


class _Yielding:
    """The loop must win the interpreter back after each system call, by default in 5 ms."""

    def __init__(self) -> None:
        self._threads = 0
        self._usual = 0.0

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        if not self._threads:
            self._usual = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH_INTERVAL)
        self._threads += 1
        try:
            yield
        finally:
            self._threads -= 1
            if not self._threads:
                sys.setswitchinterval(self._usual)


_yielding_to_signalling = _Yielding()


async def in_thread(function: Callable[..., T], *arguments: Any, **options: Any) -> T:
    result: concurrent.futures.Future[T] = concurrent.futures.Future()

    def work() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(function(*arguments, **options))
            except ConfigError as error:  # without its traceback, which holds the tables
                result.set_exception(ConfigError(error.problems))
            except Exception as error:
                result.set_exception(error)

    with _yielding_to_signalling():
        # A daemon, so that a file system that hangs cannot keep the server from stopping.
        threading.Thread(target=work, name="tables", daemon=True).start()
        return await asyncio.wrap_future(result)


def in_child(
    function: Callable[..., T], *arguments: Any, held: Mapper | None = None, paced: bool = True
) -> T:
    """Blocks, so it is for a thread. Raises the function's ConfigError, and OSError.

    The child gets `held` when it calls `fetch_held`, so that this need not add to its peak. The
    subscribers in its result then share their memory with those.
    """
    root = Path(iwf.__file__).parent.parent
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _COMMAND, root, str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        process_group=0,  # Ctrl-C is for the server
    ) as child:
        assert child.stdin is not None and child.stdout is not None
        with contextlib.suppress(OSError):  # from here, so that it holds for the imports too
            ours = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, child.pid, ours + _NICENESS)
        try:
            with child.stdin:
                _send((function, arguments), child.stdin)
                pipe: Any = _Paced(child.stdout) if paced else child.stdout
                while not (answer := _Receiver(pipe, held).load()):
                    _send(held, child.stdin)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise OSError(f"reading the tables ended with status {child.wait()}") from None
    problems, result = answer
    if problems:
        raise ConfigError(problems)
    found: T = result
    return found


@functools.cache
def fetch_held() -> Mapper | None:
    """For the child."""
    _send(None, sys.stdout.buffer)
    held: Mapper | None = pickle.load(sys.stdin.buffer)
    return held


class _Sender(pickle.Pickler):
    """Of subscribers that differ little from the server's, it sends only the difference."""

    def __init__(self, pipe: IO[bytes], held: Mapper | None) -> None:
        super().__init__(pipe, pickle.HIGHEST_PROTOCOL)
        self._held = held

    def reducer_override(self, value: object) -> Any:
        if self._held and isinstance(value, Subscribers):
            differing = self._held.tables.subscribers.by_number.differences(value.by_number)
            if len(lines := list(islice(differing, _FEW + 1))) <= _FEW:
                rest = {k: v for k, v in vars(value).items() if k not in ("by_number", "by_id")}
                return _rebuilt, (rest, lines)
        return NotImplemented


class _Receiver(pickle.Unpickler):
    def __init__(self, pipe: IO[bytes], held: Mapper | None) -> None:
        super().__init__(pipe)
        self._held = held

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return functools.partial(found, self._held) if found is _rebuilt else found


def _rebuilt(held: Any, fields: dict[str, Any], lines: list[tuple[str, str]]) -> Subscribers:
    gone, come = ([pair[side] for pair in lines if pair[side]] for side in (0, 1))
    rows = held.tables.subscribers.changed(gone, come)
    return Subscribers(rows.by_number, rows.by_id, **fields)


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


class _Paced:
    """Pickle reads a frame of 64 kB at a time, and builds its objects before the next."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._began = time.thread_time()
        self.readline = pipe.readline

    def read(self, size: int) -> bytes:
        time.sleep(_REST * (time.thread_time() - self._began))
        self._began = time.thread_time()
        return self._pipe.read(size)


def main() -> None:
    """Arguments: the package's folder, and the server's process ID."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(sys.argv[2]):  # it died during the imports
        return
    gc.disable()
    function, arguments = pickle.load(sys.stdin.buffer)
    answer: tuple[list[Problem], object]
    try:
        answer = [], function(*arguments)
    except ConfigError as error:
        answer = error.problems, None
    with contextlib.suppress(BrokenPipeError):  # the server has stopped meanwhile
        _Sender(sys.stdout.buffer, fetch_held()).dump(answer)
        sys.stdout.buffer.flush()
    os._exit(0)  # freeing the tables takes long, and serves nobody
