"""Reads plain text, CPIM and SMS, and hands each text to its route.

They come from the IP-SM-GW (TS 103 792 6.3.3.3.1), or from either side within a call.
"""

from collections.abc import Callable
from typing import Protocol
from uuid import UUID

from iwf.base.side import Side
from iwf.gsmr.text import cpim, instant_message, rp, sms_incoming
from iwf.gsmr.text.imdn import Imdn
from iwf.gsmr.text.instant_message import ImdnReceipt
from iwf.gsmr.text.sms_incoming import SmsReceipt, SmsReceived
from iwf.gsmr.text.tpdu import StatusReport, Submit
from iwf.interworking.messaging import reports
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.parts import Parts
from iwf.interworking.messaging.watch import References
from iwf.legs.events import Party
from iwf.legs.text import Text, Verdict
from iwf.mapping import Refusal

# A mobile marks what it submits again. Without the mark, the same bytes may well be a new
# message whose TP-MR has come round, which takes a mobile longer than this.
_UNMARKED_REPEAT = 60.0


class Route(Protocol):
    """The mapped parties of a text."""

    parties: tuple[str | None, str]

    async def deliver(
        self, text: Text, receipt: ImdnReceipt | SmsReceipt | None, identity: object, window: float
    ) -> Verdict:
        """`identity` is what a repeat within `window` seconds has in common with the text."""


# From the sender, the recipient, and the recipient that the body names. Raises Refusal.
Router = Callable[[Exchange, Party, str, str | None], Route]


async def handle(exchange: Exchange, router: Router) -> Verdict:
    request, record = exchange.request, exchange.record
    body = instant_message.body_of(request)
    if body.media_type == rp.CONTENT_TYPE:
        record.format = "sms"
        return await _relayed(exchange, router, rp.parse(body.data))
    record.format = "cpim" if body.media_type == cpim.CONTENT_TYPE else "text"
    received = instant_message.read(request, body, record.received)
    if isinstance(received, Imdn):
        _require_gsmr(exchange)
        record.kind, record.disposition = "report", received.disposition
        return await reports.to_frmcs(exchange, _uuid(received.message_id), received.disposition)
    text, receipt = received.text, received.receipt
    route = router(exchange, text.sender, text.recipient, received.named)
    identity = receipt.message_id if receipt else (request.call_id, request.from_.tag, request.cseq)
    return await route.deliver(text, receipt, identity, exchange.config.messages.repeat_window)


def _uuid(text: str) -> UUID | None:
    try:
        return UUID(text)
    except ValueError:
        return None


def _require_gsmr(exchange: Exchange) -> None:
    if exchange.record.origin is not Side.GSMR:
        raise Refusal(415, "", "from FRMCS, only an SDS notification is read as a report")


async def _relayed(exchange: Exchange, router: Router, relay: rp.Data | rp.Answer) -> Verdict:
    if isinstance(relay, rp.Answer):
        _require_gsmr(exchange)
        exchange.recorded = False
        exchange.shared.answers.receive(exchange.request, relay)
        return Verdict(202 if not relay.to_mobile else 200)
    sms = SmsReceived.read(exchange.request, relay)
    exchange.accepted_status = sms.accepted
    exchange.on_accepted = lambda: sms.acknowledge(exchange.received)
    pdu, record = sms.pdu, exchange.record
    if isinstance(pdu, StatusReport):
        _require_gsmr(exchange)
        record.kind, record.disposition = "report", sms_incoming.disposition_of(pdu)
        author = exchange.request.to.uri if exchange.call else sms.recipient
        references = References(exchange, author, sms.sender.address or "")
        found = await references.resolve(pdu.reference, sms_incoming.disposition_of(pdu))
        return await reports.to_frmcs(exchange, *(found or (None, None)))
    named = pdu.destination.address if isinstance(pdu, Submit) else None
    route = router(exchange, sms.sender, sms.recipient, named)  # so that no part waits in vain
    window = exchange.config.messages.repeat_window
    if isinstance(pdu, Submit) and not pdu.repeated:
        window = min(window, _UNMARKED_REPEAT)
    part, place = sms_incoming.frozen(pdu), pdu.data.concatenation
    record.parts = place.total if place else 1
    if place is None:
        return await route.deliver(*sms.whole([part], record.received), [part], window)
    parts = Parts(exchange, route.parties, place)
    complete = await parts.add(part, window)
    if complete is None:
        exchange.recorded = False
        return Verdict(200)
    verdict = await route.deliver(*sms.whole(complete, record.received), complete, window)
    if not verdict.temporary:  # else the retry of this part finds the others still there
        await parts.release(complete, passed=verdict.accepted)
    return verdict
