"""Takes in each text message, and begins its procedure."""

from collections.abc import Awaitable, Callable

from iwf.base.side import Side
from iwf.base.steps import run
from iwf.base.store import Store
from iwf.gsmr.text.instant_message import ACCEPT
from iwf.gsmr.text.sms_outgoing import Answers
from iwf.interworking.messaging import from_frmcs, from_gsmr
from iwf.interworking.messaging.exchange import Exchange, MessagingConfig, Shared
from iwf.interworking.messaging.ledger import Ledger
from iwf.interworking.messaging.record import MessageRecord
from iwf.legs.text import Verdict
from iwf.legs.text_request import TextRequest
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
        self._gsmr, self._frmcs = gsmr, frmcs
        self._shared = Shared(Ledger(store), Answers(gsmr.clock, store), on_record)

    def from_gsmr(self, transaction: ServerTransaction) -> None:
        received = TextRequest(transaction, self._gsmr, self._frmcs, [ACCEPT])
        run(self._conduct(Side.GSMR, received, from_gsmr.handle))

    def from_frmcs(self, transaction: ServerTransaction) -> None:
        received = TextRequest(transaction, self._frmcs, self._gsmr)
        run(self._conduct(Side.FRMCS, received, from_frmcs.handle))

    async def _conduct(
        self,
        origin: Side,
        received: TextRequest,
        procedure: Callable[[Exchange], Awaitable[Verdict]],
    ) -> None:
        self.in_flight += 1
        try:
            await Exchange(self._shared, self.config, origin, received).conduct(procedure)
        finally:
            self.in_flight -= 1
