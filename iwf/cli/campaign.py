"""iwf lab campaign"""

import contextlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from iwf.cli.common import NEGATIVE_RESULT, fail, load_or_fail

if TYPE_CHECKING:
    from iwf.lab.campaign.declaration import Declaration
    from iwf.lab.campaign.purposes.purpose import Purpose
    from iwf.lab.campaign.results import Campaign

campaign = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Test any maker's IWF or MCX server against TS 103 792 and the FRS.",
)

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="The declaration of the system under test.")
]
PartOption = Annotated[
    str, typer.Option(metavar="iwf|mcx", help="What is tested: an IWF, or an MCX server.")
]
OnlyOption = Annotated[
    list[str] | None,
    typer.Option(metavar="ID", help="Only this purpose, or those that begin so; may be repeated."),
]


@campaign.command("init")
def init(
    file: FileArgument,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Describe this configuration, not the example."
        ),
    ] = None,
) -> None:
    """Write a commented declaration, which says what a system's addresses and numbers are."""
    import tempfile

    from iwf.config import write_example
    from iwf.lab.campaign import from_config, template

    with tempfile.TemporaryDirectory() as folder:
        loaded = load_or_fail(config or write_example(folder))
        text = template.write(from_config.values_of(loaded))
    try:
        with file.open("x", encoding="utf-8") as output:
            output.write(text)
    except OSError as error:
        fail(f"{file} cannot be written: {error.strerror}")
    typer.echo(f"Wrote {file}. Check whom it calls, and then run: iwf lab campaign run {file}")
    for name, side in (("gsmr", loaded.settings.gsmr), ("frmcs", loaded.settings.frmcs)):
        if side.digest.peer_username:
            typer.echo(f"The IWF asks for credentials: set {name}.username and {name}.password.")
        if side.tls:
            typer.echo(f"For TLS, name the campaign's own certificates in {name}.tls.")


@campaign.command("list")
def list_purposes(part: PartOption = "iwf", only: OnlyOption = None) -> None:
    """List the test purposes with their clauses, and what cannot be tested."""
    from iwf.lab.campaign.purposes.purpose import clause_names
    from iwf.lab.campaign.purposes.untested import UNTESTED

    for purpose in (purposes := _select(part, only)):
        clauses = ", ".join(clause_names(purpose.clauses))
        rec = " Raises a REC." if purpose.emergency else ""
        _show(f"{purpose.id}\n    {purpose.statement}\n    {clauses}. Basis: {purpose.basis}.{rec}")
    if purposes[0].part == "iwf" and not only:
        _show("\nNot testable at these reference points:")
        for clauses, reason in UNTESTED:
            _show(f"{', '.join(clause_names(clauses, ordinals=True))}\n    {reason}")


@campaign.command("check")
def check(file: FileArgument, part: PartOption = "iwf") -> None:
    """Check a declaration and say what it leaves untested. Nothing is sent."""
    from iwf.lab.campaign.declaration import links
    from iwf.lab.campaign.trials import TRIALS
    from iwf.lab.campaign.verdict import key_name

    purposes = _select(part, None)
    declared = _load(file, purposes)
    _show(f"{file} is a valid declaration: {declared.name}")
    for ours, theirs in links(declared, purposes[0].part):
        if (here := declared.value(ours)) and (there := declared.value(theirs)):
            _show(f"The campaign stands at {here} ({ours}), and sends to {there}.")
    unset: dict[str, list[str]] = {}
    for purpose in purposes:
        needs = [[k for k in TRIALS[t].needs if not declared.value(k)] for t in purpose.checks]
        if all(needs):
            unset.setdefault(key_name(needs[0][0]), []).append(purpose.id)
    for key, names in unset.items():
        _show(f"Not applicable without {key}: {', '.join(names)}")
    if (rec := declared.groups.rec).number:
        _show(f"With --allow-rec it raises RECs for {rec.number} in {', '.join(rec.area_names)}.")


