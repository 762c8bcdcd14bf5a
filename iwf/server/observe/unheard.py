"""The alarm that stands while something keeps speech from crossing in a REC."""

from collections.abc import Callable

from iwf.interworking.call import Call, Observer
from iwf.interworking.hearing import text_of
from iwf.interworking.record import CallKind


class Unheard(Observer):
    def __init__(self, set_alarm: Callable[[str | None], object]) -> None:
        self.recs: dict[str, str] = {}  # with the oldest fault that stands
        self.faults = 0
        self._set_alarm = set_alarm
        self._counted: dict[str, int] = {}

    def began(self, call: Call) -> None:
        if call.record.kind is CallKind.REC:
            self._counted[call.record.id] = len(call.record.faults)

    def changed(self, call: Call) -> None:
        record = call.record
        if record.id not in self._counted:
            return
        new = record.faults[self._counted.pop(record.id) :]
        self.faults += sum(fault.until != fault.since for fault in new)  # a takeover is no time
        standing = next((fault for fault in record.faults if fault.until is None), None)
        if not call.over:
            self._counted[record.id] = len(record.faults)
        if standing and not call.over:
            self.recs[record.id] = text_of(standing)
        elif self.recs.pop(record.id, None) is None:
            return
        causes = [f"REC {id_}: {why}" for id_, why in self.recs.items()]
        self._set_alarm("; ".join(causes[:5]) or None)
