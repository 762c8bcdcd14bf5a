"""A MESSAGE from GSM-R (TS 103 792 6.3.3.3.1)."""

from dataclasses import replace

from iwf.gsmr.cell import cell_in
from iwf.gsmr.notices import notice_in
from iwf.gsmr.position import position_in
from iwf.gsmr.text.gateway import sender_of
from iwf.gsmr.text.instant_message import ImdnReceipt
from iwf.gsmr.text.sms_incoming import SmsReceipt
from iwf.interworking.messaging import bodies, from_frmcs
from iwf.interworking.messaging.exchange import Exchange
from iwf.interworking.messaging.ledger import digest
from iwf.interworking.messaging.once import Claim, once
from iwf.interworking.messaging.passes import Passes
from iwf.interworking.messaging.watch import Watch
from iwf.legs.events import Party
from iwf.legs.text import Text, Verdict
from iwf.mapping import Kind, Mapped, Refusal
from iwf.mapping.directory import Whereabouts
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
        record.notice = notice_in(sender.user_data)
        self._in_gsmr: tuple[Party, str] | None = None  # the parties, if the recipient may be there
        self._called: Mapped | None = None  # unless the recipient cannot be in FRMCS
        if call and not call.names_other_number(mapper, named):
            peer = call.require().peer.address or ""
            self._called = Mapped(peer, Kind.MC_ID, "It is the other party of the call.")
            dialled, self._reporter = peer, exchange.request.to.uri
        else:
            record.gsmr_recipient = recipient = named if call and named else recipient
            recipient = self._route(sender, recipient)
            dialled = mapper.connected_to_frmcs(recipient).uri
            self._reporter = mapper.calling_to_gsmr(dialled).uri
        self._called = mapper.for_mcdata(self._called) if self._called else None
        record.frmcs_recipient = self._called.uri if self._called else None
        caller = mapper.calling_to_frmcs(sender.address).uri if sender.address else None
        alias = mapper.alias_for_number(sender.function or "", national=sender.national)
        record.frmcs_sender, record.functional_alias = caller, alias.uri if alias else None
        self._sender = replace(sender, address=caller, function=record.functional_alias)
        self.parties = caller, dialled
        if self._called:
            exchange.require_peer()

    def _route(self, sender: Party, recipient: str) -> str:
        """Returns the recipient, or the controller for whom it stands."""
        exchange, mapper = self._exchange, self._exchange.config.mapper
        place = Whereabouts(position_in(sender.user_data), cell_in(exchange.request))
        if controller := mapper.directory.controller(recipient, place):
            exchange.record.routing.append(controller.rule)
            recipient = controller.number
        home = mapper.directory.home_of(recipient)
        only_gsmr = controller is not None and home in (None, "gsmr")
        if not only_gsmr:
            self._called = mapper.called_to_frmcs(recipient)
        if only_gsmr or home == "either":
            shown = replace(sender, address=sender.address or mapper.calling_to_gsmr(None).uri)
            self._in_gsmr = shown, mapper.called_to_gsmr(mapper.number_in(recipient) or "").uri
        return recipient

    async def deliver(
        self, text: Text, receipt: ImdnReceipt | SmsReceipt | None, identity: object, window: float
    ) -> Verdict:
        exchange, called, sender = self._exchange, self._called, self._sender
        record, mapper, leg = exchange.record, exchange.config.mapper, exchange.short_data()
        if refusal := exchange.too_long(text):
            return refusal
        wanted = text.wanted if sender.address else frozenset()
        text, onward = replace(text, sender=sender, wanted=wanted), None
        if self._in_gsmr:
            asked = wanted if receipt else frozenset()
            onward = replace(
                text, sender=self._in_gsmr[0], recipient=self._in_gsmr[1], wanted=asked
            )

        async def send(claim: Claim) -> Verdict:
            record.message = str(claim.id)
            if onward:
                await Passes(exchange, onward).check()
            if receipt and wanted and sender.address:
                to = mapper.called_to_gsmr(sender.address).uri
                Watch(claim.id, wanted, receipt, to, self._reporter).keep(exchange)
            if called:
                sds = replace(text, recipient=called.uri, to_alias=called.is_alias)
                verdict = await leg.send(sds, claim.id, exchange.time_of(text))
                record.frmcs_call_id, record.alias_holder = leg.call_id, leg.holder
                # After any other failure FRMCS may have the text, and the sender tries again.
                if onward is None or verdict.status not in (404, 604):
                    return verdict
                record.routing.append("Nobody holds the alias in FRMCS, so it goes on in GSM-R.")
            assert onward is not None
            if not exchange.config.gsmr.serves_texts:
                raise Refusal(404, "", "the recipient is not in FRMCS, and gsmr.ip_sm_gw is empty")
            return await from_frmcs.pass_on(exchange, onward, None, claim)

        exchange.recorded = False
        # With the text in it, a sender that uses an ID twice loses nothing.
        return await once(exchange, digest(self.parties, identity, text.body), window, send)


def _speaker(in_call: Party, stated: Party) -> Party:
    """Who is withheld in the call stays so, whatever the MESSAGE says."""
    withheld = in_call.withheld or stated.withheld
    return replace(in_call, user_data=stated.user_data, withheld=withheld)
