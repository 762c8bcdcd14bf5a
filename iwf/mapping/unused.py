"""Notes on rows and routes that are lawful, but do not do what they seem to."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from iwf.mapping.address import Address
from iwf.mapping.eirene import BROADCAST_CALL, GROUP_CALL, can_begin_national, is_national_size
from iwf.mapping.numbers import DialPlan
from iwf.mapping.read_subscribers import Places
from iwf.mapping.result import Kind
from iwf.mapping.routes import TO_FRMCS, Route, Routes
from iwf.mapping.settings import Domains
from iwf.mapping.sheet import WARNING, Row, Sheet
from iwf.mapping.sorted_lines import key_of, lines_in
from iwf.mapping.subscribers import kind_of, unpack
from iwf.mapping.tables import Tables
from iwf.mapping.trains import USUAL_WIDTH, WIDEST, is_one_train, is_unpadded, padded, train_route

_LISTED = 20  # rows of each kind; the rest are counted


def warn_of_unplaced_recs(sheet: Sheet, tables: Tables) -> None:
    """A driver's REC names no area (FIS 4.3.6.2.1ii), and need not say where the train is."""
    for row, network in zip(sheet.rows, tables.networks, strict=True):
        if network.default_areas or not row.line:
            continue
        if tables.polygons and network.international_code in tables.polygons.networks:
            when = "unless it gives a location within a polygon; give it a default_area"
        else:
            when = "because it has no default_area and its network has no polygons"
        refused = f"GCRep {network.gcrep_mcptt_id} will refuse a driver's REC, which names no area,"
        sheet.note(row.line, f"{WARNING}{refused} {when}")


def note_routes(
    sheet: Sheet, read: Sequence[tuple[Row, Route]], plan: DialPlan, tables: Tables
) -> None:
    counts: Counter[str] = Counter()
    for row, route in read:
        fault = _matches_nothing(route, plan) or _leads_nowhere(route, plan, tables)
        if cause := fault or _needless(route, tables.routes):
            level = WARNING if fault else ""
            counts[level] += 1
            if counts[level] <= _LISTED:
                sheet.note(row.line, f"{level}route {route.prefix} has no effect: {cause}")
    for level, count in counts.items():
        if count > _LISTED:
            sheet.note(None, f"{level}{count - _LISTED} more routes have no effect")


def _matches_nothing(route: Route, plan: DialPlan) -> str | None:
    """But for the numbers of a national layout, which must come with user=gsmr."""
    prefix, stem = route.prefix, route.stem
    if prefix.startswith("+") or len(stem) < 4 or is_one_train(prefix):
        return None
    code, national, size = stem[:3], stem[3:], len(prefix) - 3
    if route.is_sized and is_unpadded(prefix[3:]) and prefix[-3] != "x":
        whole = train_route(plan.widths, code, prefix[4:-2])
        return f"the train lacks its padding; write {whole}"
    if not (is_national_size(national, size) if route.is_sized else can_begin_national(national)):
        hint = "" if route.is_sized else "; a telephone number's prefix begins with a plus"
        return f"no number of the EIRENE plan fits it{hint}"
    width = plan.widths.get(code)
    if width and national[0] == "2":
        # Only a train that fills the network's width, or less, can begin with a zero.
        longest = (width if national[1:2] == "0" else WIDEST) + 3
        if size > longest or (route.is_sized and size < width + 3):
            return f"network {code} has train_digits {width}"
    return None


def _leads_nowhere(route: Route, plan: DialPlan, tables: Tables) -> str | None:
    if route.outcome != ("frmcs", "mc_id"):
        return None
    gcreps = (network.gcrep_number for network in tables.networks)
    if any(rows_under(route, plan, tables)) or any(n.startswith(route.stem) for n in gcreps):
        return None
    if any(wider.outcome != route.outcome for wider in tables.routes.around(route)):
        return None  # it may be meant to keep its numbers from the aliases of a wider route
    return "it needs rows in subscribers and has none, so its calls get 404"


