"""Calls in progress while a node, the store or the proxy fails."""

import time

import pytest

from iwf.base.side import Side
from tests.cluster.calls import await_stored, private_call, rec, stands
from tests.cluster.speech import Ear, both_hear, say
from tests.example_numbers import REC_AREA
from tests.interworking.rig import DESK, YARD
from tests.server.rig import until

pytestmark = pytest.mark.interop


def calls_on(cluster, networks, node, origin="gsmr"):
    """A private call and a REC."""
    cluster.send_to([node])
    call, far = private_call(networks)
    vgcs, group = rec(networks, origin)
    await_stored(cluster, call, far, *vgcs.dispatchers, *group.members)
    assert len(node.calls) == 2
    cluster.send_to(cluster.nodes)
    return call, far, vgcs, group


def requests(networks, *methods):
    return [message for message in networks.seen if getattr(message, "method", "") in methods]


@pytest.mark.parametrize("talker", ["gsmr", "frmcs"])
def test_speech_is_back_within_3_s_when_a_node_is_killed_during_a_rec(
    cluster, networks, talker, capsys
):
    first, second = cluster.nodes
    call, far, vgcs, group = calls_on(cluster, networks, first, origin=talker)
    speaker, listener = (vgcs, group) if talker == "gsmr" else (group, vgcs)
    ears = {"REC": Ear(listener), "private call": Ear(far)}
    say(networks, speaker, 6)
    say(networks, call, 6)
    until(lambda: all(len(ear.times) > 10 for ear in ears.values()))

    killed = time.monotonic()
    first.kill()

    back = {name: round(ear.silence_after(killed), 2) for name, ear in ears.items()}
    with capsys.disabled():
        print(f"\nSeconds until speech from {talker} was back: {back}")
    assert all(0.5 < seconds < 3 for seconds in back.values())
    assert stands(vgcs, group) and len(second.calls) == 2 and not requests(networks, "BYE")
    assert set(vgcs.controls) <= {"unmute", "mute"}

    networks.do(call.hang_up)
    networks.do(group.end)
    until(lambda: far.over and vgcs.killed)  # the real end does reach the new node


@pytest.mark.parametrize("how", ["partition", "pause"])
def test_a_node_that_was_away_neither_ends_nor_doubles_its_calls(cluster, networks, how):
    first, second = cluster.nodes
    call, far, vgcs, group = calls_on(cluster, networks, first)

    getattr(first, how)()
    until(lambda: len(second.calls) == 2 and cluster.kamailio.is_up(first) == [False, False])
    assert both_hear(networks, vgcs, group)
    networks.seen.clear()
    first.come_back()

    until(lambda: not first.calls and cluster.kamailio.is_up(first) == [True, True])
    assert both_hear(networks, vgcs, group) and both_hear(networks, call, far)
    assert not requests(networks, "BYE", "INVITE", "MESSAGE", "CANCEL")
    assert stands(vgcs, group) and len(second.calls) == 2


def test_a_paused_node_does_not_act_on_what_another_has_served_meanwhile(cluster, networks):
    """The requests that Kamailio gave up on are still in its socket when it wakes."""
    first, second = cluster.nodes
    lab = networks.lab
    first.pause()
    recs = networks.do(lambda: [lab.gsmr.raise_group(area) for area in (REC_AREA, YARD)])
    until(lambda: all(vgcs.dispatchers for vgcs in recs) and len(second.calls) == 2)
    assert f"down: {first.uri(Side.GSMR)}, after 408" in cluster.kamailio.log
    networks.do(lab.hang_up)
    until(lambda: not second.calls and not cluster.redis.keys("links"))
    networks.seen.clear()

    first.come_back()

    until(lambda: cluster.kamailio.is_up(first) == [True, True])
    assert not first.calls and not requests(networks, "INVITE", "MESSAGE")


def test_a_node_that_has_lost_only_the_store_gives_way(cluster, networks):
    first, second = cluster.nodes
    _, _, vgcs, group = calls_on(cluster, networks, first)

    first.partition("store")
    until(lambda: len(second.calls) == 2 and not first.get("links"))
    first.come_back()

    until(lambda: not first.calls)
    assert stands(vgcs, group) and both_hear(networks, vgcs, group)
    assert not requests(networks, "BYE")


@pytest.mark.parametrize("data", ["kept", "lost"])
def test_calls_go_on_and_begin_while_redis_restarts(cluster, networks, data):
    first, second = cluster.nodes
    cluster.send_to([first])
    old, old_far = private_call(networks)
    await_stored(cluster, old)

    cluster.redis.kill()
    until(lambda: all("store" in str(node.get("status")["alarms"]) for node in cluster.nodes))
    new, new_far = private_call(networks)
    vgcs, group = rec(networks, "gsmr")
    assert both_hear(networks, vgcs, group)
    if data == "lost":
        cluster.redis.lose_data()
    cluster.redis.start()

    await_stored(cluster, old, new, *vgcs.dispatchers, *group.members)
    until(lambda: not any(node.get("status")["alarms"] for node in cluster.nodes))
    assert cluster.call_counts() == [3, 0] and not old.requests

    first.post("drain")  # only what is in the store can be handed over
    until(lambda: cluster.call_counts() == [0, 3])
    assert stands(vgcs, group) and all(leg.up for leg in (old, old_far, new, new_far))
    assert both_hear(networks, old, old_far) and second.log("link resumed")


@pytest.mark.parametrize("caller", ["+4317700001", DESK])
def test_without_redis_an_echo_at_the_other_node_starts_no_loop(cluster, networks, caller):
    first, second = cluster.nodes
    cluster.send_to([first], Side.GSMR)
    cluster.send_to([second], Side.FRMCS)
    cluster.redis.kill()

    vgcs = networks.do(networks.lab.gsmr.raise_group, REC_AREA, caller)
    time.sleep(3)

    (group,) = networks.lab.frmcs.groups
    assert len(vgcs.legs) <= 2 and len(group.legs) == 2 and group.members and vgcs.dispatchers
    networks.do(vgcs.end)
    until(lambda: cluster.call_counts() == [0, 0])
    assert len(networks.lab.frmcs.groups) == len(networks.lab.gsmr.group_calls) == 1


def test_a_new_rec_is_linked_just_after_the_node_with_the_recs_has_died(cluster, networks):
    first, second = cluster.nodes
    _, _, vgcs, group = calls_on(cluster, networks, first)
    cluster.send_to([second])

    first.kill()
    yard = networks.do(networks.lab.frmcs.raise_rec, "West-Yard")

    until(lambda: yard.members and (run := networks.lab.gsmr.running(YARD)) and run.dispatchers)
    assert [answer.status for answer in yard.alert_answers] == [200]
    until(lambda: len(second.calls) == 3)
    assert stands(vgcs, group) and len(yard.legs) == 1


def test_calls_outlive_a_restart_of_kamailio(cluster, networks):
    call, far, vgcs, group = calls_on(cluster, networks, cluster.nodes[0])

    cluster.kamailio.kill()
    assert both_hear(networks, vgcs, group)
    cluster.kamailio.start()

    networks.do(far.hang_up)
    networks.do(vgcs.end)
    until(lambda: call.over and not group.alerting)
