"""Delivery and read reports: SDS notification against IMDN or SMS status report."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from uuid import UUID

import structlog

from iwf.gsmr.text.instant_message import ImdnReceipt, send_imdn
from iwf.gsmr.text.sms_incoming import send_status_report
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.watch import Watch
from iwf.legs.text import Disposition, Verdict
from iwf.mapping import Refusal
from iwf.mcx.short_data import NotificationReceived, Receipt

log = structlog.get_logger()

_UNKNOWN = "the report matches no message that asked for one, or comes too late"
Sending = Callable[[], Awaitable[Verdict]]


async def to_frmcs(
    exchange: Exchange, message: UUID | None, reported: Disposition | None
) -> Verdict:
    watch = await Watch.find(exchange, message) if message else None
    if watch is None:
        raise Refusal(404, "", _UNKNOWN)
    if not isinstance(watch.receipt, Receipt):  # the text came from GSM-R, and went on there
        exchange.record.message = str(watch.id)
        exchange.record.gsmr_sender = watch.gsmr_recipient
        exchange.record.gsmr_recipient = watch.gsmr_sender
        verdict, exchange.record.onward_call_id = await _tell_gsmr(exchange, watch, reported)
        return verdict
    record, receipt, leg = exchange.record, watch.receipt, exchange.short_data()
    record.message = str(UUID(receipt.message))
    record.gsmr_sender, record.gsmr_recipient = watch.gsmr_recipient, watch.gsmr_sender
    record.frmcs_sender, record.frmcs_recipient = receipt.recipient, receipt.sender
    if reported is Disposition.FAILED:
        log.warning("text not delivered in GSM-R", id=record.id, message=record.message)
        return Verdict(200, "GSM-R has not delivered the text, and SDS has no report for that")
    hops_left = exchange.request.max_forwards - 1
    due = {d.value: partial(leg.notify, receipt, d, hops_left) for d in watch.due(reported)}
    verdict = await _pass_on(exchange, watch, due)
    record.frmcs_call_id = leg.call_id
    return verdict


async def to_gsmr(exchange: Exchange, notification: NotificationReceived) -> Verdict:
    record = exchange.record
    record.kind, record.disposition = "report", notification.disposition
    record.message = str(notification.message)
    record.frmcs_sender, record.frmcs_recipient = notification.sender, notification.recipient
    watch = await Watch.find(exchange, notification.message)
    if watch is None or isinstance(watch.receipt, Receipt):
        raise Refusal(403, "", f"216 {_UNKNOWN}")
    receipt, to, by = watch.receipt, watch.gsmr_sender, watch.gsmr_recipient
    record.gsmr_sender, record.gsmr_recipient = by, to
    record.format = "cpim" if isinstance(receipt, ImdnReceipt) else "sms"
    if notification.disposition is None:
        return Verdict(200, f"{notification.status.name} does not say how the message ends")
    verdict, record.gsmr_call_id = await _tell_gsmr(exchange, watch, notification.disposition)
    return verdict


async def _tell_gsmr(
    exchange: Exchange, watch: Watch, reported: Disposition | None
) -> tuple[Verdict, str | None]:
    """Also returns the Call-ID of the last report."""
    receipt, to, by = watch.receipt, watch.gsmr_sender, watch.gsmr_recipient
    assert not isinstance(receipt, Receipt)
    gateway = exchange.gateway(exchange.request.max_forwards - 1)
    due: dict[str, Sending] = {}
    for fate in watch.due(reported):
        if isinstance(receipt, ImdnReceipt):
            due[fate.value] = partial(send_imdn, gateway, to, by, receipt, fate)
            continue
        # The status reports that we write can only say "received".
        for part in () if fate is Disposition.FAILED else receipt.references:
            send = partial(send_status_report, gateway, to, by, receipt, part)
            due[f"{fate.value}/{part}"] = send
    return await _pass_on(exchange, watch, due), gateway.call_id


async def _pass_on(exchange: Exchange, watch: Watch, due: Mapping[str, Sending]) -> Verdict:
    """Each once, so that a retry after a failure sends only the rest."""
    if not due:
        return Verdict(200, "the sender of the message is not to be told this")
    exchange.require_peer()
    exchange.recorded = False
    lifetime = exchange.config.messages.report_lifetime
    for name, send in due.items():
        verdict = await once(exchange, f"{watch.id.hex}/{name}", lifetime, partial(_send, send))
        if not verdict.accepted:
            break
    return verdict


async def _send(send: Sending, _claim: Claim) -> Verdict:
    return await send()
