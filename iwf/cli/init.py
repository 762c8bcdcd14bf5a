"""iwf init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.common import fail


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
) -> None:
    """Write a commented configuration with its tables and codec profiles."""
    from iwf.config import write_example

    try:
        path = write_example(directory, {"sip": {"heartbeat_peers": "all"}})
    except FileExistsError as error:
        fail(f"{error.filename} already exists, so nothing was written. Choose another folder.")
    except OSError as error:
        fail(f"Cannot write {error.filename or directory}: {error.strerror}")
    typer.echo(f"Wrote {path}, with its tables, rules and codec profiles.")
    typer.echo(f"Edit them, then run: iwf check --config {shlex.quote(str(path))}")
