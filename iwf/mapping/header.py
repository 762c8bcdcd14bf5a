"""Finds a table's header among its first rows. A title may come before it."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from iwf.base.settings import ConfigError, Problem
from iwf.mapping.schema import Schema
from iwf.mapping.sheet import keyword

WITHIN = 50  # lines


class Header(NamedTuple):
    line: int
    way: int  # which way of splitting the lines gave it
    columns: list[str]


class Headings:
    """What the columns of one table may be called."""

    def __init__(self, schema: Schema, renamed: Mapping[str, str] | None = None) -> None:
        """`renamed` has the operator's heading for some of our columns."""
        self.schema = schema
        self._renamed = renamed or {}
        self.names = {keyword(heading): column for column, heading in self._renamed.items()}

    def _columns(self, cells: Sequence[str]) -> list[str]:
        words = [keyword(cell.strip().strip('="')) for cell in cells]
        # Our name still counts, as in an export, unless the operator's heading is there too.
        taken = {self.names[word] for word in words if word in self.names}
        return [self.names.get(word) or ("" if word in taken else word) for word in words]

    def _spelt(self, columns: Sequence[str], separator: str) -> str:
        return separator.join(self._renamed.get(column, column) for column in columns)

    def find(self, path: Path, ways: Sequence[Sequence[Sequence[str]]]) -> Header:
        """`ways` has the first lines' cells, for each way to split them. Raises ConfigError."""
        required = self.schema.required
        best: tuple[int | None, Sequence[str]] = (None, required)
        for line, candidates in enumerate(zip(*ways, strict=True), 1):
            for way, cells in enumerate(candidates):
                columns = self._columns(cells)
                missing = [column for column in required if column not in columns]
                if not missing:
                    _check_nothing_above(path, ways[way][: line - 1])
                    self._check(path, line, columns)
                    return Header(line, way, columns)
                if len(missing) < len(best[1]):
                    best = line, missing
        expected = f"{self._spelt(required, ',')} (mapping.columns can name other headings)"
        if best[0] is None:
            raise refusal(path, 1, f"has no header; the first row should be {expected}")
        lacking = self._spelt(best[1], ", ")
        raise refusal(path, best[0], f"the header lacks {lacking}; expected {expected}")

    def _check(self, path: Path, line: int, columns: list[str]) -> None:
        known = self.schema.columns
        absent = [column for column in self.schema.optional if column not in columns]
        for name in columns:
            if name in known and columns.count(name) > 1:
                raise refusal(path, line, f"the header has {self._spelt([name], '')} twice")
            # Other columns are the operator's own, unless one looks like a slip of the pen.
            if name not in known and (close := difflib.get_close_matches(name, absent, 1, 0.8)):
                raise refusal(path, line, f"unknown column {name}; did you mean {close[0]}?")
        if lacking := [column for column in absent if column in self._renamed]:
            cause = f"the header lacks {self._spelt(lacking, ', ')}, which mapping.columns names"
            raise refusal(path, line, cause)


def refusal(path: Path, line: int | None, cause: str) -> ConfigError:
    return ConfigError([Problem(path, line, cause)])


def is_comment(text: str) -> bool:
    # "#NAME?" and its like are a spreadsheet's error values: such a row is damaged, not a comment.
    return text.lstrip().startswith("#") and not re.match(r"\s*#(##|N/A|[A-Z/0]+[!?])", text)


def _check_nothing_above(path: Path, lines: Sequence[Sequence[str]]) -> None:
    """Sorting a sheet can move its header down. The rows above must not pass for a title."""
    for number, cells in enumerate(lines, 1):
        filled = [text for cell in cells if (text := cell.strip(' "'))]
        if len(filled) < 2 or is_comment(filled[0]):
            continue
        if any(re.fullmatch(r"\+?[0-9]+x*|sip:.*", cell) for cell in filled):
            raise refusal(path, number, "a row of data stands above the header")
