import random
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from iwf.base.settings import ConfigError
from iwf.config.load import load_mapping
from iwf.config.versions.database import DiskError
from iwf.config.versions.moves import move
from iwf.config.versions.stored import with_api_changes
from iwf.mapping.listing import export_csv
from iwf.server.tables.keeper import Asked, RefusedError
from tests.server.stores.tools import Disk
from tests.server.tables.nodes import DESK, Node, area, until, user

NEW = "+4318830001"


@pytest.fixture
def node(tmp_path):
    node = Node(tmp_path)
    yield node
    if node.keeper:
        node.history.database.close()


async def test_a_change_outlasts_reloads_and_restarts_and_the_files_still_count(node):
    await node.start()
    assert (await node.put("new", NEW, reason="line 1")).version == 2
    assert await node.reload() == [] and node.tables_version == 2
    node.append("subscribers", "sip:filed@mcx.rail.example,+4318830002")
    assert await node.reload() == []
    for _ in range(2):
        assert (node.called(NEW), node.called("+4318830002")) == ("new", "filed")
        assert (node.tables_version, node.alarms) == (3, {})
        await node.start()
    told = [(v["kind"], v["by"], v["reason"]) for v in node.history.versions(9)["versions"]]
    assert told == [
        ("files", "SIGHUP", ""),
        ("change", "planning", "line 1"),
        ("files", "start", ""),
    ]
    mapper, notes = with_api_changes(node.path, load_mapping(node.path))
    assert "new" in mapper.called_to_frmcs(NEW).uri and "1 in subscribers" in notes[0]


async def test_what_is_refused_or_only_tried_changes_nothing(node):
    await node.start()
    before = node.rows
    with pytest.raises(ConfigError, match=r"put\.subscribers:2"):
        await node.change({"put": {"subscribers": [user("a", NEW), user("b", DESK)]}})
    with pytest.raises(RefusedError, match="now at version 1"):
        await node.put("a", NEW, versions=[7])
    with pytest.raises(RefusedError, match="West-Yard"):
        await node.change({"delete": {"areas": [area("12346", "West-Yard")]}})
    assert (await node.put("a", NEW, dry_run=True)).plan.counts["subscribers"]["added"] == 1
    assert (await node.put("desk.1", DESK)).entry is None
    await node.start()
    assert (node.rows, node.tables_version) == (before, 1)


@pytest.mark.parametrize("restart", [False, True])
async def test_a_cut_file_waits_for_its_confirmation(node, restart):
    await node.start()
    await node.put("new", NEW)
    before = node.rows
    node.cut("subscribers")
    if restart:
        for _ in range(2):
            assert "subscribers would lose" in (await node.start()).alarms["reload"]
    assert "subscribers would lose" in (await node.reload())[0]
    assert (node.rows, node.tables_version) == (before, 2)
    assert await node.reload(confirm=True) == []
    await node.start()
    assert (node.called(DESK), node.called(NEW), node.alarms) == (404, "new", {})
    await node.roll_back(2)
    assert await node.reload() == [] and node.rows == before


@pytest.mark.parametrize("restart", [False, True])
async def test_the_files_do_not_replace_a_row_of_the_api_unasked(node, restart):
    await node.start()
    await node.put("desk.1", NEW)
    node.edit("subscribers", DESK, "+4318830009")
    if restart:
        await node.start()
    assert "set through the API" in (await node.reload())[0]
    assert node.called(NEW) == "desk.1"
    assert await node.reload(confirm=True) == []
    assert node.called("+4318830009") == "desk.1" and node.history.overlay_counts() == {}


async def test_files_that_clash_with_a_row_of_the_api_are_refused_even_if_confirmed(node):
    await node.start()
    await node.put("new", NEW)
    node.append("subscribers", f"sip:other@mcx.rail.example,{NEW}")
    assert "does not fit these files" in (await node.reload(confirm=True))[0]
    assert "does not fit" in (await node.start()).alarms["reload"] and node.called(NEW) == "new"
    await node.roll_back(None)
    assert await node.reload() == [] and node.called(NEW) == "other"


