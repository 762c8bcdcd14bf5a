"""The parts of a concatenated SMS, kept in the store until all have come and been passed on."""

from contextlib import suppress
from dataclasses import dataclass, field

from iwf.base.steps import pause
from iwf.gsmr.text.tpdu import Concatenation
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.joining import Finding, Piece, join
from iwf.interworking.messaging.ledger import Fields, StoreUnavailable, digest
from iwf.interworking.messaging.part_expiry import time_to_live
from iwf.interworking.messaging.part_pool import NEVER_COMPLETED, PREFIX, Pool
from iwf.mapping import Refusal

_SPARE = 32  # parts of other messages that may wait beside a whole one
_SECOND_LOOK = 2.0
_DOUBT = "parts of several messages share the reference, and cannot be told apart"


@dataclass
class _Outcome:
    finding: Finding
    whole: list[Piece] = field(default_factory=list)
    dropped: dict[str, list[Piece]] = field(default_factory=dict)  # by cause


class Parts:
    def __init__(self, exchange: Exchange, parties: object, place: Concatenation) -> None:
        self._exchange = exchange
        self._place = place
        self._key = f"{PREFIX}{digest(parties, place.reference, place.total)}"
        self._settings = exchange.config.messages
        self._ttl = time_to_live(self._settings.part_lifetime)

    async def add(self, part: str, window: float) -> list[str] | None:
        """Every part in order, if this one makes them complete.

        Raises StoreUnavailable, and Refusal if it is not certain which message the part is of.
        """
        outcome = await self._offer(part, window, patient=True)
        if outcome.finding is Finding.LIKELY:
            await pause(self._exchange.clock, _SECOND_LOOK)
            outcome = await self._offer(part, window, patient=False)
        if outcome.finding is Finding.DOUBTFUL:
            raise Refusal(403, "", _DOUBT)
        return [piece.part for piece in outcome.whole] or None

    async def _offer(self, part: str, window: float, *, patient: bool) -> _Outcome:
        exchange, now = self._exchange, self._exchange.clock.wall()
        pool, outcome = Pool(), _Outcome(Finding.INCOMPLETE)

        def change(found: Fields | None) -> Fields | None:
            nonlocal pool, outcome
            pool, outcome = Pool.read(found, now), _Outcome(Finding.INCOMPLETE)
            if digest(part) in pool.passed and now - pool.passed_at < window:
                return None
            pool.describe(exchange.record)
            expired = pool.expire(now - self._settings.part_lifetime)
            outcome = self._put(pool, part, now, patient=patient)
            outcome.dropped[NEVER_COMPLETED] = expired
            return pool.fields()

        await exchange.ledger.update(self._key, self._ttl, change)
        exchange.shared.part_expiry.stored()
        for why, pieces in outcome.dropped.items():
            if pieces:
                exchange.shared.emit(pool.loss(exchange.new_id(), pieces, why, now))
        return outcome

    def _put(self, pool: Pool, part: str, now: float, *, patient: bool) -> _Outcome:
        total, gap = self._place.total, self._settings.part_gap
        new = next((piece for piece in pool.pieces if piece.part == part), None)
        if new and new.whole:  # a retry, after the far side has failed
            whole = [piece for piece in pool.pieces if piece.whole == new.whole]
            if len(whole) == total:
                return _Outcome(Finding.CERTAIN, sorted(whole, key=lambda piece: piece.position))
        if new is None or new.whole or not new.timed or now - new.stored > gap:
            pool.remove([new] if new else [])
            pool.pieces.append(new := Piece(part, now))
        free = [piece for piece in pool.pieces if not piece.whole]
        finding, pieces = join(new, free, total, gap)
        if now - pool.doubted_at <= gap and all(piece.position > 1 for piece in free):
            finding, pieces = Finding.DOUBTFUL, [new]  # the rest of what has been dropped
        elif finding is Finding.DOUBTFUL:
            pool.doubted_at = now
        if finding is Finding.DOUBTFUL:
            acknowledged = [piece for piece in pool.remove(pieces) if piece is not new]
            return _Outcome(finding, dropped={_DOUBT: acknowledged})
        if finding is Finding.INCOMPLETE or (finding is Finding.LIKELY and patient):
            oldest = pool.remove(pool.pieces[: -total - _SPARE])
            return _Outcome(finding, dropped={"too many parts wait under it": oldest})
        name = digest([piece.part for piece in pieces])
        for piece in pieces:  # no later part can take one of them away
            piece.whole = name
        return _Outcome(Finding.CERTAIN, pieces)

    async def release(self, parts: list[str], *, passed: bool) -> None:
        """Takes the text out of the store."""
        now = self._exchange.clock.wall()

        def change(found: Fields | None) -> Fields:
            pool = Pool.read(found, now)
            pool.remove([piece for piece in pool.pieces if piece.part in parts])
            pool.passed, pool.passed_at = [digest(part) for part in parts if passed], now
            return pool.fields()

        with suppress(StoreUnavailable):  # they expire
            await self._exchange.ledger.update(self._key, self._ttl, change)
