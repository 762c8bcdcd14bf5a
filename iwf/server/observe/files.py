"""A series of files in one folder, named by when each began, of which the oldest are deleted."""

import contextlib
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

MEGABYTE = 1_000_000
DAY = 86_400
_PRUNE_INTERVAL = 600.0


@dataclass(frozen=True)
class Series:
    directory: Path
    prefix: str
    suffix: str

    def paths(self) -> list[Path]:
        """Oldest first. Raises OSError."""
        ours = re.compile(rf"{self.prefix}-[0-9]{{8}}T[0-9]{{9}}Z{re.escape(self.suffix)}")
        try:
            names = os.listdir(self.directory)
        except FileNotFoundError:
            return []
        return [self.directory / name for name in sorted(filter(ours.fullmatch, names))]

    def path_at(self, milliseconds: int) -> Path:
        second = time.strftime("%Y%m%dT%H%M%S", time.gmtime(milliseconds // 1000))
        return self.directory / f"{self.prefix}-{second}{milliseconds % 1000:03d}Z{self.suffix}"


@dataclass(frozen=True)
class Policy:
    series: Series
    file_size: float  # megabytes
    total_size: float  # megabytes, or 0
    keep_days: float = 0.0


class RotatingFiles:
    """A spool's sink. No file is renamed or reopened, so a crash can tear only a file's end."""

    def __init__(
        self, policy: Policy, header: bytes = b"", now: Callable[[], float] = time.time
    ) -> None:
        self.policy = policy  # may be replaced from another thread
        self._header = header
        self._now = now
        self._file: int | None = None
        self._path: Path | None = None
        self._size = 0
        self._began = 0
        self._unsynced = False
        self._pruned = float("-inf")

    def write(self, data: bytes) -> None:
        if self._file is not None and self._worn_out(self._file):
            self.close()
        file = self._open() if self._file is None else self._file
        data = data if self._size else self._header + data
        try:
            written = 0
            while written < len(data):
                written += os.write(file, data[written:])
        except OSError as error:
            try:
                os.ftruncate(file, self._size)
            except OSError:
                self._let_go()
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size += len(data)
        self._unsynced = True

    def tend(self) -> None:
        self._sync()
        if self._now() - self._pruned > _PRUNE_INTERVAL:
            self._prune()

    def close(self) -> None:
        try:
            self._sync()
        finally:
            self._let_go()

    def _sync(self) -> None:
        if self._file is not None and self._unsynced:
            self._unsynced = False
            os.fdatasync(self._file)

    def _let_go(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            os.close(file)

    def _worn_out(self, file: int) -> bool:
        """Also if someone has deleted, moved or cut the file."""
        assert self._path is not None
        try:
            found = self._path.stat()
        except OSError:
            return True
        return (
            self._size >= self.policy.file_size * MEGABYTE
            or self._now() // DAY != self._began // 1000 // DAY
            or self._path.parent != self.policy.series.directory
            or found.st_size != self._size
            or not os.path.samestat(found, os.fstat(file))
        )

    def _open(self) -> int:
        series = self.policy.series
        series.directory.mkdir(0o750, parents=True, exist_ok=True)
        self._began = int(self._now() * 1000)
        while self._file is None:
            self._path = series.path_at(self._began)
            try:
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND
                self._file = os.open(self._path, flags, 0o640)
            except FileExistsError:
                self._began += 1
            except OSError as error:  # by the folder, so that a retry is not a new alarm
                raise OSError(error.errno, error.strerror, str(series.directory)) from None
        self._size = 0
        self._prune()
        return self._file

    def _prune(self) -> None:
        policy, total = self.policy, 0
        self._pruned = now = self._now()
        with contextlib.suppress(OSError):  # the next write will say what is wrong
            for path in reversed(policy.series.paths()):
                with contextlib.suppress(OSError):
                    found = path.stat()
                    total += found.st_size
                    too_much = 0 < policy.total_size * MEGABYTE < total
                    too_old = 0 < policy.keep_days * DAY < now - found.st_mtime
                    if too_old or (too_much and path != self._path):
                        path.unlink()
