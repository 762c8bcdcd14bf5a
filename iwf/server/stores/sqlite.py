"""The store of a single node. A batch is one transaction, and so costs one write to the disk."""

import os
import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing, suppress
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
_FOR_ALL = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_READONLY)  # no smaller write would fare better
# A connection that could not write when it was made never can, and a failed disk may be replaced.
_REOPEN = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
_LOCK_WAIT = 1000  # milliseconds


class SqliteBackend:
    """Whatever keeps it from writing fails only the writes, for a restart needs only to read."""

    patience = 3.0
    divided = False
    trouble = None

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.generation = 0
        self._path = path
        self._wal = Path(f"{path}-wal")
        self._connection: sqlite3.Connection | None = None
        self._inodes: tuple[int | None, int | None] = (None, None)
        self._data_version = 0
        self._lock_wait = _LOCK_WAIT  # none while another program is known to hold the lock

    def run(self, operations: Sequence[Operation]) -> list[Any]:
        try:
            return self._transaction(operations)
        except sqlite3.Error as error:
            code, cause = getattr(error, "sqlite_errorcode", 0) & 0xFF, str(error)
        except OSError as error:
            raise StoreError(error.strerror or str(error)) from None
        if code in _DAMAGED:
            raise StoreError(f"{cause}; it is set aside as {self._set_aside().name}")
        if code == sqlite3.SQLITE_BUSY:
            self._wait_for_locks(0)
        if code in _REOPEN:
            self.close()
        if self._connection and code not in _FOR_ALL and len(operations) > 1:
            # On a full disk there may be room for some.
            return [self.run([operation])[0] for operation in operations]
        return self._read_only(operations, StoreFailure(cause))

    def tidy(self) -> None:
        if connection := self._connection:
            wait = self._lock_wait
            self._wait_for_locks(0)  # a backup that is reading must not hold up our writes
            with suppress(sqlite3.Error):  # what is wrong shows in the next operation
                self._look_for_other_writers(connection)
                expired = f"SELECT key FROM records WHERE expires <= ? LIMIT {_SWEEP}"
                connection.execute(f"DELETE FROM records WHERE key IN ({expired})", [time.time()])
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._wait_for_locks(wait)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(sqlite3.Error):
                connection.close()

    def _wait_for_locks(self, milliseconds: int) -> None:
        if self._connection and milliseconds != self._lock_wait:
            self._connection.execute(f"PRAGMA busy_timeout = {milliseconds}")
        self._lock_wait = milliseconds

    def _transaction(self, operations: Sequence[Operation]) -> list[Any]:
        connection = self._connect()
        if not operations:
            self._look_for_other_writers(connection)
            return []
        writes = any(operation.writes for operation in operations)
        with connection:
            connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            if writes:
                self._wait_for_locks(_LOCK_WAIT)
            if swapped := _swap_all(connection, operations, time.time()):
                return swapped
            return [_apply(connection, operation, time.time()) for operation in operations]

    def _look_for_other_writers(self, connection: sqlite3.Connection) -> None:
        (version,) = connection.execute("PRAGMA data_version").fetchone()
        self.generation += version != self._data_version
        self._data_version = version

    def _read_only(self, operations: Sequence[Operation], failure: StoreFailure) -> list[Any]:
        def read(connection: sqlite3.Connection) -> list[Any]:
            now = time.time()
            return [failure if o.writes else _apply(connection, o, now) for o in operations]

        if all(operation.writes for operation in operations):
            return [failure] * len(operations)
        try:
            if self._connection:
                return read(self._connection)
            with closing(self._open_to_read()) as connection:
                return read(connection)
        except (sqlite3.Error, OSError):
            return [failure] * len(operations)

    def _open_to_read(self) -> sqlite3.Connection:
        """Needs no lock, and no room for the index of the log, which it keeps in memory."""
        logged = self._wal.exists() and self._wal.stat().st_size
        how = "mode=ro&vfs=unix-none" if logged else "immutable=1"
        connection = sqlite3.connect(f"{self._path.absolute().as_uri()}?{how}", uri=True)
        try:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            _schema_version(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    def _connect(self) -> sqlite3.Connection:
        if self._connection:
            inodes = _inode(self._path), _inode(self._wal)
            if inodes == self._inodes:
                return self._connection
            # SQLite would go on writing to a file that no restart finds.
            self.close()
            if inodes[1] == self._inodes[1]:  # the old file's log would damage the new one
                self._remove_log()
            raise StoreError("the file was removed or replaced")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            self._remove_log()
            self._path.touch(0o600)  # it holds keys, and parts of SMS
        connection = sqlite3.connect(
            self._path,
            timeout=self._lock_wait / 1000,
            isolation_level=None,
            cached_statements=_STATEMENTS,
        )
        try:
            _prepare(connection)
            self._look_for_other_writers(connection)
        except BaseException:
            connection.close()
            raise
        self._connection, self._inodes = connection, (_inode(self._path), _inode(self._wal))
        self.generation += 1
        return connection

    def _remove_log(self) -> None:
        for suffix in ("-wal", "-shm"):
            Path(f"{self._path}{suffix}").unlink(missing_ok=True)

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


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None


def _schema_version(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version not in (0, SCHEMA_VERSION):
        raise StoreError(f"it has schema version {version}, and this IWF reads {SCHEMA_VERSION}")
    return int(version)


def _prepare(connection: sqlite3.Connection) -> None:
    version = _schema_version(connection)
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
