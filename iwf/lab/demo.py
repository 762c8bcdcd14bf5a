"""Runs the scenarios against a real IWF, and keeps a capture and what each side heard."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from iwf.base.net import Address
from iwf.capture.writer import PcapngWriter
from iwf.config import Config, load_config
from iwf.lab.cases.on_sockets import run_on_sockets
from iwf.lab.cases.read import Scenario
from iwf.lab.cases.results import Result, State
from iwf.lab.live import live_lab
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.lab.replay import report_on
from iwf.lab.setups import SETUPS
from iwf.lab.switches import Switches
from iwf.server.transport.sockets import SipSockets

_SETTLE_TIME = 60.0

Show = Callable[[str], None]
Done = Callable[[Scenario, Result], None]


class Files(NamedTuple):
    """What one server of the demo leaves."""

    capture: Path
    report: Path
    log: Path


def run_demo(
    out: Path, scenarios: Sequence[Scenario], show: Show, done: Done, switches: Switches
) -> list[Files]:
    """Starts one server for each setup. Raises ConfigError, LabError or OSError."""
    out.mkdir(parents=True, exist_ok=True)
    left = []
    for setup in dict.fromkeys(scenario.case.setup for scenario in scenarios):
        chosen = [scenario for scenario in scenarios if scenario.case.setup == setup]
        if why := SETUPS[setup].lacking() if setup else None:
            for scenario in chosen:
                done(scenario, Result(State.SKIPPED, why))
            continue
        names = ("demo.pcapng", "report.html", "iwf.log")
        left.append(files := Files(*(out / (f"{setup}-{n}" if setup else n) for n in names)))
        with tempfile.TemporaryDirectory(prefix="iwf-demo-") as directory:
            overrides = SETUPS[setup].prepare(Path(directory)) if setup else None
            config = load_config(write_loopback_config(Path(directory), overrides))
            with running_iwf(config.path, files.log), files.capture.open("wb") as file:
                writer = PcapngWriter(file)
                if setup:
                    _await(SETUPS[setup].settled, files.log)
                scenes = asyncio.run(_demo(config, chosen, writer, out, show, done, switches))
            report_on(files.capture, config, files.report, scenes)
    return left


def _await(settled: Callable[[str], bool], log: Path) -> None:
    """If it never is, the scenarios show what is wrong."""
    deadline = time.monotonic() + _SETTLE_TIME
    while not settled(log.read_text(errors="replace")) and time.monotonic() < deadline:
        time.sleep(0.05)


async def _demo(
    config: Config,
    scenarios: Sequence[Scenario],
    writer: PcapngWriter,
    out: Path,
    show: Show,
    done: Done,
    switches: Switches,
) -> list[tuple[float, str]]:
    """Returns when each scenario began, with its title."""
    scenes, began = list[tuple[float, str]](), time.time()

    def ended(scenario: Scenario, result: Result) -> None:
        nonlocal began
        scenes.append((began, scenario.title))
        done(scenario, result)
        began = time.time()

    def capture(data: bytes, source: Address, destination: Address, transport: str = "udp") -> None:
        writer.write(time.time(), data, source, destination, transport)

    async with live_lab(config, media_tap=capture, switches=switches) as lab:
        for station in lab.stations:
            assert isinstance(station.transport, SipSockets)
            station.transport.taps.append(capture)
        await run_on_sockets(lab, scenarios, ended, out, show)
    return scenes
