"""All that a node knows of its tables: the versions, the overlay, and the changes that wait."""

import itertools
import sqlite3
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from json import dumps, loads
from pathlib import Path
from typing import Any

from iwf.config.settings import StateSettings
from iwf.config.versions.database import Database
from iwf.config.versions.edits import (
    Edit,
    Place,
    pack_edits,
    row_text,
    unpack_edits,
    whole_row,
)
from iwf.config.versions.entry import Entry, Kind
from iwf.config.versions.files import Accepted
from iwf.config.versions.plans import Json, Plan


def folder_of(config: Path, state: StateSettings) -> Path:
    return config.parent / state.directory / "tables"


def rfc3339(seconds: float) -> str:
    moment = datetime.fromtimestamp(seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Waiting:
    """A change that is scheduled, or that failed and has not been dismissed."""

    entry: Entry  # without its body
    failure: str | None = None

    def to_json(self) -> Json:
        entry = self.entry
        return {
            "id": entry.id,
            "state": "failed" if self.failure else "scheduled",
            "start": rfc3339(entry.start or entry.time),
            "failure": self.failure,
            "time": rfc3339(entry.time),
            "by": entry.by,
            "reason": entry.reason,
            "confirmed": entry.confirmed,
        }


class History:
    """Every method blocks, and may raise DiskError. Nothing that is added is ever changed."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._read = database.read

    # Writing

    def add(
        self,
        entry: Entry,
        *,
        version: int | None = None,
        plan: Plan | None = None,
        accepted: Accepted | None = None,
        failure: str | None = None,
        position: int | None = None,
        local: bool = False,
        durably: bool = False,
    ) -> None:
        """Stores an entry with all that follows from it, in one transaction.

        `version` and `plan` say what it did here, or `failure` why it did not. `position` is its
        place in the shared log, which one that is `local` never gets.
        """

        def work(db: sqlite3.Connection) -> None:
            edits = plan.edits if plan and plan.edits != entry.body else None
            counts = dumps(plan.counts) if plan else None
            listed = None if local else int(position is not None)
            db.execute(
                "INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO"
                " UPDATE SET version = excluded.version, counts = excluded.counts,"
                " edits = excluded.edits",  # of another node's change that failed here at first
                (entry.id, entry.head(), version, entry.version, counts, listed, entry.body, edits),
            )
            _follow_waiting(db, entry, failure)
            if accepted:
                _accept(db, accepted)
            elif plan:
                _overlay(db, unpack_edits(plan.edits))
            if position is not None:
                db.execute("UPDATE place SET position = ?, id = ?", (position, entry.id))

        self.database.write(work, durably=durably)

    def mark_listed(self, ids: Iterable[str], position: int, last: str | None) -> None:
        def work(db: sqlite3.Connection) -> None:
            db.executemany("UPDATE entries SET listed = 1 WHERE id = ?", ((id_,) for id_ in ids))
            db.execute("UPDATE place SET position = ?, id = ?", (position, last))

        self.database.write(work, durably=False)

    def forget_the_log(self) -> None:
        def work(db: sqlite3.Connection) -> None:
            db.execute("UPDATE entries SET listed = 0 WHERE listed")
            db.execute("UPDATE place SET position = 0, id = NULL")

        self.database.write(work, durably=False)

    # The present state

    def version(self) -> int:
        return int(self._read("SELECT coalesce(max(version), 0) FROM entries")[0][0])

    def fingerprints(self) -> dict[str, str]:
        return dict(self._read("SELECT name, fingerprint FROM files"))

    def accepted(self, *, copies: bool = True) -> Accepted:
        found = self._read("SELECT name, copy FROM files WHERE copy NOTNULL") if copies else []
        return Accepted(self.fingerprints(), dict(found), self.overlay())

    def overlay(self) -> bytes:
        rows = self._read("SELECT name, key, last, files, api FROM overlay ORDER BY rowid")
        return pack_edits(
            Edit(name, key, whole_row(name, loads(files)), whole_row(name, loads(api)), bool(last))
            for name, key, last, files, api in rows
        )

    def copies_under_overlay(self) -> dict[str, bytes]:
        return dict(
            self._read("SELECT name, copy FROM files WHERE name IN (SELECT name FROM overlay)")
        )

    def overlay_counts(self) -> dict[str, int]:
        return dict(
            self._read("SELECT name, count(*) FROM overlay WHERE files != api GROUP BY name")
        )

    def overlay_digest(self) -> int:
        return int(self._read("SELECT coalesce(sum(digest), 0) FROM overlay")[0][0])

    def waiting(self) -> list[Waiting]:
        """The next to start comes first."""
        rows = self._read("SELECT head, failure FROM waiting JOIN entries USING (id)")
        found = [Waiting(Entry.read(head), failure) for head, failure in rows]
        return sorted(found, key=lambda each: (each.entry.start, each.entry.time, each.entry.id))

    # The shared log

    def place(self) -> tuple[int, str | None]:
        """How far this node has read, and the ID that it found there."""
        position, id_ = self._read("SELECT position, id FROM place")[0]
        return position, id_

    def unlisted(self) -> list[str]:
        return [
            id_ for (id_,) in self._read("SELECT id FROM entries WHERE listed = 0 ORDER BY seq")
        ]

    def known(self, ids: Iterable[str]) -> set[str]:
        return {id_ for id_ in ids if self._read("SELECT 1 FROM entries WHERE id = ?", id_)}

    def changed_after(self, entry: Entry) -> set[Place]:
        """The rows of the changes that were made later than this one, but arrived before it."""
        query = "SELECT head, body FROM entries WHERE proposed >= ? AND version AND listed NOTNULL"
        others = (Entry.read(head, body) for head, body in self._read(query, entry.version))
        later = (other for other in others if other.order > entry.order)
        return {edit.place for other in later for edit in unpack_edits(other.body)}

    # The past

    def entry(self, id_: str) -> Entry:
        return Entry.read(*self._read("SELECT head, body FROM entries WHERE id = ?", id_)[0])

    def has_version(self, version: int) -> bool:
        return bool(self._read("SELECT 1 FROM entries WHERE version = ?", version))

    def edits_since(self, version: int) -> list[bytes]:
        """The latest first."""
        query = "SELECT coalesce(edits, body) FROM entries WHERE version > ? ORDER BY version DESC"
        return [edits for (edits,) in self._read(query, version)]

    def versions(self, limit: int, offset: int = 0) -> Json:
        """A page of them, the latest first."""
        query = (
            "SELECT version, head, counts FROM entries WHERE version NOTNULL"
            " ORDER BY version DESC LIMIT ? OFFSET ?"
        )
        rows = self._read(query, limit + 1, offset)
        more = offset + limit if rows[limit:] else None
        return {"versions": [_version_json(*row) for row in rows[:limit]], "next_offset": more}

    def one_version(self, version: int, limit: int, offset: int = 0) -> Json | None:
        query = "SELECT version, head, counts, coalesce(edits, body) FROM entries WHERE version = ?"
        for *about, edits in self._read(query, version):
            return {**_version_json(*about), "edits": edits_json(edits, limit, offset)}
        return None


def edits_json(edits: bytes, limit: int, offset: int = 0) -> list[Json]:
    return [
        {"table": edit.table, "before": edit.before, "after": edit.after}
        for edit in itertools.islice(unpack_edits(edits, offset), limit)
    ]


def _version_json(version: int, head: str, counts: str) -> dict[str, Any]:
    entry = Entry.read(head)
    return {
        "version": version,
        "time": rfc3339(entry.time),
        "by": entry.by,
        "reason": entry.reason,
        "kind": str(entry.kind),
        "restores": entry.restores or None,
        "scheduled": entry.target or None,
        "confirmed": entry.confirmed,
        "node": entry.node,
        "counts": loads(counts),
    }


def _follow_waiting(db: sqlite3.Connection, entry: Entry, failure: str | None) -> None:
    if failure or entry.kind is Kind.SCHEDULE:
        db.execute("REPLACE INTO waiting VALUES (?, ?)", (entry.id, failure))
    else:
        db.execute("DELETE FROM waiting WHERE id = ?", (entry.id,))
    if entry.kind is Kind.FAILURE:
        db.execute("UPDATE waiting SET failure = ? WHERE id = ?", (entry.reason, entry.target))
    else:
        db.execute("DELETE FROM waiting WHERE id = ?", (entry.target,))


def _accept(db: sqlite3.Connection, accepted: Accepted) -> None:
    for name, fingerprint in accepted.fingerprints.items():
        db.execute(
            "INSERT INTO files VALUES (?, ?, ?) ON CONFLICT (name) DO UPDATE"
            " SET fingerprint = excluded.fingerprint, copy = coalesce(excluded.copy, copy)",
            (name, fingerprint, accepted.copies.get(name)),
        )
    db.execute("DELETE FROM overlay")
    _overlay(db, unpack_edits(accepted.overlay))


def _overlay(db: sqlite3.Connection, edits: Iterable[Edit]) -> None:
    """A row leaves the overlay when it is as in the files again, and in its place."""
    for table, key, before, after, last in edits:
        where, api = "WHERE name = ? AND key = ?", row_text(after)
        found = db.execute(f"SELECT rowid, files, last FROM overlay {where}", (table, key))
        rowid, files, moved = found.fetchone() or (None, row_text(before), False)
        db.execute(f"DELETE FROM overlay {where}", (table, key))
        if files != api or (after and (last or moved)):
            digest = zlib.crc32(f"{table}{key}{api}".encode()) if files != api else 0
            db.execute(
                "INSERT INTO overlay (rowid, name, key, files, api, last, digest)"
                " VALUES (?, ?, ?, ?, ?, ?, ?)",
                (None if last else rowid, table, key, files, api, last or moved, digest),
            )
