"""Reads the audit log, and checks it against its first key."""

import fcntl
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from iwf.server.audit import seals
from iwf.server.audit.seals import Head, Place

_STRIDE = 1024
_FURTHEST = 20_000_000  # lines; a forged number must not keep us hashing for ever


@dataclass
class Verdict:
    first: dict[str, Any] | None = None
    last: dict[str, Any] | None = None
    sound: int = 0
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Keys:
    """The keys that follow from one first key."""

    def __init__(self, first: int, key: bytes) -> None:
        self._first = first
        self._marks = [key]
        self._at, self._key = 0, key

    def of(self, line: int) -> bytes | None:
        wanted = line - self._first
        if not 0 <= wanted <= len(self._marks) * _STRIDE + _FURTHEST:
            return None
        mark = min(wanted // _STRIDE, len(self._marks) - 1)
        if not mark * _STRIDE <= self._at <= wanted:
            self._at, self._key = mark * _STRIDE, self._marks[mark]
        while self._at < wanted:
            self._at, self._key = self._at + 1, seals.next_key(self._key)
            if self._at == len(self._marks) * _STRIDE:
                self._marks.append(self._key)
        return self._key


def lines_of(sizes: Mapping[Path, int]) -> Iterator[tuple[str, bytes]]:
    """Each with its file's name and its number there."""
    for path, size in sizes.items():
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if size <= 0:
                    break
                size -= len(line)
                yield f"{path.name}:{number}", line


def snapshot(place: Place) -> tuple[bytes, dict[Path, int]]:
    """The head and the files' sizes at one moment, since the server may go on writing."""
    try:
        with (place.directory / seals.HEAD).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            return file.read(seals.HEAD_SIZE), {path: path.stat().st_size for path in place.files()}
    except FileNotFoundError:
        return b"", {path: path.stat().st_size for path in place.files()}


def verify(
    place: Place, keys: Iterable[tuple[int, bytes]], witnessed: Mapping[int, str]
) -> Verdict:
    """`witnessed` has seals that were kept elsewhere. Raises OSError and ValueError."""
    head, sizes = snapshot(place)
    check = _Check([_Keys(*each) for each in keys], dict(witnessed))
    for where, line in lines_of(sizes):
        check.line(where, line)
    check.beginning()
    check.end(Head.parse(head))
    return check.verdict


def _lines(first: int, last: int) -> str:
    return f"line {first} is" if first == last else f"lines {first} to {last} are"


class _Check:
    def __init__(self, keys: list[_Keys], witnessed: dict[int, str]) -> None:
        self.verdict = Verdict()
        self._keys, self._witnessed = keys, witnessed
        self._deletions: list[dict[str, Any]] = []
        self._altered = 0  # since the last sound line; each stands for a line that is not missing
        self._altered_at_first = 0

    def line(self, where: str, line: bytes) -> None:
        verdict, entry = self.verdict, seals.entry_of(line)
        keys = (each.of(entry["line"]) for each in self._keys) if entry else ()
        if not (entry and any(key and seals.fits(key, line) for key in keys)):
            verdict.faults.append(f"{where}: this line was altered or added")
            self._altered += 1
            return
        number, last = entry["line"], verdict.last
        if last and number <= last["line"]:
            verdict.faults.append(f"{where}: line {number} is repeated or out of order")
            return
        if not last:
            verdict.first, self._altered_at_first = entry, self._altered
        elif number > (expected := last["line"] + 1 + self._altered):
            verdict.faults.append(f"{where}: {_lines(expected, number - 1)} missing before this")
        elif number == last["line"] + 1 and entry["previous"] != last["seal"]:
            verdict.faults.append(f"{where}: the line before this is not the one that was there")
        if self._witnessed.pop(number, entry["seal"]) != entry["seal"]:
            verdict.faults.append(f"{where}: line {number} had another seal when it was written")
        if entry["event"] in (seals.BEGUN_AGAIN, seals.DAMAGED):
            verdict.faults.append(f"{where}: {entry['event']} at {entry['time']}: {entry['why']}")
        elif entry["event"] == seals.DELETED:
            self._deletions.append(entry)
        elif lost := entry.get("lost"):
            verdict.notes.append(f"{where}: {lost} before this went to the server's log instead.")
        verdict.last, self._altered = entry, 0
        verdict.sound += 1

    def beginning(self) -> None:
        first = self.verdict.first
        missing = first["line"] - 1 - self._altered_at_first if first else 0
        if not first or missing <= 0:
            return
        for each in self._deletions:
            age = datetime.fromisoformat(each["time"]) - datetime.fromisoformat(first["time"])
            if each["up_to"] == missing and age >= timedelta(days=each["keep_days"]):
                self.verdict.notes.append(
                    f"Lines up to {missing} were deleted at {each['time']}, as older than "
                    f"{each['keep_days']:g} days."
                )
                return
        self.verdict.faults.append(f"{_lines(1, missing)} missing at the beginning")

    def end(self, head: Head | None) -> None:
        faults, last = self.verdict.faults, self.verdict.last
        reached = (last["line"] if last else 0) + self._altered
        if head is None:
            faults.append(f"{seals.HEAD} is missing or damaged, so the last lines may be missing")
        elif bytes.fromhex(head.key) not in (each.of(head.line + 1) for each in self._keys):
            faults.append(f"{seals.HEAD} was altered, so the last lines may be missing")
        elif head.line > reached:
            faults.append(f"{_lines(reached + 1, head.line)} missing at the end")
            reached = head.line
        if (furthest := max(self._witnessed, default=0)) > reached:
            faults.append(f"{_lines(reached + 1, furthest)} missing at the end, as the seals show")
