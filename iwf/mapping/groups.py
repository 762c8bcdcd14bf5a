"""Group calls: CT5 numbers, and the criteria that stand for them (TS 103 792 6.3.3.5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from iwf.mapping.address import Address, number_uri
from iwf.mapping.eirene import (
    BREAKOUT,
    BROADCAST_CALL,
    GROUP_CALL,
    SHUNTING_EMERGENCY,
    TRAIN_EMERGENCY,
    parse_any,
)
from iwf.mapping.group_row import GroupRow, McGroup
from iwf.mapping.numbers import DialPlan, without_separators
from iwf.mapping.result import Kind, Mapped
from iwf.mapping.settings import Domains
from iwf.mapping.tables import (
    HIGHEST_EMLPP,
    LOWEST_EMLPP,
    REC,
    Network,
    Position,
    Tables,
)


@dataclass(frozen=True, order=True)
class GroupCall:
    """One GSM-R voice group call or broadcast call."""

    international_code: str
    call_type: str
    area: str
    group_id: str

    @property
    def number(self) -> str:
        return self.international_code + self.call_type + self.area + self.group_id

    @property
    def is_broadcast(self) -> bool:
        return self.call_type == BROADCAST_CALL


class Member(NamedTuple):
    """A GCRep that stands for one GSM-R call in an MC group."""

    gcrep: str
    group: McGroup
    call: GroupCall


class Basis(Enum):
    """What gave the areas of a call from FRMCS."""

    CRITERIA = "the criteria"
    LOCATION = "the initiator's location"
    DEFAULT = "the GCRep's default areas"


@dataclass(frozen=True)
class Placement:
    calls: tuple[GroupCall, ...]
    basis: Basis
    unknown: tuple[str, ...]  # names in the criteria that no GSM-R network has


class GroupMapper:
    """The part of the Mapper that deals with group calls."""

    def __init__(self, domains: Domains, plan: DialPlan, tables: Tables) -> None:
        self.domains = domains
        self.networks = tables.networks
        self.home_network = plan.home_network
        self.plan = plan
        self.tables = tables
        # Where rows share a code or a number, the one with no area answers, else the lowest area.
        general_last = sorted(self.networks, key=lambda row: row.default_areas, reverse=True)
        self._by_code = {row.international_code: row for row in general_last}
        self._by_number = {row.gcrep_number: row for row in general_last}
        self._by_id = {Address.parse(row.gcrep_mcptt_id).key: row for row in self.networks}
        self._by_area = {
            (row.international_code, area): row
            for row in self.networks
            for area in row.default_areas
        }
        # Several groups may share a call type. The lowest is called, so row order is no matter.
        rows = [
            (row.frmcs_call_type.casefold(), (call_type, key[-3:]), row)
            for (call_type, key), row in sorted(tables.groups.items(), reverse=True)
        ]
        self._by_call_type = {name: group for name, group, _ in rows}
        self._broadcasts = {name: group for name, group, _ in rows if group[0] == BROADCAST_CALL}
        self._any_area = {group: row for _, group, row in rows}
        self.members = tuple(self._members())
        self._by_mc_group = {
            (member.call.international_code, Address.parse(member.group.uri).key): member
            for member in self.members
        }
        # A row for the shunting emergency alone must not take a REC away from the trains.
        if self._by_call_type.get(REC.casefold()) in (None, (GROUP_CALL, SHUNTING_EMERGENCY)):
            self._by_call_type[REC.casefold()] = (GROUP_CALL, TRAIN_EMERGENCY)

    def _members(self) -> Iterator[Member]:
        for (call_type, key), row in self.tables.groups.items():
            call = GroupCall(key[:3], call_type, key[3:-3], key[-3:])
            if row.mc_group and (network := self.gcrep_for(call)):
                yield Member(network.gcrep_mcptt_id, row.mc_group, call)

    def member_of(self, mc_group: str, network: Network) -> Member | None:
        return self._by_mc_group.get((network.international_code, Address.parse(mc_group).key))

    def mc_group(self, call: GroupCall) -> McGroup | None:
        return row.mc_group if (row := self._row(call)) else None

    def network(self, international_code: str) -> Network | None:
        return self._by_code.get(international_code)

    def gcrep_by_number(self, address: str) -> Network | None:
        return self._by_number.get(self.plan.normalise(Address.parse(address)) or "")

    def gcrep_by_id(self, uri: str) -> Network | None:
        return self._by_id.get(Address.parse(uri).key)

    def gcrep_for(self, call: GroupCall) -> Network | None:
        """The GCRep that stands for the call's area, else that of its network."""
        code = call.international_code
        return self._by_area.get((code, call.area)) or self.network(code)

    def gcrep_uri(self, network: Network) -> str:
        return number_uri(network.gcrep_number, self.domains.ims)

    def group_call(self, address: str, network: Network | None = None) -> GroupCall | None:
        """The call in a From URI. A national number is the GCRep's network's, else at home."""
        digits = without_separators(Address.parse(address).user)
        number = parse_any(digits[1:] if digits.startswith("+0") else digits)
        if number is None or number.layout.lead not in (GROUP_CALL, BROADCAST_CALL):
            return None
        code = number.international_code or (
            network.international_code if network else self.home_network
        )
        return GroupCall(code, number.layout.lead, number.parts["area"], number.parts["function"])

    def inviting_group(self, address: str) -> GroupCall | None:
        """The call in the From of an INVITE to a user, where most callers are no group.

        Only an EIRENE URI names one (table 7.1.1.1.2-1): a national telephone number can have
        the same digits. A known network's code outweighs a wrong user parameter.
        """
        sender = Address.parse(address)
        if sender.user_parameter == "phone" or sender.phone_context.startswith("+"):
            digits = without_separators(sender.user).removeprefix("+").removeprefix(BREAKOUT)
            if not self.plan.is_international(digits):
                return None
        return self.group_call(address)

    def group_calls(
        self, network: Network, frmcs_call_type: str, area_names: Sequence[str]
    ) -> list[GroupCall]:
        """The GSM-R calls that criteria ask for (table 6.3.3.5.2-1)."""
        names = [name for name in area_names if name.strip()] or network.default_areas
        return list(self._calls(network, frmcs_call_type, self._named(network, names)))

    def place(
        self,
        network: Network,
        frmcs_call_type: str,
        area_names: Sequence[str],
        location: Position | None = None,
        *,
        broadcast: bool = False,
    ) -> Placement:
        """The areas that the criteria name, else those around the initiator, else the default."""
        unknown = tuple(name for name in dict.fromkeys(area_names) if not self._is_area(name))
        if areas := self._named(network, area_names):
            basis = Basis.CRITERIA
        elif areas := self._around(network, location):
            basis = Basis.LOCATION
        else:
            areas, basis = list(network.default_areas), Basis.DEFAULT
        return Placement(self._calls(network, frmcs_call_type, areas, broadcast), basis, unknown)

    def _is_area(self, name: str) -> bool:
        return any(self.tables.areas.numbers(code, "group", name) for code in self._by_code)

    def _named(self, network: Network, names: Sequence[str]) -> list[str]:
        code, areas = network.international_code, self.tables.areas
        return [number for name in names for number in areas.numbers(code, "group", name)]

    def _around(self, network: Network, location: Position | None) -> list[str]:
        polygons = self.tables.polygons
        found = polygons.holding(location) if polygons and location else []
        return [area for code, area in found if code == network.international_code]

    def _calls(
        self, network: Network, frmcs_call_type: str, areas: Sequence[str], broadcast: bool = False
    ) -> tuple[GroupCall, ...]:
        name = frmcs_call_type.strip().casefold()
        group = self._by_call_type.get(name)
        if broadcast and not self.is_rec_call_type(name):  # FRS 8.2.3.4.8
            group = self._broadcasts.get(name, group)
        if group is None:
            return ()
        code = network.international_code
        return tuple(GroupCall(code, group[0], area, group[1]) for area in dict.fromkeys(areas))

    def is_rec_call_type(self, frmcs_call_type: str) -> bool:
        group = self._by_call_type.get(frmcs_call_type.strip().casefold())
        return group is not None and self.is_rec(GroupCall("", group[0], "", group[1]))

    def is_rec(self, call: GroupCall) -> bool:
        """An emergency group ID needs no row: a gap in a table must not stop a REC."""
        if call.call_type == GROUP_CALL and call.group_id in (TRAIN_EMERGENCY, SHUNTING_EMERGENCY):
            return True
        row = self._row(call)
        return row is not None and row.frmcs_call_type == REC

    def frmcs_call_type(self, call: GroupCall) -> str | None:
        if row := self._row(call):
            return row.frmcs_call_type
        return REC if self.is_rec(call) else None

    def group_emlpp(self, call: GroupCall) -> int:
        """The least priority that the call has."""
        if self.is_rec(call):
            return HIGHEST_EMLPP
        row = self._row(call)
        return row.emlpp if row else LOWEST_EMLPP

    def area_name(self, call: GroupCall) -> str:
        return self.area_names(call)[0]

    def area_names(self, call: GroupCall) -> tuple[str, ...]:
        """All that FRMCS calls that area. An area with no row goes by its digits."""
        return self.tables.areas.names(call.international_code, "group", call.area) or (call.area,)

    def group_uri(self, call: GroupCall) -> str:
        return number_uri(call.number, self.domains.gsmr)

    def group_sender(self, call: GroupCall) -> str:
        """The Additional Calling Address towards GSM-R, at the domain of 6.3.3.1.2."""
        return number_uri(call.number, self.domains.ims)

    def group_alias(self, call: GroupCall) -> str:
        return number_uri(call.number, self.domains.iwf)

    def group_caller_to_frmcs(self, address: str | None, network: Network) -> Mapped:
        """The calling address of table 6.3.3.5.1-2. Never refuses."""
        number = self.plan.normalise(Address.parse(address or ""))
        row = self.tables.subscribers.numbered(number or "")
        if row and row.kind is Kind.MC_ID:
            return Mapped(row.uri, row.kind, f"{number} has a row in subscribers.")
        why = "The caller has no MC service ID in subscribers, so the GCRep stands in."
        return Mapped(network.gcrep_mcptt_id, Kind.MC_ID, why)

    def _row(self, call: GroupCall) -> GroupRow | None:
        """A call with no area stands for its group ID in all areas."""
        groups, group = self.tables.groups, (call.call_type, call.group_id)
        if not call.area:
            return self._any_area.get(group)
        here = call.call_type, call.international_code + call.area + call.group_id
        return groups.get(group) or groups.get(here)
