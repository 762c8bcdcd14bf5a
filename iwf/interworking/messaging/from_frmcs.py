"""A MESSAGE from the MCData server (TS 103 792 6.3.3.3.2)."""

from dataclasses import replace
from functools import partial
from uuid import UUID

import structlog

from iwf.base.steps import pause, run
from iwf.gsmr.text import instant_message
from iwf.gsmr.text.gateway import Gateway
from iwf.gsmr.text.sms_outgoing import OutgoingSms
from iwf.interworking.messaging import reports
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import digest
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.watch import References, Watch
from iwf.legs.text import Disposition, Text, Verdict
from iwf.mcx import short_data
from iwf.mcx.short_data import NotificationReceived, Receipt

log = structlog.get_logger()


async def handle(exchange: Exchange) -> Verdict:
    received = short_data.read(exchange.request)
    if isinstance(received, NotificationReceived):
        return await reports.to_gsmr(exchange, received)
    text, receipt = received.text, received.receipt
    record, mapper = exchange.record, exchange.config.mapper
    record.message = str(UUID(receipt.message))
    record.frmcs_sender, record.frmcs_recipient = text.sender.address, text.recipient
    record.functional_alias = alias = text.sender.function
    record.gsmr_recipient = mapper.called_to_gsmr(text.recipient).uri
    record.gsmr_sender = mapper.calling_to_gsmr(text.sender.address).uri
    record.functional_number = mapper.number_for_alias(alias) if alias else None
    record.format = exchange.config.gsmr.message_format
    exchange.require_peer()
    if refusal := exchange.too_long(text):
        return refusal
    sender = replace(text.sender, address=record.gsmr_sender, function=record.functional_number)
    text = replace(text, recipient=record.gsmr_recipient, sender=sender)
    name = digest(receipt.sender, text.recipient, receipt.message, text.body)
    exchange.recorded = False
    window = exchange.config.messages.repeat_window
    return await once(exchange, name, window, partial(_send, exchange, text, receipt))


async def _send(exchange: Exchange, text: Text, receipt: Receipt, claim: Claim) -> Verdict:
    format_, gateway = exchange.record.format, exchange.gateway(text.hops_left)
    if text.wanted and format_ != "text":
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
    exchange.record.gsmr_call_id = gateway.call_id
    return verdict


async def _send_sms(
    exchange: Exchange, gateway: Gateway, text: Text, receipt: Receipt, claim: Claim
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
    if sms.delivered and Disposition.DELIVERED in text.wanted:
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
