"""The routes in memory. No lookup slows as the table grows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from iwf.mapping.trains import is_one_train, padded

TO_FRMCS = ("frmcs", "either")  # the homes whose numbers have a name there


@dataclass(frozen=True, slots=True)
class Route:
    prefix: str  # if it ends in x's, it matches only numbers of its own length
    home: str  # "frmcs", "gsmr", "either" or "forbidden"
    present_as: str  # "mc_id", "fa164", "fa_eirene" or "fa"; it counts only towards FRMCS

    @property
    def stem(self) -> str:
        return self.prefix.rstrip("x")

    @property
    def is_sized(self) -> bool:
        return self.prefix.endswith("x")

    @property
    def outcome(self) -> tuple[str, str]:
        return self.home, self.present_as if self.home in TO_FRMCS else ""


def route_key(prefix: str) -> str:
    """A route for one train is the same route in every padding."""
    return padded(prefix) if is_one_train(prefix) else prefix


@dataclass
class Routes:
    by_prefix: dict[str, Route] = field(default_factory=dict)  # by `route_key`
    # For each length of number, how many digits its routes with x's have, the most first.
    stems: dict[int, tuple[int, ...]] = field(default_factory=dict)

    def copy(self) -> "Routes":
        return Routes(self.by_prefix.copy(), self.stems.copy())

    def add(self, route: Route) -> None:
        key = route_key(route.prefix)
        self.by_prefix[key] = route
        if route.is_sized:
            known = {*self.stems.get(len(key), ()), len(key.rstrip("x"))}
            self.stems[len(key)] = tuple(sorted(known, reverse=True))

    def longest_match(self, number: str) -> Route | None:
        """The most digits decide. Of two routes with as many, the one with x's does."""
        find, route, digits = self.by_prefix.get, None, 0
        for length in range(len(number), 0, -1):
            if route := find(number[:length]):
                digits = length
                break
        if not self.stems:
            return route
        size, usual = len(number), padded(number)
        for left in (1, 2) if usual != number else ():  # one train, in whichever padding
            if size - left >= digits and (train := find(usual[:-left] + "x" * left)):
                return train
        for length in self.stems.get(size, ()):
            if digits <= length < size and (sized := find(number[:length].ljust(size, "x"))):
                return sized
        return route

    def around(self, route: Route) -> Iterator[Route]:
        """Those that would decide for some of its numbers if it were gone, the closest first."""
        stem, find = route.stem, self.by_prefix.get
        sizes = {len(route.prefix)} if route.is_sized else {n for n in self.stems if n > len(stem)}
        if route.is_sized and (same_digits := find(stem)):
            yield same_digits
            return
        for length in range(len(stem) - 1, 0, -1):
            for size in [n for n in sizes if length in self.stems.get(n, ())]:
                if sized := find(route_key(stem[:length].ljust(size, "x"))):
                    yield sized
                    if route.is_sized:
                        return
                    sizes.remove(size)
            if wider := find(stem[:length]):
                yield wider
                return
