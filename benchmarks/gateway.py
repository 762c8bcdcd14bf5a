"""The gateways beside a socat tunnel between TUN devices, in the same network namespaces.

python -m benchmarks gateway [--seconds N] [--rounds N] [--sessions N]. It needs root.
"""

import argparse
import json
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from iwf.lab.gateway.application import bound_application, connect
from iwf.lab.gateway.bench import ADDRESSES, Bench, lacking, wait_for
from iwf.lab.gateway.example import BENCH, RBC_REMOTE_ID, write_example

SOCAT = "10.74.0.10"  # the trackside application's address, for what goes through socat


@contextmanager
def running(bench, host, *words):
    with subprocess.Popen(
        bench.command(host, *words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield
        finally:
            process.terminate()


def output(bench, host, *words):
    return subprocess.run(bench.command(host, *words), capture_output=True, text=True).stdout


@contextmanager
def socat_tunnel(bench):
    """Between the gateways' hosts, with the same MTU. It does no GRE and no translation."""
    with ExitStack() as stack:
        for host, ours, theirs in (("onboard", 11, 12), ("trackside", 12, 11)):
            udp = f"UDP-DATAGRAM:10.71.2.{theirs}:4754,bind=10.71.2.{ours}:4754,rcvbuf=1048576"
            tun = f"TUN:10.75.0.{ours}/24,tun-name=socat,iff-no-pi,iff-up"
            stack.enter_context(running(bench, host, "socat", udp, tun))
            wait_for(
                "socat",
                lambda host=host: "UP" in output(bench, host, "ip", "link", "show", "socat"),
            )
            bench.ip(host, "link set socat mtu 1468")
        bench.ip("train", f"route add {SOCAT} via 10.71.1.2")
        bench.ip("onboard", f"route add {SOCAT} dev socat")
        bench.ip(
            "trackside", f"route add {SOCAT} via 10.71.3.10", "route add 10.71.1.0/24 dev socat"
        )
        bench.ip("rbc", f"address add {SOCAT}/32 dev lan", "route add 10.71.1.0/24 via 10.71.3.2")
        yield


def measure(bench, address, seconds):
    """Mbit/s of TCP, and the median round trip in milliseconds."""
    pings = output(bench, "train", "ping", "-c200", "-i0.005", address)
    report = json.loads(output(bench, "train", "iperf3", "-c", address, "-t", seconds, "-J"))
    round_trip = statistics.median(map(float, re.findall(r"time=([0-9.]+)", pings)))
    return report["end"]["sum_received"]["bits_per_second"] / 1e6, round_trip


def resident(pid):
    children = subprocess.run(
        ["ps", "-o", "rss=", "--pid", str(pid), "--ppid", str(pid)], capture_output=True
    )
    return sum(map(int, children.stdout.split())) / 1024


def many_sessions(bench, train, rbc, count):
    before, times, addresses = resident(bench.processes["trackside"].pid), [], []
    for _ in range(count):
        began = time.perf_counter()
        addresses.append(connect(train, rbc, RBC_REMOTE_ID)[1:])
        times.append(1000 * (time.perf_counter() - began))
    sockets = []
    for host in ("train", "rbc"):
        with bench.inside(host):
            sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sockets[-1].bind((ADDRESSES[host][4], 7913))
        sockets[-1].settimeout(5)
    carried = 0
    with sockets[0] as near, sockets[1] as far:
        for viob, vits in addresses:
            near.sendto(viob.encode(), (viob, 7913))
            data, source = far.recvfrom(64)
            far.sendto(data, source)
            carried += source[0] == vits and near.recvfrom(64) == (data, (viob, 7913))
    after = resident(bench.processes["trackside"].pid)
    print(
        f"\nSet-up to an alias, from the POST to the final answer: "
        f"median {statistics.median(times):.1f} ms, slowest {max(times):.1f} ms."
    )
    print(
        f"{carried:,} of {count:,} sessions on one trackside gateway carried a datagram each way."
    )
    print(f"Its two processes grew from {before:.0f} to {after:.0f} MB.")


def run(relay, arguments):
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        write_example(folder := Path(name), BENCH)
        domain = folder / "domain.toml"
        domain.write_text(
            domain.read_text().replace("relay = true", f"relay = {str(relay).lower()}")
        )
        bench = stack.enter_context(Bench(folder))
        train, rbc = (
            stack.enter_context(closing(bound_application(bench, host)))
            for host in ("train", "rbc")
        )
        stack.enter_context(socat_tunnel(bench))
        stack.enter_context(running(bench, "rbc", "iperf3", "-s"))
        viob = connect(train, rbc, RBC_REMOTE_ID)[1]
        rounds = [
            (*measure(bench, SOCAT, arguments.seconds), *measure(bench, viob, arguments.seconds))
            for _ in range(arguments.rounds)
        ]
        their_rate, their_trip, rate, trip = map(statistics.median, zip(*rounds, strict=True))
        path = "Through the lab's relay" if relay else "Gateway to gateway"
        print(
            f"| {path} | {rate:.0f} | {their_rate:.0f} | {rate / their_rate:.2f} | "
            f"{trip:.2f} | {their_trip:.2f} | {trip - their_trip:+.2f} |",
            flush=True,
        )
        if relay:
            many_sessions(bench, train, rbc, arguments.sessions)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks gateway", description=__doc__)
    parser.add_argument("--seconds", type=int, default=3, help="of each iperf3 run")
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown")
    parser.add_argument("--sessions", type=int, default=1000)
    arguments = parser.parse_args()
    if needed := lacking() or ", ".join(
        p for p in ("socat", "iperf3", "ping") if not shutil.which(p)
    ):
        sys.exit(f"This benchmark needs {needed}.")
    print("| Path | Mbit/s | socat | Ratio | Round trip, ms | socat | More |")
    print("|---|---|---|---|---|---|---|")
    for relay in (False, True):
        run(relay, arguments)


if __name__ == "__main__":
    main()
