"""The IWF's one place in one call: as a dispatcher in GSM-R, or as a participant in FRMCS.

It holds at most one leg, however many invitations contend for it, and decides nothing about the
call. It reports to its owner what has become of the leg.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from iwf.interworking.group.agenda import REPEAT_LIMIT, REPEAT_WAIT, Agenda, Listener, Timers
from iwf.interworking.group.commands import (
    Answer,
    Cleared,
    Close,
    Closed,
    Confirm,
    Confirmed,
    Dial,
    GroupSetup,
    LegId,
    News,
    Present,
    Probe,
    Refuse,
    Request,
    Resume,
    Ring,
    Take,
    Taken,
)
from iwf.interworking.group.endings import Farewell
from iwf.legs.cause import ALREADY_LINKED, NO_ANSWER, NORMAL, Cause
from iwf.legs.events import (
    NOBODY,
    Alerting,
    Answered,
    CriteriaChanged,
    Ending,
    Notice,
    Party,
    Released,
)
from iwf.mapping import GroupCall

_CONTENTION = 1.0
_CLOSING = 1.0  # a new call waits for a kill, but not for one that the network does not answer
_YOUNG = 5.0  # a leg that came up this recently is still being echoed
_RETRY_DELAYS = (0.0, 1.0, 2.0, 3.0, 5.0)


class State(Enum):
    OUT = auto()
    PAUSED = auto()  # between two attempts
    CALLING = auto()
    INVITED = auto()  # and the invitation is not answered yet
    RESUMING = auto()  # a stored leg
    JOINED = auto()
    CLOSING = auto()  # a kill or a release is under way


class Timer(Enum):
    ANSWER = auto()  # for our attempt
    RETRY = auto()  # until the next attempt
    PROBE = auto()  # an idle call has no media, so only signalling can show a dead leg
    CONTENTION = auto()  # an invitation may have overtaken the end or the answer that explains it
    LATE_END = auto()  # the end of a leg that was lost without a word may be on its way
    DEPARTURE = auto()  # the network may yet act on our leaving another leg in this call
    CLOSING = auto()


class Patience(NamedTuple):
    """Seconds."""

    answer: float
    ringing: float | None  # for an answer once somebody is rung; None if nobody ever is
    probe: float  # 0 for no probes


class What(Enum):
    INVITED = auto()  # with the set-up
    RINGING = auto()  # with the party
    JOINED = auto()  # with the answer, if we called
    CONFIRMED = auto()
    CRITERIA = auto()  # with the new criteria
    LEFT = auto()  # a leg that the network may have counted is gone, though nobody ended the call
    FAILED = auto()  # with the Released of an attempt
    LOST = auto()  # with the Released of a leg that was in the call
    ENDED = auto()  # with the Released
    ENDED_LATE = auto()  # the same, on a leg that had been lost
    CLOSED = auto()
    READY = auto()  # a wait is over


@dataclass(frozen=True)
class Report:
    of: "Participation"
    what: What
    detail: Any = None
    leg: LegId | None = None  # of LOST and ENDED_LATE


@dataclass(frozen=True)
class _Offer:
    request: Request
    echo: bool


class Participation:
    def __init__(
        self, agenda: Agenda, owner: Listener, place: Listener | GroupCall, patience: Patience
    ) -> None:
        self.state = State.OUT
        self.leg: LegId | None = None
        self.failures = 0  # in a row
        self._agenda = agenda
        self._owner = owner
        self._place = place
        self._patience = patience
        self._timers = Timers(agenda, self)
        self._joined_at = self._confirmed_at = 0.0
        self._rung = False
        self._questions = 0  # that the network has not answered yet
        self._contenders: list[Request] = []
        self._spare: LegId | None = None  # our own attempt, after an invitation has replaced it
        self._lost: dict[LegId, Notice] = {}  # on which an end may still come
        self._departures: list[LegId] = []  # until Timer.DEPARTURE
        # A network that admits our new leg may clear the old one first, and that is no end.
        self._end_if_refused: tuple[Released, LegId] | None = None

    @property
    def idle(self) -> bool:
        return self.state is State.OUT

    @property
    def joined(self) -> bool:
        return self.state is State.JOINED

    @property
    def present(self) -> bool:
        """Whether the call is known to exist in this network."""
        return self.state in (State.INVITED, State.RESUMING, State.JOINED)

    @property
    def awaits_end(self) -> bool:
        return Timer.LATE_END in self._timers

    @property
    def lost_legs(self) -> Container[LegId | None]:
        return self._lost

    def departing(self, besides: LegId | None = None) -> bool:
        """Whether the network may still be acting on our leaving a leg, other than that one."""
        return any(leg is not besides for leg in self._departures)

    def shown_within(self, seconds: float) -> bool:
        """Whether the network has shown that recently that the call is on."""
        recently = self.joined and self._agenda.now - self._confirmed_at <= seconds
        return recently or self.state is State.INVITED

    # What the owner asks for

    def dial(self, setup: GroupSetup, *, ask_for_floor: bool = False) -> None:
        self._agenda.do(Dial(self._new_leg(State.CALLING), setup, ask_for_floor))
        self._timers.start(Timer.ANSWER, self._patience.answer)

    def resume(self, snapshot: Mapping[str, Any]) -> None:
        self._agenda.do(Resume(self._new_leg(State.RESUMING), snapshot))

    def offer(self, request: Request, *, echo: bool) -> None:
        """`echo` says that the invitation seems to be for the call that we have started."""
        self.handle(_Offer(request, echo))

    def ring(self, party: Party) -> None:
        if self.leg and self.state is State.INVITED and not self._rung:
            self._rung = True
            self._agenda.do(Ring(self.leg, party))

    def answer(self, party: Party) -> None:
        if self.leg and self.state is State.INVITED:
            self._agenda.do(Answer(self.leg, party))
            self._join(None)

    def ask(self, *, anew: bool = False) -> None:
        """CONFIRMED or LOST follows. With `anew`, the answer to an earlier question will not do."""
        if self.leg and self.joined and (anew or not self._questions):
            self._questions += 1
            self._agenda.do(Confirm(self.leg))

    def probe(self, _: object = None) -> None:
        if self.leg and self.joined:
            self._agenda.do(Probe(self.leg))
            self._watch()

    def present_caller(self, caller: Party) -> None:
        if self.leg and self.state in (State.CALLING, State.JOINED):
            self._agenda.do(Present(self.leg, caller))

    def hurry(self) -> None:
        """The next attempt is another than the last, and need not wait its turn."""
        if self.state is State.CLOSING and Timer.CLOSING not in self._timers:
            self._timers.start(Timer.CLOSING, _CLOSING)
        elif Timer.RETRY in self._timers:
            self._enter(State.OUT)

    def rejoined(self) -> None:
        """The call is on, so what ends a leg that fell silent only tidies up after the fault."""
        self._lost = {leg: how for leg, how in self._lost.items() if how is Notice.DISOWNED}

    def waiting(self) -> list[Request]:
        """Gives up the invitations that contend for this place. They may be for a new call."""
        self._timers.stop(Timer.CONTENTION)
        contenders, self._contenders = self._contenders, []
        return [request for request in contenders if request.open]

    def close(self, farewell: Farewell, cause: Cause = NORMAL, party: Party = NOBODY) -> None:
        self._drop_spare()
        self._lost.clear()
        self._departures.clear()
        self._timers.stop_all()
        if self.leg is None:
            self._enter(State.OUT)
            return
        self._agenda.do(Close(self.leg, farewell, cause, party))
        self._enter(State.CLOSING if farewell in (Farewell.KILL, Farewell.RELEASE) else State.OUT)
        if self._contenders:
            self.hurry()

    # What happens

    def handle(self, report: News | Timer | _Offer) -> None:
        event: object = report
        if isinstance(report, News):
            event = report.event
            if report.leg is not self.leg:
                self._on_former_leg(report.leg, event)
                return
        key = event if isinstance(event, Timer) else type(event)
        if step := self._TRANSITIONS.get((self.state, key)) or self._TRANSITIONS.get((None, key)):
            step(self, event)

    def _on_former_leg(self, leg: LegId, event: object) -> None:
        if leg is self._spare and isinstance(event, Answered | Released):
            self._drop_spare()
        elif isinstance(event, Cleared):
            if leg in self._departures[-1:]:
                self._timers.start(Timer.DEPARTURE, REPEAT_WAIT)
            if leg in self._lost:
                self._timers.start(Timer.LATE_END, REPEAT_WAIT)
        elif isinstance(event, Released) and leg in self._lost:
            silent, ended = self._lost.pop(leg) is Notice.SILENCE, event.ending is Ending.ENDED
            self._timers.stop(Timer.LATE_END)
            if ended and silent and self.state is State.CALLING:
                self._end_if_refused = event, leg
            else:
                self._tell(What.ENDED_LATE if ended else What.READY, event, leg)

    def _tell(self, what: What, detail: object = None, leg: LegId | None = None) -> None:
        self._agenda.report(self._owner, Report(self, what, detail, leg))

    def _enter(self, state: State) -> None:
        self.state = state
        self._timers.stop(Timer.ANSWER, Timer.RETRY, Timer.PROBE, Timer.CLOSING)
        self._questions, self._end_if_refused, self._rung = 0, None, False
        if state in (State.OUT, State.PAUSED):
            self.leg = None

    def _new_leg(self, state: State) -> LegId:
        self._enter(state)
        self.leg = LegId(self, self._place)
        return self.leg

    def _watch(self) -> None:
        if self._patience.probe:
            self._timers.start(Timer.PROBE, self._patience.probe)

    def _ready(self, _: Timer) -> None:
        self._enter(State.OUT)
        self._tell(What.READY)

    def _no_late_end(self, _: Timer) -> None:
        self._tell(What.READY)

    def _departed(self, _: Timer) -> None:
        self._departures.clear()

    def _ringing(self, event: Alerting) -> None:
        if event.status == 180 and self._patience.ringing:
            self._timers.start(Timer.ANSWER, self._patience.ringing)
        if event.status == 180:
            self._tell(What.RINGING, event.party)

    def _join(self, answered: Answered | None) -> None:
        self._enter(State.JOINED)
        self._joined_at = self._confirmed_at = self._agenda.now
        self._refuse_contenders()
        self._watch()
        self._tell(What.JOINED, answered)

    def _confirmed(self, _: Confirmed) -> None:
        self._questions -= 1
        if not self._questions:
            self._confirmed_at = self._agenda.now
            self._refuse_contenders()
            self._tell(What.CONFIRMED)

    def _criteria_changed(self, event: CriteriaChanged) -> None:
        self._confirmed_at = self._agenda.now
        self._tell(What.CRITERIA, event.criteria)

    def _unanswered(self, _: Timer) -> None:
        assert self.leg is not None
        self._agenda.do(Close(self.leg, Farewell.LEAVE, NO_ANSWER, NOBODY))
        self._failed(Released(Ending.LOST, NO_ANSWER, notice=Notice.SILENCE))

    def _failed(self, released: Released) -> None:
        if released.notice is not Notice.TOLD:
            self._tell(What.LEFT)
        if self._end_if_refused:
            self._tell(What.ENDED_LATE, *self._end_if_refused)
        self._tell(What.FAILED, released)
        self._pause()

    def _released(self, released: Released) -> None:
        assert self.leg is not None
        if released.ending is Ending.ENDED:
            self._enter(State.OUT)
            self._timers.stop(Timer.CONTENTION)
            self._tell(What.ENDED, released)
            return
        if self.state is not State.INVITED:
            self._tell(What.LEFT)
        if self._settled or self.state is State.RESUMING:
            self.failures = -1  # so that it is repaired at once
        if released.notice is not Notice.TOLD:
            self._lost[self.leg] = released.notice
            # While the network is silent its end cannot come, so the wait begins at Cleared.
            silent = released.notice is Notice.SILENCE and self.state is not State.CLOSING
            self._timers.start(Timer.LATE_END, REPEAT_WAIT + REPEAT_LIMIT * silent)
            if silent:
                self._departures = [*self._departures[-1:], self.leg]
                self._timers.start(Timer.DEPARTURE, REPEAT_WAIT + REPEAT_LIMIT)
        self._tell(What.FAILED if self.state is State.INVITED else What.LOST, released, self.leg)
        self._pause()

    def _pause(self) -> None:
        self._enter(State.PAUSED)
        self.failures += 1
        if not self._contenders:
            delay = _RETRY_DELAYS[min(self.failures, len(_RETRY_DELAYS) - 1)]
            self._timers.start(Timer.RETRY, delay)
        elif not self.awaits_end:
            self._give_way(Timer.CONTENTION)

    @property
    def _settled(self) -> bool:
        return self.joined and self._agenda.now - self._joined_at > _YOUNG

    def _closed(self, event: Closed | Timer) -> None:
        if self.leg and event is Timer.CLOSING:
            self._agenda.do(Close(self.leg, Farewell.LEAVE, NORMAL, NOBODY))
        self._enter(State.OUT)
        self._tell(What.CLOSED)

    # Invitations

    def _take(self, offer: _Offer) -> None:
        self._refuse_contenders()
        self._lost.clear()  # an end on a former leg is that of a former call
        self._timers.stop(Timer.LATE_END)
        self._agenda.do(Take(self._new_leg(State.INVITED), offer.request))

    def _taken(self, taken: Taken) -> None:
        self._tell(What.INVITED, taken.setup)

    def _contend(self, offer: _Offer) -> None:
        if offer.echo and not (self._settled or self.state is State.RESUMING):
            self._agenda.do(Refuse(offer.request, ALREADY_LINKED))
            return
        self._contenders.append(offer.request)
        if Timer.CONTENTION not in self._timers:
            self._timers.start(Timer.CONTENTION, _CONTENTION)
            self.ask(anew=True)  # a network that invites us again may have lost our leg

    def _await_close(self, offer: _Offer) -> None:
        self._contenders.append(offer.request)
        self.hurry()

    def _give_way(self, _: Timer) -> None:
        waiting = self.waiting()
        if not waiting:
            if self.state is State.PAUSED:
                self._ready(Timer.RETRY)
            return
        if self.state is State.CALLING:  # cancelling it might take down the call that it raised
            self._drop_spare()
            self._spare = self.leg
        elif self.leg:
            self._depart(self.leg)
        *self._contenders, newest = waiting
        self._take(_Offer(newest, echo=False))

    def _refuse_contenders(self, _: object = None) -> None:
        for request in self.waiting():
            self._agenda.do(Refuse(request, ALREADY_LINKED))

    def _drop_spare(self) -> None:
        if spare := self._spare:
            self._spare = None
            self._depart(spare)

    def _depart(self, leg: LegId) -> None:
        self._agenda.do(Close(leg, Farewell.LEAVE, NORMAL, NOBODY))
        if not self._departures:
            self._timers.start(Timer.DEPARTURE, REPEAT_WAIT)
        self._departures = [leg, *self._departures[-1:]]
        self._tell(What.LEFT)

    _TRANSITIONS: ClassVar[dict[tuple[State | None, object], Callable[[Any, Any], None]]] = {
        (State.OUT, _Offer): _take,
        (State.PAUSED, _Offer): _take,
        (State.PAUSED, Timer.RETRY): _ready,
        (State.PAUSED, Timer.CONTENTION): _give_way,
        (State.CALLING, Alerting): _ringing,
        (State.CALLING, Answered): _join,
        (State.CALLING, Released): _failed,
        (State.CALLING, Timer.ANSWER): _unanswered,
        (State.CALLING, _Offer): _contend,
        (State.CALLING, Timer.CONTENTION): _give_way,
        (State.INVITED, Taken): _taken,
        (State.INVITED, Released): _released,
        (State.INVITED, _Offer): _contend,
        (State.INVITED, Timer.CONTENTION): _refuse_contenders,
        (State.RESUMING, Answered): _join,
        (State.RESUMING, Released): _released,
        (State.RESUMING, _Offer): _contend,
        (State.RESUMING, Timer.CONTENTION): _give_way,
        (State.JOINED, Confirmed): _confirmed,
        (State.JOINED, CriteriaChanged): _criteria_changed,
        (State.JOINED, Released): _released,
        (State.JOINED, Timer.PROBE): probe,
        (State.JOINED, _Offer): _contend,
        (State.JOINED, Timer.CONTENTION): _give_way,
        (State.CLOSING, Closed): _closed,
        (State.CLOSING, Released): _released,
        (State.CLOSING, Timer.CLOSING): _closed,
        (State.CLOSING, _Offer): _await_close,
        (None, Timer.LATE_END): _no_late_end,  # in any state
        (None, Timer.DEPARTURE): _departed,
    }
