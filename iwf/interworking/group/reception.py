"""Brings each invitation and alert to its link, opens a link for it, holds it or refuses it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto

from iwf.base.side import Side
from iwf.interworking.group.adhoc import AdhocCall, client_id_after
from iwf.interworking.group.agenda import REPEAT_WAIT, Timers
from iwf.interworking.group.commands import Accept, Admit, Refuse, Request, log
from iwf.interworking.group.history import UNNAMED, Announcement, EndedVgcs, History, UnplacedCall
from iwf.interworking.group.link import Link, Surroundings
from iwf.interworking.group.particulars import Happened, Particulars
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.procedure import Event
from iwf.interworking.group.recognition import (
    HAS_ENDED,
    WAIT,
    CancelledAlert,
    EndedCall,
    Kind,
    Offer,
    Verdict,
    recognise,
)
from iwf.interworking.group.vgcs import SETTLE
from iwf.legs.cause import ALREADY_LINKED, Cause
from iwf.legs.setups import AdhocSetup, VgcsSetup
from iwf.mapping import GroupCall, Network, Refusal
from iwf.mapping.address import shown
from iwf.mapping.groups import Basis, Placement
from iwf.mapping.tables import REC


class _Hold(Enum):
    DUE = auto()
    SETTLING = auto()  # until its timer runs out
    WAITING = auto()  # the same, unless something explains it sooner
    OVERDUE = auto()


class Reception:
    """A request stays here until there is room for it, and may have to wait before that."""

    def __init__(
        self,
        around: Surroundings,
        history: History,
        add_link: Callable[[Particulars, AdhocCall], Link],
    ) -> None:
        self._around = around
        self._agenda = around.agenda
        self._history = history
        self._add_link = add_link
        self._timers = Timers(around.agenda, self)
        self._held: dict[Request, _Hold] = {}

    @property
    def held(self) -> list[Request]:
        return list(self._held)

    def offered(self, request: Request, policy: Policy) -> None:
        self.hold(request, 0.0)
        setup = request.setup
        network = policy.mapper.gcrep_by_id(setup.called) if request.alert else None
        if network and isinstance(setup, AdhocSetup):
            code, now = network.international_code, self._agenda.now
            self._history.add(Announcement(code, _as_alert(setup), now))

    def hold(self, request: Request, seconds: float) -> None:
        self._held[request] = _Hold.SETTLING if seconds else _Hold.DUE
        if seconds:
            self._timers.start(request, seconds)

    def let_go(self, request: Request) -> None:
        self._held.pop(request, None)
        self._timers.stop(request)

    def handle(self, request: Request) -> None:
        """Its time is up."""
        settled = self._held[request] is _Hold.SETTLING
        self._held[request] = _Hold.DUE if settled else _Hold.OVERDUE

    def serve_next(self, policy: Policy) -> Kind | None:
        """WAIT if no request can be served now, and None if one has been refused."""
        for request, hold in list(self._held.items()):
            if hold is _Hold.SETTLING:
                continue
            kind = self._serve(request, policy, waited=hold is _Hold.OVERDUE)
            if kind is not Kind.WAIT:
                self.let_go(request)
                return kind
            if hold is _Hold.DUE:
                self._held[request] = _Hold.WAITING
                self._timers.start(
                    request, SETTLE if isinstance(request.setup, VgcsSetup) else WAIT
                )
                self._accept(request)
        return Kind.WAIT

    def admitted(self, request: Request, policy: Policy, name: str) -> None:
        self._serve(request, policy, waited=True, name=name)

    def _serve(
        self, request: Request, policy: Policy, *, waited: bool, name: str | None = None
    ) -> Kind | None:
        """With `name`, there is room for a new link."""
        setup = request.setup
        try:
            if isinstance(setup, VgcsSetup):
                return self._from_gsmr(request, setup, policy, waited, name)
            return self._from_frmcs(request, setup, policy, waited, name)
        except Refusal as refusal:
            self._refuse(request, policy, refusal)
            return None

    def _from_gsmr(
        self, request: Request, setup: VgcsSetup, policy: Policy, waited: bool, name: str | None
    ) -> Kind:
        network, call = policy.vgcs_call_of(setup)
        echo = policy.mapper.gcrep_by_number(setup.caller.address or "") is not None
        vgcs = self._around.vgcs_calls.get(call)
        if echo and not (vgcs and vgcs.links):
            self._agenda.do(Refuse(request, ALREADY_LINKED))
            return Kind.ECHO
        if vgcs:
            vgcs.offer(request, echo=echo)
            return Kind.KNOWN
        ended = self._history.latest(EndedVgcs, call.international_code, call.number)
        if ended and self._agenda.now - ended.time < REPEAT_WAIT and not waited:
            return Kind.WAIT  # for the network to withdraw it, if it is for that call
        adhoc = policy.to_frmcs(setup, call, network)
        if about := self._admit(request, setup, policy, name, network, [call]):
            new = AdhocCall(adhoc, client_id_after(about.name))
            new.learn_name(adhoc.group_id)
            self._add_link(about, new).begin_in_gsmr(call, request)
        return Kind.NEW

    def _from_frmcs(
        self, request: Request, setup: AdhocSetup, policy: Policy, waited: bool, name: str | None
    ) -> Kind | None:
        network, setup = policy.network_of(setup), policy.by_its_row(setup)
        code = network.international_code
        announced = self._history.latest(Announcement, code, setup.group_id)
        setup = _as_alert(setup) if request.alert else _completed(setup, announced)
        if request.alert and not policy.is_rec(setup):
            self._ignore(request, setup, f"{shown(setup.criteria.call_type or '')} is no REC")
            return None
        try:
            placement, refusal = policy.place(network, setup), None
        except Refusal as error:  # it counts only for a new call
            placement, refusal = Placement((), Basis.DEFAULT, ()), error
        offer = _offer(request, setup, policy, code, placement)
        offer = replace(offer, alerted=self._history.alerted_since_end(code, setup.group_id))
        verdict, known = self._recognise(offer, waited=waited, live=request.talk)
        if known:
            self._accept(request)
            known.requested(network, setup, request)
        elif verdict.kind is Kind.ECHO:
            self._echo(request, setup, verdict, code, waited=waited)
        elif verdict.kind is Kind.NEW and not placement.calls:
            if offer.incomplete:
                self._history.add(UnplacedCall(code, setup, self._agenda.now))
            self._refuse(request, policy, refusal or _unplaced(setup), placement.unknown)
            return None
        elif verdict.kind is Kind.WAIT:
            self._stop_releasing(offer)
        elif about := self._admit(request, setup, policy, name, network, placement.calls):
            self._make_way(offer)
            self._accept(request)
            adhoc = self._new_call(about, request, setup, alerted=announced is not None)
            adhoc.unconfirmed = about.rec and not (verdict.certain or request.alert)
            self._add_link(about, adhoc).requested(network, setup, request)
        return verdict.kind

    def _recognise(self, offer: Offer, *, waited: bool, live: bool) -> tuple[Verdict, Link | None]:
        """What is `live` is happening now, and so cannot be left over from an ended call."""
        setup, running = offer.setup, (link for link in self._around.links if link.live)
        links = [link for link in running if link.about.from_gsmr or _has_name(link, offer)]
        records = self._history.about(setup.group_id, setup.session, setup.caller.address, UNNAMED)
        ended = [record for record in records if isinstance(record, EndedCall | CancelledAlert)]
        if offer.alert and self._history.latest(UnplacedCall, offer.network, setup.group_id):
            ended = []  # a voice call and an alert have both come since
        ended = [] if live else ended
        linked, withdrawn = [link.as_linked() for link in links], self._around.alerts.withdrawn()
        verdict = recognise(offer, linked, [*ended, *withdrawn], self._agenda.now, waited=waited)
        return verdict, None if verdict.known is None else links[verdict.known]

    def _admit(
        self,
        request: Request,
        setup: AdhocSetup | VgcsSetup,
        policy: Policy,
        name: str | None,
        network: Network,
        calls: Sequence[GroupCall],
    ) -> Particulars | None:
        """None while there is no room for it yet."""
        origin = Side.GSMR if isinstance(setup, VgcsSetup) else Side.FRMCS
        kind, level = policy.kind_of(setup, calls), policy.parties.group_level(origin, setup, calls)
        if name is None:
            self._agenda.do(Admit(request, kind, level))
            return None
        about = Particulars(name, kind, origin, level, network, replace(calls[0], area=""))
        area = calls[0].number
        about.note(self._agenda, "link opened", kind=kind, origin=origin, area=area, emlpp=level)
        return about

    def _new_call(
        self, about: Particulars, request: Request, setup: AdhocSetup, *, alerted: bool
    ) -> AdhocCall:
        adhoc = AdhocCall(setup, client_id_after(about.name))
        if not request.alert:
            adhoc.invited(setup)
        elif refused := self._history.latest(UnplacedCall, about.code, setup.group_id):
            adhoc.invited(refused.setup)
        if alerted and about.rec:
            adhoc.learn_alert(setup.group_id)
        return adhoc

    def _stop_releasing(self, offer: Offer) -> None:
        """What we do in the name of an older call would hit a new one that has its name."""
        for link in self._around.links:
            if not link.live and _has_name(link, offer):
                link.handle(Happened(Event.SUPERSEDED))

    def _make_way(self, offer: Offer) -> None:
        self._stop_releasing(offer)
        self._around.alerts.spare(offer.setup.group_id)
        names = frozenset(filter(None, [offer.setup.group_id, offer.setup.session]))
        for link in self._around.links:
            if link.live and _has_name(link, offer):
                link.disown(names)

    def _echo(
        self, request: Request, setup: AdhocSetup, verdict: Verdict, code: str, *, waited: bool
    ) -> None:
        if not request.alert:
            self._agenda.do(Refuse(request, ALREADY_LINKED))
            if waited and verdict.why == HAS_ENDED:  # and the server has not withdrawn it
                self._history.add(UnplacedCall(code, setup, self._agenda.now))
                event, why = "ad hoc call may go on in FRMCS", "it invites us after its end"
                self._agenda.do(log("warning", event, group=setup.group_id, why=why))
            return
        if verdict.certain:
            self._accept(request)
        else:
            self._ignore(request, setup, f"{verdict.why}; if it is new, its voice call raises it")
        if not any(isinstance(each, EndedCall) for each in self._history.about(setup.group_id)):
            self._around.alerts.echoed(setup)

    def _accept(self, request: Request) -> None:
        if request.alert:
            self._agenda.do(Accept(request))

    def _ignore(self, request: Request, setup: AdhocSetup, why: str) -> None:
        self._accept(request)
        self._agenda.do(log("warning", "alert raises nothing", group=setup.group_id, why=why))

    def _refuse(
        self, request: Request, policy: Policy, refusal: Refusal, unknown: tuple[str, ...] = ()
    ) -> None:
        setup = request.setup
        setup = _as_alert(setup) if request.alert and isinstance(setup, AdhocSetup) else setup
        cause = Cause.of_status(refusal.status, refusal.detail, refusal.phrase)
        self._agenda.do(Refuse(request, cause, policy.kind_of(setup, ()), unknown))


def _as_alert(setup: AdhocSetup) -> AdhocSetup:
    """An emergency alert that gives no call type is a REC's."""
    call_type = setup.criteria.call_type or REC
    return replace(setup, criteria=replace(setup.criteria, call_type=call_type))


