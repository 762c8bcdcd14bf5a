"""Lets a busy side's messages leave in runs, which costs less than one between other work."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from iwf.sip.transport import Failed, Hop

_WINDOW = 0.05  # seconds
_BUSY = 40  # messages in a window
_LONGEST_WAIT = 0.01


class Outbox:
    """Keeps the order. Nothing waits beyond this turn of the loop, or at all under light load.

    Only datagrams wait: a connection may close within the turn, as it does after a 513.
    """

    def __init__(self, send: Callable[[bytes, Hop, Failed | None], None]) -> None:
        self._send = send
        self._waiting: deque[tuple[bytes, Hop, Failed | None]] = deque()
        self._due = self._window_end = 0.0
        self._count = 0
        self._busy = False

    def put(self, data: bytes, hop: Hop, failed: Failed | None = None) -> None:
        now = time.monotonic()
        if now > self._window_end:
            self._busy = self._count >= _BUSY and now < self._window_end + _WINDOW
            self._count, self._window_end = 0, now + _WINDOW
        self._count += 1
        if not (self._busy or self._waiting) or hop.transport != "udp":
            self._send(data, hop, failed)
        elif self._waiting:
            self._waiting.append((data, hop, failed))
            if now >= self._due:
                self.flush()
        else:
            self._waiting.append((data, hop, failed))
            self._due = now + _LONGEST_WAIT
            asyncio.get_running_loop().call_soon(self.flush)

    def flush(self) -> None:
        try:
            while self._waiting:
                self._send(*self._waiting.popleft())
        finally:
            if self._waiting:  # asyncio reports what was raised, and the rest still go
                asyncio.get_running_loop().call_soon(self.flush)
