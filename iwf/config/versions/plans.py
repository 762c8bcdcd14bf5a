"""Works out what a change would make of the tables. It all pickles, for a child process."""

import io
import json
import zipfile
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

from iwf.base.settings import ConfigError
from iwf.config.versions.edits import (
    NO_EDITS,
    ORDERED,
    Counts,
    Place,
    count,
    edits_between,
    pack_edits,
    replay,
    undoing,
    unpack_edits,
)
from iwf.mapping import Mapper
from iwf.mapping.change import Change, apply_change, with_tables
from iwf.mapping.difference import compare
from iwf.mapping.effects import changed_keys
from iwf.mapping.listing import export_csv
from iwf.mapping.unused import rows_under

Json = dict[str, Any]
_NOTES_SHOWN, _CAUSES_SHOWN = 100, 5
_QUICKLY_COMPARED = 5000  # subscribers


class LongWorkError(Exception):
    """A plan that was asked for `quickly` would take long, so a child process should make it."""


@dataclass(frozen=True)
class Plan:
    mapper: Mapper
    edits: bytes = NO_EDITS
    counts: Counts = field(default_factory=dict)  # empty if no row changes
    difference: Json = field(default_factory=dict)
    lines: tuple[str, ...] = ()  # the difference in words
    doubts: tuple[str, ...] = ()  # what has to be confirmed
    notes: tuple[str, ...] = ()

    def with_edits_from(self, old: Mapper) -> "Plan":
        edits = edits_between(old, self.mapper)
        ordered = any(edit.table in ORDERED for edit in edits)
        back = edits_between(self.mapper, old) if ordered else []
        packed = pack_edits(edits, (edit for edit in back if edit.table in ORDERED))
        return replace(self, edits=packed, counts=count(edits))

    def doubting(self, doubts: Sequence[str]) -> "Plan":
        lines = (*self.lines, *(f"To be confirmed: {doubt}" for doubt in doubts))
        return replace(self, doubts=(*self.doubts, *doubts), lines=lines)

    def preview(self) -> Json:
        return {
            "difference": self.difference,
            "summary": list(self.lines),
            "to_confirm": list(self.doubts),
            "notes": list(self.notes),
        }


def causes_of(error: ConfigError) -> str:
    causes = "; ".join(map(str, error.problems[:_CAUSES_SHOWN]))
    more = len(error.problems) - _CAUSES_SHOWN
    return f"{causes}; and {more} more" if more > 0 else causes


def pack_request(request: Json) -> bytes:
    return zlib.compress(json.dumps(request, separators=(",", ":")).encode(), 1)


def unpack_request(packed: bytes) -> Json:
    request: Json = json.loads(zlib.decompress(packed))
    return request


def described(old: Mapper, new: Mapper, *, quickly: bool = False) -> Plan:
    """A plan without its edits."""
    if quickly:
        before, after = old.tables.routes.by_prefix, new.tables.routes.by_prefix
        routes = (after.get(key) or before[key] for key in changed_keys(before, after))
        under = chain.from_iterable(rows_under(route, new.plan, new.tables) for route in routes)
        if any(islice(under, _QUICKLY_COMPARED, None)):
            raise LongWorkError
    difference = compare(old, new)
    return Plan(
        new,
        difference=difference.to_json(),
        lines=tuple(difference.lines()),
        doubts=tuple(difference.losses),
        notes=() if new is old else new.notes[:_NOTES_SHOWN],
    )


def plan_request(
    old: Mapper, request: bytes, earlier: Iterable[bytes] = (), *, quickly: bool = False
) -> Plan:
    """`earlier` are the requests that are scheduled before this one. Raises ConfigError."""
    for each in earlier:
        with suppress(ConfigError):  # it will fail at its time, and change nothing
            old = apply_change(old, Change.from_json(unpack_request(each)))
    new = apply_change(old, Change.from_json(unpack_request(request)))
    return described(old, new, quickly=quickly).with_edits_from(old)


def plan_undoing(old: Mapper, versions: Sequence[bytes], *, quickly: bool = False) -> Plan:
    """`versions` are the edits to undo, the latest first. Raises ConfigError."""
    return described(old, _undone(old, versions), quickly=quickly).with_edits_from(old)


def plan_files_alone(old: Mapper, copies: Mapping[str, bytes], *, quickly: bool = False) -> Plan:
    """`copies` are those of the tables that have an overlay. Raises ConfigError."""
    return described(old, with_copies(old, copies), quickly=quickly).with_edits_from(old)


def plan_past(
    present: Mapper, to_old: Sequence[bytes], to_new: Sequence[bytes], *, quickly: bool = False
) -> Json:
    """The preview of the way between two versions, each given by the edits made since."""
    plan = described(_undone(present, to_old), _undone(present, to_new), quickly=quickly)
    return replace(plan, notes=()).preview()


def plan_replay(
    old: Mapper, edits: bytes, but: Collection[Place], *, quickly: bool = False
) -> Plan:
    """For what another node has judged already. Raises ConfigError."""
    new = replay(old, (edit for edit in unpack_edits(edits) if edit.place not in but))
    return Plan(new).with_edits_from(old)


def copy_of(mapper: Mapper, table: str) -> bytes:
    packer = zlib.compressobj(1)
    pieces = [packer.compress(piece.encode()) for piece in export_csv(mapper, table)]
    return b"".join([*pieces, packer.flush()])


def with_copies(mapper: Mapper, copies: Mapping[str, bytes]) -> Mapper:
    """Raises ConfigError."""
    texts = {table: zlib.decompress(copy).decode() for table, copy in copies.items()}
    return with_tables(mapper, texts) if texts else mapper


def export_zip(mapper: Mapper, tables: Iterable[str]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for table in tables:
            with archive.open(f"{table}.csv", "w") as member:
                for piece in export_csv(mapper, table):
                    member.write(piece.encode())
    return file.getvalue()


def _undone(mapper: Mapper, versions: Sequence[bytes]) -> Mapper:
    return replay(mapper, chain.from_iterable(map(undoing, versions)))
