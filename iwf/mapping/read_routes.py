"""Reads the routes table.

A spreadsheet turns both +43188 and 043188 into 43188, and a prefix has no length to tell them
apart by. The rest of the row and the other tables decide, or else nothing does.
"""

from bisect import bisect_left

from iwf.mapping import cells
from iwf.mapping.eirene import LONGEST, can_begin_national
from iwf.mapping.numbers import DialPlan
from iwf.mapping.sheet import Row, Sheet
from iwf.mapping.tables import Route, Routes, Subscribers

TO_FRMCS = ("frmcs", "either")  # the homes whose numbers have a name there


def _prefix(text: str) -> str:
    prefix = cells.figures(text)
    if prefix.startswith("00"):
        prefix = "+" + prefix[2:]
    if prefix.startswith("+0"):
        raise ValueError("has a plus and a zero; E.164 takes the plus and EIRENE the zero")
    if len(prefix.removeprefix("+")) > LONGEST:
        raise ValueError(f"is longer than the longest number, {LONGEST} digits")
    return prefix


def written_prefixes(sheet: Sheet) -> list[str]:
    """The prefixes as they stand, for reading other tables. `read_routes` reports the bad."""
    prefixes = []
    for row in sheet.rows:
        try:
            prefixes.append(_prefix(row.cells["prefix"]))
        except ValueError:
            continue
    return prefixes


def read_routes(sheet: Sheet, plan: DialPlan, subscribers: Subscribers) -> Routes:
    routes = Routes()
    numbers = sorted(subscribers.by_number)
    rows = [(row, _route(row)) for row in sheet.rows]
    # Routes to FRMCS and short prefixes first: the rest are read as exceptions to them.
    rows.sort(key=lambda item: (item[1].home not in TO_FRMCS, len(item[1].prefix)))
    settled: list[tuple[Row, Route]] = []
    for row, route in rows:
        if row.ok and not route.prefix.startswith(("+", "0")):
            route = _restore(row, route, plan, routes, numbers)
        if row.ok and route.present_as == "fa164" and not route.prefix.startswith("+"):
            row.fail(f"present_as fa164 needs an E.164 prefix, and {route.prefix} is EIRENE")
        if row.ok:
            routes.by_prefix[route.prefix] = route
            settled.append((row, route))
    for row, route in sorted(settled, key=lambda item: item[0].line):
        row.claim(route.prefix, f"prefix {route.prefix}")
    return routes


def _route(row: Row) -> Route:
    prefix = row.read("prefix", _prefix, "")
    home = row.read("home", cells.one_of("frmcs", "gsmr", "either", "forbidden"), "")
    present_as = ""
    # It may stay filled in while a range is barred for a time.
    if home in TO_FRMCS or row.cells["present_as"]:
        present_as = row.read("present_as", cells.one_of("mc_id", "fa164", "fa_eirene", "fa"), "")
    if home == "either" and present_as == "mc_id":
        row.fail("home either needs an alias in present_as, as an MC service ID stays in FRMCS")
    return Route(prefix, home, present_as if home in TO_FRMCS else "")


def _restore(row: Row, route: Route, plan: DialPlan, routes: Routes, numbers: list[str]) -> Route:
    digits = route.prefix
    if digits[:3] in plan.known_codes and route.present_as in ("fa", "fa_eirene"):
        return route  # a code that has no leading zero, such as 420
    e164 = "+" + digits
    eirene = [
        prefix
        for prefix in (digits, "0" + digits)
        if prefix[:3] in plan.known_codes and can_begin_national(prefix[3:])
    ]

    def has_subscribers(prefix: str) -> bool:
        index = bisect_left(numbers, prefix)
        return index < len(numbers) and numbers[index].startswith(prefix)

    if route.present_as == "fa164":
        readings = [e164]
    elif route.present_as == "mc_id":
        readings = list(filter(has_subscribers, [e164, *eirene])) or [e164, *eirene]
    elif route.home in TO_FRMCS:  # an E.164 number gets such an alias only from a subscriber row
        readings = [*filter(has_subscribers, [e164]), *eirene]
    else:
        readings = list(filter(routes.longest_match, [e164, *eirene]))
        if not readings:
            # Outside every other route, "gsmr" says only what no match says, in either reading.
            readings = [e164] if route.home == "gsmr" else [e164, *eirene]
    if len(readings) > 1:
        row.fail(f"prefix {digits} could be {' or '.join(readings)}; {cells.AS_TEXT} in full")
    elif not readings:
        row.fail(f"prefix {digits} must start with a plus or a network's international code")
    elif readings[0] != digits:
        row.restored("prefix", readings[0])
        return Route(readings[0], route.home, route.present_as)
    return route
