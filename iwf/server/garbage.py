"""When the signalling process collects garbage, which stops it for as long as that takes."""

import gc

_USUAL = 10_000  # objects gained between two collections; an ended private call leaves no garbage
_UNDER_LOAD = 1_000_000
_CALM = 40.0  # seconds; by then the transactions of a rush have gone, and need not be walked
_RUSH = 16  # requests that queue


class Collections:
    """They are put off in a rush: each would walk all of its calls, and delay a REC."""

    def __init__(self) -> None:
        self._busy_until = 0.0

    def begin(self) -> None:
        gc.collect()  # the rows that the tables were read from
        gc.freeze()  # so that no collection during a call walks the modules and the tables

    def tick(self, now: float, waiting: int) -> None:
        if waiting > _RUSH:
            self._busy_until = now + _CALM
        gc.set_threshold(_UNDER_LOAD if now < self._busy_until else _USUAL, 4, 10)
