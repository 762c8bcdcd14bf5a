"""Runs cases against a running IWF, and keeps them from raising a real emergency call."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from iwf.base.side import Side
from iwf.lab.cases.addressing import could_raise_rec
from iwf.lab.cases.read import Scenario
from iwf.lab.cases.results import Result, State, keep_audio, ruled_out
from iwf.lab.lab import Lab
from iwf.lab.ladder import Ladder
from iwf.lab.live import run
from iwf.lab.ping import is_simulated
from iwf.lab.script import POLL, Script
from iwf.sip.transport import Hop

_SETTLE = 0.15  # for the last answers of a case
_CLEARING = 3.0  # seconds in which the IWF must pass on the end of what a case has left
_CALL_SERVERS = ("mgcf", "mcptt_server")


def raising_recs(lab: Lab, scenarios: Sequence[Scenario]) -> list[Scenario]:
    config, cast = lab.site.config, lab.site.cast
    playable = (each for each in scenarios if not ruled_out(each, config, cast))
    return [each for each in playable if could_raise_rec(config.mapper, each.cast_by(cast))]


def real_peers(lab: Lab) -> Iterator[Hop]:
    """Where the IWF may send a call, and neither this lab nor another one of ours stands.

    Loopback proves nothing, as a proxy or a tunnel there may lead to a real network.
    """
    played = {station.place for station in lab.stations}
    for side in Side:
        for name, peers in lab.site.config.settings.side(side).peer_lists().items():
            for peer in peers if name.partition(".")[0] in _CALL_SERVERS else ():
                if lab.site.locate(peer) not in played and not is_simulated(peer):
                    yield peer


async def run_on_sockets(
    lab: Lab,
    scenarios: Sequence[Scenario],
    done: Callable[[Scenario, Result], None],
    out: Path | None = None,
    show: Callable[[str], None] | None = None,
) -> None:
    """`show` gets each case's title and ladder as they happen."""
    lab.give_voices()
    result = Result()

    def trace(line: str) -> None:
        result.trace.append(line)
        if show:
            show(line)

    ladder = Ladder(lab, trace)
    for scenario in scenarios:
        if show:
            show(f"\n{scenario.title} ({scenario.name})")
        if unplayed := ruled_out(scenario, lab.site.config, lab.site.cast):
            done(scenario, unplayed)
            continue
        result, start = Result(), lab.clock.now()
        ladder.begin()
        lab.heard.clear()
        try:
            await run(lab, scenario.script(lab, result.notes))
        except Exception as error:
            result.fail(error)
        finally:  # after Ctrl-C too: an emergency call must not be left running
            await run(lab, _clear_up(lab, scenario.origin))
        await asyncio.sleep(_SETTLE if result.state is State.PASSED else 1)
        result.notes += keep_audio(lab, scenario, out)
        result.seconds = lab.clock.now() - start
        done(scenario, result)


def _clear_up(lab: Lab, origin: Side) -> Script:
    """The caller's side first. Both at once would cross on the way, and tell nothing."""
    first = lab.gsmr_networks if origin is Side.GSMR else lab.frmcs_networks
    end = lab.clock.now() + _CLEARING
    for network in first:
        network.hang_up()
    while any(network.calls for network in lab.all_networks) and lab.clock.now() < end:
        yield POLL
    lab.hang_up()
