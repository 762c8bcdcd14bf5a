"""How a link gets into its ad hoc call and back into it, and what becomes of its alert."""

from dataclasses import replace
from typing import TYPE_CHECKING

import structlog

from iwf.interworking.registry import Registry
from iwf.legs.cause import GONE, Cause
from iwf.legs.events import Adhoc, Party, Setup
from iwf.legs.leg import Invitation
from iwf.mcx.alert import Alert
from iwf.side import Side

if TYPE_CHECKING:
    from iwf.interworking.link import Link

log = structlog.get_logger()

NO_SUCH_CALL = (403, 404, 410, 604)  # TS 24.379 17: no such session or group, or we are no member
_LEFT_OWN = 32.0  # timer B: as long as the echo of our own call may be repeated
_LEFT_OTHER = 2.0


class Membership:
    def __init__(self, link: "Link", registry: Registry) -> None:
        assert link.setup.adhoc is not None
        ours = link.record.origin is Side.GSMR
        self.caller = link.setup.caller.address if ours else link.network.gcrep_mcptt_id
        self.group_ids: set[str] = set()  # the alert's and the call's, where they differ
        self.group_id: str | None = None  # in which to start the call
        self.session: str | None = None  # to rejoin it
        self.joined = False
        self.alert: Alert | None = None
        self.own_alert = False
        self.alert_due = ours and link.rec
        self._link = link
        self._registry = registry
        self._awaiting_alert = False
        self._voice_awaited = ours
        self.learn(link.setup.adhoc)

    @property
    def shared(self) -> bool:
        """Whether another GSM-R network is linked to the same ad hoc call."""
        links = (link for group in self.group_ids for link in self._registry.links_in(group))
        return any(link is not self._link for link in links)

    def learn(self, adhoc: Adhoc) -> None:
        self.session = adhoc.session or self.session
        if name := adhoc.group_id or adhoc.session:
            self.group_ids.add(name)
        if adhoc.group_id:
            self.group_id = self._link.record.group_id = adhoc.group_id

    def shares_call_with(self, other: "Membership") -> bool:
        """An answer that names no group leaves only the session identity to go by."""
        ours, theirs = self.group_ids, other.group_ids
        return bool(ours & theirs) or self.session in theirs or other.session in ours

    def disown(self, adhoc: Adhoc) -> None:
        """The server has given our group ID to another call."""
        self.group_ids -= {adhoc.group_id, adhoc.session}
        if self.group_id == adhoc.group_id:
            self.group_id = None
        self.forget_alert(adhoc.group_id)
        self._link.changed()

    def alert_seen(self, group_id: str | None) -> None:
        if self.alert is None and group_id:
            self.alert = Alert(self._link.rules.frmcs, self._setup(), group_id)

    def pursue(self) -> None:
        """Takes the next step towards the ad hoc call, unless one is under way."""
        link = self._link
        if link.over or link.suspended or link.resumption.holds_back or not link.seat.idle:
            return
        if self.session:  # rejoining raises nothing, so it is always safe
            self._dial()
        elif not self._voice_awaited:
            self._voice_awaited = True  # an alert's initiator starts its voice call
            link.seat.later(self.pursue, link.rules.calls.voice_wait)
        elif self._wanted and not self._covered:
            if self.alert_due:
                self._raise_alert()
            else:
                self._dial()

    @property
    def _wanted(self) -> bool:
        """Starting a call raises it, so GSM-R must vouch for it, or have asked in vain so far."""
        link = self._link
        first = link.rec and link.record.origin is Side.GSMR and not self.joined
        return first or any(area.seat.vouches for area in link.areas.values())

    @property
    def _covered(self) -> bool:
        """Whether the voice call for an alert has come after all, under another group ID."""
        link = self._link
        return link.record.origin is Side.FRMCS and all(
            any(other.seat.present for other in area.links) for area in link.areas.values()
        )

    def _setup(self) -> Setup:
        link = self._link
        setup = link.setup
        assert setup.adhoc is not None
        criteria = setup.adhoc.criteria
        if not criteria.areas:
            criteria = replace(criteria, areas=tuple(map(link.rules.mapper.area_name, link.areas)))
        adhoc = Adhoc(criteria, self.group_id, link.broadcast, self.session)
        if link.record.origin is Side.GSMR:
            return replace(setup, adhoc=adhoc)
        priority = setup.priority or link.rules.mapper.requested_priority(link.level)
        return Setup(link.network.gcrep_mcptt_id, Party(self.caller), priority, adhoc=adhoc)

    def _dial(self) -> None:
        link, setup = self._link, self._setup()
        self._awaiting_alert = False
        initiator = link.record.origin is Side.GSMR
        if initiator:
            link.offered(setup)
        link.seat.dial(lambda leg: leg.dial(setup, ask_for_floor=initiator and not self.joined))

    def _raise_alert(self) -> None:
        link, setup = self._link, self._setup()
        self.alert = alert = Alert(link.rules.frmcs, setup)
        self.alert_due, self.own_alert, self._awaiting_alert = False, True, True
        self._registry.expect_receipt(alert)
        link.seat.later(self.pursue, link.rules.calls.alert_wait)
        if link.record.origin is Side.GSMR:
            link.offered(setup)
        alert.raise_(lambda: self._alert_settled(alert))

    def _alert_settled(self, alert: Alert) -> None:
        link = self._link
        if alert is not self.alert or link.over:
            return
        if alert.group_id:
            self.group_ids.add(alert.group_id)
            if not self.joined or not self.group_id:
                self.group_id = link.record.group_id = alert.group_id
            link.note("alert raised", group=alert.group_id)
        elif alert.awaits_receipt:
            return
        if self._awaiting_alert and link.seat.leg is None:
            link.seat.later(self.pursue, 0)
        link.reconcile()

    def failed(self, cause: Cause) -> bool:
        """Prepares the next attempt. False if there is to be none."""
        link = self._link
        gone = cause.status in NO_SUCH_CALL
        if not link.rec and (gone or not (self.joined and self.session)):
            return False
        delay = 0.0 if cause is GONE else None
        if gone and self.session:  # FRMCS has lost the call, and the emergency is still on
            self.start_anew()
            delay = 0.0
        elif gone and self.group_id:  # then outside the alert's group
            self.group_id, delay = None, 0.0
        self._voice_awaited = True
        link.seat.later(self.pursue, delay)
        return True

    def start_anew(self) -> None:
        """The next attempt raises a new alert and a new call."""
        self._leave_alert(cancel=self.own_alert)
        if self.own_alert or self._link.record.origin is Side.GSMR:
            self._mark_left()
            self.group_ids.clear()  # another's alert may yet be cancelled, which is an end
        self.session = self.group_id = None
        self.alert_due = self._voice_awaited = True

    def end(self, by: Side | None) -> None:
        """The call is really over. Ending a REC in GSM-R ends its alert too (FRS 10.11.4)."""
        link = self._link
        theirs_too = by is not Side.FRMCS and link.rec and not self.shared
        if theirs_too:
            self.alert_seen(self.group_id)
        self._leave_alert(cancel=self.own_alert or theirs_too)
        if by is not Side.FRMCS or link.record.origin is Side.GSMR:
            self._mark_left(running=by is not Side.FRMCS)

    def let_alert_stand(self) -> None:
        """Cancelling it would end a REC that may well be going on (FRS 10.11.4)."""
        if self.alert and self.own_alert:
            call = self._link.record.id
            log.warning("alert may go on in FRMCS", call=call, group=self.alert.group_id)
        self.forget_alert()

    def forget_alert(self, group_id: str | None = None) -> None:
        """With `group_id`, only if it is that group's."""
        if self.alert and group_id in (None, self.alert.group_id):
            self._leave_alert(cancel=False)

    def _leave_alert(self, *, cancel: bool) -> None:
        alert, self.alert = self.alert, None
        if alert and cancel:
            alert.cancel()
        elif alert:
            alert.forget()

    def _mark_left(self, *, running: bool = False) -> None:
        """`running` says that the session may go on without us."""
        link, registry = self._link, self._registry
        code, initiator = link.family.international_code, link.setup.caller.address
        seconds = _LEFT_OWN if link.record.origin is Side.GSMR else _LEFT_OTHER
        for group in self.group_ids:
            registry.mark_left((code, group), _LEFT_OTHER)
            registry.mark_left((code, group, initiator), seconds)
            registry.mark_left((code, group, Invitation), seconds)  # under any caller's name
            if running and self.session:
                registry.mark_left((code, group, initiator, self.session), seconds)
        if link.record.origin is Side.GSMR:
            assert link.setup.adhoc is not None  # its echo may be in a group that we never learnt
            registry.mark_left((code, initiator, link.setup.adhoc.criteria), _LEFT_OTHER)
