"""Reads a table from a sheet of an .xlsx or .ods workbook."""

import contextlib
import datetime
import io
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iwf.base.settings import ConfigError
from iwf.mapping.cells import AS_TEXT
from iwf.mapping.header import WITHIN, Headings, is_comment, refusal
from iwf.mapping.schema import TABLES
from iwf.mapping.sheet import BATCH, WARNING, Batch, Findings, Record, Sheet, Unusable, keyword

if TYPE_CHECKING:
    from iwf.mapping.workbook_marks import Marks

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXACT = 10**15  # a spreadsheet keeps 15 digits of a number


def is_workbook(path: Path) -> bool:
    """By its content, whatever it is called."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(4) in (_ZIP, _COMPOUND)
    return False


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ConfigError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic of the Rust reader is no Exception
        cause = f"cannot be read as an .xlsx or .ods workbook: {error!s:.100}; save it as CSV"
        raise refusal(path, None, cause) from None


class _Workbook:
    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        from iwf.mapping.workbook_marks import Archive

        self.path = path
        with _reading(path):
            data = path.read_bytes()  # once, so that all its tables are of one moment
            if data.startswith(_COMPOUND):
                cause = "is an .xls file or has a password; save it as .xlsx without one"
                raise refusal(path, None, cause)
            self._archive = Archive(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = self._book.sheets_metadata
        self.names = [sheet.name for sheet in sheets]
        self.visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]

    def named(self, wanted: str) -> str | None:
        same = (name for name in self.names if keyword(name) == keyword(wanted))
        return wanted if wanted in self.names else next(same, None)

    def place(self, name: str) -> Path:
        return Path(f"{self.path}[{name}]")

    def records(self, name: str) -> Iterator[Record]:
        with _reading(self.place(name)):
            marks = self._archive.marks(name)
            sheet = self._book.get_sheet_by_name(name)
            # Rows come from the sheet's first, and cells from the first column that has a value.
            margin = [""] * sheet.start[1] if sheet.start else []
            rows = sheet.iter_rows() if sheet.start else ()
            texts = (margin + [c if type(c) is str else _text(c) for c in row] for row in rows)
            for line, cells in enumerate(_marked(texts, marks), 1):
                if not (cells and "#" in cells[0] and is_comment(cells[0])):
                    yield line, cells


def _batched(records: Iterator[Record]) -> Iterator[Batch]:
    while batch := dict(islice(records, BATCH)):
        yield list(batch), list(batch.values())


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return Unusable(f"is {str(value).upper()}; {AS_TEXT}")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unusable(f"has become the date or time {value}; {AS_TEXT}")
    if not abs(value) < _EXACT:
        return Unusable(f"is the number {value:.6g}, which has lost digits; {AS_TEXT}")
    if value != int(value):
        return Unusable(f"is the fraction {value}; {AS_TEXT}")
    return str(int(value))


def _marked(rows: Iterator[list[str]], marks: "Marks") -> Iterator[list[str]]:
    """A cell that is merged down its column gives its value to each row."""
    if not (marks.unusable or marks.merged):
        yield from rows
        return
    carried: dict[int, tuple[int, str]] = {}
    last = max(marks.unusable, default=-1)
    index = 0
    while (cells := next(rows, None)) is not None or index <= last:
        cells = cells or []
        given = {column: text for column, (end, text) in carried.items() if index <= end}
        given |= {c: Unusable(cause) for c, cause in marks.unusable.get(index, {}).items()}
        for column, text in given.items():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = text
        for column, end in marks.merged.get(index, {}).items():
            carried[column] = end, cells[column] if column < len(cells) else ""
        yield cells
        index += 1


class Workbooks:
    """Opens each file once, however many tables it holds."""

    def __init__(self, findings: Findings, tables: Mapping[str, Path] | None = None) -> None:
        """`tables` has the file of each table that the configuration names."""
        self._findings, self._tables = findings, tables
        self._open: dict[Path, _Workbook] = {}

    def sheet(self, path: Path, table: str, name: str | None, headings: Headings) -> Sheet:
        """The sheet with that name, else the table's, else its columns. Raises ConfigError."""
        if path not in self._open:
            self._open[path] = _Workbook(path)
            self._warn_of_unread(self._open[path])
        book = self._open[path]
        if found := book.named(name or table):
            return self._read(book, found, headings)
        has = f"it has {', '.join(book.names)}"
        if name:
            raise refusal(path, None, f"has no sheet {name}, which mapping.sheets names; {has}")
        if len(book.visible) == 1:
            return self._read(book, book.visible[0], headings)
        fitting = []
        for other in (each for each in book.visible if keyword(each) not in TABLES):
            with contextlib.suppress(ConfigError):
                fitting.append((other, self._read(book, other, headings)))
        if len(fitting) == 1:
            return fitting[0][1]
        if fitting:
            names = " and ".join(other for other, _ in fitting)
            cause = f"has the columns of {table} in the sheets {names}"
        else:
            cause = f"has no sheet called {table}, and none with its columns ({has})"
        raise refusal(path, None, f"{cause}; name the sheet in mapping.sheets")

    def close(self) -> None:
        """Each workbook's memory is freed as soon as its last sheet has been read."""
        self._open.clear()

    def _read(self, book: _Workbook, name: str, headings: Headings) -> Sheet:
        path, records = book.place(name), book.records(name)
        first = dict(islice(records, WITHIN))
        header = headings.find(path, [[first.get(line, []) for line in range(1, WITHIN + 1)]])
        body = chain((each for each in first.items() if each[0] > header.line), records)
        schema, names = headings.schema, headings.names
        return Sheet(
            path, schema, self._findings, header.columns, _batched(body), names=names, unit="row"
        )

    def _warn_of_unread(self, book: _Workbook) -> None:
        for table in TABLES if self._tables else ():
            if (name := book.named(table)) and table not in (self._tables or ()):
                cause = f'has no effect until the configuration has {table} = "{book.path.name}"'
                self._findings.notes.append(f"{book.place(name)}: {WARNING}{cause}")
