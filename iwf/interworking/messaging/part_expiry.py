"""Drops the SMS parts whose rest has not come, so that none leaves the store without a record."""

from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.base.steps import run
from iwf.interworking.messaging.joining import Piece
from iwf.interworking.messaging.ledger import Fields, Ledger, StoreUnavailable
from iwf.interworking.messaging.part_pool import NEVER_COMPLETED, PREFIX, Pool
from iwf.interworking.messaging.record import MessageRecord

_AFTER_START = 30.0  # calls are taken back first
_SOONEST = 60.0
_GRACE = 86400.0  # for which the store keeps expired parts, until some node looks


def time_to_live(lifetime: float) -> float:
    return lifetime + _GRACE


class PartExpiry:
    """Looks once after the start, and then for as long as parts wait, whoever stored them."""

    def __init__(
        self,
        clock: Clock,
        ledger: Ledger,
        lifetime: Callable[[], float],
        new_id: Callable[[], str],
        emit: Callable[[MessageRecord], object],
    ) -> None:
        self._clock = clock
        self._ledger = ledger
        self._lifetime = lifetime
        self._new_id = new_id
        self._emit = emit
        self._expecting = False
        self._alarm = Alarm(clock)
        self._due = 0.0
        self._look_in(_AFTER_START)

    def stored(self) -> None:
        self._expecting = True
        self._look_in(min(_SOONEST, self._lifetime()))

    def _look_in(self, seconds: float) -> None:
        if not self._alarm.running or self._clock.now() + seconds < self._due:
            self._due = self._clock.now() + seconds
            self._alarm.start(seconds, lambda: run(self._look()))

    async def _look(self) -> None:
        lifetime, oldest = self._lifetime(), list[float]()
        soonest = min(_SOONEST, lifetime)
        try:
            for key, fields in (await self._ledger.scan(PREFIX)).items():
                if fields["waiting"]:
                    oldest += [piece.stored for piece in await self._expire(key, lifetime)]
        except StoreUnavailable:
            if self._expecting:
                self._look_in(soonest)
            return
        self._expecting = bool(oldest) or self._alarm.running
        if oldest:
            self._look_in(max(soonest, min(oldest) + lifetime - self._clock.wall()))

    async def _expire(self, key: str, lifetime: float) -> list[Piece]:
        """Returns what still waits. Only the node whose change counts makes the record."""
        now, pool, expired = self._clock.wall(), Pool(), list[Piece]()

        def change(found: Fields | None) -> Fields | None:
            nonlocal pool, expired
            pool = Pool.read(found, now)
            expired = pool.expire(now - lifetime)
            return None if found is None or pool.fields() == found else pool.fields()

        await self._ledger.amend(key, time_to_live(lifetime), change)
        if expired:
            self._emit(pool.loss(self._new_id(), expired, NEVER_COMPLETED, now))
        return pool.pieces
