"""A campaign on real sockets."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

from iwf.lab.campaign.bench import Bench
from iwf.lab.campaign.declaration import Declaration
from iwf.lab.campaign.purposes import select
from iwf.lab.campaign.purposes.purpose import Purpose
from iwf.lab.campaign.results import Campaign, judge
from iwf.lab.campaign.runner import Runner
from iwf.lab.campaign.script import play
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from iwf.server.transport.sockets import SipSockets
from iwf.sip.peers import Peers
from iwf.sip.settings import SideSettings


async def run(
    declared: Declaration,
    purposes: Sequence[Purpose],
    *,
    allow_rec: bool,
    base: Path,
    show: Callable[[str], None],
) -> Campaign:
    """`base` is the folder of the TLS files. Raises ConfigError, ListenError and TlsError."""

    def connect(settings: SideSettings, peers: Peers) -> SipSockets:
        return SipSockets(settings, peers, base=base)

    loop, part = asyncio.get_running_loop(), purposes[0].part
    clock = LoopClock(loop)
    bench = Bench(declared, part, clock, LoopDatagrams(loop), connect)
    runner, began = Runner(bench, purposes, allow_rec=allow_rec), clock.wall()
    bench.ask = lambda request: show(f"  -> {request}")
    runner.on_trial = lambda trial: show(
        f"[{runner.trials.index(trial) + 1}/{len(runner.trials)}] {trial.title}"
    )
    ended: asyncio.Future[Exception | None] = loop.create_future()
    async with contextlib.AsyncExitStack() as stack:
        for station in bench.stations:
            assert isinstance(station.transport, SipSockets)
            await station.transport.start(station.receive)
            stack.push_async_callback(station.transport.stop)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, runner.interrupt)
            stack.callback(loop.remove_signal_handler, number)
        play(clock, runner.script(), ended.set_result)
        if error := await ended:
            raise error
    results = [judge(purpose, declared, runner.played) for purpose in purposes]
    traces = [trace for played in runner.played.values() for trace in played.traces]
    left_out = len(select(part)) - len(purposes)
    return Campaign(declared, part, began, results, traces, bench.packets, left_out)
