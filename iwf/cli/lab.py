"""iwf lab"""

import os
import sys
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from iwf.base.side import Side
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, load_or_fail

if TYPE_CHECKING:
    from iwf.lab.switches import Switches
    from iwf.sip.transport import Hop

T = TypeVar("T")

lab = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Run a simulated network, or test cases against an IWF.",
)

ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="udp:HOST:PORT", help="Stand here, not at the side's first configured peer."
    ),
]
TlsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Has the peers' lab.crt and lab.key, or gsmr.* and frmcs.*; else the IWF's own.",
    ),
]
SwitchOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="Have a network behave otherwise; see: iwf lab switches"
    ),
]


@lab.command("switches")
def list_switches() -> None:
    """List the ways in which the simulated networks can differ, with their defaults."""
    from iwf.lab.switches import Switches

    for name, default, meaning in Switches.described():
        typer.echo(f"{name}={default}\n    {meaning}")


@lab.command("list")
def list_scenarios() -> None:
    """List the scenarios."""
    from iwf.lab.scenarios import ALL_SCENARIOS, FOLDER

    for scenario in ALL_SCENARIOS.values():
        typer.echo(f"{scenario.name:<23} {scenario.title}")
    typer.echo(f"Their files are in {FOLDER}.", err=True)


@lab.command("network")
def network(
    side: Annotated[Side, typer.Argument(help="The network to simulate.")],
    config: ConfigOption = DEFAULT_CONFIG,
    listen: ListenOption = None,
    tls: TlsOption = None,
    switch: SwitchOption = None,
) -> None:
    """Play one network of the IWF that --config describes. Its users answer and speak."""
    import asyncio
    import signal

    from iwf.lab.ladder import Ladder
    from iwf.lab.live import live_lab

    loaded, switches = load_or_fail(config), chosen_switches(switch)

    async def serve() -> None:
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        places = _places(side, listen)
        async with live_lab(loaded, [side], places, None, switches, tls) as simulated:
            simulated.give_voices()
            simulated.use_accounts()
            typer.echo(f"{side.label} is at {simulated.networks[side].station.place}.")
            Ladder(simulated, show).begin()
            await stopping.wait()
            simulated.hang_up()

    _run(serve())


@lab.command("ping")
def ping_network(
    side: Annotated[Side, typer.Argument(help="The simulated network to ask.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Exit 0 if that network runs at the side's first configured peer."""
    from iwf.lab.ping import ping

    place = next(iter(load_or_fail(config).settings.side(side).peer_lists().values()))[0]
    try:
        ping(place)
    except OSError as error:
        typer.echo(f"{side.label} does not answer at {place}: {error.strerror or error}")
        raise typer.Exit(NEGATIVE_RESULT) from None
    typer.echo(f"{side.label} is at {place}.")


@lab.command("run")
def run(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CASES.toml|SCENARIO]...",
            help="Files of cases, or our scenarios. All scenarios, if none is named.",
        ),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    junit: Annotated[
        Path | None, typer.Option(metavar="XML", help="Write the results as JUnit.")
    ] = None,
    live: Annotated[
        bool | None,
        typer.Option(
            "--live/--virtual",
            help="Test the running IWF, or one in memory. Files run in memory unless told.",
            show_default=False,
        ),
    ] = None,
    allow_rec: Annotated[
        bool,
        typer.Option("--allow-rec", help="Raise emergency calls even if real equipment gets them."),
    ] = False,
    case: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this case; * stands for any text."),
    ] = None,
    side: Annotated[
        Side | None, typer.Option(help="Play only this side, and the cases that begin there.")
    ] = None,
    listen: ListenOption = None,
    tls: TlsOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the audio here, and the captures of a virtual run."),
    ] = None,
    switch: SwitchOption = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Show each case's ladder, not only a failed one's.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes for a virtual run; else one for each CPU.")
    ] = None,
) -> None:
    """Run test cases against the IWF that --config describes.

    Files of cases run in memory, on a virtual clock, unless --live or --side is given. Our
    scenarios run against the running IWF, unless --virtual is given.
    """
    from iwf.cli.lab_cases import Tally, chosen_cases, play_in_memory, play_live
    from iwf.lab.cases.results import clear_junit

    with _failing_on_os_errors():
        if junit:
            clear_junit(junit)
    if listen and not side:
        fail("--listen needs --side")
    scenarios = chosen_cases(names or (), case or (), side)
    ours = all(scenario.shipped for scenario in scenarios)
    live = bool(side or ours) if live is None else live
    if not live and (side or tls):
        fail(f"--{'side' if side else 'tls'} is for a running IWF, and so goes with --live")
    places, loaded, switches = _places(side, listen), load_or_fail(config), chosen_switches(switch)
    tally = Tally(show, "scenarios" if ours else "cases", verbose=verbose or ours, live=live)
    with _failing_on_os_errors():
        if out:
            out.mkdir(parents=True, exist_ok=True)
        if live:
            _run(play_live(loaded, scenarios, tally, side, places, switches, tls, out, allow_rec))
        else:
            play_in_memory(loaded, scenarios, tally, switches, out, jobs)
        tally.conclude(junit)


