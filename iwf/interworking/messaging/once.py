"""Passes a message or report on once, however often and at whichever node it arrives.

A claim in the store says that someone is sending it, or how that ended. The sender renews its
claim, so that of a node that died lapses in time for the request's retransmission.
"""

from collections.abc import Awaitable, Callable
from uuid import UUID

from iwf.base.clock import Alarm
from iwf.base.steps import pause
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import Fields, StoreUnavailable
from iwf.legs.text import RETRY_AFTER, Verdict

_LEASE = 6.0
_RENEWAL = 2.0
_POLL = 0.25


class Claim:
    """`id` and `progress` last from one attempt to the next, for the far side to see a repeat."""

    def __init__(self, exchange: Exchange, key: str, lifetime: float, fields: Fields) -> None:
        self.id = UUID(fields["id"])
        self.progress: Fields = fields["progress"]
        self._exchange = exchange
        self._key = key
        self._lifetime = lifetime
        self._fields = fields
        self._renewal = Alarm(exchange.clock)

    def save(self) -> None:
        """Keeps the progress, and the claim."""
        self._fields["until"] = self._exchange.clock.wall() + _LEASE
        self._exchange.ledger.write(self._key, self._fields, self._lifetime + _LEASE)
        self._renewal.start(_RENEWAL, self.save)

    async def attempt(self, send: Callable[["Claim"], Awaitable[Verdict]]) -> Verdict:
        self._renewal.start(_RENEWAL, self.save)
        try:
            verdict = await send(self)
        except Exception:
            await self._settle(None)
            raise
        await self._settle(verdict.status if verdict.accepted else None)
        return verdict

    async def _settle(self, accepted: int | None) -> None:
        self._renewal.stop()
        self._fields |= {"until": 0, "accepted": accepted, "at": self._exchange.clock.wall()}
        await self._exchange.ledger.written(self._key, self._fields, self._lifetime)


async def once(
    exchange: Exchange, name: str, window: float, send: Callable[[Claim], Awaitable[Verdict]]
) -> Verdict:
    """What was accepted within `window` seconds is not sent. Without a store, everything is."""
    key, clock, owner = f"msg/{name}", exchange.clock, exchange.record.id
    lifetime = max(window, exchange.config.messages.repeat_window)
    new_id = UUID(int=exchange.rng.getrandbits(128), version=4).hex

    def mine(earlier: Fields | None) -> Fields:
        kept = earlier or {"id": new_id, "progress": {}}
        until = clock.wall() + _LEASE
        return {"id": kept["id"], "progress": kept["progress"], "owner": owner, "until": until}

    def take(found: Fields | None) -> Fields | None:
        if found and found.get("accepted"):
            return None if clock.wall() - found["at"] < window else mine(None)
        return None if found and clock.wall() < found["until"] else mine(found)

    while True:
        try:
            fields = await exchange.ledger.update(key, lifetime + _LEASE, take)
        except StoreUnavailable:
            fields = mine(None)
        assert fields is not None
        if fields["owner"] == owner and not fields.get("accepted"):
            exchange.recorded = True
            return await Claim(exchange, key, lifetime, fields).attempt(send)
        if status := fields.get("accepted"):
            return Verdict(status)
        if not exchange.received.open:
            return Verdict(504, "an earlier copy is still being sent", retry_after=RETRY_AFTER)
        await pause(clock, _POLL)
