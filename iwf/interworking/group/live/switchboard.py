"""Runs the pure link: feeds it one event at a time, and carries out what it asks for."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import structlog

from iwf.base.clock import Timer
from iwf.base.side import Side
from iwf.gsmr.position import position_in
from iwf.interworking.call import Context
from iwf.interworking.group import commands as c
from iwf.interworking.group.agenda import Command, Listener, SetTimer, Timers
from iwf.interworking.group.events import (
    Admitted,
    AlertCancelled,
    AlertReceipt,
    Offered,
    Restored,
    Withdrawn,
)
from iwf.interworking.group.link import Link
from iwf.interworking.group.links import Links
from iwf.interworking.group.live.lines import LegCommand, Lines
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.group.live.memberships import Memberships
from iwf.interworking.group.particulars import Happened
from iwf.interworking.record import CallKind, CallRecord
from iwf.legs.cause import Cause
from iwf.legs.events import Answered
from iwf.legs.leg import Invitation
from iwf.legs.setups import AdhocSetup, VgcsSetup
from iwf.mapping.groups import Member
from iwf.mcx import group_keying
from iwf.mcx.alert import cancel_alert, raise_alert

log = structlog.get_logger()

_REMEMBERED = 1024  # requests


@dataclass(eq=False, kw_only=True)
class _Received(c.Request):
    call_id: str
    refuse: Callable[[Cause], None]
    accept: Callable[[], None] | None = None  # an alert
    invitation: Invitation | None = None

    @property
    def side(self) -> Side:
        return Side.GSMR if isinstance(self.setup, VgcsSetup) else Side.FRMCS


@dataclass(frozen=True)
class _Doubted:
    """The links that another node may have taken over."""

    calls: Mapping[object, LinkCall]

    def __contains__(self, link: object) -> bool:
        call = self.calls.get(link)
        return bool(call and not call.over and call.record.answered is not None and call.in_doubt)


class Switchboard:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.links = Links(context.rules.policy)
        self.lines = Lines(context, self._news, self._call_of)
        self._calls: dict[object, LinkCall] = {}
        self.memberships = Memberships(context, self._talks, self._serves)
        self._doubted = _Doubted(self._calls)
        self._records: dict[str, CallRecord] = {}  # of links that are about to be opened
        self._timers: dict[tuple[Timers, Hashable], Timer] = {}
        self._events: deque[tuple[Listener, object]] = deque()
        self._busy = False
        self._seen: deque[str] = deque(maxlen=_REMEMBERED)

    @property
    def calls(self) -> list[LinkCall]:
        """The oldest first."""
        return [call for call in self._calls.values() if not call.over]

    @property
    def holds_requests(self) -> bool:
        return bool(self.links.reception.held)

    def has_seen(self, call_id: str) -> bool:
        """If so, a refusal of that request has been recorded, or is that of an echo."""
        return call_id in self._seen

    # What comes in

    def invited(self, invitation: Invitation, setup: c.GroupSetup) -> None:
        call_id, refuse = invitation.call_id, invitation.refuse
        if isinstance(setup, VgcsSetup):
            setup = replace(setup, location=position_in(setup.caller.user_data))
        request = _Received(setup, call_id=call_id, refuse=refuse, invitation=invitation)
        self._seen.append(call_id)
        invitation.watch(lambda: self._tell(self.links, Withdrawn(request)))
        self._tell(self.links, Offered(request))

    def refuses_unkeyed(self, invitation: Invitation) -> bool:
        """For any ad hoc or group call from FRMCS, before it can pre-empt another."""
        rules, setup = self._context.rules, invitation.setup
        security = rules.frmcs.security
        if security.settings.group_calls == "off":
            return False
        # An invitation in an alert's group may have no criteria, and then counts as a REC.
        call_type = rules.policy.call_type_of(setup) if isinstance(setup, AdhocSetup) else None
        rec = rules.mapper.is_rec_call_type(call_type or "")
        decided = group_keying.plan_to_answer(security, invitation, rec=rec)
        if decided.way is not group_keying.Way.REFUSED:
            return False
        why = group_keying.report(security, decided, rec=rec, call_id=invitation.call_id)
        self._seen.append(invitation.call_id)
        invitation.refuse(Cause(88, 488, group_keying.REFUSAL))
        kind = CallKind.GROUP if isinstance(setup, AdhocSetup) else CallKind.PRIVATE
        self._context.record_refusal(
            Side.FRMCS, setup, invitation.call_id, kind, Cause(88, 488, why)
        )
        return True

    def alerted(
        self,
        setup: AdhocSetup,
        call_id: str,
        accept: Callable[[], None],
        refuse: Callable[[Cause], None],
    ) -> None:
        """An alert that has had to wait may be refused after it has been accepted."""
        request = _Received(setup, alert=True, call_id=call_id, refuse=refuse, accept=accept)
        self._seen.append(call_id)
        self._tell(self.links, Offered(request))

    def _talks(self, setup: AdhocSetup, call_id: str) -> None:
        request = _Received(setup, talk=True, call_id=call_id, refuse=lambda cause: None)
        self._tell(self.links, Offered(request))

    def _serves(self, member: Member) -> bool:
        code, group = member.call.international_code, member.group.uri
        links = (call.link for call in self._calls.values())
        return any(link.about.code == code and group in link.adhoc.groups for link in links)

    def notified(self, notice: AlertCancelled | AlertReceipt) -> None:
        self._tell(self.links, notice)

    def restore(self, stored: Restored, records: Mapping[str, CallRecord]) -> None:
        self._records |= records
        self._tell(self.links, stored)

    def _call_of(self, link: object) -> LinkCall | None:
        return self._calls.get(link)

    def _news(self, news: c.News) -> None:
        self._tell(news.leg.participation, news)

    def _order(self, link: Link, order: Happened | None) -> None:
        """At once, also between two commands: a pre-empted call must free its ports now."""
        if self._busy:
            self._run(link, order)
        else:
            self._tell(link, order)

    def _tell(self, listener: Listener, event: object) -> None:
        self._events.append((listener, event))
        if self._busy:
            return
        self._busy = True
        try:
            while self._events:
                self._run(*self._events.popleft())
        finally:
            self._busy = False
            self._records.clear()

    def _run(self, listener: Listener, event: object) -> None:
        self.links.policy = self._context.rules.policy
        for command in self.links.tell(listener, event, self._context.clock.now(), self._doubted):
            try:
                self._carry_out(command)
            except Exception as error:  # the other commands may be for other calls
                log.exception("command failed", command=type(command).__name__)
                if isinstance(command, c.Dial | c.Take | c.Answer):
                    self.lines.fail(command.leg, f"an internal error: {error}")
        if isinstance(event, c.News) and isinstance(event.event, Answered):
            self.lines.connect(event.leg)

    # What goes out

    def _carry_out(self, command: Command) -> None:
        if isinstance(command, LegCommand):
            self.lines.carry_out(command)
        elif isinstance(command, c.AboutLink):
            self._about_link(command)
        else:
            match command:
                case SetTimer(timers, name, seconds):
                    self._set_timer(timers, name, seconds)
                case c.Log(level, event, details):
                    getattr(log, level)(event, **details)
                case c.Take(leg, _Received(invitation=Invitation() as invitation)):
                    self.lines.take(leg, invitation)
                case c.Admit(_Received() as request, kind, level):
                    self._admit(request, kind, level)
                case c.Accept(_Received(accept=accept)) if accept:
                    accept()
                case c.Refuse(_Received() as request, cause, kind, unknown):
                    self._refuse(request, cause, kind, unknown)
                case c.CancelAlert(listener, setup):
                    cancel_alert(self._context.rules.frmcs, setup, partial(self._tell, listener))

    def _about_link(self, command: c.AboutLink) -> None:
        link = command.link
        if isinstance(command, c.Opened) and isinstance(link, Link):
            record = self._records.pop(link.about.name)
            self._calls[link] = LinkCall(
                self._context, record, link, self._order, self.lines.leg_of
            )
            self.memberships.follow_links()
        if (call := self._calls.get(link)) is None:  # pre-empted since
            return
        match command:
            case c.Attached(_, area):
                call.attached(area)
                self.lines.attach(call, area)
            case c.Detached(_, area):
                self.lines.detach(call, area)
            case c.RaiseAlert(_, listener, setup):
                raise_alert(call.rules.frmcs, setup, partial(self._tell, listener))
                if call.record.origin is Side.GSMR:
                    call.offered(setup)
            case c.UnknownAreas(_, names):
                self._context.unknown_areas(call.record, names)
            case c.Changed():
                call.follow_link()
            case c.Finished(_, cause, by):
                call.finish(cause, by)
            case c.Forgotten():
                del self._calls[link]
                self.memberships.follow_links()

    def _set_timer(self, timers: Timers, name: Hashable, seconds: float | None) -> None:
        def expired() -> None:
            del self._timers[timers, name]
            self._tell(timers, name)

        if running := self._timers.pop((timers, name), None):
            running.cancel()
        if seconds is not None:
            self._timers[timers, name] = self._context.clock.call_later(seconds, expired)

    def _admit(self, request: _Received, kind: CallKind, level: int) -> None:
        if refusal := self._context.admit(level):
            self._refuse(request, refusal, kind, ())
            self._tell(self.links, Withdrawn(request))
        else:
            record = self._context.new_record(kind, request.side, level, request.setup)
            self._records[record.id] = record
            self._tell(self.links, Admitted(request, record.id))

    def _refuse(
        self, request: _Received, cause: Cause, kind: CallKind | None, unknown: tuple[str, ...]
    ) -> None:
        request.refuse(cause)
        if kind:
            side, setup = request.side, request.setup
            self._context.record_refusal(side, setup, request.call_id, kind, cause, unknown)
