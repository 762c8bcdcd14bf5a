"""Loading and changing large tables: python -m benchmarks tables [SUBSCRIBERS]

The peer is Python's csv module, which reads the same rows into two dictionaries and checks nothing.
"""

import csv
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

AREAS, TRAINS, CHANGES = 2000, 2000, 40
FORMS = {
    "CSV": lambda n: f"+4318830{n:06}",
    "CSV, EIRENE numbers": lambda n: f"0433{n:08}01",
    "CSV, numbers that lost their plus": lambda n: f"4318830{n:06}",
    "CSV, national numbers": lambda n: f"01 8830 {n:06}",
    ".xlsx": lambda n: f"+4318830{n:06}",
}
_XML = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"
_LINKS = f'<Relationships xmlns="{_PACKAGE}">{{}}</Relationships>'


def write_workbook(path, rows):
    """With shared strings, as spreadsheets write them."""
    link = f'<Relationship Id="r" Type="{_OFFICE}/{{}}" Target="{{}}"/>'
    sheets = (
        f'<sheets><sheet xmlns:r="{_OFFICE}" name="subscribers" sheetId="1" r:id="r"/></sheets>'
    )
    strings = "".join(f"<si><t>{cell}</t></si>" for row in rows for cell in row)
    cell = '<c r="{}{}" t="s"><v>{}</v></c>'.format
    lines = "".join(
        f'<row r="{n + 1}">{cell("A", n + 1, 2 * n)}{cell("B", n + 1, 2 * n + 1)}</row>'
        for n in range(len(rows))
    )
    parts = {
        "_rels/.rels": _LINKS.format(link.format("officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": f"<workbook {_XML}>{sheets}</workbook>",
        "xl/_rels/workbook.xml.rels": _LINKS.format(link.format("worksheet", "worksheets/s.xml")),
        "xl/sharedStrings.xml": f"<sst {_XML}>{strings}</sst>",
        "xl/worksheets/s.xml": f"<worksheet {_XML}><sheetData>{lines}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name, text in parts.items():
            book.writestr(name, text)


def write_site(folder, count, form):
    from iwf.config import write_example

    name = "subscribers.xlsx" if form == ".xlsx" else "subscribers.csv"
    path = write_example(folder, {"mapping": {"subscribers": name}})
    (folder / "state").mkdir()
    order = random.Random(1).sample(range(count), count)
    rows = [
        ("mc_id", "number"),
        *((f"sip:user.{n}@mcx.rail.example", FORMS[form](n)) for n in order),
    ]
    if form == ".xlsx":
        write_workbook(folder / name, rows)
    else:
        (folder / name).write_text("".join(f"{uri},{number}\n" for uri, number in rows))
    with (folder / "areas.csv").open("a") as table:
        table.writelines(f"043,group,{20000 + n},Line {n}\n" for n in range(AREAS))
    with (folder / "routes.csv").open("a") as table:
        table.writelines(f"0432{10000 + n}xx,either,fa\n" for n in range(TRAINS))
    return path


def _megabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def peer(path):
    began = time.monotonic()
    with (path.parent / "subscribers.csv").open(newline="") as file:
        by_id = dict(csv.reader(file))
    by_number = {number: uri for uri, number in by_id.items()}
    return {"seconds": time.monotonic() - began, "megabytes": _megabytes(), "rows": len(by_number)}


def load(path):
    """From before the imports."""
    began = time.monotonic()
    from iwf.config import load_config

    rows = load_config(path).mapper.row_counts["subscribers"]
    return {"seconds": time.monotonic() - began, "megabytes": _megabytes(), "rows": rows}


def change(path):
    """Each is checked, applied and compared with the tables before it."""
    from iwf.config import load_mapping
    from iwf.mapping.change import Change, apply_change
    from iwf.mapping.difference import change_between, compare

    mapper, found = load_mapping(path), {}
    for table, row in {
        "subscribers": lambda n: {
            "mc_id": f"user.{n}@mcx.rail.example",
            "number": f"+431881{n:03}",
        },
        "routes": lambda n: {"prefix": f"0432{n:05}xx", "home": "gsmr"},
        "areas": lambda n: {
            "international_code": "043",
            "kind": "group",
            "number": f"{n:05}",
            "name": f"New {n}",
        },
    }.items():
        for n in range(CHANGES):
            began = time.monotonic()
            new = apply_change(mapper, Change({table: [row(n)]}))
            assert compare(mapper, new) and change_between(mapper, new)
            found.setdefault(table, []).append(time.monotonic() - began)
            mapper = new
    return found


def measured(job, path):
    command = [sys.executable, "-m", "benchmarks.tables", job.__name__, path]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main(count=500_000):
    with tempfile.TemporaryDirectory() as folder:
        paths = {f: write_site(Path(folder, str(n)), int(count), f) for n, f in enumerate(FORMS)}
        plain = measured(peer, paths["CSV"])
        results = {"The csv module, unchecked": plain}
        results |= {f"First load: {form}": measured(load, path) for form, path in paths.items()}
        for form in ("CSV", ".xlsx"):
            results[f"Load from the index: {form}"] = measured(load, paths[form])
        changes = measured(change, paths["CSV"])
    print(f"| {int(count):,} subscribers | Time | Ratio | Peak memory | Ratio |\n{'|---' * 5}|")
    for name, result in results.items():
        seconds, megabytes = result["seconds"], result["megabytes"]
        print(
            f"| {name} | {seconds:.1f} s | {seconds / plain['seconds']:.1f} "
            f"| {megabytes:.0f} MB | {megabytes / plain['megabytes']:.2f} |"
        )
    print(f"\n| One row of | Median | Longest | Ratio to a first load |\n{'|---' * 4}|")
    for table, times in changes.items():
        median, whole = statistics.median(times), results["First load: CSV"]["seconds"]
        cells = f"{median * 1e3:.0f} ms | {max(times) * 1e3:.0f} ms | {median / whole:.4f}"
        print(f"| {table} | {cells} |")


if __name__ == "__main__":
    JOBS = {job.__name__: job for job in (peer, load, change)}
    if sys.argv[1:] and sys.argv[1] in JOBS:
        print(json.dumps(JOBS[sys.argv[1]](Path(sys.argv[2]))))
    else:
        main(*sys.argv[1:])
