"""Writes a worker's recordings from a thread, so that no disk holds up speech."""

import threading
import time
from collections import deque
from pathlib import Path

from iwf.base.files import append_to

_CAPACITY = 4000  # pieces, or some 25 MB
_GATHER = 0.1


class Scribe:
    def __init__(self) -> None:
        self._pieces: deque[tuple[str, bytes]] = deque()
        self._trouble: str | None = None
        self._wrote = False
        self._wake = threading.Event()
        self._closing = False
        self._thread: threading.Thread | None = None

    def put(self, paths: tuple[str, ...], piece: bytes) -> None:
        if len(self._pieces) >= _CAPACITY:
            self._trouble = "the disk is too slow, and audio is lost"
            return
        self._pieces.extend((path, piece) for path in paths)
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="scribe", daemon=True)
            self._thread.start()
        if not self._wake.is_set():
            self._wake.set()

    def news(self) -> tuple[str | None] | None:
        """What has gone wrong since the last call. None if nothing has been tried."""
        trouble, wrote, self._trouble, self._wrote = self._trouble, self._wrote, None, False
        return (trouble,) if trouble or wrote else None

    def close(self, wait: float = 0.5) -> None:
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join(wait)

    def _run(self) -> None:
        while self._pieces or not self._closing:
            self._wake.wait()
            if not self._closing:
                time.sleep(_GATHER)
                self._wake.clear()
            while self._pieces:
                path, piece = self._pieces.popleft()
                try:
                    append_to(Path(path), piece)
                    self._wrote = True
                except OSError as error:
                    self._trouble = f"{Path(path).parents[2]}: {error.strerror}; audio is lost"
            if self._closing:
                return
