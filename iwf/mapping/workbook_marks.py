"""What calamine gives as an empty cell although it is none.

These are an error value, a formula that was never worked out, and the rest of a merged cell. A row
of them would vanish, and an optional column would be read as unset.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from lxml import etree

_NO_RESULT = "is a formula with no result; open the workbook in a spreadsheet and save it"
_MOST_CELLS = 20_000_000  # calamine takes 32 bytes for each, up to the last that has a value
_PIECE = 1 << 20
_SMALL = 2 << 20  # bytes of XML that are read without first asking whether they need to be
_XLSX_SIGNS = (b't="e"', b"<f>", b"<f ", b":f>", b":f ", b"mergeCell ")
_ODS_SIGNS = (b":formula=", b"number-rows-spanned")
_REFERENCE = re.compile("([A-Z]+)([0-9]+)")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


@dataclass
class Marks:
    """By row and then by column, both from 0."""

    unusable: dict[int, dict[int, str]] = field(default_factory=dict)
    merged: dict[int, dict[int, int]] = field(default_factory=dict)  # to the last row


class Archive:
    """Raises what zipfile and lxml do, and ValueError."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._is_ods = "content.xml" in self._zip.namelist()
        # calamine reads every sheet of an .ods as it opens it, so their sizes are checked now.
        self._of_ods = self._ods_marks() if self._is_ods else {}

    def marks(self, sheet: str) -> Marks:
        if self._is_ods:
            return self._of_ods.get(sheet, Marks())
        return self._xlsx_marks(self._part_of(sheet))

    def _elements(self, part: str, *tags: str) -> Iterator[Any]:
        with self._zip.open(part) as file:
            for _, element in etree.iterparse(file, tag=tags, resolve_entities=False):
                yield element
                element.clear()
                while element.getprevious() is not None:
                    del element.getparent()[0]

    def _may_have(self, part: str, signs: tuple[bytes, ...]) -> bool:
        if self._zip.getinfo(part).file_size <= _SMALL:
            return True
        with self._zip.open(part) as file:
            tail = b""
            while piece := file.read(_PIECE):
                if any(map((tail + piece).__contains__, signs)):
                    return True
                tail = piece[-32:]
        return False

    def _part_of(self, sheet: str) -> str:
        sheets = self._elements("xl/workbook.xml", "{*}sheet")
        own = next(dict(each.attrib) for each in sheets if each.get("name") == sheet)
        link = next(value for name, value in own.items() if name.endswith("}id"))
        links = self._elements("xl/_rels/workbook.xml.rels", "{*}Relationship")
        target: str = next(each.get("Target") for each in links if each.get("Id") == link)
        return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")

    def _claims_to_be_vast(self, part: str) -> bool:
        with self._zip.open(part) as file:
            found = re.search(rb'dimension ref="[A-Z0-9]+:([A-Z0-9]+)"', file.read(4096))
        row, column = _position(found[1].decode()) if found else (0, 0)
        return (row + 1) * (column + 1) > _MOST_CELLS

    def _xlsx_marks(self, part: str) -> Marks:
        marks, row, height, width = Marks(), -1, 0, 0
        if not (self._claims_to_be_vast(part) or self._may_have(part, _XLSX_SIGNS)):
            return marks
        for element in self._elements(part, "{*}row", "{*}mergeCell"):
            if span := element.get("ref"):
                first, _, last = span.partition(":")
                top, left = _position(first)
                marks.merged.setdefault(top, {})[left] = _position(last or first)[0]
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                column = _position(cell.get("r"))[1] if cell.get("r") else column + 1
                if len(cell):
                    height, width = row + 1, max(width, column + 1)
                    if cause := _xlsx_fault(cell):
                        marks.unusable.setdefault(row, {})[column] = cause
        _check_size(height, width)
        return marks

    def _ods_marks(self) -> dict[str, Marks]:
        sheets: dict[str, Marks] = {}
        if not self._may_have("content.xml", _ODS_SIGNS):
            return sheets
        row = width = 0
        for element in self._elements("content.xml", f"{_TABLE}table-row"):
            name = next(element.iterancestors(f"{_TABLE}table")).get(f"{_TABLE}name")
            if name not in sheets:
                sheets[name], row, width = Marks(), 0, 0
            marks, column = sheets[name], 0
            rows = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                columns = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if cell.get(f"{_OFFICE}value-type"):
                    width = max(width, column + columns)
                    _check_size(row + rows, width)
                if cause := _ods_fault(cell):
                    marks.unusable.setdefault(row, {})[column] = cause
                if spanned := cell.get(f"{_TABLE}number-rows-spanned"):
                    marks.merged.setdefault(row, {})[column] = row + int(spanned) - 1
                column += columns
            row += rows
        return sheets


def _position(reference: str) -> tuple[int, int]:
    match = _REFERENCE.fullmatch(reference)
    if match is None:
        raise ValueError(f"{reference!r} names no cell")
    column = 0
    for letter in match[1]:
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _check_size(height: int, width: int) -> None:
    if height * width > _MOST_CELLS:
        raise ValueError(f"its values reach to row {height} and column {width}; clear stray cells")


def _xlsx_fault(cell: Any) -> str | None:
    kind = cell.get("t")
    if kind == "e":
        return f"is the error value {cell.findtext('{*}v')}"
    if kind in ("str", "inlineStr") or cell.find("{*}f") is None:
        return None
    return None if cell.findtext("{*}v") else _NO_RESULT


def _ods_fault(cell: Any) -> str | None:
    if cell.get(f"{_CALC}value-type") == "error":
        return f"is the error value {''.join(cell.itertext())}"
    if cell.get(f"{_TABLE}formula") and not (cell.get(f"{_OFFICE}value-type") or len(cell)):
        return _NO_RESULT
    return None
