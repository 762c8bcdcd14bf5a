"""What a version did to each row, in a form that can be stored, replayed and undone."""

import io
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from iwf.mapping import Mapper
from iwf.mapping.change import Change, apply_change, find_row, row_key
from iwf.mapping.difference import change_between
from iwf.mapping.schema import TABLES, Cells

Place = tuple[str, str]  # a table, and a row's key in it
Counts = dict[str, dict[str, int]]  # for each table: added, changed and removed

ORDERED = ("areas", "controllers")  # in these, the first row that fits decides


class Edit(NamedTuple):
    """None stands for a row that is not there. In the overlay, `before` is the files' row."""

    table: str
    key: str
    before: Cells | None
    after: Cells | None
    last: bool = False  # the row goes to the end of an ordered table

    @property
    def place(self) -> Place:
        return self.table, self.key

    @property
    def row(self) -> Cells:
        row = self.after or self.before
        assert row is not None
        return row


def row_text(row: Cells | None) -> str:
    """Without its empty cells, so that a column added by a later release changes no row."""
    cells = row and {column: cell for column, cell in sorted(row.items()) if cell}
    return json.dumps(cells, separators=(",", ":"))


def whole_row(table: str, cells: Cells | None) -> Cells | None:
    return None if cells is None else dict.fromkeys(TABLES[table].columns, "") | cells


def pack_edits(edits: Iterable[Edit], undoing: Iterable[Edit] = ()) -> bytes:
    """Compressed lines, which a thread can read without keeping the interpreter for long.

    `undoing` is the way back for the ordered tables, which does not follow from the edits.
    """
    packer, pieces = zlib.compressobj(1), []
    for mark, some in (("+", edits), ("-", undoing)):
        for table, key, before, after, last in some:
            rows = f"{row_text(before)},{row_text(after)}"
            line = f'{mark}["{table}",{json.dumps(key)},{rows},{last:d}]\n'
            pieces.append(packer.compress(line.encode()))
    return b"".join([*pieces, packer.flush()])


def unpack_edits(packed: bytes, offset: int = 0, mark: bytes = b"+") -> Iterator[Edit]:
    for number, line in enumerate(io.BytesIO(zlib.decompress(packed))):
        if number >= offset and line.startswith(mark):
            table, key, before, after, last = json.loads(line[1:])
            yield Edit(table, key, whole_row(table, before), whole_row(table, after), bool(last))


def undoing(packed: bytes) -> Iterator[Edit]:
    for table, key, before, after, _ in unpack_edits(packed):
        if table not in ORDERED:
            yield Edit(table, key, after, before)
    yield from unpack_edits(packed, mark=b"-")


NO_EDITS = pack_edits(())


def edits_between(old: Mapper, new: Mapper) -> list[Edit]:
    change, edits = change_between(old, new), {}
    for table, rows in change.delete.items():
        for row in rows:
            before = find_row(old, table, row)
            assert before is not None
            key = row_key(table, before)
            edits[table, key] = Edit(table, key, before, None)
    for table, rows in change.put.items():
        for row in rows:
            key = row_key(table, row)
            gone, before = edits.pop((table, key), None), find_row(old, table, row)
            last = table in ORDERED and bool(gone or not before)
            edits[table, key] = Edit(table, key, before, row, last)
    return list(edits.values())


def change_of(edits: Iterable[Edit]) -> Change:
    """Of several edits of one row, the last decides."""
    final: dict[Place, Edit] = {}
    for edit in edits:
        earlier = final.pop(edit.place, None) if edit.last else final.get(edit.place)
        final[edit.place] = edit._replace(last=True) if earlier and earlier.last else edit
    put: dict[str, list[Cells]] = {}
    delete: dict[str, list[Cells]] = {}
    for edit in final.values():
        if edit.after:
            put.setdefault(edit.table, []).append(edit.after)
        if edit.last or not edit.after:  # by its key, for the row may be another by now
            delete.setdefault(edit.table, []).append(_identity(edit.table, edit.row))
    return Change(put, delete)


def _identity(table: str, row: Cells) -> Cells:
    if table == "areas" and row["kind"] == "location":  # its name is no part of its key
        row = row | {"name": ""}
    return {column: row[column] for column in TABLES[table].key}


def replay(mapper: Mapper, edits: Iterable[Edit]) -> Mapper:
    """Gives each row its `after`, whatever it is now. Raises ConfigError."""
    change = change_of(edits)
    return apply_change(mapper, change, missing_ok=True) if change else mapper


def count(edits: Iterable[Edit]) -> Counts:
    counts: Counts = {}
    for table, _, before, after, _ in edits:
        of_table = counts.setdefault(table, {"added": 0, "changed": 0, "removed": 0})
        of_table["changed" if before and after else "added" if after else "removed"] += 1
    return counts


def row_words(row: Cells | None) -> str:
    return ",".join(row.values()).rstrip(",") if row else "no row"
