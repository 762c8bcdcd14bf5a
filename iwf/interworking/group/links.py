"""All links, as one pure machine: an event goes in, and commands come out."""

from collections.abc import Container

from iwf.interworking.group.adhoc import AdhocCall
from iwf.interworking.group.agenda import Agenda, Command, Listener
from iwf.interworking.group.alerts import Alerts
from iwf.interworking.group.commands import Changed, Forgotten, OfferAgain, Opened
from iwf.interworking.group.events import (
    Admitted,
    AlertCancelled,
    AlertReceipt,
    Offered,
    Restored,
    Withdrawn,
)
from iwf.interworking.group.history import Announcement, EndedVgcs, History
from iwf.interworking.group.link import Link, Surroundings, Touched
from iwf.interworking.group.particulars import Happened, Particulars
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.procedure import Event, State
from iwf.interworking.group.reception import Reception
from iwf.interworking.group.recognition import CancelledAlert, EndedCall, Kind
from iwf.interworking.group.vgcs import VgcsCalls
from iwf.legs.setups import AdhocSetup

_AT_ONCE = 5.0  # seconds; a call that is raised later than that is another emergency
_UNCONFIRMED = (State.RESUMING, State.RETURNING, State.GONE)


class Links:
    """`policy` is for new calls. A link keeps the one that it began under."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.all: list[Link] = []  # the oldest first; some may only be releasing their call
        self._agenda = agenda = Agenda()
        self.vgcs_calls = VgcsCalls(agenda, self)
        self.alerts = Alerts(agenda)
        self.history = History()
        self._around = Surroundings(agenda, self, self.alerts, self.vgcs_calls, self.all)
        self.reception = Reception(self._around, self.history, self._add)
        self._unreviewed: dict[Link, bool] = {}  # with whether it may have learnt a name

    @property
    def live(self) -> list[Link]:
        return [link for link in self.all if link.live]

    def tell(
        self, listener: Listener, event: object, now: float, doubted: Container[object] = ()
    ) -> list[Command]:
        """Handles an event for this object or one of its parts, and all that follows from it."""
        agenda = self._agenda
        agenda.now, agenda.doubted = now, doubted
        self.history.expire(now)
        agenda.report(listener, event)
        changed: dict[Link, None] = {}
        served: Kind | None = None
        while True:
            agenda.deliver()
            if self._unreviewed:
                link = min(self._unreviewed, key=lambda each: each.about.level)
                changed[link] = None
                self._review(link, identified=self._unreviewed.pop(link))
            # A request that follows a new one may be for the link that it is about to get.
            elif served in (Kind.NEW, Kind.WAIT):
                break
            else:
                served = self.reception.serve_next(self.policy)
        for link in changed:
            agenda.do(Changed(link))
            if link.state is State.ENDED:
                self.all.remove(link)
                agenda.do(Forgotten(link))
        return agenda.take_commands()

    def handle(self, event: object) -> None:
        match event:
            case Touched(link, identified) if link in self.all:
                self._unreviewed[link] = identified or self._unreviewed.get(link, False)
            case Offered(request):
                self.reception.offered(request, self.policy)
            case Admitted(request, name):
                self.reception.admitted(request, self.policy, name)
            case Withdrawn(request):
                request.withdraw()
                self.reception.let_go(request)
            case OfferAgain(requests, delay):
                for request in requests:
                    self.reception.hold(request, delay)
            case AlertCancelled(group_id, recipient):
                self._cancelled(group_id, recipient)
            case AlertReceipt(client_id, group_id):
                self.alerts.receipt(client_id, group_id)
            case EndedCall() | EndedVgcs():
                self.history.add(event)
            case Restored():
                self._restore(event)

    def _add(self, about: Particulars, adhoc: AdhocCall) -> Link:
        self.all.append(link := Link(self._around, self.policy, about, adhoc))
        self._agenda.do(Opened(link))
        return link

    def _cancelled(self, group_id: str, recipient: str | None) -> None:
        mapper = self.policy.mapper
        gcrep = mapper.gcrep_by_id(recipient or "")
        networks = mapper.networks if recipient in (None, group_id) else [gcrep] if gcrep else []
        codes = sorted({network.international_code for network in networks})
        alerted = False
        self.alerts.cancelled(group_id)
        for link in [
            link for link in self.live if link.about.rec and group_id in link.adhoc.groups
        ]:
            alerted |= link.participant.alert is None and link.adhoc.alert_group == group_id
            # The tables may have been reloaded since the link began.
            ours = (link.participant.user, *link.addressing.by_gcrep)
            if link.about.code in codes or recipient in ours:
                link.alert_cancelled()
        for request in self.reception.held:
            setup = request.setup
            if request.alert and isinstance(setup, AdhocSetup) and setup.group_id == group_id:
                network = mapper.gcrep_by_id(setup.called)
                if network and network.international_code in codes:
                    self.reception.let_go(request)
        for code in codes:
            overtook = not (alerted or self.history.latest(Announcement, code, group_id))
            self.history.add(CancelledAlert(code, group_id, self._agenda.now, overtook))

    def _restore(self, stored: Restored) -> None:
        new = [call for call in stored.legs if self.vgcs_calls.get(call) is None]
        for old in stored.links:
            self._add(old.about, old.adhoc).restore(old)
        for call in new:
            if vgcs := self.vgcs_calls.get(call):
                vgcs.restore(stored.legs[call])

    def _review(self, link: Link, *, identified: bool) -> None:
        if identified and link.live and self._reconcile(link):
            self._unreviewed[link] = True
            return
        alert = link.participant.alert
        if identified and link.live:
            self._protect(link)
        if identified and alert and alert.group_id != link.adhoc.voice_group:
            cancelled = self.history.latest(CancelledAlert, link.about.code, alert.group_id)
            if cancelled and cancelled.time >= link.started:  # it overtook the alert's name
                link.doubt_alert()
        link.review()

    def _protect(self, link: Link) -> None:
        """The server may have given our new call the name of one that we are still ending."""
        for old in self.all:
            same_network = old.about.code == link.about.code
            if same_network and not old.live and old.adhoc.groups & link.adhoc.groups:
                old.handle(Happened(Event.SUPERSEDED))
        if link.participant.alert:
            self.alerts.spare(link.participant.alert.group_id)

    def _reconcile(self, link: Link) -> bool:
        """Ends one of two links that have turned out to be for one call. Tells whether it did."""
        for other in self.live:
            if other is link or other.about.code != link.about.code:
                continue
            first, later = sorted((link, other), key=self.all.index)
            if first.state in _UNCONFIRMED or later.state in _UNCONFIRMED:
                continue
            if _have_one_call(first, later):
                first.absorb(later)
                later.handle(Happened(Event.MERGED))
                return True
            if _are_doubled(first, later) and not any(map(first.shares_group_with, self.all)):
                first.handle(Happened(Event.DOUBLED))
                return True
        return False


def _have_one_call(first: Link, later: Link) -> bool:
    """An answer that names no group leaves only the session identity to go by."""
    one, other = first.adhoc, later.adhoc
    if first.about.kind is not later.about.kind:
        return False
    if not one.groups.isdisjoint(other.groups):
        return True
    one_session = one.session in other.names or other.session in one.names
    return one_session and later.areas.calls.keys() <= first.areas.calls.keys()


def _are_doubled(first: Link, later: Link) -> bool:
    """Whether a call was raised on both sides at once. The FRMCS user's is the one to stay."""
    return (
        (first.about.from_gsmr, later.about.from_gsmr) == (True, False)
        and later.started - first.started < _AT_ONCE
        and not first.restored
        and first.joined
        and later.joined
        and first.areas.joined is not None
        and first.areas.calls.keys() <= later.areas.calls.keys()
    )
