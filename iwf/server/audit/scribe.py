"""Writes audit lines in a thread, so that a slow or full disk holds up no loop and no action."""

import asyncio
import concurrent.futures
import contextlib
import queue
import threading
import time
from collections.abc import Callable

from iwf.server.audit import seals
from iwf.server.audit.seals import Place
from iwf.server.audit.writer import Entry, append

_PATIENCE = 1.0
_RETRY = 0.5
_MOST_WAITING = 1000
_Job = tuple[Place, Entry, "concurrent.futures.Future[None]"]


class Scribe:
    """`tell` gets, on the loop, each line with its seal, or with the cause of its failure."""

    def __init__(self, tell: Callable[[Entry, str | None], object]) -> None:
        self._tell = tell
        self._loop = asyncio.get_running_loop()
        self._jobs: queue.Queue[_Job] = queue.Queue(_MOST_WAITING)
        self._latest: concurrent.futures.Future[None] | None = None
        self._lost = 0

    def put(self, place: Place, entry: Entry) -> None:
        if self._latest is None:
            threading.Thread(target=self._work, name="audit", daemon=True).start()
        done: concurrent.futures.Future[None] = concurrent.futures.Future()
        try:
            self._jobs.put_nowait((place, entry, done))
            self._latest = done
        except queue.Full:
            self._lost += 1
            self._tell(entry, f"{place.directory} takes no lines")

    async def write(self, place: Place, entry: Entry) -> None:
        """Returns once it is on the disk, or after a second."""
        self.put(place, entry)
        if not await self.flush():
            self._tell(entry, f"{place.directory} has not taken a line within {_PATIENCE:g} s")

    async def flush(self) -> bool:
        if self._latest is None:
            return True
        done, _ = await asyncio.wait([asyncio.wrap_future(self._latest)], timeout=_PATIENCE)
        return bool(done)

    def _work(self) -> None:
        while True:
            place, entry, done = self._jobs.get()
            if error := self._append(place, entry):
                self._lost += 1
                self._report(entry, why_not(place, error))
            done.set_result(None)
            while self._lost and self._jobs.empty():  # or the alarm would stand until an action
                time.sleep(_RETRY)
                self._append(place, {"event": "writing again"})

    def _append(self, place: Place, entry: Entry) -> Exception | None:
        lost = self._lost
        try:
            written = append(place, {**entry, "lost": lost} if lost else entry)
        except Exception as error:
            return error
        self._lost -= lost
        for each in written:
            self._report(each, None)
        return None

    def _report(self, entry: Entry, failure: str | None) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._tell, entry, failure)


def why_not(place: Place, error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename or place.directory}: {error.strerror}"
    return f"{place.directory / seals.HEAD}: {error}"
