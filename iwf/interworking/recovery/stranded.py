"""Stored RECs that nobody has taken back. They are in no list of calls, so they are kept here."""

from iwf.base.clock import Clock

_SHOWN = 600.0  # seconds; nothing will tell us when a REC ends that we could not take back


class Stranded:
    def __init__(self, clock: Clock) -> None:
        self.unread: str | None = None  # why nobody knows what the store holds
        self._clock = clock
        self._waiting = self._lost = (0, "")
        self._lost_until = 0.0

    @property
    def recs(self) -> int:
        return self._current[0]

    @property
    def alarm(self) -> str | None:
        count, why = self._current
        if count:
            return f"{count} stored REC{'s are' if count > 1 else ' is'} not taken back: {why}"
        return self.unread and f"the stored calls cannot be read: {self.unread}"

    @property
    def _current(self) -> tuple[int, str]:
        lost = self._clock.now() < self._lost_until
        return self._lost if lost and not self._waiting[0] else self._waiting

    def waits(self, count: int, why: str) -> None:
        self._waiting = count, why

    def waits_no_more(self) -> None:
        self._waiting = 0, ""

    def lost(self, count: int, why: str) -> None:
        self._lost, self._lost_until = (count, why), self._clock.now() + _SHOWN
