"""A MESSAGE from the IP-SM-GW (TS 103 792 6.3.3.3.1)."""

from dataclasses import replace
from uuid import UUID

from iwf.gsmr.text import cpim, instant_message, rp, sms_incoming
from iwf.gsmr.text.imdn import Imdn
from iwf.gsmr.text.instant_message import ImdnReceipt
from iwf.gsmr.text.sms_incoming import SmsReceipt, SmsReceived
from iwf.gsmr.text.tpdu import StatusReport, Submit
from iwf.interworking.messaging import reports
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import digest
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.parts import Parts
from iwf.interworking.messaging.watch import References, Watch
from iwf.legs.events import Party
from iwf.legs.text import Text, Verdict
from iwf.mapping import Mapped

# A mobile marks what it submits again. Without the mark, the same bytes may well be a new
# message whose TP-MR has come round, which takes a mobile longer than this.
_UNMARKED_REPEAT = 60.0


async def handle(exchange: Exchange) -> Verdict:
    request, record = exchange.request, exchange.record
    record.gsmr_recipient = request.uri
    body = instant_message.body_of(request)
    if body.media_type == rp.CONTENT_TYPE:
        record.format = "sms"
        return await _relayed(exchange, rp.parse(body.data))
    record.format = "cpim" if body.media_type == cpim.CONTENT_TYPE else "text"
    received = instant_message.read(request, body, record.received)
    if isinstance(received, Imdn):
        record.kind, record.disposition = "report", received.disposition
        return await reports.to_frmcs(exchange, _uuid(received.message_id), received.disposition)
    text, receipt = received.text, received.receipt
    route = Route(exchange, text.sender, text.recipient)
    identity = receipt.message_id if receipt else (request.call_id, request.from_.tag, request.cseq)
    return await route.deliver(text, receipt, identity, exchange.config.messages.repeat_window)


def _uuid(text: str) -> UUID | None:
    try:
        return UUID(text)
    except ValueError:
        return None


async def _relayed(exchange: Exchange, relay: rp.Data | rp.Answer) -> Verdict:
    if isinstance(relay, rp.Answer):
        exchange.recorded = False
        exchange.shared.answers.receive(exchange.request, relay)
        return Verdict(202 if not relay.to_mobile else 200)
    sms = SmsReceived.read(exchange.request, relay)
    exchange.accepted_status = sms.accepted
    exchange.on_accepted = lambda: sms.acknowledge(exchange.received)
    pdu, record = sms.pdu, exchange.record
    if isinstance(pdu, StatusReport):
        record.kind, record.disposition = "report", sms_incoming.disposition_of(pdu)
        references = References(exchange, sms.recipient, sms.sender.address or "")
        found = await references.resolve(pdu.reference, sms_incoming.disposition_of(pdu))
        return await reports.to_frmcs(exchange, *(found or (None, None)))
    route = Route(exchange, sms.sender, sms.recipient)  # so that no part waits in vain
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


class Route:
    """The mapped parties of a text. Raises Refusal."""

    def __init__(self, exchange: Exchange, sender: Party, recipient: str) -> None:
        self._exchange = exchange
        record, mapper = exchange.record, exchange.config.mapper
        record.gsmr_sender, record.gsmr_recipient = sender.address, recipient
        record.functional_number = sender.function
        self._called: Mapped = mapper.called_to_frmcs(recipient)
        record.frmcs_recipient = self._called.uri
        caller = mapper.calling_to_frmcs(sender.address).uri if sender.address else None
        alias = mapper.alias_for_number(sender.function or "", national=sender.national)
        record.frmcs_sender, record.functional_alias = caller, alias.uri if alias else None
        self._sender = replace(sender, address=caller, function=record.functional_alias)
        self._dialled = mapper.connected_to_frmcs(recipient).uri
        self.parties = caller, self._dialled
        exchange.require_peer()

    async def deliver(
        self, text: Text, receipt: ImdnReceipt | SmsReceipt | None, identity: object, window: float
    ) -> Verdict:
        exchange, called, sender = self._exchange, self._called, self._sender
        record, mapper, leg = exchange.record, exchange.config.mapper, exchange.short_data()
        if refusal := exchange.too_long(text):
            return refusal
        wanted = text.wanted if sender.address else frozenset()
        text = replace(
            text, recipient=called.uri, sender=sender, to_alias=called.is_alias, wanted=wanted
        )

        async def send(claim: Claim) -> Verdict:
            record.message = str(claim.id)
            if receipt and wanted and sender.address:
                to = mapper.called_to_gsmr(sender.address).uri
                by = mapper.calling_to_gsmr(self._dialled).uri
                Watch(claim.id, wanted, receipt, to, by).keep(exchange)
            verdict = await leg.send(text, claim.id, exchange.time_of(text))
            record.frmcs_call_id, record.alias_holder = leg.call_id, leg.holder
            return verdict

        exchange.recorded = False
        # With the text in it, a sender that uses an ID twice loses nothing.
        return await once(exchange, digest(self.parties, identity, text.body), window, send)
