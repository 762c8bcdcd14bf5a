"""A link as the rest of the IWF sees it: a call with a record, legs and a talker."""

from collections.abc import Callable
from dataclasses import replace

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.gsmr.leg import DispatcherLeg
from iwf.interworking.call import Call, Context
from iwf.interworking.group.link import Link
from iwf.interworking.group.live.reach import Reach
from iwf.interworking.group.live.speech import AdhocSpeech
from iwf.interworking.group.particulars import Happened
from iwf.interworking.group.procedure import Event
from iwf.interworking.record import CallKind, CallRecord
from iwf.legs.cause import Cause
from iwf.legs.events import Party
from iwf.legs.leg import Leg
from iwf.mapping import GroupCall

# Observers look at every leg of a call, so they hear of a large link's changes together.
_FEW_AREAS, _GATHER = 16, 0.25
_MOST_NOTES = 20


class LinkCall(Call):
    """`tell` hands the link an event, and `leg_of` finds the leg of one of its participations."""

    def __init__(
        self,
        context: Context,
        record: CallRecord,
        link: Link,
        tell: Callable[[Link, Happened | None], None],
        leg_of: Callable[[object], Leg | None],
    ) -> None:
        super().__init__(context, record)
        self.link = link
        self.rec = link.about.rec
        broadcast, from_gsmr = record.kind is CallKind.BROADCAST, link.about.from_gsmr
        # No alias: a dispatcher is not told who holds the uplink, and it may not be the initiator.
        talker = Party(link.participant.user)
        self.speech = AdhocSpeech(context.clock, talker, broadcast=broadcast, from_gsmr=from_gsmr)
        caller = record.identities[Side.GSMR]
        self.by_controller = from_gsmr and self.rules.policy.is_controller(
            caller.caller, caller.function
        )
        if self.by_controller:
            self.speech.follow_controller()
        self._tell = tell
        self._leg_of = leg_of
        self._gathering = Alarm(context.clock)
        self._doubted = False
        self._terminated = False
        self.reach = Reach(context.clock, record, link, self.speech, self._tell_observers)
        self._hearing = self.reach.hearing
        if record.offered is not None or record.answered is not None:
            self._hearing.taken_over()

    def attached(self, area: GroupCall) -> None:
        record, name = self.record, self.rules.mapper.area_name(area)
        self.reach.attached(area, name)
        if area.number not in record.areas:
            record.areas.append(area.number)
        if len(record.area_names) < len(record.areas):  # an earlier release stored no names
            record.area_names += record.areas[len(record.area_names) :]
        record.area_names[record.areas.index(area.number)] = name

    @property
    def adhoc_leg(self) -> Leg | None:
        return self._leg_of(self.link.participant.participation.leg)

    def vgcs_leg(self, call: GroupCall) -> Leg | None:
        return self._leg_of(self.link.areas.calls[call].dispatcher.leg)

    @property
    def legs(self) -> list[Leg]:
        legs = [self.adhoc_leg, *(self._leg_of(vgcs.dispatcher.leg) for vgcs in self.link.areas)]
        return [leg for leg in legs if leg and not leg.closed]

    @property
    def in_frmcs(self) -> bool:
        return self.link.joined

    @property
    def areas(self) -> dict[GroupCall, bool]:
        """With whether we are in that area's call."""
        return {vgcs.call: vgcs.dispatcher.joined for vgcs in self.link.areas}

    @property
    def joins_both(self) -> bool:
        return self.in_frmcs and all(self.areas.values())

    @property
    def talker(self) -> Side | None:
        speech = self.speech
        return Side.GSMR if speech.talk.playing else Side.FRMCS if speech.other_talks else None

    @property
    def talking_area(self) -> GroupCall | None:
        legs: dict[GroupCall, DispatcherLeg | None] = {
            call: area.leg for call, area in self.speech.areas.items()
        }
        playing = self.speech.talk.playing
        return next((call for call, leg in legs.items() if leg and leg.stream is playing), None)

    def drop(self, cause: Cause) -> None:
        self._tell(self.link, Happened(Event.DROPPED, cause))

    def abandon(self) -> None:
        self._tell(self.link, Happened(Event.SUPERSEDED))

    def terminate(self) -> None:
        """Ends the call for everyone, in both networks."""
        self._terminated = True
        self._tell(self.link, Happened(Event.TERMINATED))

    def check(self, *, doubt: bool) -> None:
        """In doubt the networks are asked, as they know whether the legs are still ours."""
        for leg in self.legs if doubt else ():
            leg.probe()
        if doubt != self._doubted:
            self._doubted = doubt
            self._tell(self.link, None)

    def follow_link(self) -> None:
        if not self.over:
            self._name_group()
            if self.record.answered is None and self.in_frmcs and self.link.areas.joined:
                self._answered()
            self.changed()

    def note_security(self, sentence: str) -> None:
        if sentence not in self.record.security[-2:]:
            self.record.security[_MOST_NOTES:] = [sentence]
        self.reach.hearing.poke()

    def talks(self, leg: Leg) -> None:
        self.context.tell(lambda observer: observer.talks(self, leg))

    def changed(self) -> None:
        self.reach.hearing.poke()  # also a leg's offer, which may begin or end a hold
        self._tell_observers()

    def _tell_observers(self) -> None:
        if self.over or len(self.link.areas) <= _FEW_AREAS:
            self._gathering.stop()
            super().changed()
        elif not self._gathering.running:
            self._gathering.start(_GATHER, super().changed)

    def finish(self, cause: Cause, by: Side | None) -> None:
        self._name_group()
        self.speech.use(None)
        if self._terminated:  # the networks are told of a normal end
            cause = replace(cause, text="ended by the operator", fault=True)
        self._finish(cause, by)

    def _name_group(self) -> None:
        adhoc = self.link.adhoc
        self.record.group_id = adhoc.voice_group or adhoc.alert_group or self.record.group_id

    def _let_go(self) -> None:
        """Its legs may outlive it, and then belong to another link or to nobody."""
