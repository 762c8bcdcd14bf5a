"""iwf accounts"""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.cli.audit import note_locally
from iwf.cli.client import printable
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, reporting_problems

if TYPE_CHECKING:
    from iwf.config.accounts import Account
    from iwf.config.operations import AdminSettings

accounts = typer.Typer(no_args_is_help=True, help="Make, list and remove the admin API's accounts.")

_ROLES = "metrics, viewer, operator, provisioner, investigator or administrator"
_Name = Annotated[str, typer.Argument(metavar="NAME", help="As the audit log will show it.")]


@contextlib.contextmanager
def _accounts_file(config: Path) -> Iterator[tuple[Path, "AdminSettings"]]:
    from iwf.config import StateSettings
    from iwf.config.accounts import AccountsError
    from iwf.config.operations import AdminSettings
    from iwf.config.part import load_part

    with reporting_problems(config):
        admin = load_part(config, "admin", AdminSettings)
        state = load_part(config, "state", StateSettings)
    try:
        yield config.parent / admin.accounts_place(state.directory), admin
    except AccountsError as error:
        fail(str(error))


@accounts.command()
def add(
    name: _Name,
    role: Annotated[
        list[str], typer.Option("--role", metavar="ROLE", help=f"{_ROLES}. Repeat it for more.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=36_500, help="Let it expire after so many days."),
    ] = None,
    certificate: Annotated[
        str | None,
        typer.Option(
            metavar="CN", help="Make no token, and know it by a client certificate's common name."
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace an account of that name, and its token.")
    ] = False,
) -> None:
    """Make an account, and print its token this once. A running server takes it at once."""
    from iwf.config import accounts as stored
    from iwf.config.roles import Role

    wanted = [each.strip().lower() for given in role for each in given.split(",")]
    if unknown := [each for each in wanted if each not in list(Role)]:
        fail(f"{unknown[0]!r} is not a role; use {_ROLES}.")
    try:
        stored.check_name(name)
    except ValueError as error:
        fail(str(error))
    if certificate == "":
        fail("--certificate needs the common name of the certificate's subject.")
    token, now = stored.new_token(), datetime.now(UTC).replace(microsecond=0)
    account = stored.Account(
        name=name,
        roles=tuple(each for each in Role if each in wanted),
        created=now,
        expires=now + timedelta(days=days) if days else None,
        token_sha256=None if certificate else stored.hashed(token),
        certificate=certificate,
    )
    with _accounts_file(config) as (path, admin):
        if certificate and not (admin.tls and admin.tls.ca):
            fail("--certificate needs admin.tls.ca, or no client is asked for a certificate.")
        ways = admin.token, admin.token_file, admin.accounts_file, admin.oidc
        was_open = not any(ways) and stored.read_accounts(path) is None
        with stored.changing_accounts(path) as present:
            others = [each for each in present if each.name.casefold() != name.casefold()]
            if len(others) < len(present) and not replace:
                fail(f"{name} has an account. --replace gives it new roles and a new token.")
            if twin := next(
                (e for e in others if certificate and e.certificate == certificate), None
            ):
                fail(f"That certificate is {twin.name}'s already.")
            present[:] = [*others, account]
    facts = account.model_dump(mode="json", exclude={"token_sha256", "created"}, exclude_none=True)
    note_locally(config, "iwf accounts add", **facts)
    typer.echo(f"Added {name} to {path}, as {' and '.join(account.roles)}.", err=True)
    if was_open:
        typer.echo("From now on the API, the console and /metrics ask for a credential.", err=True)
    if not certificate:
        typer.echo("Its token is stored only as a hash, so it cannot be shown again.", err=True)
        typer.echo(token)


@accounts.command("list")
def list_accounts(
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the accounts with their roles."""
    import json

    from iwf.config.accounts import read_accounts

    with _accounts_file(config) as (path, _):
        present = sorted(read_accounts(path) or (), key=lambda each: each.name.casefold())
    if as_json:
        shown = [each.model_dump(mode="json", exclude={"token_sha256"}) for each in present]
        typer.echo(json.dumps(shown, indent=2))
    elif present:
        rows = [["Name", "Roles", "Created", "Expires", "Credential"], *map(_row, present)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            typer.echo(printable("  ".join(map(str.ljust, row, widths)).rstrip()))
    else:
        typer.echo(f"{path} has no accounts. Make one with: iwf accounts add NAME --role ROLE")


def _row(account: "Account") -> list[str]:
    expires = f"{account.expires:%Y-%m-%d}" if account.expires else "never"
    if account.expires and account.expires <= datetime.now(UTC):
        expires += " (expired)"
    credential = f"certificate {account.certificate}" if account.certificate else "token"
    return [
        account.name,
        ",".join(account.roles),
        f"{account.created:%Y-%m-%d}",
        expires,
        credential,
    ]


@accounts.command()
def remove(name: _Name, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Remove an account. Its next request is refused. Exits 1 if there is none of that name."""
    from iwf.config.accounts import changing_accounts

    with _accounts_file(config) as (path, _), changing_accounts(path) as present:
        others = [each for each in present if each.name.casefold() != name.casefold()]
        if len(others) == len(present):
            typer.echo(f"{path} has no account named {name!r}.", err=True)
            raise typer.Exit(NEGATIVE_RESULT)
        present[:] = others
    note_locally(config, "iwf accounts remove", name=name)
    typer.echo(f"Removed {name}.")
    if not others:
        typer.echo(f"No account is left. The API asks for a credential as long as {path} exists.")
