"""The rows of one table, wherever they come from, and what is wrong with them."""

import heapq
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from iwf.base.settings import ConfigError, Problem
from iwf.mapping.schema import Cells, Schema

T = TypeVar("T")
Record = tuple[int, list[str]]  # a line's number, and its cells as they stand
Batch = tuple[Sequence[int], Sequence[list[str]]]  # the same of many lines

BATCH = 256  # lines
WARNING = "warning: "  # begins the text of a note on something that will lose calls
_MOST_PROBLEMS = 1000  # of one table; a wrong column would otherwise give one for each row
_MOST_RESTORED = 10
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffd-\uffff]")


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def raise_problems(self) -> None:
        if self.problems:
            raise ConfigError(sorted(self.problems, key=lambda p: (p.file, p.line or 0)))


def keyword(text: str) -> str:
    """Both "Present As" and "present-as" give present_as."""
    return re.sub(r"[\s_-]+", "_", tidy(text).lower())


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = cell.replace("\u00a0", " ").replace("\u202f", " ")
    cell = cell.strip()
    # Two ways to keep a spreadsheet from taking a cell for a number: ="043" and '043.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:] if cell.startswith("'") and re.match("'[+0-9]", cell) else cell


def is_damaged(cell: str) -> bool:
    return _CONTROL.search(cell) is not None


def summary(cells: Cells) -> str:
    return ",".join(cells.values()).rstrip(",")


class Unusable(str):
    """Stands for a cell of a workbook that holds no text or number, such as a date."""


class Row:
    def __init__(self, sheet: "Sheet", line: int, cells: Cells) -> None:
        """A row that is in force, and is checked again beside a change, has line 0."""
        self.line = line
        self.cells = cells
        self.ok = True
        self._sheet = sheet

    @property
    def place(self) -> str:
        return self._sheet.place(self.line) if self.line else f"the row {summary(self.cells)}"

    def fail(self, cause: str) -> None:
        self.ok = False
        self._sheet.problem(self.line, cause if self.line else f"{self.place}: {cause}")

    def read(self, column: str, convert: Callable[[str], T], blank: T) -> T:
        """The cell's value. If there is none, the row fails and `blank` is returned."""
        text = self.cells[column]
        if not text:
            self.fail(f"{column} is empty")
        elif is_damaged(text):
            self.fail(f"{column} {text[:60]!r} holds a line break or a damaged character")
        else:
            try:
                return convert(text)
            except ValueError as error:
                self.fail(f"{column} {text[:60]!r} {error}")
        return blank

    def restored(self, column: str, value: str) -> None:
        self._sheet.restored(self.line, self.cells[column], value)

    def claim(self, key: Hashable, what: str) -> None:
        """Fails the row if an earlier one has the same key."""
        first = self._sheet.claims.setdefault(key, self)
        if first is not self and self.ok:
            same = all(
                text.casefold() == first.cells[column].casefold()
                for column, text in self.cells.items()
            )
            verb = "duplicates" if same else "conflicts with"
            self.fail(f"{verb} {first.place}, which also has {what}")


class Sheet:
    """The rows below a header. They are read once, through either `rows` or `batches`."""

    def __init__(
        self,
        path: Path,
        schema: Schema,
        findings: Findings,
        header: Sequence[str] | None = None,
        batches: Iterable[Batch] = (),
        *,
        names: Mapping[str, str] | None = None,
        unit: str = "line",
    ) -> None:
        """`header` has our names for the columns, and `names` leads to them from the file's."""
        self.header = list(header or schema.columns)
        self.readable = True
        self.claims: dict[Hashable, Row] = {}
        self.path = path
        self._schema = schema
        self._findings = findings
        self._batches = batches
        self._names = names or {}
        self._unit = unit
        self._positions = {
            name: self.position(name) for name in schema.columns if name in self.header
        }
        self._restored: list[tuple[int, str, str]] = []  # a heap of the first, by negative line
        self._restorations = self._problems = 0

    def position(self, column: str) -> int:
        return self.header.index(column)

    def place(self, line: int) -> str:
        return f"{self._unit} {line}"

    def batches(self) -> Iterator[Batch]:
        batches, self._batches = self._batches, ()
        try:
            yield from batches
        except ConfigError as error:
            self.refuse(error)

    @cached_property
    def rows(self) -> list[Row]:
        records = (each for batch in self.batches() for each in zip(*batch, strict=True))
        return [row for line, record in records if (row := self.row(line, record))]

    def row(self, line: int, record: Sequence[str]) -> Row | None:
        """None for a record that is empty, the header again on a new page, or refused."""
        cells = dict.fromkeys(self._schema.columns, "")
        for column, at in self._positions.items():
            if at < len(record):
                if isinstance(record[at], Unusable):
                    self.problem(line, f"{column} {record[at]}")
                    return None
                cells[column] = tidy(record[at])
        if not (any(cells.values()) or any(map(tidy, record))) or self._is_header(cells):
            return None
        if any(map(tidy, record[len(self.header) :])):
            self.problem(line, f"has {len(record)} cells, but the header has {len(self.header)}")
            return None
        return Row(self, line, cells)

    def _is_header(self, cells: Cells) -> bool:
        words = ((keyword(cells[column]), column) for column in self._schema.required)
        return all(self._names.get(word, word) == column for word, column in words)

    def refuse(self, error: ConfigError) -> None:
        self.readable = False
        self._findings.problems += error.problems

    def problem(self, line: int | None, cause: str) -> None:
        self._problems += 1
        if self._problems <= _MOST_PROBLEMS:
            self._findings.problems.append(Problem(self.path, line or None, cause))
        elif self._problems == _MOST_PROBLEMS + 1:
            cause = f"has more than {_MOST_PROBLEMS} problems, and the rest are not listed"
            self._findings.problems.append(Problem(self.path, None, cause))

    def note(self, line: int | None, text: str) -> None:
        self._findings.notes.append(str(Problem(self.path, line or None, text)))

    def restored(self, line: int, text: str, value: str) -> None:
        self._restorations += 1
        keep = heapq.heappush if len(self._restored) < _MOST_RESTORED else heapq.heappushpop
        keep(self._restored, (-line, text, value))

    def note_restored(self) -> None:
        for line, text, value in sorted((-at, old, new) for at, old, new in self._restored):
            self.note(line, f"read {text} as {value}")
        if more := self._restorations - len(self._restored):
            self.note(None, f"restored a plus or zeros in {more} more cells")
        self._restored, self._restorations = [], 0


def code_in(row: Row, column: str, convert: Callable[[str], str]) -> str:
    """A cell of digits, whose leading zeros a spreadsheet may have dropped."""
    value = row.read(column, convert, "")
    if len(row.cells[column]) < len(value):
        row.restored(column, value)
    return value
