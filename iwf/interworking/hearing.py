"""Whether a call is heard: the speech that came in and went out, and what kept it from crossing."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Protocol

import structlog

from iwf.base.clock import Alarm, Clock
from iwf.base.side import Side
from iwf.interworking.record import CallKind, CallRecord, Fault, Speech
from iwf.legs.leg import Leg
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import SpeechCount

log = structlog.get_logger()

_GRACE = 1.5  # seconds for which a set-up, a repair or a floor request may take its course
_GATHER = 0.1  # changes are looked at together
_TOLERANCE = 0.4  # seconds of speech: what is under way when a call ends
_NOTABLE, _A_WORD = 0.2, 0.1
_LINGER = 10.0  # after the last speech, for which it may still wait for the floor
_PAUSE = 1.0  # ends a spell of talking
_MOST_FAULTS = 1000
_TAKEN_OVER = "the call was taken over after a restart or from another node"


class Kind(Enum):
    PASSING = auto()  # it matters only as far as speech is lost
    LOSING = auto()  # speech may be lost without being counted
    MISSING = auto()  # a leg
    UNREACHED = auto()  # the same, and we have never had it


class Suspicion(NamedTuple):
    """What would keep speech from crossing. If it lasts, it is named as a fault."""

    key: Hashable
    why: str
    area: str | None = None
    kind: Kind = Kind.PASSING


class Witness(Protocol):
    """The call, which knows its legs."""

    def suspicions(self) -> Iterable[Suspicion]:
        """Those that stand whether or not anybody speaks."""

    def explain(self, origin: Side, area: str | None) -> Suspicion | None:
        """Why that speech cannot go out just now."""

    def changed(self) -> None: ...


@dataclass(slots=True)
class _Path:
    speech: Speech
    excused: float = 0.0  # of what is missing, as much as a fault has accounted for
    since: float = 0.0  # from when more is missing, with nothing going out
    spoken: float = -math.inf
    why: str | None = None  # the latest explanation
    named: bool = False

    @property
    def missing(self) -> float:
        return self.speech.came_in - self.speech.went_out

    @property
    def stalled(self) -> bool:
        """A first word counts, however short it is."""
        return self.missing - self.excused > (_NOTABLE if self.speech.went_out else _A_WORD)

    def is_loss(self, seconds: float) -> bool:
        return seconds > max(_A_WORD, min(_TOLERANCE, self.speech.came_in / 2))

    def describe(self) -> str:
        origin = self.speech.origin
        return f"speech from {origin.label} does not go out in {origin.other.label}"


@dataclass(slots=True)
class _Suspected:
    suspicion: Suspicion
    since: float
    due: float
    fault: Fault | None = None


@dataclass(slots=True)
class _Spell:
    last: float
    seconds: float = 0.0
    energy: float = 0.0


class Hearing:
    """Keeps `speech`, `faults`, `heard` and `unheard` of a record.

    The witness is told of each fault at once, and of new figures after `save_after` seconds.
    """

    def __init__(
        self, clock: Clock, record: CallRecord, witness: Witness, save_after: float
    ) -> None:
        self._clock = clock
        self._record = record
        self._witness: Witness | None = witness
        self._save_after = save_after
        self._paths = {
            (each.origin, each.area): _Path(each, each.came_in - each.went_out, named=True)
            for each in record.speech
        }
        self._suspected: dict[Hashable, _Suspected] = {}
        self._obstacles: dict[int, _Suspected] = {}  # that the media plane reports, by port
        self._spells: dict[tuple[Side, str | None], _Spell] = {}
        self._poked: float | None = None
        self._review, self._save, self._hush = Alarm(clock), Alarm(clock), Alarm(clock)

    def taken_over(self) -> None:
        """The figures go on from what was stored. What was said in between is not known."""
        now = self._clock.wall()
        for fault in self._record.faults:
            fault.until = fault.until or now
        self._record.faults[_MOST_FAULTS:] = [Fault(_TAKEN_OVER, None, now, now)]

    # What the media plane reports

    def listen(self, side: Side, area: str | None, port: int, count: SpeechCount) -> None:
        """For each count of a stream, before `count` is called for where its speech should go."""
        if self._witness is None:
            return
        if (obstacle := count.obstacle) and port not in self._obstacles:
            suspicion = Suspicion(port, f"{side.label} {obstacle.why}", area, Kind.LOSING)
            if obstacle.general:
                suspicion = Suspicion("media", obstacle.why)
            now = self._clock.now()
            self._obstacles[port] = _Suspected(suspicion, now - obstacle.lasted, now)
            self.poke()
        elif not obstacle:
            self.forget(port)
        if count.came_in:
            self._talks(side, area, count)

    def forget(self, port: int) -> None:
        """What that stream has reported is over, but is named however short it was."""
        if obstacle := self._obstacles.get(port):
            if obstacle.suspicion.key not in self._suspected and self._witness:
                self._look()
            del self._obstacles[port]
            self.poke()

    def count(self, origin: Side, area: str | None, came_in: float, went_out: float) -> None:
        if not (path := self._paths.get((origin, area))):
            if not came_in:
                return
            path = self._paths[origin, area] = _Path(Speech(origin, area))
            self._record.speech.append(path.speech)
        speech, now = path.speech, self._clock.now()
        if went_out or not path.stalled:
            path.since = now if went_out else now - min(came_in, _PAUSE)
        if went_out and path.named:
            path.excused, path.named = path.missing, False
            self.poke()
        speech.came_in += came_in
        # After a repair a burst is played again from its start.
        speech.went_out = min(speech.came_in, speech.went_out + went_out)
        path.excused = min(path.excused, path.missing)
        path.spoken = now if came_in else path.spoken
        if self._witness is None:
            return
        if came_in > went_out and (found := self._witness.explain(origin, area)):
            path.why = found.why
        if path.stalled or self._record.heard is not True:
            self.poke()
        if not self._save.running:
            self._save.start(self._save_after, self._witness.changed)

    def _talks(self, side: Side, area: str | None, count: SpeechCount) -> None:
        if not (spell := self._spells.get((side, area))):
            spell = self._spells[side, area] = _Spell(0.0)
            self._say("debug", "speech began", side=side, area=area, ago=round(count.came_in, 3))
        spell.last = self._clock.now()
        spell.seconds += count.came_in
        spell.energy += 0 if count.level is None else count.came_in * 10 ** (count.level / 10)
        if not self._hush.running:
            self._hush.start(self._pause, self._end_spells)
        if side is Side.GSMR:  # the other areas hear it too, if they are there
            for each in self._suspected.values():
                if each.fault and each.fault.area and each.suspicion.kind in _NO_LEG:
                    each.fault.loses = True

    @property
    def _pause(self) -> float:
        """A private call's counts come at leisure."""
        return 5 * _PAUSE if self._record.kind is CallKind.PRIVATE else _PAUSE

    def _end_spells(self, *, all_: bool = False) -> None:
        now = self._clock.now()
        for (side, area), spell in list(self._spells.items()):
            if all_ or now - spell.last >= self._pause - 0.001:
                del self._spells[side, area]
                level = 10 * math.log10(spell.energy / spell.seconds) if spell.energy else None
                figures = {"seconds": round(spell.seconds, 1), "dbov": level and round(level)}
                ago = round(now - spell.last, 3)
                self._say("debug", "speech ended", side=side, area=area, **figures, ago=ago)
        if self._spells:
            oldest = min(spell.last for spell in self._spells.values())
            self._hush.start(oldest + self._pause - now, self._end_spells)

    # Naming faults

    def poke(self) -> None:
        """Something has changed that may begin or end a fault."""
        if self._poked is None and self._witness:
            self._poked = self._clock.now()
            self._review.start(_GATHER, self._look)

    def refuted(self, key: Hashable) -> None:
        """At once, because the call may end before the next look."""
        if (known := self._suspected.get(key)) and not known.fault:
            del self._suspected[key]
        self.poke()

    def _look(self) -> None:
        assert self._witness is not None
        now = self._clock.now()
        began, self._poked = self._poked or now, None
        found = {s.key: _Suspected(s, began, began + _GRACE) for s in self._witness.suspicions()}
        found |= {each.suspicion.key: replace(each) for each in self._obstacles.values()}
        stalled = [path for path in self._paths.values() if path.stalled]
        for path in stalled:
            if now >= path.since + _GRACE - 0.001 and (suspicion := self._stall(path, now)):
                found.setdefault(suspicion.key, _Suspected(suspicion, path.since, now)).due = now
        gone = [self._suspected.pop(key) for key in list(self._suspected) if key not in found]
        news = [self._close(each.fault, self._wall(began)) for each in gone if each.fault]
        for key, new in found.items():
            known = self._suspected.setdefault(key, new)
            known.suspicion, known.due = new.suspicion, min(known.due, new.due)
            if now >= known.due - 0.001:
                news.append(self._name(known))
        self._judge(final=False)
        waits = [each.due - now for each in self._suspected.values() if not each.fault]
        waits += [max(path.since + _GRACE - now, _GATHER) for path in stalled if not path.named]
        waits += [_PAUSE / 2] * any(path.named for path in stalled)
        if waits:
            self._review.start(min(waits), self._look)
        else:
            self._review.stop()
        if any(news):
            self._witness.changed()

    def _stall(self, path: _Path, now: float) -> Suspicion | None:
        assert self._witness is not None
        origin, area = path.speech.origin, path.speech.area
        found = self._witness.explain(origin, area)
        if path.named and now - path.spoken > (_LINGER if found else _PAUSE):
            path.excused = path.missing
            return None
        if found:
            path.why = found.why
        elif path.named and path.why:  # that cause is gone, and the next speech will tell
            path.excused, path.why, path.named = path.missing, None, False
            return None
        path.named = True
        return found or Suspicion((origin, area), path.why or path.describe(), area)

    def _name(self, suspected: _Suspected) -> bool:
        suspicion, fault = suspected.suspicion, suspected.fault
        if fault and fault.why == suspicion.why:
            return False
        if fault is None:
            since, loses = self._wall(suspected.since), suspicion.kind is Kind.LOSING
            suspected.fault = fault = Fault(suspicion.why, suspicion.area, since, None, loses)
            self._record.faults[_MOST_FAULTS:] = [fault]
        fault.why = suspicion.why
        level = "error" if self._record.kind is CallKind.REC else "warning"
        self._say(level, "speech cannot cross", area=fault.area, why=fault.why)
        return True

    def _close(self, fault: Fault, until: float) -> bool:
        fault.until = max(until, fault.since)
        self._say("info", "speech fault over", area=fault.area, why=fault.why)
        return True

    def _judge(self, *, final: bool) -> list[_Path]:
        """Until the end, what is missing may only be under way."""
        record, paths = self._record, self._paths.values()
        lost = [p for p in paths if p.is_loss(p.missing if final or p.named else p.excused)]
        if lost or any(fault.loses for fault in record.faults):
            record.heard = False
        elif paths:
            record.heard = True
        return lost

    # The end

    def stop(self) -> None:
        """At the call's end. The last counts are still to come."""
        for each in self._obstacles.values():
            self._name(self._suspected.setdefault(each.suspicion.key, each))
        record = self._record
        self._witness = None
        for alarm in (self._review, self._save, self._hush):
            alarm.stop()
        self._end_spells(all_=True)
        for each in self._suspected.values():
            tried = record.answered is not None or record.failure is not None
            if each.suspicion.kind is Kind.UNREACHED and tried:
                self._name(each)
            if each.fault:
                each.fault.until = record.ended

    def conclude(self) -> None:
        record = self._record
        lost = self._judge(final=True)
        absent = [
            each.fault
            for each in self._suspected.values()
            if each.fault and each.suspicion.kind in _NO_LEG
        ]
        if absent and record.heard:
            record.heard = False
        reasons = [text_of(fault) for fault in (*absent, *(f for f in record.faults if f.loses))]
        for path in lost:
            speech, why = path.speech, path.why or self._latest_why(path)
            where = f" ({speech.area})" if speech.area else ""
            figures = f"{path.missing:.1f} s of {speech.came_in:.1f} s of speech"
            reasons.append(f"{figures} from {speech.origin.label}{where} did not go out: {why}")
            if not any(fault.area in (None, speech.area) for fault in record.faults):
                since = min(self._wall(path.since), record.ended or math.inf)
                record.faults[_MOST_FAULTS:] = [Fault(why, speech.area, since, record.ended)]
        reasons = list(dict.fromkeys(reasons))
        more = [f"and {len(reasons) - 3} more"] * (len(reasons) > 3)
        record.unheard = "; ".join([*reasons[:3], *more]) or None

    def _latest_why(self, path: _Path) -> str:
        faults = [fault for fault in self._record.faults if fault.area in (None, path.speech.area)]
        return faults[-1].why if faults else "the call ended first"

    def _wall(self, time: float) -> float:
        return self._clock.wall() - (self._clock.now() - time)

    def _say(self, level: str, event: str, **details: object) -> None:
        getattr(log, level)(event, call=self._record.id, **details)


_NO_LEG = (Kind.MISSING, Kind.UNREACHED)


def text_of(fault: Fault) -> str:
    return f"{fault.area}: {fault.why}" if fault.area else fault.why


def hold_on(leg: Leg, area: str | None = None) -> Suspicion | None:
    """For a leg whose peer takes no speech from us."""
    agreement = leg.media.negotiator.agreement
    if agreement is None or (agreement.sends and agreement.remote):
        return None
    return Suspicion(("hold", leg.side, area), f"{leg.side.label} has put the call on hold", area)


def floor_of(leg: Leg) -> Suspicion | None:
    why = (leg.keyless or leg.floor.hindrance) if isinstance(leg, AdhocLeg) else None
    return Suspicion("floor", why) if why else None
