"""The rows in force, in the columns of the files: to page through, to search and to export."""

import csv
import hashlib
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple
from urllib.parse import quote

from iwf.mapping.eirene import BREAKOUT
from iwf.mapping.mapper import Mapper
from iwf.mapping.numbers import DialPlan, without_separators
from iwf.mapping.routes import Route
from iwf.mapping.schema import TABLES, Cells
from iwf.mapping.sorted_lines import lines_in
from iwf.mapping.subscribers import unpack

_NUMBER_COLUMNS = {"networks": "gcrep_number", "controllers": "controller"}
_ROWS_PER_PIECE = 2000


class Page(NamedTuple):
    columns: tuple[str, ...]
    rows: list[Cells]
    total: int  # of the rows that match, on all pages


def route_cells(route: Route) -> Cells:
    return {"prefix": route.prefix, "home": route.home, "present_as": route.present_as}


def subscriber_cells(line: str, plan: DialPlan) -> Cells:
    uri, number, kind, mcdata_id = unpack(line)
    return {"mc_id": uri, "number": _readable(number, plan), "kind": kind, "mcdata_id": mcdata_id}


def small_cells(table: str, row: Cells, plan: DialPlan) -> Cells:
    column = _NUMBER_COLUMNS.get(table)
    return row | {column: _readable(row[column], plan)} if column else dict(row)


def _readable(number: str, plan: DialPlan) -> str:
    """Only a breakout code marks the number of a network that we do not know as EIRENE."""
    return number if number[0] == "+" or number[:3] in plan.known_codes else BREAKOUT + number


def all_rows(mapper: Mapper, table: str) -> Iterator[Cells]:
    """Routes and subscribers come by their numbers, and other rows in the order of their file."""
    tables = mapper.tables
    if table == "subscribers":
        return (subscriber_cells(line, mapper.plan) for line in tables.subscribers.by_number)
    if table == "routes":
        routes = tables.routes.by_prefix
        return (route_cells(routes[prefix]) for prefix in sorted(routes))
    return (small_cells(table, row, mapper.plan) for row in tables.rows[table].values())


def list_rows(
    mapper: Mapper, table: str, search: str = "", offset: int = 0, limit: int = 100
) -> Page:
    """The rows that have `search` in some cell, in any letter case. A number may have spaces."""
    search = " ".join(search.split())
    if re.fullmatch(r"\+?[0-9 ()/.-]+", search) and not re.fullmatch(r"\.?[0-9]*\.?", search):
        needles = {search, without_separators(search) or search}
    else:
        escaped = quote(search, safe="!*()+=$,/;:@%", errors="replace")
        needles = {search.casefold(), escaped.lower()}
    if table == "subscribers":
        lines, total = _page(_subscribers(mapper, needles), offset, limit)
        rows = [subscriber_cells(line, mapper.plan) for line in lines]
    else:
        found = [
            row
            for row in all_rows(mapper, table)
            if not search or any(map("\t".join(row.values()).casefold().__contains__, needles))
        ]
        rows, total = found[offset : offset + limit], len(found)
    return Page(TABLES[table].columns, rows, total)


def _subscribers(mapper: Mapper, needles: set[str]) -> Iterator[list[str]]:
    blocks = mapper.tables.subscribers.by_number.blocks
    if "" in needles:
        yield from map(lines_in, blocks)
        return
    found = re.compile("|".join(map(re.escape, needles))).search
    for block in blocks:
        folded = block.lower()
        if any(map(folded.__contains__, needles)):
            pairs = zip(lines_in(block), lines_in(folded), strict=True)
            yield [line for line, text in pairs if found(text)]


def _page(batches: Iterable[list[str]], offset: int, limit: int) -> tuple[list[str], int]:
    page: list[str] = []
    total = 0
    for batch in batches:
        if len(page) < limit and total + len(batch) > offset:
            page += batch[max(0, offset - total) :][: limit - len(page)]
        total += len(batch)
    return page, total


def export_csv(mapper: Mapper, table: str) -> Iterator[str]:
    """The pieces of a file that loads as the same table."""
    yield ",".join(TABLES[table].columns) + "\n"
    if table == "subscribers":
        blocks = mapper.tables.subscribers.by_number.blocks
        yield from (_block_as_csv(block, mapper.plan) for block in blocks)
        return
    rows = all_rows(mapper, table)
    while piece := list(islice(rows, _ROWS_PER_PIECE)):
        yield _as_csv(r.values() if table == "routes" else map(_inert, r.values()) for r in piece)


def _as_csv(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _block_as_csv(block: str, plan: DialPlan) -> str:
    """At once where each row has only an ID and a number, and both stay as they are."""
    cells = block[1:-1].replace("\t", "\n").split("\n")
    if len(cells) == 2 * (block.count("\n") - 1) and "," not in block:
        first, last = cells[0], cells[-2]
        if last[0] == "+" or (first[:3] == last[:3] and last[:3] in plan.known_codes):
            return ",,\n".join(map(",".join, zip(cells[1::2], cells[::2], strict=True))) + ",,\n"
    return _as_csv(subscriber_cells(line, plan).values() for line in lines_in(block))


def _inert(cell: str) -> str:
    """An area's name must not become a formula in a spreadsheet, nor lose an apostrophe in ours."""
    is_active = cell.startswith(("=", "+", "-", "@", "'")) and not re.fullmatch(r"\+[0-9]+", cell)
    return f'="{cell}"' if is_active else cell


def fingerprint(mapper: Mapper, table: str) -> str:
    """Equal for two tables with the same rows, whatever the form of their files."""
    digest = hashlib.sha256()
    if table == "subscribers":
        pieces: Iterable[str] = (block[1:] for block in mapper.tables.subscribers.by_number.blocks)
    else:
        pieces = export_csv(mapper, table)
    for piece in pieces:
        digest.update(piece.encode())
    return digest.hexdigest()