@lab.command("generate")
def generate(
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it here, not to standard output.")
    ] = None,
) -> None:
    """Write cases from the tables: a REC each way for every area, and a call for every route."""
    from iwf.lab.cases.generate import Suite

    suite = Suite(load_or_fail(config))
    for why in suite.left_out:
        typer.echo(f"Left out: {why}", err=True)
    if not suite.cases:
        fail("The tables have no area and no route, so there is nothing to test.")
    if out is None:
        typer.echo(str(suite).encode(), nl=False)
        return
    with _failing_on_os_errors():
        if out.exists() and out.stat().st_size and not suite.may_replace(out):
            fail(f"{out} was not written by this command; name another file, or remove it")
        out.write_text(str(suite), encoding="utf-8")
    typer.echo(f"Wrote {len(suite.cases)} cases to {out}.")


@lab.command("roles")
def list_roles(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """List the roles that a case can name, and what each is in these tables."""
    from iwf.lab.cast import ROLES, Cast, LackingError

    cast = Cast(load_or_fail(config))
    for role, find in ROLES.items():
        try:
            value = f"= {cast[role]}"
        except LackingError:
            value = "is not in these tables"
        typer.echo(f"${{{role}}} {value}\n    {find.__doc__}")


@contextmanager
def _failing_on_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def chosen_switches(assignments: Sequence[str] | None) -> "Switches":
    from iwf.lab.switches import Switches

    try:
        return Switches.parse(assignments or ())
    except ValueError as error:
        fail(f"--switch: {error}")


def show(line: str) -> None:
    """A reader that has gone, as `head` does, must not break the calls that are running."""
    try:
        typer.echo(line)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def quiet_logs() -> None:
    """The simulators run on the IWF's SIP stack, whose routine log would clutter the ladder."""
    import logging

    import structlog

    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))


def _places(side: Side | None, listen: str | None) -> "dict[Side, Hop]":
    from iwf.sip.transport import Hop

    try:
        return {side: Hop.parse(listen)} if side and listen else {}
    except ValueError as error:
        fail(f"--listen: {error}")


def _run(work: Coroutine[Any, Any, T]) -> T:
    import asyncio

    from iwf.lab.script import ScenarioError
    from iwf.lab.station import LabError

    quiet_logs()
    try:
        return asyncio.run(work)
    except (asyncio.CancelledError, KeyboardInterrupt):
        typer.echo("Stopped. The lab has ended its calls.", err=True)
        raise typer.Exit(NEGATIVE_RESULT) from None
    except (LabError, ScenarioError, OSError) as error:
        fail(str(error))
