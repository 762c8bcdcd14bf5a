"""A single node is killed and started again."""

import json
from itertools import product
from pathlib import Path

import pytest

from iwf.lab.frmcs import criteria_for
from iwf.lab.speech import speech_seconds
from tests.interworking.rig import CONTROLLER, DESK, DRIVERS, GCREP, MULTITRAIN, WEST, WORDS


def restart(world, down=2):
    world.nodes[-1].kill()
    world.wait(down)
    node = world.start()
    world.wait(0.1)
    return node


def private_call(world, origin="gsmr"):
    call = world.gsmr.call(DESK) if origin == "gsmr" else world.frmcs.call(CONTROLLER)
    world.wait(1)
    return call, (world.frmcs if origin == "gsmr" else world.gsmr).incoming[-1]


def rec(world, origin):
    world.gsmr.raise_group(WEST) if origin == "gsmr" else world.frmcs.raise_rec("West-Junction")
    world.wait(3)
    return world.frmcs.groups[-1], world.gsmr.group_calls[-1]


both_origins = pytest.mark.parametrize("origin", ["gsmr", "frmcs"])


@both_origins
def test_a_private_call_resumes_again_and_again(world, origin):
    call, far = private_call(world, origin)
    (name,) = world.nodes[0].core.calls
    for _ in range(3):
        node = restart(world)
        assert world.both_hear(call, far) and list(node.core.calls) == [name]
    far.hang_up()
    world.wait(0.1)
    assert call.ending.method == "BYE" and world.stored() == {}


def test_a_held_call_stays_held_and_can_be_resumed(world):
    call, far = private_call(world)
    call.hold(True)
    world.wait(1)
    restart(world)
    assert b"a=sendonly" in far.requests[-1].body
    call.hold(False)
    world.wait(1)
    assert world.both_hear(call, far)


def test_an_ad_hoc_call_to_a_user_resumes_with_its_floor(world):
    group = world.frmcs.new_group(criteria_for("FRMCS_CT_DRIVER2CONTROLLER_NORMAL"))
    group.invite(CONTROLLER)
    world.wait(1)
    restart(world)
    assert world.both_hear(group, world.gsmr.incoming[0])


def test_a_call_that_ended_meanwhile_has_its_other_leg_cleared(world):
    call, far = private_call(world)
    world.nodes[0].kill()
    far.hang_up()
    node = restart(world, down=40)
    assert call.ending.method == "BYE" and not node.core.calls and world.stored() == {}


def test_a_call_that_was_only_ringing_is_not_stored(world):
    world.frmcs.on_call = lambda call: call.ring()
    private_call(world)
    assert world.stored() == {}


@both_origins
@pytest.mark.parametrize("ends_in", ["gsmr", "frmcs"])
def test_a_rec_resumes_and_still_ends_on_both_sides(world, origin, ends_in):
    group, vgcs = rec(world, origin)
    restart(world)
    assert world.both_hear(group, vgcs)
    assert len(world.frmcs.groups) == len(world.gsmr.group_calls) == 1 and not vgcs.killed
    (vgcs if ends_in == "gsmr" else group).end()
    world.wait(1)
    assert not group.alerting and vgcs.over and world.stored("links/") == {}


def test_a_floor_that_the_dead_process_held_is_given_back(world):
    group, vgcs = rec(world, "frmcs")
    vgcs.say(WORDS)
    world.wait(0.5)
    restart(world)
    assert group.floor.holder is None


def test_a_talker_who_had_the_floor_is_heard_on(world):
    group, vgcs = rec(world, "gsmr")
    group.say(WORDS * 5)
    world.wait(0.5)
    restart(world, down=0.5)
    world.wait(5)
    assert speech_seconds(vgcs.heard) > 0.8 * speech_seconds(WORDS * 5)


@both_origins
@pytest.mark.parametrize("ended", ["gsmr", "frmcs", "both"])
def test_a_rec_that_ended_meanwhile_is_never_raised_again(world, origin, ended):
    group, vgcs = rec(world, origin)
    world.nodes[0].kill()
    for call in {"gsmr": [vgcs], "frmcs": [group], "both": [vgcs, group]}[ended]:
        call.end()
    node = restart(world, down=40)
    world.wait(200)
    assert len(world.frmcs.groups) == len(world.gsmr.group_calls) == 1
    assert not (group.members or vgcs.dispatchers or vgcs.killed or node.core.calls)
    assert group.alerting == (origin == "frmcs" and ended == "gsmr")  # only our own is cancelled
    new = [data for data in node.sent if data.startswith(b"INVITE") and b"CSeq: 1 " in data]
    rejoin = f"INVITE sip:{group.name}@".encode()
    assert [data.startswith(rejoin) for data in new] == [True] * (ended == "frmcs")


@both_origins
@pytest.mark.parametrize("down", [0.2, 2, 8, 28])
def test_a_cancellation_that_is_repeated_after_the_481_still_kills(world, origin, down):
    group, vgcs = rec(world, origin)
    world.nodes[0].kill()
    group.end()
    node = restart(world, down)
    world.wait(5)
    assert vgcs.killed and not node.core.calls
    assert len(world.frmcs.groups) == len(world.gsmr.group_calls) == 1


