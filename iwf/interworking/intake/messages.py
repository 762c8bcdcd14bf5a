"""Takes in each text message, and begins its procedure."""

from collections.abc import Awaitable, Callable, Iterable

from iwf.base.side import Side
from iwf.base.steps import run
from iwf.base.store import Store
from iwf.gsmr.text.instant_message import ACCEPT
from iwf.gsmr.text.sms_outgoing import Answers
from iwf.interworking.call import Call
from iwf.interworking.intake.dialog_parties import parties_of
from iwf.interworking.messaging import from_frmcs, from_gsmr
from iwf.interworking.messaging.exchange import Exchange, MessagingConfig, Shared
from iwf.interworking.messaging.in_call import InCall
from iwf.interworking.messaging.ledger import Ledger
from iwf.interworking.messaging.part_expiry import PartExpiry
from iwf.interworking.messaging.record import MessageRecord
from iwf.legs.text import Verdict
from iwf.legs.text_request import TextRequest
from iwf.mcx.short_data import is_mcdata
from iwf.mcx.wire import mcpttinfo
from iwf.sip.endpoint import Endpoint
from iwf.sip.message import Request
from iwf.sip.server_transaction import ServerTransaction


def _is_mcptt(request: Request) -> bool:
    kind = (request.get("Content-Type") or "").lower()
    among_parts = (
        kind.startswith("multipart/") and mcpttinfo.CONTENT_TYPE.encode() in request.body.lower()
    )
    return (mcpttinfo.CONTENT_TYPE in kind or among_parts) and not is_mcdata(request)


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
        ledger = Ledger(store)
        expiry = PartExpiry(
            gsmr.clock, ledger, lambda: self.config.messages.part_lifetime, gsmr.new_id, on_record
        )
        self._shared = Shared(ledger, Answers(gsmr.clock, store), expiry, on_record)

    def from_gsmr(self, transaction: ServerTransaction, call: InCall | None = None) -> None:
        received = TextRequest(transaction, self._gsmr, self._frmcs, [ACCEPT])
        run(self._conduct(Side.GSMR, received, call, from_gsmr.handle))

    def from_frmcs(self, transaction: ServerTransaction, call: InCall | None = None) -> None:
        received = TextRequest(transaction, self._frmcs, self._gsmr)
        run(self._conduct(Side.FRMCS, received, call, from_frmcs.handle))

    def within_call(
        self, calls: Iterable[Call], side: Side, transaction: ServerTransaction
    ) -> bool:
        """Takes a text that came in a dialog. MCPTT's own messages are left to the caller."""
        request = transaction.request
        if not request.to.tag or (side is Side.FRMCS and _is_mcptt(request)):
            return False
        begin = self.from_gsmr if side is Side.GSMR else self.from_frmcs
        begin(transaction, parties_of(calls, side, request))
        return True

    async def _conduct(
        self,
        origin: Side,
        received: TextRequest,
        call: InCall | None,
        procedure: Callable[[Exchange], Awaitable[Verdict]],
    ) -> None:
        self.in_flight += 1
        try:
            await Exchange(self._shared, self.config, origin, received, call).conduct(procedure)
        finally:
            self.in_flight -= 1
