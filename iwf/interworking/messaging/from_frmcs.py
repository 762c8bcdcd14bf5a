"""A MESSAGE from the MCData server (TS 103 792 6.3.3.3.2), or from FRMCS within a call."""

from dataclasses import replace
from functools import partial
from uuid import UUID

import structlog

from iwf.base.side import Side
from iwf.base.steps import pause, run
from iwf.gsmr.notices import notice_in
from iwf.gsmr.position import position_in
from iwf.gsmr.text import instant_message
from iwf.gsmr.text.gateway import Gateway
from iwf.gsmr.text.sms_outgoing import OutgoingSms
from iwf.interworking.messaging import bodies, reports
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import digest
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.passes import Passes
from iwf.interworking.messaging.watch import References, Watch
from iwf.keys.service import Security
from iwf.legs.dialect import is_withheld
from iwf.legs.events import Party
from iwf.legs.notices import SafetyAlarm
from iwf.legs.text import Disposition, Text, Verdict, text_parts
from iwf.mapping import Refusal
from iwf.mapping.directory import Whereabouts
from iwf.mcx import short_data
from iwf.mcx.sds_security import Opened, SdsSecurity, Unprotected, in_words
from iwf.mcx.short_data import NotificationReceived, Receipt

log = structlog.get_logger()


async def handle(exchange: Exchange) -> Verdict:
    request, call = exchange.request, exchange.call
    security, opened = exchange.config.security, None
    policy = security.settings.messages if security else "off"
    if call and not short_data.has_sds(request):
        if policy == "require":
            raise Unprotected("only an SDS can be protected, and security.messages is require")
        return await bodies.handle(exchange, _spoken)
    if security and policy != "off":
        opened = await _opened(exchange, security)
    received = short_data.read(request, opened, in_call=call is not None)
    if isinstance(received, NotificationReceived):
        return await reports.to_gsmr(exchange, received)
    text, receipt, record = received.text, received.receipt, exchange.record
    record.message = str(UUID(receipt.message))
    record.security += [in_words(opened.key_id, opened.signed)] if opened else []
    route = ToGsmr(exchange, text.sender, text.recipient)
    receipt = replace(
        receipt, sender=route.parties[0] or "", recipient=record.frmcs_recipient or ""
    )
    if not receipt.sender:
        text = replace(text, wanted=frozenset())
    return await route.send(text, receipt, receipt.message, exchange.config.messages.repeat_window)


async def _opened(exchange: Exchange, security: Security) -> Opened:
    known, record = exchange.call.known if exchange.call else None, exchange.record
    sender, recipient = short_data.parties_of(exchange.request)
    record.frmcs_sender = sender or (known.peer.address if known else None)
    record.frmcs_recipient = recipient or (known.user_id if known else None)
    parts, opener = text_parts(exchange.request), SdsSecurity(security)
    return await opener.open(parts, record.frmcs_sender, record.frmcs_recipient or "")


def _spoken(exchange: Exchange, sender: Party, _recipient: str, named: str | None) -> "ToGsmr":
    """The route of a text within a call that is no SDS. SIP names only the server as its sender."""
    mapper, call = exchange.config.mapper, exchange.call
    assert call is not None
    user = call.known.user.address if call.known else None
    number = mapper.number_in(named or "")
    if named and number:
        other = number != mapper.number_in(user or "") and call.names_other_number(mapper, named)
        named = mapper.generic_to_frmcs(named).uri if other else None
    elif not (named and named.lower().startswith("sip") and mapper.is_gsmr_entity(named)):
        named = None
    unnamed = Party(None, None, False, sender.user_data, is_withheld(exchange.request))
    return ToGsmr(exchange, unnamed, named or "")


