"""When the signalling process collects garbage, which stops it for as long as that takes.

Python's own rule counts objects gained less objects freed. Under a steady load that stays near
zero, so new objects pile up unseen and are then all walked at once. Going by the clock instead
keeps each pause short.
"""

import gc
import time

_SAFETY_NET = 200_000  # objects gained between two of ours, at which Python collects by itself
_YOUNG = 0.5  # seconds between two collections of the new objects
_PAUSES = 1 / 200  # the share of the time that full collections may take
_SOONEST, _LATEST = 5.0, 60.0  # seconds between two of those


class Collections:
    """An ended private call leaves no garbage, and an ended REC about 200 objects."""

    def __init__(self) -> None:
        self._young_due = self._full_due = 0.0

    def begin(self) -> None:
        gc.collect()  # the rows that the tables were read from
        gc.freeze()  # so that no collection during a call walks the modules and the tables

    def tick(self, now: float) -> None:
        gc.set_threshold(_SAFETY_NET, 10**6, 10**6)
        if now < self._young_due:
            return
        self._young_due = now + _YOUNG
        if now < self._full_due:
            # It also takes the records of finished transactions out of all later collections.
            gc.collect(0)
            return
        began = time.thread_time()
        gc.collect()
        self._full_due = now + min(max((time.thread_time() - began) / _PAUSES, _SOONEST), _LATEST)
