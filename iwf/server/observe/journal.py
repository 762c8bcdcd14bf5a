"""Follows every call: writes its record, counts it, and keeps its ladder and timeline."""

import json
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

import structlog

from iwf.base.jsontext import ascii_json
from iwf.config import Config
from iwf.interworking.call import Call, Observer
from iwf.interworking.messaging import MessageRecord
from iwf.interworking.record import CallKind, CallRecord
from iwf.server.observe.counters import REC_FAILURES, Counters, is_rec
from iwf.server.observe.files import Policy, RotatingFiles
from iwf.server.observe.ladders import Entry, Ladders
from iwf.server.observe.logs import UNWRITTEN, Fields
from iwf.server.observe.record_files import record_series
from iwf.server.observe.records import (
    Json,
    Outcome,
    call_record,
    cause_of,
    message_record,
    outcome_of,
)
from iwf.server.observe.spool import Spool
from iwf.server.observe.timeline import Timelines

log = structlog.get_logger()

_PART = 7000  # characters of a record in one line of the log, where each may need an escape
_CAPACITY = 32 << 20  # some 30,000 records can wait for a disk to come back
_RECENT = 100
_MOST_DIALOGS = 32


@dataclass(slots=True)
class Followed:
    record: CallRecord
    setup_counted: bool
    answer_counted: bool
    arrived: float
    dialogs: dict[str, list[Entry]] = field(default_factory=dict)


