"""The index must find what reading every record finds."""

import json
import random

import pytest

from iwf.server.observe import record_index
from iwf.server.observe.record_files import Selection, read_records, record_series
from iwf.server.observe.record_index import Place, RecordIndex, index_folder
from iwf.server.observe.times import utc

EPOCH = 1_700_000_000
NOBODY = dict.fromkeys(["caller", "called", "function", "connected"])
SELECTIONS = [
    Selection(),
    Selection(search="311.leading DRIVER"),
    Selection(search="311.Leading%20driver", outcome="failed"),
    Selection(search="west-junction", kind="rec"),
    Selection(search="zürich"),
    Selection(search=" 43177"),  # a + that was not escaped
    Selection(search="krec"),
    Selection(since=EPOCH + 20, until=EPOCH + 40, type="link"),
]


def line(number, rng):
    kind = rng.choice(["rec", "private"])
    called = rng.choice(["sip:311.Leading%20driver@0081", "sip:Z%C3%BCrich@x", "a\nb\ud800"])
    record = {
        "version": 1,
        "id": f"{number:016x}",
        "kind": kind,
        "legs": [],
        "cause": {},
        "type": "link" if kind == "rec" else "call",
        "outcome": rng.choice(["completed", "failed"]),
        "started": utc(EPOCH + number - rng.randrange(30)),
        "ended": utc(EPOCH + number),
        "gsmr": NOBODY | {"caller": "tel:+4317700001"},
        "frmcs": NOBODY | {"called": called},
        "area_names": ["West-Junction"] * (kind == "rec"),
    }
    return json.dumps(record) + "\n" if number % 17 else "damaged\n"


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(record_index, "_BLOCK", 7)
    rng, series = random.Random(1), record_series(tmp_path)
    for first in (0, 50):
        text = "".join(line(number, rng) for number in range(first, first + 50))
        series.path_at(1000 * (EPOCH + first)).write_text(text + '{"torn')
    return series.paths()


def agrees(folder):
    for selection in SELECTIONS:
        everything = list(read_records(record_series(folder).paths(), selection))[::-1]
        assert [record for _, record in RecordIndex().search(folder, selection)] == everything
        assert everything or selection.search == "krec"
    return True


def test_it_agrees_while_it_is_made_and_afterwards(tmp_path, paths):
    assert agrees(tmp_path) and len(list(index_folder(tmp_path).iterdir())) == 2
    with paths[1].open("a") as file:
        file.write(
            "\n" + "".join(line(number, random.Random(number)) for number in range(100, 120))
        )
    assert agrees(tmp_path)


@pytest.mark.parametrize("damage", ["cut", "zeros", "other records", "no folder"])
def test_it_agrees_after_damage(tmp_path, paths, damage):
    RecordIndex().tend(tmp_path)
    index = min(index_folder(tmp_path).iterdir())
    if damage == "other records":
        paths[0].write_text("".join(paths[0].read_text().splitlines(keepends=True)[3:]))
    elif damage == "no folder":
        index_folder(tmp_path).rename(tmp_path / "elsewhere")
        index_folder(tmp_path).touch()
    else:
        index.write_bytes(index.read_bytes()[:1500] + bytes(4000 * (damage == "zeros")))
    assert agrees(tmp_path)


def test_pages_neither_skip_nor_repeat_a_record(tmp_path, paths):
    index = RecordIndex()
    found = list(index.search(tmp_path, Selection()))
    for at in range(0, len(found), 9):
        before = Place.parse(str(found[at][0]))
        assert list(index.search(tmp_path, Selection(), before)) == found[at + 1 :]


def test_the_index_goes_with_its_records(tmp_path, paths):
    RecordIndex().tend(tmp_path)
    paths[0].unlink()
    RecordIndex().tend(tmp_path)
    assert [index.stem for index in index_folder(tmp_path).iterdir()] == [paths[1].stem]