def _completed(setup: AdhocSetup, announced: Announcement | None) -> AdhocSetup:
    """A voice call has the criteria of its alert (FIS 4.3.6.10.5), but need not repeat them."""
    alert = announced.setup if announced else setup
    if setup.criteria.call_type not in (None, alert.criteria.call_type):
        return setup
    criteria = replace(alert.criteria, areas=setup.criteria.areas or alert.criteria.areas)
    return replace(setup, criteria=criteria, location=setup.location or alert.location)


def _offer(
    request: Request, setup: AdhocSetup, policy: Policy, code: str, placement: Placement
) -> Offer:
    rec, criteria = policy.is_rec(setup), setup.criteria
    caller = policy.mapper.gcrep_by_id(setup.caller.address or "")
    given = placement.calls if placement.basis is not Basis.DEFAULT else ()
    vague = not criteria.call_type or (rec and not criteria.areas)
    return Offer(
        setup,
        request.alert,
        code,
        frozenset(call.area for call in given),
        rec,
        incomplete=vague and not (request.alert or placement.calls),
        from_gcrep=caller is not None and caller.international_code == code,
    )


def _has_name(link: Link, offer: Offer) -> bool:
    names = offer.setup.group_id, offer.setup.session
    return link.about.code == offer.network and not link.adhoc.names.isdisjoint(names)


def _unplaced(setup: AdhocSetup) -> Refusal:
    criteria = setup.criteria
    if not criteria.call_type:
        return Refusal(404, "Not Found", "the call has no criteria, and no alert has given any")
    wanted = shown(f"{criteria.call_type} in {';'.join(criteria.areas) or 'no area'}")
    return Refusal(404, "Not Found", f"no row in groups and areas links {wanted}")
