"""Runs slow jobs away from the signalling loop."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable

_Job = tuple[Callable[[], object], Callable[[object], None]]


class JobThread:
    """Always the same thread, since wolfSSL keeps its tables for each. It starts when needed."""

    def __init__(self, loop: asyncio.AbstractEventLoop, name: str) -> None:
        self._loop = loop
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        # A daemon, so that a KMS that hangs cannot keep the server from stopping.
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __call__(self, job: Callable[[], object], done: Callable[[object], None]) -> None:
        """`job` must not raise."""
        if self._thread.ident is None:
            self._thread.start()
        self._jobs.put((job, done))

    def stop(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            result = job[0]()
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(job[1], result)
            del job, result
