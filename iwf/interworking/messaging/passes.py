"""Keeps a text for a user who may be in either network from going round for ever.

A service centre accepts a text before it looks for the recipient, and may hand it back later as a
new one, to any node. Nothing tells that from a sender who writes the same again. So the store
counts how often we have passed the same words between the same two numbers to GSM-R.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import Fields, StoreUnavailable, digest
from iwf.legs.text import Text, Verdict
from iwf.mapping import Refusal

_MOST = 3


class Passes:
    def __init__(self, exchange: Exchange, text: Text) -> None:
        """`text` has the addresses of GSM-R."""
        mapper = exchange.config.mapper
        self._ledger = exchange.ledger
        self._window = exchange.config.messages.loop_window
        self._number = mapper.number_in(text.recipient)
        sender = mapper.number_in(text.sender.address or "")
        self._key = f"passes/{digest(sender, self._number, text.body)}"

    async def check(self) -> None:
        """For a text from GSM-R. Raises Refusal."""
        with suppress(StoreUnavailable):  # FRMCS may have the user, and `count` stops a loop
            fields = await self._ledger.read(self._key)
            if fields and fields["count"] >= _MOST:
                why = f"this text for {self._number} has come from GSM-R again after {_MOST} passes"
                raise Refusal(404, "", why)

    async def count(self, send: Callable[[], Awaitable[Verdict]]) -> Verdict:
        """Sends to GSM-R. Raises StoreUnavailable first, if it cannot count."""
        await self._add(1)
        verdict = await send()
        if verdict.temporary:  # the sender's next attempt is no loop
            with suppress(StoreUnavailable):
                await self._add(-1)
        return verdict

    async def _add(self, step: int) -> None:
        def change(fields: Fields | None) -> Fields:
            return {"count": max(0, (fields["count"] if fields else 0) + step)}

        await self._ledger.update(self._key, self._window, change)
