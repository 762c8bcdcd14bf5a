"""Turns one side's parties and priorities into the other's (TS 103 792 6.3.3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from iwf.base.side import Side
from iwf.legs.events import Party
from iwf.legs.setups import AdhocSetup, AdhocUserSetup, Setup
from iwf.mapping import GroupCall, Mapped, Mapper, Network, Refusal
from iwf.mapping.eirene import OTDI_DIGITS
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP, REC


def optional(lookup: Callable[[str], Mapped], address: str | None) -> str | None:
    """An address that only informs is left out if it cannot cross."""
    try:
        return lookup(address).uri if address else None
    except Refusal:
        return None


@dataclass(frozen=True)
class Parties:
    mapper: Mapper
    otdi: bool

    def level(self, side: Side, setup: Setup) -> int:
        """The eMLPP level that a set-up from `side` asks for."""
        if side is Side.GSMR:
            return LOWEST_EMLPP if setup.priority is None else setup.priority
        if not isinstance(setup, AdhocSetup | AdhocUserSetup):
            return self.mapper.emlpp(setup.priority)
        call_type = setup.criteria.call_type
        return HIGHEST_EMLPP if call_type == REC else self.mapper.emlpp(setup.priority, call_type)

    def party(self, to: Side, party: Party, network: Network | None = None) -> Party:
        """A party that rings, answers or clears. Its address is the Connected Address."""
        mapper = self.mapper
        if to is Side.GSMR:
            return self.to_gsmr(party, optional(mapper.connected_to_gsmr, party.address))
        return self.to_frmcs(party, optional(mapper.connected_to_frmcs, party.address), network)

    def changed_party(self, to: Side, party: Party) -> Party:
        """After a transfer the new party may be at home on either side (6.3.3.4.3)."""
        if to is Side.GSMR:
            return self.to_gsmr(party, optional(self.mapper.generic_to_gsmr, party.address))
        return self.to_frmcs(party, optional(self.mapper.generic_to_frmcs, party.address))

    def to_frmcs(self, party: Party, address: str | None, network: Network | None = None) -> Party:
        alias = party.function and self.mapper.alias_for_number(
            party.function, national=party.national, network=network
        )
        return Party(address, alias.uri if alias else None, False, party.user_data, party.withheld)

    def to_gsmr(self, party: Party, address: str | None) -> Party:
        number = self.mapper.number_for_alias(party.function) if party.function else None
        home = self.mapper.home_network
        if number and self.otdi and number.startswith(home) and len(number) - 3 <= OTDI_DIGITS:
            return Party(address, number.removeprefix(home), True, party.user_data, party.withheld)
        return Party(address, number, False, party.user_data, party.withheld)

    def group_level(self, side: Side, setup: Setup, calls: Sequence[GroupCall]) -> int:
        """The row of a group is the least priority that its calls have."""
        return min([self.level(side, setup), *map(self.mapper.group_emlpp, calls[:1])])
