"""Changes to the tables: checked like a file, and applied whole or not at all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from iwf.base.settings import ConfigError, Problem
from iwf.mapping import read_tables
from iwf.mapping.address import Address, fold
from iwf.mapping.assembly import Assembly
from iwf.mapping.canonical import canonical, comparable, row_key
from iwf.mapping.cells import NumberReader
from iwf.mapping.header import Headings
from iwf.mapping.listing import route_cells, small_cells, subscriber_cells
from iwf.mapping.mapper import Mapper
from iwf.mapping.read_csv import csv_sheet
from iwf.mapping.read_routes import written_prefixes
from iwf.mapping.routes import Routes, route_key
from iwf.mapping.schema import LEFT_OUT_IF_LEAN, TABLES, Cells
from iwf.mapping.settings import check_name
from iwf.mapping.sheet import Findings, Row, Sheet, is_damaged, summary, tidy
from iwf.mapping.sorted_lines import lines_in
from iwf.mapping.subscribers import Subscribers, unpack
from iwf.mapping.tables import Areas
from iwf.mapping.trains import padded
from iwf.mapping.unused import rows_under

__all__ = ["Change", "apply_change", "find_row", "row_key", "with_tables"]

Rows = Mapping[str, list[Cells]]
_MOST_TOUCHED = 2000  # subscribers under changed routes that are looked at for warnings
_IDENTIFYING: dict[str, list[tuple[str, ...]]] = {
    "subscribers": [("mc_id",), ("number",)],
    "areas": [("international_code", "kind", "number")],
    "groups": [("call_type", "group_id")],
    "controllers": [("short_code",)],
    "priorities": [("emlpp", "requested_priority")],
}


@dataclass(frozen=True)
class Change:
    """By table. What is deleted goes first, so one change can give a number to another user."""

    put: Rows = field(default_factory=dict)
    delete: Rows = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(self.put.values()) or any(self.delete.values())

    def to_json(self) -> dict[str, Any]:
        return {"put": dict(self.put), "delete": dict(self.delete)}

    @classmethod
    def from_json(cls, document: object) -> "Change":
        """Checks only its form. Raises ConfigError."""
        problems: list[Problem] = []
        parts: dict[str, dict[str, list[Cells]]] = {"put": {}, "delete": {}}

        def members(where: str, value: object, known: Any, what: str) -> Iterator[tuple[str, Any]]:
            if not isinstance(value, dict):
                problems.append(Problem(Path(where), None, "should be a JSON object"))
            for name, inner in value.items() if isinstance(value, dict) else ():
                try:
                    check_name(name, known, what)
                except ValueError as error:
                    problems.append(Problem(Path(where), None, str(error)))
                else:
                    if inner is not None:
                        yield name, inner

        for verb, tables in members("change", document, parts, "part of a change"):
            for table, rows in members(verb, tables, TABLES, "table"):
                where = Path(f"{verb}.{table}")
                if not isinstance(rows, list):
                    problems.append(Problem(where, None, "should be a list of rows"))
                    continue
                for position, row in enumerate(rows, 1):
                    try:
                        parts[verb].setdefault(table, []).append(_cells(verb, table, row))
                    except ValueError as error:
                        problems.append(Problem(where, position, str(error)))
        if problems:
            raise ConfigError(problems)
        return cls(parts["put"], parts["delete"])


def _cells(verb: str, table: str, row: object) -> Cells:
    schema = TABLES[table]
    if verb == "delete" and isinstance(row, str) and len(schema.key) == 1:
        row = {"number" if table == "subscribers" and "@" not in row else schema.key[0]: row}
    if not isinstance(row, dict):
        raise ValueError(f"should be an object with the columns {', '.join(schema.required)}")
    for column, value in row.items():
        check_name(column, schema.columns, f"column of {table}")
        if isinstance(value, bool) or not isinstance(value, str | int | None):
            raise ValueError(f"{column} should be text in quotation marks")
        if is_damaged(tidy(str(value))):
            raise ValueError(f"{column} {value!r:.60} holds a line break or a damaged character")
    return {column: "" if value is None else str(value) for column, value in row.items()}


def find_row(mapper: Mapper, table: str, row: Cells) -> Cells | None:
    """The row in force that a put of this one would replace."""
    tables = mapper.tables
    row = canonical(table, row, NumberReader(mapper.plan, tables.routes.by_prefix))
    if table == "subscribers":
        line = tables.subscribers.line_with_mc_id(row["mc_id"])
        return subscriber_cells(line, mapper.plan) if line else None
    if table == "routes":
        route = tables.routes.by_prefix.get(route_key(row["prefix"]))
        return route_cells(route) if route else None
    found = tables.rows[table].get(row_key(table, row))
    return small_cells(table, found, mapper.plan) if found else None


def apply_change(mapper: Mapper, change: Change, *, missing_ok: bool = False) -> Mapper:
    """Another mapper, whose notes are about this change. Raises ConfigError with every problem.

    Deleting a row that is not there is a problem, unless `missing_ok`.
    """
    edit = _Edit(mapper, missing_ok)
    for table, rows in change.delete.items():
        edit.delete(table, rows)
    for table, rows in change.put.items():
        edit.put(table, rows)
    return edit.finish()


def with_tables(mapper: Mapper, texts: Mapping[str, str]) -> Mapper:
    """Replaces whole tables with CSV in our own headings, as exported. Raises ConfigError."""
    edit = _Edit(mapper, missing_ok=False)
    for table, text in texts.items():
        edit.replace(table, text)
    return edit.finish()


def _lacking(table: str, given: Cells) -> str | None:
    """The columns that a deletion should have given."""
    choices = _IDENTIFYING.get(table) or [TABLES[table].key]
    if any(all(map(given.get, columns)) for columns in choices):
        return None
    return " or ".join(" and ".join(columns) for columns in choices)


class _Edit:
    """Reads again only what a change can affect, so that its cost does not grow with the tables."""

    def __init__(self, mapper: Mapper, missing_ok: bool) -> None:
        self._mapper, self._missing_ok = mapper, missing_ok
        self._findings = Findings()
        self._assembly = Assembly.after(mapper, self._findings)
        self._sheets: dict[str, Sheet] = {}  # the new rows of each table that changes
        self._kept = dict(mapper.tables.rows)
        self._routes = mapper.tables.routes
        self._subscribers: Subscribers | None = mapper.tables.subscribers  # None: replaced

    def _sheet(self, table: str, name: str = "") -> Sheet:
        return Sheet(Path(name or table), TABLES[table], self._findings, unit="row")

    def _begin(self, table: str) -> None:
        """Makes the table ours to change."""
        if table not in self._sheets:
            self._sheets[table] = self._sheet(table)
            if table == "routes":
                self._routes = self._routes.copy()
            elif table != "subscribers":
                self._kept[table] = dict(self._kept[table])

    def replace(self, table: str, text: str) -> None:
        text = text.removeprefix("\ufeff").replace("\r\n", "\n")
        self._sheets[table] = csv_sheet(Path(table), text, Headings(TABLES[table]), self._findings)
        if table == "routes":
            self._routes = Routes()
        elif table == "subscribers":
            self._subscribers = None
        else:
            self._kept[table] = {}

    def put(self, table: str, rows: list[Cells]) -> None:
        if not rows:
            return
        self._begin(table)
        sheet = self._sheets[table] = self._sheet(table, f"put.{table}")
        columns = TABLES[table].columns
        sheet.rows = [
            Row(sheet, position, {column: tidy(row.get(column, "")) for column in columns})
            for position, row in enumerate(rows, 1)
        ]
        if table == "subscribers" and self._subscribers is not None:
            spelt = (self._spelt(table, {"mc_id": row.cells["mc_id"]}) for row in sheet.rows)
            replaced = (self._subscribers.line_with_mc_id(row["mc_id"]) for row in spelt)
            self._subscribers = self._subscribers.changed(filter(None, replaced), ())

    def _spelt(self, table: str, row: Cells) -> Cells:
        return canonical(table, row, self._assembly.numbers)

    def delete(self, table: str, rows: list[Cells]) -> None:
        if not rows:
            return
        self._begin(table)
        sheet, gone = self._sheet(table, f"delete.{table}"), set()
        for position, given in enumerate(rows, 1):
            given = {column: tidy(text) for column, text in given.items()}
            row = self._spelt(table, given)
            if needed := _lacking(table, given):
                sheet.problem(position, f"needs {needed}, to say which row it is")
                continue
            stated = [column for column, text in given.items() if text]
            found = [
                key
                for key, present in self._candidates(table, row, given)
                if all(comparable(c, present[c]) == comparable(c, row[c]) for c in stated)
            ]
            if not (found or self._missing_ok):
                sheet.problem(position, f"{table} has no row with {summary(given)[:200]!r}")
            gone.update(found)
        if table == "subscribers" and self._subscribers is not None:
            self._subscribers = self._subscribers.changed(gone, ())
            return
        kept: Any = self._routes.by_prefix if table == "routes" else self._kept[table]
        for key in gone:
            del kept[key]

    def _candidates(self, table: str, row: Cells, given: Cells) -> list[tuple[str, Cells]]:
        """The rows that a deletion may mean, each with what removes it."""
        tables = self._mapper.tables
        if table == "subscribers":
            if row["mc_id"]:
                line = tables.subscribers.line_with_mc_id(row["mc_id"])
            else:
                line = tables.subscribers.by_number.get(padded(row["number"]))
            return (
                [(line, dict(zip(TABLES[table].columns, unpack(line), strict=True)))]
                if line
                else []
            )
        if table == "routes":
            route = tables.routes.by_prefix.get(key := route_key(row["prefix"]))
            return [(key, route_cells(route))] if route else []
        rows = tables.rows[table]
        if table == "areas" and not row["name"]:  # with all its names
            names = tables.areas.names(row["international_code"], row["kind"], row["number"])
            keys = [row_key(table, row | {"name": name}) for name in names]
        elif table == "priorities" and not given.get("direction"):
            keys = list(rows)
        else:
            keys = [row_key(table, row)]
        return [(key, rows[key]) for key in keys if key in rows]

    def _whole(self, table: str) -> Sheet:
        """The rows that stay, with each new row in the place of the one that it replaces."""
        sheet = self._sheets.setdefault(table, self._sheet(table))
        plan = self._assembly.plan
        rows = {k: Row(sheet, 0, small_cells(table, r, plan)) for k, r in self._kept[table].items()}
        repeated = []
        for row in sheet.rows:
            key = row_key(table, self._spelt(table, row.cells))
            if key in rows and rows[key].line:
                repeated.append(row)
            else:
                rows[key] = row
        sheet.rows = [*rows.values(), *repeated]
        return sheet

    def finish(self) -> Mapper:
        assembly, mapper, changed = self._assembly, self._mapper, set(self._sheets)
        assert not mapper.lean or changed.isdisjoint(LEFT_OUT_IF_LEAN)
        if changed & {"networks", "routes", "areas"}:
            networks = self._whole("networks")
            prefixes = written_prefixes(self._sheets["routes"]) if "routes" in changed else ()
            assembly.plan_for(networks, {*self._routes.by_prefix, *prefixes})
        if changed & {"networks", "areas"}:
            self._read_areas()
            assembly.read_networks(networks)
            self._check_borders(networks)
        if changed & {"networks", "subscribers"}:
            self._read_subscribers()
        if "routes" in changed:
            assembly.read_routes(self._sheets["routes"], self._routes)
        if changed & {"networks", "groups"}:
            assembly.read_groups(self._whole("groups"))
        if "priorities" in changed:
            assembly.read_priorities(self._whole("priorities"))
        polygons = mapper.tables.polygons
        if polygons is not None and changed & {"networks", "areas"} and not self._findings.problems:
            polygons = polygons.named_by(assembly.tables.areas, assembly.codes, self._findings)
            assembly.tables = replace(assembly.tables, polygons=polygons)
        if changed & {"networks", "controllers"} or self._controllers_lose_areas():
            assembly.read_controllers(self._whole("controllers"))
        sheets = {"subscribers": self._sheet("subscribers")} | self._sheets
        if not changed & {"networks", "areas"}:
            sheets.pop("networks", None)
        assembly.review(sheets, self._touched())
        return assembly.mapper(mapper.rephraser.rules)

    def _read_areas(self) -> None:
        assembly = self._assembly
        sheet = self._sheets.setdefault("areas", self._sheet("areas"))
        new = [self._spelt("areas", row.cells) for row in sheet.rows]
        keys = {row_key("areas", row): row for row in new}
        numbers, names = {row["number"] for row in new}, {fold(row["name"]) for row in new}
        known = assembly.known
        # Only rows with the same number or name can clash.
        near = [
            Row(sheet, 0, row)
            for key, row in self._kept["areas"].items()
            if key not in keys
            and (
                row["number"] in numbers
                or (row["kind"] == "location" and fold(row["name"]) in names)
                or (known is not None and row["international_code"] not in known)
            )
        ]
        sheet.rows = [*near, *sheet.rows]
        read_tables.read_areas(sheet, known)
        rows, areas = {**self._kept["areas"], **keys}, Areas()
        for row in rows.values():
            areas.add(row["international_code"], row["kind"], row["number"], row["name"])
        assembly.tables = replace(assembly.tables, areas=areas)
        assembly.keep("areas", rows)

    def _controllers_lose_areas(self) -> bool:
        """Or gain some, under a name that they use."""
        before, after = self._mapper.tables.areas, self._assembly.tables.areas
        if before is after:
            return False
        used = {(r["international_code"], r["area"]) for r in self._kept["controllers"].values()}
        return any(
            before.numbers(code, "group", name) != after.numbers(code, "group", name)
            or (name.isdigit() and len(name) < 5)
            for code, name in used
        )

    def _check_borders(self, sheet: Sheet) -> None:
        ids = {Address.parse(row.gcrep_mcptt_id).key for row in self._assembly.tables.networks}
        for gcrep in self._mapper.borders.gcreps:
            if Address.parse(gcrep).key not in ids and all(row.ok for row in sheet.rows):
                sheet.problem(None, f"needs a row for {gcrep}, which a border's gcreps name")

    def _read_subscribers(self) -> None:
        sheet = self._sheets.setdefault("subscribers", self._sheet("subscribers"))
        present = self._subscribers
        if present is not None:
            again = list(dict.fromkeys(self._unsettled(present)))
            present = present.changed(again, ())
            old = [Row(sheet, 0, subscriber_cells(line, self._mapper.plan)) for line in again]
            sheet.rows = [*old, *sheet.rows]
        self._assembly.read_subscribers(sheet, present)

    def _unsettled(self, present: Subscribers) -> Iterator[str]:
        """The rows that a new organisation code makes aliases, which can have no mcdata_id."""
        assembly = self._assembly
        codes = {network.organisation_code.lower() for network in assembly.tables.networks}
        for code in codes - present.organisations:
            host = f"@{code}\t"
            for block in present.by_number.blocks if not code.isdigit() else ():
                yield from (line for line in lines_in(block) if host in line)

    def _touched(self) -> list[str] | None:
        """The subscribers whose routing the change may have spoilt. None stands for all."""
        if self._subscribers is None:
            return None
        before, after, plan = self._mapper.tables, self._assembly.tables, self._assembly.plan
        put = self._assembly.subscribers_added
        if before.routes is after.routes:
            return put
        gone = before.routes.by_prefix.keys() - after.routes.by_prefix.keys()
        routes = [before.routes.by_prefix[key] for key in gone]
        routes += (route for _, route in self._assembly.routes_read)
        under = chain.from_iterable(rows_under(route, plan, after) for route in routes)
        return list(dict.fromkeys([*put, *islice(under, _MOST_TOUCHED)]))
