"""One step for many items in a row, which finds the processor's caches warm."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


def ahead(step: Callable[[K], V], items: Iterable[K]) -> dict[K, V]:
    """The results of a step that changes nothing, before they are needed.

    An item that fails is left out: it fails again in its turn, and is dealt with there.
    """
    results = {}
    for item in items:
        try:
            results[item] = step(item)
        except Exception:
            continue
    return results
