"""iwf keys"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, load_or_fail

if TYPE_CHECKING:
    from iwf.config import Config
    from iwf.keys.ring import Keyring

keys = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Work with MC security's keys."
)

KeysOption = Annotated[
    Path | None,
    typer.Option("--keys", metavar="DIR", help="A folder of a KMS's init and keyprov responses."),
]


def ring_in(folder: Path) -> "Keyring":
    """A file that cannot be read is a warning, unless it leaves no certificate."""
    from iwf.base.settings import Problem
    from iwf.keys.files import read_folder

    problems: list[Problem] = []
    ring = read_folder(folder, problems)
    if not ring.certificates:
        fail("\n".join(map(str, problems)))
    for problem in problems:
        typer.echo(f"Warning: {problem}", err=True)
    return ring


@keys.command("open")
def open_message(
    message: Annotated[
        list[str],
        typer.Argument(
            metavar="BASE64", help="The I_MESSAGE, or its whole a=key-mgmt line; - is stdin."
        ),
    ],
    folder: KeysOption = None,
    show_key: Annotated[bool, typer.Option("--show-key", help="Print the key, in hex.")] = False,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Use its keys instead of --keys."),
    ] = None,
    initiator: Annotated[
        str | None, typer.Option("--from", metavar="URI", help="Check that it is from this user.")
    ] = None,
    responder: Annotated[
        str | None, typer.Option("--to", metavar="URI", help="Check that it is for this user.")
    ] = None,
) -> None:
    """Check and explain a MIKEY I_MESSAGE, whatever its age. Exit 1 if it does not open."""
    import base64
    import re

    from iwf.keys import wolfssl
    from iwf.keys.explain import examine
    from iwf.keys.fault import KeyFault

    if folder is not None and config is None:
        ring = ring_in(folder)
    elif config is not None and folder is None:
        ring = load_or_fail(config).keys.ring
    else:
        fail("Name the keys with either --keys DIR or --config FILE.")
    text = sys.stdin.buffer.read().decode("latin-1") if message == ["-"] else " ".join(message)
    text = re.sub(r"(?i)^\s*(a=)?(key-mgmt:\s*)?mikey\s|\s|=+\s*$", "", text)
    try:
        data = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        fail("The I_MESSAGE is not in base64.")
    try:
        wolfssl.checked_version()
        found = examine(data, ring, initiator, [responder] if responder else [])
    except KeyFault as fault:
        fail(f"Cannot open it: {fault}.")
    if found.opened:
        hidden = "decrypted; --show-key prints it"
        found.facts["Key"] = found.opened.key.secret.hex() if show_key else hidden
    for label, words in found.facts.items():
        typer.echo(f"{label + ':':<16}{words}")
    if found.fault:
        typer.echo(f"Not opened: {found.fault}.", err=True)
        raise typer.Exit(NEGATIVE_RESULT)


@keys.command("export")
def export(
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="XML", help="Write it there, not to stdout.")
    ] = None,
) -> None:
    """Write the certificate of the IWF's own KMS, making its secrets if there are none yet."""
    from iwf.keys.documents import write_certificate
    from iwf.keys.fault import KeyFault
    from iwf.keys.files import cause_of, create_master

    loaded = load_or_fail(config)
    if (own := loaded.settings.security.own_kms) is None:
        fail(f"{config} has no [security.own_kms] table, so the IWF is no KMS.")
    path = loaded.keys.base / own.secret_file
    try:
        if create_master(own, loaded.keys.base):
            typer.echo(f"Made {path}. Back it up, and copy it to every other node.", err=True)
        master = loaded.keys.ring.master or load_or_fail(config).keys.ring.master
        assert master is not None
        certificate, path = write_certificate(master.certificate), out or path
        if out:
            out.write_bytes(certificate)
        else:
            typer.echo(certificate.decode(), nl=False)
    except (OSError, KeyFault) as error:
        fail(f"{path}: {cause_of(error)}")


def security_notes(loaded: "Config") -> list[str]:
    """For `iwf check`."""
    import time

    from iwf.keys import group_check
    from iwf.keys.coverage import report
    from iwf.mapping.sheet import WARNING

    notes, warnings = report(loaded.settings.security, loaded.keys.ring, time.time())
    gcreps = [network.gcrep_mcptt_id for network in loaded.mapper.networks]
    ours = [*gcreps, loaded.settings.frmcs.psi.own]
    of_groups, more = group_check.report(loaded.keys, ours, time.time())
    warnings = [*warnings, *more]
    lacking = (f"{loaded.path.name}: {WARNING}{warning}" for warning in warnings)
    return [*notes, *loaded.keys.provisioned.notes, *of_groups, *lacking]
