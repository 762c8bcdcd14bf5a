"""A MESSAGE that has arrived and awaits its answer, as the interworking sees it."""

from collections.abc import Sequence

from iwf.legs.text import ACCEPT_ENCODING, Verdict
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import WarningValue
from iwf.sip.message import Header
from iwf.sip.multipart import Content
from iwf.sip.server_transaction import ServerTransaction


class TextRequest:
    """`accept` is the header that tells what we can read, and `onward` the other side."""

    def __init__(
        self,
        transaction: ServerTransaction,
        endpoint: Endpoint,
        onward: Endpoint,
        accept: Sequence[Header] = (),
    ) -> None:
        self.transaction = transaction
        self.endpoint = endpoint
        self.onward = onward
        self._accept = accept

    @property
    def open(self) -> bool:
        return self.transaction.pending

    def accept(self, status: int) -> None:
        self.transaction.reply(status)

    def refuse(self, verdict: Verdict) -> None:
        headers = [WarningValue(399, verdict.why).header(self.endpoint.agent)]
        if verdict.retry_after is not None:
            headers.append(("Retry-After", str(verdict.retry_after)))
        if verdict.status == 415:
            headers += [*self._accept, ACCEPT_ENCODING]
        self.transaction.reply(verdict.status, Content(headers), phrase=verdict.phrase)


def verdict_on(error: Exception) -> Verdict | None:
    """For what a reader has raised about a request. None if it is a fault of our own."""
    if isinstance(error, RequestError):
        return Verdict(error.status, error.why)
    return Verdict(400, str(error)) if isinstance(error, SipSyntaxError) else None
