"""Finds records in their files, and turns them into CSV."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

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
_SIDES = ("gsmr", "frmcs")
COLUMNS = (
    *_PLAIN.split(),
    *(f"cause_{key}" for key in _CAUSE),
    *(f"{side}_{key}" for side in _SIDES for key in _PARTY),
    *(f"{side}_{key}" for side in _SIDES for key in ("call_id", "codec", *_COUNTS, "jitter_ms")),
    *_REST.split(),
    "unknown_areas",  # new columns come last, for those who read by position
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

    def takes(self, record: Record) -> bool:
        return (
            self.type in (None, record["type"])
            and self.kind in (None, record["kind"])
            and (self.since is None or record["ended"] >= utc(self.since))
            and (self.until is None or record["started"] < utc(self.until))
            and (not self.search or self.search.casefold() in _searchable(record))
        )


def _searchable(record: Record) -> str:
    texts = [record["id"], record.get("group_id"), record.get("message_id")]
    texts += [*record["gsmr"].values(), *record["frmcs"].values(), *record.get("areas", ())]
    texts += [leg["call_id"] for leg in record["legs"]]
    return "\n".join(filter(None, texts)).casefold()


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
                try:
                    record = json.loads(line.decode("utf-8-sig"))
                    if record["version"] != VERSION:
                        skipped(path, f"version {record['version']!r:.20} is not {VERSION}")
                    elif _is_whole(record) and selection.takes(record):
                        yield record
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    skipped(path, "not a whole record")


def _is_whole(record: Record) -> bool:
    """Raises what reading a damaged record would raise later."""
    return bool(_row(record))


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
