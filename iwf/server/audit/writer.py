"""Appends to the audit log. The server, its admin process and commands take turns by a lock."""

import contextlib
import fcntl
import os
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from iwf.base.owned import make_folder, open_owned, sync_folder
from iwf.config.admin import AuditSettings
from iwf.server.audit import seals
from iwf.server.audit.seals import Head, Place
from iwf.server.observe.times import utc

Entry = dict[str, Any]
_DAY = 86_400


def place_of(settings: AuditSettings, state_directory: Path, base: Path) -> Place:
    """The key is not in the log's folder, so that it shows if the whole folder has gone."""
    directory = base / settings.place(state_directory)
    return Place(directory, base / state_directory / "audit.key", settings.keep_days)


def append(place: Place, fields: Entry, now: Callable[[], float] = time.time) -> list[Entry]:
    """Returns the lines that are now on the disk: that one, after any about the log itself.

    Raises OSError, and ValueError for the log of a later version.
    """
    make_folder(place.directory)
    file = open_owned(place.directory / seals.HEAD, os.O_RDWR, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX)
        turn = _Turn(place, file, now())
        turn.catch_up()
        turn.delete_old_files()
        turn.write(fields)
        return turn.written
    finally:
        os.close(file)


class _Turn:
    def __init__(self, place: Place, head_file: int, now: float) -> None:
        self.written: list[Entry] = []
        self._place, self._head_file, self._now = place, head_file, now
        if head := Head.parse(os.pread(head_file, seals.HEAD_SIZE, 0)):
            self._head = head
        else:
            self._begin()

    def _begin(self) -> None:
        files, last = self._place.files(), {"line": 0, "seal": ""}
        for path in files:
            with path.open("rb") as lines:
                for entry in filter(None, map(seals.entry_of, lines)):
                    last = entry
        key, first = secrets.token_bytes(32), int(str(last["line"])) + 1
        os.pwrite(self._head_file, b" " * seals.HEAD_SIZE, 0)  # a full disk shows before the key
        make_folder(self._place.key_file.parent)
        flags = os.O_WRONLY | os.O_APPEND
        with open(open_owned(self._place.key_file, flags, 0o600), "ab") as file:
            again = bool(files) or file.tell() > 0
            file.write(seals.key_line(first, key))
            file.flush()
            os.fsync(file.fileno())
        sync_folder(self._place.key_file.parent)
        name, size = (files[-1].name, files[-1].stat().st_size) if files else (self._month, 0)
        self._keep(Head(first - 1, str(last["seal"])[:32], key.hex(), name, size), durably=True)
        if again:
            self.write({"event": seals.BEGUN_AGAIN, "why": f"{seals.HEAD} was missing or damaged"})

    @property
    def _month(self) -> str:
        return time.strftime("audit-%Y-%m.jsonl", time.gmtime(self._now))

    def _keep(self, head: Head, *, durably: bool = False) -> None:
        """A head that lags after a power cut catches up, so it need not wait for the disk."""
        self._head = head
        os.pwrite(self._head_file, bytes(head), 0)
        if durably:
            os.fsync(self._head_file)
            sync_folder(self._place.directory)

    def _advance(self, line: bytes, seal: str) -> None:
        head = self._head
        key = seals.next_key(bytes.fromhex(head.key)).hex()
        self._keep(Head(head.line + 1, seal, key, head.file, head.size + len(line)))

    def catch_up(self) -> None:
        """With what a writer left that died, or with what someone else has done to the file."""
        path = self._place.directory / self._head.file
        size = path.stat().st_size if path.exists() else 0
        if size > self._head.size:
            with open(open_owned(path, os.O_RDWR, 0o640), "r+b") as file:
                file.seek(max(0, self._head.size - 1))
                aligned = not self._head.size or file.read(1) == b"\n"
                while aligned and (line := file.readline()):
                    if seals.fits(bytes.fromhex(self._head.key), line):
                        self._advance(line, (seals.entry_of(line) or {}).get("seal", ""))
                    elif not line.endswith(b"\n"):
                        file.truncate(self._head.size)
                        self.write({"event": "half a line removed", "bytes": len(line)})
                        return
                    else:
                        break
        if size != self._head.size:
            why = f"{path.name} had {size} bytes, and not {self._head.size}"
            self._keep(replace(self._head, size=size))
            self.write({"event": seals.DAMAGED, "why": why})

    def delete_old_files(self) -> None:
        """A file goes when even the first line of the next one is too old."""
        if not self._place.keep_days:
            return
        limit = utc(max(0.0, self._now - self._place.keep_days * _DAY))
        for old, following in pairwise(self._place.files()):
            with following.open("rb") as file:
                first = seals.entry_of(file.readline())
            if not first or str(first.get("time")) > limit:
                return
            facts = {"file": old.name, "up_to": first["line"] - 1}
            self.write({"event": seals.DELETED, **facts, "keep_days": self._place.keep_days})
            old.unlink()

    def write(self, fields: Entry) -> None:
        if self._month > self._head.file:  # never back, even if the clock goes back
            self._keep(replace(self._head, file=self._month, size=0), durably=True)
        head = self._head
        own = {"version": seals.VERSION, "line": head.line + 1, "time": utc(self._now)}
        entry = {**own, **fields, **own, "previous": head.seal}
        line, seal = seals.sealed(bytes.fromhex(head.key), entry)
        file = open_owned(self._place.directory / head.file, os.O_RDWR | os.O_APPEND, 0o640)
        try:
            size = os.fstat(file).st_size
            gap = b"\n" if size and os.pread(file, 1, size - 1) != b"\n" else b""
            _write_whole(file, gap + line, size)
        finally:
            os.close(file)
        if not size:
            sync_folder(self._place.directory)
        self._head = replace(head, size=size + len(gap))
        self._advance(line, seal)
        self.written.append({**entry, "seal": seal})


def _write_whole(file: int, data: bytes, size: int) -> None:
    try:
        while data:
            data = data[os.write(file, data) :]
        os.fdatasync(file)
    except OSError:
        with contextlib.suppress(OSError):
            os.ftruncate(file, size)
        raise
