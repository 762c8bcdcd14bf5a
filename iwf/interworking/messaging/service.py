"""Where the core hands in text messages."""

from collections.abc import Awaitable, Callable

from iwf.base.side import Side
from iwf.base.steps import run
from iwf.base.store import Store
from iwf.gsmr.text.sms_outgoing import Answers
from iwf.interworking.messaging import from_frmcs, from_gsmr
from iwf.interworking.messaging.exchange import Exchange, MessagingConfig, Node
from iwf.interworking.messaging.ledger import Ledger
from iwf.interworking.messaging.record import MessageRecord
from iwf.legs.text import Verdict
from iwf.mcx.short_data import is_mcdata
from iwf.sip.endpoint import Endpoint
from iwf.sip.server_transaction import ServerTransaction


class Messaging:
    """Answers every transaction that it is given. A reload replaces `config`."""

    is_mcdata = staticmethod(is_mcdata)

    def __init__(
        self,
        gsmr: Endpoint,
        frmcs: Endpoint,
        store: Store,
        config: MessagingConfig,
        on_record: Callable[[MessageRecord], object],
    ) -> None:
        self.config = config
        self.in_flight = 0
        self._node = Node(gsmr, frmcs, Ledger(store), Answers(gsmr.clock, store), on_record)

    def from_gsmr(self, transaction: ServerTransaction) -> None:
        run(self._conduct(Side.GSMR, transaction, from_gsmr.handle))

    def from_frmcs(self, transaction: ServerTransaction) -> None:
        run(self._conduct(Side.FRMCS, transaction, from_frmcs.handle))

    async def _conduct(
        self,
        origin: Side,
        transaction: ServerTransaction,
        procedure: Callable[[Exchange], Awaitable[Verdict]],
    ) -> None:
        self.in_flight += 1
        try:
            await Exchange(self._node, self.config, origin, transaction).conduct(procedure)
        finally:
            self.in_flight -= 1
