"""How long a search of many records takes over the API, beside grep on the same files.

python -m benchmarks history [RECORDS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import structlog

from iwf.server.observe.record_files import record_series
from iwf.server.observe.record_index import RecordIndex, index_folder
from iwf.server.observe.times import utc
from tests.server.rig import networks, serving, started, until

IN_A_FILE, APART = 40_000, 7.0  # records, and seconds between two


def real_records(folder):
    with serving(folder) as iwf, networks(iwf.config) as lab:
        lab.do(lab.call().hang_up)
        lab.do(lab.rec()[0].end)
        until(lambda: len(iwf.get("records")) == 2)
        return iwf.path, *(iwf.get(f"records?kind={kind}")[0] for kind in ("private", "rec"))


def write(directory, count, call, rec):
    """Each call has its own IDs and train. The very first record is the only REC."""
    first, series = time.time() - count * APART, record_series(directory)
    for start in range(0, count, IN_A_FILE):
        with series.path_at(int(1000 * (first + start * APART))).open("w") as file:
            for number in range(start, min(count, start + IN_A_FILE)):
                record, when = dict(call if number else rec), first + number * APART
                record |= {"id": f"{number:016x}", "started": utc(when), "ended": utc(when + 60)}
                record["legs"] = [
                    leg | {"call_id": f"{number * 7919 + at:032x}"}
                    for at, leg in enumerate(record["legs"])
                ]
                file.write(json.dumps(record).replace("311.", f"{number}.") + "\n")
    return first


def seconds(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def main(count=1_000_000):
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as folder:
        path, call, rec = real_records(Path(folder))
        directory = path.parent / "state/records"
        for old in record_series(directory).paths():
            old.unlink()
        first = write(directory, count, call, rec)
        files = record_series(directory).paths()
        indexing, _ = seconds(lambda: RecordIndex().tend(directory))
        indexes = index_folder(directory).iterdir()
        sizes = [sum(f.stat().st_size for f in group) for group in (files, indexes)]
        print(f"{count:,} records take {sizes[0] >> 20} MiB, and their index {sizes[1] >> 20} MiB.")
        print(f"Making the whole index took {indexing:.0f} s.\n")
        grep = ["grep", "-icF", "west-junction", *files]
        peer = min(seconds(lambda: subprocess.run(grep, capture_output=True))[0] for _ in range(3))
        searches = {
            "An area that only the oldest record has": {"search": "West-Junction"},
            "An alias that one old record has": {"search": "sip:311.Leading driver"},
            "A number that no record has": {"search": "+4999123"},
            "A number that every record has": {"search": "+4317700001"},
            "That number, and an outcome that none has": {"search": "+43177", "outcome": "failed"},
            "The oldest hour": {"until": utc(first + 3600)},
        }
        print("| Search | Found | Seconds, median of 3 | Against grep |\n|---|---|---|---|")
        with started(path) as iwf:
            for name, query in searches.items():
                url = f"records?limit=25&{urlencode(query)}"
                took, found = sorted(seconds(lambda url=url: len(iwf.get(url))) for _ in range(3))[
                    1
                ]
                print(f"| {name} | {found} | {took:.2f} | {took / peer:.2f} x |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
