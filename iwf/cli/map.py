"""iwf map"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.base.side import Side
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, reporting_problems

if TYPE_CHECKING:
    from iwf.cli.map_answers import Asker
    from iwf.mapping.tables import Position

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".ods")


def _option(name: str, metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, metavar=metavar, help=text)
    return option


def map_address(
    address: Annotated[
        str | None, typer.Argument(metavar="ADDRESS", help="A sip: or tel: URI, or a number.")
    ] = None,
    side: Annotated[
        Side | None, typer.Option("--from", case_sensitive=False, help="The network of the caller.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    explain: Annotated[bool, typer.Option("--explain", help="Add the rule that chose it.")] = False,
    file: Annotated[
        Path | None,
        _option("--file", "FILE", "Check a table with the columns from, address and result."),
    ] = None,
    criteria: Annotated[
        str | None, _option("--criteria", "TEXT", "Show the GSM-R areas that these criteria raise.")
    ] = None,
    ct5: Annotated[
        str | None, _option("--ct5", "NUMBER", "Show what this GSM-R group call raises in FRMCS.")
    ] = None,
    gcrep: Annotated[
        str | None, _option("--gcrep", "ADDRESS", "The GCRep that the group call invites.")
    ] = None,
    location: Annotated[
        str | None, _option("--location", "LAT,LON", "Where the initiator is, for --criteria.")
    ] = None,
) -> None:
    """Print where a call to an address would go, or which areas a REC would raise."""
    from iwf.cli.map_answers import is_criteria

    if sum(each is not None for each in (address, file, criteria, ct5)) != 1:
        fail("Give one of ADDRESS, --file, --criteria and --ct5.")
    if address and address.lower().endswith(_TABLE_ENDINGS) and "@" not in address:
        file = Path(address)
    elif address and is_criteria(address):
        criteria = address
    if location is not None and criteria is None and file is None:
        fail("--location places a call from FRMCS, so it needs --criteria.")
    asker = _asker(config, gcrep, _position(location))
    if file is not None:
        _check_file(asker, file, side, config, explain)
        return
    if criteria is not None:
        if criteria.strip() and not is_criteria(criteria):
            fail('Write criteria like FRMCS_CallType="FRMCS_CT_REC",FRMCS_ListOfAdressedArea="A;B"')
        answer = asker.of_criteria(criteria)
    elif ct5 is not None:
        answer = asker.of_ct5(ct5)
    elif side or asker.mapper.inviting_group(address or ""):
        answer = asker.answer(side or Side.GSMR, address or "")
    else:
        fail("Say where the call comes from: --from gsmr or --from frmcs.")
    for remark in answer.remarks:
        typer.echo(remark, err=True)
    for line in answer.lines + (answer.explanation if explain else []):
        typer.echo(line)
    if not answer.ok:
        raise typer.Exit(NEGATIVE_RESULT)


def _position(text: str | None) -> "Position | None":
    from iwf.mapping.tables import Position

    if text is None:
        return None
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        fail(f"--location {text} is not a latitude and a longitude in degrees, like 48.2,16.37")
    return Position(latitude, longitude)


def _asker(config: Path, gcrep: str | None, location: "Position | None") -> "Asker":
    from iwf.cli.map_answers import Asker
    from iwf.config.load import load_settings_and_mapping
    from iwf.config.versions.stored import with_api_changes

    with reporting_problems(config):
        settings, files = load_settings_and_mapping(config)
        mapper, notes = with_api_changes(config, files)
    for note in notes:
        typer.echo(f"{config}: {note}", err=True)
    network = (mapper.gcrep_by_id(gcrep) or mapper.gcrep_by_number(gcrep)) if gcrep else None
    if gcrep and network is None:
        known = ", ".join(row.gcrep_mcptt_id for row in mapper.networks)
        fail(f"--gcrep {gcrep} has no row in networks, which has {known}")
    return Asker(mapper, settings.calls.max_areas, network, location)


def _check_file(asker: "Asker", path: Path, side: Side | None, config: Path, explain: bool) -> None:
    from iwf.mapping.expectations import read_expectations

    with reporting_problems(config):
        rows = read_expectations(path, asker.mapper.settings, side)
    wrong = open_ended = 0
    for row in rows:
        answer = asker.answer(row.side, row.address)
        is_wrong = bool(row.result) and not row.is_met_by(answer.result)
        wrong += is_wrong
        open_ended += not row.result
        if is_wrong or explain or not row.result:
            expected = f", but {row.result} is expected" if is_wrong else ""
            typer.echo(
                f"{path}:{row.line}: {row.address} from {row.side} gives {answer.result}{expected}"
            )
            for line in answer.remarks + (answer.explanation if explain else []):
                typer.echo(f"  {line}")
    unchecked = f", and {open_ended} with no expected result" if open_ended else ""
    typer.echo(f"{len(rows) - wrong - open_ended} as expected, {wrong} wrong{unchecked}.")
    if wrong:
        raise typer.Exit(NEGATIVE_RESULT)
