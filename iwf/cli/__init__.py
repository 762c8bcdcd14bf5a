"""The iwf command.

Each command imports what it needs when it runs, so that --help and --version are quick.
"""

import io
import sys
from typing import Annotated

import typer

from iwf import __version__
from iwf.cli.accounts import accounts
from iwf.cli.anonymise import anonymise
from iwf.cli.audit import audit
from iwf.cli.campaign import campaign
from iwf.cli.check import check
from iwf.cli.demo import demo
from iwf.cli.evidence import evidence
from iwf.cli.gateway import gateway
from iwf.cli.init import init
from iwf.cli.inspect import inspect
from iwf.cli.keys import keys
from iwf.cli.lab import lab
from iwf.cli.lab_kms import kms
from iwf.cli.map import map_address
from iwf.cli.records import records
from iwf.cli.replay import replay
from iwf.cli.serve import serve
from iwf.cli.status import status
from iwf.cli.tables import tables

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 success, 1 a negative result, 2 bad usage or input.",
)

app.command("demo")(demo)
app.command("init")(init)
app.command("check")(check)
app.command("serve")(serve)
app.command("status")(status)
app.command("records")(records)
app.command("evidence")(evidence)
app.command("map")(map_address)
app.command("inspect")(inspect)
app.command("replay")(replay)
app.command("anonymise")(anonymise)
app.add_typer(accounts, name="accounts")
app.add_typer(audit, name="audit")
app.add_typer(keys, name="keys")
lab.add_typer(campaign, name="campaign")
app.add_typer(tables, name="tables")
lab.command("kms")(kms)
app.add_typer(lab, name="lab")
app.add_typer(gateway, name="gateway")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"iwf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The GSM-R <-> FRMCS interworking function (ETSI TS 103 792)."""


def main() -> None:
    # An area's name may not fit the terminal's encoding; that is no reason to fail.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="iwf")
