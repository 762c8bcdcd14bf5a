"""Private calls from SIPp through the IWF, beside sippy's B2BUA and Kamailio as a proxy."""

import argparse
import re
import sys
from collections import defaultdict
from itertools import zip_longest
from statistics import median, quantiles

from benchmarks.signalling import lookup, overload, soak, traffic
from benchmarks.signalling.servers import Iwf, Kamailio, Sippy

PARTS = ("cost", "rate", "overload", "lookup", "soak")
_CALLER = re.compile(rb"\+43177([0-9]{8})")
_WARM_UP = 100
_LATE = 1.0  # seconds; a server that ends a run later than this has only queued the calls
_NOT_CAPTURED = "needs the right to capture"


def verdict(ratios, target, *, at_least=False):
    ratio = median(ratios)
    spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if len(ratios) > 1 else ""
    met = ratio >= target if at_least else ratio <= target
    bound = "at least" if at_least else "at most"
    return f"{ratio:.2f}{spread}", f"{bound} {target:g}: {'met' if met else 'MISSED'}"


class Bench:
    def __init__(self, options):
        self.options = options
        self.highest = defaultdict(list)  # calls a second, in each round

    def _one_run(self, kind):
        """CPU milliseconds for each call, and the milliseconds that each INVITE took."""
        rate, count = self.options.rate, round(self.options.rate * self.options.seconds)
        with kind.start() as server, traffic.mcptt_server(server):
            traffic.calls(server, rate, _WARM_UP)
            with traffic.capturing(server, [server.port, server.onward], _CALLER) as packets:
                before = server.cpu()
                outcome = traffic.calls(server, rate, count)
                spent = server.cpu() - before
        if not outcome.flawless:
            raise SystemExit(f"{kind.name} fails at {rate} calls a second: {outcome}")
        transits = traffic.delays(
            packets, _CALLER, lambda to, _: to == server.port, lambda to, _: to == server.onward
        )
        return 1000 * spent / count, [1000 * seconds for seconds in transits]

    def cost(self):
        kinds, found = (Iwf, Sippy, Kamailio), defaultdict(list)
        for _ in range(self.options.rounds):
            for kind in kinds:
                cpu, transits = self._one_run(kind)
                found[kind, "cpu"].append(cpu)
                if transits:
                    found[kind, "median"].append(median(transits))
                    found[kind, "p99"].append(quantiles(transits, n=100)[-1])

        def row(title, key, peer=None, target=None):
            if not found[Iwf, key]:
                return title, _NOT_CAPTURED
            figures = [f"{median(found[kind, key]):.2f}" for kind in kinds]
            if peer is None:
                return title, *figures
            ratios = [a / b for a, b in zip(found[Iwf, key], found[peer, key], strict=True)]
            ratio, judged = verdict(ratios, target)
            return title, *figures, f"{ratio} of {peer.name}", judged

        yield f"At {self.options.rate} calls/s", *(kind.name for kind in kinds), "Ratio", "Target"
        yield row("CPU per call, all processes, ms", "cpu", Sippy, 0.6)
        yield row("Median INVITE transit, ms", "median", Kamailio, 3)
        yield row("99th percentile of transit, ms", "p99")

    def _sustains(self, kind, rate):
        seconds = self.options.seconds
        with kind.start() as server, traffic.mcptt_server(server):
            traffic.calls(server, self.options.rate * 2, _WARM_UP)
            outcome = traffic.calls(server, rate, round(rate * seconds))
        good = outcome.flawless and outcome.seconds < seconds + traffic.HOLD / 1000 + _LATE
        print(f"{kind.name} at {rate}/s: {'good' if good else outcome}", file=sys.stderr)
        return good

    def _search(self, kind):
        """Yields the highest good rate so far, until that is known to within a twentieth."""
        good, bad = 0, None
        while bad is None or bad - good > max(bad / 20, 5):
            first = 4 * self.options.rate * (2 if kind is Iwf else 1)
            rate = (good + bad) // 2 if bad else round(1.5 * good) or first
            good, bad = (rate, bad) if self._sustains(kind, rate) else (good, rate)
            yield good
        if not good:
            raise SystemExit(f"{kind.name} fails at every rate")

    def highest_rates(self, *kinds):
        """The searches take turns, as the machine's speed drifts."""
        steps = zip_longest(*map(self._search, kinds), fillvalue=0)
        for kind, rates in zip(kinds, zip(*steps, strict=True), strict=True):
            self.highest[kind].append(max(rates))
        return self.highest[Iwf][-1]

    def rate(self):
        for _ in range(self.options.rounds):
            self.highest_rates(Sippy, Iwf)
        ours, theirs = self.highest[Iwf], self.highest[Sippy]
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        yield "Measure", "IWF", "sippy", "Ratio", "Target"
        title = "Highest rate with no failure, calls/s"
        yield (
            title,
            *map("{:.0f}".format, map(median, (ours, theirs))),
            *verdict(ratios, 2.5, at_least=True),
        )

    def _peak(self):
        return self.options.peak or round(median(self.highest[Iwf] or [self.highest_rates(Iwf)]))

    def overload(self):
        peak = self._peak()
        seen = overload.run(2 * peak, self.options.overload_seconds)
        throughput = seen.calls.answered.total() / seen.calls.seconds
        ratio, judged = verdict([throughput / peak], 0.8, at_least=True)
        yield f"At {2 * peak} calls/s for {seen.calls.seconds:.0f} s", "Figure", "Target"
        yield "Calls answered a second", f"{throughput:.0f}, {ratio} of the highest rate", judged
        for level in sorted(set(traffic.LEVELS)):
            shed = seen.calls.shed[level]
            yield f"Shed at eMLPP level {level}", f"{shed} of {seen.calls.answered[level] + shed}"
        yield "Calls that failed in another way", seen.calls.failed
        judged = f"none: {'MISSED' if seen.failed_recs else 'met'}"
        yield "RECs that failed", f"{seen.failed_recs} of {seen.recs}", judged
        if delays := [1000 * seconds for seconds in seen.rec_delays]:
            p99 = quantiles(delays, n=100, method="inclusive")[-1]
            figure = f"{median(delays):.0f} / {p99:.0f} / {max(delays):.0f}"
            met = p99 <= 100 and max(delays) <= 250
            judged = f"at most 100 and 250: {'met' if met else 'MISSED'}"
            yield "REC delay, median / 99th percentile / longest, ms", figure, judged
        else:
            yield "REC delay", _NOT_CAPTURED
        yield "Speech packets lost, there and back", f"{seen.speech_lost} of {seen.speech_sent}"
        yield "Longest gap in the speech, ms", f"{1000 * seen.longest_gap:.0f}"

    def lookup(self):
        small, large = lookup.run(self.options.rounds * 5)
        yield "Measure", "Lab tables", "100,000 subscribers, 10,000 routes", "Ratio", "Target"
        figures = (f"{1e6 * median(times):.1f}" for times in (small, large))
        ratios = [b / a for a, b in zip(small, large, strict=True)]
        yield "Time for one look-up, µs", *figures, *verdict(ratios, 1.5)

    def soak(self):
        rate, stretches = round(0.7 * self._peak()), []
        for stretch in soak.run(rate, self.options.minutes):
            print(
                stretch[0].calls, *stretch[0][1:3], *stretch[0][4:], *stretch[1:], file=sys.stderr
            )
            stretches.append(stretch)
        runs, texts, failed_texts, sizes, errors = zip(*stretches, strict=True)
        seen = overload.sum_of(runs)
        refused = seen.calls.shed.total() + seen.calls.failed
        yield f"At {rate} calls/s for {seen.calls.seconds / 60:.0f} minutes", "Figure"
        yield "Calls shed or failed", f"{refused} of {refused + seen.calls.answered.total()}"
        yield "RECs that failed", f"{seen.failed_recs} of {seen.recs}"
        yield "Longest delay of a REC, ms", f"{1000 * max(seen.rec_delays, default=0):.0f}"
        yield "Texts that failed", f"{sum(failed_texts)} of {sum(texts)}"
        yield "Speech packets lost, there and back", f"{seen.speech_lost} of {seen.speech_sent}"
        yield "Errors in the log", dict(errors[-1]) or 0
        yield (
            "Memory of all processes after each stretch, MB",
            " ".join(f"{s / 1e6:.0f}" for s in sizes),
        )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks signalling", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--rate", type=int, default=50, help="calls a second, for the cost")
    parser.add_argument("--seconds", type=float, default=10, help="of each run")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--overload-seconds", type=float, default=600)
    parser.add_argument("--peak", type=int, help="the IWF's highest rate, if you know it")
    parser.add_argument("--minutes", type=float, default=60, help="of the soak")
    options = parser.parse_args()
    options.parts = options.parts or PARTS
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)}: the parts are {', '.join(PARTS)}")
    bench = Bench(options)
    for part in options.parts:
        head, *rows = getattr(bench, part)()
        for row in (head, ["---"] * len(head), *rows):
            cells = [*map(str, row), *[""] * (len(head) - len(row))]
            print(f"| {' | '.join(cells)} |")
        print(flush=True)


if __name__ == "__main__":
    main()
