import asyncio
import time

import pytest

from iwf.base.settings import ConfigError
from iwf.server.tables import follower, keeper, shared
from iwf.server.tables.keeper import RefusedError
from iwf.server.tables.shared import LogError
from tests.server.tables.nodes import Node, new_store, until, user

NEW = "+4318830001"


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "_POLL", 0.02)
    monkeypatch.setattr(keeper, "_SECOND", 0.05)
    monkeypatch.setattr(shared, "_PART", 50)
    nodes = []

    async def make(count):
        store = nodes[0].store if nodes else new_store()
        made = [Node(tmp_path / str(len(nodes) + n), store) for n in range(count)]
        nodes.extend(made)
        return [await node.start() for node in made]

    yield make
    for node in nodes:
        if node.keeper:
            node.history.database.close()


async def agree(*nodes):
    await until(lambda: all(node.rows == nodes[0].rows for node in nodes))


async def test_changes_at_two_nodes_get_one_order_and_reach_a_node_that_was_down(cluster):
    one, two, down = await cluster(3)
    down.stop()
    puts = [(one, two)[n % 2].put(f"u{n}", f"+43188400{n:02}") for n in range(12)]
    assert sorted(made.version for made in await asyncio.gather(*puts)) == list(range(2, 14))
    rivals = await asyncio.gather(one.put("a", NEW), two.put("b", NEW), return_exceptions=True)
    assert sum(isinstance(each, ConfigError) for each in rivals) == 1
    guarded = (
        node.put(f"g{n}", f"+431885000{n}", versions=[14]) for n, node in enumerate((one, two))
    )
    answers = await asyncio.gather(*guarded, return_exceptions=True)
    assert [each.status for each in answers if isinstance(each, RefusedError)] == [412]
    await agree(one, two, await down.start())
    assert {node.tables_version for node in (one, two, down)} == {15}
    down.store.fault = "no route"
    assert (await down.start()).rows == one.rows


async def test_without_the_store_no_change_is_made_but_a_reload_is(cluster):
    one, two = await cluster(2)
    one.store.fault = "no route"
    with pytest.raises(LogError, match="no route"):
        await one.put("new", NEW)
    assert (await one.put("new", NEW, dry_run=True)).plan.counts
    one.append("subscribers", "sip:filed@mcx.rail.example,+4318830002")
    assert await one.reload() == []
    one.store.fault = None
    await until(lambda: [node["version"] for node in two.keeper.follower.others] == [2])
    assert (await two.put("new", NEW)).version == 3
    await until(lambda: one.tables_version == 3)


async def test_a_store_that_has_lost_its_data_loses_no_change(cluster):
    one, two = await cluster(2)
    await one.put("early", "+4318830000")
    await agree(one, two)
    two.stop()
    await one.change({"put": {"subscribers": [user("lone", NEW), user("both", "+4318830002")]}})
    one.stop()
    one.store._records.clear()
    await two.start()
    await two.put("both", "+4318830003")
    await one.start()
    (new,) = await cluster(1)
    await agree(one, two, new)
    assert [new.called(f"+431883000{n}") for n in range(4)] == ["early", "lone", 404, "both"]
    assert not any(node.alarms for node in (one, two, new))


async def test_a_scheduled_change_is_made_once_although_its_node_has_gone(cluster):
    one, two, three = await cluster(3)
    await one.put("new", NEW, time.time() + 0.3)
    one.stop()
    await until(lambda: two.called(NEW) == three.called(NEW) == "new")
    await agree(await one.start(), two)
    assert [(node.tables_version, node.waiting) for node in (one, two, three)] == [(2, [])] * 3


async def test_an_overdue_change_raises_the_alarm_until_it_is_made(cluster):
    (one,) = await cluster(1)
    await one.put("new", NEW, time.time() + 0.1)
    one.store.fault = "no route"
    await until(lambda: "overdue" in one.alarms.get("tables", ""))
    one.store.fault = None
    await until(lambda: one.called(NEW) == "new" and not one.alarms)


async def test_a_new_node_does_not_replay_what_the_files_have_since_taken_over(cluster, tmp_path):
    one, late = await cluster(2)
    late.stop()
    await one.put("new", NEW)
    await one.put("kept", "+4318830002")
    one.append("subscribers", f"sip:new@mcx.rail.example,{NEW}")
    await one.reload()
    one.edit("subscribers", NEW, "+4318830009")
    await one.reload()
    await until(lambda: not one.keeper.follower.has_more)
    new = Node(tmp_path / "new", one.store)
    (new.folder / "subscribers.csv").write_text((one.folder / "subscribers.csv").read_text())
    await agree(one, await new.start())
    new.stop()
    await late.start()  # it still has the first files
    await until(lambda: late.called("+4318830002") == "kept")
    assert late.called(NEW) == "new"


async def test_nodes_with_other_files_say_so_and_take_a_change_once_it_fits(cluster, monkeypatch):
    monkeypatch.setattr(follower, "_APART_FOR", 0)
    one, two = await cluster(2)
    two.append("subscribers", line := f"sip:other@mcx.rail.example,{NEW}")
    await two.reload()
    await until(lambda: all("differ" in node.alarms.get("tables", "") for node in (one, two)))
    await one.put("new", NEW)
    await until(lambda: "does not fit the tables of this node" in two.alarms["tables"])
    two.edit("subscribers", line, "")
    await two.reload()
    await until(lambda: one.rows == two.rows and not (one.alarms or two.alarms))


async def test_nodes_that_share_a_state_directory_keep_a_history_each(cluster):
    (one,) = await cluster(1)
    two = Node.__new__(Node)
    two.path, two.store, two.keeper = one.path, new_store(one.store), None
    await (await two.start()).put("new", NEW)
    await agree(one, two)
    two.stop()
