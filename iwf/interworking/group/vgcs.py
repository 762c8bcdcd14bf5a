"""The VGCS calls in which the IWF is a dispatcher. Links whose areas overlap share one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from iwf.base.side import Side
from iwf.interworking.group.agenda import Agenda, Listener
from iwf.interworking.group.commands import Attached, Detached, LegId, OfferAgain, Request
from iwf.interworking.group.endings import Farewell
from iwf.interworking.group.history import EndedVgcs
from iwf.interworking.group.participation import Participation, Patience, Report, State, What
from iwf.interworking.group.particulars import Particulars
from iwf.legs.cause import GONE, Cause
from iwf.legs.events import NOBODY, Party
from iwf.legs.setups import VgcsSetup
from iwf.mapping import GroupCall

SETTLE = 0.5  # after a kill, for the network to withdraw its invitations to the dead call


class Member(Listener, Protocol):
    """A link, as far as a VGCS call knows it."""

    about: Particulars

    @property
    def in_frmcs(self) -> bool: ...

    @property
    def initiator(self) -> str | None: ...

    @property
    def lingers(self) -> bool:
        """Whether it only waits for word of an end, and so must not prevent a kill."""


@dataclass(frozen=True)
class VgcsReport:
    vgcs: "VgcsCall"
    what: What
    detail: Any = None


@dataclass(frozen=True)
class Killed:
    """For a link that lingers."""

    vgcs: "VgcsCall"


@dataclass(frozen=True)
class _Unused:
    vgcs: "VgcsCall"


class VgcsCall:
    def __init__(
        self, agenda: Agenda, owner: Listener, call: GroupCall, patience: Patience
    ) -> None:
        self.call = call
        self.origin = Side.FRMCS
        self.links: list[Member] = []  # the highest priority first
        self.dispatcher = Participation(agenda, self, call, patience)
        self.party = NOBODY  # who answered
        self._agenda = agenda
        self._owner = owner
        # An end that was already on its way says nothing of a link that began later. So it counts
        # only for the links for which GSM-R has shown the call, on this leg or on the lost one.
        self._witnesses: list[Member] = []
        self._former: dict[LegId | None, list[Member]] = {}
        self._may_be_on = False
        self._invited = False  # or else the network's invitation may still be on its way

    def offer(self, request: Request, *, echo: bool) -> None:
        self._invited = True
        self.dispatcher.offer(request, echo=echo)

    def attach(self, link: Member, origin: Side) -> None:
        if not self.links:
            self.origin = origin
        self.links = sorted([*self.links, link], key=lambda each: each.about.level)
        self._agenda.do(Attached(link, self.call))
        self.renew(link)

    def renew(self, link: Member) -> None:
        """The link may stand for a new call, which must not count on a leg that is dead."""
        self._forget(link)
        self.dispatcher.ask(anew=True)
        if self.dispatcher.state is State.CLOSING:
            self.dispatcher.hurry()

    def dial(self, setup: VgcsSetup) -> None:
        self._witnesses = list(self.links)
        self.dispatcher.dial(setup)

    def restore(self, snapshot: Mapping[str, Any] | None) -> None:
        self._witnesses, self._may_be_on = list(self.links), True
        if snapshot:
            self.dispatcher.resume(snapshot)

    def detach(self, link: Member, farewell: Farewell, cause: Cause, party: Party) -> None:
        """The farewell counts from the last link only."""
        self._remove(link)
        if farewell is Farewell.KILL and all(other.lingers for other in self.links):
            for other in list(self.links):
                self._remove(other)
                self._agenda.report(other, Killed(self))
        for other in self.links:
            self._agenda.report(other, VgcsReport(self, What.READY))
        if self.links or self.dispatcher.state is State.CLOSING:
            return
        # We do not call a group to kill it: that could raise a false REC, or kill a new one.
        given_up = farewell is Farewell.LEAVE and cause.fault
        unkilled = (farewell is Farewell.KILL or given_up) and not self.dispatcher.present
        if link.about.rec and self._may_be_on and (unkilled or cause is GONE):
            link.about.note(
                self._agenda, "REC may go on in GSM-R", "warning", area=self.call.number
            )
        self._may_be_on = False
        self.dispatcher.close(farewell, cause, party)
        self._tidy(0.0)

    def _remove(self, link: Member) -> None:
        self.links = [other for other in self.links if other is not link]
        self._forget(link)
        self._agenda.do(Detached(link, self.call))

    def _forget(self, link: Member) -> None:
        self._witnesses = [other for other in self._witnesses if other is not link]
        for leg, witnesses in self._former.items():
            self._former[leg] = [other for other in witnesses if other is not link]

    def _tidy(self, delay: float) -> None:
        if self.dispatcher.state is State.OUT:
            self._agenda.report(self._owner, _Unused(self))
            if not self._invited:
                call, now = self.call, self._agenda.now
                self._agenda.report(
                    self._owner, EndedVgcs(call.international_code, call.number, now)
                )
            if waiting := self.dispatcher.waiting():
                self._agenda.report(self._owner, OfferAgain(tuple(waiting), delay))

    def handle(self, report: Report) -> None:
        what, told = report.what, self.links
        match what:
            case What.INVITED | What.CONFIRMED:
                self._witnesses = list(self.links)
            case What.JOINED:
                self.party = report.detail.party if report.detail else NOBODY
                self._may_be_on = True
                self.dispatcher.rejoined()
                if len(self._witnesses) < len(self.links):
                    self.dispatcher.ask()
            case What.LEFT:
                self._may_be_on = True
            case What.LOST:
                lost = self.dispatcher.lost_legs
                self._former = {leg: who for leg, who in self._former.items() if leg in lost}
                self._former[report.leg] = self._witnesses
            case What.ENDED:  # a leg that has just fallen silent may have been in a later call
                told, self._may_be_on = self._witnesses, self.dispatcher.departing()
            case What.ENDED_LATE:
                told, self._may_be_on = self._former.pop(report.leg, []), self.dispatcher.present
        for link in self.links:
            spared = link not in told
            news = (
                VgcsReport(self, What.CLOSED) if spared else VgcsReport(self, what, report.detail)
            )
            self._agenda.report(link, news)
        if what in (What.ENDED, What.ENDED_LATE, What.CLOSED):
            self._tidy(SETTLE if what is What.CLOSED else 0.0)


class VgcsCalls:
    """Those that a link has, and those whose kill is under way."""

    def __init__(self, agenda: Agenda, owner: Listener) -> None:
        self._agenda = agenda
        self._owner = owner
        self._calls: dict[GroupCall, VgcsCall] = {}

    def __iter__(self) -> Iterator[VgcsCall]:
        return iter(self._calls.values())

    def get(self, call: GroupCall) -> VgcsCall | None:
        return self._calls.get(call)

    def attach(self, call: GroupCall, link: Member, origin: Side, patience: Patience) -> VgcsCall:
        vgcs = self._calls.get(call)
        if vgcs is None:
            vgcs = self._calls[call] = VgcsCall(self._agenda, self, call, patience)
        vgcs.attach(link, origin)
        return vgcs

    def handle(self, report: _Unused | OfferAgain | EndedVgcs) -> None:
        if not isinstance(report, _Unused):
            self._agenda.report(self._owner, report)
        elif not report.vgcs.links and report.vgcs.dispatcher.state is State.OUT:
            self._calls.pop(report.vgcs.call, None)
