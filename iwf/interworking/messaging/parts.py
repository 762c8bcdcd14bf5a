"""The parts of a concatenated SMS, kept in the store until all have come and been passed on."""

from contextlib import suppress

from iwf.gsmr.text.tpdu import Concatenation
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import Fields, StoreUnavailable, digest


class Parts:
    """All that one sender has sent to one recipient under one reference.

    References are soon used again, so the record also knows the parts that were last passed
    on. Otherwise a late repeat of one would wait, and end up in the next message.
    """

    def __init__(self, exchange: Exchange, parties: object, place: Concatenation) -> None:
        self._exchange = exchange
        self._place = place
        self._key = f"sms/parts/{digest(parties, place.reference, place.total)}"
        self._lifetime = exchange.config.messages.part_lifetime

    async def add(self, part: str, window: float) -> list[str] | None:
        """Every part in order, if this one makes them complete. Raises StoreUnavailable."""
        position, now = str(self._place.position), self._exchange.clock.wall()

        def repeated(found: Fields) -> bool:
            return digest(part) in found["passed"] and now - found["at"] < window

        def change(found: Fields | None) -> Fields | None:
            found = found or {"waiting": {}, "passed": [], "at": 0}
            if repeated(found):
                return None
            waiting = found["waiting"]
            if waiting.get(position, part) != part:
                waiting = {}  # they are of an older message, whose sender has given up
            return found | {"waiting": waiting | {position: part}}

        fields = await self._exchange.ledger.update(self._key, self._lifetime, change)
        if fields is None or repeated(fields) or len(fields["waiting"]) < self._place.total:
            return None
        return [fields["waiting"][str(index + 1)] for index in range(self._place.total)]

    async def release(self, parts: list[str], *, passed: bool) -> None:
        """Takes the text out of the store."""
        known = [digest(part) for part in parts] if passed else []

        def change(found: Fields | None) -> Fields:
            waiting = found["waiting"] if found else {}
            others = {position: part for position, part in waiting.items() if part not in parts}
            return {"waiting": others, "passed": known, "at": self._exchange.clock.wall()}

        with suppress(StoreUnavailable):  # they expire
            await self._exchange.ledger.update(self._key, self._lifetime, change)
