"""Lets the core write a chain of callbacks as one `async def`, with no event loop.

A procedure runs until it awaits a `Step`, and goes on inside the callback that ends that step.
It therefore works on any clock, and holds nothing but what its callbacks hold.
"""

from collections.abc import Callable, Coroutine, Generator
from typing import Any, Generic, TypeVar

from iwf.base.clock import Clock

T = TypeVar("T")


class Step(Generic[T]):
    """`begin` starts an operation that later calls its argument, once, with the result."""

    def __init__(self, begin: Callable[[Callable[[T], None]], object]) -> None:
        self.begin = begin

    def __await__(self) -> Generator["Step[T]", T, T]:
        return (yield self)


def pause(clock: Clock, seconds: float) -> Step[None]:
    return Step(lambda done: clock.call_later(seconds, lambda: done(None)))


def run(procedure: Coroutine[Any, Any, None], result: object = None) -> None:
    """What a step's `begin` raises is raised at its `await`."""
    try:
        step = procedure.send(result)
        while True:
            try:
                step.begin(lambda result: run(procedure, result))
            except Exception as error:
                step = procedure.throw(error)
            else:
                return
    except StopIteration:
        return