def rows_under(route: Route, plan: DialPlan, tables: Tables) -> Iterator[str]:
    """The packed subscribers that the route matches, whether or not a longer one does too."""
    stem, starts = route.stem, {route.stem}
    if is_one_train(route.prefix):
        stem = padded(route.prefix).rstrip("x")
        rows = tables.subscribers.by_number.starting_with(stem)
        yield from (line for line in rows if len(key_of(line)) == len(padded(route.prefix)))
        return
    if not stem.startswith("+") and stem[3:4] == "2":  # rows are kept at the usual width
        digits = stem[4:].lstrip("0")
        starts |= {stem[:4] + "0" * zeros + digits for zeros in range(USUAL_WIDTH)}
        starts = {s for s in starts if not any(s != o and s.startswith(o) for o in starts)}
    for start in sorted(starts):
        for line in tables.subscribers.by_number.starting_with(start):
            number = plan.padded(unpack(line)[1])
            if number.startswith(stem) and (not route.is_sized or len(number) == len(route.prefix)):
                yield line


def _needless(route: Route, routes: Routes) -> str | None:
    wider = list(routes.around(route))
    covered = wider and (route.is_sized or not wider[-1].is_sized)
    if covered and all(other.outcome == route.outcome for other in wider):
        return f"route {wider[-1].prefix} says the same"
    size = len(route.prefix) if route.is_sized else 0
    longer = (route.stem + digit for digit in "0123456789")
    if all(s in routes.by_prefix or s.ljust(size, "x") in routes.by_prefix for s in longer):
        return "longer routes take all its numbers"
    return None


def note_subscribers(
    sheet: Sheet,
    places: Places,
    lines: Iterable[str] | None,
    domains: Domains,
    plan: DialPlan,
    tables: Tables,
) -> None:
    """Of those rows, or of all."""
    counts: Counter[str] = Counter()
    listed = {}
    for line in _doubtful(tables) if lines is None else lines:
        uri, number, kind, _ = unpack(line)
        route = tables.routes.longest_match(plan.padded(number))
        if route and route.home in TO_FRMCS:
            continue
        if number[0] != "+" and number[3:5] in (GROUP_CALL, BROADCAST_CALL):
            continue  # it names a group in From
        is_alias = kind_of(uri, kind, tables.subscribers.organisations) is not Kind.MC_ID
        if route is None:
            level, cause = WARNING, "no route reaches it, so its calls get 404"
        elif route.home == "forbidden":
            level, cause = "", f"route {route.prefix} forbids it, so its calls get 403"
        elif is_alias:
            continue  # it names a party that is in GSM-R
        else:
            level, cause = WARNING, f"route {route.prefix} keeps it in GSM-R, so its calls get 404"
        if _names_a_gsmr_party(uri, domains):
            continue
        counts[level] += 1
        if counts[level] <= _LISTED:
            listed[line] = f"{level}the row for {number} has no effect on calls from GSM-R: {cause}"
    at = {line: place for place, line in places.of(listed)}
    for line in sorted(listed, key=lambda each: at.get(each, 0)):
        sheet.note(at.get(line), listed[line])
    for level, count in counts.items():
        if count > _LISTED:
            sheet.note(None, f"{level}no route to FRMCS reaches {count - _LISTED} more rows")


def _names_a_gsmr_party(uri: str, domains: Domains) -> bool:
    if domains.iwf not in uri:
        return False
    address = Address.parse(uri)
    closer = address.within(domains.frmcs) and len(domains.frmcs) > len(domains.iwf)
    return address.within(domains.iwf) and not closer


def _doubtful(tables: Tables) -> Iterator[str]:
    """Every row that no route takes to FRMCS, and few others: whole blocks are passed over."""
    routes = tables.routes.by_prefix
    barred = sorted(route.stem for route in routes.values() if route.home not in TO_FRMCS)
    sized = {r.stem for r in routes.values() if r.is_sized and r.home not in TO_FRMCS}
    for block in tables.subscribers.by_number.blocks:
        last = block[block.rindex("\n", 0, -1) + 1 :]
        shared = key_of(last)
        while not block.startswith(shared, 1):
            shared = shared[:-1]
        if not shared.startswith("+") and shared[3:4] == "2":
            shared = shared[:4]  # what follows depends on the padding
        stems = [shared[:end] for end in range(len(shared), 0, -1)]
        route = next(filter(None, map(routes.get, stems)), None)
        below = bisect_left(barred, shared)
        is_split = below < len(barred) and barred[below].startswith(shared)
        if route is None or route.home not in TO_FRMCS or is_split or not sized.isdisjoint(stems):
            yield from lines_in(block)
