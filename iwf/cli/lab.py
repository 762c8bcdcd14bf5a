"""iwf lab"""

import os
import sys
from collections.abc import Coroutine, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from iwf.base.side import Side
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, load_or_fail

if TYPE_CHECKING:
    from iwf.lab.scenarios import Scenario
    from iwf.lab.switches import Switches
    from iwf.sip.transport import Hop

T = TypeVar("T")

lab = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Run a simulated network, or scenarios against a running IWF.",
)

ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="udp:HOST:PORT", help="Stand here, not at the side's first configured peer."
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
    for scenario in chosen_scenarios(None):
        typer.echo(f"{scenario.name:<22}{scenario.title}")


@lab.command("network")
def network(
    side: Annotated[Side, typer.Argument(help="The network to simulate.")],
    config: ConfigOption = DEFAULT_CONFIG,
    listen: ListenOption = None,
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
        async with live_lab(loaded, [side], _places(side, listen), switches=switches) as simulated:
            simulated.give_voices()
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
        list[str] | None, typer.Argument(metavar="[SCENARIO]...", help="All, if none is named.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    side: Annotated[
        Side | None, typer.Option(help="Play only this side, and the scenarios that begin there.")
    ] = None,
    listen: ListenOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the audio here.")] = None,
    switch: SwitchOption = None,
) -> None:
    """Run scenarios against the running IWF that --config describes."""
    from iwf.lab import live
    from iwf.lab.demo import run_scenarios

    scenarios = [s for s in chosen_scenarios(names) if names or s.runs_with(side)]
    for scenario in scenarios:
        if side not in (None, scenario.origin):
            fail(f"{scenario.name} begins in {scenario.origin.label}, which --side leaves out")
        if not scenario.runs_with(side):
            fail(f"{scenario.name} needs the lab to play both sides, so leave out --side")
    if listen and not side:
        fail("--listen needs --side")
    loaded, switches = load_or_fail(config), chosen_switches(switch)

    async def play() -> "list[Scenario]":
        if out:
            out.mkdir(parents=True, exist_ok=True)
        sides = [side] if side else list(Side)
        places = _places(side, listen)
        async with live.live_lab(loaded, sides, places, switches=switches) as simulated:
            for network in simulated.networks.values():
                await live.run(simulated, live.iwf_answers(network.station))
            return await run_scenarios(simulated, scenarios, show, out)

    conclude(scenarios, _run(play()))


def chosen_scenarios(names: Sequence[str] | None) -> "list[Scenario]":
    from iwf.lab.scenarios import SCENARIOS

    if unknown := [name for name in names or () if name not in SCENARIOS]:
        fail(f"There is no scenario {unknown[0]!r}. There are: {', '.join(SCENARIOS)}")
    return [SCENARIOS[name] for name in names or SCENARIOS]


def chosen_switches(assignments: Sequence[str] | None) -> "Switches":
    from iwf.lab.switches import Switches

    try:
        return Switches.parse(assignments or ())
    except ValueError as error:
        fail(f"--switch: {error}")


def conclude(scenarios: "Sequence[Scenario]", failed: "Sequence[Scenario]") -> None:
    typer.echo(f"{len(scenarios) - len(failed)} of {len(scenarios)} scenarios passed.")
    if failed:
        typer.echo(f"Failed: {', '.join(scenario.name for scenario in failed)}")
        raise typer.Exit(NEGATIVE_RESULT)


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
    except (LabError, ScenarioError, OSError) as error:
        fail(str(error))
