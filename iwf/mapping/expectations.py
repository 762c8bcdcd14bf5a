"""Reads a file of addresses, each with the result that the operator expects."""

import re
from pathlib import Path
from typing import NamedTuple

from iwf.base.side import Side
from iwf.mapping import cells
from iwf.mapping.address import Address
from iwf.mapping.header import Headings
from iwf.mapping.load import code_page, text_sheet
from iwf.mapping.read_workbook import Workbooks, is_workbook
from iwf.mapping.schema import Schema
from iwf.mapping.settings import MappingSettings
from iwf.mapping.sheet import Findings

_STATUS = re.compile(r"([3-6][0-9]{2})(?:[.,]0+| [A-Za-z].*)?")
_NUMBER_FORMAT = re.compile(r"-.*|[0-9]+[.,]00?|[0-9.,]+E[+-]?[0-9]+|[0-9]{1,3}(,[0-9]{3})+", re.I)


class Expectation(NamedTuple):
    line: int
    side: Side
    address: str
    result: str  # empty if the operator only wants to see it

    def is_met_by(self, result: str) -> bool:
        return _comparable(self.result) == _comparable(result)


def _comparable(result: str) -> object:
    if status := _STATUS.fullmatch(result):
        return status[1]
    if "@" in result:
        address = Address.parse(result)
        return address.key, address.user_parameter
    # Group calls' numbers in any order, or criteria.
    return {word.lstrip("0").casefold() for word in re.split(r"[\s;]+", result)}


def _address(text: str) -> str:
    if text.startswith("#"):
        raise ValueError("is the error value of a formula")
    return cells.figures(text) if _NUMBER_FORMAT.fullmatch(text) else text


def read_expectations(
    path: Path, settings: MappingSettings, side: Side | None
) -> list[Expectation]:
    """`side` is for rows that name none. Raises ConfigError."""
    required = ("address", "result") if side else ("from", "address", "result")
    headings = Headings(Schema(required, ("from",) if side else (), ()))
    findings = Findings()
    if is_workbook(path):
        sheet = Workbooks(findings).sheet(path, "addresses", None, headings)
    else:
        sheet = text_sheet(path, headings, code_page(settings), findings)
    found = []
    for row in sheet.rows:
        stated = (
            side if side and not row.cells["from"] else row.read("from", cells.one_of(*Side), "")
        )
        address = row.read("address", _address, "")
        result = row.read("result", _address, "") if row.cells["result"] else ""
        if row.ok:
            found.append(Expectation(row.line, Side(stated), address, result))
    if not (found or findings.problems):
        sheet.problem(None, "has no addresses below its header")
    findings.raise_problems()
    return found
