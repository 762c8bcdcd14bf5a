"""A network answers 481 for a stored leg of a REC. That may be an end, a fault, or a new REC."""

from dataclasses import replace

import pytest

from iwf.lab.frmcs import CAB, criteria_for
from iwf.mcx.dialect import info_of
from iwf.sip.message import parse
from tests.interworking.recovery.test_restart import both_origins, rec, restart
from tests.interworking.rig import GCREP, WEST, YARD

GSMR_PORT, FRMCS_PORT = 5060, 5062


def messages(node):
    return [info_of(parse(data)) for data in node.sent if data.startswith(b"MESSAGE")]


def answers_take(world, seconds):
    """By the IWF's port."""

    def delays(data, source, to, usual=world.network.delays):
        usual(data, source, to)
        late = data.startswith(b"SIP/2.0") and to[0] == world.nodes[-1].host
        return [seconds.get(to[1], 0.001) if late else 0.001]

    world.network.delays = delays


def reusing(world, old, *areas):
    group = world.frmcs.new_group(criteria_for("FRMCS_CT_REC", *areas or ["West-Junction"]))
    group.id, group.name = old.id, old.name
    return group


def forget(vgcs):
    vgcs.dispatchers[0].vanish()
    vgcs.over = True


@both_origins
@pytest.mark.parametrize("ends_in", ["gsmr", "frmcs"])
def test_a_rec_whose_leg_the_server_dropped_is_rejoined(world, origin, ends_in):
    group, vgcs = rec(world, origin)
    (dispatcher,) = vgcs.dispatchers
    group.members[0].vanish()
    node = restart(world)
    assert len(group.members) == 1
    world.wait(60)
    assert group.alerting and not messages(node) and vgcs.dispatchers == [dispatcher]
    assert len(world.frmcs.groups) == 1 and world.both_hear(group, vgcs)
    (vgcs if ends_in == "gsmr" else group).end()
    world.wait(1)
    assert not group.alerting and vgcs.over and world.stored("links/") == {}


@both_origins
@pytest.mark.parametrize("restarts", [0, 1])
@pytest.mark.parametrize("goes_on", [True, False])
def test_a_rejoin_that_fails_is_repeated_and_raises_nothing(world, origin, restarts, goes_on):
    group, vgcs = rec(world, origin)
    group.members[0].vanish() if goes_on else group.vanish()
    world.frmcs.refuse_calls = 500
    for _ in range(1 + restarts):
        node = restart(world)
        world.wait(20)
    world.frmcs.refuse_calls = None
    world.wait(12)
    assert len(world.frmcs.groups) == 1 and not vgcs.over and not messages(node)
    assert world.both_hear(group, vgcs) if goes_on else not node.core.calls


def test_a_refused_rejoin_is_repeated(world):
    group, vgcs = rec(world, "gsmr")
    group.members[0].vanish()
    world.frmcs.refuse_calls = 403
    restart(world)
    world.wait(60)
    world.frmcs.refuse_calls = None
    world.wait(6)
    assert len(world.frmcs.groups) == 1 and world.both_hear(group, vgcs)


def test_our_alert_stands_while_gsmr_has_the_rec(world, logs):
    group, vgcs = rec(world, "gsmr")
    group.members[0].vanish()
    group.end_call()
    node = restart(world)
    world.wait(60)
    assert group.alerting and not (vgcs.over or group.members or node.core.calls)
    warned = [entry["group"] for entry in logs if entry["event"] == "alert may go on in FRMCS"]
    assert warned == [group.id]


@pytest.mark.parametrize("first", [GSMR_PORT, FRMCS_PORT])
def test_our_alert_is_cancelled_if_gsmr_has_lost_the_rec_too(world, first):
    group, vgcs = rec(world, "gsmr")
    group.members[0].vanish()
    forget(vgcs)
    answers_take(world, {GSMR_PORT: 0.3, FRMCS_PORT: 0.3, first: 0.001})
    node = restart(world)
    world.wait(5)
    assert not (group.alerting or node.core.calls) and len(world.gsmr.group_calls) == 1