@campaign.command("run")
def run(
    file: FileArgument,
    part: PartOption = "iwf",
    only: OnlyOption = None,
    allow_rec: Annotated[
        bool,
        typer.Option("--allow-rec", help="Also run the purposes that raise emergency calls."),
    ] = False,
    junit: Annotated[Path | None, typer.Option(metavar="XML", help="Write the verdicts.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write them with their packets.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="PCAPNG", help="Write the capture.")] = None,
) -> None:
    """Run the campaign. The exit status is 1 if any purpose fails or is inconclusive."""
    import asyncio
    import logging

    import structlog

    from iwf.base.settings import ConfigError
    from iwf.lab.campaign import files, live, page
    from iwf.lab.campaign.verdict import Verdict
    from iwf.server.transport.sockets import ListenError
    from iwf.server.transport.tls import TlsError

    purposes = _select(part, only)
    declared = _load(file, purposes)
    _check_outputs(file, [path for path in (junit, report, out) if path])
    # The report has what the SIP stack would log.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    try:
        done = asyncio.run(
            live.run(declared, purposes, allow_rec=allow_rec, base=file.parent, show=_show)
        )
    except ListenError as error:
        fail(f"The campaign {error}. It takes that neighbour's place, so stop or move that one.")
    except (ConfigError, TlsError) as error:
        fail(str(error))
    _conclude(done)
    writers: dict[Path | None, Callable[[BinaryIO], object]] = {
        junit: lambda output: output.write(files.junit(done)),
        report: lambda output: output.write(page.render(done).encode(errors="replace")),
        out: lambda output: files.write_capture(done, output),
    }
    for path, write in writers.items():
        if path:
            try:
                with path.open("wb") as output:
                    write(output)
            except OSError as error:
                fail(f"{path} cannot be written: {error.strerror}")
    if done.verdict is not Verdict.PASS:
        raise typer.Exit(NEGATIVE_RESULT)


def _select(part: str, only: list[str] | None) -> "list[Purpose]":
    from iwf.lab.campaign.declaration import Part
    from iwf.lab.campaign.purposes import select

    if part.lower() not in list(Part):
        fail(f"--part is iwf or mcx, not {part!r}")
    try:
        return select(Part(part.lower()), [word for each in only or () for word in each.split(",")])
    except ValueError as error:
        fail(f"{error}. See: iwf lab campaign list --part {part.lower()}")


def _load(file: Path, purposes: "list[Purpose]") -> "Declaration":
    from iwf.base.settings import ConfigError
    from iwf.lab.campaign.declaration import load

    try:
        return load(file, purposes[0].part)
    except ConfigError as error:
        hint = "" if file.is_file() else f"\nTo write a declaration: iwf lab campaign init {file}"
        fail(f"{error}{hint}")


def _check_outputs(declaration: Path, paths: list[Path]) -> None:
    """Before the first call, so that no run is lost for a mistyped path."""
    if len({path.resolve() for path in (declaration, *paths)}) <= len(paths):
        fail("The declaration and each output need a file of their own.")
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            fail(f"{path} cannot be written: {error.strerror}")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            fail(f"{path} cannot be written: it is a folder, or you lack the right")


def _conclude(done: "Campaign") -> None:
    """Purposes that share a reason share a line."""
    reasons: dict[tuple[str, str], list[str]] = {}
    for result in done.results:
        if result.verdict != "pass":
            reasons.setdefault((result.verdict, result.reason), []).append(result.purpose.id)
    order = "not applicable", "inconclusive", "fail"  # the worst stays on the screen
    for (verdict, reason), names in sorted(reasons.items(), key=lambda r: order.index(r[0][0])):
        printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in reason)
        _show(f"\n{verdict.upper()}: {', '.join(names)}\n    {printable}")
    _show(f"\n{done.summary}")


def _show(line: str) -> None:
    """A reader that has gone must not leave a call or an alert behind."""
    with contextlib.suppress(BrokenPipeError):
        typer.echo(line)
        return
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