@both_origins
def test_a_481_alone_does_not_kill_as_the_server_may_have_failed_too(world, origin, logs):
    group, vgcs = rec(world, origin)
    group.vanish()
    node = restart(world)
    world.wait(6)
    assert not (vgcs.over or vgcs.dispatchers or node.core.calls)
    assert [entry["area"] for entry in logs if entry["event"] == "REC may go on in GSM-R"] == [WEST]


@both_origins
@pytest.mark.parametrize(
    ("how", "after"),
    list(
        product(
            ["in GSM-R", "new group", "same group", "same group, alert only"],
            [0.0005, 0.003, 0.005, 3],
        )
    ),
)
def test_a_new_rec_is_linked_while_a_cancellation_is_awaited(world, origin, how, after):
    old, vgcs = rec(world, origin)
    old.vanish()
    world.nodes[0].kill()
    world.start()
    world.wait(after)
    if how == "in GSM-R":
        vgcs.dispatchers[0].vanish()
        vgcs.over = True
        vgcs = world.gsmr.raise_group(WEST)
    else:
        group = world.frmcs.new_group(old.info.criteria)
        if how != "new group":
            group.id, group.name = old.id, old.name
        group.alert(GCREP)
        if not how.endswith("alert only"):
            group.invite(GCREP)
    world.wait(10)
    assert world.both_hear(world.frmcs.groups[-1], vgcs)


def test_an_area_that_was_being_retried_is_retried_on(world):
    world.gsmr.barred = {WEST: 480}
    group = world.frmcs.raise_rec("West-Junction")
    world.wait(3)
    world.gsmr.barred = {}
    restart(world)
    assert world.both_hear(group, world.gsmr.running(WEST))


def test_overlapping_links_still_share_their_area(world):
    groups = [
        world.frmcs.new_group(criteria_for(MULTITRAIN, *areas))
        for areas in (["West-Junction"], ["West-Junction", "West-Yard"])
    ]
    for group in groups:
        group.invite(GCREP)
    world.wait(2)
    restart(world)
    west = world.gsmr.running(DRIVERS)
    groups[0].end()
    world.wait(1)
    assert len(west.dispatchers) == 1 and world.both_hear(groups[1], west)


def test_a_rec_outlives_an_orderly_stop_and_a_private_call_does_not(world):
    call, _ = private_call(world)
    group, vgcs = rec(world, "gsmr")
    world.nodes[0].stop()
    assert call.over and group.members and vgcs.dispatchers
    restart(world)
    assert world.both_hear(group, vgcs)


def test_a_broken_store_blocks_no_call_and_is_caught_up_with(world):
    world.nodes[0].store.fault = "disk full"
    gone, _ = private_call(world)
    call, far = private_call(world)
    group, vgcs = rec(world, "gsmr")
    gone.hang_up()
    assert world.both_hear(call, far) and world.both_hear(group, vgcs)
    world.nodes[0].store.fault = None
    world.wait(2)
    assert len(world.stored()) == 1
    restart(world)
    assert world.both_hear(call, far) and world.both_hear(group, vgcs)


@pytest.mark.parametrize("damage", ["not JSON", "version", "legs", "session", "sdp", "record"])
def test_a_damaged_record_harms_no_other_call(world, logs, damage):
    private_call(world)
    rec(world, "gsmr")
    damaged = {**world.stored(), **world.stored("links/")}
    call, far = private_call(world)
    world.nodes[0].kill()
    for key, text in damaged.items():
        text = "{" if damage == "not JSON" else text.replace(f'"{damage}"', '"x"')
        world.store.put(key, text, 100)
    restart(world)
    assert world.both_hear(call, far)
    assert {"call not recovered", "stored call unreadable"} & {entry["event"] for entry in logs}


def test_records_of_version_1_are_read(world):
    """The file is frozen: what a release has stored must open in every later one."""
    world.nodes[0].kill()
    for key, record in json.loads((Path(__file__).parent / "version-1.json").read_text()).items():
        world.store.put(key, json.dumps(record), 100)
    node = world.start()
    world.wait(0.0005)
    assert sorted(call.record.kind for call in node.core.calls.values()) == ["private", "rec"]
    assert sum(data.startswith(b"INVITE") for data in node.sent) == 4


def test_a_call_without_floor_control_still_unmutes(world):
    group = world.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
    group._leg = lambda floor, leg=group._leg: leg(None)
    group.floor.join = lambda *args, **kwargs: None
    group.invite(GCREP)
    world.wait(2)
    restart(world)
    vgcs = world.gsmr.running(WEST)
    assert world.both_hear(group, vgcs) and "unmute" in vgcs.controls


def test_a_rec_that_ends_while_its_gsmr_leg_is_being_taken_back_is_killed(world):
    group, vgcs = rec(world, "frmcs")
    world.network.delays = lambda data, source, to: [0.9 if to[1] == 5060 else 0.001]
    restart(world)
    group.end()
    world.wait(3)
    assert vgcs.killed