class ToGsmr:
    """Within a call, the sender's address and the recipient may be empty. Raises Refusal."""

    def __init__(self, exchange: Exchange, sender: Party, recipient: str) -> None:
        self._exchange = exchange
        record, mapper, call = exchange.record, exchange.config.mapper, exchange.call
        if call and call.known:
            peer = call.known.peer
            withheld = peer.withheld or sender.withheld
            sender = sender if sender.address else replace(peer, user_data=sender.user_data)
            sender = replace(sender, withheld=withheld)
        record.frmcs_sender, record.frmcs_recipient = sender.address, recipient or None
        record.functional_alias = alias = sender.function
        if call and not call.names_other_id(recipient):
            speakers = call.require()
            record.frmcs_recipient = recipient or speakers.user_id
            if not speakers.user.address:
                raise Refusal(404, "", "GSM-R has not said who is in the call")
            recipient = mapper.connected_to_frmcs(speakers.user.address).uri
        record.gsmr_recipient = mapper.called_to_gsmr(recipient).uri
        place = Whereabouts(position_in(sender.user_data))
        if controller := mapper.directory.controller(record.gsmr_recipient, place):
            record.routing.append(controller.rule)
            record.gsmr_recipient = mapper.called_to_gsmr(controller.number).uri
        record.gsmr_sender = mapper.calling_to_gsmr(sender.address).uri
        record.functional_number = mapper.number_for_alias(alias) if alias else None
        record.format = exchange.config.gsmr.message_format
        self._sender = replace(
            sender, address=record.gsmr_sender, function=record.functional_number
        )
        self.parties = sender.address, record.gsmr_recipient
        exchange.require_peer()

    async def deliver(
        self, text: Text, receipt: object, identity: object, window: float
    ) -> Verdict:
        """Only the sender of an SDS gets reports."""
        return await self.send(replace(text, wanted=frozenset()), None, identity, window)

    async def send(
        self, text: Text, receipt: Receipt | None, identity: object, window: float
    ) -> Verdict:
        exchange, (author, recipient) = self._exchange, self.parties
        alarm = text.body.casefold().startswith(exchange.config.messages.alarm_text.casefold())
        stated = notice_in(self._sender.user_data)
        exchange.record.notice = stated or (SafetyAlarm(None) if alarm else None)
        if refusal := exchange.too_long(text):
            return refusal
        text = replace(text, recipient=recipient, sender=self._sender)
        name = digest(author or "", recipient, identity, text.body)
        exchange.recorded = False
        return await once(exchange, name, window, partial(pass_on, exchange, text, receipt))


async def pass_on(exchange: Exchange, text: Text, receipt: Receipt | None, claim: Claim) -> Verdict:
    """`text` has the addresses of GSM-R."""
    send = partial(_send, exchange, text, receipt, claim)
    if exchange.config.mapper.directory.home_of(text.recipient) == "either":
        return await Passes(exchange, text).count(send)
    return await send()


async def _send(exchange: Exchange, text: Text, receipt: Receipt | None, claim: Claim) -> Verdict:
    format_, gateway = exchange.config.gsmr.message_format, exchange.gateway(text.hops_left)
    if receipt and text.wanted and format_ != "text":
        Watch(claim.id, text.wanted, receipt, text.sender.address or "", text.recipient).keep(
            exchange
        )
    if format_ == "text":
        verdict = await instant_message.send_plain(gateway, text)
    elif format_ == "cpim":
        sent_at = exchange.time_of(text)
        verdict = await instant_message.send_cpim(gateway, text, claim.id.hex, sent_at)
    else:
        verdict = await _send_sms(exchange, gateway, text, receipt, claim)
    if exchange.record.origin is Side.GSMR:
        exchange.record.onward_call_id = gateway.call_id
    else:
        exchange.record.gsmr_call_id = gateway.call_id
    return verdict


async def _send_sms(
    exchange: Exchange, gateway: Gateway, text: Text, receipt: Receipt | None, claim: Claim
) -> Verdict:
    """A retry goes on from the first part that was not accepted, under the same references."""
    config, progress = exchange.config, claim.progress
    default_centre = config.mapper.calling_to_gsmr(None).uri
    sms = OutgoingSms(gateway, exchange.shared.answers, config.gsmr.sms, default_centre, text)
    exchange.record.parts = sms.count
    references = References(exchange, text.sender.address or "", text.recipient)
    if "reference" not in progress:
        progress |= {"reference": await references.allot(sms.count), "accepted": 0}
        claim.save()
    if text.wanted and sms.submitted:
        references.keep(claim.id, progress["reference"], sms.count)
    verdict = Verdict(200)
    while progress["accepted"] < sms.count:
        index = progress["accepted"]
        verdict = await sms.send(index, progress["reference"], exchange.time_of(text))
        if not verdict.accepted:
            return verdict
        progress["accepted"] = index + 1
        claim.save()
    if receipt and sms.delivered and Disposition.DELIVERED in text.wanted:
        run(_report_delivery(exchange, receipt))
    return verdict


async def _report_delivery(exchange: Exchange, receipt: Receipt) -> None:
    """The mobile's RP-ACK was the report, so there is no sender who would repeat it."""
    for wait in (0.1, 5, 30, 120):  # the first lets our 2xx go ahead
        await pause(exchange.clock, wait)
        verdict = await exchange.short_data().notify(receipt, Disposition.DELIVERED, 70)
        if not verdict.temporary:
            break
    if not verdict.accepted:
        log.warning("delivery not reported", id=exchange.record.id, why=verdict.why)
