"""Runs a blocking store on a thread of its own, and watches its health."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

import structlog

from iwf.base.store import Done, StoreFailure, Swap, ignore, kind_of

log = structlog.get_logger()
OnAlarm = Callable[[str | None], object]  # with the cause, and with None once all is well again

_BATCH = 256
_CHECK_EVERY = 5.0
_RECHECK_EVERY = 0.5
_LOOK_EVERY = 1.0  # an idle store is asked nothing, and so finds out that its file is gone


class StoreError(Exception):
    """The whole store is out of order. The text names the cause."""


class Verb(Enum):
    GET = auto()
    SET = auto()  # deletes, if there is no value
    SWAP = auto()
    SCAN = auto()


@dataclass(frozen=True, slots=True)
class Operation:
    verb: Verb
    key: bytes
    value: bytes | None = field(default=None, repr=False)
    ttl: float = 0.0
    expected: bytes | None = field(default=None, repr=False)
    head: int | None = None  # how much of each value a scan wants

    @property
    def writes(self) -> bool:
        return self.verb in (Verb.SET, Verb.SWAP)


class Backend(Protocol):
    name: str
    patience: float  # seconds for one batch
    generation: int  # grows whenever earlier writes may have been lost

    @property
    def divided(self) -> bool:
        """As `Store.divided`. Unlike the methods, the properties are for any thread."""

    @property
    def trouble(self) -> str | None:
        """What deserves an alarm, although the store works."""

    def run(self, operations: Sequence[Operation]) -> list[Any]:
        """A result or a StoreFailure for each. Raises StoreError if nothing works."""

    def tidy(self) -> None: ...

    def close(self) -> None: ...


def encoded(text: str | None) -> bytes | None:
    return None if text is None else text.encode(errors="surrogatepass")


def decoded(data: bytes | None) -> str | None:
    try:
        return None if data is None else data.decode(errors="surrogatepass")
    except UnicodeDecodeError:
        return None  # not written by us


# Large enough to fail on a disk that has room for nothing useful.
_CHECK = [
    Operation(Verb.SET, b"health/check", bytes(16384), 1.0),
    Operation(Verb.SET, b"health/check"),
]


class ThreadedStore:
    """While the backend is down, operations fail at once, so that no call waits for it."""

    def __init__(
        self, backend: Backend, loop: asyncio.AbstractEventLoop, on_alarm: OnAlarm
    ) -> None:
        self.alarm: str | None = None
        self._backend = backend
        self._loop = loop
        self._on_alarm = on_alarm
        self._queue: deque[tuple[Operation, Done[Any]]] = deque()
        self._down: StoreFailure | None = None
        self._closing = False
        self._check_at = 0.0
        self._generation: int | None = None  # the last that the watchers know of
        self._watchers: list[Callable[[], None]] = []
        self._wake = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "store")
        self._job: asyncio.Future[list[Any]] | None = None
        self._task = loop.create_task(self._serve())

    @property
    def divided(self) -> bool:
        return self._backend.divided or self._generation not in (None, self._backend.generation)

    def watch(self, renewed: Callable[[], None]) -> None:
        self._watchers.append(renewed)

    def get(self, key: str, done: Done[str | None]) -> None:
        self._ask(Verb.GET, key, done)

    def put(self, key: str, value: str, ttl: float, done: Done[None] = ignore) -> None:
        self._ask(Verb.SET, key, done, value, ttl)

    def delete(self, key: str, done: Done[None] = ignore) -> None:
        self._ask(Verb.SET, key, done)

    def scan(self, prefix: str, done: Done[dict[str, str]], head: int | None = None) -> None:
        self._ask(Verb.SCAN, prefix, done, head=head)

    def swap(
        self, key: str, expected: str | None, new: str | None, ttl: float, done: Done[Swap] = ignore
    ) -> None:
        self._ask(Verb.SWAP, key, done, new, ttl, expected)

    async def close(self) -> None:
        """First carries out what has been asked for."""
        self._closing = True
        self._wake.set()
        await self._task

    def _ask(
        self,
        verb: Verb,
        key: str,
        done: Done[Any],
        value: str | None = None,
        ttl: float = 0.0,
        expected: str | None = None,
        head: int | None = None,
    ) -> None:
        kind_of(key)
        if self._down:
            self._loop.call_soon(done, self._down)
            return
        operation = Operation(
            verb, encoded(key) or b"", encoded(value), ttl, encoded(expected), head
        )
        self._queue.append((operation, done))
        self._wake.set()

    async def _serve(self) -> None:
        while self._queue or not self._closing:
            if self._loop.time() >= self._check_at and not self._closing:
                await self._check()
            if self._queue:
                batch = [self._queue.popleft() for _ in range(min(len(self._queue), _BATCH))]
                results = await self._run(self._backend.run, [operation for operation, _ in batch])
                for index, (_, done) in enumerate(batch):
                    self._loop.call_soon(done, self._down if results is None else results[index])
            elif not self._closing:
                await self._idle()
            while self._down and self._queue:
                self._loop.call_soon(self._queue.popleft()[1], self._down)
        self._down = StoreFailure("the store is closed")
        closed = self._loop.run_in_executor(self._thread, self._backend.close)
        await asyncio.wait([closed], timeout=self._backend.patience)
        self._thread.shutdown(wait=False)

    async def _idle(self) -> None:
        self._wake.clear()
        look_at = self._loop.time() + _LOOK_EVERY
        timer = self._loop.call_at(min(self._check_at, look_at), self._wake.set)
        await self._wake.wait()
        timer.cancel()
        if look_at < self._check_at and not (self._queue or self._closing):
            await self._run(self._backend.run, [])

    async def _check(self) -> None:
        def run_and_tidy(operations: Sequence[Operation]) -> list[Any]:
            results = self._backend.run(operations)
            self._backend.tidy()
            return results

        results = await self._run(run_and_tidy, _CHECK)
        if results is not None and not any(results):
            trouble = self._backend.trouble
            self._set_alarm(trouble and f"{self._backend.name}: {trouble}")
        while self._down and self._queue:
            self._loop.call_soon(self._queue.popleft()[1], self._down)
        self._check_at = self._loop.time() + (_RECHECK_EVERY if self.alarm else _CHECK_EVERY)

    async def _run(
        self, work: Callable[[Sequence[Operation]], list[Any]], operations: Sequence[Operation]
    ) -> list[Any] | None:
        """None if the backend is down."""
        if self._job and not self._job.done():
            return None  # the thread is still stuck, and more work would only pile up
        self._job = job = self._loop.run_in_executor(self._thread, work, operations)
        job.add_done_callback(lambda job: job.cancelled() or job.exception())
        await asyncio.wait([job], timeout=self._backend.patience)
        if not job.done():
            cause = f"no answer within {self._backend.patience:g} s"
        elif error := job.exception():
            cause = str(error) if isinstance(error, StoreError) else repr(error)
        else:
            results, self._down = job.result(), None
            if failure := next((r for r in results if isinstance(r, StoreFailure)), None):
                self._set_alarm(f"{self._backend.name}: {failure.cause}")
            self._follow_generation(operations, results)
            return results
        self._down = StoreFailure(cause)
        self._set_alarm(f"{self._backend.name}: {cause}")
        return None

    def _follow_generation(self, operations: Sequence[Operation], results: list[Any]) -> None:
        generation = self._backend.generation
        if self._generation in (None, generation):
            self._generation = generation
        elif any(
            operation.writes and not isinstance(result, StoreFailure)
            for operation, result in zip(operations, results, strict=True)
            if operation.value is not None  # a store that is full still deletes
        ):
            log.warning("store may have lost writes", store=self._backend.name)
            self._generation = generation
            for renewed in self._watchers:
                renewed()
        else:
            self._check_at = min(self._check_at, self._loop.time() + _RECHECK_EVERY)

    def _set_alarm(self, cause: str | None) -> None:
        self._check_at = min(self._check_at, self._loop.time() + _RECHECK_EVERY)
        if cause != self.alarm:
            self.alarm = cause
            if cause:
                log.error("store out of order", why=cause)
            else:
                log.info("store in order again")
            self._loop.call_soon(self._on_alarm, cause)
