"""What a configuration's tables hold, for the lab to go through."""

import difflib
from collections.abc import Iterator
from weakref import WeakKeyDictionary

from iwf.mapping import GroupCall, Mapper
from iwf.mapping.address import fold
from iwf.mapping.listing import all_rows
from iwf.mapping.result import Kind
from iwf.mapping.routes import Route
from iwf.mapping.subscribers import Subscriber, unpack
from iwf.mapping.tables import AreaKey, Position
from iwf.mapping.unused import rows_under


class Areas:
    """The group call areas that the user has, each with its names in FRMCS.

    The IWF lets an area with no row go by its digits, so that a gap never stops a REC. A real
    network has no such area, and neither has a simulated one.
    """

    def __init__(self, mapper: Mapper) -> None:
        rows: dict[str, list[AreaKey]] = {"group": [], "location": []}
        for row in all_rows(mapper, "areas"):
            rows[row["kind"]].append((row["international_code"], row["number"]))
        self.locations, keys = list(dict.fromkeys(rows["location"])), rows["group"]
        keys += [(n.international_code, area) for n in mapper.networks for area in n.default_areas]
        keys += [(each.call.international_code, each.call.area) for each in mapper.members]
        keys += mapper.tables.polygons or ()
        self.names: dict[AreaKey, tuple[str, ...]] = {
            (code, area): mapper.area_names(GroupCall(code, "", area, "")) for code, area in keys
        }
        self._by_name: dict[str, list[AreaKey]] = {}
        for key, names in self.names.items():
            for name in {*map(fold, names), key[1]}:
                self._by_name.setdefault(name, []).append(key)

    def named(self, name: str) -> list[AreaKey]:
        """By a name in any letter case, or by five digits."""
        return self._by_name.get(fold(name), [])

    def nearest(self, name: str) -> str | None:
        names = {fold(each): each for names in self.names.values() for each in names}
        return next((names[n] for n in difflib.get_close_matches(fold(name), names, 1)), None)

    def label(self, key: AreaKey) -> str:
        names = [name for name in self.names.get(key, ()) if name != key[1]]
        return f"{names[0]} ({' '.join(key)})" if names else " ".join(key)


_AREAS: WeakKeyDictionary[Mapper, Areas] = WeakKeyDictionary()


def areas_of(mapper: Mapper) -> Areas:
    if mapper not in _AREAS:
        _AREAS[mapper] = Areas(mapper)
    return _AREAS[mapper]


def routes_of(mapper: Mapper) -> list[Route]:
    return sorted(mapper.tables.routes.by_prefix.values(), key=lambda route: route.prefix)


def route_for(mapper: Mapper, number: str) -> Route | None:
    return mapper.tables.routes.longest_match(number)


def subscribers_on(mapper: Mapper, route: Route) -> Iterator[Subscriber]:
    """Those with an MC service ID whom the route matches, whether or not a longer one does too."""
    for line in rows_under(route, mapper.plan, mapper.tables):
        row = mapper.tables.subscribers.numbered(unpack(line)[1])
        if row and row.kind is Kind.MC_ID:
            yield row


def groups_of(mapper: Mapper) -> list[tuple[str, str]]:
    """The call type and the group ID of each row that holds for all areas."""
    return [key for key, row in mapper.tables.groups.items() if row.mc_group is None]


def place_in(mapper: Mapper, area: AreaKey) -> Position | None:
    """A position that lies in that area's polygon and in no other."""
    polygons = mapper.tables.polygons
    inside = polygons and polygons.inside(area)
    if not (polygons and inside):
        return None
    position = Position(round(inside.latitude, 4), round(inside.longitude, 4))
    return position if polygons.holding(position) == [area] else None
