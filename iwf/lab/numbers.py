"""Finds a number that a route takes, as a route is only a prefix."""

from collections.abc import Iterator
from itertools import chain, islice

from iwf.lab.inventory import route_for, subscribers_on
from iwf.mapping import Mapper
from iwf.mapping.address import number_uri
from iwf.mapping.eirene import parse_international
from iwf.mapping.routes import Route

_TELEPHONE_LENGTH = 11  # with the plus
# A national number of each call type that names a user, with function codes that have labels.
_SHAPES = (
    *("20031101", "200031101", "2000031101", "20000031101", "31116004201", "412345678901"),
    *("71234501", "6123455001", "8123456", "81234567", "812345678901", "1200"),
)


def numbers_on(mapper: Mapper, route: Route) -> Iterator[str]:
    """Well-formed ones first. There are none if longer prefixes take the whole range."""
    rows = islice(subscribers_on(mapper, route), 1000 if route.present_as == "mc_id" else 0)
    exact, seen = len(route.prefix) if route.is_sized else None, set()
    for guess in chain((row.number for row in rows), _completions(mapper, route.stem, exact)):
        number = mapper.number_in(number_uri(guess, mapper.domains.gsmr))
        fits = number not in seen and route_for(mapper, number or "") == route
        if (
            number
            and fits
            and not (mapper.gcrep_by_number(number) or mapper.inviting_group(number))
        ):
            seen.add(number)
            yield number


def _completions(mapper: Mapper, digits: str, exact: int | None) -> Iterator[str]:
    # A longer prefix may take the first try, so the digits after this one are varied.
    leads = [digits + more for more in ("", *"123456789", *map(str, range(10, 100)))]
    if not digits.startswith("+"):
        for lead in leads:
            code = lead[:3] + mapper.home_network[len(lead) :]
            for shape in _SHAPES:
                number = lead + (code + shape)[len(lead) :]
                if parse_international(number) and exact in (None, len(number)):
                    yield number
    length = exact or min(max(_TELEPHONE_LENGTH, len(digits) + 2), 15 + digits.startswith("+"))
    for lead in leads:
        free = length - len(lead)
        if free >= 0:
            yield from (lead + last.zfill(free)[:free] for last in "123")
