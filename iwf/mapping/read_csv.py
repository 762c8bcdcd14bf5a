"""Reads a table as spreadsheets export it."""

import csv
import io
from collections.abc import Iterator
from itertools import accumulate, chain, islice
from pathlib import Path

from iwf.mapping.header import WITHIN, Headings, is_comment, refusal
from iwf.mapping.sheet import BATCH, Batch, Findings, Sheet

_DELIMITERS = ",;\t|"
_PIECE = 1 << 16  # characters; a StringIO takes four bytes for each


def csv_sheet(path: Path, text: str, headings: Headings, findings: Findings) -> Sheet:
    """`text` has plain line ends. Raises ConfigError if it has no header."""
    lines = chain.from_iterable(map(io.StringIO, _pieces(text)))
    first = [line.removesuffix("\n") for line in islice(lines, WITHIN)]
    ways = [[line.split(delimiter) for line in first] for delimiter in _DELIMITERS]
    header = headings.find(path, ways)
    batches = _batches(path, text, header.line, _DELIMITERS[header.way])
    return Sheet(path, headings.schema, findings, header.columns, batches, names=headings.names)


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end


def _lines(piece: str) -> Iterator[str]:
    lines = io.StringIO(piece)
    return ("\n" if is_comment(line) else line for line in lines) if "#" in piece else lines


def _batches(path: Path, text: str, after: int, delimiter: str) -> Iterator[Batch]:
    body = islice(chain.from_iterable(map(_lines, _pieces(text))), after, None)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        first = after + reader.line_num + 1
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, BATCH))
        except csv.Error as error:
            *lines, failed = _starts(first, rows)
            yield lines, rows
            raise refusal(path, failed, f"quotation marks do not match: {error}") from None
        if not rows:
            return
        lines_read = range(first, after + reader.line_num + 1)
        yield lines_read if len(lines_read) == len(rows) else _starts(first, rows)[:-1], rows


def _starts(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row begins, and then the next. A quoted cell may have several."""
    return list(accumulate(("".join(row).count("\n") + 1 for row in rows), initial=first))
