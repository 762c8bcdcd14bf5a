"""iwf map"""

from typing import Annotated

import typer

from iwf.base.side import Side
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, reporting_problems


def map_address(
    address: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="A sip: or tel: URI, or a number.")
    ],
    side: Annotated[
        Side, typer.Option("--from", case_sensitive=False, help="The network of the caller.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    explain: Annotated[bool, typer.Option("--explain", help="Add the rule that chose it.")] = False,
) -> None:
    """Print where a call to an address would go, or its refusal."""
    from iwf.config import load_mapping
    from iwf.mapping import Refusal

    with reporting_problems(config):
        mapper = load_mapping(config)
    if side is Side.GSMR and (controller := mapper.directory.controller(address)):
        typer.echo(controller.rule, err=True)
        address = controller.number
        if mapper.directory.home_of(address) in (None, "gsmr"):
            side = Side.FRMCS  # it goes on in GSM-R, as a call from there would
    try:
        mapped = (mapper.called_to_frmcs if side is Side.GSMR else mapper.called_to_gsmr)(address)
    except Refusal as refusal:
        typer.echo(str(refusal))
        raise typer.Exit(NEGATIVE_RESULT) from None
    typer.echo(mapped.uri)
    if explain:
        typer.echo(f"Type:   {mapped.kind.value}")
        if words := mapper.describe_number(address if side is Side.GSMR else mapped.uri):
            typer.echo(f"Number: {words}")
        typer.echo(f"Rule:   {mapped.rule}")
        if side is Side.GSMR and mapper.directory.home_of(address) == "either":
            typer.echo("Else:   If nobody holds it in FRMCS, the call goes on in GSM-R.")
