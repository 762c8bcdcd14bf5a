"""Runs cases against the real core on a virtual clock. It opens no socket, so it calls nobody."""

import contextlib
import gc
import io
import logging
import multiprocessing
import time
from collections.abc import Iterator, MutableMapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import structlog

from iwf.capture.writer import PcapngWriter
from iwf.config import Config
from iwf.config.settings import StateSettings
from iwf.lab.cases.read import Scenario
from iwf.lab.cases.results import Result, State, file_for, keep_audio, ruled_out
from iwf.lab.cast import Cast
from iwf.lab.ladder import Ladder
from iwf.lab.replay import in_memory
from iwf.lab.switches import Switches
from iwf.lab.virtual import VirtualLab

_CHUNK = 25  # cases that a process takes at a time
_QUIET = ("event", "exc_info", "call_id", "call", "link")


class _Suite:
    """Each case gets an IWF and networks of its own, so no case depends on another."""

    def __init__(
        self,
        config: Config,
        scenarios: Sequence[Scenario],
        switches: Switches,
        out: Path | None,
        traced: bool,
    ) -> None:
        alone = config.settings.model_copy(update={"state": StateSettings()})  # in no cluster
        self._config = in_memory(replace(config, settings=alone))
        self._cast = Cast(self._config)
        self._scenarios = scenarios
        self._switches = switches
        self._out = out
        self._traced = traced
        self._logged: list[MutableMapping[str, Any]] = []

    def collect(self, _: object, level: str, entry: MutableMapping[str, Any]) -> NoReturn:
        self._logged.append(entry)
        raise structlog.DropEvent

    def run(self, index: int) -> Result:
        scenario, start = self._scenarios[index], time.monotonic()
        if result := ruled_out(scenario, self._config, self._cast):
            return result
        result = self._play(scenario, traced=self._traced or bool(self._out))
        if result.state is State.FAILED and not result.trace:
            # The run repeats itself exactly, so only a failure pays for being watched.
            result.trace = self._play(scenario, traced=True).trace
        result.seconds = time.monotonic() - start
        return result

    def _play(self, scenario: Scenario, *, traced: bool) -> Result:
        result = Result()
        self._logged.clear()
        lab = VirtualLab(self._config, switches=self._switches, cast=self._cast)
        core = lab.iwf.core
        core.context.observers.remove(core.recovery)  # nothing restarts, so no call is stored
        if any(s.do == "speak" and not s.seconds for c in scenario.case.calls for s in c.plan):
            lab.give_voices(recorded=False)  # the same on every machine
        capture = io.BytesIO()
        if traced:
            ladder, writer = Ladder(lab, result.trace.append), PcapngWriter(capture)
            lab.network.taps.append(ladder.datagram)
            lab.network.taps.append(lambda *packet: writer.write(lab.clock.wall(), *packet))
            ladder.begin()
        try:
            lab.run(scenario.script(lab, result.notes))
        except Exception as error:
            result.fail(error)
        if faults := [entry["event"] for entry in self._logged if entry.get("exc_info")]:
            result.state, result.why = State.FAILED, f"a fault in the program: {faults[0]}"
        if traced:
            del result.trace[: len(result.trace) == 1]  # a heading alone
            result.trace += dict.fromkeys(map(_log_line, self._logged))
            result.notes += keep_audio(lab, scenario, self._out)
        if self._out:
            file_for(self._out, scenario, ".pcapng").write_bytes(capture.getvalue())
        return result


def _log_line(entry: MutableMapping[str, Any]) -> str:
    details = " ".join(f"{key}={value}" for key, value in entry.items() if key not in _QUIET)
    return f"log: {entry['event']} {details}"[:300].rstrip()


@contextlib.contextmanager
def _logging_to(suite: _Suite) -> Iterator[None]:
    before = structlog.get_config()
    wrapper = structlog.make_filtering_bound_logger(logging.WARNING)
    structlog.configure(processors=[suite.collect], wrapper_class=wrapper)
    try:
        yield
    finally:
        structlog.configure(**before)


_suite: _Suite  # in a worker, which inherits it


def _begin_work(suite: _Suite) -> None:
    global _suite
    _suite = suite
    structlog.configure(cache_logger_on_first_use=True)
    gc.freeze()  # the tables and the cases need not be searched for garbage again and again
    gc.set_threshold(20_000)


def _work(index: int) -> Result:
    return _suite.run(index)


def run_in_memory(
    config: Config,
    scenarios: Sequence[Scenario],
    switches: Switches | None = None,
    out: Path | None = None,
    *,
    traced: bool = False,
    jobs: int = 1,
) -> Iterator[Result]:
    """In the order of the cases. Raises OSError if `out` cannot be written."""
    suite = _Suite(config, scenarios, switches or Switches(), out, traced)
    indices = range(len(scenarios))
    with _logging_to(suite):
        if len(scenarios) <= 2 * _CHUNK:
            yield from map(suite.run, indices)
            return
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _begin_work, (suite,))
        try:
            yield from pool.map(_work, indices, chunksize=_CHUNK)
        finally:
            pool.shutdown(cancel_futures=True)
