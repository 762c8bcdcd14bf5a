"""The file that holds the history, and what is done while it cannot be written."""

import fcntl
import itertools
import os
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE entries (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, head TEXT NOT NULL,
    version INTEGER UNIQUE, proposed INTEGER NOT NULL, counts TEXT,
    listed INTEGER,  -- whether the shared log has it; NULL for what stays on this node
    body BLOB NOT NULL,
    edits BLOB  -- only where they differ from the body
);
CREATE INDEX unlisted ON entries (seq) WHERE listed = 0;
CREATE INDEX by_proposal ON entries (proposed);
CREATE TABLE waiting (id TEXT PRIMARY KEY, failure TEXT);
CREATE TABLE overlay (
    name TEXT, key TEXT, files TEXT NOT NULL, api TEXT NOT NULL, last INTEGER NOT NULL,
    digest INTEGER NOT NULL, UNIQUE (name, key)
);
CREATE TABLE files (name TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, copy BLOB);
CREATE TABLE place (position INTEGER NOT NULL, id TEXT);
INSERT INTO place VALUES (0, NULL);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_NAME = "history"


class DiskError(Exception):
    """The history cannot be read or written. The text names the file and the cause."""


class Database:
    """Every method blocks, and any thread may call it.

    A reload or another node's change must not wait for a disk. While the file takes no writes,
    they go to a copy in memory, which `mend` writes back.
    """

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self.trouble: str | None = None  # why it is in memory
        self._connection = connection
        self._lock = threading.RLock()
        self._inode = _inode(path)
        self._unread = False  # the file could not be read, so it must never be written over
        self._claim: int | None = None

    @classmethod
    def to_read(cls, folder: Path) -> "Database | None":
        """None if there is no history. Raises DiskError."""
        path = folder / f"{_NAME}.sqlite3"
        try:
            if not path.exists():
                return None
            connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
            connection.execute("BEGIN")  # so that all answers are of one version
            return cls(path, connection) if _schema_version(connection) else None
        except (sqlite3.Error, OSError) as error:
            raise DiskError(_why(path, error)) from None

    @classmethod
    def to_write(cls, folder: Path) -> "Database":
        """Never fails: see `trouble`."""
        path, claim = folder / f"{_NAME}.sqlite3", None
        with suppress(OSError):  # it may still be readable, and a write will tell
            path, claim = _claim(folder)
        try:
            database = cls(path, _connect(path))
        except (sqlite3.Error, OSError) as error:
            database = cls(path, _in_memory())
            database.begin_afresh(_why(path, error))
        database._claim = claim
        return database

    def begin_afresh(self, why: str) -> None:
        """Goes on with an empty history in memory. A file that has data is left alone."""
        with self._lock:
            self._connection.close()
            self._connection = _in_memory()
            self._connection.executescript(_SCHEMA)
            self.trouble, self._unread = why, _may_hold_data(self.path)
            if self._unread:
                self.trouble += (
                    "; the changes in it are not in force, so mend it or move it away, and restart"
                )

    def read(self, query: str, *values: Any) -> list[Any]:
        """Raises DiskError."""
        with self._lock:
            try:
                return self._connection.execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise DiskError(_why(self.path, error)) from None

    def write(self, work: Callable[[sqlite3.Connection], object], *, durably: bool) -> None:
        """One transaction. With `durably` it is on the disk, or else not made: DiskError."""
        with self._lock:
            if durably:
                self.require_disk()
            else:
                self._notice_loss()
            try:
                try:
                    self._transaction(work)
                except sqlite3.Error as error:
                    if self.trouble:
                        raise
                    if durably:  # a connection that could not write when it was made never can
                        self._connection, failed = _connect(self.path), self._connection
                        failed.close()
                    else:
                        self._to_memory(_why(self.path, error))
                    self._transaction(work)
            except (sqlite3.Error, OSError) as error:
                raise DiskError(_why(self.path, error)) from None

    def mend(self) -> None:
        """Writes the history back if it is in memory, or its file has gone. Raises DiskError."""
        with self._lock:
            self._notice_loss()
            if self.trouble and not self._unread:
                self._to_disk()

    def require_disk(self) -> None:
        """Raises DiskError."""
        self.mend()
        if self.trouble:
            raise DiskError(self.trouble)

    def close(self) -> None:
        with self._lock:
            self._connection.close()
            if self._claim is not None:
                os.close(self._claim)

    def _transaction(self, work: Callable[[sqlite3.Connection], object]) -> None:
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            work(self._connection)

    def _notice_loss(self) -> None:
        if not self.trouble and _inode(self.path) != self._inode:
            self._to_memory(f"{self.path}: the file was removed or replaced")

    def _to_memory(self, why: str) -> None:
        memory = _in_memory()
        try:
            _copy(self._connection, memory)
        except sqlite3.Error as error:
            raise DiskError(_why(self.path, error)) from None
        self._connection.close()
        self._connection, self.trouble = memory, why

    def _to_disk(self) -> None:
        try:
            with closing(_connect(self.path)) as target:
                _copy(self._connection, target)
            connection = _connect(self.path)
        except (sqlite3.Error, OSError) as error:
            self.trouble = _why(self.path, error)
            return
        self._connection.close()
        self._connection, self._inode, self.trouble = connection, _inode(self.path), None


def _claim(folder: Path) -> tuple[Path, int]:
    """Servers that share a state directory each get a history of their own."""
    _make(folder)
    for number in itertools.count(1):
        name = _NAME if number == 1 else f"{_NAME}-{number}"
        lock = os.open(folder / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o640)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            return folder / f"{name}.sqlite3", lock
    raise AssertionError


def _make(folder: Path) -> None:
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        folder.mkdir(0o750, exist_ok=True)
        parent = os.open(folder.parent, os.O_RDONLY)
        try:
            os.fsync(parent)  # or a power cut could take the folder, and all that is in it
        finally:
            os.close(parent)


def _connect(path: Path) -> sqlite3.Connection:
    if not path.exists():
        _make(path.parent)
        Path(f"{path}-journal").unlink(missing_ok=True)
        path.touch(0o640)
    connection = sqlite3.connect(path, timeout=5, isolation_level=None, check_same_thread=False)
    try:
        version = _schema_version(connection)
        # A write-ahead log is quicker, but cannot be opened on a disk that is full or read-only.
        connection.execute("PRAGMA journal_mode = PERSIST")
        connection.execute("PRAGMA journal_size_limit = 1000000")
        connection.execute("PRAGMA synchronous = FULL")
        if version == 0:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection


def _in_memory() -> sqlite3.Connection:
    return sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)


def _copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    def give_up_if_locked(status: int, *_: int) -> None:  # it would try for ever
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("database is locked")

    source.backup(target, progress=give_up_if_locked)


def _schema_version(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version not in (0, SCHEMA_VERSION):
        raise sqlite3.OperationalError(
            f"it has schema version {version}, and this IWF reads {SCHEMA_VERSION}"
        )
    return int(version)


def _may_hold_data(path: Path) -> bool:
    try:
        return path.stat().st_size > 0
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def _why(path: Path, error: Exception) -> str:
    return f"{path}: {getattr(error, 'strerror', None) or error}"
