"""What other tables mean for calls: where numbers lead, and which areas a REC can reach."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from iwf.mapping.address import fold
from iwf.mapping.mapper import Mapper
from iwf.mapping.result import Refusal
from iwf.mapping.routes import TO_FRMCS, Route
from iwf.mapping.subscribers import id_key, unpack
from iwf.mapping.trains import USUAL_WIDTH, is_one_train, padded
from iwf.mapping.unused import rows_under

_HOMES = {
    "frmcs": "FRMCS as {}",
    "either": "FRMCS as {}, else GSM-R",
    "gsmr": "404",
    "forbidden": "403",
}


class Move(NamedTuple):
    number: str  # or a range: a prefix with x's, or with a * for any number of digits
    before: str  # a URI, a SIP status, or words
    after: str


class RecArea(NamedTuple):
    network: str
    area: str
    by: str  # how a REC from FRMCS finds it

    def __str__(self) -> str:
        return f"area {self.area} of network {self.network} {self.by}"


def rec_areas(mapper: Mapper) -> dict[Hashable, RecArea]:
    """Under keys that spelling does not change."""
    found: dict[Hashable, RecArea] = {}
    for key, row in mapper.tables.rows["areas"].items():
        if row["kind"] == "group":
            found[key] = RecArea(row["international_code"], row["number"], f"as {row['name']}")
    for network in mapper.networks:
        code, gcrep = network.international_code, network.gcrep_mcptt_id
        for area in network.default_areas:
            found[id_key(gcrep), code, area] = RecArea(code, area, f"as a default of {gcrep}")
    for code, area in mapper.tables.polygons or ():
        if mapper.network(code):
            found[code, area] = RecArea(code, area, "by its polygon")
    return found


def changed_keys(before: Mapping[str, object], after: Mapping[str, object]) -> list[str]:
    if before is after:
        return []
    changed = [k for k, row in after.items() if (old := before.get(k)) is not row and old != row]
    return sorted([*changed, *(before.keys() - after.keys())])


def moves(old: Mapper, new: Mapper, limit: int) -> tuple[list[Move], int]:
    """The first numbers and ranges whose calls go elsewhere, and how many there are."""
    found = [*_ranges(old, new), *_networks(old, new), *_places(old, new), *_short_codes(old, new)]
    listed, count = found[:limit], len(found)
    alike = old.plan.widths == new.plan.widths and not any(_changed_routes(old, new))
    for number, gone, come in _listed_numbers(old, new):
        if len(listed) >= limit:  # there may be half a million more
            route = old.tables.routes.longest_match(old.plan.padded(number))
            now = route if alike else new.tables.routes.longest_match(new.plan.padded(number))
            count += _gist(route, gone) != _gist(now, come)
        elif (before := _destination(old, number)) != (after := _destination(new, number)):
            count += 1
            listed.append(Move(number, before, after))
    return listed, count


def _gist(route: Route | None, line: str | None) -> tuple[str, str] | None:
    """What decides a number's destination, without working out its alias. None stands for 404."""
    if route is None or route.home == "gsmr" or (route.outcome[1] == "mc_id" and not line):
        return None
    return (route.home, line.split("\t")[1]) if line and route.home in TO_FRMCS else route.outcome


def _destination(mapper: Mapper, number: str) -> str:
    try:
        uri = mapper.called_to_frmcs(number if number[0] == "+" else f"{number};user=gsmr").uri
    except Refusal as refusal:
        return str(refusal.status)
    if mapper.directory.has_either and mapper.directory.home_of(number) == "either":
        return f"{uri}, else GSM-R"
    return uri


def _changed_routes(old: Mapper, new: Mapper) -> Iterator[Route]:
    before, after = old.tables.routes.by_prefix, new.tables.routes.by_prefix
    return (after.get(key) or before[key] for key in changed_keys(before, after))