async def test_an_export_hands_the_rows_back_to_the_files(node):
    await node.start()
    await node.put("new", NEW)
    (node.folder / "subscribers.csv").write_text(
        "".join(export_csv(node.config.mapper, "subscribers"))
    )
    assert await node.reload() == [] and node.history.overlay_counts() == {}
    node.edit("subscribers", NEW, "+4318830009")
    assert await node.reload() == [] and node.called(NEW) == 404


async def test_every_version_can_be_restored_and_outlasts_a_restart(node):
    """Random changes, of areas too, whose first name is the one that a REC uses."""

    def state():
        names = {n: node.config.mapper.tables.areas.names("043", "group", n) for n in numbers}
        return node.rows["subscribers"], names

    rng, numbers, states = random.Random(5), ["20001", "20002"], {}
    node.append("areas", *(f"043,group,{n},{name}{n}" for n in numbers for name in "AB"))
    await node.start()
    for step in range(70):
        states[node.tables_version] = before = state()
        row = area(number := rng.choice(numbers), f"{rng.choice('ABC')}{number}")
        there = row["name"] in before[1][number]
        match rng.randrange(7):
            case 0 | 1 | 2:
                verbs = rng.choice([["delete"], ["delete", "put"]]) if there else ["put"]
                await node.change({verb: {"areas": [row]} for verb in verbs}, confirm=True)
            case 3:
                await node.put(f"u{rng.randrange(3)}", f"+43188400{step:02}")
            case 4:
                node.append("subscribers", f"sip:f{step}@mcx.rail.example,+43188500{step:02}")
                assert await node.reload() == [] and state()[1] == before[1]
            case 5:
                await node.roll_back(version := rng.choice(list(states)), confirm=True)
                assert state() == states[version]
            case 6:
                await node.start()
                assert state() == before


async def test_a_lean_start_has_the_areas_of_before(node, monkeypatch):
    await node.start()
    await node.change({"put": {"areas": [area("20001", "East")], "subscribers": [user("n", NEW)]}})
    node.edit("areas", "West-Yard", "Typo")
    monkeypatch.setattr("iwf.config.load._READ_AT_ONCE", 0)
    lean = (await node.start()).config.mapper
    assert lean.lean and {"East", "West-Yard"} <= {row["name"] for row in node.rows["areas"]}
    assert "West-Yard" in (await node.reload())[0]
    assert not lean.lean and (node.called(NEW), node.tables_version) == ("n", 2)


async def test_scheduled_changes_outlast_a_restart_and_a_failure_stays_loud(node, monkeypatch):
    await node.start()
    night = time.time() + 3600
    made, clashes, dropped = [
        (await node.put(name, f"+431883000{n}", night + n)).entry.id for n, name in enumerate("abc")
    ]
    with pytest.raises(ConfigError):  # it is checked against what is scheduled before it
        await node.put("z", "+4318830000", night + 9)
    await node.keeper.cancel(dropped, Asked("night-desk"))
    await node.put("first", "+4318830001")
    await node.start()
    assert [each.entry.id for each in node.waiting] == [made, clashes]
    assert node.called("+4318830000") == 404
    monkeypatch.setattr(time, "time", lambda: night + 600)
    for _ in range(2):
        await node.start()
        await until(lambda: "tables" in node.alarms)
        assert [node.called(f"+431883000{n}") for n in range(3)] == ["a", "first", 404]
        assert clashes in node.alarms["tables"] and "+4318830001" in node.alarms["tables"]
    await node.keeper.cancel(clashes, Asked("night-desk"))
    assert (node.alarms, node.waiting, node.tables_version) == ({}, [], 3)


