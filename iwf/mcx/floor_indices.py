"""Lets a call that is taken over keep the SSRC of its protected floor messages.

The server may have given us that SSRC, and then ignores any other. Starting its SRTCP index
anew would repeat a key stream, so each process counts in windows that no earlier one has reached.
"""

from collections.abc import Callable
from dataclasses import replace

from iwf.keys.ssrcs import SsrcLedger
from iwf.media.agreement import MasterKey

_WINDOW = 2048
_MARGIN = 1024  # messages for which the stored call may lag, or a new media worker may skip
_MOST_WINDOWS = 16  # a worker has to count through all that it skips


class FloorIndices:
    def __init__(self, ledger: SsrcLedger) -> None:
        self.window = 0  # the highest that may be in use; it is stored with the call
        self.start = 0  # the index after which we count
        self.ssrc: int | None = None  # that we may go on with
        self._ledger = ledger
        self._sent = 0

    def count(self) -> bool:
        """For each message that is sent. Tells whether the call has to be stored again."""
        self._sent += 1
        before, self.window = self.window, (self.start + self._sent + _MARGIN) // _WINDOW
        return self.window != before

    def take_over(self, ssrc: int, window: int, key: MasterKey, moved: Callable[[], None]) -> None:
        """The ledger knows of a process that died before it had stored the call."""

        def lost() -> None:
            self.take_over(ssrc, self.window, key, moved)
            moved()

        self.ssrc = None
        for each in range(window + 1, _MOST_WINDOWS):
            named = replace(key, material=key.material + bytes([each]))
            if self._ledger.take(ssrc, named, lost) is None:
                self.ssrc, self.window, self.start, self._sent = ssrc, each, each * _WINDOW, 0
                return
