"""Turns one side's set-ups and parties into the other's (TS 103 792 6.3.3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from iwf.gsmr.uui import OTDI_DIGITS
from iwf.interworking.redirection import history
from iwf.legs.events import Adhoc, Criteria, Party, Setup
from iwf.mapping import GroupCall, Mapped, Mapper, Network, Refusal
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP, REC
from iwf.side import Side


def _optional(lookup: Callable[[str], Mapped], address: str | None) -> str | None:
    """An address that only informs is left out if it cannot cross."""
    try:
        return lookup(address).uri if address else None
    except Refusal:
        return None


@dataclass(frozen=True)
class Translator:
    mapper: Mapper
    otdi: bool

    def level(self, side: Side, setup: Setup) -> int:
        """The eMLPP level that a set-up from `side` asks for."""
        if side is Side.GSMR:
            return LOWEST_EMLPP if setup.priority is None else setup.priority
        if setup.adhoc and setup.adhoc.criteria.call_type == REC:
            return HIGHEST_EMLPP
        return self.mapper.emlpp(setup.priority)

    def party(self, to: Side, party: Party, network: Network | None = None) -> Party:
        """A party that rings, answers or clears. Its address is the Connected Address."""
        mapper = self.mapper
        if to is Side.GSMR:
            return self._to_gsmr(party, _optional(mapper.connected_to_gsmr, party.address))
        return self._to_frmcs(party, _optional(mapper.connected_to_frmcs, party.address), network)

    def changed_party(self, to: Side, party: Party) -> Party:
        """After a transfer the new party may be at home on either side (6.3.3.4.3)."""
        if to is Side.GSMR:
            return self._to_gsmr(party, _optional(self.mapper.generic_to_gsmr, party.address))
        return self._to_frmcs(party, _optional(self.mapper.generic_to_frmcs, party.address))

    def _to_frmcs(self, party: Party, address: str | None, network: Network | None = None) -> Party:
        alias = party.function and self.mapper.alias_for_number(
            party.function, national=party.national, network=network
        )
        return Party(address, alias.uri if alias else None, False, party.user_data, party.withheld)

    def _to_gsmr(self, party: Party, address: str | None) -> Party:
        number = self.mapper.number_for_alias(party.function) if party.function else None
        home = self.mapper.home_network
        if number and self.otdi and number.startswith(home) and len(number) - 3 <= OTDI_DIGITS:
            return Party(address, number.removeprefix(home), True, party.user_data, party.withheld)
        return Party(address, number, False, party.user_data, party.withheld)

    # Calls to one user. Both raise Refusal.

    def private_to_frmcs(self, setup: Setup) -> Setup:
        mapper, caller = self.mapper, setup.caller
        called = mapper.called_to_frmcs(setup.called)
        group = mapper.inviting_group(setup.additional_calling or "")
        if group:
            caller = replace(caller, withheld=False) if mapper.is_rec(group) else caller
            address = _optional(mapper.calling_to_frmcs, caller.address)
        elif caller.withheld or not caller.address:
            address = None
        else:
            address = mapper.calling_to_frmcs(caller.address).uri
        level = (
            self.group_level(Side.GSMR, setup, [group]) if group else self.level(Side.GSMR, setup)
        )
        return Setup(
            called.uri,
            self._to_frmcs(caller, address),
            mapper.requested_priority(level),
            called_is_alias=called.is_alias,
            additional_calling=mapper.group_alias(group) if group else None,
            answer_mode=setup.answer_mode,
            priv_answer_mode=setup.priv_answer_mode,
            hops_left=setup.hops_left,
            history=setup.history and history.to_frmcs(mapper, setup.history),
        )

    def private_level(self, side: Side, setup: Setup) -> int:
        mapper, address, group = self.mapper, setup.additional_calling, None
        if address:
            group = (mapper.inviting_group if side is Side.GSMR else mapper.frmcs_group)(address)
        return self.group_level(side, setup, [group]) if group else self.level(side, setup)

    def private_to_gsmr(self, setup: Setup) -> Setup:
        mapper, called = self.mapper, self._called_in_gsmr(setup)
        level, sender = self.level(Side.FRMCS, setup), None
        if setup.additional_calling and (group := mapper.frmcs_group(setup.additional_calling)):
            level = self.group_level(Side.FRMCS, setup, [group])
            # Routed back to us, a call to a GCRep from a CT5 number would pass for that group.
            sender = None if mapper.gcrep_by_number(called) else mapper.group_sender(group)
        return Setup(
            called,
            self._to_gsmr(setup.caller, mapper.calling_to_gsmr(setup.caller.address).uri),
            level,
            additional_calling=sender,
            answer_mode=setup.answer_mode,
            priv_answer_mode=setup.priv_answer_mode,
            hops_left=setup.hops_left,
            history=history.to_gsmr(mapper, setup.history),
        )

    def _called_in_gsmr(self, setup: Setup) -> str:
        """An ID that we cannot map may still come with the alias that led to it."""
        try:
            return self.mapper.called_to_gsmr(setup.called).uri
        except Refusal:
            targets = setup.adhoc.criteria.targets if setup.adhoc else ()
            alias = setup.called_alias or (targets[0] if len(targets) == 1 else None)
            if called := _optional(self.mapper.called_to_gsmr, alias):
                return called
            raise

    # Group calls

    def group_calls(self, network: Network, criteria: Criteria) -> list[GroupCall]:
        """Where the criteria name no area that we know, the GCRep stands for its own."""
        mapper, call_type = self.mapper, criteria.call_type or ""
        named = mapper.group_calls(network, call_type, criteria.areas)
        return named or mapper.group_calls(network, call_type, ())

    def group_to_frmcs(self, setup: Setup, call: GroupCall, network: Network) -> Setup:
        """Table 6.3.3.5.1-2. Raises Refusal for a group that FRMCS has no call type for."""
        mapper = self.mapper
        call_type = mapper.frmcs_call_type(call)
        if call_type is None:
            group = f"{call.call_type}/{call.group_id}"
            raise Refusal(404, "Not Found", f"no row in groups for call type and group {group}")
        # Whoever raises an emergency is named: the controller has to find that train.
        caller = replace(setup.caller, withheld=setup.caller.withheld and not mapper.is_rec(call))
        address = mapper.group_caller_to_frmcs(None if caller.withheld else caller.address, network)
        initiator = self._to_frmcs(caller, address.uri, network)
        if caller.withheld:  # the GCRep stays the caller, or its echo would pass for a new call
            initiator = replace(initiator, function=None, withheld=False)
        return Setup(
            network.gcrep_mcptt_id,
            initiator,
            mapper.requested_priority(self.group_level(Side.GSMR, setup, [call])),
            additional_calling=mapper.group_alias(call),
            adhoc=Adhoc(Criteria(call_type, (mapper.area_name(call),)), None, call.is_broadcast),
            hops_left=setup.hops_left,
        )

    def group_to_gsmr(self, setup: Setup, call: GroupCall, network: Network, level: int) -> Setup:
        """Table 6.3.3.5.1-1. The group call register authorises the GCRep, not the initiator."""
        network = self.mapper.gcrep_for(call) or network
        caller = self._to_gsmr(setup.caller, self.mapper.gcrep_uri(network))
        if caller.withheld and not self.mapper.is_rec(call):
            caller = replace(caller, function=None)
        caller = replace(caller, withheld=False)
        return Setup(self.mapper.group_uri(call), caller, level, hops_left=setup.hops_left)

    def group_level(self, side: Side, setup: Setup, calls: Sequence[GroupCall]) -> int:
        return min(self.level(side, setup), *map(self.mapper.group_emlpp, calls))