class Journal(Observer):
    """The alarms are called from other threads."""

    def __init__(
        self,
        config: Config,
        on_alarm: Callable[[str | None], object],
        on_timeline_alarm: Callable[[str | None], object] = lambda _: None,
    ) -> None:
        self.counters = Counters()
        self.ladders = Ladders()
        self.timelines = Timelines(config, self.ladders, on_timeline_alarm)
        self.witness = self.timelines.witness
        self.files = RotatingFiles(_policy(config))
        self.spool = Spool(self.files, _CAPACITY, on_alarm)
        self._enabled = config.settings.records.enabled
        self._live: dict[str, Followed] = {}
        self._by_call_id: dict[str, Followed] = {}
        # RECs are kept apart, so that a busy minute does not push them out.
        self._recent: dict[bool, OrderedDict[str, Followed]] = {
            False: OrderedDict(),
            True: OrderedDict(),
        }

    def reconfigure(self, config: Config) -> None:
        self._enabled = config.settings.records.enabled
        self.files.policy = _policy(config)
        self.timelines.reconfigure(config)

    def tick(self) -> None:
        """Several times a second, so that a crash finds little that is not on disk."""
        self.ladders.catch_up()
        self.timelines.tick()

    def began(self, call: Call) -> None:
        self.timelines.open(call.record)

    def changed(self, call: Call) -> None:
        followed = self._follow(call.record, call.arrived)
        for leg in call.legs:
            if leg.call_id and leg.call_id not in followed.dialogs:
                self._claim(followed, leg.call_id)
        self._count_delays(followed)

    def recorded(self, record: CallRecord) -> None:
        if self._enabled:
            self._write(call_record(record), urgent=record.kind is CallKind.REC)
        self.counters.call_ended(record)
        if record.id not in self._live:  # it was refused
            self.timelines.open(record)
        followed = self._follow(record, record.started)
        for leg in record.legs:
            if leg.call_id not in followed.dialogs:
                self._claim(followed, leg.call_id)
        self._count_delays(followed)
        for call_id in followed.dialogs:
            self._release(call_id)
        recent = self._recent[is_rec(record)]
        recent[record.id] = self._live.pop(record.id)
        if len(recent) > _RECENT:
            recent.popitem(last=False)
        if record.kind is not CallKind.PRIVATE or self.timelines.keeps(record.id):
            outcome, why = outcome_of(record), cause_of(record).text
            if is_rec(record) and outcome in REC_FAILURES and outcome is not Outcome.REFUSED:
                log.error("REC not completed", call=record.id, outcome=outcome, why=why)
            self.timelines.end(record.id, outcome, why)

    def message_recorded(self, record: MessageRecord) -> None:
        if self._enabled:
            self._write(message_record(record))
        self.counters.message_ended(record)

    def _write(self, record: Json, *, urgent: bool = False) -> None:
        line = ascii_json(record)
        if not self.spool.put(line + b"\n", urgent=urgent):
            _to_log(record, line, last=urgent)

    def close(self) -> int:
        """Returns the number of records that the disk has not taken. They go to the log."""
        self.timelines.close()
        self.spool.close()
        left = [(json.loads(line), line) for line in self.spool.take_unwritten().splitlines()]
        for record, line in sorted(left, key=lambda each: each[0]["kind"] != CallKind.REC):
            _to_log(record, line, last=True)
        return len(left)

    def _follow(self, record: CallRecord, arrived: float) -> Followed:
        followed = self._live.get(record.id)
        if followed is None:
            # A call that is answered when we first hear of it was set up by another process.
            taken_over = record.answered is not None
            followed = self._live[record.id] = Followed(record, taken_over, taken_over, arrived)
        if record.kind is CallKind.REC and record.group_id:
            for call_id in self.ladders.messages_about(record.group_id):
                self._claim(followed, call_id)
        return followed

    def _count_delays(self, followed: Followed) -> None:
        """As they become known, since a REC may last for long."""
        record = followed.record
        if record.offered is not None and not followed.setup_counted:
            followed.setup_counted = True
            self.counters.setup[record.level].observe(max(0.0, record.offered - followed.arrived))
        if record.answered is not None and not followed.answer_counted:
            followed.answer_counted = True
            delay = record.answered - record.started
            self.counters.answer[record.kind, record.level].observe(max(0.0, delay))

    def _claim(self, followed: Followed, call_id: str) -> None:
        dialogs = followed.dialogs
        if len(dialogs) >= _MOST_DIALOGS:  # a REC that is retried for long
            self._release(dropped := list(dialogs)[_MOST_DIALOGS // 2])
            del dialogs[dropped]
        dialogs[call_id] = self.ladders.claim(call_id)
        self._by_call_id[call_id] = followed
        self.timelines.follow(followed.record.id, call_id)

    def _release(self, call_id: str) -> None:
        self.ladders.release(call_id)
        self._by_call_id.pop(call_id, None)

    def find(self, id_: str) -> Followed | None:
        self.ladders.catch_up()
        return self._known(id_)

    def _known(self, id_: str) -> Followed | None:
        return self._live.get(id_) or self._recent[True].get(id_) or self._recent[False].get(id_)

    def recent(self) -> list[CallRecord]:
        """The latest to end comes first."""
        records = [each.record for recent in self._recent.values() for each in recent.values()]
        return sorted(records, key=lambda record: record.ended or 0, reverse=True)

    # For the log

    def annotate(self, fields: Fields) -> None:
        """A line that knows only its SIP dialog gets the call's ID too."""
        if "call" not in fields and (followed := self._by_call_id.get(fields.get("call_id", ""))):
            fields["call"] = followed.record.id

    def about_rec(self, event: str, fields: Fields) -> bool:
        if "call" in fields and (followed := self._known(fields["call"])):
            return is_rec(followed.record)
        if event.startswith("alert ") or fields.get("emlpp") == 0:
            return True
        if event == "shed":  # never a REC, and too frequent to look into
            return False
        return self.ladders.looks_like_rec(fields.get("call_id") or "")


def _to_log(record: Json, line: bytes, *, last: bool) -> None:
    """With `last`, however much is waiting for the log's reader."""
    parts = [line[at : at + _PART].decode() for at in range(0, len(line), _PART)]
    about = {"call": record["id"], "kind": record["kind"], "parts": len(parts)}
    for number, part in enumerate(parts, 1):
        log.error(UNWRITTEN, **about, part=number, record=part, last=last)


def _policy(config: Config) -> Policy:
    settings = config.settings.records
    directory = config.path.parent / settings.place(config.settings.state.directory)
    return Policy(
        record_series(directory), settings.file_size, settings.total_size, settings.keep_days
    )
