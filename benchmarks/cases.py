"""How long the generated suite of a large railway takes on the virtual clock."""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.lab.railway import TABLES, write_railway

TARGET = 60  # seconds, for 2,000 areas


def iwf(*arguments):
    """The last line that it prints, and its seconds on the clock and of CPU."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    command = [sys.executable, "-m", "iwf", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds, after = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(done.stdout[-2000:] + done.stderr)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return done.stdout.splitlines()[-1], seconds, cpu


def main(areas, jobs):
    rows = "".join(f"046,group,{70000 + 10 * n},Område {n}\n" for n in range(areas))
    heading = TABLES["areas.csv"].partition("\n")[0]
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        config, suite = (
            write_railway(folder, {"areas.csv": f"{heading}\n{rows}"}),
            folder / "s.toml",
        )
        _, writing, _ = iwf("lab", "generate", "-c", config, "--out", suite)
        options = ["--junit", folder / "out.xml", "--jobs", jobs]
        verdict, seconds, cpu = iwf("lab", "run", "-c", config, suite, *options)
    cases = int(re.match(r"\d+", verdict)[0])
    print("| Areas | Cases passed | Processes | Generating | Running | CPU a case | Peak memory |")
    print("|---|---|---|---|---|---|---|")
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    figures = f"{writing:.1f} s | {seconds:.1f} s | {1000 * cpu / cases:.1f} ms | {memory:.0f} MB"
    print(f"| {areas} | {cases} | {jobs} | {figures} |")
    print(f"\nThe target is {TARGET} s for 2,000 areas.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    main(**vars(parser.parse_args()))
