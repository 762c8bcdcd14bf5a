"""Reads the tables of networks, subscribers, areas, groups and priorities."""

import re
from collections.abc import Sequence

from iwf.mapping import cells
from iwf.mapping.address import Address, fold
from iwf.mapping.numbers import is_digits
from iwf.mapping.result import Kind
from iwf.mapping.sheet import Row, Sheet, code_in
from iwf.mapping.tables import (
    HIGHEST_EMLPP,
    LOWEST_EMLPP,
    Areas,
    Network,
    Priorities,
    Subscriber,
    Subscribers,
)

_NO_IDENTITY = ("", Address(""))
_NUMERIC_ALIASES = {"phone": Kind.FA164, "gsmr": Kind.FA_EIRENE}


def _number(row: Row, column: str, numbers: cells.NumberReader) -> str:
    number, restored = row.read(column, numbers.read, ("", False))
    if restored:
        row.restored(column, number)
    return number


def written_codes(sheet: Sheet) -> set[str | None]:
    """The networks' codes, for reading other tables; None for one that cannot be read."""
    codes: set[str | None] = set()
    for row in sheet.rows:
        try:
            codes.add(cells.international_code(row.cells["international_code"]))
        except ValueError:
            codes.add(None)
    return codes


def read_networks(sheet: Sheet, numbers: cells.NumberReader, areas: Areas) -> tuple[Network, ...]:
    networks = []
    first_with: dict[tuple[str, str], tuple[Row, str]] = {}

    def tie(row: Row, what: str, key: str, to_what: str, value: str) -> None:
        first, expected = first_with.setdefault((what, key), (row, value))
        if row.ok and value != expected:
            row.fail(
                f"conflicts with line {first.line}, where {what} {key} has {to_what} {expected}"
            )

    for row in sheet.rows:
        code = code_in(row, "international_code", cells.international_code)
        organisation = code_in(row, "organisation_code", cells.organisation_code)
        uri, address = row.read("gcrep_mcptt_id", cells.identity, _NO_IDENTITY)
        number = _number(row, "gcrep_number", numbers)
        default_areas = _default_areas(row, code, areas) if code else ()
        if not row.ok:
            continue
        row.claim(address.key, f"GCRep {uri}")
        if not default_areas:
            row.claim(code, f"network {code} with no default_area")
        for area in default_areas:
            row.claim((code, area), f"default area {area}")
        # An alias names only the organisation, and a call from GSM-R only the GCRep number.
        tie(row, "network", code, "organisation code", organisation)
        tie(row, "organisation code", organisation, "network", code)
        tie(row, "GCRep number", number, "network", code)
        if row.ok:
            networks.append(Network(code, organisation, uri, number, default_areas))
    return tuple(networks)


def _default_areas(row: Row, code: str, areas: Areas) -> tuple[str, ...]:
    found: list[str] = []
    for piece in row.cells["default_area"].split(";"):
        # A space separates areas, unless it is part of a name.
        for name in [piece] if areas.numbers(code, "group", piece) else piece.split():
            try:
                found += areas.numbers(code, "group", name) or [cells.fixed_digits(name, 5)]
            except ValueError:
                row.fail(f"default_area {name!r} is neither five digits nor a group area of {code}")
    return tuple(dict.fromkeys(found))


def read_subscribers(
    sheet: Sheet, numbers: cells.NumberReader, networks: Sequence[Network]
) -> Subscribers:
    subscribers = Subscribers()
    gcreps = {network.gcrep_number for network in networks}
    gcreps |= {Address.parse(network.gcrep_mcptt_id).key for network in networks}
    organisations = {network.organisation_code.lower() for network in networks}
    for row in sheet.rows:
        uri, address = row.read("mc_id", cells.identity, _NO_IDENTITY)
        number = _number(row, "number", numbers)
        is_alias = address.host in organisations or is_digits(address.host)
        if row.cells["kind"]:
            is_alias = row.read("kind", cells.one_of("mc_id", "fa"), "") == "fa"
        data_uri, data_address = _NO_IDENTITY
        if row.cells["mcdata_id"]:
            data_uri, data_address = row.read("mcdata_id", cells.identity, _NO_IDENTITY)
        if not row.ok:
            continue
        key = address.key
        if number in gcreps or key in gcreps:
            row.fail(f"{number if number in gcreps else uri} is a GCRep in networks")
        row.claim(key, uri)
        row.claim(number, number)
        kind = _NUMERIC_ALIASES.get(address.user_parameter, Kind.FA if is_alias else Kind.MC_ID)
        if data_uri:
            if kind is not Kind.MC_ID:
                row.fail(f"{uri} is an alias, and only a user has an mcdata_id")
            elif data_address.key in gcreps:
                row.fail(f"{data_uri} is a GCRep in networks")
            row.claim(data_address.key, data_uri)
        if row.ok:
            subscriber = Subscriber(uri, kind, number, data_uri or None)
            subscribers.by_number[number] = subscribers.by_id[key] = subscriber
            if data_uri:
                subscribers.by_id[data_address.key] = subscriber
    return subscribers


def _area_name(text: str) -> str:
    if found := re.search('[;"\u201c\u201d\u201e]', text):
        raise ValueError(f"holds {found[0]}, which would end the name in FRMCS criteria")
    if not fold(text) or len(text) > 100:
        raise ValueError("is not a name of 1 to 100 characters")
    return " ".join(text.split())


def read_areas(sheet: Sheet, codes: set[str] | None) -> Areas:
    """`codes` are those of the networks, or None if that table could not be read."""
    areas = Areas()
    for row in sheet.rows:
        code = code_in(row, "international_code", cells.international_code)
        kind = row.read("kind", cells.one_of("group", "location"), "")
        number = code_in(row, "number", lambda text: cells.fixed_digits(text, 5))
        name = row.read("name", _area_name, "")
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
        direction = row.read("direction", cells.one_of("both", "to_frmcs", "to_gsmr"), "")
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
