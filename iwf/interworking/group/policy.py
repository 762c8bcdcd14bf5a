"""What the tables and the settings say about group calls (TS 103 792 6.3.3.5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from iwf.base.side import Side
from iwf.interworking.group.commands import GroupSetup
from iwf.interworking.group.participation import Patience
from iwf.interworking.parties import Parties
from iwf.interworking.record import CallKind
from iwf.interworking.settings import CallSettings
from iwf.legs.events import Criteria, Party
from iwf.legs.setups import AdhocSetup, AdhocUserSetup, PrivateSetup, Setup, VgcsSetup
from iwf.mapping import GroupCall, Mapper, Network, Refusal
from iwf.mapping.address import shown
from iwf.mapping.eirene import parse_international
from iwf.mapping.groups import Placement
from iwf.mapping.tables import HIGHEST_EMLPP, REC

_SET_UP = 10.0  # an attempt that is not answered by then is made again; GSM-R rings nobody
_REC_RINGING = 30.0
_CONTROLLER_CODES = ("12", "13", "14")  # primary, secondary and power supply (FRS appendix D)


def _is_controller(digits: str) -> bool:
    number = parse_international(digits)
    if number and number.layout.name == "short_code":
        return number.parts["function"][:2] in _CONTROLLER_CODES
    return number is not None and number.layout.name == "controller"


@dataclass(frozen=True, eq=False)
class Policy:
    parties: Parties
    settings: CallSettings

    @property
    def mapper(self) -> Mapper:
        return self.parties.mapper

    def patience(self, side: Side, *, rec: bool) -> Patience:
        longest, probe = self.settings.answer_timeout, self.settings.rec_probe_interval
        if side is Side.GSMR:
            return Patience(_SET_UP, None, probe if rec else 0)
        return Patience(_SET_UP, _REC_RINGING, probe) if rec else Patience(longest, longest, 0)

    def network_of(self, setup: GroupSetup) -> Network:
        """Raises Refusal."""
        adhoc = isinstance(setup, AdhocSetup)
        find = self.mapper.gcrep_by_id if adhoc else self.mapper.gcrep_by_number
        if network := find(setup.called):
            return network
        raise Refusal(404, "Not Found", f"{shown(setup.called)} is not a GCRep")

    def vgcs_call_of(self, setup: VgcsSetup) -> tuple[Network, GroupCall]:
        """Raises Refusal."""
        network = self.network_of(setup)
        call = self.mapper.group_call(setup.additional_calling or "", network)
        if call is None:
            raise Refusal(404, "Not Found", "a call to the GCRep needs a CT5 number in From")
        return self.mapper.gcrep_for(call) or network, call

    def by_its_row(self, setup: AdhocSetup) -> AdhocSetup:
        """A call in an MC group gets the criteria that its row stands for. Raises Refusal."""
        if setup.mc_group is None:
            return setup
        network = self.network_of(setup)
        member = self.mapper.member_of(setup.mc_group.uri, network)
        if member is None:
            group = shown(setup.mc_group.uri) or "a call with no group"
            raise Refusal(404, "Not Found", f"no row in groups links {group} to that GCRep")
        criteria = Criteria(self.mapper.frmcs_call_type(member.call), (member.call.area,))
        return replace(setup, criteria=criteria, group_id=member.group.uri, mc_group=member.group)

    def is_controller(self, address: str | None, function: str | None = None) -> bool:
        """By a GSM-R party's address, or its functional number as PFN or OTDI gives it."""
        numbers = [self.mapper.number_in(address or "") or ""]
        if function:
            numbers += [function, self.mapper.home_network + function.lstrip("0")]
        listed = tuple(self.settings.controllers)
        return any(number.startswith(listed) or _is_controller(number) for number in numbers)

    def place(self, network: Network, setup: AdhocSetup) -> Placement:
        """Raises Refusal for more areas than one call may have."""
        criteria, limit = setup.criteria, self.settings.max_areas
        count = len(set(criteria.areas))
        if count <= limit:
            call_type = criteria.call_type or ""
            placement = self.mapper.place(
                network, call_type, criteria.areas, setup.location, broadcast=setup.broadcast
            )
            if (count := len(placement.calls)) <= limit:
                return placement
        detail = f"189 the call has {count} areas, and calls.max_areas is {limit}"
        raise Refusal(403, "Forbidden", detail)

    def is_rec(self, setup: GroupSetup) -> bool:
        if isinstance(setup, AdhocSetup):
            return self.mapper.is_rec_call_type(setup.criteria.call_type or "")
        call = self.mapper.group_call(setup.additional_calling or "")
        return call is not None and self.mapper.is_rec(call)

    def is_meant_as_rec(self, setup: Setup) -> bool:
        """For one that is refused, perhaps for the very thing that would have shown it."""
        if isinstance(setup, AdhocUserSetup):  # to a GCRep that we do not know, for example
            return self.mapper.is_rec_call_type(setup.criteria.call_type or "")
        if isinstance(setup, PrivateSetup):
            call = self.mapper.inviting_group(setup.additional_calling or "")
            return call is not None and self.mapper.is_rec(call)
        side = Side.GSMR if isinstance(setup, VgcsSetup) else Side.FRMCS
        return self.is_rec(setup) or self.parties.group_level(side, setup, ()) == HIGHEST_EMLPP

    def kind_of(self, setup: GroupSetup, calls: Sequence[GroupCall]) -> CallKind:
        if self.is_rec(setup):
            return CallKind.REC
        broadcast = isinstance(setup, AdhocSetup) and setup.broadcast
        if broadcast or any(call.is_broadcast for call in calls[:1]):
            return CallKind.BROADCAST
        return CallKind.GROUP

    def calls_of(self, setup: GroupSetup) -> Sequence[GroupCall]:
        """Raises Refusal."""
        if isinstance(setup, VgcsSetup):
            return [self.vgcs_call_of(setup)[1]]
        return self.place(self.network_of(setup), self.by_its_row(setup)).calls

    def call_type_of(self, setup: GroupSetup) -> str | None:
        """What decides which node serves the request. None if any node would refuse it."""
        vague = isinstance(setup, AdhocSetup) and not (setup.criteria.call_type or setup.mc_group)
        if self.is_rec(setup) or vague:
            return REC
        try:
            calls = self.calls_of(setup)
        except Refusal:
            return None
        return self.mapper.frmcs_call_type(calls[0]) if calls else None

    def to_frmcs(self, setup: VgcsSetup, call: GroupCall, network: Network) -> AdhocSetup:
        """Table 6.3.3.5.1-2. Raises Refusal for a group that FRMCS has no call type for."""
        mapper = self.mapper
        call_type = mapper.frmcs_call_type(call)
        if call_type is None:
            group = f"{call.call_type}/{call.group_id}"
            raise Refusal(404, "Not Found", f"no row in groups for call type and group {group}")
        # Whoever raises an emergency is named: the controller has to find that train.
        caller = replace(setup.caller, withheld=setup.caller.withheld and not mapper.is_rec(call))
        address = mapper.group_caller_to_frmcs(None if caller.withheld else caller.address, network)
        mc_group = mapper.mc_group(call)  # of which only the GCRep is a member
        user = network.gcrep_mcptt_id if mc_group else address.uri
        initiator = self.parties.to_frmcs(caller, user, network)
        if caller.withheld:  # the GCRep stays the caller, or its echo would pass for a new call
            initiator = replace(initiator, function=None, withheld=False)
        elif not initiator.function:
            initiator = replace(initiator, function=self._number_of(caller))
        return AdhocSetup(
            network.gcrep_mcptt_id,
            initiator,
            Criteria(call_type, (call.area,) if mc_group else mapper.area_names(call)),
            mapper.requested_priority(self.parties.group_level(Side.GSMR, setup, [call])),
            group_id=mc_group.uri if mc_group else None,
            broadcast=call.is_broadcast,
            location=None if caller.withheld else setup.location,
            mc_group=mc_group,
            additional_calling=mapper.group_alias(call),
            hops_left=setup.hops_left,
        )

    def _number_of(self, caller: Party) -> str | None:
        """As FA(164), for a caller with no functional number (FRS 10.2.4.40)."""
        address = caller.address or ""
        if self.mapper.inviting_group(address) or not self.mapper.number_in(address):
            return None
        return self.mapper.calling_to_frmcs(address).uri

    def to_gsmr(
        self, setup: AdhocSetup, call: GroupCall, network: Network, level: int
    ) -> VgcsSetup:
        """Table 6.3.3.5.1-1. The group call register authorises the GCRep, not the initiator."""
        mapper = self.mapper
        gcrep = mapper.gcrep_uri(mapper.gcrep_for(call) or network)
        caller = self.parties.to_gsmr(setup.caller, gcrep)
        if caller.withheld and not mapper.is_rec(call):
            caller = replace(caller, function=None)
        private = caller.withheld and not mapper.is_rec(call)
        location = setup.location if self.settings.position_to_gsmr and not private else None
        caller, called = replace(caller, withheld=False), mapper.group_uri(call)
        return VgcsSetup(called, caller, level, hops_left=setup.hops_left, location=location)
