"""The operator's tables in memory. No lookup slows as a table grows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from iwf.mapping.address import fold
from iwf.mapping.group_row import GroupRow
from iwf.mapping.numbers import is_digits
from iwf.mapping.routes import Routes
from iwf.mapping.schema import Cells
from iwf.mapping.sheet import Findings
from iwf.mapping.subscribers import Subscribers

REC = "FRMCS_CT_REC"
HIGHEST_EMLPP = 0
LOWEST_EMLPP = 4


@dataclass(frozen=True)
class Network:
    """A GSM-R network and one group call representation in it (TS 103 792 6.3.3.5.0)."""

    international_code: str
    organisation_code: str
    gcrep_mcptt_id: str
    gcrep_number: str
    default_areas: tuple[str, ...] = ()  # called when the criteria name no area


class Areas:
    """Names and numbers are many to many (FRS 10.11.4.32), each in the order of the rows."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, str, str], list[str]] = {}
        self._numbers: dict[tuple[str, str, str], list[str]] = {}
        self._rows = 0

    def __len__(self) -> int:
        return self._rows

    def add(self, international_code: str, kind: str, number: str, name: str) -> None:
        self._names.setdefault((international_code, kind, number), []).append(name)
        self._numbers.setdefault((international_code, kind, fold(name)), []).append(number)
        self._rows += 1

    def names(self, international_code: str, kind: str, number: str) -> tuple[str, ...]:
        return tuple(self._names.get((international_code, kind, number), ()))

    def numbers(self, international_code: str, kind: str, name: str) -> tuple[str, ...]:
        """Five digits stand for themselves."""
        name = fold(name)
        if len(name) == 5 and is_digits(name):
            return (name,)
        return tuple(self._numbers.get((international_code, kind, name), ()))

    def name(self, international_code: str, kind: str, number: str) -> str | None:
        return next(iter(self.names(international_code, kind, number)), None)

    def number(self, international_code: str, kind: str, name: str) -> str | None:
        return next(iter(self.numbers(international_code, kind, name)), None)


AreaKey = tuple[str, str]  # the international code, and the group call area


class Position(NamedTuple):
    """Degrees north and east, in WGS 84."""

    latitude: float
    longitude: float


class AreaMap(Protocol):
    @property
    def networks(self) -> frozenset[str]:
        """The international codes of the networks that have an area on the map."""

    def __len__(self) -> int: ...

    def __contains__(self, area: AreaKey) -> bool: ...

    def __iter__(self) -> Iterator[AreaKey]: ...

    def holding(self, position: Position) -> list[AreaKey]: ...

    def inside(self, area: AreaKey) -> Position | None:
        """Some position within the area, if it is on the map."""

    def named_by(self, areas: Areas, networks: Sequence[str], findings: Findings) -> "AreaMap":
        """The same outlines, with their names looked up in another table of areas."""


@dataclass
class Priorities:
    to_frmcs: dict[int, int] = field(default_factory=dict)
    to_gsmr: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Tables:
    networks: tuple[Network, ...]
    routes: Routes
    subscribers: Subscribers
    areas: Areas
    groups: dict[tuple[str, str], GroupRow]  # by call type and group ID
    priorities: Priorities
    polygons: AreaMap | None = None
    lean: bool = False  # routes and subscribers are empty because they have not been read yet
    # The canonical rows by their keys, of every table but the routes and the subscribers.
    rows: Mapping[str, Mapping[str, Cells]] = field(default_factory=dict)
