"""Keeps on disk what happens in a call: every line logged about it at any level, and its SIP.

Each run of a server writes a file of its own in the call's folder, so that neither a crash nor a
takeover can damage what is there.
"""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from secrets import token_hex
from typing import Any

from iwf.base.files import append_to
from iwf.base.jsontext import ascii_json
from iwf.base.net import Address
from iwf.base.side import Side
from iwf.config import Config
from iwf.interworking.group.adhoc import client_id_after
from iwf.interworking.record import CallKind, CallRecord
from iwf.server.observe.ladders import Entry, Ladders, label_of
from iwf.server.observe.secrets import without_secrets
from iwf.server.observe.shelf import Pruner, Shelf
from iwf.server.observe.spool import Spool
from iwf.server.observe.times import utc
from iwf.server.observe.wording import sentence
from iwf.sip.transport import Hop

VERSION = 1
SIP = "sip"
Line = dict[str, Any]
_CAPACITY = 16 << 20
_LINGER = 40.0  # seconds after a call's record, for its last messages and their repeats
_MOST_BYTES = 16 << 20  # of one call's messages; its events have as much again
_SYNCED = 16  # files in one batch; with more, the kernel writes them in its own time
_SAID_OTHERWISE = ("REC not completed", "record not written")
_PRUNE_INTERVAL = 60.0


def timeline_shelf(config: Config) -> Shelf:
    settings = config.settings.timeline
    directory = settings.place(config.settings.state.directory)
    return Shelf(config.path.parent / directory, settings.total_size, settings.keep_days)


@dataclass(eq=False, slots=True)
class _Case:
    record: CallRecord
    dialogs: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)  # side, area
    size: int = 0


class _Files:
    """A spool's sink for lines that begin with their call's ID and a tab."""

    def __init__(self, shelf: Shelf) -> None:
        self.shelf = shelf
        self._name = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{token_hex(4)}.jsonl"
        self._done: dict[bytes, int] = {}  # lines of a batch that has failed part of the way

    def write(self, data: bytes) -> None:
        calls: dict[bytes, list[bytes]] = {}
        for line in data.splitlines(keepends=True):
            id_, _, rest = line.partition(b"\t")
            calls.setdefault(id_, []).append(rest)
        for id_, lines in calls.items():
            if new := b"".join(lines[self._done.get(id_, 0) :]):
                path = self.shelf.folder(id_.decode()) / self._name
                try:
                    append_to(path, new, sync=len(calls) <= _SYNCED)
                except OSError as error:
                    raise OSError(error.errno, error.strerror, str(self.shelf.directory)) from None
                self._done[id_] = len(lines)
        self._done.clear()

    def tend(self) -> None: ...

    def close(self) -> None: ...


