"""Plays a trial, which is a generator of waits, on a real or a virtual clock."""

from collections.abc import Callable, Generator
from typing import NamedTuple

from iwf.base.clock import Clock

_POLL = 0.02


class Until(NamedTuple):
    """A wait that runs out is no error: the purposes judge what did not come."""

    condition: Callable[[], object]
    timeout: float


Script = Generator[Until, None, None]


def pause(seconds: float) -> Until:
    return Until(lambda: False, seconds)


def play(clock: Clock, script: Script, done: Callable[[Exception | None], None]) -> None:
    def step(wait: Until, deadline: float) -> None:
        try:
            while wait.condition() or clock.now() >= deadline:
                wait = next(script)
                deadline = clock.now() + wait.timeout
        except StopIteration:
            done(None)
        except Exception as error:
            done(error)
        else:
            clock.call_later(_POLL, lambda: step(wait, deadline))

    step(pause(0), clock.now())
