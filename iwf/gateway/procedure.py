"""A sequence of requests, written as a generator that yields each thing that it waits for."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

import structlog

from iwf.sip.errors import SipSyntaxError

log = structlog.get_logger()

T = TypeVar("T")
Step = Callable[[Callable[[Any], None]], object]  # begins something, and says whom to tell
Steps = Generator[Step, Any, T]


class StepError(Exception):
    """The procedure has failed. The text says why, and never holds a secret."""


class Procedure:
    """`done` gets why it failed, or None. A cancelled one takes no further step."""

    def __init__(self, steps: Steps[None], done: Callable[[str | None], None]) -> None:
        self._steps: Steps[None] | None = steps
        self._done = done
        self._resume(None)

    def cancel(self) -> None:
        self._steps = None

    def _resume(self, result: object) -> None:
        if self._steps is None:
            return
        try:
            self._steps.send(result)(self._resume)
            return
        except StopIteration:
            why = None
        except (StepError, SipSyntaxError) as error:
            why = str(error)
        except Exception:  # so that it is tried again, and does not hang for ever
            log.exception("procedure failed")
            why = "an internal error"
        self._steps = None
        self._done(why)
