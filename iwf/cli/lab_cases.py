"""The work of `iwf lab run`: choosing the cases, playing them, and saying what became of each."""

import asyncio
import os
import re
import signal
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

import typer

from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.cli.common import NEGATIVE_RESULT, fail
from iwf.config import Config
from iwf.lab.cases.in_memory import run_in_memory
from iwf.lab.cases.on_sockets import raising_recs, real_peers, run_on_sockets
from iwf.lab.cases.read import Scenario, read_cases
from iwf.lab.cases.results import Result, State, printable, write_junit
from iwf.lab.live import iwf_answers, live_lab, run
from iwf.lab.station import LabError
from iwf.lab.switches import Switches
from iwf.sip.transport import Hop

_NAMED = 20  # failures that the last line names
_TRACED = 10  # failures whose ladders are printed; JUnit has them all


def chosen_scenarios(names: Sequence[str]) -> list[Scenario]:
    from iwf.lab.scenarios import ALL_SCENARIOS

    if unknown := [name for name in names if name not in ALL_SCENARIOS]:
        fail(f"There is no scenario {unknown[0]!r}. There are: {', '.join(ALL_SCENARIOS)}")
    return [ALL_SCENARIOS[name] for name in names or ALL_SCENARIOS]


def chosen_cases(
    names: Sequence[str], patterns: Sequence[str], side: Side | None
) -> list[Scenario]:
    """Each of `names` is a file or one of our scenarios."""
    scenarios = [] if names else [each for each in chosen_scenarios(()) if each.runs_with(side)]
    problems: list[Problem] = []
    for name in names:
        if re.fullmatch(r"[\w-]+", name) and not (Path(name).is_file() and _is_not_ours(name)):
            scenarios += (scenario := chosen_scenarios([name]))
            if why := _why_not(scenario[0], side):
                fail(f"{name} {why}")
            continue
        try:
            scenarios += read_cases(Path(name))
        except ConfigError as error:
            problems += error.problems
    if problems:
        count = f"{len(problems)} problem{'s' if len(problems) > 1 else ''} found."
        fail(printable("\n".join([*map(str, problems), count])))
    chosen = set()
    for pattern in patterns:
        wanted = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        if not (found := {each for each in scenarios if wanted.fullmatch(each.name)}):
            fail(f"--case: no case has the name {pattern!r}")
        chosen |= found
    return [each for each in scenarios if each in chosen or not patterns]


def _is_not_ours(name: str) -> bool:
    from iwf.lab.scenarios import ALL_SCENARIOS

    return name not in ALL_SCENARIOS


def _why_not(scenario: Scenario, side: Side | None) -> str | None:
    if side not in (None, scenario.origin):
        return f"begins in {scenario.origin.label}, which --side leaves out"
    if not scenario.runs_with(side):
        return "needs the lab to play both sides, so leave out --side"
    return None


class Tally:
    def __init__(
        self, show: Callable[[str], None], noun: str, *, verbose: bool, live: bool
    ) -> None:
        self.verbose = verbose
        self.results: list[tuple[Scenario, Result]] = []
        self._show = show
        self._noun = noun
        self._live = live
        self._failed: list[str] = []

    def show(self, line: str) -> None:
        self._show(printable(line))

    def add(self, scenario: Scenario, result: Result) -> None:
        self.results.append((scenario, result))
        failed = result.state is State.FAILED
        self._failed += [scenario.name] * failed
        if self.verbose:
            # A live run has shown these as they happened.
            lines = [] if self._live else [f"\n{scenario.title} ({scenario.name})", *result.trace]
            lines += [*result.notes, *([f"{result.state}: {result.why}"] if result.why else [])]
        else:
            details = [note for note in result.notes if note.startswith("not checked")]
            if failed:
                trace = result.trace if len(self._failed) <= _TRACED else []
                details = [f"{scenario.path}:{scenario.line}: {result.why}", *trace]
            elif result.why:
                details = [result.why]
            lines = [f"{result.state:<8}{scenario.name}", *(f"{'':8}{each}" for each in details)]
        self.show("\n".join(lines)) if lines else None

    def conclude(self, junit: Path | None = None) -> None:
        """A run in which nothing was played has proved nothing, and so does not succeed."""
        if junit:
            write_junit(junit, self.results, "live" if self._live else "virtual")
        states, failed = [result.state for _, result in self.results], self._failed
        passed, skipped = states.count(State.PASSED), states.count(State.SKIPPED)
        more = f" {skipped} more could not be played, and were skipped." if skipped else ""
        self.show(f"{passed} of {passed + len(failed)} {self._noun} passed.{more}")
        if failed:
            rest = f" and {len(failed) - _NAMED} more" if len(failed) > _NAMED else ""
            self.show(f"Failed: {', '.join(failed[:_NAMED])}{rest}")
        if failed or not passed:
            raise typer.Exit(NEGATIVE_RESULT)


def play_in_memory(
    config: Config,
    scenarios: Sequence[Scenario],
    tally: Tally,
    switches: Switches,
    out: Path | None,
    jobs: int | None,
) -> None:
    tally.show("Testing an IWF in memory, on a virtual clock. --live tests the running one.")
    jobs = jobs or len(os.sched_getaffinity(0))
    results = run_in_memory(config, scenarios, switches, out, traced=tally.verbose, jobs=jobs)
    try:
        for result, scenario in zip(results, scenarios, strict=True):
            tally.add(scenario, result)
    except BrokenExecutor:
        fail(f"A process died after {len(tally.results)} cases; try again with --jobs 1.")


async def play_live(
    config: Config,
    scenarios: Sequence[Scenario],
    tally: Tally,
    side: Side | None,
    places: Mapping[Side, Hop],
    switches: Switches,
    certificates: Path | None,
    out: Path | None,
    allow_rec: bool,
) -> None:
    """Raises LabError, ScenarioError or OSError if the run cannot begin."""
    task = asyncio.current_task()
    assert task is not None
    # A job that is timed out must hang up as one does after Ctrl-C.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    playable = [each for each in scenarios if each.runs_with(side)]
    sides = [side] if side else list(Side)
    async with live_lab(config, sides, places, None, switches, certificates) as lab:
        risky = [] if allow_rec else raising_recs(lab, playable)
        if risky and (peer := next(real_peers(lab), None)):
            others = f" and {len(risky) - 1} more" if len(risky) > 1 else ""
            raise LabError(
                f"Nothing was dialled. {risky[0].name!r}{others} would raise a railway emergency "
                f"call, and the IWF's peer {peer} is not known to be a simulated network.\n"
                "If no train and no controller can get that call, add --allow-rec."
            )
        for network in lab.networks.values():
            await run(lab, iwf_answers(network.station))
        await run_on_sockets(lab, playable, tally.add, out, tally.show if tally.verbose else None)
    for scenario in scenarios:
        if why := _why_not(scenario, side):
            if tally.verbose:
                tally.show(f"\n{scenario.title} ({scenario.name})")
            tally.add(scenario, Result(State.SKIPPED, f"it {why}"))
