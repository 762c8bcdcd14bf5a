"""The FRMCS half of one link: its alert, and its part in the ad hoc call. It decides nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from iwf.base.side import Side
from iwf.interworking.group.adhoc import AdhocCall, Cancelled, client_id_after
from iwf.interworking.group.agenda import Agenda, Listener
from iwf.interworking.group.alerts import Alerts, AlertSettled, OwnAlert
from iwf.interworking.group.commands import OfferAgain
from iwf.interworking.group.endings import Consequence, Farewell
from iwf.interworking.group.participation import Participation, Report, State, What
from iwf.interworking.group.particulars import Happened, Particulars
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.procedure import Event
from iwf.interworking.record import CallKind
from iwf.legs.cause import GONE, NORMAL, Cause
from iwf.legs.events import NOBODY, Answered, Ending, Party, Released
from iwf.legs.setups import AdhocSetup

_MOVE_ATTEMPTS = 3
_EVENTS = {
    Ending.ENDED: Event.CALL_ENDED,
    Ending.LOST: Event.LOST,
    Ending.NO_SUCH_CALL: Event.NO_SUCH_CALL,
    Ending.REFUSED: Event.REFUSED,
    Ending.SUPERSEDED: Event.SUPERSEDED,
}


@dataclass(frozen=True)
class Outgrown:
    """For the link: the group of a voice call that we have moved out of."""

    names: frozenset[str]


class Participant:
    """`area_names` gives the link's areas, for a call whose own criteria name none."""

    def __init__(
        self,
        agenda: Agenda,
        link: Listener,
        about: Particulars,
        policy: Policy,
        alerts: Alerts,
        adhoc: AdhocCall,
        area_names: Callable[[], tuple[str, ...]],
    ) -> None:
        self.adhoc = adhoc
        self.alert: OwnAlert | None = None
        self.answerer = NOBODY
        self.joined_before = False
        self._agenda = agenda
        self._link = link
        self._about = about
        self._policy = policy
        self._alerts = alerts
        self._area_names = area_names
        self.participation = self._new_participation()
        self._second: Participation | None = None  # in the alert's group, while we move there

    @property
    def user(self) -> str | None:
        """The MCPTT ID under which we take part."""
        about = self._about
        return self.adhoc.setup.caller.address if about.from_gsmr else about.network.gcrep_mcptt_id

    @property
    def unnamed(self) -> bool:
        """Whether an answer is still to name the group of our alert or of our call."""
        alert = self.alert
        return self.starting or (alert is not None and not (alert.answered or alert.group_id))

    @property
    def starting(self) -> bool:
        return self.participation.state is State.CALLING and not self.adhoc.session

    def _follows_our_leaving(self, end: Report) -> bool:
        ours = self.adhoc.started_by_us or self._about.from_gsmr  # we may be in it by its echo
        return ours and self.participation.departing(besides=end.leg)

    # What happens

    def on(self, report: Report | AlertSettled) -> Happened | None:
        if isinstance(report, AlertSettled):
            return self._on_alert(report) if report.alert is self.alert else None
        if report.of is self._second:
            return self._on_second(report)
        if report.of is self.participation:
            return self._on_first(report)
        if report.what is What.LOST:  # the release of a voice call that we have moved out of
            self.release_failed(report.detail.cause)
        return None

    def _on_alert(self, settled: AlertSettled) -> Happened:
        if settled.group_id:
            self.adhoc.learn_alert(settled.group_id)
            self._about.note(self._agenda, "alert raised", group=settled.group_id)
        return Happened(Event.ALERT_SETTLED)

    def _on_first(self, report: Report) -> Happened | None:
        match report.what:
            case What.INVITED:
                elsewhere = self.adhoc.session not in (None, report.detail.session)
                if elsewhere and self.adhoc.started_by_us:
                    self.warn("the IWF has lost its leg there, and is invited to another")
                self.adhoc.invited(report.detail)
                return Happened(Event.INVITATION)
            case What.JOINED:
                if self.adhoc.session:  # so we have not started this call
                    self.participation.rejoined()
                self._joined(report.detail)
                return Happened(Event.JOINED)
            case What.RINGING:
                return Happened(Event.RINGING, party=report.detail)
            case What.CONFIRMED:
                self.adhoc.confirmed()
                return Happened(Event.CONFIRMED)
            case What.CLOSED:
                return Happened(Event.RELEASED)
            case What.LEFT:
                self.adhoc.left()
            case What.ENDED | What.ENDED_LATE if self._follows_our_leaving(report):
                return self._released(report.detail)._replace(event=Event.ENDED_AS_WE_LEFT)
            case What.ENDED | What.ENDED_LATE | What.FAILED | What.LOST:
                return self._released(report.detail)
        return None

    def _joined(self, answered: Answered | None) -> None:
        self.joined_before = True
        self.adhoc.joined(answered)
        self.answerer = answered.party if answered else self.answerer

    def _released(self, released: Released) -> Happened:
        ending, cause = released.ending, released.cause
        if ending is not Ending.ENDED:
            how = ending.name.lower()
            self._about.note(self._agenda, "ad hoc call lost", ending=how, why=cause.text)
        if cause is GONE:
            return Happened(Event.DISOWNED, cause)
        if ending in (Ending.ENDED, Ending.NO_SUCH_CALL) and not self.participation.present:
            self.adhoc.call_over()
        return Happened(_EVENTS[ending], cause, released.party)

    def _on_second(self, report: Report) -> Happened | None:
        match report.what:
            case What.JOINED:
                self.switch()
                self._joined(report.detail)
                return Happened(Event.MOVED)
            case What.LEFT:
                self.adhoc.left()
            case What.READY:
                self.start_second()
            case What.FAILED:
                cancelled = self.adhoc.cancelled is not Cancelled.NO
                if cancelled and report.detail.ending is Ending.NO_SUCH_CALL:
                    return Happened(Event.NO_SUCH_CALL)
                if report.detail.ending is not Ending.LOST or report.of.failures >= _MOVE_ATTEMPTS:
                    return Happened(Event.NOT_MOVED, report.detail.cause)
        return None

    # What the procedure asks for

    def raise_alert(self) -> None:
        self._part_with_alert(Farewell.CANCEL)
        self.alert = self._alerts.raise_(self._link, self._about.name, self._setup())

    def restore(self, *, own_alert: bool) -> None:
        self.joined_before = True
        if own_alert:
            setup = self._setup(self.adhoc.alert_group)
            self.alert = self._alerts.raise_(self._link, self._about.name, setup, stored=True)

    def start_call(self) -> None:
        self.adhoc.start()
        speaking = self._about.from_gsmr and not self.joined_before
        self.participation.dial(self._setup(self.adhoc.open_group), ask_for_floor=speaking)

    def rejoin(self) -> None:
        setup = self._setup(self.adhoc.voice_group)
        self.participation.dial(replace(setup, session=self.adhoc.session))

    def ring(self, rung: Party) -> None:
        party = self._policy.parties.party(Side.FRMCS, rung.without_address(), self._about.network)
        self.participation.ring(party)

    def answer(self, heard: Party) -> None:
        """`heard` is who has answered in GSM-R, if anybody."""
        network = self._about.network
        party = self._policy.parties.party(Side.FRMCS, heard.without_address(), network)
        self.participation.answer(replace(party, address=network.gcrep_mcptt_id, withheld=False))

    def start_second(self) -> None:
        self._second = self._second or self._new_participation()
        if self._second.state is State.OUT:
            self._second.dial(self._setup(self.adhoc.open_group))

    def switch(self) -> None:
        assert self._second is not None
        self.close(Farewell.RELEASE)
        self.participation, self._second = self._second, None
        if (old := self.adhoc.voice_group) and old != self.adhoc.alert_group:
            self.adhoc.disown(names := frozenset([old]))
            self._agenda.report(self._link, Outgrown(names))
        self.adhoc.start()

    def stop_moving(self, farewell: Farewell = Farewell.LEAVE) -> None:
        if self._second:
            self._second.close(farewell)
            self._second = None

    def avoid_group(self, cause: Cause | None) -> None:
        event, group = "voice call outside its alert's group", self.adhoc.alert_group
        self._about.note(self._agenda, event, "warning", group=group, why=cause and cause.text)
        self.adhoc.avoid_group()
        self.participation.hurry()

    def start_anew(self) -> None:
        """Another's alert keeps its name here: if it is cancelled after all, that is an end."""
        self._about.note(self._agenda, "ad hoc call gone; it is raised anew")
        if self.alert or self._about.from_gsmr:
            self._part_with_alert(Farewell.CANCEL)
            self.adhoc.disown(self.adhoc.names)
        self.adhoc.start_anew()
        self.participation.hurry()

    def disown(self, names: frozenset[str]) -> None:
        if self.alert and self.alert.group_id in names:
            self._part_with_alert(Farewell.NOTHING)
        self.adhoc.disown(names)

    def end(self, does: Consequence, cause: Cause, party: Party) -> None:
        adhoc, about, participation = self.adhoc, self._about, self.participation
        farewell = does.our_call if adhoc.started_by_us else does.their_call
        if participation.state is State.INVITED:  # we are not in the call, so we refuse it
            farewell = Farewell.LEAVE
        if adhoc.is_chat and farewell is Farewell.RELEASE:  # its session is no one member's to end
            farewell = Farewell.LEAVE
        if about.rec and cause is GONE and does.by is Side.GSMR and participation.present:
            self.warn("GSM-R no longer has its group call, and nobody saw the end")
        if farewell is not Farewell.RELEASE:
            adhoc.call_over()
        self.stop_moving(Farewell.RELEASE if does.our_call is Farewell.RELEASE else Farewell.LEAVE)
        # An attempt to rejoin goes on, since only a participant can release the call.
        if participation.present or not adhoc.session:
            self.close(farewell, cause, party)
        self._offer_again()
        group = adhoc.alert_group or adhoc.voice_group
        if self.alert:
            self._part_with_alert(does.our_alert)
        elif does.their_alert is Farewell.CANCEL and about.rec and not about.from_gsmr and group:
            self._alerts.cancel(about.name, self._setup(group), seen=bool(adhoc.alert_group))

    def close(self, farewell: Farewell, cause: Cause = NORMAL, party: Party = NOBODY) -> None:
        self._offer_again()
        self.participation.close(farewell, cause, party)

    def release_failed(self, cause: Cause | None) -> None:
        self.warn(f"its release failed: {cause.text if cause else 'FRMCS cannot be reached'}")

    def warn(self, why: str) -> None:
        event, group = "ad hoc call may go on in FRMCS", self.adhoc.voice_group
        self._about.note(self._agenda, event, "warning", group=group, why=why)

    def _offer_again(self) -> None:
        if waiting := self.participation.waiting():
            self._agenda.report(self._link, OfferAgain(tuple(waiting)))

    def _part_with_alert(self, farewell: Farewell) -> None:
        alert, self.alert = self.alert, None
        if alert and farewell is Farewell.CANCEL:
            alert.withdraw(self.adhoc.voice_group)
        elif alert:
            alert.let_stand(warn=farewell is Farewell.LEAVE)

    def _new_participation(self) -> Participation:
        patience = self._policy.patience(Side.FRMCS, rec=self._about.rec)
        return Participation(self._agenda, self._link, self._link, patience)

    def _setup(self, group_id: str | None = None) -> AdhocSetup:
        """Of what we send."""
        about, setup = self._about, self.adhoc.setup
        if not about.from_gsmr:
            criteria = replace(setup.criteria, areas=setup.criteria.areas or self._area_names())
            priority = setup.priority or self._policy.mapper.requested_priority(about.level)
            setup = AdhocSetup(about.network.gcrep_mcptt_id, Party(self.user), criteria, priority)
        broadcast = about.kind is CallKind.BROADCAST
        client_id, mc_group = self.adhoc.client_id, self.adhoc.setup.mc_group
        if mc_group:  # we take part as the client that is affiliated
            group_id, client_id = mc_group.uri, client_id_after(about.network.gcrep_mcptt_id)
        return replace(
            setup, group_id=group_id, broadcast=broadcast, client_id=client_id, mc_group=mc_group
        )
