"""What `iwf inspect` and `iwf replay` share: opening a capture, and naming its endpoints."""

import ipaddress
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.cli.common import fail

if TYPE_CHECKING:
    from iwf.capture.traffic import Traffic

_HELP = "An address in the capture that belongs to {}, with or without a port. May be repeated."
GsmrOption = Annotated[
    list[str] | None, typer.Option("--gsmr", metavar="ADDRESS", help=_HELP.format("GSM-R"))
]
FrmcsOption = Annotated[
    list[str] | None, typer.Option("--frmcs", metavar="ADDRESS", help=_HELP.format("FRMCS"))
]
IwfOption = Annotated[
    list[str] | None,
    typer.Option(
        "--iwf", metavar="ADDRESS", help="An address of the recorded IWF. May be repeated."
    ),
]


def tell_of_folder(folder: Path | None) -> None:
    if folder:
        typer.echo(f"The report is large, so part of it is in {folder}.", err=True)


def endpoint(text: str, option: str) -> Address:
    """Port 0 stands for any."""
    from iwf.sip.transport import is_ip_address

    match = re.fullmatch(r"(?:\[(.*)\]|([^:]*))(?::([0-9]{1,5}))?", text.strip())
    host, port = (match[1] or match[2], int(match[3] or 0)) if match else (text, 0)
    if port > 65535 or not is_ip_address(host):
        fail(f"{option} {text}: not an IP address with an optional port, like 192.0.2.1:5060")
    return str(ipaddress.ip_address(host)), port


def named_sides(gsmr: list[str] | None, frmcs: list[str] | None) -> dict[Address, Side]:
    sides: dict[Address, Side] = {}
    for side, texts in ((Side.GSMR, gsmr), (Side.FRMCS, frmcs)):
        for text in texts or ():
            if sides.setdefault(endpoint(text, f"--{side}"), side) is not side:
                fail(f"{text} is named for both sides; tell them apart by their ports")
    return sides


@contextmanager
def opened(path: Path, *, bar: bool) -> Iterator["Traffic"]:
    """Raises CaptureError. The bar goes to standard error, if that is a terminal."""
    from iwf.capture.reader import CaptureError
    from iwf.capture.traffic import Traffic

    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise CaptureError(error.strerror or str(error)) from None
        if not (bar and sys.stderr.isatty()):
            yield Traffic(file)
            return
        from rich import progress as rich
        from rich.console import Console

        columns = rich.BarColumn(), rich.DownloadColumn(), rich.TimeRemainingColumn()
        # Where the listing goes to the terminal too, Rich keeps the bar below it.
        progress = rich.Progress(
            *columns,
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        task = progress.add_task("", total=path.stat().st_size if path.is_file() else None)
        traffic = Traffic(file, lambda size: progress.advance(task, size))
        with progress:
            yield traffic
