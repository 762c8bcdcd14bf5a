"""Runs a scenario, written as a generator of waits, on a real or a virtual clock."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

from iwf.base.clock import Clock

POLL = 0.02


class ScenarioError(Exception):
    """The IWF did not do what the scenario expects."""


@dataclass(frozen=True)
class Until:
    what: str
    condition: Callable[[], object]
    timeout: float = 10.0


Script = Generator[Until | float, None, None]  # a number is a pause in seconds


def expect(condition: object, what: str) -> None:
    if not condition:
        raise ScenarioError(f"expected that {what}")


def play(clock: Clock, script: Script, done: Callable[[Exception | None], None]) -> None:
    def step() -> None:
        try:
            wait = next(script)
        except StopIteration:
            done(None)
        except Exception as error:
            done(error)
        else:
            if isinstance(wait, Until):
                poll(wait, clock.now() + wait.timeout)
            else:
                clock.call_later(wait, step)

    def poll(wait: Until, deadline: float) -> None:
        try:
            met = wait.condition()
            if not met and clock.now() >= deadline:
                raise ScenarioError(f"waited {wait.timeout:g} s in vain until {wait.what}")
        except Exception as error:
            script.close()
            done(error)
            return
        clock.call_later(0 if met else POLL, step if met else lambda: poll(wait, deadline))

    step()
