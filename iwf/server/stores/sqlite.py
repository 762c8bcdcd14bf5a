"""The store of a single node. A batch is one transaction, and so costs one write to the disk."""

import os
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from iwf.base.store import StoreFailure, Swap
from iwf.server.stores.threaded import Operation, StoreError, Verb, decoded

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS records (
    key BLOB PRIMARY KEY, value BLOB NOT NULL, expires REAL NOT NULL
);
CREATE INDEX IF NOT EXISTS records_by_expiry ON records (expires);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_SWEEP = 5000  # rows at a time, so that no operation waits long behind it
_STATEMENTS = 16  # each size of batch has its own, and a cached one keeps its last values
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class SqliteBackend:
    patience = 3.0

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._inode = 0

    def run(self, operations: Sequence[Operation]) -> list[Any]:
        try:
            return self._transaction(operations)
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _DAMAGED:
                raise StoreError(f"{error}; it is set aside as {self._set_aside().name}") from None
            if self._connection is None or code == sqlite3.SQLITE_BUSY:
                raise StoreError(str(error)) from None
            if len(operations) == 1:
                return [StoreFailure(str(error))]
            # On a full disk there is still much that can be read.
            return [self.run([operation])[0] for operation in operations]
        except OSError as error:
            raise StoreError(error.strerror or str(error)) from None

    def tidy(self) -> None:
        with suppress(sqlite3.Error):  # what is wrong shows in the next operation
            if connection := self._connection:
                expired = f"SELECT key FROM records WHERE expires <= ? LIMIT {_SWEEP}"
                connection.execute(f"DELETE FROM records WHERE key IN ({expired})", [time.time()])
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(sqlite3.Error):
                connection.close()

    def _transaction(self, operations: Sequence[Operation]) -> list[Any]:
        connection = self._connect()
        writes = any(operation.verb in (Verb.SET, Verb.SWAP) for operation in operations)
        with connection:
            connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            if swapped := _swap_all(connection, operations, time.time()):
                return swapped
            return [_apply(connection, operation, time.time()) for operation in operations]

    def _connect(self) -> sqlite3.Connection:
        if self._connection and not (
            self._path.exists() and self._path.stat().st_ino == self._inode
        ):
            # SQLite would go on writing to a file that no restart finds.
            self.close()
            raise StoreError("the file was removed or replaced")
        if self._connection:
            return self._connection
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            for suffix in ("-wal", "-shm"):
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
            self._path.touch(0o600)  # it holds keys, and parts of SMS
        connection = sqlite3.connect(
            self._path, timeout=1.0, isolation_level=None, cached_statements=_STATEMENTS
        )
        try:
            _prepare(connection)
        except BaseException:
            connection.close()
            raise
        self._connection, self._inode = connection, self._path.stat().st_ino
        return connection

    def _set_aside(self) -> Path:
        """Keeps the last damaged file for whoever wants to know why."""
        self.close()
        aside = self._path.with_name(f"{self._path.name}.damaged")
        try:
            os.replace(self._path, aside)
        except OSError as error:
            raise StoreError(
                f"the file is damaged, and cannot be moved: {error.strerror}"
            ) from None
        return aside


def _prepare(connection: sqlite3.Connection) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version not in (0, SCHEMA_VERSION):
        raise StoreError(f"it has schema version {version}, and this IWF reads {SCHEMA_VERSION}")
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
        connection.execute(f"PRAGMA {pragma}")
    if version == 0:
        connection.executescript(_SCHEMA)


def _swap_all(
    connection: sqlite3.Connection, operations: Sequence[Operation], now: float
) -> list[Swap] | None:
    """The usual batch in three statements, as each takes the GIL from signalling several times.

    None, with nothing written, unless all are swaps of different keys, and all succeed.
    """
    swaps = {each.key: each for each in operations if each.verb is Verb.SWAP}.values()
    if not 1 < len(swaps) == len(operations):
        return None
    query = (
        f"SELECT 1 FROM (VALUES {_rows(len(swaps), 2)}) WHERE column2 IS NOT"
        " (SELECT value FROM records WHERE key = column1 AND expires > ?) LIMIT 1"
    )
    expected = [field for each in swaps for field in (each.key, each.expected)]
    if connection.execute(query, [*expected, now]).fetchone():
        return None
    if gone := [each.key for each in swaps if each.value is None]:
        connection.execute(f"DELETE FROM records WHERE key IN {_rows(1, len(gone))}", gone)
    if rows := [(each.key, each.value, now + each.ttl) for each in swaps if each.value is not None]:
        fields = [field for row in rows for field in row]
        connection.execute(f"REPLACE INTO records VALUES {_rows(len(rows), 3)}", fields)
    return [Swap(True, decoded(each.value)) for each in swaps]


def _rows(count: int, columns: int) -> str:
    return ",".join([f"({','.join('?' * columns)})"] * count)


def _apply(connection: sqlite3.Connection, operation: Operation, now: float) -> Any:
    key, value = operation.key, operation.value
    if operation.verb is Verb.SCAN:
        query = "SELECT key, value FROM records WHERE key >= ? AND key < ? AND expires > ?"
        rows = connection.execute(query, [key, key + b"\xff", now])  # no UTF-8 has that byte
        return {decoded(name): decoded(found[: operation.head]) or "" for name, found in rows}
    if operation.verb is not Verb.SET:
        query = "SELECT value FROM records WHERE key = ? AND expires > ?"
        (found,) = connection.execute(query, [key, now]).fetchone() or [None]
        if operation.verb is Verb.GET:
            return decoded(found)
        if found != operation.expected:
            return Swap(False, decoded(found))
    if value is None:
        connection.execute("DELETE FROM records WHERE key = ?", [key])
    else:
        connection.execute(
            "REPLACE INTO records VALUES (?, ?, ?)", [key, value, now + operation.ttl]
        )
    return Swap(True, decoded(value)) if operation.verb is Verb.SWAP else None
