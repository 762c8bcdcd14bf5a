"""The interworking function without I/O: it hands each new request to whoever deals with it."""

from collections.abc import Mapping
from functools import partial

import structlog

from iwf.base.clock import Clock
from iwf.base.side import Side
from iwf.base.store import Store
from iwf.interworking.call import Call, Context
from iwf.interworking.group.events import AlertCancelled, AlertReceipt
from iwf.interworking.group.live.switchboard import Switchboard
from iwf.interworking.intake.faults import repair
from iwf.interworking.intake.gate import Gate
from iwf.interworking.intake.messages import Messaging
from iwf.interworking.intake.secured_calls import take_private_call
from iwf.interworking.private import redirector
from iwf.interworking.private.call import PrivateCall
from iwf.interworking.recovery.recovery import Recovery
from iwf.interworking.rules import Rules
from iwf.legs.cause import SHUTDOWN, Cause
from iwf.legs.leg import Invitation
from iwf.legs.setups import AdhocSetup, AdhocUserSetup, PrivateSetup
from iwf.mapping import Refusal
from iwf.mapping.tables import REC
from iwf.mcx.alert import AlertNotice, Cancellation, Raised, read_notice
from iwf.mcx.redirection import read_redirect
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.media.api import MediaEngine
from iwf.sip.endpoint import Endpoint, answer_options
from iwf.sip.errors import RequestError
from iwf.sip.multipart import Content, parts_of
from iwf.sip.receiver import Handler, Intake, Receiver
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()


def _shutting_down() -> RequestError:
    return RequestError(503, SHUTDOWN.text, headers=[("Retry-After", str(SHUTDOWN.retry_after))])


class Core:
    repair = staticmethod(repair)  # for whoever catches what a timer or a media event has raised

    def __init__(
        self, clock: Clock, media: MediaEngine, store: Store, rules: Rules, *, shared: bool = False
    ) -> None:
        """`shared` says that other nodes use the same store."""
        self.context = Context(clock, media, rules, lambda call: self.recovery.doubts(call))
        self.groups = Switchboard(self.context)
        self.recovery: Recovery = Recovery(self.context, self.groups, store, shared=shared)
        self._gate = Gate(self.recovery)
        self._shared = shared
        self._closed = False
        self.endpoints: Mapping[Side, Endpoint] = {
            Side.GSMR: rules.gsmr.endpoint,
            Side.FRMCS: rules.frmcs.endpoint,
        }
        for endpoint in self.endpoints.values():
            endpoint.on_fault = repair
        self.messaging = Messaging(
            rules.gsmr.endpoint,
            rules.frmcs.endpoint,
            store,
            rules.messaging,
            lambda record: self.context.tell(lambda observer: observer.message_recorded(record)),
        )

    def receiver(self, side: Side, intake: Intake | None = None) -> Receiver:
        """For the messages of that side."""
        handlers: dict[str, Handler] = {
            "INVITE": partial(self._invited, side),
            "MESSAGE": partial(self._message, side),
            "OPTIONS": self._options,
        }
        if side is Side.FRMCS:
            handlers["NOTIFY"] = self._notified
        return Receiver(
            self.endpoints[side], handlers, intake, self._gate if self._shared else None
        )

    @property
    def calls(self) -> Mapping[str, Call]:
        return self.context.calls

    def reconfigure(self, rules: Rules) -> None:
        """For new calls and messages; those in progress keep their rules."""
        self.context.rules = rules
        self.messaging.config = rules.messaging
        self.groups.memberships.follow_tables()

    def drain(self) -> None:
        """New calls get 503 from now on; those in progress, and their repairs, go on."""
        self.context.draining = True

    def resume(self) -> None:
        self.context.draining = False

    def shut_down(self) -> None:
        """No new call is taken from here on, not even a REC."""
        self.drain()
        self._closed = True
        self.groups.memberships.stop()
        for call in list(self.calls.values()):
            call.drop(SHUTDOWN)

    def _require_open(self) -> None:
        if self._closed:
            raise _shutting_down()

    def _options(self, transaction: ServerTransaction) -> None:
        if self.context.draining:
            raise _shutting_down()
        answer_options(transaction)

    def _notified(self, transaction: ServerTransaction) -> None:
        supply = self.groups.memberships.keys
        for subscription in supply.subscriptions:
            if notification := subscription.takes(transaction):
                transaction.reply(200)
                if notification.document:
                    supply.delivered(subscription, notification.document)
                return
        raise RequestError(481, "no such subscription")

    def _invited(self, side: Side, transaction: ServerTransaction) -> None:
        self._require_open()
        invitation = Invitation.read(self.context.rules.dialect(side), transaction)
        setup = invitation.setup
        if isinstance(setup, AdhocSetup | AdhocUserSetup) and self.groups.refuses_unkeyed(
            invitation
        ):
            return
        if isinstance(setup, PrivateSetup):
            take_private_call(self.context, invitation, setup)
            return
        proceed = partial(self.groups.invited, invitation, setup)
        if call_type := self.context.rules.policy.call_type_of(setup):
            self._gate.route(side, transaction, call_type, proceed)
        else:
            proceed()  # to be refused

    def _message(self, side: Side, transaction: ServerTransaction) -> None:
        self._require_open()
        if self.messaging.within_call(self.calls.values(), side, transaction):
            return
        if side is Side.GSMR:
            self.messaging.from_gsmr(transaction)
        elif self.messaging.is_mcdata(transaction.request):
            self.messaging.from_frmcs(transaction)
        else:
            self._mcptt_message(transaction)

    def _mcptt_message(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        info = McpttInfo.read(parts_of(request))
        if info is None:
            raise RequestError(415, "the MESSAGE has no body that is interworked")
        if redirect := read_redirect(request, info):
            private = (c.redirector for c in self.calls.values() if isinstance(c, PrivateCall))
            try:
                found = redirector.find(private, redirect)
            except Refusal as refusal:
                raise RequestError(refusal.status, refusal.detail) from None
            transaction.reply(200)
            found.follow(redirect)
            return
        notice = read_notice(request, info)
        if notice is None:
            raise RequestError(403, "100 this MCPTT MESSAGE is not interworked")
        self._gate.route(Side.FRMCS, transaction, REC, lambda: self._alerted(transaction, notice))

    def _alerted(self, transaction: ServerTransaction, notice: AlertNotice) -> None:
        def refuse(cause: Cause) -> None:
            headers = self.context.rules.frmcs.write_cause(cause, refusal=True)
            transaction.reply(cause.status, Content(headers))

        accept = partial(transaction.reply, 200)
        if isinstance(notice, Raised):
            self.groups.alerted(notice.setup, transaction.request.call_id, accept, refuse)
            return
        accept()
        if isinstance(notice, Cancellation) and notice.group_id:
            self.groups.notified(AlertCancelled(notice.group_id, notice.recipient))
        elif isinstance(notice, Cancellation):
            log.warning("alert cancellation names no group", call_id=transaction.request.call_id)
        elif notice.group_id:
            self.groups.notified(AlertReceipt(notice.client_id, notice.group_id))
