"""Reads the tables of networks, areas and priorities."""

import re
from collections.abc import Container

from iwf.mapping import cells
from iwf.mapping.address import Address, fold
from iwf.mapping.sheet import Row, Sheet, code_in
from iwf.mapping.tables import (
    HIGHEST_EMLPP,
    LOWEST_EMLPP,
    Areas,
    Network,
    Priorities,
)


def written_codes(sheet: Sheet) -> set[str | None]:
    """The networks' codes, for reading other tables; None for one that cannot be read."""
    codes: set[str | None] = set()
    for row in sheet.rows:
        try:
            codes.add(cells.international_code(row.cells["international_code"]))
        except ValueError:
            codes.add(None)
    return codes


def read_networks(
    sheet: Sheet, numbers: cells.NumberReader, areas: Areas
) -> tuple[tuple[Network, ...], dict[str, int]]:
    """The networks, and the widths of their train numbers."""
    networks, widths = [], {}
    first_with: dict[tuple[str, str, str], tuple[Row, str]] = {}

    def tie(row: Row, what: str, key: str, to_what: str, value: str) -> None:
        first, expected = first_with.setdefault((what, key, to_what), (row, value))
        if row.ok and value != expected:
            row.fail(f"conflicts with {first.place}, where {what} {key} has {to_what} {expected}")

    for row in sheet.rows:
        code = code_in(row, "international_code", cells.international_code)
        organisation = code_in(row, "organisation_code", cells.organisation_code)
        uri = row.read("gcrep_mcptt_id", cells.uri, "")
        number = cells.number_in(row, "gcrep_number", numbers)
        width = row.read("train_digits", cells.train_digits, 0) if row.cells["train_digits"] else 0
        default_areas = _default_areas(row, code, areas) if code else ()
        if not row.ok:
            continue
        row.claim(Address.parse(uri).key, f"GCRep {uri}")
        if not default_areas:
            row.claim(code, f"network {code} with no default_area")
        for area in default_areas:
            row.claim((code, area), f"default area {area}")
        # An alias names only the organisation, and a call from GSM-R only the GCRep number.
        tie(row, "network", code, "organisation code", organisation)
        tie(row, "organisation code", organisation, "network", code)
        tie(row, "GCRep number", number, "network", code)
        if width:
            tie(row, "network", code, "train_digits", str(width))
            widths[code] = width
        if row.ok:
            networks.append(Network(code, organisation, uri, number, default_areas))
    return tuple(networks), widths


def _default_areas(row: Row, code: str, areas: Areas) -> tuple[str, ...]:
    """It also writes the cell out in full, for the listings."""
    found: list[str] = []
    spelt = []
    for piece in row.cells["default_area"].split(";"):
        # A space separates areas, unless it is part of a name.
        named = areas.numbers(code, "group", piece)
        if not named and re.fullmatch(r"[0-9]{1,2} [0-9]{3}", piece.strip()):
            row.fail(f"default_area {piece!r} could be one area or two; write five digits for each")
        for name in [piece] if named else piece.split():
            try:
                numbers = areas_called(row, name, code, areas)
                spelt.append(name.strip() if numbers else cells.fixed_digits(name, 5))
                found += numbers or spelt[-1:]
            except ValueError:
                row.fail(f"default_area {name!r} is neither five digits nor a group area of {code}")
    if len(whole := ";".join(spelt)) > len(row.cells["default_area"]):
        row.restored("default_area", whole)
    row.cells["default_area"] = whole if row.ok else row.cells["default_area"]
    return tuple(dict.fromkeys(found))


def areas_called(row: Row, name: str, code: str, areas: Areas) -> tuple[str, ...]:
    """A name of digits must not be taken for another area's number that has lost its zeros."""
    numbers, number = areas.numbers(code, "group", name), name.strip().zfill(5)
    if numbers and number not in numbers and areas.names(code, "group", number):
        both = f"area {number} or the name of area {numbers[0]}"
        row.fail(f"{name.strip()} could be {both}; write five digits")
    return numbers


def read_areas(sheet: Sheet, codes: Container[str] | None) -> Areas:
    """`codes` are those of the networks, or None if that table could not be read."""
    areas = Areas()
    for row in sheet.rows:
        code = code_in(row, "international_code", cells.international_code)
        kind = row.read("kind", cells.area_kind, "")
        number = code_in(row, "number", lambda text: cells.fixed_digits(text, 5))
        name = row.read("name", cells.area_name, "")
        if code and codes is not None and code not in codes:
            row.fail(f"network {code} has no row in networks")
        if row.ok and areas.number(code, kind, name) == fold(name) != number:
            row.fail(f"name {name} is the number of another area; five digits stand for themselves")
        if row.ok and kind == "group":
            row.claim((code, kind, number, fold(name)), f"group {number} with the name {name}")
        elif row.ok:  # a location is part of an alias, which must map back to one number
            row.claim((code, kind, "number", number), f"{kind} {number} of network {code}")
            row.claim((code, kind, "name", fold(name)), f"the name {name} in network {code}")
        if row.ok:
            areas.add(code, kind, number, name)
    return areas


def _requested_priority(text: str) -> int:
    digits = cells.fixed_digits(text, 6)
    if digits.startswith("0"):
        raise ValueError("is not six digits of which the first is not 0")  # TS 103 765-2 6.2.5
    return int(digits)


def read_priorities(sheet: Sheet) -> Priorities:
    priorities = Priorities()
    for row in sheet.rows:
        emlpp = row.read("emlpp", cells.emlpp_level, LOWEST_EMLPP)
        requested = row.read("requested_priority", _requested_priority, 0)
        direction = row.read("direction", cells.direction, "")
        if row.ok and direction != "to_gsmr":
            row.claim(("emlpp", emlpp), f"level {emlpp} towards FRMCS")
            priorities.to_frmcs[emlpp] = requested
        if row.ok and direction != "to_frmcs":
            row.claim(("requested", requested), f"{requested} towards GSM-R")
            priorities.to_gsmr[requested] = emlpp
    if sheet.readable and all(row.ok for row in sheet.rows):
        for level in range(HIGHEST_EMLPP, LOWEST_EMLPP + 1):
            if level not in priorities.to_frmcs:
                sheet.problem(None, f"no row gives eMLPP level {level} a priority towards FRMCS")
    return priorities
