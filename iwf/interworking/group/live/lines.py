"""The real legs behind the pure link's: opening them, closing them, and passing on their news."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import structlog

from iwf.gsmr.leg import DispatcherLeg
from iwf.interworking.call import Context
from iwf.interworking.group.commands import (
    Answer,
    Cleared,
    Close,
    Closed,
    Confirm,
    Confirmed,
    Dial,
    LegId,
    News,
    Present,
    Probe,
    Resume,
    Ring,
    Taken,
)
from iwf.interworking.group.endings import Farewell
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.group.live.speech import VgcsSpeech
from iwf.interworking.location import located
from iwf.legs.cause import PREEMPTED, Cause
from iwf.legs.events import (
    Alerting,
    Answered,
    CriteriaChanged,
    Ending,
    HoldChanged,
    LegEvent,
    Notice,
    Released,
)
from iwf.legs.leg import Invitation, Leg, LegOwner
from iwf.legs.setups import PrivateSetup
from iwf.mapping import GroupCall
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import Bridge, NoPortError, SpeechCount, SpeechStarted

log = structlog.get_logger()

_PRECONDITIONS_WAIT = 2.0  # seconds; the call is on, and its speech waits for us

LegCommand = Dial | Resume | Ring | Answer | Probe | Confirm | Present | Close


@dataclass
class _Line:
    leg: AdhocLeg | DispatcherLeg
    family: GroupCall
    call: LinkCall  # for which it was opened
    heard_in: LinkCall  # where its speech last belonged, which stays so after the end


def _area_of(leg_id: LegId) -> GroupCall | None:
    return leg_id.place if isinstance(leg_id.place, GroupCall) else None


class Lines:
    """`tell` takes the news of a leg, and `call_of` finds the call of a link."""

    def __init__(
        self,
        context: Context,
        tell: Callable[[News], None],
        call_of: Callable[[object], LinkCall | None],
    ) -> None:
        self._context = context
        self._tell = tell
        self._call_of = call_of
        self._lines: dict[object, _Line] = {}
        self._areas: dict[GroupCall, tuple[VgcsSpeech, list[LinkCall]]] = {}
        # Only the calls of one group, in any area, can come to hear each other.
        self._bridges: dict[GroupCall, tuple[Bridge, int]] = {}

    def __len__(self) -> int:
        return len(self._lines) + len(self._areas) + len(self._bridges)

    def leg_of(self, leg_id: object) -> Leg | None:
        line = self._lines.get(leg_id)
        return line.leg if line else None

    def attach(self, call: LinkCall, area: GroupCall) -> None:
        speech, calls = self._areas.setdefault(area, (VgcsSpeech(area), []))
        calls.append(call)
        call.speech.initiator = call.link.areas.origin
        speech.attach(call.speech)
        if speech.leg:
            call.reach.joined(area, speech.leg)

    def detach(self, call: LinkCall, area: GroupCall) -> None:
        speech, calls = self._areas[area]
        calls.remove(call)
        speech.detach(call.speech)
        if not calls:
            del self._areas[area]

    def take(self, leg_id: LegId, invitation: Invitation) -> None:
        assert not isinstance(invitation.setup, PrivateSetup)
        if not invitation.open:
            self._tell(News(leg_id, Released(Ending.ENDED, Cause(31, 487, "it was withdrawn"))))
        elif isinstance(leg := self._open(leg_id), Cause):
            invitation.refuse(leg)
        else:
            leg.take(invitation)
            self._note(leg_id, "leg invited")
            leg.waive_preconditions(_PRECONDITIONS_WAIT)
            self._tell(News(leg_id, Taken(invitation.setup)))

    def carry_out(self, command: LegCommand) -> None:
        leg_id = command.leg
        if isinstance(command, Dial | Resume):
            self._begin(command)
        elif line := self._lines.get(leg_id):
            match command:
                case Answer(_, party):
                    line.leg.answer(party)
                    self.connect(leg_id)
                case Ring(_, party):
                    line.leg.alert(Alerting(180, False, party))
                case Probe():
                    line.leg.probe()
                case Confirm():
                    line.leg.confirm(lambda: self._tell(News(leg_id, Confirmed())))
                case Present(_, caller):
                    line.leg.present(caller)
                case Close():
                    self._note(leg_id, "leg closed", farewell=command.farewell.value)
                    self._close(line.leg, command)

    def _begin(self, command: Dial | Resume) -> None:
        leg_id = command.leg
        if isinstance(leg := self._open(leg_id), Cause):
            return
        if isinstance(command, Resume):
            try:
                leg.resume(command.snapshot, lambda: self._tell(News(leg_id, Answered())))
            except (ValueError, KeyError, TypeError) as error:
                self.fail(leg_id, f"the stored leg is damaged: {error}")
            self._note(leg_id, "leg resumed")
            return
        if isinstance(leg, AdhocLeg):
            leg.dial(command.setup, ask_for_floor=command.ask_for_floor)
        else:
            setup = command.setup
            leg.dial(replace(setup, caller=located(setup.caller, setup.location)))
        self._note(leg_id, "leg dialled")
        call = self._lines[leg_id].call
        if leg.side is not call.record.origin:
            call.offered(command.setup)

    def fail(self, leg_id: LegId, why: str) -> None:
        """The fault is our own, and the leg is repaired as after any other."""
        if line := self._lines.get(leg_id):
            self._disconnect(leg_id)
            line.leg.abandon()
            self._forget(leg_id)
        self._failed(leg_id, cause := Cause(41, 500, why, fault=True))
        self._tell(News(leg_id, Released(Ending.LOST, cause)))

    def _note(self, leg_id: LegId, event: str, **details: object) -> None:
        if line := self._lines.get(leg_id):
            area, leg = _area_of(leg_id), line.leg
            for call in self._calls_at(leg_id.place) or [line.heard_in]:
                where = {"side": leg.side, "area": call.reach.name_of(area)}
                log.debug(event, call=call.record.id, call_id=leg.call_id, **where, **details)

    def _failed(self, leg_id: LegId, cause: Cause) -> None:
        for call in self._calls_at(leg_id.place):
            call.reach.failed(_area_of(leg_id), cause)

    def _counted(self, line: _Line, area: GroupCall | None, count: SpeechCount) -> None:
        """Of a second leg in the same call, which carries the same speech, nothing counts."""
        in_use: Leg | None = line.call.speech.leg
        if area:
            speech, calls = self._areas.get(area) or (None, [])
            in_use = speech.leg if speech else None
            wanted = (call for call in calls if speech and call.speech is speech.speaks_to)
            line.heard_in = next(wanted, line.heard_in)
        if in_use in (None, line.leg):
            count = count._replace(obstacle=None) if line.leg.closed else count
            line.heard_in.reach.counted(area, line.leg.stream.port, count)

    def _calls_at(self, place: object) -> list[LinkCall]:
        """The highest priority first."""
        if isinstance(place, GroupCall):
            calls = self._areas[place][1] if place in self._areas else []
            return sorted(calls, key=lambda call: call.level)
        return [call] if (call := self._call_of(place)) else []

    def _open(self, leg_id: LegId) -> AdhocLeg | DispatcherLeg | Cause:
        place = leg_id.place
        call = next(iter(self._calls_at(place)), None)
        if call is None:  # it has been pre-empted since
            return PREEMPTED
        family, rules = call.link.about.family, call.rules
        listener = partial(self._on_event, leg_id)
        bridge = self._hold_bridge(family)
        try:
            leg: AdhocLeg | DispatcherLeg
            if isinstance(place, GroupCall):
                changed, in_doubt = partial(self._changed, place), partial(self._in_doubt, place)
                open_ = partial(DispatcherLeg, rules.gsmr, bridge)
                leg = call.open_shared_leg(open_, LegOwner(listener, changed, in_doubt))
                other = call.adhoc_leg
            else:
                leg = call.open_leg(partial(AdhocLeg, rules.frmcs, bridge, rec=call.rec), listener)
                if leg.keying:
                    leg.keying.noted, leg.keying.record_id = call.note_security, call.record.id
                if call.by_controller:
                    leg.speak_for_dispatcher(rules.calls.dispatcher_floor_priority)
                other = next(iter(call.legs), None)
        except NoPortError as error:
            self._release_bridge(family)
            self._failed(leg_id, cause := Cause.of_shortage(error))
            self._tell(News(leg_id, Released(Ending.LOST, cause)))
            return cause
        if other:
            leg.go_with(other)
        self._lines[leg_id] = line = _Line(leg, family, call, call)
        leg.stream.watch(partial(self._counted, line, _area_of(leg_id)))
        return leg

    def _in_doubt(self, place: GroupCall) -> bool:
        return any(call.in_doubt for call in self._calls_at(place))

    def _changed(self, place: GroupCall) -> None:
        for call in self._calls_at(place)[:1]:
            call.changed()
        for call in self._calls_at(place)[1:]:
            call.reach.hearing.poke()

    def _on_event(self, leg_id: LegId, event: LegEvent) -> None:
        line = self._lines.get(leg_id)
        if line is None:
            return
        if isinstance(event, Released):
            cause = event.cause
            how = {"ending": event.ending.value, "q850": cause.q850}
            self._note(leg_id, "leg released", **how, why=cause.text)
            if event.ending is not Ending.ENDED:
                self._failed(leg_id, cause)
            self._disconnect(leg_id)
            self._forget(leg_id)
            self._released(leg_id, line.leg, event)
        elif isinstance(event, HoldChanged):
            self._note(leg_id, "hold" if event.held else "hold over")
        elif isinstance(event, Alerting | Answered | CriteriaChanged):
            self._tell(News(leg_id, event))
        elif isinstance(leg_id.place, GroupCall):
            area = self._areas.get(leg_id.place)
            if area and area[0].leg is line.leg:
                area[0].on_event(event)
                for call in area[1] if isinstance(event, SpeechStarted) else ():
                    call.talks(line.leg)
        elif line.call.speech.leg is line.leg:
            line.call.speech.on_event(event)

    def _released(self, leg_id: LegId, leg: Leg, released: Released) -> None:
        def cleared(_: object = None) -> None:
            self._tell(News(leg_id, Cleared()))

        if released.notice is not Notice.TOLD and not leg.in_doubt():
            leg.await_bye(lambda late: self._tell(News(leg_id, late)))
        self._tell(News(leg_id, released))
        if released.notice is Notice.SILENCE and not leg.when_bye_answered(cleared):
            cleared()

    def connect(self, leg_id: LegId) -> None:
        """Speech flows on a leg from when the link counts it as joined."""
        line = self._lines.get(leg_id)
        if line is None:
            return
        leg, call, place = line.leg, line.call, leg_id.place
        if isinstance(leg, AdhocLeg):
            if not call.over and call.in_frmcs and call.adhoc_leg is leg:
                call.speech.use(leg)
                call.reach.joined(None, leg)
                group = call.link.adhoc.voice_group
                call.note(
                    "ad hoc call joined", side=leg.side, frmcs_call_id=leg.call_id, group=group
                )
        elif isinstance(place, GroupCall) and place in self._areas:
            speech, calls = self._areas[place]
            vgcs = calls[0].link.areas.calls.get(place)
            if vgcs and vgcs.dispatcher.joined and vgcs.dispatcher.leg is leg_id:
                speech.use(leg)
                for each in calls:
                    each.reach.joined(place, leg)
                    each.note(
                        "area joined", side=leg.side, area=place.number, gsmr_call_id=leg.call_id
                    )

    def _disconnect(self, leg_id: LegId) -> None:
        line, place = self._lines[leg_id], leg_id.place
        if line.call.speech.leg is line.leg:
            line.call.speech.use(None)
        elif place in self._areas and isinstance(place, GroupCall):
            speech = self._areas[place][0]
            if speech.leg is line.leg:
                speech.use(None)

    def _close(self, leg: AdhocLeg | DispatcherLeg, command: Close) -> None:
        leg_id, farewell, party = command.leg, command.farewell, command.party
        self._disconnect(leg_id)
        if farewell is Farewell.KILL and isinstance(leg, DispatcherLeg):
            leg.kill(party, partial(self._killed, leg_id))
            return
        if farewell is Farewell.RELEASE and isinstance(leg, AdhocLeg):
            leg.release_call(party, lambda failure: self._tell(News(leg_id, failure or Closed())))
        elif farewell is Farewell.NOTHING and leg.up:
            leg.abandon()
        else:
            leg.stop_repeating()
            leg.release(command.cause, party)
        self._forget(leg_id)

    def _killed(self, leg_id: LegId) -> None:
        self._forget(leg_id)
        self._tell(News(leg_id, Closed()))

    def _forget(self, leg_id: LegId) -> None:
        if line := self._lines.pop(leg_id, None):
            line.heard_in.reach.hearing.forget(line.leg.stream.port)
            self._release_bridge(line.family)

    def _hold_bridge(self, family: GroupCall) -> Bridge:
        held = self._bridges.get(family)
        bridge, users = held or (self._context.media.open_bridge(relay_digits=False), 0)
        self._bridges[family] = bridge, users + 1
        return bridge

    def _release_bridge(self, family: GroupCall) -> None:
        bridge, users = self._bridges.pop(family)
        if users > 1:
            self._bridges[family] = bridge, users - 1
        else:
            bridge.close()
