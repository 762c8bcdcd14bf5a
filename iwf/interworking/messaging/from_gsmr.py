"""A MESSAGE from GSM-R (TS 103 792 6.3.3.3.1)."""

from dataclasses import replace

from iwf.gsmr.text.gateway import sender_of
from iwf.gsmr.text.instant_message import ImdnReceipt
from iwf.gsmr.text.sms_incoming import SmsReceipt
from iwf.interworking.messaging import bodies
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import digest
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.watch import Watch
from iwf.legs.events import Party
from iwf.legs.text import Text, Verdict
from iwf.mapping import Kind, Mapped, Refusal
from iwf.mcx import short_data
from iwf.mcx.short_data import NotificationReceived


async def handle(exchange: Exchange) -> Verdict:
    request = exchange.request
    exchange.record.gsmr_recipient = request.to.uri if exchange.call else request.uri
    if not (exchange.call and short_data.has_sds(request)):
        return await bodies.handle(exchange, ToFrmcs)
    received = short_data.read(request, in_call=True)
    if isinstance(received, NotificationReceived):
        raise Refusal(415, "", "an SDS notification is read only from FRMCS")
    text, window = received.text, exchange.config.messages.repeat_window
    route = ToFrmcs(exchange, sender_of(request), request.uri, text.recipient)
    return await route.deliver(
        replace(text, wanted=frozenset()), None, received.receipt.message, window
    )


class ToFrmcs:
    """Within a call, `recipient` counts for nothing. Raises Refusal."""

    def __init__(
        self, exchange: Exchange, sender: Party, recipient: str, named: str | None
    ) -> None:
        self._exchange = exchange
        record, mapper, call = exchange.record, exchange.config.mapper, exchange.call
        if call and call.known:
            sender = _speaker(call.known.user, sender)
        record.gsmr_sender, record.functional_number = sender.address, sender.function
        if call and not call.names_other_number(mapper, named):
            peer = call.require().peer.address or ""
            self._called = Mapped(peer, Kind.MC_ID, "It is the other party of the call.")
            dialled, self._reporter = peer, exchange.request.to.uri
        else:
            record.gsmr_recipient = recipient = named if call and named else recipient
            self._called = mapper.called_to_frmcs(recipient)
            dialled = mapper.connected_to_frmcs(recipient).uri
            self._reporter = mapper.calling_to_gsmr(dialled).uri
        record.frmcs_recipient = self._called.uri
        caller = mapper.calling_to_frmcs(sender.address).uri if sender.address else None
        alias = mapper.alias_for_number(sender.function or "", national=sender.national)
        record.frmcs_sender, record.functional_alias = caller, alias.uri if alias else None
        self._sender = replace(sender, address=caller, function=record.functional_alias)
        self.parties = caller, dialled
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
                Watch(claim.id, wanted, receipt, to, self._reporter).keep(exchange)
            verdict = await leg.send(text, claim.id, exchange.time_of(text))
            record.frmcs_call_id, record.alias_holder = leg.call_id, leg.holder
            return verdict

        exchange.recorded = False
        # With the text in it, a sender that uses an ID twice loses nothing.
        return await once(exchange, digest(self.parties, identity, text.body), window, send)


def _speaker(in_call: Party, stated: Party) -> Party:
    """Who is withheld in the call stays so, whatever the MESSAGE says."""
    withheld = in_call.withheld or stated.withheld
    return replace(in_call, user_data=stated.user_data, withheld=withheld)
