"""The eMLPP level of a call from FRMCS (FRS 8.2.8.3.9, TS 103 765-2 6.2.5)."""

from collections.abc import Iterable

from iwf.mapping.group_row import GroupRow
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP, REC, Priorities

_SUB_CATEGORIES = 100
# How a call type ends: its priority in TS 103 765-2 table A-1, and its level if that has no row.
_ENDINGS = {"_URGENT": (100200, 2), "_NORMAL": (100201, 3)}


class Levels:
    def __init__(self, priorities: Priorities, groups: Iterable[GroupRow]) -> None:
        self._by_category: dict[int, list[tuple[int, int]]] = {}
        for requested, level in sorted(priorities.to_gsmr.items()):
            rows = self._by_category.setdefault(requested // _SUB_CATEGORIES, [])
            rows.append((requested, level))
        # Of groups that share a call type the lowest counts, since each is a floor for its calls.
        by_level = sorted(groups, key=lambda row: row.emlpp)
        self._by_call_type = {row.frmcs_call_type.upper(): row.emlpp for row in by_level}
        self._by_call_type[REC] = HIGHEST_EMLPP
        self._by_ending = {
            ending: priorities.to_gsmr.get(requested, level)
            for ending, (requested, level) in _ENDINGS.items()
        }

    def of(self, requested: int | None, call_type: str | None) -> int:
        """By its row, else by the row before it in its category, else by the call type."""
        if requested is not None and (rows := self._by_category.get(requested // _SUB_CATEGORIES)):
            return next((level for row, level in reversed(rows) if row <= requested), rows[0][1])
        if not call_type:
            return LOWEST_EMLPP
        name = call_type.upper()
        by_ending = self._by_ending.get(name[name.rfind("_") :], LOWEST_EMLPP)
        return self._by_call_type.get(name, by_ending)
