"""One ad hoc call, linked to the VGCS calls of one GSM-R network. It follows procedure.py.

Its halves turn what their legs report into the procedure's events, and do what its rows say.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple, assert_never

from iwf.base.side import Side
from iwf.interworking.group import procedure
from iwf.interworking.group.addressing import Addressing
from iwf.interworking.group.adhoc import AdhocCall, Cancelled
from iwf.interworking.group.agenda import REPEAT_LIMIT, REPEAT_WAIT, Agenda, Listener, Timers
from iwf.interworking.group.alerts import Alerts, AlertSettled
from iwf.interworking.group.areas import Areas
from iwf.interworking.group.commands import Finished, OfferAgain, Request
from iwf.interworking.group.endings import CONSEQUENCES, End, Farewell
from iwf.interworking.group.events import StoredLink
from iwf.interworking.group.participant import Outgrown, Participant
from iwf.interworking.group.participation import Report, What
from iwf.interworking.group.particulars import Happened, Particulars, Standing
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.procedure import Do, Event, If, State
from iwf.interworking.group.recognition import EndedCall, LinkedCall
from iwf.interworking.group.vgcs import Killed, VgcsCalls, VgcsReport
from iwf.legs.cause import ALREADY_LINKED, GONE, HANDED_OVER, NORMAL, Cause
from iwf.legs.events import NOBODY, Criteria
from iwf.legs.setups import AdhocSetup
from iwf.mapping import GroupCall, Network

_FRESH = 1.0  # seconds; older evidence does not raise a call a second time
_DOUBLED = Cause(16, 486, "the same call was raised in FRMCS")
_UNREACHED = Cause(41, 480, "neither network can be reached", fault=True)
# What is relayed and recorded, unless the event brings a cause of its own.
_CAUSES = {End.LOST: _UNREACHED, End.GONE_IN_FRMCS: GONE}
# The same, whatever the event brings.
_FIXED_CAUSES = {
    End.ALERT_CANCELLED: NORMAL,
    End.FIRST_CALL_ENDED: NORMAL,
    End.DOUBLED: _DOUBLED,
    End.MERGED: ALREADY_LINKED,
    End.SUPERSEDED: HANDED_OVER,
}
_IDENTIFYING = (Event.JOINED, Event.MOVED, Event.ALERT_SETTLED)


def indexed(rows: Sequence[procedure.Row]) -> dict[tuple[State, Event], list[procedure.Row]]:
    index: dict[tuple[State, Event], list[procedure.Row]] = {}
    for row in rows:
        for state in row.states:
            index.setdefault((state, row.event), []).append(row)
    return index


ROWS = {True: indexed(procedure.REC), False: indexed(procedure.GROUP_CALL)}  # by "is a REC"


class Timer(Enum):
    """A state that waits has a timer too, which is named by that state."""

    PATIENCE = auto()
    CANCELLATION = auto()  # for a leg that has gone; it may come after we have rejoined


class Surroundings(NamedTuple):
    agenda: Agenda
    owner: Listener
    alerts: Alerts
    vgcs_calls: VgcsCalls
    links: Sequence["Link"]  # only to look at


@dataclass(frozen=True)
class Touched:
    """For the owner: the link has handled something, and is to be reviewed."""

    link: "Link"
    identified: bool = False  # it may have learnt a name of its call


class Link:
    def __init__(
        self, around: Surroundings, policy: Policy, about: Particulars, adhoc: AdhocCall
    ) -> None:
        self.about = about
        self.state = State.NEW
        self.adhoc = adhoc
        self.started = around.agenda.now
        self.restored = False  # from the store, and FRMCS has shown no REC since
        self._agenda = agenda = around.agenda
        self._around = around
        self._policy = policy
        self._timers = Timers(agenda, self)
        self._rejoined_at = -REPEAT_LIMIT
        self._asked_back = False
        self._stored: tuple[Mapping[str, Any] | None, Standing] = None, Standing.ON
        self.addressing = Addressing(agenda, self, policy, adhoc)
        self.areas = Areas(agenda, self, policy, around.vgcs_calls)
        self.participant = Participant(
            agenda, self, about, policy, around.alerts, adhoc, self.areas.names
        )

    @property
    def live(self) -> bool:
        return self.state not in (State.RELEASING, State.ENDED)

    @property
    def in_frmcs(self) -> bool:
        return self.participant.participation.present

    @property
    def initiator(self) -> str | None:
        return self.adhoc.setup.caller.address

    @property
    def joined(self) -> bool:
        return self.participant.participation.joined

    @property
    def lingers(self) -> bool:
        return self.state is State.GONE

    def shares_group_with(self, other: "Link") -> bool:
        """Whether that is another GSM-R network's link to the same ad hoc call."""
        abroad = other.live and other.about.code != self.about.code
        return abroad and not other.adhoc.groups.isdisjoint(self.adhoc.groups)

    def as_linked(self) -> LinkedCall:
        areas = frozenset(call.area for call in (*self.areas.calls, *self.areas.ended))
        return LinkedCall(*self._facts(), areas, self.about.rec, self.participant.unnamed)

    def _facts(self) -> tuple[str, frozenset[str], str | None, str | None, Criteria, bool]:
        about, adhoc, setup = self.about, self.adhoc, self.adhoc.setup
        return (
            about.code,
            adhoc.names,
            adhoc.session,
            self.initiator,
            setup.criteria,
            about.from_gsmr,
        )

    # What the owner hands in

    def begin_in_gsmr(self, call: GroupCall, request: Request) -> None:
        self.areas.begin_in(call).offer(request, echo=False)
        self._touch()

    def requested(self, gcrep: Network, setup: AdhocSetup, request: Request) -> None:
        """An alert or an invitation for this link's call. `setup` is all that is known of it."""
        adhoc, participant, from_gsmr = self.adhoc, self.participant, self.about.from_gsmr
        ours = setup.caller.address == participant.user
        if self.restored and not (ours or self.joined):
            self.restored = False
            self.areas.renew()
        if self.addressing.requested(gcrep, setup):
            self.areas.want(self.addressing.wanted)
        if not from_gsmr and adhoc.learn_caller(setup):
            self.areas.present_anew()
        if request.talk:
            self._fire(Happened(Event.TALK))
        elif not request.alert:
            adhoc.learn_name(setup.group_id)
            starting = from_gsmr and not participant.joined_before
            participant.participation.offer(request, echo=ours or starting)
        elif not ours:
            adhoc.alerted(setup.group_id, self._agenda.now)
            self._fire(Happened(Event.ALERT))
        self._touch()

    def alert_cancelled(self) -> None:
        self.adhoc.alert_cancelled()
        self.handle(Happened(Event.ALERT_CANCELLED))

    def doubt_alert(self) -> None:
        """It may have been cancelled. An attempt in its group will show whether it stands."""
        self.adhoc.doubt_alert()

    def restore(self, stored: StoredLink) -> None:
        self.restored = stored.standing is not Standing.RENEWED
        self._stored = stored.leg, stored.standing
        self._asked_back = stored.leg is None and stored.standing is Standing.RENEWED
        self.addressing.extend(stored.addressed)
        self.areas.restore(stored.areas, stored.origin_area, stored.ended_areas)
        self.participant.restore(own_alert=stored.own_alert)
        self.about.note(self._agenda, "link resumed", areas=len(self.areas))
        self.handle(Happened(Event.RESTORED))
        self._stored = None, Standing.ON

    def disown(self, names: frozenset[str]) -> None:
        """The server has given these names to another call."""
        self.participant.disown(names)
        self._touch()

    def absorb(self, other: "Link") -> None:
        """Another link has the same call, and is about to end."""
        self.addressing.extend(other.addressing.by_gcrep)
        self.areas.want(self.addressing.wanted)
        self.adhoc.learn_alert(self.adhoc.alert_group or other.adhoc.alert_group)
        if other.in_frmcs:
            self.adhoc.left()
        self._touch()

    # What its parts and its timers report

    def handle(self, report: object) -> None:
        happened = None
        match report:
            case Happened():
                happened = report
            case Report(what=What.CRITERIA):
                happened = self._revise(report.detail)
            case Report(what=What.INVITED):
                happened = self.participant.on(report)
                happened = self._revise(report.detail.criteria) or happened
            case Report() | AlertSettled():
                happened = self.participant.on(report)
            case VgcsReport() | Killed():
                happened = self.areas.on(report)
            case Outgrown(names):
                ended = EndedCall(*self._facts(), self._agenda.now, released=True)
                self._agenda.report(self._around.owner, replace(ended, names=names))
            case OfferAgain():
                self._agenda.report(self._around.owner, report)
            case State():
                happened = Happened(Event.TIME_UP)
            case Timer.PATIENCE:
                happened = Happened(Event.PATIENCE_OVER)
            case Timer.CANCELLATION:
                self.adhoc.expect_no_cancellation()
        if happened:
            self._fire(happened)
        self._touch(identified=happened is not None and happened.event in _IDENTIFYING)

    def _revise(self, criteria: Criteria) -> Happened | None:
        if self.live and self.addressing.revise(criteria):
            self.areas.want(self.addressing.wanted)
        return None if self.areas else Happened(Event.NO_AREA_LEFT)

    def _touch(self, *, identified: bool = False) -> None:
        self._agenda.report(self._around.owner, Touched(self, identified))

    # What follows from the state of both sides

    def review(self) -> None:
        """When no report is waiting, so that it never acts on half of what has happened."""
        before = self.state
        if self.live:
            self._review_presence()
        if self.state is before and self.participant.participation.idle:
            self._fire(Happened(Event.NO_LEG))
        if self.state is not before:
            self._touch()
        elif self.live:
            self._review_cancellations()
            if self.state not in (State.NEW, State.CHECKING):
                self.areas.reach(self.adhoc.setup, self._may_call)

    def _review_presence(self) -> None:
        if in_gsmr := self.areas.present:
            self._fire(Happened(Event.VGCS_JOINED))
        elif self.areas.all_failed:
            self._fire(Happened(Event.VGCS_FAILED, self.areas.failure))
        if in_gsmr or self.in_frmcs:
            self._timers.stop(Timer.PATIENCE)
            self._asked_back = False
        elif self.state is not State.NEW:
            self._fire(Happened(Event.UNREACHABLE))

    def _review_cancellations(self) -> None:
        adhoc = self.adhoc
        if self.state is State.LINKED and adhoc.cancelled is not Cancelled.NO:
            self.about.note(self._agenda, "alert cancelled for a lost leg; the call goes on")
            adhoc.outlived_cancellation()
        if not (self.joined and adhoc.departures):
            self._timers.stop(Timer.CANCELLATION)
        elif Timer.CANCELLATION not in self._timers:
            self._timers.start(Timer.CANCELLATION, REPEAT_WAIT)

    def _may_call(self, again: bool) -> bool:
        """Whether FRMCS has shown recently enough that the call is on. If not, it is asked."""
        participation, alerted_at = self.participant.participation, self.adhoc.alerted_at
        strict = again or self._holds(If.IN_DOUBT)
        alerted = alerted_at is not None and self._agenda.now - alerted_at <= REPEAT_LIMIT
        shown = participation.shown_within(_FRESH if strict else REPEAT_LIMIT)
        if (shown and not self.adhoc.unconfirmed) or (alerted and not strict):
            return True
        participation.ask()
        return False

    def _on_in_gsmr(self) -> bool:
        if self.participant.joined_before:
            return self.areas.shown_within(_FRESH)
        just_raised = self.about.from_gsmr and self._agenda.now - self.started < REPEAT_LIMIT
        return just_raised or self.areas.shown_within(REPEAT_LIMIT)

    # The procedure

    def _fire(self, happened: Happened) -> None:
        rows = ROWS[self.about.rec].get((self.state, happened.event), ())
        if row := next((row for row in rows if all(map(self._holds, row.when))), None):
            if isinstance(row.do, End):
                self._end(row.do, happened)
            elif row.do:
                self._do(row.do, happened)
            if row.to:
                self._enter(row.to)

    def _holds(self, condition: If) -> bool:
        adhoc = self.adhoc
        match condition:
            case If.ON_IN_GSMR:
                return self._on_in_gsmr()
            case If.GSMR_UNDECIDED:
                return self.areas.undecided
            case If.OTHER_NETWORK:
                return any(map(self.shares_group_with, self._around.links))
            case If.AREA_ENDS_REC:
                return self.about.rec and self._policy.settings.area_end == "rec"
            case If.ALERT_STANDS:
                return adhoc.open_group is not None
            case If.THEIR_ALERT:
                return adhoc.open_group is not None and self.participant.alert is None
            case If.FROM_FRMCS:
                return not self.about.from_gsmr
            case If.CHAT:
                return adhoc.is_chat
            case If.COVERED:
                return self.areas.covered
            case If.APART:
                return adhoc.apart
            case If.CANCELLED:
                return adhoc.cancelled is not Cancelled.NO
            case If.UNEXPLAINED:
                return adhoc.cancelled is Cancelled.UNEXPLAINED
            case If.OUR_CALL:
                return adhoc.started_by_us
            case If.SESSION:
                return adhoc.session is not None
            case If.NO_SESSION:
                return adhoc.session is None
            case If.END_ON_ITS_WAY:
                return self.participant.participation.awaits_end
            case If.IN_DOUBT:
                return self in self._agenda.doubted
            case If.STORED_LEG:
                return self._stored[0] is not None
            case If.STORED_DISOWNED:
                return self._stored[1] is Standing.DISOWNED
            case If.STORED_RENEWED:
                return self._stored[1] is Standing.RENEWED
            case If.ASKED_BACK:
                return self._asked_back
        assert_never(condition)

    def _do(self, action: Do, happened: Happened) -> None:
        participant, cause = self.participant, happened.cause
        match action:
            case Do.ANSWER_GSMR:
                self.areas.answer(participant.answerer)
            case Do.ANSWER_FRMCS:
                participant.answer(vgcs.party if (vgcs := self.areas.joined) else NOBODY)
            case Do.RING_GSMR:
                self.areas.ring(happened.party)
            case Do.RING_FRMCS:
                participant.ring(happened.party)
            case Do.ASK_GSMR:
                self.areas.ask()
            case Do.ASK_FRMCS:
                participant.participation.ask(anew=True)
            case Do.RAISE_ALERT:
                participant.raise_alert()
            case Do.START_CALL:
                participant.start_call()
            case Do.START_SECOND:
                participant.start_second()
            case Do.SWITCH:
                participant.switch()
            case Do.GIVE_UP_FIRST:
                participant.release_failed(cause)
                participant.switch()
            case Do.AVOID_GROUP:
                participant.avoid_group(cause)
            case Do.REJOIN:
                participant.rejoin()
                self._rejoined_at = self._agenda.now
                if not self.live:  # a server may alert whoever joins, and that is no new REC
                    self._remember(released=True)
            case Do.RESUME:
                participant.participation.resume(self._stored[0] or {})
            case Do.START_ANEW:
                if participant.alert or self.about.from_gsmr:
                    self._remember(released=False)
                participant.start_anew()
            case Do.RELEASE:
                participant.close(Farewell.RELEASE)
                self._remember(released=True)
            case Do.DOUBT_ALERT:
                self.doubt_alert()
            case Do.BE_PATIENT:
                if Timer.PATIENCE not in self._timers:
                    self._timers.start(Timer.PATIENCE, self._policy.settings.rec_patience)
            case Do.WARN:
                participant.release_failed(cause)
            case _:
                assert_never(action)

    def _enter(self, state: State) -> None:
        settings = self._policy.settings
        waits = {
            State.ALERTING: settings.alert_wait,
            State.ALERTED: settings.voice_wait,
            State.VANISHED: REPEAT_WAIT,
            State.GONE: REPEAT_WAIT,
            State.RELEASING: settings.rec_patience,
        }
        self._timers.stop(self.state)
        self.state = state
        if state is not State.MOVING:
            self.participant.stop_moving()
        if state in waits:
            self._timers.start(state, waits[state])
        elif state is State.RECALLING:
            self.participant.participation.hurry()
        elif state is State.ENDED:
            self.participant.close(Farewell.LEAVE)

    def _end(self, end: End, happened: Happened) -> None:
        does = CONSEQUENCES[end]
        cause = _FIXED_CAUSES.get(end) or happened.cause or _CAUSES.get(end, NORMAL)
        party = dict.fromkeys(Side, NOBODY)
        if does.by:  # who has ended it is named on the other side
            to = does.by.other
            party[to] = self._policy.parties.party(to, happened.party.without_address())
        self._timers.stop_all()
        if Farewell.RELEASE in does or Farewell.CANCEL in does:
            self._remember(released=does.by is not Side.FRMCS)
        self.participant.end(does, cause, party[Side.FRMCS])
        self.areas.close(does.vgcs_calls, cause, party[Side.GSMR])
        self._agenda.do(Finished(self, cause, does.by))

    def _remember(self, *, released: bool) -> None:
        unnamed = self.participant.starting and not self.adhoc.asked_for
        now = self._agenda.now
        ended = EndedCall(
            *self._facts(), now, released, unnamed, now - self._rejoined_at < REPEAT_WAIT
        )
        self._agenda.report(self._around.owner, ended)
