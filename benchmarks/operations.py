"""How long signalling waits while the API is flooded."""

import concurrent.futures
import itertools
import multiprocessing
import socket
import statistics
import tempfile
import threading
import time
from pathlib import Path

import structlog

from iwf.sip.transport import Hop
from tests.server.rig import networks, serving, until
from tests.server.wire import options

CALLS, CLIENTS, SECONDS = 200, 8, 8
PATHS = ("calls", "/metrics", "recent", "status", "records")


def probe(hop, stop, results):
    """OPTIONS round trips, from a process that does nothing else."""
    trips = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.connect((hop.host, hop.port))
        sock.settimeout(10)
        while not stop.wait(0.005):
            request = options("UDP", time.monotonic_ns()).replace(b";branch", b";rport;branch")
            began = time.perf_counter()
            sock.send(request)
            sock.recv(4096)
            trips.append((time.perf_counter() - began) * 1000)
    results.put(trips)


def row(iwf, work):
    context = multiprocessing.get_context("fork")
    stop, results = context.Event(), context.Queue()
    hop = Hop.parse(iwf.config.settings.gsmr.listen[0])
    (prober := context.Process(target=probe, args=(hop, stop, results))).start()
    what = work(iwf)
    stop.set()
    trips = sorted(results.get(timeout=30))
    prober.join()
    figures = statistics.median(trips), trips[len(trips) * 99 // 100], trips[-1]
    print(f"| {what} | {' | '.join(f'{figure:.1f}' for figure in figures)} |", flush=True)


def idle(_):
    time.sleep(SECONDS)
    return "Nothing"


def flood(iwf):
    over = threading.Event()

    def client(_):
        for count, path in enumerate(itertools.cycle(PATHS)):
            if over.is_set():
                return count
            assert iwf.request("GET", path).status == 200
        return None

    threading.Timer(SECONDS, over.set).start()
    with concurrent.futures.ThreadPoolExecutor(CLIENTS) as pool:
        rate = sum(pool.map(client, range(CLIENTS))) / SECONDS
    return f"{CLIENTS} API clients without pause ({rate:.0f} answers a second)"


def main():
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the simulators' log
    with (
        tempfile.TemporaryDirectory(prefix="iwf-bench-") as folder,
        serving(Path(folder), media_ports=4 * CALLS + 20) as iwf,
        networks(iwf.config) as lab,
    ):
        for _ in range(CALLS // 20):
            calls = [lab.do(lab.lab.gsmr.call, "+4318820001") for _ in range(20)]
            until(lambda calls=calls: all(call.up for call in calls))
        iwf.get("/readyz")
        print(f"OPTIONS round trips in ms, with {CALLS} calls up.\n")
        print("| Meanwhile | Median | 99th percentile | Longest |\n|---|---|---|---|")
        for work in (idle, flood):
            row(iwf, work)


if __name__ == "__main__":
    main()