async def test_a_scheduled_change_that_has_come_to_remove_much_is_not_made(node, monkeypatch):
    monkeypatch.setattr("iwf.server.tables.keeper._SECOND", 0.02)
    await node.start()
    await node.change({"put": {"areas": [area("20001", "East")]}})
    renaming = {"delete": {"areas": [area("20001", "East")]}}
    await node.change(renaming, time.time(), confirm=True)
    await until(lambda: not node.waiting)
    assert node.history.versions(1)["versions"][0]["confirmed"]
    await node.change({"put": {"subscribers": [user("x", NEW)]}})
    await node.change({"delete": {"subscribers": [{"number": NEW}]}}, night := time.time() + 3600)
    others = [row for row in node.rows["subscribers"] if row["number"] != NEW]
    await node.change({"delete": {"subscribers": others}}, confirm=True)
    monkeypatch.setattr(time, "time", lambda: night)
    await until(lambda: "need confirming" in node.alarms.get("tables", ""))
    assert node.called(NEW) == "x"


async def test_without_a_disk_changes_are_refused_and_reloads_go_on(node):
    (node.folder / "state").write_text("not a folder")
    await node.start()
    assert "not on the disk" in node.alarms["tables"]
    with pytest.raises(DiskError):
        await node.put("new", NEW)
    node.append("subscribers", "sip:filed@mcx.rail.example,+4318830002")
    assert await node.reload() == [] and (node.called(NEW), node.tables_version) == (404, 2)
    (node.folder / "state").unlink()
    await node.put("new", NEW)
    shutil.rmtree(node.folder / "state")
    await node.put("later", "+4318830003")
    await node.start()
    assert (node.called(NEW), node.tables_version, node.alarms) == ("new", 4, {})


@pytest.mark.interop
async def test_a_disk_that_is_full_or_read_only_refuses_changes_until_it_is_mended(node):
    many = [user(f"u{n}", f"+4318840{n:03}") for n in range(200)]
    with Disk(node.folder / "state") as disk:
        await node.start()
        await node.put("new", NEW)
        with disk.full():
            with pytest.raises(DiskError, match="full"):
                await node.change({"put": {"subscribers": many}})
            node.append(
                "subscribers", *(f"sip:f{n}@mcx.rail.example,+4318850{n:03}" for n in range(400))
            )
            assert await node.reload() == [] and "not on the disk" in node.alarms["tables"]
        await until(lambda: not node.alarms)
        node.stop()
        with disk.read_only():
            assert ((await node.start()).called(NEW), node.tables_version) == ("new", 3)
            with pytest.raises(DiskError, match="readonly"):
                await node.put("later", "+4318830002")
        assert (await node.change({"put": {"subscribers": many}})).version == 4
        node.stop()


@pytest.mark.parametrize("harm", ["garbage", "PRAGMA user_version = 2", "DROP TABLE overlay"])
async def test_a_history_that_cannot_be_read_is_left_alone(node, harm):
    await node.start()
    await node.put("new", NEW)
    node.stop()
    path = node.folder / "state/tables/history.sqlite3"
    if harm == "garbage":
        path.write_bytes(b"garbage" * 1000)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute(harm)
    harmed = path.read_bytes()
    await node.start()
    assert "are not in force" in node.alarms["tables"] and node.called(DESK) == "desk.1"
    with pytest.raises(DiskError):
        await node.put("other", NEW)
    assert path.read_bytes() == harmed


async def test_a_train_and_a_user_move_alone_and_back(node):
    async def moved(to, train="", number="", mc_id=""):
        await node.change(move(node.config.mapper, to, train, "", number, mc_id))

    await node.start()
    before, trains = node.rows, ["04320471101", "04320471110", "04320471201", "043204711101"]
    await moved("gsmr", train="4711")
    assert [node.called(each) == 404 for each in trains] == [True, True, False, False]
    await moved("frmcs", number="+43 177 00001", mc_id="sip:moved@mcx.rail.example")
    assert (node.called("+4317700001"), node.called("+4317700002")) == ("moved", 404)
    await moved("frmcs", train="04711")
    await moved("gsmr", number="+4317700001")
    assert node.rows == before
    for wrong in ({"train": "ICE"}, {"number": "+4317700001"}, {"train": "1", "number": DESK}):
        with pytest.raises(ValueError, match=r"train|MC service ID"):
            await moved("frmcs", **wrong)