class Timelines:
    """`on_alarm` is called from another thread."""

    def __init__(
        self, config: Config, ladders: Ladders, on_alarm: Callable[[str | None], object]
    ) -> None:
        self.local: Callable[[Side, Hop], Address] = lambda side, peer: ("0.0.0.0", 0)
        self._ladders = ladders
        self._cases: dict[str, _Case] = {}
        self._by_call_id: dict[str, list[_Case]] = {}
        self._ended: dict[str, float] = {}
        self._files = _Files(timeline_shelf(config))
        self._pruner = Pruner(self.shelf, self._cases, _PRUNE_INTERVAL)
        self.spool = Spool(self._files, _CAPACITY, on_alarm)
        self.reconfigure(config)
        ladders.on_mention = self._on_mention

    @property
    def shelf(self) -> Shelf:
        return self._files.shelf

    def reconfigure(self, config: Config) -> None:
        self._calls = config.settings.timeline.calls
        self._files.shelf = self._pruner.shelf = timeline_shelf(config)

    def close(self) -> None:
        self._ladders.catch_up()
        self._pruner.close()
        self.spool.close()

    def open(self, record: CallRecord) -> None:
        if self._calls == "none" or (self._calls == "group" and record.kind is CallKind.PRIVATE):
            return
        self._ended.pop(record.id, None)
        if record.id not in self._cases:
            self._cases[record.id] = _Case(record)
        taken_over = record.offered is not None or record.answered is not None
        parties = record.identities[record.origin]
        fields = {"call": record.id, "side": record.origin, "kind": record.kind}
        fields |= {"caller": parties.function or parties.caller or "nobody named"}
        event = "call taken over" if taken_over else "call began"
        self.witness(
            event, fields | {"emlpp": str(record.level)}, None if taken_over else record.started
        )

    def keeps(self, id_: str) -> bool:
        return id_ in self._cases

    def end(self, id_: str, outcome: str, why: str) -> None:
        if id_ in self._cases:
            self.witness("call recorded", {"call": id_, "outcome": outcome, "why": why})
            self._ended[id_] = time.monotonic()

    def tick(self) -> None:
        while self._ended and time.monotonic() - next(iter(self._ended.values())) > _LINGER:
            case = self._cases.pop(id_ := next(iter(self._ended)))
            del self._ended[id_]
            for call_id in case.dialogs:
                self._by_call_id[call_id].remove(case)
                if not self._by_call_id[call_id]:
                    del self._by_call_id[call_id]
                    self._ladders.untap(call_id)

    def follow(self, id_: str, call_id: str) -> None:
        """The dialog's messages so far and from now on."""
        if (case := self._cases.get(id_)) and call_id not in case.dialogs:
            earlier = self._ladders.tap(call_id, partial(self._on_message, call_id))
            if call_id not in case.dialogs:  # filing its messages may have brought us here
                case.dialogs[call_id] = None, None
                self._by_call_id.setdefault(call_id, []).append(case)
                for entry in earlier:
                    self._message(case, call_id, entry)

    def witness(self, event: str, fields: Mapping[str, Any], when: float | None = None) -> None:
        """For every line of the log."""
        if not self._cases or event in _SAID_OTHERWISE:
            return
        own, call_id = self._cases.get(fields.get("call", "")), fields.get("call_id") or ""
        if own and call_id:
            self.follow(own.record.id, call_id)
            if "side" in fields:
                own.dialogs[call_id] = fields["side"], fields.get("area")
        for case in [own] if own else self._by_call_id.get(call_id, ()):
            side, area = case.dialogs.get(call_id, (None, None))
            area, record = fields.get("area", area), case.record
            if area in record.areas[: len(record.area_names)]:
                area = record.area_names[record.areas.index(area)]
            line = {"event": event, "text": sentence(event, fields)}
            line |= {"side": fields.get("side", side), "area": area}
            self._write(case, when or time.time() - fields.get("ago", 0), line)

    def _on_mention(self, call_id: str, data: bytes) -> None:
        for case in list(self._cases.values()):
            record = case.record
            if record.kind is not CallKind.PRIVATE:
                national = [area[3:] for area in record.areas]
                names = [client_id_after(record.id), record.group_id, *national]
                if any(name.encode(errors="replace") in data for name in names if name):
                    self.follow(record.id, call_id)

    def _on_message(self, call_id: str, entry: Entry) -> None:
        for case in self._by_call_id.get(call_id, ()):
            self._message(case, call_id, entry)

    def _message(self, case: _Case, call_id: str, entry: Entry) -> None:
        when, side, sent, peer, data = entry
        if case.size < _MOST_BYTES:
            text = f"{'Sent' if sent else 'Received'} {label_of(data)}"
            line: Line = {"event": SIP, "text": text, "side": side}
            line |= {
                "area": case.dialogs[call_id][1],
                "sent": sent,
                "local": self.local(side, peer),
            }
            line |= {"peer": (peer.transport, peer.host, peer.port)}
            self._write(case, when, line | {"message": without_secrets(data).decode("latin-1")})

    def _write(self, case: _Case, when: float, line: Line) -> None:
        if case.size >= 2 * _MOST_BYTES:
            return
        text = ascii_json({"version": VERSION, "time": utc(when), "at": when, **line})
        urgent = case.record.kind is CallKind.REC
        self.spool.put(b"%s\t%s\n" % (case.record.id.encode(), text), urgent=urgent)
        before, case.size = case.size, case.size + len(text)
        if before < _MOST_BYTES <= case.size:
            text_ = "The timeline is full: no more SIP is kept, and events only for as long again."
            self._write(case, when, {"event": "full", "text": text_, "side": None, "area": None})


def read_timeline(paths: Iterable[Path]) -> list[Line]:
    """In order of time. What cannot be read is said to be missing. Raises OSError."""
    lines: list[Line] = []
    for path in paths:
        at = 0.0
        for text in filter(bytes.strip, path.read_bytes().split(b"\n")):
            try:
                line = json.loads(text)
                if line["version"] != VERSION:
                    raise ValueError
                at = float(line["at"])
                line |= {key: str(line[key]) for key in ("event", "text")}
                line |= {"time": utc(at), "side": line["side"] and Side(line["side"])}
                line |= {"at": at, "area": line["area"] and str(line["area"])}
                if line["event"] == SIP:
                    entry_of(line), local_of(line)
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError, OSError):
                at = at if 0 <= at < 2**35 else 0.0
                why = f"A line of {path.name} is damaged, or is not of version {VERSION}."
                line = {"at": at, "time": utc(at), "event": "unreadable", "text": why}
                line |= {"side": None, "area": None}
            lines.append(line)
    return sorted(lines, key=lambda line: line["at"])


def shown(line: Line) -> Line:
    return {key: line[key] for key in ("time", "event", "text", "side", "area")}


def entry_of(line: Line) -> Entry:
    transport, host, port = line["peer"]
    peer = Hop(transport, str(host), int(port))
    return (
        line["at"],
        Side(line["side"]),
        bool(line["sent"]),
        peer,
        line["message"].encode("latin-1"),
    )


def local_of(line: Line) -> Address:
    host, port = line["local"]
    return str(host), int(port)
