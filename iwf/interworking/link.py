"""One ad hoc group call, linked to the group calls of one GSM-R network (TS 103 792 7)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from iwf.clock import Alarm
from iwf.interworking.area import Area
from iwf.interworking.call import Call, Context
from iwf.interworking.membership import Membership
from iwf.interworking.record import CallKind, CallRecord
from iwf.interworking.registry import SETTLE, Registry, family_of
from iwf.interworking.resumption import Resumption
from iwf.interworking.seat import Seat
from iwf.interworking.talk import Talk
from iwf.legs.cause import ALREADY_LINKED, GONE, HANDED_OVER, NO_ANSWER, NORMAL, SUPERSEDED, Cause
from iwf.legs.events import (
    NOBODY,
    Answered,
    Criteria,
    CriteriaChanged,
    LegEvent,
    Party,
    Released,
    Setup,
    TalkerChanged,
)
from iwf.legs.leg import Invitation, Leg, Listener
from iwf.mapping import GroupCall, Network
from iwf.mapping.tables import REC
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import Stream
from iwf.side import Side

_DOUBLED = Cause(16, 486, "the same call was raised in FRMCS")
_AT_ONCE = 5.0  # seconds; a call raised later than that is another emergency
_UNREACHED = Cause(41, 480, "neither network can be reached", fault=True)


class Link(Call):
    """`setup` is the call as FRMCS names it, whichever side began it."""

    def __init__(
        self,
        context: Context,
        record: CallRecord,
        registry: Registry,
        network: Network,
        call: GroupCall,
        setup: Setup,
    ) -> None:
        assert setup.adhoc is not None
        super().__init__(context, record)
        self.network = network
        self.family = family_of(call)
        self.setup = setup
        self.rec = record.kind is CallKind.REC
        self.broadcast = record.kind is CallKind.BROADCAST
        self.areas: dict[GroupCall, Area] = {}
        self.origin_area: Area | None = None
        self.addressed: dict[str, list[GroupCall]] = {}  # by the GCRep that was invited
        self.ended_areas: set[GroupCall] = set()
        self.seat: Seat[AdhocLeg] = Seat(context.clock, self, self.rules.calls, rec=self.rec)
        self.membership = Membership(self, registry)
        self.resumption = Resumption(self, registry)
        # No alias: a dispatcher is not told who holds the uplink, and it may not be the initiator.
        self.talk = Talk(context.clock, Party(self.membership.caller), keep=not self.to_gsmr)
        self._party = NOBODY  # who answered in FRMCS
        self._registry = registry
        self._bridge = registry.hold_bridge(call)
        self._patience = Alarm(context.clock)
        registry.links.append(self)

    @property
    def group_ids(self) -> set[str]:
        return self.membership.group_ids

    @property
    def legs(self) -> list[Leg]:
        legs = [self.seat.leg, *(area.seat.leg for area in self.areas.values())]
        return [leg for leg in legs if leg]

    @property
    def stream(self) -> Stream | None:
        return self.seat.leg.stream if self.seat.leg and self.seat.up else None

    @property
    def frmcs_talks(self) -> bool:
        return self.seat.leg is not None and self.seat.leg.floor.other_talks

    @property
    def talker(self) -> Side | None:
        return Side.GSMR if self.talk.playing else Side.FRMCS if self.frmcs_talks else None

    @property
    def to_gsmr(self) -> bool:
        return not (self.broadcast and self.record.origin is Side.GSMR)

    @property
    def in_gsmr(self) -> bool:
        return any(area.seat.present for area in self.areas.values())

    @property
    def suspended(self) -> bool:
        """While another node may have the link, only a REC whose other leg answers is repaired."""
        if self.record.answered is None or not self.in_doubt:
            return False
        return not (self.rec and any(seat.vouches for seat in self._seats))

    @property
    def _seats(self) -> list[Seat[Any]]:
        return [self.seat, *(area.seat for area in self.areas.values())]

    def check(self, *, doubt: bool) -> None:
        """In doubt the networks are asked, as they know whether the legs are still ours."""
        for seat in self._seats if doubt else ():
            seat.probe()
        self.review()

    # Areas

    def named(self, criteria: Criteria) -> list[GroupCall]:
        """The calls of this link's type in those of the listed areas that we know."""
        assert self.setup.adhoc is not None
        call_type, areas = self.setup.adhoc.criteria.call_type or "", criteria.areas
        return self.rules.mapper.group_calls(self.network, call_type, areas) if areas else []

    def is_meant_by(self, setup: Setup) -> bool:
        """For a set-up with this link's group ID, which a server may give out again."""
        assert setup.adhoc is not None
        if self.resumption.gone or (setup.adhoc.criteria.call_type == REC and not self.rec):
            return False
        named = {call.area for call in self.named(setup.adhoc.criteria)}
        if not named or named & {call.area for call in (*self.areas, *self.ended_areas)}:
            return True
        if setup.adhoc.session and self.membership.session:
            return setup.adhoc.session == self.membership.session
        return setup.caller.address == self.setup.caller.address

    def start_from_gsmr(self, call: GroupCall, invitation: Invitation) -> None:
        self.origin_area = self.add_area(call, Side.GSMR)
        self.origin_area.seat.offer(invitation)

    def address(self, gcrep: Network, calls: Sequence[GroupCall]) -> None:
        """The areas that one GCRep's criteria name now. One that GSM-R raised always stays."""
        family = self.family
        self.addressed[gcrep.gcrep_mcptt_id] = [replace(family, area=call.area) for call in calls]
        wanted = dict.fromkeys(call for calls in self.addressed.values() for call in calls)
        self.ended_areas &= wanted.keys()
        for call in wanted:
            if call not in self.areas and call not in self.ended_areas:
                self.add_area(call, Side.FRMCS)
        for call, area in list(self.areas.items()):
            if call not in wanted and area.origin is Side.FRMCS:
                del self.areas[call]
                area.detach(self, NORMAL, NOBODY, kill=True)
                self.note("area dropped", area=call.number)
        if not self.areas:
            self._close(NORMAL, Side.FRMCS)  # the call goes on, but no longer in this network

    def add_area(self, call: GroupCall, origin: Side) -> Area:
        area = self._registry.areas.get(call)
        if area:
            area.links.append(self)
            area.seat.probe()  # a new call must not count on a leg that is long dead
        else:
            area = self._registry.areas[call] = Area(self._registry, call, self, origin)
        self.areas[call] = area
        if call.number not in self.record.areas:
            self.record.areas.append(call.number)
        area.route()
        return area

    def wants(self, area: Area) -> bool:
        """Calling a group raises it anew, so we do that only for a call that we know is on."""
        alert_only = self.record.origin is Side.FRMCS and not self.membership.joined
        if self.suspended:
            return False
        return self.seat.vouches or (self.rec and (alert_only or not area.reached))

    def setup_for(self, call: GroupCall) -> Setup:
        setup = self.rules.translator.group_to_gsmr(self.setup, call, self.network, self.level)
        if self.record.origin is Side.FRMCS:
            self.offered(setup)
        return setup

    def area_ended(self, area: Area, released: Released) -> None:
        if self.areas and area is not self.origin_area:
            self.note("area ended", area=area.call.number)
            self.review()
        else:
            party = self.rules.translator.party(Side.FRMCS, replace(released.party, address=None))
            self._close(released.cause, Side.GSMR, party, real=True)

    # What follows from the state of both sides

    def review(self) -> None:
        if self.over:
            return
        self._answer()
        if self.over:
            return
        if self.seat.up and any(area.seat.up for area in self.areas.values()):
            self._answered()
        if cause := self._hopeless():
            self._close(cause, self.record.origin.other if not cause.fault else None)
            return
        if self.seat.present or self.in_gsmr:
            self._patience.stop()
        elif self.suspended:
            self.abandon()
            return
        elif not self._patience.running:
            self._patience.start(self.rules.calls.rec_patience, lambda: self.drop(_UNREACHED))
        self.membership.pursue()
        for area in list(self.areas.values()):
            area.reach()

    def _answer(self) -> None:
        """A REC is answered at once, so that it stands while the other side is retried."""
        translator = self.rules.translator
        if self.seat.invited and (self.rec or self.in_gsmr):
            heard = next((area.party for area in self.areas.values() if area.seat.up), NOBODY)
            party = translator.party(Side.FRMCS, replace(heard, address=None), self.network)
            self.seat.answer(replace(party, address=self.network.gcrep_mcptt_id, withheld=False))
        for area in list(self.areas.values()):
            if area.seat.invited and (self.rec or self.seat.up):
                party = translator.party(Side.GSMR, replace(self._party, address=None))
                gcrep = self.rules.mapper.gcrep_for(area.call) or self.network
                area.seat.answer(replace(party, address=self.rules.mapper.gcrep_uri(gcrep)))

    def _hopeless(self) -> Cause | None:
        """Why a call that is no REC cannot go on."""
        if self.rec or self.in_gsmr or self.seat.up:
            return None
        if not self.seat.invited:
            return _UNREACHED
        failures = [area.failure for area in self.areas.values()]
        return failures[0] if all(failures) and self.record.answered is None else None

    # The FRMCS seat

    def open_seat_leg(self, listener: Listener) -> AdhocLeg:
        leg = self.open_leg(lambda: AdhocLeg(self.rules.frmcs, self._bridge, listener))
        leg.media.like = next((other.media.negotiator for other in self.legs), None)
        return leg

    def on_invited(self, invitation: Invitation) -> None:
        assert invitation.setup.adhoc is not None
        self.membership.learn(invitation.setup.adhoc)
        if self.named(criteria := invitation.setup.adhoc.criteria):
            self._criteria_changed(criteria)
        self.review()

    def on_seated(self, leg: AdhocLeg, answered: Answered | None) -> None:
        if answered and answered.adhoc:
            self._party = answered.party
            self.membership.learn(answered.adhoc)
        self.membership.joined = True
        self.resumption.confirmed()
        self.talk.use(leg)
        self._route()
        self.note("ad hoc call joined", frmcs_call_id=leg.call_id, group=self.record.group_id)
        self.review()
        self.reconcile()

    def reconcile(self) -> None:
        """Leaves one link where two have turned out to be for one call."""
        links = self._registry.links
        for other in list(links):
            if other is not self and not (self.over or other.over) and other.resumption.settled:
                first, second = sorted((self, other), key=links.index)
                first._reconcile_with(second)

    def _reconcile_with(self, later: "Link") -> None:
        if self.membership.shares_call_with(later.membership):
            if later.areas.keys() <= self.areas.keys():  # it came of an echo under another name
                later._close(ALREADY_LINKED, None)
        elif (
            (self.record.origin, later.record.origin) == (Side.GSMR, Side.FRMCS)
            and later.record.started - self.record.started < _AT_ONCE
            and self.seat.up
            and later.seat.up
            and self.areas.keys() <= later.areas.keys()
            and not self.membership.shared
        ):
            self._close(_DOUBLED, None, real=True)  # raised on both sides at once; ours gives way

    def on_leg_event(self, event: LegEvent) -> None:
        self.talk.on_event(event)
        if isinstance(event, TalkerChanged):
            self._route()
        elif isinstance(event, CriteriaChanged):
            self._criteria_changed(event.criteria)

    def _criteria_changed(self, criteria: Criteria) -> None:
        assert self.setup.adhoc is not None
        before = self.setup.adhoc.criteria
        # Criteria that name no area say nothing of GSM-R; those for elsewhere drop it.
        if criteria.areas and criteria.areas != before.areas:
            criteria = replace(criteria, call_type=before.call_type)
            self.setup = replace(self.setup, adhoc=replace(self.setup.adhoc, criteria=criteria))
            self.address(self.network, self.rules.translator.group_calls(self.network, criteria))
            if not self.over:
                self.note("criteria changed", areas=";".join(criteria.areas))
                self.review()

    def on_unseated(self, leg: AdhocLeg) -> None:
        self.talk.use(None)
        self._route()

    def on_confirmed(self) -> None:
        self.review()

    def on_lost(self, cause: Cause) -> None:
        self.note("ad hoc call lost", status=cause.status, why=cause.text)
        if cause is SUPERSEDED:
            self.abandon()
            return
        self.resumption.lost(cause)
        if self.resumption.gone or self.membership.failed(cause):
            self.review()
        else:
            self._close(cause, None if cause.fault else Side.FRMCS)

    def on_left(self, released: Released) -> None:
        if released.cause is GONE and self.rec:
            self.on_lost(GONE)
            return
        party = self.rules.translator.party(Side.GSMR, replace(released.party, address=None))
        self._close(released.cause, Side.FRMCS, party, real=True)

    def alert_cancelled(self, group_id: str | None) -> None:
        self.membership.forget_alert(group_id)
        self._close(NORMAL, Side.FRMCS, real=True)

    def _route(self) -> None:
        for area in self.areas.values():
            area.route()

    # Ending

    def drop(self, cause: Cause) -> None:
        leg = self.seat.leg
        if self.rec and leg and leg.up and leg.outgoing:
            leg.abandon()  # an initiator's BYE may end the call for everyone
        self._close(cause, None)

    def leave(self) -> None:
        """FRMCS has no call for a stored REC. Nobody saw its end, so we end it on neither side."""
        self.membership.let_alert_stand()
        self._close(GONE, Side.FRMCS)

    def terminate(self) -> None:
        """Ends the call for everyone, in both networks."""
        self._close(NORMAL, None, real=True)

    def abandon(self) -> None:
        own = [area.seat.leg for area in self.areas.values() if area.links == [self]]
        for leg in (self.seat.leg, *own):
            if leg and leg.up:
                leg.abandon()
        self._close(HANDED_OVER, None)

    def _close(
        self, cause: Cause, by: Side | None, party: Party = NOBODY, *, real: bool = False
    ) -> None:
        """Only a `real` end kills a GSM-R call or cancels an alert."""
        if self.over:
            return
        self._patience.stop()
        self.resumption.close()
        self._registry.links.remove(self)
        leg, waiting = self.seat.vacate()
        self.talk.use(None)
        if leg:
            leg.stop_repeating()
            leg.release(cause, party if by is Side.GSMR else NOBODY)
        if real:  # after a 481 nobody saw the end, so we end nothing but what is our own
            self.membership.end(Side.FRMCS if cause is GONE else by)
        self.membership.forget_alert()
        areas, self.areas = self.areas, {}
        for area in areas.values():
            area.detach(
                self, cause, party if by is Side.FRMCS else NOBODY, kill=real and cause is not GONE
            )
        if real and by is Side.FRMCS:  # they may be for a new call with the same group ID
            self._registry.offer_again(waiting, SETTLE)
        else:
            for invitation in waiting:
                invitation.refuse(cause if cause.fault else NO_ANSWER)
        self._registry.release_bridge(self.family)
        self._finish(cause, by)
