"""Where a link's speech should go, and what its legs say of why it does not."""

from collections.abc import Callable, Iterator

from iwf.base.clock import Clock
from iwf.base.side import Side
from iwf.interworking.group.link import Link
from iwf.interworking.group.live.speech import AdhocSpeech
from iwf.interworking.group.procedure import State
from iwf.interworking.hearing import Hearing, Kind, Suspicion, floor_of, hold_on
from iwf.interworking.record import CallRecord
from iwf.legs.cause import Cause
from iwf.legs.leg import Leg
from iwf.mapping import GroupCall
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import SpeechCount

_SAVE_AFTER = 1.0  # seconds of figures that a crash may cost

Place = GroupCall | None  # an area, or FRMCS


def _keyless(leg: Leg) -> Suspicion | None:
    why = leg.keyless if isinstance(leg, AdhocLeg) else None
    return Suspicion("key", why) if why else None


class Reach:
    """A link's witness for its Hearing."""

    def __init__(
        self,
        clock: Clock,
        record: CallRecord,
        link: Link,
        speech: AdhocSpeech,
        changed: Callable[[], None],
    ) -> None:
        self.changed = changed
        self.hearing = Hearing(clock, record, self, _SAVE_AFTER)
        self._record = record
        self._link = link
        self._speech = speech
        self._names: dict[GroupCall, str] = {}
        self._areas: dict[str, GroupCall] = {}
        self._present: list[GroupCall] = []  # as of the last count before the end
        self._ports: dict[int, Place] = {}  # of the legs, also of those that have just closed
        self._done: set[int] = set()  # ports whose last count has come
        self._reached: set[Place] = set()
        self._failures: dict[Place, str] = {}

    def attached(self, area: GroupCall, name: str) -> None:
        """Areas that share a name are told apart by their numbers."""
        if area not in self._names:
            name = f"{name} {area.area}" if name in self._areas else name
            self._names[area], self._areas[name] = name, area
            self._present.append(area)

    def name_of(self, place: Place) -> str | None:
        return self._names.get(place) if place else None

    def joined(self, place: Place, leg: Leg) -> None:
        self._ports[leg.stream.port] = place
        self._reached.add(place)
        self._failures.pop(place, None)
        self.hearing.refuted(("leg", place))

    def failed(self, place: Place, cause: Cause) -> None:
        """Without the cause's status, which is what we would relay and not what we were told."""
        self._failures[place] = f" (Q.850 {cause.q850}{cause.text and ': '}{cause.text})"
        if self._record.answered is None and (place is None) == self._link.about.from_gsmr:
            self._record.failure = cause
        self.hearing.poke()

    def counted(self, place: Place, port: int, count: SpeechCount) -> None:
        hearing, speech, name = self.hearing, self._speech, self.name_of(place)
        hearing.listen(Side.GSMR if place else Side.FRMCS, name, port, count)
        if not (count.came_in or count.went_out) or port in self._done:
            return
        if self._record.ended is not None:  # what comes during a kill is said after the end
            self._done.add(port)
        sent: dict[Place, float] = {}
        for sender in count.went_out.keys() & self._ports.keys():
            to = self._ports[sender]
            sent[to] = sent.get(to, 0.0) + count.went_out[sender]
        if place is None:
            if self._record.ended is None:
                self._present = list(speech.areas)
            for area in self._present if speech.to_gsmr else ():
                hearing.count(Side.FRMCS, self._names[area], count.came_in, sent.get(area, 0.0))
        elif not speech.broadcast or speech.initiator == place:
            hearing.count(Side.GSMR, name, count.came_in, sent.get(None, 0.0))

    def suspicions(self) -> Iterator[Suspicion]:
        """A group call that is not a REC may ring, and an alert may wait for its voice call."""
        rec = self._link.about.rec
        if not rec and self._record.answered is None:
            return
        places: list[Place] = [*self._speech.areas]
        for place in places if self._link.state is State.ALERTED else [None, *places]:
            leg = self._leg_at(place)
            if leg is None:
                yield self._absence(place)
            elif keyless := _keyless(leg):
                yield keyless
            elif rec and (deaf := hold_on(leg, self.name_of(place)) or self._mute(leg, place)):
                yield deaf

    def explain(self, origin: Side, area: str | None) -> Suspicion | None:
        place = self._areas.get(area or "") if origin is Side.FRMCS else None
        if place and place not in self._speech.areas:
            return None
        if (leg := self._leg_at(place)) is None:
            return self._absence(place)
        found = _keyless(leg) or hold_on(leg, self.name_of(place)) or floor_of(leg)
        if place and not found and self._speech.areas[place].hears_another_than(self._speech):
            return Suspicion(("busy", place), "the area is hearing another talker", area)
        if not (place or found) and self._speech.talk.playing:
            own = self._leg_at(self._areas[area or ""]) if area in self._areas else None
            if not own or own.stream is not self._speech.talk.playing:
                return Suspicion(("busy", None, area), "another area has the floor", area)
        return found

    def _leg_at(self, place: Place) -> Leg | None:
        if place is None:
            return self._speech.leg
        area = self._speech.areas.get(place)
        return area.leg if area else None

    def _mute(self, leg: Leg, place: Place) -> Suspicion | None:
        agreement = leg.media.negotiator.agreement
        if agreement is None or agreement.receives:
            return None
        why = f"{leg.side.label} has said in its SDP that it sends no speech"
        return Suspicion(("hold", leg.side, self.name_of(place)), why, self.name_of(place))

    def _absence(self, place: Place) -> Suspicion:
        reached = place in self._reached
        who = "the area" if place else "FRMCS"
        why = f"the leg to {who} is lost" if reached else f"{who} has not been reached"
        why += self._failures.get(place, "")
        kind = Kind.MISSING if reached or self._link.restored else Kind.UNREACHED
        return Suspicion(("leg", place), why, self.name_of(place), kind)
