"""Finds records in their files, and turns them into CSV."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

from iwf.server.observe.files import Series
from iwf.server.observe.times import utc

VERSION = 1
Record = dict[str, Any]
_BLOCK = 1 << 16

_PLAIN = "type id kind origin emlpp started answered ended setup_ms duration_s outcome ended_by"
_CAUSE = ("q850", "status", "far_status", "text")
_PARTY = ("caller", "called", "function", "connected")
_COUNTS = ("packets_received", "packets_sent", "packets_lost", "packets_dropped")
_REST = "areas group_id redirected_to format characters parts disposition message_id node version"
_HEARD = "heard area_names gsmr_in_s gsmr_out_s frmcs_in_s frmcs_out_s faults"
_SIDES = ("gsmr", "frmcs")
COLUMNS = (
    *_PLAIN.split(),
    *(f"cause_{key}" for key in _CAUSE),
    *(f"{side}_{key}" for side in _SIDES for key in _PARTY),
    *(f"{side}_{key}" for side in _SIDES for key in ("call_id", "codec", *_COUNTS, "jitter_ms")),
    *_REST.split(),
    "unknown_areas",  # new columns come last, for those who read by position
    *_HEARD.split(),
    "routing",
    "notice",
    "tables_version",
)


def record_series(directory: Path) -> Series:
    return Series(directory, "records", ".jsonl")


def parse_time(text: str) -> float:
    """A date, or a date and time, in UTC unless it has an offset. Raises ValueError."""
    try:
        # A query string turns the + of an offset into a space.
        moment = datetime.fromisoformat(re.sub(r"(:[0-9.]+) (?=[0-9]{2})", r"\1+", text.strip()))
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(
            f"{text!r} is not a time such as 2026-03-01 or 2026-03-01T14:30:00Z"
        ) from None
    return max(0.0, min(seconds, 2.0**35))


@dataclass(frozen=True)
class Selection:
    """Calls that were in progress at some time from `since` up to `until`."""

    since: float | None = None
    until: float | None = None
    type: str | None = None
    kind: str | None = None
    search: str | None = None
    outcome: str | None = None

    @cached_property
    def wanted(self) -> str:
        return _as_shown(self.search or "").strip()

    def takes(self, record: Record) -> bool:
        return (
            self.type in (None, record["type"])
            and self.kind in (None, record["kind"])
            and self.outcome in (None, record["outcome"])
            and (self.since is None or record["ended"] >= utc(self.since))
            and (self.until is None or record["started"] < utc(self.until))
            and (not self.wanted or self.wanted in searchable(record))
        )


def _as_shown(text: str) -> str:
    """An alias is found whether its spaces are written as such, as %20 or as _."""
    return unquote(text).replace("_", " ").replace("\n", " ").casefold()


def searchable(record: Record) -> str:
    texts = [record["id"], record.get("group_id"), record.get("message_id")]
    texts += [*record["gsmr"].values(), *record["frmcs"].values()]
    texts += [
        text for key in ("areas", "area_names", "unknown_areas") for text in record.get(key, ())
    ]
    texts += [each["target"] for each in record.get("redirections", ())]
    texts += [leg["call_id"] for leg in record["legs"]]
    return _as_shown("\t".join(dict.fromkeys(filter(None, texts))))


def parse_record(line: bytes) -> Record | str:
    """Or why the line is none. What reading a damaged record would raise later is found here."""
    try:
        record: Record = json.loads(line.decode("utf-8-sig"))
        if record["version"] != VERSION:
            return f"version {record['version']!r:.20} is not {VERSION}"
        texts = [record[key] for key in ("type", "kind", "outcome", "started", "ended")]
        if "".join(texts) and searchable(record) and _row(record):
            return record
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    return "not a whole record"


def read_records(
    paths: Sequence[Path],
    selection: Selection,
    *,
    newest_first: bool = False,
    skipped: Callable[[Path, str], object] = lambda _path, _why: None,
) -> Iterator[Record]:
    """`paths` are oldest first. Raises OSError."""
    for path in reversed(paths) if newest_first else paths:
        try:
            file = path.open("rb")
        except FileNotFoundError:  # it has just aged out
            continue
        with file:
            if os.fstat(file.fileno()).st_mtime < (selection.since or 0) - 60:
                continue
            for line in filter(bytes.strip, _backwards(file) if newest_first else file):
                if isinstance(record := parse_record(line), str):
                    skipped(path, record)
                elif selection.takes(record):
                    yield record


def _backwards(file: BinaryIO) -> Iterator[bytes]:
    position, rest = file.seek(0, os.SEEK_END), b""
    while position:
        size = min(_BLOCK, position)
        position = file.seek(position - size)
        rest, *lines = (file.read(size) + rest).split(b"\n")
        yield from reversed(lines)
    yield rest


def to_csv(records: Iterable[Record]) -> Iterator[bytes]:
    """RFC 4180 in UTF-8, in pieces."""
    text = io.StringIO()
    writer = csv.writer(text)

    def taken() -> bytes:
        piece = text.getvalue().encode(errors="backslashreplace")
        text.seek(0)
        text.truncate()
        return piece

    writer.writerow(COLUMNS)
    for record in records:
        row = _row(record)
        writer.writerow([_cell(row.get(column)) for column in COLUMNS])
        if text.tell() > _BLOCK:
            yield taken()
    yield taken()


def _row(record: Record) -> Record:
    """A link may have many legs on a side: their counts are summed, and the worst jitter shown."""
    row = {**record, "areas": " ".join(record.get("areas", ()))}
    row["unknown_areas"] = ";".join(record.get("unknown_areas", ()))
    row["routing"] = " ".join(record.get("routing", ()))
    notice = (record.get("notice") or {}).items()
    row["notice"] = ";".join(f"{key}={value}" for key, value in notice if value is not None)
    row["area_names"] = ";".join(record.get("area_names", ()))
    row["faults"] = ";".join(dict.fromkeys(fault["why"] for fault in record.get("faults", ())))
    for each in record.get("speech", ()):
        for key in ("in_s", "out_s"):
            column = f"{each['from']}_{key}"
            row[column] = round(row.get(column, 0) + each[key], 2)
    targets = (each["target"] for each in record.get("redirections", ()) if each["success"])
    row["redirected_to"] = " ".join(targets)
    row |= {f"cause_{key}": value for key, value in record["cause"].items()}
    for side in _SIDES:
        row |= {f"{side}_{key}": value for key, value in record[side].items()}
        legs = [leg for leg in record["legs"] if leg["side"] == side]
        row[f"{side}_call_id"] = " ".join(leg["call_id"] for leg in legs)
        if measured := [leg for leg in legs if leg.get("codec")]:
            row[f"{side}_codec"] = " ".join(dict.fromkeys(leg["codec"] for leg in measured))
            row[f"{side}_jitter_ms"] = max(leg["jitter_ms"] for leg in measured)
            row |= {f"{side}_{key}": sum(leg[key] for leg in measured) for key in _COUNTS}
    return row


def _cell(value: object) -> object:
    """A spreadsheet would run a peer's text that begins like a formula."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", value)
    text = re.sub(r""";(?=[ "]*[=+\-@])""", ";'", text)  # for those that split at semicolons
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
