"""Writing that signalling never waits for, however slow the disk or the log's reader."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

_BATCH_TIME = 0.2  # the first item goes out at once; under load they gather for this long
_RETRY_TIME = 1.0
_IDLE_TIME = 1.0


class Sink(Protocol):
    """Used from the spool's thread alone. Any method may raise OSError."""

    def write(self, data: bytes) -> None:
        """All or nothing: after an error the same data comes again."""

    def tend(self) -> None:
        """Called about once a second."""

    def close(self) -> None: ...


class Spool:
    """Holds up to `capacity` bytes for a sink. `on_alarm` is called from the spool's thread."""

    def __init__(
        self, sink: Sink, capacity: int, on_alarm: Callable[[str | None], object] = lambda _: None
    ) -> None:
        self.dropped = 0
        self._sink = sink
        self._capacity = capacity
        self._on_alarm = on_alarm
        self._alarm: str | None = None
        self._items: deque[bytes] = deque()
        self._batch = b""  # taken from the items, and not written yet
        self._bytes_in = self._bytes_out = 0  # each has one writer, so neither needs a lock
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="spool", daemon=True)
        self._thread.start()

    def put(self, data: bytes, *, urgent: bool = False, force: bool = False) -> bool:
        """Returns False if there is no room. What is urgent has as much room again."""
        if not force and self._bytes_in - self._bytes_out >= self._capacity * (2 if urgent else 1):
            self.dropped += 1
            return False
        self._bytes_in += len(data)
        self._items.append(data)
        if not self._wake.is_set():
            self._wake.set()
        return True

    def close(self, wait: float = 2.0) -> None:
        """Writes what is left, and gives up waiting for that after `wait` seconds."""
        self._closing = True
        self._wake.set()
        self._thread.join(wait)

    def take_unwritten(self) -> bytes:
        """After `close`. Some of it may yet reach a disk that is only slow."""
        rest, self._batch = self._batch + b"".join(list(self._items)), b""
        self._items.clear()
        return rest

    def _run(self) -> None:
        tended, closing = 0.0, False
        while not closing:
            self._wake.wait(_IDLE_TIME)
            self._wake.clear()
            closing = self._closing
            self._batch += b"".join([self._items.popleft() for _ in range(len(self._items))])
            try:
                if batch := self._batch:
                    self._sink.write(batch)
                    self._bytes_out += len(batch)
                    self._batch = b""
                    self._report(None)
                if time.monotonic() - tended >= _IDLE_TIME:
                    tended = time.monotonic()
                    self._sink.tend()
                if closing:
                    self._sink.close()
            except OSError as error:
                self._report(
                    f"{error.filename}: {error.strerror}" if error.filename else str(error)
                )
            if not self._closing:
                time.sleep(_RETRY_TIME if self._batch else _BATCH_TIME)

    def _report(self, cause: str | None) -> None:
        if cause != self._alarm:
            self._alarm = cause
            self._on_alarm(cause)
