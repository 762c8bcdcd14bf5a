"""Runs the scenarios against a real IWF, and keeps a capture and what each side heard."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from iwf.base.net import Address
from iwf.capture.writer import PcapngWriter
from iwf.config import Config, load_config
from iwf.lab.lab import Lab
from iwf.lab.ladder import Ladder
from iwf.lab.live import live_lab, run
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.lab.replay import report_on
from iwf.lab.scenarios import Scenario
from iwf.lab.script import ScenarioError
from iwf.lab.speech import speech_seconds, write_wav
from iwf.lab.switches import Switches
from iwf.server.transport.sockets import SipSockets

CAPTURE = "demo.pcapng"
REPORT = "report.html"
_SETTLE = 0.15  # for the last answers of a scenario

Show = Callable[[str], None]


def run_demo(
    out: Path, scenarios: Sequence[Scenario], show: Show, switches: Switches | None = None
) -> list[Scenario]:
    """Returns those that failed. Raises ConfigError, LabError or OSError."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="iwf-demo-") as directory:
        config = load_config(write_loopback_config(Path(directory)))
        with running_iwf(config.path, out / "iwf.log"), (out / CAPTURE).open("wb") as file:
            failed = asyncio.run(_demo(config, scenarios, PcapngWriter(file), out, show, switches))
        report_on(out / CAPTURE, config, out / REPORT)
        return failed


async def _demo(
    config: Config,
    scenarios: Sequence[Scenario],
    writer: PcapngWriter,
    out: Path,
    show: Show,
    switches: Switches | None,
) -> list[Scenario]:
    def capture(data: bytes, source: Address, destination: Address, transport: str = "udp") -> None:
        writer.write(time.time(), data, source, destination, transport)

    async with live_lab(config, media_tap=capture, switches=switches) as lab:
        for station in lab.stations:
            assert isinstance(station.transport, SipSockets)
            station.transport.taps.append(capture)
        return await run_scenarios(lab, scenarios, show, out)


async def run_scenarios(
    lab: Lab, scenarios: Sequence[Scenario], show: Show, out: Path | None = None
) -> list[Scenario]:
    lab.give_voices()
    ladder, failed = Ladder(lab, show), []
    for scenario in scenarios:
        show(f"\n{scenario.title} ({scenario.name})")
        ladder.begin()
        lab.heard.clear()
        try:
            await run(lab, scenario.script(lab))
            await asyncio.sleep(_SETTLE)
        except ScenarioError as error:
            failed.append(scenario)
            show(f"FAILED: {error}")
            lab.hang_up()
            await asyncio.sleep(1)
        for side, pcm in lab.heard:
            line = f"{side.label} heard {speech_seconds(pcm):.1f} s of speech"
            if out:
                write_wav(path := out / f"{scenario.name}-heard-in-{side}.wav", pcm)
                line += f": {path}"
            show(line)
    return failed
