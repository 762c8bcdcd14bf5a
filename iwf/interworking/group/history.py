"""What is remembered of recent calls and alerts, for as long as a request may be repeated."""

from collections import deque
from dataclasses import dataclass
from typing import TypeVar

from iwf.interworking.group.agenda import REPEAT_LIMIT
from iwf.interworking.group.recognition import CancelledAlert, EndedCall
from iwf.legs.setups import AdhocSetup


@dataclass(frozen=True)
class Announcement:
    """An alert, whose voice call need not repeat its criteria or its location."""

    network: str
    setup: AdhocSetup
    time: float


@dataclass(frozen=True)
class UnplacedCall:
    """A voice call that was refused, though its alert may yet show it to be a new REC."""

    network: str
    setup: AdhocSetup
    time: float


@dataclass(frozen=True)
class EndedVgcs:
    """One that we raised or joined, and whose invitation to us had not come by its end."""

    network: str
    number: str
    time: float


UNNAMED = "?"  # stands for the name of a call that ended before we had learnt it
Record = EndedCall | CancelledAlert | Announcement | UnplacedCall | EndedVgcs
R = TypeVar("R", bound=Record)


def _names_of(record: Record) -> list[str | None]:
    if isinstance(record, EndedVgcs):
        return [record.number]
    if isinstance(record, EndedCall):
        unnamed = [UNNAMED] * record.unnamed
        return [*sorted(record.names), record.initiator if record.ours else None, *unnamed]
    return [record.group_id if isinstance(record, CancelledAlert) else record.setup.group_id]


class History:
    def __init__(self) -> None:
        self._in_order: deque[Record] = deque()
        self._by_name: dict[str, list[Record]] = {}

    def __len__(self) -> int:
        return len(self._in_order)

    def add(self, record: Record) -> None:
        self._in_order.append(record)
        for name in dict.fromkeys(filter(None, _names_of(record))):
            self._by_name.setdefault(name, []).append(record)

    def expire(self, now: float) -> None:
        while self._in_order and now - self._in_order[0].time >= REPEAT_LIMIT:
            for name in dict.fromkeys(filter(None, _names_of(self._in_order.popleft()))):
                del self._by_name[name][0]
                if not self._by_name[name]:
                    del self._by_name[name]

    def about(self, *names: str | None) -> list[Record]:
        """The records with one of these groups, session identities or initiators."""
        return [record for name in names if name for record in self._by_name.get(name, ())]

    def alerted_since_end(self, network: str, group_id: str | None) -> bool:
        kinds = Announcement | EndedCall
        found = [r for r in self.about(group_id) if r.network == network and isinstance(r, kinds)]
        return bool(found) and isinstance(found[-1], Announcement)

    def latest(self, kind: type[R], network: str, group_id: str | None) -> R | None:
        """Unless that group's alert has been cancelled since."""
        for record in reversed(self.about(group_id)):
            if record.network == network and isinstance(record, kind | CancelledAlert):
                return record if isinstance(record, kind) else None
        return None
