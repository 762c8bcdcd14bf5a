"""What a number alone does not say: which network has a train, and which controller a caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from iwf.mapping.address import Address
from iwf.mapping.numbers import DialPlan
from iwf.mapping.tables import AreaKey, Position, Tables

PRIMARY_CONTROLLER = "1200"
CONTROLLER_CODES = (PRIMARY_CONTROLLER, "1300", "1400")  # FRS appendix D

Cell = tuple[int, ...]  # MCC, MNC, location area and cell; without the last, the whole area


class Whereabouts(NamedTuple):
    position: Position | None = None
    cell: Cell | None = None


@dataclass
class Responsibility:
    """The controllers' numbers behind one short code, in the order of their rows."""

    default: str = ""
    by_area: dict[AreaKey, str] = field(default_factory=dict)
    by_cell: dict[Cell, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return 1 + len(self.by_area) + len(self.by_cell)


class Controller(NamedTuple):
    number: str
    short_code: str  # its four digits
    rule: str  # why, as a sentence for the operator


class Directory:
    def __init__(
        self, plan: DialPlan, tables: Tables, short_codes: Mapping[str, Responsibility]
    ) -> None:
        """Short codes begin with their network's international code."""
        self._plan = plan
        self._tables = tables
        self._short_codes = short_codes
        self.has_either = any(route.home == "either" for route in tables.routes.by_prefix.values())

    def over(self, plan: DialPlan, tables: Tables) -> "Directory":
        """The same controllers, with other routes or subscribers."""
        return Directory(plan, tables, self._short_codes)

    @property
    def controller_rows(self) -> int:
        return sum(map(len, self._short_codes.values()))

    def home_of(self, address: str) -> str | None:
        """The `home` of a GSM-R address's route, if it has one."""
        route = self._tables.routes.longest_match(self._number(address))
        return route.home if route else None

    def is_short_code(self, address: str) -> bool:
        """Whether it is one that has rows."""
        return bool(self._short_codes) and self._number(address) in self._short_codes

    def controller(self, address: str, caller: Whereabouts | None = None) -> Controller | None:
        """Location dependent addressing (FRS 10.3.4.22). None unless `address` has rows."""
        code = self._number(address)
        if (rows := self._short_codes.get(code)) is None:
            return None
        number, why = self._responsible(rows, caller or Whereabouts())
        return Controller(number, code[3:], f"Short code {code[3:]} leads to {number} {why}.")

    def _responsible(self, rows: Responsibility, caller: Whereabouts) -> tuple[str, str]:
        position, cell, polygons = caller.position, caller.cell, self._tables.polygons
        if position and polygons and rows.by_area:
            around = set(polygons.holding(position))
            for area, number in rows.by_area.items():
                if area in around:
                    return number, f"for a position in area {area[1]}"
        for place in (cell, cell[:-1]) if cell else ():
            if place in rows.by_cell:
                return rows.by_cell[place], f"for cell {_written(cell or ())}"
        known = [f"{position.latitude:.5f}, {position.longitude:.5f}"] if position else []
        known += [f"cell {_written(cell)}"] if cell else []
        why = f"no row has {' or '.join(known)}" if known else "the caller's place is not known"
        return rows.default, f"by default, as {why}"

    def _number(self, address: str) -> str:
        return self._plan.normalise(Address.parse(address)) or ""


def _written(cell: Cell) -> str:
    return "-".join(map(str, cell))
