"""What is kept about a message whose sender wants reports, for the node that they come to."""

from dataclasses import asdict, dataclass
from uuid import UUID

from iwf.gsmr.text.instant_message import ImdnReceipt
from iwf.gsmr.text.sms_incoming import SmsReceipt
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import Fields, StoreUnavailable, digest
from iwf.legs.text import Disposition
from iwf.mcx.short_data import Receipt

_RECEIPTS: dict[str, type[Receipt | ImdnReceipt | SmsReceipt]] = {
    "sds": Receipt,
    "cpim": ImdnReceipt,
    "sms": SmsReceipt,
}


@dataclass(frozen=True)
class Watch:
    id: UUID  # that the message has on the far side
    wanted: frozenset[Disposition]
    receipt: Receipt | ImdnReceipt | SmsReceipt
    gsmr_sender: str
    gsmr_recipient: str

    def keep(self, exchange: Exchange) -> None:
        """Before the message is sent, since a report can overtake the answer."""
        receipt = asdict(self.receipt)
        if isinstance(self.receipt, Receipt) and not (self.receipt.key or self.receipt.signed):
            del receipt["key"], receipt["signed"]  # as a node of the release before can read it
        fields = {
            "wanted": sorted(self.wanted),
            "kind": next(name for name, kind in _RECEIPTS.items() if type(self.receipt) is kind),
            "receipt": receipt,
            "gsmr_sender": self.gsmr_sender,
            "gsmr_recipient": self.gsmr_recipient,
        }
        lifetime = exchange.config.messages.report_lifetime
        exchange.ledger.create(f"report/{self.id.hex}", fields, lifetime)

    @classmethod
    async def find(cls, exchange: Exchange, message: UUID) -> "Watch | None":
        fields = await exchange.ledger.read(f"report/{message.hex}")
        if fields is None:
            return None
        wanted = frozenset(map(Disposition, fields["wanted"]))
        receipt = _RECEIPTS[fields["kind"]](**fields["receipt"])
        return cls(message, wanted, receipt, fields["gsmr_sender"], fields["gsmr_recipient"])

    def due(self, reported: Disposition | None) -> list[Disposition]:
        """What the sender is to hear. A message that has been read has been delivered."""
        implied = [Disposition.DELIVERED] if reported is Disposition.READ else []
        return [d for d in (*implied, reported) if d and d in self.wanted]


class References:
    """TP-MR, by which a status report names a part that we submitted between two parties."""

    def __init__(self, exchange: Exchange, sender: str, recipient: str) -> None:
        self._exchange = exchange
        self._ledger = exchange.ledger
        self._lifetime = exchange.config.messages.report_lifetime
        # A gateway may spell a number in another way than we did.
        numbers = [exchange.config.mapper.connected_to_frmcs(a).uri for a in (sender, recipient)]
        self._prefix = f"sms/reference/{digest(numbers)}"

    async def allot(self, count: int) -> int:
        """The first of `count` in a row. Counting in the store keeps nodes and restarts apart."""
        start = self._exchange.rng.randrange(256)

        def advance(found: Fields | None) -> Fields:
            return {"next": ((found["next"] if found else start) + count) % 256}

        try:
            fields = await self._ledger.update(self._prefix, self._lifetime, advance)
        except StoreUnavailable:
            return start
        assert fields is not None
        return int(fields["next"] - count) % 256

    def keep(self, message: UUID, first: int, count: int) -> None:
        for index in range(count):
            fields = {"message": message.hex, "index": index, "count": count}
            self._ledger.write(f"{self._prefix}/{(first + index) % 256}", fields, self._lifetime)

    async def resolve(
        self, reference: int, reported: Disposition | None
    ) -> tuple[UUID, Disposition | None] | None:
        """The message, and what the report of one part says about the whole."""
        part = await self._ledger.read(f"{self._prefix}/{reference}")
        if part is None:
            return None
        message = UUID(part["message"])
        if reported is not Disposition.DELIVERED or part["count"] == 1:
            return message, reported

        def add(found: Fields | None) -> Fields:
            return {"delivered": sorted({*(found["delivered"] if found else ()), part["index"]})}

        fields = await self._ledger.update(f"report/{message.hex}/parts", self._lifetime, add)
        return message, reported if fields and len(fields["delivered"]) == part["count"] else None
