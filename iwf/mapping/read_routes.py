"""Reads the routes table.

A spreadsheet turns both +43188 and 043188 into 43188, and a prefix has no length to tell them
apart by. The rest of the row and the other tables decide, or else nothing does.
"""

from iwf.mapping import cells
from iwf.mapping.eirene import can_begin_national
from iwf.mapping.numbers import DialPlan
from iwf.mapping.routes import TO_FRMCS, Route, Routes, route_key
from iwf.mapping.sheet import Row, Sheet
from iwf.mapping.subscribers import Subscribers


def written_prefixes(sheet: Sheet) -> list[str]:
    """The prefixes as they stand, for reading other tables. `read_routes` reports the bad."""
    prefixes = []
    for row in sheet.rows:
        try:
            prefixes.append(cells.prefix(row.cells["prefix"]))
        except ValueError:
            continue
    return prefixes


def read_routes(
    sheet: Sheet, plan: DialPlan, subscribers: Subscribers, routes: Routes
) -> list[tuple[Row, Route]]:
    """Adds them to `routes`, where they replace any that have their prefixes."""
    rows = [(row, _route(row)) for row in sheet.rows]
    # Routes to FRMCS and short prefixes first: the rest are read as exceptions to them.
    rows.sort(key=lambda item: (item[1].home not in TO_FRMCS, len(item[1].prefix)))
    settled: list[tuple[Row, Route]] = []
    for row, route in rows:
        if row.ok and not route.prefix.startswith(("+", "0")):
            route = _restore(row, route, plan, routes, subscribers)
        if row.ok and route.outcome[1] == "fa164" and not route.prefix.startswith("+"):
            row.fail(f"present_as fa164 needs an E.164 prefix, and {route.prefix} is EIRENE")
        if row.ok:
            routes.add(route)
            settled.append((row, route))
    settled.sort(key=lambda item: item[0].line)
    for row, route in settled:
        row.claim(route_key(route.prefix), f"prefix {route.prefix}")
    return settled


def _route(row: Row) -> Route:
    prefix = row.read("prefix", cells.prefix, "")
    home = row.read("home", cells.home, "")
    present_as = ""
    # It may stay filled in while a range is barred for a time.
    if home in TO_FRMCS or row.cells["present_as"]:
        present_as = row.read("present_as", cells.present_as, "")
    if home == "either" and present_as == "mc_id":
        row.fail("home either needs an alias in present_as, as an MC service ID stays in FRMCS")
    return Route(prefix, home, present_as)


def _restore(
    row: Row, route: Route, plan: DialPlan, routes: Routes, subscribers: Subscribers
) -> Route:
    digits, present_as = route.prefix, route.outcome[1]
    if digits[:3] in plan.known_codes and present_as in ("fa", "fa_eirene"):
        return route  # a code that has no leading zero, such as 420
    e164 = "+" + digits
    eirene = [
        prefix
        for prefix in (digits, "0" + digits)
        if prefix[:3] in plan.known_codes and can_begin_national(prefix[3:].rstrip("x"))
    ]

    def has_subscribers(prefix: str) -> bool:
        return any(subscribers.by_number.starting_with(prefix.rstrip("x")))

    if present_as == "fa164":
        readings = [e164]
    elif present_as == "mc_id":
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
