"""The GSM-R half of one link: its VGCS calls, and calling those in which it has no leg."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import islice

from iwf.base.side import Side
from iwf.interworking.group.agenda import Agenda, Timers
from iwf.interworking.group.endings import Farewell
from iwf.interworking.group.participation import State, What
from iwf.interworking.group.particulars import Happened
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.procedure import Event
from iwf.interworking.group.vgcs import Killed, Member, VgcsCall, VgcsCalls, VgcsReport
from iwf.legs.cause import GONE, NORMAL, Cause
from iwf.legs.events import NOBODY, Ending, Party, Released
from iwf.legs.setups import AdhocSetup
from iwf.mapping import GroupCall

_BATCH, _PACE = 8, 0.02  # areas at a time, and seconds until the next: other calls go between
_ASKED_AT_ONCE = 3  # one silent area must not hold up the answer


class Stage(Enum):
    UNREACHED = auto()
    FAILED = auto()  # and has never been reached
    REACHED = auto()  # so calling it is raising it again, if it has ended unseen
    STORED = auto()
    DISOWNED = auto()  # GSM-R does not know its stored leg, and its end may be on the way


class Timer(Enum):
    PACE = auto()


class Areas:
    def __init__(self, agenda: Agenda, link: Member, policy: Policy, shared: VgcsCalls) -> None:
        self.calls: dict[GroupCall, VgcsCall] = {}
        self.origin: GroupCall | None = None
        self.ended: frozenset[GroupCall] = frozenset()  # in GSM-R, and so not called again
        self.failure: Cause | None = None  # the latest
        self._agenda = agenda
        self._link = link
        self._about = link.about
        self._policy = policy
        self._shared = shared
        self._stages: dict[GroupCall, Stage] = {}
        self._uninformed: list[VgcsCall] = []  # of what we have since learnt of the initiator
        self._timers = Timers(agenda, link)

    def __iter__(self) -> Iterator[VgcsCall]:
        return iter(self.calls.values())

    def __len__(self) -> int:
        return len(self.calls)

    @property
    def present(self) -> bool:
        return any(vgcs.dispatcher.present for vgcs in self)

    @property
    def joined(self) -> VgcsCall | None:
        return next((vgcs for vgcs in self if vgcs.dispatcher.joined), None)

    @property
    def all_failed(self) -> bool:
        return all(stage is Stage.FAILED for stage in self._stages.values())

    @property
    def undecided(self) -> bool:
        return self.joined is None and (self.present or Stage.DISOWNED in self._stages.values())

    @property
    def covered(self) -> bool:
        user = self._link.initiator
        return all(any(x.in_frmcs and x.initiator == user for x in vgcs.links) for vgcs in self)

    def names(self) -> tuple[str, ...]:
        return tuple(map(self._policy.mapper.area_name, self.calls))

    def shown_within(self, seconds: float) -> bool:
        return any(vgcs.dispatcher.shown_within(seconds) for vgcs in self)

    # Which there are

    def begin_in(self, call: GroupCall) -> VgcsCall:
        self.origin = call
        return self._add(call, Side.GSMR, Stage.UNREACHED)

    def restore(
        self,
        calls: Iterable[tuple[GroupCall, Side]],
        origin: GroupCall | None,
        ended: Iterable[GroupCall],
    ) -> None:
        self.origin, self.ended = origin, frozenset(ended)
        for call, side in calls:
            self._add(call, side, Stage.STORED)

    def renew(self) -> None:
        """FRMCS has shown a REC since the restart, and that may be a new one."""
        for vgcs in self:
            vgcs.renew(self._link)
            self._stages[vgcs.call] = Stage.UNREACHED

    def want(self, calls: Sequence[GroupCall]) -> None:
        """The others are killed, but one that GSM-R raised always stays."""
        self.ended = self.ended.intersection(calls)
        for call in calls:
            if call not in self.calls and call not in self.ended:
                self._add(call, Side.FRMCS, Stage.UNREACHED)
        wanted = set(calls)
        for vgcs in [v for v in self if v.call not in wanted and v.origin is Side.FRMCS]:
            self._about.note(self._agenda, "area dropped", area=vgcs.call.number)
            self._remove(vgcs, Farewell.KILL)

    def close(self, farewell: Farewell, cause: Cause, party: Party) -> None:
        self._timers.stop_all()
        self._uninformed.clear()
        for vgcs in list(self):
            self._remove(vgcs, farewell, cause, party)

    def _add(self, call: GroupCall, origin: Side, stage: Stage) -> VgcsCall:
        patience = self._policy.patience(Side.GSMR, rec=self._about.rec)
        self.calls[call] = self._shared.attach(call, self._link, origin, patience)
        self._stages[call] = stage
        return self.calls[call]

    def _remove(
        self, vgcs: VgcsCall, farewell: Farewell, cause: Cause = NORMAL, party: Party = NOBODY
    ) -> None:
        del self.calls[vgcs.call], self._stages[vgcs.call]
        if self._link in vgcs.links:
            vgcs.detach(self._link, farewell, cause, party)

    # What happens

    def on(self, report: VgcsReport | Killed) -> Happened | None:
        vgcs = report.vgcs
        if self.calls.get(vgcs.call) is not vgcs:
            return None
        if isinstance(report, Killed):
            return self._gone(vgcs)
        dispatcher, stage = vgcs.dispatcher, self._stages[vgcs.call]
        match report.what:
            case What.INVITED:
                return Happened(Event.VGCS_INVITES)
            case What.RINGING:
                return Happened(Event.VGCS_RINGS, party=report.detail)
            case What.JOINED | What.CONFIRMED:
                self._stages[vgcs.call] = Stage.REACHED
            case What.CLOSED if not dispatcher.present:  # the call before ours is over
                self._stages[vgcs.call] = Stage.UNREACHED
            case What.ENDED | What.ENDED_LATE:
                return self._ended(vgcs, report.detail)
            case What.FAILED | What.LOST:
                return self._lost(vgcs, report.detail, attempt=report.what is What.FAILED)
            case What.READY if stage is Stage.DISOWNED:
                return None if dispatcher.awaits_end or dispatcher.leg else self._gone(vgcs)
        return None

    def _lost(self, vgcs: VgcsCall, released: Released, *, attempt: bool) -> Happened | None:
        cause, stage = released.cause, self._stages[vgcs.call]
        if released.ending is Ending.SUPERSEDED:
            return Happened(Event.SUPERSEDED)
        self.failure, area = cause, vgcs.call.number
        self._about.note(self._agenda, "area lost", area=area, q850=cause.q850, why=cause.text)
        if cause is GONE and stage is Stage.STORED:
            self._stages[vgcs.call] = Stage.DISOWNED
        elif attempt and stage is Stage.UNREACHED:
            self._stages[vgcs.call] = Stage.FAILED
        return None

    def _ended(self, vgcs: VgcsCall, released: Released) -> Happened:
        # If we have a leg there, it is one with which we have raised the ended call again.
        deciding = self._leave_out(vgcs, Farewell.KILL)
        event = Event.VGCS_ENDED if deciding else Event.AREA_ENDED
        return Happened(event, released.cause, released.party)

    def _gone(self, vgcs: VgcsCall) -> Happened | None:
        return Happened(Event.VGCS_GONE, GONE) if self._leave_out(vgcs, Farewell.LEAVE) else None

    def _leave_out(self, vgcs: VgcsCall, farewell: Farewell) -> bool:
        """Tells whether that area had raised the call, or was its last."""
        self._about.note(self._agenda, "area ended", area=vgcs.call.number)
        self.ended |= {vgcs.call}
        self._remove(vgcs, farewell)
        return vgcs.call == self.origin or not self.calls

    # What the procedure asks for

    def ask(self) -> None:
        for vgcs in islice((vgcs for vgcs in self if vgcs.dispatcher.joined), _ASKED_AT_ONCE):
            vgcs.dispatcher.ask()

    def ring(self, rung: Party) -> None:
        party = self._policy.parties.party(Side.GSMR, rung.without_address())
        for vgcs in self:
            vgcs.dispatcher.ring(party)

    def answer(self, answerer: Party) -> None:
        """`answerer` is who has answered in FRMCS, if anybody."""
        mapper = self._policy.mapper
        party = self._policy.parties.party(Side.GSMR, answerer.without_address())
        for vgcs in [vgcs for vgcs in self if vgcs.dispatcher.state is State.INVITED]:
            gcrep = mapper.gcrep_uri(mapper.gcrep_for(vgcs.call) or self._about.network)
            vgcs.dispatcher.answer(replace(party, address=gcrep))

    def present_anew(self) -> None:
        """Those that have been called already are told of the initiator again."""
        self._uninformed = [vgcs for vgcs in self if vgcs.dispatcher.leg]

    def reach(self, setup: AdhocSetup, may_call: Callable[[bool], bool]) -> None:
        """`may_call` is told whether that would be raising the call a second time."""
        if Timer.PACE in self._timers:
            return
        about = self._about
        due = list(islice(self._due(may_call), _BATCH))
        told, self._uninformed = self._uninformed[:_BATCH], self._uninformed[_BATCH:]
        for vgcs in due:
            vgcs.dial(self._policy.to_gsmr(setup, vgcs.call, about.network, about.level))
        for vgcs in told:
            caller = self._policy.to_gsmr(setup, vgcs.call, about.network, about.level).caller
            vgcs.dispatcher.present_caller(caller)
        if _BATCH in (len(due), len(told)):
            self._timers.start(Timer.PACE, _PACE)

    def _due(self, may_call: Callable[[bool], bool]) -> Iterator[VgcsCall]:
        for vgcs in self.calls.values():
            if vgcs.dispatcher.state is State.OUT:
                stage = self._stages[vgcs.call]
                again = stage in (Stage.REACHED, Stage.STORED)
                waits = stage is Stage.DISOWNED or (again and vgcs.dispatcher.awaits_end)
                if not waits and may_call(again):
                    yield vgcs
