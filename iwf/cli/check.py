"""iwf check"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from iwf.cli.common import DEFAULT_CONFIG, ConfigOption, reporting_problems

if TYPE_CHECKING:
    from iwf.config import Settings


def check(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Validate the configuration, its tables, certificates and codec libraries."""
    from iwf.base.settings import ConfigError
    from iwf.cli.keys import security_notes
    from iwf.config import load_config
    from iwf.config.borders import border_notes
    from iwf.config.versions.stored import with_api_changes
    from iwf.gateway.host.config import is_gateway_file
    from iwf.mapping.sheet import WARNING
    from iwf.server.reload import certificate_problems

    if is_gateway_file(config):
        _check_gateway(config)
        return
    with reporting_problems(config):
        loaded = load_config(config)
        if problems := list(certificate_problems(loaded)):
            raise ConfigError(problems)
        mapper, of_changes = with_api_changes(config, loaded.mapper)
    counts = ", ".join(f"{table} {rows}" for table, rows in mapper.row_counts.items())
    of_borders = border_notes(loaded.settings, mapper)
    notes = [*loaded.mapper.notes, *(f"{config}: {WARNING}{note}" for note in of_borders)]
    notes += (f"{config}: {note}" for note in of_changes)
    notes += _as_warnings(_exposures(config, loaded.settings))
    notes += security_notes(loaded)
    warnings = sum(WARNING in note for note in notes)
    but = f", but {warnings} warning{'s' * (warnings > 1)} below" if warnings else ""
    typer.echo(f"{config}: no problems found{but}.")
    typer.echo(f"Table rows: {counts}.")
    for note in (*loaded.codecs.notes, *notes):
        typer.echo(note)


def _as_warnings(found: Iterable[tuple[Path, str]]) -> list[str]:
    from iwf.mapping.sheet import WARNING

    return [f"{path}: {WARNING}{text}" for path, text in found]


def _check_gateway(config: Path) -> None:
    from iwf.cli.gateway import check as check_gateway
    from iwf.config.hygiene import expiry_warnings, secret_warnings
    from iwf.gateway.host.config import load_gateway

    check_gateway(config)
    settings = load_gateway(config).settings
    found = *secret_warnings(settings, config, {}), *expiry_warnings(settings, config.parent)
    for warning in _as_warnings(found):
        typer.echo(warning)


def _exposures(config: Path, settings: "Settings") -> Iterator[tuple[Path, str]]:
    """A fault in the accounts is only a warning, since it must not hold up a reload."""
    from iwf.base.net import is_loopback
    from iwf.config.accounts import AccountsError, read_accounts
    from iwf.config.hygiene import expiry_warnings, secret_warnings
    from iwf.server.audit.seals import HEAD
    from iwf.server.audit.writer import place_of

    admin, state, base = settings.admin, settings.state.directory, config.parent
    accounts, audit = base / admin.accounts_place(state), place_of(admin.audit, state, base)
    more = {
        "the accounts": accounts,
        "the audit log's first key": audit.key_file,
        "the audit log's next key": audit.directory / HEAD,
    }
    yield from secret_warnings(settings, config, more)
    yield from expiry_warnings(settings, base)
    try:
        if read_accounts(accounts) is None and admin.accounts_file:
            yield config, f"admin.accounts_file: {accounts} is missing; run iwf accounts add"
    except AccountsError as error:
        yield config, f"no account is accepted: {error}"
    if not (admin.tls or is_loopback(admin.address[0])):
        yield (
            config,
            "admin.listen is not on loopback, so without [admin.tls] tokens travel in clear",
        )
