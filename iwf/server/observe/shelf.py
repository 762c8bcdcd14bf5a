"""A folder for each call, found by its ID, of which the oldest are deleted."""

import contextlib
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from pathlib import Path

from iwf.server.observe.files import DAY, MEGABYTE

_ID = re.compile(r"[0-9a-f]{16}")
_REST = 50  # times as long as a look at all folders took


@dataclass(frozen=True)
class Shelf:
    directory: Path
    total_size: float = 0.0  # megabytes, or 0
    keep_days: float = 0.0

    def folder(self, id_: str) -> Path:
        return self.directory / id_[:2] / id_

    def files(self, id_: str, suffix: str) -> list[Path]:
        """`id_` may be anybody's text. Raises OSError."""
        try:
            names = os.listdir(self.folder(id_)) if _ID.fullmatch(id_) else []
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [self.folder(id_) / name for name in sorted(names) if name.endswith(suffix)]

    def prune(self, live: Container[str], now: float) -> bool:
        """Returns whether what is left fits. The calls in progress stay."""
        found = sorted(self._folders())
        excess = sum(size for _, size, _ in found) - (self.total_size * MEGABYTE or float("inf"))
        for changed, size, folder in found:
            if folder.name not in live and (excess > 0 or 0 < self.keep_days * DAY < now - changed):
                shutil.rmtree(folder, ignore_errors=True)
                excess -= 0 if folder.exists() else size
        return excess <= 0

    def _folders(self) -> Iterator[tuple[float, int, Path]]:
        for folder in self.directory.glob("[0-9a-f][0-9a-f]/*"):
            if _ID.fullmatch(folder.name):
                with contextlib.suppress(OSError), os.scandir(folder) as entries:
                    files = [folder.stat(), *(entry.stat() for entry in entries)]
                    size = sum(max(each.st_size, 512 * each.st_blocks) for each in files)
                    yield max(each.st_mtime for each in files), size, folder


class Pruner:
    """Keeps a shelf within its limits, from a thread of its own, which also calls `on_full`."""

    def __init__(
        self,
        shelf: Shelf,
        live: Container[str],
        interval: float,
        on_full: Callable[[bool], object] = lambda _: None,
    ) -> None:
        self.shelf = shelf  # may be replaced
        self._live, self._interval, self._on_full = live, interval, on_full
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="pruner", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        wait, full = min(self._interval, 10.0), False  # stored calls are taken back first
        while not self._closed.wait(wait):
            began = time.monotonic()
            with contextlib.suppress(OSError):  # the next write will say what is wrong
                if full == self.shelf.prune(self._live, time.time()):
                    self._on_full(full := not full)
            wait = max(self._interval, _REST * (time.monotonic() - began))
