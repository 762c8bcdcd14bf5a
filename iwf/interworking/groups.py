"""Decides what a group INVITE or an alert is: a new call, part of a known one, or our own echo."""

from dataclasses import replace

import structlog

from iwf.interworking.call import Context
from iwf.interworking.link import Link
from iwf.interworking.record import CallKind
from iwf.interworking.registry import Registry
from iwf.legs.cause import ALREADY_LINKED, Cause
from iwf.legs.events import Criteria, Setup
from iwf.legs.leg import Invitation
from iwf.mapping import GroupCall, Network, Refusal
from iwf.mapping.address import shown
from iwf.mapping.tables import REC
from iwf.mcx.alert import Alert, AlertCancelled, AlertNotice, AlertRaised
from iwf.side import Side

log = structlog.get_logger()

_WITHDRAWAL = 1.0  # for a server to cancel its INVITE for a call that has ended
_LATE_INVITE = 2.0
_LATE_ALERT = 32.0  # timer F: an alert cannot be withdrawn, and is repeated for that long


class Groups:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.registry = Registry(context.clock, context.media, self.invited)
        self.held_alerts: list[Setup] = []  # accepted, and waiting for the answers to ours

    def gcrep_of(self, side: Side, setup: Setup) -> Network | None:
        """The group call representation that a set-up is for, if it is for one."""
        mapper = self._context.rules.mapper
        if side is Side.GSMR:
            return mapper.gcrep_by_number(setup.called)
        return mapper.gcrep_by_id(setup.called) if setup.adhoc else None

    def _network_of(self, side: Side, setup: Setup) -> Network:
        if network := self.gcrep_of(side, setup):
            return network
        raise Refusal(404, "Not Found", f"{shown(setup.called)} is not a GCRep")

    def calls_of(self, side: Side, setup: Setup) -> tuple[Network, list[GroupCall]]:
        """The GSM-R group calls that a set-up is about. Raises Refusal."""
        rules, network = self._context.rules, self._network_of(side, setup)
        if setup.adhoc is None:
            call = rules.mapper.group_call(setup.additional_calling or "", network)
            if call is None:
                raise Refusal(404, "Not Found", "a call to the GCRep needs a CT5 number in From")
            return rules.mapper.gcrep_for(call) or network, [call]
        criteria = setup.adhoc.criteria
        if calls := rules.translator.group_calls(network, criteria):
            return network, calls
        wanted = shown(f"{criteria.call_type} in {';'.join(criteria.areas) or 'no area'}")
        raise Refusal(404, "Not Found", f"no row in groups and areas links {wanted}")

    def call_type_of(self, side: Side, setup: Setup) -> str | None:
        """The FRMCS call type of a set-up for a GCRep; None if it has to be refused."""
        try:
            return self._context.rules.mapper.frmcs_call_type(self.calls_of(side, setup)[1][0])
        except Refusal:
            return None

    def invited(self, invitation: Invitation, *, waited: bool = False) -> None:
        side, setup = invitation.dialect.side, invitation.setup
        try:
            if side is Side.GSMR:
                refusal = self._from_gsmr(invitation)
            else:
                refusal = self._from_frmcs(setup, invitation, waited=waited)
        except Refusal as error:
            refusal = Cause.of_status(error.status, error.detail, error.phrase)
        if refusal is ALREADY_LINKED:
            invitation.refuse(refusal)
        elif refusal:
            self._context.refuse(invitation, CallKind.GROUP, refusal)

    def _from_gsmr(self, invitation: Invitation) -> Cause | None:
        rules, registry, setup = self._context.rules, self.registry, invitation.setup
        network, (call,) = self.calls_of(Side.GSMR, setup)
        echo = rules.mapper.gcrep_by_number(setup.caller.address or "") is not None
        if not echo and call in registry.areas:  # a new REC must not go down with the last
            for old in list(registry.areas[call].links):
                old.resumption.stop_waiting()
        area = registry.areas.get(call)
        if echo and area is None:
            return ALREADY_LINKED
        if registry.defer_invitation(call, invitation):
            return None
        if area:
            area.seat.offer(invitation, echo=echo)
            return None
        onward = rules.translator.group_to_frmcs(setup, call, network)
        link = self._link(Side.GSMR, setup, onward, network, [call])
        if isinstance(link, Cause):
            return link
        link.start_from_gsmr(call, invitation)
        return None

    def _from_frmcs(
        self, setup: Setup, invitation: Invitation | None, *, waited: bool = False
    ) -> Cause | None:
        """For an ad hoc INVITE, and without `invitation` for an alert. Raises Refusal."""
        assert setup.adhoc is not None
        network = self._network_of(Side.FRMCS, setup)
        if link := self._known(setup, network):
            self._extend(link, setup, network)
            if invitation and not link.membership.joined and link.record.origin is Side.FRMCS:
                # The voice call may say more of its initiator than the alert did.
                link.setup = replace(setup, adhoc=link.setup.adhoc)
        else:
            _, calls = self.calls_of(Side.FRMCS, setup)
            if self._is_echo(setup, network, calls):
                return ALREADY_LINKED
            if invitation is None:
                if self._may_be_late(setup, network, alert=True):
                    return None  # it is not lost, since its voice call follows
                if not waited and (ours := self.registry.alerts_like(setup)):
                    self._await_answers(setup, ours)
                    return None
            elif not waited and self._may_be_late(setup, network, alert=False):
                self._await_withdrawal(invitation)
                return None
            new = self._link(Side.FRMCS, setup, setup, network, calls)
            if isinstance(new, Cause):
                return new
            link = new
            link.address(network, calls)
        if invitation:
            membership = link.membership
            starting = link.record.origin is Side.GSMR and not membership.joined
            link.seat.offer(invitation, echo=starting or setup.caller.address == membership.caller)
            if self._take_held(setup.adhoc.group_id, {network.international_code}):
                membership.alert_seen(setup.adhoc.group_id)  # so that it ends with this call
        else:
            link.membership.alert_seen(setup.adhoc.group_id)
        link.review()
        return None

    def _known(self, setup: Setup, network: Network) -> Link | None:
        adhoc, links_in = setup.adhoc, self.registry.links_in
        assert adhoc is not None
        for link in links_in(adhoc.group_id) or links_in(adhoc.session):
            if link.family.international_code == network.international_code:
                if not link.is_meant_by(setup):
                    link.membership.disown(adhoc)
                elif not link.resumption.doubts(setup):
                    return link
        return None

    def _extend(self, link: Link, setup: Setup, network: Network) -> None:
        """Only a GCRep's first request counts: a late copy must not undo changed criteria."""
        assert setup.adhoc is not None
        if network.gcrep_mcptt_id not in link.addressed:
            criteria, calls = setup.adhoc.criteria, link.named(setup.adhoc.criteria)
            if not calls and network.gcrep_mcptt_id != link.network.gcrep_mcptt_id:
                calls = self._context.rules.translator.group_calls(network, criteria)
            link.address(network, calls)

    def _await_withdrawal(self, invitation: Invitation) -> None:
        def proceed() -> None:
            if invitation.open:
                self.invited(invitation, waited=True)

        self._context.clock.call_later(_WITHDRAWAL, proceed)

    def _await_answers(self, setup: Setup, ours: list[Alert]) -> None:
        """A server may rename the caller in an echo, so only the group ID tells whose it is."""
        assert setup.adhoc is not None
        group_id = setup.adhoc.group_id

        def proceed() -> None:
            if setup not in self.held_alerts:
                return
            self.held_alerts.remove(setup)
            echo = group_id is not None and any(alert.group_id == group_id for alert in ours)
            if not echo and (refusal := self._raised(setup, waited=True)):
                log.error("accepted alert refused", group=group_id, why=refusal.text)

        self.held_alerts.append(setup)
        self._context.clock.call_later(_WITHDRAWAL, proceed)

    def _take_held(self, group_id: str | None, codes: set[str]) -> bool:
        """Ends the wait of that group's alerts to those networks, and tells if there were any."""
        held = len(self.held_alerts)
        for setup in list(self.held_alerts) if group_id else ():
            assert setup.adhoc is not None
            network = self.gcrep_of(Side.FRMCS, setup)
            if setup.adhoc.group_id == group_id and network and network.international_code in codes:
                self.held_alerts.remove(setup)
        return len(self.held_alerts) < held

    def _may_be_late(self, setup: Setup, network: Network, *, alert: bool) -> bool:
        """Whether it resembles a call that has just ended, as a new one with that ID does too."""
        assert setup.adhoc is not None
        code, caller = network.international_code, setup.caller.address
        group = setup.adhoc.group_id or setup.adhoc.session
        marks = [
            (code, group),
            (code, group, caller),
            (code, group, AlertRaised if alert else Invitation),
        ]
        return any(map(self.registry.has_left, marks)) or self.registry.is_withdrawn_echo(setup)

    def _is_echo(self, setup: Setup, network: Network, calls: list[GroupCall]) -> bool:
        """For a group ID that no link has: ours before we were told it, or a call that we left."""
        assert setup.adhoc is not None
        code, caller = network.international_code, setup.caller.address
        gcrep = self._context.rules.mapper.gcrep_by_id(caller or "")
        if gcrep and gcrep.international_code == code:
            return True
        session = setup.adhoc.session
        marks = [(code, name, caller, session) for name in (setup.adhoc.group_id, session)]
        if any(map(self.registry.has_left, [*marks, (code, caller, setup.adhoc.criteria)])):
            return True
        areas = {call.area for call in calls}
        return any(
            link.membership.caller == caller
            and not link.resumption.gone
            and link.family.international_code == code
            and link.setup.adhoc is not None
            and link.setup.adhoc.criteria.call_type == setup.adhoc.criteria.call_type
            and areas <= {call.area for call in link.areas}
            for link in self.registry.links
        )

    def _link(
        self, origin: Side, setup: Setup, in_frmcs: Setup, network: Network, calls: list[GroupCall]
    ) -> Link | Cause:
        context, call = self._context, calls[0]
        rules = context.rules
        level = rules.translator.group_level(origin, setup, calls)
        if rules.mapper.is_rec(call):
            kind = CallKind.REC
        elif call.is_broadcast or (setup.adhoc and setup.adhoc.broadcast):
            kind = CallKind.BROADCAST
        else:
            kind = CallKind.GROUP
        if refusal := context.admit(level):
            return refusal
        record = context.new_record(kind, origin, level, setup)
        link = Link(context, record, self.registry, network, call, in_frmcs)
        link.note("link opened", kind=kind, origin=origin, area=call.number, emlpp=level)
        return link

    def alerted(self, notice: AlertNotice) -> Cause | None:
        """Returns the refusal, if the alert is not taken."""
        if isinstance(notice, AlertRaised):
            return self._raised(as_rec(notice.setup))
        if isinstance(notice, AlertCancelled):
            self._cancelled(notice.group_id, notice.recipient)
        else:
            self.registry.receipt(notice.client_id, notice.group_id)
        return None

    def _raised(self, setup: Setup, *, waited: bool = False) -> Cause | None:
        try:
            refusal = self._from_frmcs(setup, None, waited=waited)
        except Refusal as error:
            log.error("alert not linked", why=error.detail)
            return Cause.of_status(error.status, error.detail, error.phrase)
        return None if refusal is ALREADY_LINKED else refusal

    def _cancelled(self, group_id: str | None, recipient: str | None) -> None:
        """A participant who leaves the alert gets a cancellation of its own (FIS 4.3.6.7)."""
        mapper = self._context.rules.mapper
        gcrep = mapper.gcrep_by_id(recipient or "")
        networks = mapper.networks if recipient in (None, group_id) else [gcrep] if gcrep else []
        codes = {network.international_code for network in networks}
        arrived = self._take_held(group_id, codes)
        for link in self.registry.links_in(group_id):
            arrived |= link.membership.alert is not None and not link.membership.own_alert
            ours = (link.membership.caller, *link.addressed)  # as they were before any reload
            if link.family.international_code in codes or recipient in ours:
                link.alert_cancelled(group_id)
        for code in codes:  # it may have overtaken its own alert, or the voice call
            self.registry.mark_left((code, group_id), _LATE_INVITE)
            if not arrived:  # else another alert with this ID is a new one, and must not be lost
                self.registry.mark_left((code, group_id, AlertRaised), _LATE_ALERT)


def as_rec(setup: Setup) -> Setup:
    """An emergency alert is a REC, whatever call type its criteria give."""
    assert setup.adhoc is not None
    return replace(
        setup, adhoc=replace(setup.adhoc, criteria=Criteria(REC, setup.adhoc.criteria.areas))
    )
