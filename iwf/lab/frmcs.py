"""A simulated MCPTT server: the controlling functions for private calls and group calls."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from iwf.lab.adhoc import AdhocGroup
from iwf.lab.call import LabCall
from iwf.lab.network import HISTORY, SimulatedNetwork, challenge
from iwf.lab.secured import SecuredSystem, guard_station
from iwf.lab.station import IWF, Station
from iwf.lab.switches import FrmcsSwitches
from iwf.mapping.address import Address
from iwf.mapping.group_row import CHAT, PREARRANGED
from iwf.mapping.tables import Position
from iwf.mcx.dialect import FEATURE_TAGS, SERVICE_HEADERS, info_of
from iwf.mcx.wire import criteria, location, resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.errors import RequestError
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import Content, Part, parts_of
from iwf.sip.offer_answer import sdp_of
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Profile

CAB = "sip:cab.4711@mcx.rail.example"  # with the example's tables
REC_PRIORITY = 101100


def criteria_for(call_type: str, *areas: str) -> str:
    listed = f',FRMCS_UseAdressedArea="True",FRMCS_ListOfAdressedArea="{";".join(areas)}"'
    return f'FRMCS_CallType="{call_type}"{listed if areas else ""}'


class FrmcsNetwork(SimulatedNetwork):
    def __init__(self, station: Station, switches: FrmcsSwitches) -> None:
        super().__init__(station)
        self.psi = station.site.config.settings.frmcs.psi
        self.gcrep = self.mapper.networks[0].gcrep_mcptt_id if self.mapper.networks else ""
        if home := self.mapper.network(self.mapper.home_network):
            self.gcrep = home.gcrep_mcptt_id
        self._cab = self.cast.frmcs_users[0]
        self.groups: deque[AdhocGroup] = deque(maxlen=HISTORY)
        self.messages: deque[Request] = deque(maxlen=HISTORY)
        self.holder_of: Callable[[str], str | None] = lambda alias: self._cab
        self.on_message: Callable[[ServerTransaction], None] = self.handle_alert
        self.switches = switches
        self.refuse_calls: int | None = None  # the status for ad hoc INVITEs
        self._challenged: set[object] = set()
        self.affiliated: set[tuple[str | None, str | None]] = set()  # group and user
        self.refuse_affiliations: int | None = None
        self.secured = SecuredSystem.at(station)
        guard_station(station)
        station.handlers["MESSAGE"] = self._message
        station.handlers["PUBLISH"] = self._published

    def focus(self, name: str) -> Profile:
        return Profile(self.station.settings, name, f"{FEATURE_TAGS};isfocus")

    def adhoc_leg(self, session: str, floor: str | None) -> LabCall:
        call = self.new_call(self.focus(session), floor)
        call.fixed_media = self.switches.fixed_media
        return call

    # Towards the IWF

    def invite(
        self,
        call: LabCall,
        info: McpttInfo,
        headers: Sequence[Header] = (),
        parts: Sequence[Part] = (),
    ) -> None:
        psi = self.psi.private_call if info.session_type == "private" else self.psi.adhoc_call
        own = [*SERVICE_HEADERS, ("P-Asserted-Identity", f"<{psi}>"), *headers]
        call.dial(Envelope(IWF, self.psi.own, psi), Content(own, [info.part(), *parts]))

    def send_message(
        self,
        info: McpttInfo,
        done: Callable[[Response], None] = lambda _: None,
        parts: Sequence[Part] = (),
    ) -> None:
        envelope = Envelope(IWF, self.psi.own, self.psi.adhoc_call)
        content = Content(SERVICE_HEADERS, [info.part(), *parts])
        OutgoingRequest(self.station.endpoint, "MESSAGE", envelope, content, done)

    def call(
        self,
        called: str,
        caller: str | None = None,
        *,
        alias: str | None = None,
        priority: int | None = None,
        headers: Sequence[Header] = (),
    ) -> LabCall:
        caller = caller or self._cab
        call = self.new_call(self.focus(f"private-{self.station.endpoint.new_id()}"))
        info = McpttInfo("private", called, caller, functional_alias=alias, priority=priority)
        if self.secured:
            self.secured.key_caller(call, caller, called)
        self.invite(call, info, headers)
        return call

    def new_group(
        self,
        criteria: str,
        caller: str | None = None,
        *,
        alias: str | None = None,
        priority: int | None = None,
        broadcast: bool = False,
    ) -> AdhocGroup:
        """A group of an FRMCS user, to which nobody has been invited yet."""
        caller = caller or self._cab
        info = McpttInfo(calling_user_id=caller, functional_alias=alias, priority=priority)
        group = self._group(replace(info, criteria=criteria, broadcast_ind=broadcast or None))
        group.floor.receive_only = broadcast
        return group

    def mc_group(
        self, uri: str, caller: str, session_type: str = PREARRANGED, *, priority: int | None = None
    ) -> AdhocGroup:
        """A user's call in a group that the server defines. No member has been invited yet."""
        group = self._group(McpttInfo(calling_user_id=caller, priority=priority))
        group.id, group.session_type, group.calling = uri, session_type, True
        return group

    def raise_rec(
        self,
        *areas: str,
        caller: str | None = None,
        alias: str | None = None,
        at: Position | None = None,
    ) -> AdhocGroup:
        """A controller names areas. A driver names none, and is `at` some place."""
        text = criteria_for(criteria.REC, *areas)
        group = self.new_group(text, caller, alias=alias, priority=REC_PRIORITY)
        group.location, group.alerting = [location.write(at)] if at else [], True
        if lead := self.switches.invitation_lead:
            self.clock.call_later(lead, lambda: group.alert(self.gcrep) if group.alerting else None)
        else:
            group.alert(self.gcrep)
        group.invite(self.gcrep)
        return group

    def hang_up(self) -> None:
        for group in self.groups:
            group.end()
        super().hang_up()

    def _group(self, info: McpttInfo) -> AdhocGroup:
        name = f"adhoc-{self.station.endpoint.new_id()[:8]}"
        if self.switches.reuses_ids:
            names = (old.name for old in reversed(self.groups) if old.legs or old.alerted)
            name = next((old for old in names if not self._find(old)), name)
        group = AdhocGroup(self, name, self.domains.frmcs, info)
        self.groups.append(group)
        return group

    def _find(self, uri: str | None) -> AdhocGroup | None:
        name = Address.parse(uri or "").user
        return next((g for g in self.groups if g.name == name and (g.alerting or g.calling)), None)

    # From the IWF

    def _invited(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        info = info_of(request)
        if info.session_type == "adhoc":
            self._adhoc_invited(transaction, info)
            return
        if info.session_type in (PREARRANGED, CHAT):
            self._member_calls(transaction, info, info.session_type)
            return
        called = resource_lists.read(parts_of(request))
        holder = self.holder_of(called[0]) if info.call_to_alias_ind and called else None
        if len(called) != 1 or (info.call_to_alias_ind and holder is None):
            raise RequestError(403, "145 unable to determine called party")
        if holder:
            contact = ("Contact", f"<{self.psi.private_call}>")
            transaction.reply(300, Content([contact], [McpttInfo(request_uri=holder).part()]))
        else:
            name = f"private-{self.station.endpoint.new_id()}"
            secured, caller = self.secured, info.calling_user_id
            keys = secured.callee_keys(request, caller, called[0]) if secured else None
            call = self.new_call(self.focus(name))
            call.negotiator.protection.use(keys, None)
            call.take(transaction)
            self.incoming.append(call)
            self.on_call(call)

    def _answer_content(self, call: LabCall) -> Content:
        assert call.invite is not None
        called, alias = resource_lists.read(parts_of(call.invite))[0], info_of(call.invite)
        info = McpttInfo(called_party_id=called, functional_alias=alias.called_alias)
        return Content(parts=[info.part()])

    def _adhoc_invited(self, transaction: ServerTransaction, info: McpttInfo) -> None:
        if self.refuse_calls:
            raise RequestError(self.refuse_calls, "100 ad hoc calls are refused")
        request, switches = transaction.request, self.switches
        rejoin = request.uri != self.psi.adhoc_call
        if switches.challenges == "all" or (rejoin and switches.challenges == "rejoins"):
            self._challenge(request.uri)
        if switches.demands_floor_ssrc and b"mc_floor_ssrc=" not in (sdp_of(request) or b""):
            raise RequestError(488, "the offer has no mc_floor_ssrc")
        group = self._group_for(request.uri, info)
        expected = group.info.client_id if group.from_iwf else info.client_id
        if switches.demands_client_id and (not info.client_id or info.client_id != expected):
            raise RequestError(403, "100 the client is not the user's")
        if switches.one_leg_each and group.has_leg_of(info.calling_user_id):
            raise RequestError(486, "100 the user is in the call")
        new = not group.calling
        call = group.admit(transaction)
        if new:
            self.speak_later(group.say)
            if switches.echo:
                group.invite(self._gcrep_of(info))
        self._answer_later(group, call)

    def _answer_later(self, group: AdhocGroup, call: LabCall) -> None:
        if self.switches.rings:
            call.ring()
        self.clock.call_later(self.switches.answer_delay, lambda: group.answer(call))

    def _member_calls(self, transaction: ServerTransaction, info: McpttInfo, kind: str) -> None:
        if self.refuse_calls:
            raise RequestError(self.refuse_calls, "100 group calls are refused")
        uri, user = info.request_uri or "", info.calling_user_id or ""
        implicit = {(m.group.uri, m.gcrep) for m in self.mapper.members if m.group.implicit}
        if (uri, user) not in self.affiliated | implicit:
            raise RequestError(403, "120 user is not affiliated to this group")
        group = next((each for each in self.groups if each.id == uri and each.calling), None)
        if group is None:
            if "@" + self.station.place.host in transaction.request.uri:  # a session identity
                raise RequestError(404, "100 no such group call")
            group = self.mc_group(uri, user, kind, priority=info.priority)
            group.calling, group.from_iwf = False, True
        if self.switches.one_leg_each and group.has_leg_of(user):
            raise RequestError(486, "100 the user is in the call")
        self._answer_later(group, group.admit(transaction))

    def _published(self, transaction: ServerTransaction) -> None:
        if self.refuse_affiliations:
            raise RequestError(self.refuse_affiliations, "100 affiliations are refused")
        info, expires = info_of(transaction.request), transaction.request.get("Expires") or "0"
        change = self.affiliated.discard if expires == "0" else self.affiliated.add
        change((info.request_uri, info.calling_user_id))
        transaction.reply(200, Content([("Expires", expires), ("SIP-ETag", "lab")]))

    def _group_for(self, uri: str, info: McpttInfo) -> AdhocGroup:
        if uri != self.psi.adhoc_call:
            if (group := self._find(uri)) and group.calling:
                return group
            raise RequestError(404, "100 no such ad hoc call")
        if not info.alert_group_ind:
            group = self._group(info)
            group.from_iwf = True
            return group
        if (group := self._find(info.request_uri)) and group.alerting:
            return group
        status = int(self.switches.no_alert_status)
        raise RequestError(status, f"{187 if status == 403 else 100} no such alert")

    def _challenge(self, kind: object) -> None:
        """The IWF has no credentials, so its next request of that kind passes without."""
        self._challenged ^= {kind}
        if kind in self._challenged:
            raise challenge()

    def _gcrep_of(self, info: McpttInfo) -> str:
        call = self.mapper.group_call(info.calling_group_id or "")
        network = self.mapper.gcrep_by_id(info.calling_user_id or "")
        network = network or (self.mapper.gcrep_for(call) if call else None)
        return network.gcrep_mcptt_id if network else self.gcrep

    def _message(self, transaction: ServerTransaction) -> None:
        self.messages.append(transaction.request)
        self.on_message(transaction)

    def handle_alert(self, transaction: ServerTransaction) -> None:
        info = info_of(transaction.request)
        if info.response_type:  # the outcome of a forwarding or transfer
            transaction.reply(200)
            return
        if info.alert_ind is None:
            raise RequestError(403, "100 only alerts are served")
        if self.switches.challenges == "all":
            self._challenge(info.alert_ind)
        if not info.alert_ind:
            self._cancel_alert(transaction, info)
        elif delay := self.switches.alert_delay:
            self.clock.call_later(delay, lambda: self._raise_alert(transaction, info))
        else:
            self._raise_alert(transaction, info)

    def _raise_alert(self, transaction: ServerTransaction, info: McpttInfo) -> None:
        group = self._group(info)
        group.alerting = group.from_iwf = True
        named = [McpttInfo(calling_group_id=group.id).part()]
        transaction.reply(200, Content(parts=named if self.switches.alert_names_group else []))
        self._send_receipt(group, info)
        if self.switches.echo:
            group.alert(self._gcrep_of(info))

    def _cancel_alert(self, transaction: ServerTransaction, info: McpttInfo) -> None:
        group, switches = self._find(info.request_uri), self.switches
        stranger = group and info.calling_user_id != group.info.calling_user_id
        if not (group and group.alerting) or (stranger and switches.only_initiator_cancels):
            transaction.refuse(RequestError(404, "100 no such alert"))
            return
        transaction.reply(200)
        group.end() if switches.ends_with_alert else group.cancel_alert()
        self._send_receipt(group, info)

    def _send_receipt(self, group: AdhocGroup, info: McpttInfo) -> None:
        receipt = McpttInfo(
            request_uri=info.calling_user_id,
            calling_group_id=group.id,
            client_id=info.client_id,
            alert_ind=info.alert_ind,
            alert_ind_rcvd=True,
        )
        if self.switches.receipts and self.switches.receipt_delay:
            self.clock.call_later(self.switches.receipt_delay, lambda: self.send_message(receipt))
        elif self.switches.receipts:
            self.send_message(receipt)