def test_an_area_without_a_leg_is_called_after_the_rejoin(world):
    world.gsmr.barred = {WEST: 480}
    group = world.frmcs.raise_rec("West-Junction")
    world.wait(3)
    world.gsmr.barred = {}
    group.members[0].vanish()
    restart(world)
    vgcs = world.gsmr.running(WEST)
    assert vgcs and world.both_hear(group, vgcs)


@both_origins
@pytest.mark.parametrize("after", [0.0025, 0.0045, 2])
@pytest.mark.parametrize("how", ["kill", "stop"])
def test_a_second_restart_does_not_raise_an_ended_rec(world, origin, after, how):
    group, vgcs = rec(world, origin)
    world.nodes[0].kill()
    group.end()
    world.wait(40)
    node = world.start()
    world.wait(after)
    getattr(node, how)()
    node = restart(world, down=0.5)
    world.wait(60)
    assert len(world.frmcs.groups) == 1 and not (vgcs.over or node.core.calls)


@both_origins
@pytest.mark.parametrize("gsmr", ["goes on", "481 first", "481 last"])
@pytest.mark.parametrize("by", ["alert", "invite"])
@pytest.mark.parametrize("same_id", [True, False])
def test_a_new_rec_that_overtakes_the_481_is_linked(world, origin, gsmr, by, same_id):
    old, vgcs = rec(world, origin)
    old.vanish()
    if gsmr != "goes on":
        forget(vgcs)
    answers_take(world, {GSMR_PORT: 0.4 if gsmr == "481 last" else 0.2, FRMCS_PORT: 0.3})
    restart(world)
    group = reusing(world, old) if same_id else world.frmcs.new_group(old.info.criteria)
    getattr(group, by)(GCREP)
    world.wait(10)
    vgcs = world.gsmr.running(WEST)
    assert vgcs and len(group.members) == 1 and world.both_hear(group, vgcs)
    assert len(world.frmcs.groups) == 2 and group.alerting == (by == "alert")
    group.end()
    world.wait(2)
    assert vgcs.killed


@both_origins
def test_a_new_alert_for_more_areas_does_not_wait_and_outlives_a_restart(world, origin):
    old, _ = rec(world, origin)
    old.vanish()
    answers_take(world, {FRMCS_PORT: 0.4})
    restart(world)
    group = reusing(world, old, "West-Junction", "West-Yard")
    group.alert(GCREP)
    world.wait(0.1)
    yard = world.gsmr.running(YARD)
    assert yard
    restart(world, down=0)
    world.wait(10)
    assert len(world.frmcs.groups) == 2 and world.both_hear(group, yard)


@both_origins
@pytest.mark.parametrize("dropped", [True, False])
@pytest.mark.parametrize("by", ["alert", "invite"])
@pytest.mark.parametrize("renamed", [True, False])
def test_a_repeat_for_the_stored_rec_leaves_one_link(world, origin, dropped, by, renamed):
    group, vgcs = rec(world, origin)
    if dropped:
        group.members[0].vanish()
    if renamed:
        group.info = replace(group.info, calling_user_id=CAB.replace("4711", "9"))
    answers_take(world, {FRMCS_PORT: 0.3})
    node = restart(world)
    getattr(group, by)(GCREP)
    world.wait(10)
    assert len(node.core.calls) == len(group.members) == len(world.frmcs.groups) == 1
    assert group.alerting and world.both_hear(group, vgcs)
    vgcs.end()
    world.wait(2)
    assert not group.alerting


@both_origins
@pytest.mark.parametrize("answers_after", [0.3, 1.5])
def test_a_new_rec_from_gsmr_that_overtakes_the_481_is_raised(world, origin, answers_after):
    old, vgcs = rec(world, origin)
    old.vanish()
    answers_take(world, {FRMCS_PORT: answers_after})
    restart(world)
    forget(vgcs)
    vgcs = world.gsmr.raise_group(WEST)
    world.wait(15)
    assert world.frmcs.groups[-1] is not old and vgcs.dispatchers
    assert world.both_hear(world.frmcs.groups[-1], vgcs)


@both_origins
def test_a_new_rec_that_ends_while_a_cancellation_is_awaited_is_killed(world, origin):
    old, vgcs = rec(world, origin)
    old.vanish()
    restart(world)
    group = world.frmcs.raise_rec("West-Junction")
    world.wait(1)
    group.end()
    world.wait(10)
    assert vgcs.killed
