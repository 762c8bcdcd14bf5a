"""The running IWF beside rtpengine, transcoding PCMA <-> AMR-WB 12.65 under the same load."""

import argparse
import asyncio
import contextlib
import multiprocessing
import os
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from statistics import mean, median, quantiles

from benchmarks.media import load, quality
from benchmarks.media.servers import Iwf, Rtpengine, recorder
from iwf.media.workers.descriptors import raise_file_limit

PARTS = ("cpu", "relay", "recording", "memory", "capacity", "quality")
_LATE = 0.06  # seconds; a packet that takes longer is as good as lost
_MOST_CALLS = 120
_SCORED_CALLS = 4


class Bench:
    def __init__(self, options, generator):
        self.options = options
        self._generator = generator

    async def drive(self, *arguments):
        """In a process of its own, so that the lab here goes on answering SIP."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._generator, load.drive, *arguments)

    async def run(self, server, count, pattern, comfort_noise=True):
        """Microseconds of CPU for each call and frame, and the traces."""
        calls = await server.calls(
            count,
            group=pattern == "idle",
            comfort_noise=comfort_noise,
            octet_aligned=pattern != load.IN_STEP,
        )
        await asyncio.sleep(0.3)
        frames, before = round(self.options.seconds / load.FRAME), server.cpu()
        traces = await self.drive(calls, pattern, frames)
        spent = server.cpu() - before
        await server.hang_up()
        return 1e6 * spent / count / frames, traces

    async def cpu(self):
        count, found = self.options.calls, defaultdict(list)
        async with (
            Iwf.start(count) as one_worker,
            Iwf.start(count, workers=0) as default_workers,
            Rtpengine.start(count) as debian,
            Rtpengine.start(count, rebuilt=True) as rebuilt,
        ):
            for _ in range(self.options.rounds):
                for pattern in ("speech", load.IN_STEP, "conversation"):
                    ours = default_workers if pattern == load.IN_STEP else one_worker
                    for name, server in (("iwf", ours), ("debian", debian), ("rebuilt", rebuilt)):
                        for measure, figure in (await self._measure(server, pattern)).items():
                            found[name, measure, pattern].append(figure)
                spent, _ = await self.run(one_worker, count, "conversation", comfort_noise=False)
                found["iwf", "cpu", "filled"].append(spent / 200)
                found["iwf", "cpu", "idle"].append(
                    (await self.run(one_worker, count, "idle"))[0] / 200
                )
            encoders = [server.encoder() for server in (one_worker, debian, rebuilt)]
        for peer in ("debian", "rebuilt"):
            found[peer, "cpu", "filled"] = found[peer, "cpu", "conversation"]

        def row(title, *key, target=None, digits=2):
            ours, debian, rebuilt = (found[name, *key] for name in ("iwf", "debian", "rebuilt"))
            figures = (f"{median(values):.{digits}f}" for values in (ours, debian, rebuilt))
            same_libraries = target and _verdict(ours, rebuilt, target)[0]
            return title, *figures, *_verdict(ours, debian, target), same_libraries or ""

        peers = "rtpengine", "rtpengine, with the IWF's libraries"
        yield "Measure", "IWF", *peers, "Ratio (range)", "Target", "Ratio with the same libraries"
        yield row("CPU per call, speech throughout, % of a core", "cpu", "speech", target=0.65)
        yield row("The same, with all calls in step", "cpu", load.IN_STEP, target=0.65)
        yield row(
            "CPU per call, each side silent half the time", "cpu", "conversation", target=0.45
        )
        yield row("The same, if the GSM-R end refuses RFC 3389", "cpu", "filled", target=0.45)
        idle, talking = found["iwf", "cpu", "idle"], found["iwf", "cpu", "speech"]
        title = "CPU of an idle group call, against our talking call"
        yield title, f"{median(idle):.2f}", "", "", *_verdict(idle, talking, 0.2), ""
        yield row("Median transit, ms", "transit", "speech", target=0.25, digits=1)
        yield row("99th percentile of transit, ms", "p99", "speech", digits=1)
        yield row("Median transit in step, ms", "transit", load.IN_STEP, digits=1)
        yield row("STOI, speech throughout", "stoi", "speech", digits=3)
        yield row("STOI, in step", "stoi", load.IN_STEP, digits=3)
        yield row("STOI, silent half the time (at least 0.93)", "stoi", "conversation", digits=3)
        yield "The encoder that it had loaded", *encoders, "", "", ""

    async def _measure(self, server, pattern):
        spent, traces = await self.run(server, self.options.calls, pattern)
        transits = [t for call in traces for t in load.transits(call)]
        scored = traces[: 1 if pattern == load.IN_STEP else _SCORED_CALLS]
        return {
            "cpu": spent / 200,  # percent of a core
            "stoi": min(mean(load.stoi(call, side, pattern) for call in scored) for side in (0, 1)),
            "transit": 1000 * median(transits),
            "p99": 1000 * quantiles(transits, n=100)[-1],
        }

    async def relay(self):
        async with Iwf.start(self.options.calls, "AMR-WB") as iwf:
            spent, traces = await self.run(iwf, self.options.calls, "speech")
        if any(map(load.missing, traces)):
            raise SystemExit("packets were lost in pass-through")
        yield "AMR-WB on both legs", "CPU per call, % of a core"
        yield iwf.name, f"{spent / 200:.2f}"

    async def recording(self):
        """Five servers take the same load in turn."""
        count, found = self.options.calls, defaultdict(list)
        async with contextlib.AsyncExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            siprec, sinks = stack.enter_context(recorder(folder))
            starts = {
                "IWF": Iwf.start(count),
                "IWF, to files": Iwf.start(count, recording={"kinds": ["private"]}),
                "IWF, by SIPREC": Iwf.start(
                    count, recording={"kinds": ["private"], "siprec": siprec}
                ),
                "rtpengine": Rtpengine.start(count),
                "rtpengine, to pcap files": Rtpengine.start(count, folder / "pcap"),
            }
            servers = {name: await stack.enter_async_context(each) for name, each in starts.items()}
            for _ in range(self.options.rounds):
                for name, server in servers.items():
                    spent, traces = await self.run(server, count, "speech")
                    transits = [t for call in traces for t in load.transits(call)]
                    found[name].append(spent / 200)
                    found[name, "transit"].append(1000 * median(transits))
            tracks = list(servers["IWF, to files"].folder.rglob("*.track"))
            if not (tracks and list(folder.rglob("*.pcap")) and all(s.recv(2048) for s in sinks)):
                raise SystemExit("a server has recorded nothing")
        titles = "Against itself not recording", "Against rtpengine recording", "Median transit, ms"
        yield "Recording", "CPU per call, % of a core", *titles
        for name in servers:
            own, peer = found[name.partition(",")[0]], found["rtpengine, to pcap files"]
            ratios = (_verdict(found[name], base, 1)[0] for base in (own, peer))
            yield (
                name,
                f"{median(found[name]):.2f}",
                *ratios,
                f"{median(found[name, 'transit']):.1f}",
            )

    async def memory(self):
        """The calls come in equal steps, each of which shows what one more call takes."""
        few, steps = self.options.calls, 10
        titles = f"At {few} calls", f"At {steps * few}", "Each step after the first"
        yield "Memory per call, kB", *titles
        for kind in (Iwf, Rtpengine):
            async with kind.start(steps * few) as server:
                sizes = [server.memory()]
                for _ in range(steps):
                    # Only the new calls talk, as one core cannot carry them all.
                    await self.drive(await server.calls(few), "speech", 25)
                    sizes.append(server.memory())
            first, *later = ((b - a) / few / 1000 for a, b in pairwise(sizes))
            each = " ".join(f"{figure:.0f}" for figure in later)
            yield kind.name, f"{first:.0f}", f"{mean([first, *later]):.0f}", each

    async def capacity(self):
        yield "Calls on one core without loss", "Speech throughout"
        for kind in (Iwf, Rtpengine):
            async with kind.start(_MOST_CALLS) as server:
                server.confine(max(os.sched_getaffinity(0)))
                carried = 0
                for count in range(25, _MOST_CALLS + 1, 5):
                    # A second try, so that one hiccup of the machine does not end the search.
                    if not await self._carries(server, count):
                        await asyncio.sleep(2)
                        if not await self._carries(server, count):
                            break
                    carried = count
            yield kind.name, carried or "under 25"

    async def _carries(self, server, count):
        _, traces = await self.run(server, count, "speech")
        if any(map(load.missing, traces)):
            return False
        return quantiles((t for call in traces for t in load.transits(call)), n=100)[-1] < _LATE

    async def quality(self):
        for row in quality.table():
            yield row


def _verdict(ours, theirs, target):
    if target is None:
        return "", ""
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    outcome = "met" if median(ratios) <= target else "missed"
    return f"{median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})", f"{target}: {outcome}"


def _prepare():
    for pattern in load.PATTERNS:
        for side in (0, 1):
            load.payloads(pattern, side)


async def main(options):
    raise_file_limit()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), _prepare) as generator:
        bench = Bench(options, generator)
        await bench.drive([], "speech", 0)  # forks now, before any socket is open
        for part in options.parts:
            head, *rows = [row async for row in getattr(bench, part)()]
            for row in (head, ["---"] * len(head), *rows):
                print("|", " | ".join(map(str, row)), "|")
            print(flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks media", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--calls", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=8, help="of each run")
    parser.add_argument("--rounds", type=int, default=9)
    asyncio.run(main(parser.parse_args()))
