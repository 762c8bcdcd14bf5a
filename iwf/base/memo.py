"""Small caches for pure functions of what peers send."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Concatenate, ParamSpec, TypeVar

K = TypeVar("K")
V = TypeVar("V")
P = ParamSpec("P")

_ENTRIES = 256
_LONGEST = 1024
RECENT = 64  # bodies
LONGEST_RECENT = 4096


class _Memo(dict[K, V]):
    def __init__(self, compute: Callable[[K], V], size: Callable[[K], int]) -> None:
        self._compute, self._size = compute, size

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if self._size(key) <= _LONGEST:
            if len(self) >= _ENTRIES:
                self.clear()
            self[key] = value
        return value


def memoized(compute: Callable[[K], V], size: Callable[[Any], int] = len) -> Callable[[K], V]:
    """For text that is the same time after time. Results are shared, and must never be changed.

    Unlike lru_cache it keeps no long argument, so a peer cannot fill memory through it.
    """
    return _Memo(compute, size).__getitem__


def recent(read: Callable[Concatenate[bytes, P], V]) -> Callable[Concatenate[bytes, P], V]:
    """For a body that is read again soon, as after queueing. Results are shared too."""
    short: Callable[..., V] = lru_cache(RECENT)(read)
    long: Callable[..., V] = lru_cache(1)(read)

    def cached(body: bytes, /, *more: P.args, **named: P.kwargs) -> V:
        return (short if len(body) <= LONGEST_RECENT else long)(body, *more, **named)

    return cached
