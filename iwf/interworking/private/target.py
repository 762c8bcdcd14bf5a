"""Where a forwarded or transferred call goes."""

from dataclasses import replace

from iwf.base.side import Side
from iwf.legs.setups import PrivateSetup
from iwf.mapping import Mapper, Refusal
from iwf.mcx.redirection import Redirect


def place(
    mapper: Mapper, redirect: Redirect, setups: dict[Side, PrivateSetup]
) -> tuple[Side, PrivateSetup]:
    """Chooses between the call's set-up in each side's form, and addresses it. Raises Refusal.

    A GSM-R target is called directly. By way of the MCPTT server, speech between two GSM-R
    users would be transcoded twice.
    """
    target = redirect.target
    for name in (target, redirect.alias):
        _check_allowed(mapper, name or "")
    if mapper.is_gsmr_entity(target):
        return Side.GSMR, replace(setups[Side.GSMR], called=mapper.called_to_gsmr(target).uri)
    return Side.FRMCS, replace(
        setups[Side.FRMCS],
        called=target,
        called_is_alias=redirect.target_is_alias,
        called_alias=redirect.alias,
    )


def _check_allowed(mapper: Mapper, target: str) -> None:
    """What a GSM-R user may not dial, it is not put through to either (6.3.2.1)."""
    try:
        mapper.called_to_frmcs(mapper.generic_to_gsmr(target).uri)
    except Refusal as refusal:
        if refusal.status == 403:
            raise
