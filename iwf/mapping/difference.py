"""What one set of tables changes against another: in rows, and in effects."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from iwf.mapping.canonical import row_key
from iwf.mapping.change import Change
from iwf.mapping.effects import Move, RecArea, changed_keys, moves, rec_areas
from iwf.mapping.listing import route_cells, small_cells, subscriber_cells
from iwf.mapping.mapper import Mapper
from iwf.mapping.schema import TABLES, Cells
from iwf.mapping.sheet import summary

# A table loses a large share if it loses more than half, or a tenth that is at least ten rows.
_SHARE, _AT_LEAST = 0.1, 10
_NAMED = 10  # REC areas in one sentence
# Within rows that agree in these columns, the order decides.
_ORDERED = {
    "areas": ("international_code", "kind", "number"),
    "controllers": ("international_code", "short_code"),
}


class RowChange(NamedTuple):
    before: Cells | None
    after: Cells | None


@dataclass
class RowChanges:
    before: int
    after: int
    added: int = 0
    removed: int = 0
    changed: int = 0
    examples: list[RowChange] = field(default_factory=list)

    @property
    def count(self) -> int:
        return self.added + self.removed + self.changed


@dataclass(frozen=True)
class Difference:
    tables: dict[str, RowChanges]  # only those that differ
    moves: list[Move]  # the first of them
    moved: int
    recs_added: list[RecArea]
    recs_removed: list[RecArea]
    losses: list[str]  # why it should be confirmed before it goes live

    def __bool__(self) -> bool:
        return bool(self.tables or self.moved or self.recs_added or self.recs_removed)

    def to_json(self) -> dict[str, Any]:
        return {
            "tables": {
                name: asdict(rows) | {"examples": [each._asdict() for each in rows.examples]}
                for name, rows in self.tables.items()
            },
            "moves": [move._asdict() for move in self.moves],
            "moved": self.moved,
            "recs_added": [area._asdict() for area in self.recs_added],
            "recs_removed": [area._asdict() for area in self.recs_removed],
            "losses": self.losses,
        }

    def lines(self) -> list[str]:
        lines = [] if self else ["Nothing changes."]
        for name, rows in self.tables.items():
            counts = f"{rows.added} added, {rows.removed} removed, {rows.changed} changed"
            lines.append(f"{name}: {counts} ({rows.before} rows before, {rows.after} after)")
            for change in rows.examples:
                lines += (
                    f"  {sign} {summary(r)}" for sign, r in zip("-+", change, strict=True) if r
                )
            lines += _and_more(rows.count - len(rows.examples))
        if self:
            lines.append(f"Numbers and ranges that change their destination: {self.moved}")
        lines += (f"  {move.number}: {move.before} -> {move.after}" for move in self.moves)
        lines += _and_more(self.moved - len(self.moves))
        for verb, areas in (("appear", self.recs_added), ("vanish", self.recs_removed)):
            if areas:
                lines += (f"REC areas that {verb}: {len(areas)}", *(f"  {area}" for area in areas))
        return lines + [f"To be confirmed: {loss}" for loss in self.losses]


def _and_more(count: int) -> list[str]:
    return [f"  and {count} more"] if count else []


def compare(old: Mapper, new: Mapper, limit: int = 100) -> Difference:
    """Counts everything, and lists up to `limit` rows of each table and as many moves."""
    tables = {}
    for table in TABLES:
        rows = RowChanges(_count(old, table), _count(new, table))
        for before, after in _pairs(old, new, table):
            rows.added += before is None
            rows.removed += after is None
            rows.changed += before is not None and after is not None
        rows.examples = list(islice(_row_changes(old, new, table), min(limit, rows.count)))
        if rows.count:
            tables[table] = rows
    listed, moved = moves(old, new, limit)
    removed = {table: rows.removed for table, rows in tables.items()}
    appear, vanish = _rec_changes(old, new)
    return Difference(tables, listed, moved, appear, vanish, _losses(old, new, removed, vanish))


def losses(old: Mapper, new: Mapper) -> list[str]:
    """Why a change should be confirmed: it removes a large share of a table, or any REC area."""
    removed = {t: sum(after is None for _, after in _pairs(old, new, t)) for t in TABLES}
    return _losses(old, new, removed, _rec_changes(old, new)[1])


def _losses(
    old: Mapper, new: Mapper, removed: Mapping[str, int], vanish: list[RecArea]
) -> list[str]:
    found = []
    for table, count in removed.items():
        before = _count(old, table)
        if count > before / 2 or count >= max(_AT_LEAST, _SHARE * before):
            found.append(f"{table} would lose {count} of its {before} rows")
    if vanish:
        more = f"; and {len(vanish) - _NAMED} more" if len(vanish) > _NAMED else ""
        found.append(f"a REC would no longer reach {'; '.join(map(str, vanish[:_NAMED]))}{more}")
    found += (
        f"a REC could no longer invite GCRep {network.gcrep_mcptt_id}"
        for network in old.networks
        if not new.gcrep_by_id(network.gcrep_mcptt_id)
    )
    return found


def _rec_changes(old: Mapper, new: Mapper) -> tuple[list[RecArea], list[RecArea]]:
    parts = ("networks", "areas", "polygons")
    if all(getattr(old.tables, part) is getattr(new.tables, part) for part in parts):
        return [], []
    before, after = rec_areas(old), rec_areas(new)
    appear = sorted(after[key] for key in after.keys() - before.keys())
    return appear, sorted(before[key] for key in before.keys() - after.keys())


def change_between(old: Mapper, new: Mapper) -> Change:
    """The change that turns one into the other, in canonical rows."""
    put: dict[str, list[Cells]] = {}
    delete: dict[str, list[Cells]] = {}
    for table in TABLES:
        moved = _reordered(old, new, table)
        for before, after in _row_changes(old, new, table):
            if after:
                put.setdefault(table, []).append(after)
            if before and (not after or (moved and row_key(table, before) in moved)):
                delete.setdefault(table, []).append({c: before[c] for c in TABLES[table].key})
    return Change(put, delete)


def _count(mapper: Mapper, table: str) -> int:
    rows = mapper.tables.rows.get(table)
    return mapper.row_counts[table] if rows is None else len(rows)


def _pairs(old: Mapper, new: Mapper, table: str) -> Iterator[tuple[object, object]]:
    """For counting, which need not unpack the subscribers."""
    return (
        _subscriber_changes(old, new) if table == "subscribers" else _row_changes(old, new, table)
    )


def _row_changes(old: Mapper, new: Mapper, table: str) -> Iterator[RowChange]:
    if table == "subscribers":
        for gone, come in _subscriber_changes(old, new):
            yield RowChange(
                subscriber_cells(gone, old.plan) if gone else None,
                subscriber_cells(come, new.plan) if come else None,
            )
    elif table == "routes":
        before, after = old.tables.routes.by_prefix, new.tables.routes.by_prefix
        for key in changed_keys(before, after):
            one, other = before.get(key), after.get(key)
            yield RowChange(*(route_cells(route) if route else None for route in (one, other)))
    elif old.tables.rows[table] is not new.tables.rows[table]:
        yield from _small_changes(old, new, table)


def _subscriber_changes(old: Mapper, new: Mapper) -> Iterator[tuple[str | None, str | None]]:
    before, after = old.tables.subscribers, new.tables.subscribers
    for gone, come in before.by_number.differences(after.by_number):
        if gone and not after.line_with_mc_id(gone.split("\t")[1]):
            yield gone, None
        if come:
            yield before.line_with_mc_id(come.split("\t")[1]), come


def _small_changes(old: Mapper, new: Mapper, table: str) -> Iterator[RowChange]:
    before, after = old.tables.rows[table], new.tables.rows[table]
    moved = _reordered(old, new, table)
    for key in [*(key for key in before if key not in after), *after]:
        one, other = before.get(key), after.get(key)
        if one != other or key in moved:
            yield RowChange(
                one and small_cells(table, one, old.plan),
                other and small_cells(table, other, new.plan),
            )


def _reordered(old: Mapper, new: Mapper, table: str) -> set[str]:
    """The rows that putting alone would leave in the wrong order, since new rows go last."""
    if table not in _ORDERED or old.tables.rows[table] is new.tables.rows[table]:
        return set()
    before, after = old.tables.rows[table], new.tables.rows[table]
    natural = [*(key for key in before if key in after), *(k for k in after if k not in before)]
    if natural == list(after):
        return set()
    orders: dict[tuple[str, ...], tuple[list[str], list[str]]] = {}
    for side, keys in enumerate((natural, list(after))):
        for key in keys:
            group = tuple(after[key][column] for column in _ORDERED[table])
            orders.setdefault(group, ([], []))[side].append(key)
    return {key for one, other in orders.values() if one != other for key in other}
