"""Reads the controllers table."""

import re

from iwf.mapping import cells
from iwf.mapping.directory import Cell, Directory, Responsibility
from iwf.mapping.read_tables import areas_called
from iwf.mapping.sheet import WARNING, Row, Sheet, code_in
from iwf.mapping.tables import AreaKey, Tables

_SHORT_CODE = re.compile("1[0-9]{3}")


def read_controllers(sheet: Sheet, numbers: cells.NumberReader, tables: Tables) -> Directory:
    plan = numbers.plan
    short_codes: dict[str, Responsibility] = {}
    first_rows: dict[str, Row] = {}
    for row in sheet.rows:
        network = plan.home_network
        if row.cells["international_code"]:
            network = code_in(row, "international_code", cells.international_code)
            if row.ok and network not in plan.known_codes:
                row.fail(f"network {network} has no row in networks")
        code = network + row.read("short_code", _short_code, "")
        number = _controller(row, numbers, tables)
        areas = _areas(sheet, row, network, tables) if row.ok and row.cells["area"] else []
        cell: Cell = ()
        if row.cells["cell"]:
            cell = row.read("cell", cells.radio_cell, cell)
        if not row.ok:
            continue
        first_rows.setdefault(code, row)
        rows = short_codes.setdefault(code, Responsibility())
        for area in areas:
            row.claim((code, area), f"short code {code[3:]} in area {area[1]}")
            rows.by_area[area] = number
        if cell:
            row.claim((code, cell), f"short code {code[3:]} in cell {row.cells['cell']}")
            rows.by_cell[cell] = number
        if not (areas or cell):
            row.claim(code, f"the default of short code {code[3:]}")
            rows.default = number
    if all(row.ok for row in sheet.rows):  # else the default may be among the bad rows
        for code, row in first_rows.items():
            if not short_codes[code].default:
                row.fail(f"short code {code[3:]} needs a default: a row with no area and no cell")
    return Directory(plan, tables, short_codes)


def _short_code(text: str) -> str:
    if not _SHORT_CODE.fullmatch(digits := cells.figures(text)):
        raise ValueError("is not a short code of four digits, like 1200")
    return digits


def _controller(row: Row, numbers: cells.NumberReader, tables: Tables) -> str:
    number = cells.number_in(row, "controller", numbers)
    if _SHORT_CODE.fullmatch(number[3:]):
        row.fail(f"controller {number} is itself a short code")
    elif any(number == network.gcrep_number for network in tables.networks):
        row.fail(f"controller {number} is a GCRep")
    return number


def _areas(sheet: Sheet, row: Row, network: str, tables: Tables) -> list[AreaKey]:
    name = row.read("area", str, "")
    if re.fullmatch("[0-9][0-9 .,]*([Ee][+]?[0-9]+)?", name) and not tables.areas.numbers(
        network, "group", name
    ):
        name = code_in(row, "area", lambda text: cells.fixed_digits(text, 5))
        row.cells["area"] = name or row.cells["area"]  # in full, for the listings
    numbers = areas_called(row, name, network, tables.areas)
    if row.ok and not numbers:
        row.fail(f"area {name[:60]!r} is no group area of network {network} in areas")
    areas = [(network, number) for number in numbers]
    if row.ok and not (tables.polygons and any(area in tables.polygons for area in areas)):
        sheet.note(row.line, f"{WARNING}area {name} has no polygon, so no caller is found in it")
    return areas
