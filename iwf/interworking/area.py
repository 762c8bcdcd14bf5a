"""One GSM-R group call, in which the IWF is a dispatcher. Overlapping links share it."""

from typing import TYPE_CHECKING

import structlog

from iwf.gsmr.leg import DispatcherLeg
from iwf.interworking.seat import Seat
from iwf.legs.cause import GONE, SUPERSEDED, Cause
from iwf.legs.events import NOBODY, Answered, LegEvent, Party, Released
from iwf.legs.leg import Invitation, Listener
from iwf.mapping import GroupCall
from iwf.media.api import BurstPlayed, SpeechEnded, SpeechStarted, Stream
from iwf.side import Side

if TYPE_CHECKING:
    from iwf.interworking.link import Link
    from iwf.interworking.registry import Registry

log = structlog.get_logger()


class Area:
    def __init__(self, registry: "Registry", call: GroupCall, link: "Link", origin: Side) -> None:
        self.call = call
        self.origin = origin
        self.links = [link]
        self.seat: Seat[DispatcherLeg] = Seat(registry.clock, self, link.rules.calls, rec=link.rec)
        self.reached = False
        self.failure: Cause | None = None  # of the latest attempt
        self.party = NOBODY  # who answered
        self.burst: object | None = None  # stands for the talk burst that is going on here
        self._registry = registry
        self._bridge = registry.hold_bridge(call)
        self._partner = link  # whom the area hears and speaks to
        self._speaks_to = link
        self._neighbour: Area | None = None  # another area, while its talk burst is played here
        self._playing: object | None = None  # that burst
        self._played: dict[GroupCall, object] = {}  # the last of each neighbour's
        self._source: Stream | None = None

    @property
    def speaking(self) -> bool:
        return self.burst is not None

    @property
    def _leader(self) -> "Link":
        return min(self.links, key=lambda link: link.level)

    def reach(self) -> None:
        """Calls the group, unless that is under way or no link can vouch that the call is on."""
        if not self.seat.idle or not any(link.wants(self) for link in self.links):
            return
        if self._registry.defer(self.call, self.reach):
            return
        setup = self._leader.setup_for(self.call)
        self.seat.dial(lambda leg: leg.dial(setup))

    def detach(self, link: "Link", cause: Cause, party: Party, *, kill: bool) -> None:
        """`kill` says that the FRMCS call has really ended; it counts from the last link only."""
        for other in list(self.links) if kill else ():
            other.resumption.stop_waiting()  # a link that only waits must not prevent the kill
        self.links.remove(link)
        if self.links:
            self.route()
            return
        lost = kill and not self.seat.present  # calling it could raise a REC, or kill a new one
        if link.rec and self.reached and (lost or cause is GONE):
            log.warning("REC may go on in GSM-R", call=link.record.id, area=self.call.number)
        leg, waiting = self.seat.vacate()
        if leg:
            self.on_unseated(leg)
        registry = self._registry
        registry.remove_area(self)
        if leg and kill:
            leg.kill(party, registry.ending(self.call, leg, waiting))
        else:
            if leg:
                leg.stop_repeating()
                leg.release(cause, party)
            for invitation in waiting:
                invitation.refuse(cause)
            registry.release_bridge(self.call)

    # The seat

    def open_seat_leg(self, listener: Listener) -> DispatcherLeg:
        link = self._leader
        leg = link.open_leg(lambda: DispatcherLeg(link.rules.gsmr, self._bridge, listener))
        # The leg may outlive the link that it was opened for.
        leg.on_changed = lambda: self._leader.changed() if self.links else None
        leg.in_doubt = lambda: any(link.in_doubt for link in self.links)
        leg.media.like = link.seat.leg.media.negotiator if link.seat.leg else None
        return leg

    def on_invited(self, invitation: Invitation) -> None:
        for link in self.links:
            if not link.rules.mapper.gcrep_by_number(invitation.setup.caller.address or ""):
                link.resumption.renewed()
        self._review()

    def on_seated(self, leg: DispatcherLeg, answered: Answered | None) -> None:
        self.reached, self.failure = True, None
        self.party = answered.party if answered else NOBODY
        self.route()
        if leg.speaking and not self.speaking:
            self.on_leg_event(SpeechStarted())
        self._review("area joined", gsmr_call_id=leg.call_id)

    def on_unseated(self, leg: DispatcherLeg) -> None:
        self.burst = None
        self._neighbour = self._source = None
        self._speaks_to.talk.forget(leg.stream)
        for area in self._registry.areas.values():
            if area._neighbour is self:
                area._neighbour = None
                area.route()

    def on_confirmed(self) -> None:
        self._review()

    def on_lost(self, cause: Cause) -> None:
        if cause is SUPERSEDED:
            for link in list(self.links):
                link.abandon()
            return
        self.failure = cause
        self.seat.later(self.reach)
        self._review("area lost", q850=cause.q850, why=cause.text)

    def on_left(self, released: Released) -> None:
        _, waiting = self.seat.vacate()
        links, self.links = self.links, []
        self._registry.remove_area(self)
        # A 481 for a stored leg says nothing of a call that has begun since.
        new = [link for link in links if released.cause is GONE and not link.resumption.restored]
        for link in links:  # first from all, as what one does next may end another
            del link.areas[self.call]
            if link in new:
                link.add_area(self.call, Side.FRMCS)
            else:
                link.ended_areas.add(self.call)
        for link in links:
            if link in new:
                link.review()
            else:
                link.area_ended(self, released)
        self._registry.release_bridge(self.call)
        self._registry.offer_again(waiting)

    def _review(self, event: str = "", **details: object) -> None:
        for link in list(self.links):
            if event:
                link.note(event, area=self.call.number, **details)
            link.review()

    # Speech

    def on_leg_event(self, event: LegEvent) -> None:
        leg = self.seat.leg
        if leg is None or not self.seat.present:
            return  # what comes before the answer is a tone or an announcement
        if isinstance(event, SpeechStarted | SpeechEnded):
            self.burst = object() if isinstance(event, SpeechStarted) else None
            if self.speaking:
                self._speak_to(self._partner, leg.stream)
            if self.may_speak:
                self._speaks_to.talk.speech(leg.stream, self.speaking)
            for area in self._neighbours():
                area.route()
        elif isinstance(event, BurstPlayed) and self._neighbour:
            self._played[self._neighbour.call] = self._playing
            self._neighbour = None
            self.route()

    def route(self) -> None:
        """Picks the one source that the area hears. Nothing is mixed, so nothing is doubled."""
        up = [link for link in self.links if link.seat.up]
        talking = [link for link in up if link.to_gsmr and link.frmcs_talks]
        choice = talking or up or self.links
        if self._partner not in choice:
            self._partner = choice[0]
        leg = self.seat.leg
        if self._speaks_to not in (up or self.links):
            self._speak_to(self._partner, leg.stream if leg else None)
        if leg is None or not self.seat.up:
            return
        if talking:
            self._neighbour = None
        elif not self._neighbour:
            self._hear_neighbour(leg)
        if not self._neighbour:
            # Played before Floor Taken too, which the first packets of speech may overtake.
            source = self._partner.stream if self._partner.to_gsmr else None
            if source is not self._source:
                self._source = source
                leg.stream.play(source)
        if not self.call.is_broadcast:  # a broadcast has no uplink to mute
            leg.talking(bool(talking or self._neighbour))

    def _hear_neighbour(self, leg: DispatcherLeg) -> None:
        """FRMCS never sends a talker's speech back, so a link's areas must hear each other."""
        for area in self._neighbours():
            unheard = area.speaking and area.burst is not self._played.get(area.call)
            if unheard and area.seat.leg and area.may_speak:
                self._playing = area.burst
                self._neighbour, self._source = area, area.seat.leg.stream
                leg.stream.play_burst(self._source)
                return

    @property
    def may_speak(self) -> bool:
        """In a broadcast only the initiator speaks (FRS 8.2.3.4.9)."""
        link = self._speaks_to
        return not link.broadcast or link.origin_area is self

    def _neighbours(self) -> "list[Area]":
        areas = (area for link in self.links for area in link.areas.values() if area is not self)
        return [area for area in dict.fromkeys(areas) if area.links]

    def _speak_to(self, link: "Link", stream: Stream | None) -> None:
        before, self._speaks_to = self._speaks_to, link
        if stream and before is not link and before.talk.forget(stream) and self.may_speak:
            link.talk.speech(stream, True)
            link.talk.speech(stream, self.speaking)
