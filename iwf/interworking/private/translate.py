"""Turns one side's set-up of a call to one user into the other's (TS 103 792 6.3.3.2)."""

from dataclasses import dataclass, replace

from iwf.base.side import Side
from iwf.interworking.location import located, position_of
from iwf.interworking.parties import Parties, optional
from iwf.interworking.private import history
from iwf.legs.setups import AdhocUserSetup, PrivateSetup
from iwf.mapping import Refusal


@dataclass(frozen=True)
class Translator(Parties):
    """Both directions raise Refusal."""

    position_to_gsmr: bool = True

    def private_to_frmcs(self, setup: PrivateSetup) -> PrivateSetup:
        mapper, caller = self.mapper, setup.caller
        called = mapper.called_to_frmcs(setup.called)
        group = mapper.inviting_group(setup.additional_calling or "")
        if group:
            caller = replace(caller, withheld=False) if mapper.is_rec(group) else caller
            address = optional(mapper.calling_to_frmcs, caller.address)
        elif caller.withheld or not caller.address:
            address = None
        else:
            address = mapper.calling_to_frmcs(caller.address).uri
        level = (
            self.group_level(Side.GSMR, setup, [group]) if group else self.level(Side.GSMR, setup)
        )
        return PrivateSetup(
            called.uri,
            self.to_frmcs(caller, address),
            mapper.requested_priority(level),
            called_is_alias=called.is_alias,
            additional_calling=mapper.group_alias(group) if group else None,
            answer_mode=setup.answer_mode,
            priv_answer_mode=setup.priv_answer_mode,
            hops_left=setup.hops_left,
            history=setup.history and history.to_frmcs(mapper, setup.history),
            location=position_of(caller),
        )

    def private_level(self, side: Side, setup: PrivateSetup) -> int:
        mapper, address, group = self.mapper, setup.additional_calling, None
        if address:
            group = (mapper.inviting_group if side is Side.GSMR else mapper.frmcs_group)(address)
        return self.group_level(side, setup, [group]) if group else self.level(side, setup)

    def private_to_gsmr(self, setup: PrivateSetup) -> PrivateSetup:
        mapper, called = self.mapper, self._called_in_gsmr(setup)
        level, sender = self.level(Side.FRMCS, setup), None
        if setup.additional_calling and (group := mapper.frmcs_group(setup.additional_calling)):
            level = self.group_level(Side.FRMCS, setup, [group])
            # Routed back to us, a call to a GCRep from a CT5 number would pass for that group.
            sender = None if mapper.gcrep_by_number(called) else mapper.group_sender(group)
        return PrivateSetup(
            called,
            located(
                self.to_gsmr(setup.caller, mapper.calling_to_gsmr(setup.caller.address).uri),
                setup.location if self.position_to_gsmr else None,
            ),
            level,
            additional_calling=sender,
            answer_mode=setup.answer_mode,
            priv_answer_mode=setup.priv_answer_mode,
            hops_left=setup.hops_left,
            history=history.to_gsmr(mapper, setup.history),
        )

    def _called_in_gsmr(self, setup: PrivateSetup) -> str:
        """An ID that we cannot map may still come with the alias that led to it."""
        try:
            return self.mapper.called_to_gsmr(setup.called).uri
        except Refusal:
            targets = setup.criteria.targets if isinstance(setup, AdhocUserSetup) else ()
            alias = setup.called_alias or (targets[0] if len(targets) == 1 else None)
            if called := optional(self.mapper.called_to_gsmr, alias):
                return called
            raise
