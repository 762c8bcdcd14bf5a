"""Reads a table as spreadsheets export it, and collects what is wrong with it."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from iwf.base.settings import ConfigError, Problem
from iwf.base.textfile import read_text

T = TypeVar("T")

WARNING = "warning: "  # begins the text of a note on something that will lose calls
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ufffd-\uffff]")


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def keyword(text: str) -> str:
    """Both "Present As" and "present-as" give present_as."""
    return re.sub(r"[\s_-]+", "_", _tidy(text).lower())


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = cell.replace("\u00a0", " ").replace("\u202f", " ")
    cell = cell.strip()
    # Two ways to keep a spreadsheet from taking a cell for a number: ="043" and '043.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:] if re.match("'[+0-9]", cell) else cell


class Row:
    def __init__(self, sheet: "Sheet", line: int, cells: dict[str, str]) -> None:
        self.line = line
        self.cells = cells
        self.ok = True
        self._sheet = sheet

    def fail(self, cause: str) -> None:
        self.ok = False
        self._sheet.problem(self.line, cause)

    def read(self, column: str, convert: Callable[[str], T], blank: T) -> T:
        """The cell's value. If there is none, the row fails and `blank` is returned."""
        text = self.cells[column]
        if not text:
            self.fail(f"{column} is empty")
        elif _CONTROL.search(text):
            self.fail(f"{column} {text[:60]!r} holds a line break or a damaged character")
        else:
            try:
                return convert(text)
            except ValueError as error:
                self.fail(f"{column} {text[:60]!r} {error}")
        return blank

    def restored(self, column: str, value: str) -> None:
        self._sheet.restored.append((self.line, self.cells[column], value))

    def claim(self, key: Hashable, what: str) -> None:
        """Fails the row if an earlier one has the same key."""
        first = self._sheet.claims.setdefault(key, self)
        if first is not self and self.ok:
            same = all(
                text.casefold() == first.cells[column].casefold()
                for column, text in self.cells.items()
            )
            verb = "duplicates" if same else "conflicts with"
            self.fail(f"{verb} line {first.line}, which also has {what}")


class Sheet:
    """The rows below a header. With no path, or a file that cannot be read, there are none."""

    def __init__(
        self,
        path: Path | None,
        columns: Sequence[str],
        optional: Sequence[str],
        code_page: str,
        findings: Findings,
    ) -> None:
        self.rows: list[Row] = []
        self.readable = True
        self.claims: dict[Hashable, Row] = {}
        self.restored: list[tuple[int, str, str]] = []
        self._path = path or Path()
        self._columns = columns
        self._optional = optional
        self._findings = findings
        if path is None:
            return
        try:
            text, assumed = read_text(path, code_page)
            if assumed:
                self.note(None, f"not Unicode, so read as {code_page} (see mapping.encoding)")
            self.rows.extend(self._read(text))
        except ConfigError as error:
            self.readable = False
            findings.problems += error.problems

    def problem(self, line: int | None, cause: str) -> None:
        self._findings.problems.append(Problem(self._path, line, cause))

    def note(self, line: int | None, text: str) -> None:
        self._findings.notes.append(str(Problem(self._path, line, text)))

    def note_restored(self) -> None:
        for line, text, value in sorted(self.restored)[:10]:
            self.note(line, f"read {text} as {value}")
        if len(self.restored) > 10:
            self.note(None, f"restored a plus or zeros in {len(self.restored) - 10} more cells")

    def _refuse(self, line: int | None, cause: str) -> ConfigError:
        return ConfigError([Problem(self._path, line, cause)])

    def _read(self, text: str) -> Iterator[Row]:
        lines = text.split("\n")
        start, delimiter, header = self._find_header(lines)
        self._check_header(start, header)
        wanted = (*self._columns, *self._optional)
        body = io.StringIO("\n".join(_without_comment(line) for line in lines[start:]))
        reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
        while True:
            line = start + reader.line_num + 1
            try:
                cells = [_tidy(cell) for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                raise self._refuse(line, f"quotation marks do not match: {error}") from None
            named = dict(zip(header, cells, strict=False))
            if not any(cells) or all(keyword(named.get(c, "")) == c for c in self._columns):
                continue  # an empty row, or the header again on a new page
            if any(cells[len(header) :]):
                self.problem(line, f"has {len(cells)} cells, but the header has {len(header)}")
            else:
                yield Row(self, line, {column: named.get(column, "") for column in wanted})

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """Its line number, the delimiter and the columns. A title may come before it."""
        best: tuple[int | None, list[str]] = (None, list(self._columns))
        for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
            for delimiter in _DELIMITERS:
                header = [keyword(cell.strip().strip('="')) for cell in line.split(delimiter)]
                missing = [column for column in self._columns if column not in header]
                if not missing:
                    self._check_nothing_above(lines[: number - 1], delimiter)
                    return number, delimiter, header
                if len(missing) < len(best[1]):
                    best = number, missing
        expected = ",".join(self._columns)
        if best[0] is None:
            raise self._refuse(1, f"has no header; the first row should be {expected}")
        raise self._refuse(best[0], f"the header lacks {', '.join(best[1])}; expected {expected}")

    def _check_nothing_above(self, lines: list[str], delimiter: str) -> None:
        """Sorting a sheet can move its header down. The rows above must not pass for a title."""
        for number, line in enumerate(lines, 1):
            cells = [cell.strip(' "') for cell in _without_comment(line).split(delimiter)]
            filled = [cell for cell in cells if cell]
            if len(filled) > 1 and any(re.fullmatch(r"\+?[0-9]+|sip:.*", cell) for cell in filled):
                raise self._refuse(number, "a row of data stands above the header")

    def _check_header(self, line: int, header: list[str]) -> None:
        known = (*self._columns, *self._optional)
        absent = [column for column in self._optional if column not in header]
        for name in header:
            if name in known and header.count(name) > 1:
                raise self._refuse(line, f"the header has {name} twice")
            # Other columns are the operator's own, unless one looks like a slip of the pen.
            if name not in known and (close := difflib.get_close_matches(name, absent, 1, 0.8)):
                raise self._refuse(line, f"unknown column {name}; did you mean {close[0]}?")


def _without_comment(line: str) -> str:
    # "#NAME?" and its like are a spreadsheet's error values: such a row is damaged, not a comment.
    is_comment = line.lstrip().startswith("#") and not re.match(r"\s*#(##|N/A|[A-Z/0]+[!?])", line)
    return "" if is_comment else line


def code_in(row: Row, column: str, convert: Callable[[str], str]) -> str:
    """A cell of digits, whose leading zeros a spreadsheet may have dropped."""
    value = row.read(column, convert, "")
    if len(row.cells[column]) < len(value):
        row.restored(column, value)
    return value
