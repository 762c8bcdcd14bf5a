"""How long a change of the tables takes through the API of a real server, and who waits for it."""

import argparse
import contextlib
import json
import re
import sqlite3
import statistics
import tempfile
import time
from pathlib import Path

import structlog

from benchmarks.operations import row
from iwf.lab.process import running_iwf, write_loopback_config
from tests.server.rig import Iwf
from tests.server.tables.killing import kill_among_changes

AREAS, MANY = 2000, 30_000


def milliseconds(work, count):
    times = []
    for number in range(count):
        began = time.perf_counter()
        work(number)
        times.append((time.perf_counter() - began) * 1000)
    return sorted(times)


def commits(folder, count):
    """The peer: SQLite makes one row durable on the same disk, and checks nothing."""
    with contextlib.closing(sqlite3.connect(folder / "peer.sqlite3", isolation_level=None)) as db:
        db.execute("PRAGMA synchronous = FULL")
        db.execute("CREATE TABLE rows (number PRIMARY KEY)")
        return milliseconds(lambda n: db.execute("INSERT INTO rows VALUES (?)", [n]), count)


def changes(iwf, subscribers):
    def patch(table, **cells):
        answer = iwf.request("PATCH", "tables", {"put": {table: [cells]}})
        assert answer.status == 200 and answer.json["changed"], answer.text

    def subscriber(n):
        old = n * 7919 % subscribers
        patch("subscribers", mc_id=f"sip:u{old}@mcx.rail.example", number=f"+431884{n:06}")

    def area(n):
        patch("areas", international_code="043", kind="group", number=f"{50000 + n}", name=f"N{n}")

    return {
        "A subscriber gets another number": subscriber,
        "A train gets a route": lambda n: patch("routes", prefix=f"0432{n + 1:05}xx", home="gsmr"),
        "An area is added": area,
        "A search in all tables": lambda n: iwf.get(f"tables?search=u{n * 991}@"),
    }


def megabytes(iwf, field):
    status = Path(f"/proc/{iwf.process.pid}/status").read_text()
    return round(int(re.search(rf"{field}:\s+(\d+)", status)[1]) / 1024)


def timed(words, work):
    def measured(iwf):
        began = time.monotonic()
        answer = work(iwf)
        assert answer.status == 200, answer.text
        return f"{words} ({time.monotonic() - began:.1f} s)"

    return measured


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=500_000)
    parser.add_argument("--changes", type=int, default=100, help="of each kind")
    parser.add_argument("--only", choices=["speed", "kill"])
    options = parser.parse_args()
    if options.only != "kill":
        speed(options)
    if options.only != "speed":
        kill()


def kill():
    """It fails if a confirmed change, a call or the REC is lost."""
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the simulators' log
    with tempfile.TemporaryDirectory(prefix="iwf-bench-") as name:
        confirmed, calls = kill_among_changes(Path(name), 1000)
    print(
        f"\nAll {confirmed:,} confirmed changes outlasted kill -9, during a REC and {calls} calls."
    )


def speed(options):
    with tempfile.TemporaryDirectory(prefix="iwf-bench-") as name:
        path = write_loopback_config(folder := Path(name))
        with (folder / "subscribers.csv").open("a") as table:
            numbers = range(options.subscribers)
            table.writelines(f"sip:u{n}@mcx.rail.example,+431883{n:06}\n" for n in numbers)
        with (folder / "areas.csv").open("a") as table:
            table.writelines(f"043,group,{20000 + n},Area-{n}\n" for n in range(AREAS))
        print(f"{options.subscribers:,} subscribers and {AREAS:,} areas.\n")
        began = time.monotonic()
        with running_iwf(path, folder / "log") as process:
            seconds = time.monotonic() - began
            iwf = Iwf(path, process)
            print(
                f"Ready after {seconds:.1f} s, with {megabytes(iwf, 'VmRSS')} MB in signalling.\n"
            )
            requests(iwf, options)
            waits(iwf, options)


def requests(iwf, options):
    iwf.get("status")
    peer = statistics.median(commits(iwf.folder, options.changes))
    print(f"From request to answer in ms. SQLite commits a row in {peer:.1f} ms.\n")
    print("| Request | Median | Longest | Median against SQLite |\n|---|---|---|---|")
    for words, work in changes(iwf, options.subscribers).items():
        times = milliseconds(work, options.changes)
        median = statistics.median(times)
        print(f"| {words} | {median:.1f} | {times[-1]:.1f} | {median / peer:.1f} x |", flush=True)


def waits(iwf, options):
    peaks = []

    def idle(_):
        time.sleep(2)
        return "Nothing"

    def one_by_one(_):
        change = changes(iwf, options.subscribers)["A subscriber gets another number"]
        milliseconds(lambda n: change(options.changes + n), 3 * options.changes)
        return "Changes of one row without pause"

    def reload(_):
        with (iwf.folder / "subscribers.csv").open("a") as table:
            table.write("sip:filed@mcx.rail.example,+4318869999\n")
        answer = iwf.post("reload")
        peaks.append(megabytes(iwf, "VmHWM"))
        return answer

    rows = [
        {"mc_id": f"sip:n{n}@mcx.rail.example", "number": f"+431885{n:06}"} for n in range(MANY)
    ]
    many = json.dumps({"put": {"subscribers": rows}})
    print("\nOPTIONS round trips in ms.\n")
    print("| Meanwhile | Median | 99th percentile | Longest |\n|---|---|---|---|")
    for work in (
        idle,
        one_by_one,
        timed("A reload of a changed file", reload),
        timed(f"A change of {MANY:,} rows", lambda _: iwf.request("PATCH", "tables", many)),
        timed("An export", lambda _: iwf.request("GET", "tables/subscribers.csv")),
    ):
        row(iwf, work)
    peak = megabytes(iwf, "VmHWM")
    print(f"\nSignalling has had at most {peaks[0]} MB with the reload, and {peak} MB in all.")


if __name__ == "__main__":
    main()
