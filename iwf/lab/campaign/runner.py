"""Plays the trials that some purposes need, one after another."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from iwf.lab.campaign.bench import Bench
from iwf.lab.campaign.purposes.purpose import Purpose
from iwf.lab.campaign.script import Script, Until
from iwf.lab.campaign.trace import Role, Trace
from iwf.lab.campaign.trials import TRIALS
from iwf.lab.campaign.trials.trial import Round, Trial
from iwf.lab.campaign.verdict import InapplicableError, UndecidedError, VerdictError, undeclared

REC_FLAG = "--allow-rec"
_MOST_SILENT = 2  # rounds in a row, after which a reference point counts as dead


@dataclass
class Played:
    """A trial's rounds, and why any are missing."""

    traces: list[Trace] = field(default_factory=list)
    hindrance: VerdictError | None = None


class Runner:
    def __init__(self, bench: Bench, purposes: Sequence[Purpose], *, allow_rec: bool) -> None:
        needed = {name for purpose in purposes for name in purpose.checks}
        self.trials = [trial for trial in TRIALS.values() if trial.name in needed]
        self.played: dict[str, Played] = {}
        self.on_trial: Callable[[Trial], None] = lambda trial: None
        self.interrupted = False
        self._bench, self._allow_rec = bench, allow_rec
        self._silent: Counter[Role] = Counter()

    def interrupt(self) -> None:
        """The round that is running is cleared up, so that no call or alert outlives it."""
        self.interrupted = True

    def script(self) -> Script:
        after_group = False
        for trial in self.trials:
            played = self.played[trial.name] = Played(hindrance=self._hindrance(trial))
            if played.hindrance:
                continue
            self.on_trial(trial)
            if after_group:
                yield Until(lambda: self.interrupted, self._bench.declared.timing.pause)
            after_group = trial.group
            if not (rounds := trial.rounds(self._bench.declared)):
                played.hindrance = InapplicableError("The declaration gives it nothing to try.")
            for number, round_ in enumerate(rounds, 1):
                played.hindrance = self._hindrance(trial)
                if played.hindrance is None:
                    count = f" ({number} of {len(rounds)})" if len(rounds) > 1 else ""
                    yield from self._round(trial, round_, Trace(trial.title + count), played)
                if played.hindrance:
                    break

    def _hindrance(self, trial: Trial) -> VerdictError | None:
        for key in trial.needs:
            if not self._bench.declared.value(key):
                return undeclared(key)
        if trial.emergency and not self._allow_rec:
            return UndecidedError(f"Not run: it raises a REC, which needs {REC_FLAG}.")
        if self.interrupted:
            return UndecidedError("Not run: the campaign was interrupted.")
        if self._silent[trial.origin] >= _MOST_SILENT:
            return UndecidedError(f"Not run: the system has stopped answering at {trial.origin}.")
        return None

    def _round(self, trial: Trial, round_: Round, trace: Trace, played: Played) -> Script:
        self._bench.begin(trace)
        try:
            for wait in round_(self._bench):
                yield Until(lambda: self.interrupted or wait.condition(), wait.timeout)  # noqa: B023
                if self.interrupted:
                    played.hindrance = UndecidedError("The campaign was interrupted.")
                    break
            else:
                played.traces.append(trace)
        except Exception as error:  # the next trial is still worth running
            played.hindrance = UndecidedError(f"The campaign could not play it: {error!r}.")
        yield from self._bench.clear()
        asked = any(not packet.inbound for packet in trace.packets)
        silent = asked and not any(packet.inbound for packet in trace.packets)
        self._silent[trial.origin] = self._silent[trial.origin] + 1 if silent else 0
