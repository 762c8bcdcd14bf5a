"""iwf check"""

import typer

from iwf.cli.common import DEFAULT_CONFIG, ConfigOption, reporting_problems


def check(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Validate the configuration, its tables, certificates and codec libraries."""
    from iwf.base.settings import ConfigError
    from iwf.cli.gateway import check as check_gateway
    from iwf.config import load_config
    from iwf.config.borders import border_notes
    from iwf.gateway.host.config import is_gateway_file
    from iwf.mapping.sheet import WARNING
    from iwf.server.reload import certificate_problems

    if is_gateway_file(config):
        check_gateway(config)
        return
    with reporting_problems(config):
        loaded = load_config(config)
        if problems := list(certificate_problems(loaded)):
            raise ConfigError(problems)
    counts = ", ".join(f"{table} {rows}" for table, rows in loaded.mapper.row_counts.items())
    of_borders = border_notes(loaded.settings, loaded.mapper)
    notes = [*loaded.mapper.notes, *(f"{config}: {WARNING}{note}" for note in of_borders)]
    warnings = sum(WARNING in note for note in notes)
    but = f", but {warnings} warning{'s' * (warnings > 1)} below" if warnings else ""
    typer.echo(f"{config}: no problems found{but}.")
    typer.echo(f"Table rows: {counts}.")
    for note in (*loaded.codecs.notes, *notes):
        typer.echo(note)
