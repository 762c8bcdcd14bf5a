"""Judges the recorded rounds, and holds what came of a campaign."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from iwf.lab.campaign.declaration import Declaration, Part
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.purposes.purpose import Check, Purpose
from iwf.lab.campaign.runner import Played
from iwf.lab.campaign.trace import Packet, Trace
from iwf.lab.campaign.trials import TRIALS
from iwf.lab.campaign.verdict import Verdict, VerdictError


@dataclass(frozen=True)
class Finding:
    """A purpose's verdict on one round, or on a trial that was not played."""

    title: str
    verdict: Verdict
    text: str
    trace: Trace | None = None
    packets: tuple[Packet, ...] = ()


@dataclass(frozen=True)
class Result:
    purpose: Purpose
    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> Verdict:
        return next(v for v in Verdict if any(each.verdict is v for each in self.findings))

    @property
    def reason(self) -> str:
        return next(each.text for each in self.findings if each.verdict is self.verdict)


@dataclass(frozen=True)
class Campaign:
    declared: Declaration
    part: Part
    began: float  # seconds since 1970
    results: Sequence[Result]
    traces: Sequence[Trace]
    packets: Sequence[Packet]
    left_out: int = 0  # purposes of this part that the user did not select

    @property
    def counts(self) -> Counter[Verdict]:
        return Counter(result.verdict for result in self.results)

    @property
    def verdict(self) -> Verdict:
        """A campaign in which nothing applied has shown nothing."""
        found = next((verdict for verdict in Verdict if self.counts[verdict]), None)
        return Verdict.INCONCLUSIVE if found in (None, Verdict.NOT_APPLICABLE) else Verdict(found)

    @property
    def summary(self) -> str:
        order = Verdict.PASS, Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.NOT_APPLICABLE
        counts = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in order)
        rest = f" {self.left_out} more were not selected." if self.left_out else ""
        return f"{len(self.results)} purpose{'s' * (len(self.results) != 1)}: {counts}.{rest}"


def judge(purpose: Purpose, declared: Declaration, played: Mapping[str, Played]) -> Result:
    findings: list[Finding] = []
    for name, check in purpose.checks.items():
        findings += [judge_round(check, declared, trace) for trace in played[name].traces]
        if hindrance := played[name].hindrance:
            findings.append(Finding(TRIALS[name].title, hindrance.verdict, str(hindrance)))
    return Result(purpose, tuple(findings))


def judge_round(check: Check, declared: Declaration, trace: Trace) -> Finding:
    evidence = Evidence(declared, trace)
    try:
        evidence.check_reacted()
        verdict, text = Verdict.PASS, check(evidence)
    except VerdictError as error:
        verdict, text = error.verdict, str(error)
    except Exception as error:  # one odd message must not cost the other verdicts
        verdict, text = Verdict.INCONCLUSIVE, f"The campaign could not judge it: {error!r}."
    cited = sorted(evidence.cited, key=trace.packets.index)
    return Finding(trace.title, verdict, text, trace, tuple(cited))
