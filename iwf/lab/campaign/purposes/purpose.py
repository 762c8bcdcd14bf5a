"""What a test purpose is."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum

from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.trials import TRIALS

# Returns what it saw if the round passes, and otherwise raises a VerdictError.
Check = Callable[[Evidence], str]


class Basis(StrEnum):
    """The weakest ground on which a verdict stands."""

    READ = "read"
    SECOND_HAND = "second-hand"
    RECALLED = "recalled"


def clause_names(clauses: str, *, ordinals: bool = False) -> list[str]:
    """A bare clause is of TS 103 792, and 6.2/3 is the third "shall" in its clause 6.2."""
    suffix = r' ("shall" \1)' if ordinals else ""
    plain = (re.sub(r"/([0-9]+)$", suffix, clause) for clause in clauses.split(", "))
    return list(dict.fromkeys(f"TS 103 792 {c}" if c[0].isdigit() else c for c in plain))


@dataclass(frozen=True)
class Purpose:
    id: str
    statement: str
    clauses: str
    checks: Mapping[str, Check]  # by trial
    basis: Basis = Basis.READ

    @property
    def part(self) -> Part:
        return TRIALS[next(iter(self.checks))].part

    @property
    def emergency(self) -> bool:
        return any(TRIALS[name].emergency for name in self.checks)


def on(trials: str, check: Check) -> dict[str, Check]:
    return dict.fromkeys(trials.split(), check)


def every(*checks: Check) -> Check:
    return lambda evidence: " ".join(dict.fromkeys(check(evidence) for check in checks))
