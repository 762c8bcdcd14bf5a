"""Memory of `iwf replay --report` beside tshark, and the size of its page, as captures grow.

python benchmarks/replay_capture.py [--calls 100 300] [--no-browser]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CALLS_AT_ONCE = 10
_CONFIG = "etc/iwf.toml"


def make(folder, calls):
    """Emergency calls among private calls, with speech, between the simulated networks."""
    import structlog

    from iwf.base.side import Side
    from iwf.capture.writer import PcapngWriter
    from iwf.config import load_config, write_example
    from iwf.lab.replay import in_memory
    from iwf.lab.speech import phrase
    from iwf.lab.virtual import VirtualLab

    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    lab = VirtualLab(in_memory(load_config(write_example(folder / "etc"))))
    words = {side: phrase(side, recorded=False) for side in Side}
    with (folder / "calls.pcapng").open("wb") as file:
        writer = PcapngWriter(file)
        lab.network.taps.append(lambda *datagram: writer.write(lab.clock.wall(), *datagram))
        for _ in range(calls // CALLS_AT_ONCE):
            rec = lab.gsmr.raise_group("0435012345299")
            private = [lab.gsmr.call(f"04320031{n}01") for n in range(1, CALLS_AT_ONCE)]
            lab.wait(0.3)
            rec.say(words[Side.GSMR] * 2)
            for caller, called in zip(private, reversed(lab.frmcs.incoming), strict=False):
                caller.terminal.say(words[Side.GSMR] * 2)
                called.terminal.say(words[Side.FRMCS] * 2)
            lab.wait(2.5)
            rec.end()
            for caller in private:
                caller.hang_up()
            lab.wait(5)


def measure(command, folder):
    """CPU seconds, peak memory in MB, and the last line that it printed."""
    with (folder / "output").open("w+") as out:
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        out.seek(0)
        last = out.readlines()[-1]
    if status:
        sys.exit(f"{command[0]} failed: {last}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, last


def opening(page):
    """CPU seconds that Chromium's main thread takes to load the page and lay it out."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page()
        tools = tab.context.new_cdp_session(tab)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        tab.goto(page.as_uri())
        tab.evaluate("document.body.offsetHeight")
        metrics = tools.send("Performance.getMetrics")["metrics"]
        browser.close()
    return next(each["value"] for each in metrics if each["name"] == "TaskDuration")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, nargs="+", default=[100, 300])
    parser.add_argument("--no-browser", action="store_true")
    parser.add_argument("--make", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.make:
        return make(arguments.make, arguments.calls[0])
    heads = "Calls", "Capture MB", "iwf s", "iwf MB", "tshark MB", "Memory ratio", "Page MB"
    print("|", " | ".join([*heads, "Folder MB", "Chromium s"]), "|")
    print("|---" * 9 + "|")
    for calls in arguments.calls:
        with tempfile.TemporaryDirectory() as name:
            folder, page = Path(name), Path(name, "report.html")
            # In a process of its own: a child's peak memory starts from this one's size.
            maker = [sys.executable, __file__, "--make", folder, "--calls", str(calls)]
            subprocess.run(maker, check=True)
            replay = ["replay", "calls.pcapng", "--config", _CONFIG, "--report", page]
            seconds, ours, last = measure([sys.executable, "-m", "iwf", *replay], folder)
            assert "agrees" in last and f"{calls} heard" in page.read_text(), "a call was missed"
            listing = ["tshark", "-n", "-r", "calls.pcapng", "-Y", "sip", "-z", "rtp,streams"]
            theirs = measure(listing, folder)[1]
            rest = sum(path.stat().st_size for path in folder.glob("report-files/*"))
            row = [calls, f"{(folder / 'calls.pcapng').stat().st_size / 1e6:.1f}", f"{seconds:.0f}"]
            row += [f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}"]
            row += [f"{page.stat().st_size / 1e6:.1f}", f"{rest / 1e6:.0f}"]
            row.append("" if arguments.no_browser else f"{opening(page):.1f}")
            print("|", " | ".join(map(str, row)), "|", flush=True)
    return None


if __name__ == "__main__":
    main()
