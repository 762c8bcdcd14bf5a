"""What the server counts as it goes. admin/metrics.py gives it names."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from prometheus_client import Histogram

from iwf.base.side import Side
from iwf.interworking.messaging import MessageRecord
from iwf.interworking.record import CallKind, CallRecord
from iwf.server.observe.records import Outcome, message_outcome, outcome_of

_LEVELS = range(5)
_SETUP_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0)
_ANSWER_BOUNDS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0)
_JITTER_BOUNDS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
REC_FAILURES = frozenset(Outcome) - {Outcome.COMPLETED, Outcome.HANDED_OVER, Outcome.CANCELLED}


def _histogram(bounds: Sequence[float]) -> Histogram:
    return Histogram("unnamed", "", buckets=bounds, registry=None)


class Counters:
    """Series that alerts watch begin at 0, as Prometheus sees no increase in a first sample."""

    def __init__(self) -> None:
        self.calls: Counter[tuple[CallKind, Side, int, Outcome]] = Counter()
        for kind, level in ((CallKind.REC, 0), (CallKind.PRIVATE, 4)):
            self.calls.update({(kind, side, level, o): 0 for side in Side for o in Outcome})
        self.messages: Counter[tuple[str, Side, Outcome]] = Counter()
        self.rec_failures = 0
        self.preemptions = 0
        self.reloads = {"done": 0, "failed": 0}
        self.setup = {level: _histogram(_SETUP_BOUNDS) for level in _LEVELS}
        self.answer: dict[tuple[CallKind, int], Histogram] = defaultdict(
            lambda: _histogram(_ANSWER_BOUNDS), {(CallKind.REC, 0): _histogram(_ANSWER_BOUNDS)}
        )
        self.jitter = {side: _histogram(_JITTER_BOUNDS) for side in Side}
        self.loop_lag = _histogram(_SETUP_BOUNDS)

    def call_ended(self, record: CallRecord) -> None:
        outcome = outcome_of(record)
        self.calls[record.kind, record.origin, record.level, outcome] += 1
        self.rec_failures += is_rec(record) and outcome in REC_FAILURES
        self.preemptions += record.cause is not None and record.cause.preempted
        for leg in record.legs:
            if leg.stats.packets_received:
                self.jitter[leg.side].observe(leg.stats.jitter_ms / 1000)

    def message_ended(self, record: MessageRecord) -> None:
        self.messages[record.kind, record.origin, message_outcome(record)] += 1


def is_rec(record: CallRecord) -> bool:
    """Or a group call of the same priority."""
    return record.kind is CallKind.REC or (record.kind is CallKind.GROUP and record.level == 0)
