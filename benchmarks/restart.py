"""How long a REC is silent after a crash: python -m benchmarks restart [SUBSCRIBERS]"""

import contextlib
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.server.site import Site

RUNS = 3


def silence(site):
    seconds = []
    for _ in range(RUNS):
        site.kill()
        began = time.monotonic()
        seconds.append(site.restart())
    site.said("ready")
    return statistics.median(seconds), max(seconds), time.monotonic() - began


def main(rows=500_000):
    with contextlib.ExitStack() as stack:
        site = Site(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        site.begin_rec()
        small = silence(site)
        site.add_subscribers(int(rows))
        large = silence(site)
    print(
        "| Subscribers | Speech is back, median | Longest | Ratio | Ready |\n|---|---|---|---|---|"
    )
    for count, (median, longest, ready) in ((3, small), (int(rows), large)):
        ratio = median / small[0]
        print(f"| {count:,} | {median:.1f} s | {longest:.1f} s | {ratio:.2f} | {ready:.0f} s |")


if __name__ == "__main__":
    main(*sys.argv[1:])
