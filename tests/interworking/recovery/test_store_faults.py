"""A store that takes no writes, loses some, or shows each node other data."""

import pytest

from iwf.base.store import MemoryStore
from tests.interworking.recovery.nodes import World
from tests.interworking.recovery.test_cluster import ends
from tests.interworking.recovery.test_restart import private_call, rec
from tests.interworking.rig import YARD

RECS = "links/FRMCS_CT_REC"


def cluster():
    world = World(shared=True)
    nodes = world.start("10.0.0.1"), world.start("10.0.0.2")
    world.wait(1)
    return world, *nodes


def replica(world, records):
    store = MemoryStore(world.clock)
    for key, value in records.items():
        store.put(key, value, 1.5 if key.startswith("node/") else 3600)
    return store


def fail_over(world, records):
    world.store = replica(world, records)
    for node in world.nodes:
        node.store.move_to(world.store)


@pytest.mark.parametrize("shared", [False, True])
def test_a_rec_comes_back_without_a_write_and_is_written_later(shared):
    world = World(shared)
    first = world.start()
    world.wait(1)
    group, vgcs = rec(world, "gsmr")
    first.kill()
    world.wait(2)
    before, node = world.stored(RECS), world.start(write_fault="disk full")
    world.wait(1)
    assert world.both_hear(group, vgcs)
    node.store.write_fault = None
    world.wait(5)
    assert node.core.recovery.node in world.stored(RECS)[RECS] != before[RECS]
    assert len(group.members) == len(vgcs.dispatchers) == len(node.core.calls) == 1


def test_a_call_that_ends_while_nothing_can_be_written_is_not_taken_back_again():
    world = World(shared=False)
    world.start()
    call, far = private_call(world)
    world.nodes[0].kill()
    node = world.start(write_fault="disk full")
    world.wait(1)
    assert world.both_hear(call, far)
    call.hang_up()
    world.wait(70)
    node.store.write_fault = None
    world.wait(2)
    assert far.over and len(call.requests) == 1 and world.stored() == {}


def test_without_writes_a_node_leaves_the_recs_of_another_address_alone():
    world, first, second = cluster()
    group, vgcs = rec(world, "gsmr")
    second.kill()
    first.store.write_fault = "disk full"
    again = world.start("10.0.0.2", write_fault="disk full")
    world.wait(10)
    again.store.write_fault = None  # it must not judge the first, whose lease has lapsed
    world.wait(1)
    first.store.write_fault = None
    world.wait(10)
    assert (len(first.core.calls), len(again.core.calls)) == (1, 0)
    assert world.both_hear(group, vgcs)


def test_an_older_copy_of_a_single_nodes_store_takes_no_call_away():
    world = World(shared=False)
    world.start()
    group, vgcs = rec(world, "gsmr")
    backup = world.store.contents()
    for _ in range(2):
        world.nodes[-1].kill()
        node = world.start()
        world.wait(1)
    fail_over(world, backup)
    world.wait(1)
    assert node.core.recovery.node in world.stored(RECS)[RECS] and world.both_hear(group, vgcs)


def test_no_node_is_judged_while_the_store_is_divided():
    world, first, second = cluster()
    group, vgcs = rec(world, "gsmr")
    promoted = replica(world, world.store.contents())
    second.store.divided = True
    first.store.move_to(promoted)
    world.wait(8)
    second.store.move_to(promoted)
    second.store.divided = False
    world.wait(10)
    assert (len(first.core.calls), len(second.core.calls)) == (1, 0)
    assert not any(data.startswith(b"INVITE") for data in second.sent)
    assert world.both_hear(group, vgcs)


def test_a_rec_that_was_taken_through_a_deposed_master_and_dropped_is_rebuilt():
    world, first, second = cluster()
    group, vgcs = rec(world, "gsmr")
    promoted = replica(world, world.store.contents())
    first.store.move_to(promoted)
    while not second.core.calls:
        world.wait(0.1)
    world.wait(0.5)
    second.store.move_to(promoted)
    world.wait(5)
    assert (len(first.core.calls), len(second.core.calls)) == (1, 0)
    assert world.both_hear(group, vgcs) and not vgcs.killed and len(vgcs.dispatchers) == 1


def test_a_takeover_that_a_fail_over_forgets_still_stands():
    world, first, second = cluster()
    group, vgcs = rec(world, "gsmr")
    before = world.stored(RECS)
    first.kill()
    world.wait(3)
    (link,) = second.core.calls.values()
    fail_over(world, before)
    world.wait(10)
    assert not link.over and world.both_hear(group, vgcs)


def test_a_node_that_was_once_taken_over_keeps_a_later_call_whose_record_is_lost():
    world, first, second = cluster()
    private_call(world)
    first.pause()
    world.wait(3)
    first.come_back()
    world.wait(10)
    before = world.store.contents()
    group, vgcs = rec(world, "gsmr")
    fail_over(world, before)
    world.wait(5)
    assert (len(first.core.calls), len(second.core.calls)) == (1, 1)
    assert world.both_hear(group, vgcs) and world.stored(RECS)


def test_two_recs_that_began_on_two_masters_both_go_on():
    world, first, second = cluster()
    promoted = replica(world, world.store.contents())
    first.store.divided = True
    second.store.move_to(promoted)
    group, vgcs = rec(world, "gsmr")
    world.send_to(second)
    second.store.divided = True
    yard = world.gsmr.raise_group(YARD)
    world.wait(3)
    first.store.move_to(promoted)
    first.store.divided = second.store.divided = False
    world.wait(10)
    assert world.both_hear(group, vgcs) and world.both_hear(world.frmcs.groups[-1], yard)
    assert not [end for end in ends(first) if end.startswith(b"BYE")]


def test_a_rec_that_cannot_be_taken_back_shows():
    world = World(shared=False)
    world.start()
    rec(world, "gsmr")
    world.nodes[0].kill()
    world.store.put(RECS, world.stored(RECS)[RECS].replace('"areas"', '"sirea"'), 3600)
    stranded = world.start().core.recovery.stranded
    world.wait(1)
    assert stranded.recs == 1 and stranded.alarm.startswith("1 stored REC is not taken back")
    world.wait(600)
    assert (stranded.recs, stranded.alarm) == (0, None)


def test_a_store_that_cannot_be_read_at_the_start_shows_until_it_can():
    world = World(shared=False)
    world.start()
    group, vgcs = rec(world, "gsmr")
    world.nodes[0].kill()
    node = world.start(fault="permission denied")
    world.wait(3)
    assert "cannot be read: permission denied" in node.core.recovery.stranded.alarm
    node.store.fault = None
    world.wait(2)
    assert node.core.recovery.stranded.alarm is None and world.both_hear(group, vgcs)
