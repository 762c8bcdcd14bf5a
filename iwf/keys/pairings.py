"""The queue of slow cryptography, which runs one job at a time, the most urgent first."""

import bisect
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import structlog

from iwf.base.clock import Alarm, Clock
from iwf.keys.fault import KeyFault, Overloaded

log = structlog.get_logger()

T = TypeVar("T")
# Runs a job that never raises, and later gives its result to the callback, on the signalling loop.
Runner = Callable[[Callable[[], object], Callable[[object], None]], None]

BACKGROUND = 9  # a level below every call's
MOST_UNPROVED = 32  # that may wait
_FLOOD = 8  # waiting, when one has just failed
_REST = 4  # times as long as it took, which leaves a flood a fifth of one core


class _Job(NamedTuple):
    level: int
    unproved: bool
    order: int
    work: Callable[[], object]
    done: Callable[[Any], object]
    wanted: Callable[[], bool]


class Pairings:
    """Without a runner, a job runs in a timer of the clock, as tests and replay need."""

    def __init__(self, clock: Clock, runner: Runner | None = None) -> None:
        self._clock = clock
        self._runner = runner or self._inline
        self._order = itertools.count()
        self._waiting: list[_Job] = []
        self._running: _Job | None = None
        self._began = 0.0
        self._rest, self._resting_from = Alarm(clock), 0  # that level

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def run(
        self,
        level: int,
        work: Callable[[], T],
        done: Callable[[T | KeyFault], object],
        *,
        unproved: bool = False,
        wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """`done` is never called from within, nor once the job is no longer `wanted`.

        `unproved` is for input that anybody could have sent. Only such jobs are ever shed, and
        at their level they come last.
        """
        bisect.insort(self._waiting, _Job(level, unproved, next(self._order), work, done, wanted))
        if unproved and len(doubtful := [j for j in self._waiting if j.unproved]) > MOST_UNPROVED:
            self._waiting.remove(shed := doubtful[-1])
            fault = Overloaded("too many messages wait for their signatures to be checked")
            self._clock.call_later(0, lambda: shed.wanted() and shed.done(fault))
        self._next()

    def _next(self) -> None:
        while not self._running and (job := next(filter(self._may_run, self._waiting), None)):
            self._waiting.remove(job)
            if job.wanted():
                self._running, self._began = job, self._clock.now()
                self._runner(partial(_result_of, job.work), self._finished)

    def _may_run(self, job: _Job) -> bool:
        return not (job.unproved and self._rest.running and job.level >= self._resting_from)

    def _finished(self, result: object) -> None:
        job = self._running
        assert job is not None
        if job.unproved and isinstance(result, KeyFault) and len(self._waiting) >= _FLOOD:
            self._resting_from = job.level
            self._rest.start(_REST * (self._clock.now() - self._began), self._next)
        try:  # first, so that the job which follows from it takes its rightful place
            if job.wanted():
                job.done(result)
        finally:
            self._running = None
            self._next()

    def _inline(self, work: Callable[[], object], done: Callable[[object], None]) -> None:
        self._clock.call_later(0, lambda: done(work()))


def _result_of(work: Callable[[], object]) -> object:
    try:
        return work()
    except KeyFault as fault:
        return fault.with_traceback(None)
    except Exception as error:
        log.exception("cryptography broke down")
        return KeyFault(f"an internal error: {type(error).__name__}")