def _ranges(old: Mapper, new: Mapper) -> Iterator[Move]:
    for route in _changed_routes(old, new):
        before, after = _words(old, route), _words(new, route)
        if before != after:
            yield Move(route.prefix + ("" if route.is_sized else "*"), before, after)


def _words(mapper: Mapper, route: Route) -> str:
    """Where the numbers of a range go, but for those that longer routes take."""
    routes = mapper.tables.routes
    prefix = padded(route.prefix) if is_one_train(route.prefix) else route.prefix
    if own := routes.by_prefix.get(prefix):
        deciding: list[Route | None] = [own]
    else:
        dialled = mapper.plan.padded(route.prefix) if is_one_train(prefix) else prefix
        deciding = list(routes.around(Route(dialled, route.home, route.present_as)))
        last = deciding[-1] if deciding else None
        if last is None or (last.is_sized and not route.is_sized):
            deciding.append(None)
    words = (_HOMES[r.home].format(r.present_as) if r else _HOMES["gsmr"] for r in deciding)
    return " or ".join(dict.fromkeys(words))


def _networks(old: Mapper, new: Mapper) -> Iterator[Move]:
    if old.networks is new.networks:
        return
    both = (*old.networks, *new.networks)
    for number in dict.fromkeys(network.gcrep_number for network in both):
        if (before := _destination(old, number)) != (after := _destination(new, number)):
            yield Move(number, before, after)
    for code in dict.fromkeys(network.international_code for network in both):
        before, after = (
            f"aliases at @{row.organisation_code}" if (row := m.network(code)) else "no aliases"
            for m in (old, new)
        )
        if before != after:
            yield Move(f"{code}*", before, after)
        before, after = (f"{m.plan.widths.get(code, USUAL_WIDTH)} digits" for m in (old, new))
        if before != after:
            yield Move(f"{code}2*", f"trains of {before}", f"trains of {after}")


def _places(old: Mapper, new: Mapper) -> Iterator[Move]:
    """A location's name is in the aliases of its controllers and teams."""
    before, after = old.tables.rows["areas"], new.tables.rows["areas"]
    for key in changed_keys(before, after):
        row = after.get(key) or before[key]
        code, area = row["international_code"], row["number"]
        names = [fold(m.tables.areas.name(code, "location", area) or area) for m in (old, new)]
        if row["kind"] != "location" or names[0] == names[1]:
            continue
        for stem, rest in ((f"{code}6{area}", "5001"), (f"{code}7{area}", "01")):
            route = new.tables.routes.longest_match(stem + rest)
            one, other = _destination(old, stem + rest), _destination(new, stem + rest)
            if route and route.home in TO_FRMCS and one != other:
                yield Move(stem + "x" * len(rest), f"such as {one}", f"such as {other}")


def _short_codes(old: Mapper, new: Mapper) -> Iterator[Move]:
    before, after = old.tables.rows["controllers"], new.tables.rows["controllers"]
    for key in changed_keys(before, after):
        row = after.get(key) or before[key]
        places = [f"{column} {row[column]}" for column in ("area", "cell") if row[column]]
        code = row["international_code"] + row["short_code"]
        without = "its default controller" if places else "no controller"
        one, other = (r[key]["controller"] if key in r else without for r in (before, after))
        if one != other:
            yield Move(f"{code} in {' or '.join(places)}" if places else code, one, other)


def _listed_numbers(old: Mapper, new: Mapper) -> Iterator[tuple[str, str | None, str | None]]:
    """With the old row and the new, where those differ or lie under a route that does."""
    before, after = old.tables.subscribers.by_number, new.tables.subscribers.by_number
    for gone, come in before.differences(after):
        yield unpack(come or gone or "")[1], gone, come
    routes = {route.prefix: route for route in _changed_routes(old, new)}
    seen: set[str] = set()
    for route in routes.values():
        for line in rows_under(route, new.plan, new.tables):
            number = unpack(line)[1]
            if before.get(padded(number)) == line and number not in seen:
                seen.update([number] if len(routes) > 1 else ())
                yield number, line, line
