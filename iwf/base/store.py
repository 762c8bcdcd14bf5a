"""State that outlives a process or is shared between nodes, as the core sees it.

No operation blocks. Its result comes by callback on the signalling loop, never from within the
call, and within a bounded time. The operations of one client take effect, and are answered, in
the order in which they were asked for.

A key is `kind/name`. A value is text; `pack` and `unpack` give it a format version.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from iwf.base.clock import Clock

T = TypeVar("T")


@dataclass(frozen=True)
class StoreFailure:
    """The store gave no answer. A write may have taken effect all the same."""

    cause: str


@dataclass(frozen=True, slots=True)
class Swap:
    """The answer to a compare-and-set."""

    done: bool
    value: str | None  # what the key holds now, whoever wrote it


Done: TypeAlias = Callable[[T | StoreFailure], object]


def ignore(_result: object) -> None:
    """For a caller that needs no answer. A store reports its own faults as an alarm."""


class Store(Protocol):
    @property
    def divided(self) -> bool:
        """Whether other clients may be seeing other data, as during a fail-over."""

    def watch(self, renewed: Callable[[], None]) -> None:
        """Calls `renewed` whenever the store may have lost writes, once it takes writes again.

        That is before the answer to any write that the new server or file has taken.
        """

    def get(self, key: str, done: Done[str | None]) -> None: ...

    def put(self, key: str, value: str, ttl: float, done: Done[None] = ignore) -> None:
        """Keeps the value for `ttl` seconds."""

    def delete(self, key: str, done: Done[None] = ignore) -> None: ...

    def scan(self, prefix: str, done: Done[dict[str, str]], head: int | None = None) -> None:
        """Every key that starts with `prefix`, which is at least `kind/`, with its value.

        With `head`, only so many of its first characters, which must be ASCII.
        """

    def swap(
        self, key: str, expected: str | None, new: str | None, ttl: float, done: Done[Swap] = ignore
    ) -> None:
        """Atomically replaces `expected` by `new`. None stands for an absent key in both."""


def kind_of(key: str) -> str:
    kind, slash, _ = key.partition("/")
    if not slash:
        raise ValueError(f"{key!r} does not start with a kind and a slash")
    return kind


def pack(version: int, fields: Mapping[str, Any]) -> str:
    """Equal fields give equal text, so that a record can be the `expected` of a swap."""
    return json.dumps({**fields, "version": version}, separators=(",", ":"), sort_keys=True)


def unpack(version: int, text: str | None) -> dict[str, Any] | None:
    """None for a record that is absent, damaged or in another version of its format."""
    try:
        fields = json.loads(text or "")
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) and fields.pop("version", None) == version else None


class MemoryStore:
    """A store for tests and replay. `shares` makes it one more client of another's records."""

    def __init__(self, clock: Clock, shares: "MemoryStore | None" = None) -> None:
        self.fault: str | None = None  # while set, every operation of this client fails with it
        self.write_fault: str | None = None  # likewise, for writes alone
        self.divided = False
        self._watchers: list[Callable[[], None]] = []
        self._clock = clock
        self._records: dict[str, tuple[str, float]] = shares._records if shares else {}
        self._sweep_at = 1024

    def watch(self, renewed: Callable[[], None]) -> None:
        self._watchers.append(renewed)

    def move_to(self, other: "MemoryStore") -> None:
        """Makes it a client of the other's records from now on."""
        self._records = other._records
        for renewed in self._watchers:
            self._clock.call_later(0, renewed)

    def get(self, key: str, done: Done[str | None]) -> None:
        self._run(key, lambda: self._read(key), done)

    def put(self, key: str, value: str, ttl: float, done: Done[None] = ignore) -> None:
        self._run(key, lambda: self._write(key, value, ttl), done, self.write_fault)

    def delete(self, key: str, done: Done[None] = ignore) -> None:
        self._run(key, lambda: self._write(key, None, 0), done, self.write_fault)

    def scan(self, prefix: str, done: Done[dict[str, str]], head: int | None = None) -> None:
        self._run(prefix, lambda: {k: v[:head] for k, v in self.contents(prefix).items()}, done)

    def swap(
        self, key: str, expected: str | None, new: str | None, ttl: float, done: Done[Swap] = ignore
    ) -> None:
        def compare_and_set() -> Swap:
            if (value := self._read(key)) != expected:
                return Swap(False, value)
            self._write(key, new, ttl)
            return Swap(True, new)

        self._run(key, compare_and_set, done, self.write_fault)

    def contents(self, prefix: str = "") -> dict[str, str]:
        now = self._clock.wall()
        return {k: v for k, (v, end) in self._records.items() if end > now and k.startswith(prefix)}

    def _run(
        self, key: str, operation: Callable[[], T], done: Done[T], fault: str | None = None
    ) -> None:
        kind_of(key)
        fault = self.fault or fault
        result = operation() if fault is None else StoreFailure(fault)
        self._clock.call_later(0, lambda: done(result))

    def _read(self, key: str) -> str | None:
        value, end = self._records.get(key, (None, 0.0))
        return value if end > self._clock.wall() else None

    def _write(self, key: str, value: str | None, ttl: float) -> None:
        now = self._clock.wall()
        if value is None:
            self._records.pop(key, None)
        else:
            self._records[key] = (value, now + ttl)
        if len(self._records) > self._sweep_at:
            for expired in [k for k, (_, end) in self._records.items() if end <= now]:
                del self._records[expired]
            self._sweep_at = max(1024, 2 * len(self._records))
