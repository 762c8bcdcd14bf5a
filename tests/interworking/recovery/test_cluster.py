"""Nodes that share a store. The networks reach whichever node a test sends them to."""

import pytest

from iwf.base.side import Side
from iwf.lab.frmcs import criteria_for
from iwf.sip.message import parse
from tests.interworking.recovery.nodes import World
from tests.interworking.recovery.test_restart import both_origins, private_call, rec
from tests.interworking.rig import DESK, GCREP, WEST, YARD

pytestmark = pytest.mark.interop


@pytest.fixture
def world():
    world = World(shared=True)
    world.start("10.0.0.1")
    world.start("10.0.0.2")
    world.wait(1)
    return world


def follow_redirects(world, fallback=None):
    """As the proxy does: a 302 is not passed on, and the request goes to its Contact, marked."""
    delays, requests = world.network.delays, {}

    world.redirects = 0

    def proxy(data, source, destination):
        if data.startswith((b"INVITE", b"MESSAGE")) and destination[0].startswith("10."):
            requests[parse(data).call_id] = data
        data_of_first_branch = data.replace(b";branch=2", b";branch=", 1)
        if data.startswith(b"SIP/2.0") and data_of_first_branch != data:
            world.network.send(data_of_first_branch, source, destination)
            return []
        if not data.startswith(b"SIP/2.0 302"):
            return delays(data, source, destination)
        world.redirects += 1
        response = parse(data)
        request = requests[response.call_id]
        owner = response.contact.uri.partition(";")[0]
        host, port = owner[4:].split(":")
        marked = request.replace(b"\r\n", f"\r\nIWF-Redirected: {owner}\r\n".encode(), 1)
        if fallback and any(node.dead and node.host == host for node in world.nodes):
            world.clock.call_later(0.5, lambda: again(marked, fallback.host, int(port)))
        else:
            world.clock.call_later(0.001, lambda: again(marked, host, int(port)))
        return []

    def again(request, host, port):
        """In another transaction, as a proxy's next branch is."""
        side = Side.GSMR if port == 5060 else Side.FRMCS
        node = next(node for node in world.nodes if node.host == host)
        request = request.replace(b";branch=", b";branch=2", 1)
        node.core.receiver(side).receive(request, world.networks[side].station.place)

    world.network.delays = proxy


def ends(node):
    return [data[:60] for data in node.sent if data.startswith((b"BYE", b"CANCEL", b"MESSAGE"))]


@both_origins
def test_a_dead_nodes_calls_and_rec_are_taken_over_within_two_seconds(world, origin):
    first, second = world.nodes
    call, far = private_call(world, origin)
    group, vgcs = rec(world, origin)
    first.kill()
    world.send_to(second)
    world.wait(2)
    assert len(second.core.calls) == 2 and all(leg.requests for leg in group.members)
    assert world.both_hear(call, far) and world.both_hear(group, vgcs) and not vgcs.killed
    vgcs.end()
    call.hang_up()
    world.wait(5)
    assert far.over and not group.alerting
    assert world.stored() == world.stored("links/") == {}


@pytest.mark.parametrize("phase", [0, 0.1, 0.2])
def test_a_takeover_begins_within_one_renewal_of_the_leases_end(world, phase):
    world.wait(phase)
    first = world.start("10.0.0.3")
    world.send_to(first)
    call, _ = private_call(world)
    renewed = first.store.swap
    first.store.swap = lambda *write: (renewed(*write), first.kill())
    while not first.dead:
        world.wait(0.01)
    world.wait(1.5 + 0.3 + 0.02)
    assert call.requests


def test_each_call_is_taken_over_by_one_node(world):
    third = world.start("10.0.0.3")
    calls = [world.gsmr.call(DESK) for _ in range(40)]
    world.wait(1)
    world.nodes[0].kill()
    world.wait(4)
    shares = [len(node.core.calls) for node in (world.nodes[1], third)]
    assert sum(shares) == 40 and all(len(call.requests) == 1 and call.up for call in calls)


def test_a_node_reads_only_the_records_that_it_takes(world):
    first, second = world.nodes
    third = world.start("10.0.0.3")
    world.send_to(third)
    for _ in range(10):
        private_call(world)
    world.send_to(first)
    call, _ = private_call(world)
    scan, read = second.store.scan, []

    def counted(prefix, done, *head):
        scan(prefix, lambda found: (read.extend(found.values()), done(found)), *head)

    second.store.scan = counted
    first.kill()
    world.wait(2)
    assert call.requests and len(read) > 10 and max(map(len, read)) < 200


def test_a_full_node_takes_a_rec_but_leaves_other_calls_until_it_has_room():
    world = World(shared=True, limit=2)
    first, second = world.start("10.0.0.1"), world.start("10.0.0.2")
    call, far = private_call(world)
    group, vgcs = rec(world, "gsmr")
    world.send_to(second)
    own = [private_call(world)[0] for _ in range(2)]
    first.kill()
    world.wait(3)
    assert world.both_hear(group, vgcs) and not call.requests
    for other in own:
        other.hang_up()
    world.wait(2)
    assert world.both_hear(call, far)


@both_origins
def test_an_echo_that_reaches_another_node_makes_no_second_link(world, origin):
    first, second = world.nodes
    follow_redirects(world)
    world.send_to(second, Side.FRMCS if origin == "gsmr" else Side.GSMR)
    if origin == "gsmr":
        world.gsmr.raise_group(WEST, DESK)  # a caller whom only the first node knows for ours
    group, vgcs = rec(world, origin)
    assert (len(first.core.calls), len(second.core.calls)) == (1, 0)
    assert len(group.members) == len(vgcs.dispatchers) == 1 and world.both_hear(group, vgcs)
    assert world.redirects


@pytest.mark.parametrize("lead", [-0.01, 0, 0.002, 0.05])
def test_a_rec_raised_on_both_sides_through_two_nodes_ends_in_one_link(world, lead):
    follow_redirects(world)
    world.send_to(world.nodes[1], Side.FRMCS)
    world.clock.call_later(0.1, lambda: world.gsmr.raise_group(WEST))
    world.clock.call_later(0.1 + lead, lambda: world.frmcs.raise_rec("West-Junction"))
    world.wait(5)
    (group,) = [group for group in world.frmcs.groups if group.alerting]
    (vgcs,) = world.gsmr.group_calls
    assert sum(len(node.core.calls) for node in world.nodes) == len(vgcs.dispatchers) == 1
    assert world.both_hear(group, vgcs)
    group.cancel_alert()
    world.wait(1)
    assert vgcs.killed


@pytest.mark.parametrize("phase", [0, 0.1, 0.2])
def test_a_rec_whose_owner_has_just_died_waits_for_the_takeover(world, phase):
    first, second = world.nodes
    world.wait(phase)
    third = world.start("10.0.0.3")
    rec(world, "gsmr")
    first.kill()
    follow_redirects(world, fallback=third)
    world.send_to(second)
    yard = world.gsmr.raise_group(YARD)
    world.wait(2.2)
    assert world.redirects and yard.dispatchers and world.frmcs.groups[-1].members
    assert sorted(len(node.core.calls) for node in (second, third)) == [0, 2]


@both_origins
@pytest.mark.parametrize("away", [2.5, 20, 50, 700])
@pytest.mark.parametrize("how", ["pause", "partition"])
def test_a_node_that_returns_neither_ends_nor_doubles_its_calls(world, how, away, origin):
    first, second = world.nodes
    call, far = private_call(world, origin)
    group, vgcs = rec(world, origin)
    getattr(first, how)()
    world.send_to(second)
    world.wait(away)
    first.sent.clear()
    first.come_back()
    world.wait(60)
    assert ends(first) == [] and not any(b"CSeq: 1 INVITE" in data for data in first.sent)
    assert (len(first.core.calls), len(second.core.calls)) == (0, 2)
    assert len(group.members) == len(vgcs.dispatchers) == 1
    assert world.both_hear(call, far) and world.both_hear(group, vgcs)
    assert first.iwf.media.ports_in_use == 0


@pytest.mark.parametrize("how", ["pause", "partition"])
def test_a_node_that_returns_does_not_raise_a_rec_that_ended_meanwhile(world, how):
    first, second = world.nodes
    _, vgcs = rec(world, "gsmr")
    getattr(first, how)()
    world.send_to(second)
    world.wait(3)
    vgcs.end()
    world.wait(5)
    first.come_back()
    world.wait(200)
    assert len(world.frmcs.groups) == len(world.gsmr.group_calls) == 1 and not first.core.calls
    assert world.stored("links/") == {}


def test_an_alert_that_comes_back_after_its_redirection_is_no_merged_request(world):
    first, second = world.nodes
    rec(world, "gsmr")
    first.kill()
    follow_redirects(world, fallback=second)
    world.send_to(second)
    yard = world.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Yard"))
    yard.alert(GCREP)
    world.wait(2.2)
    assert world.redirects and [answer.status for answer in yard.alert_answers] == [200]


@pytest.mark.parametrize("wanted", [True, False])
def test_a_node_that_wakes_serves_only_the_requests_that_are_still_being_repeated(world, wanted):
    first = world.nodes[0]
    first.pause()
    vgcs = world.gsmr.raise_group(WEST)
    world.wait(2)
    if not wanted:  # as the proxy does when it has gone on to another node
        vgcs.legs[0].session.stop_repeating()
    first.come_back()
    world.wait(3)
    assert len(world.frmcs.groups) == len(first.core.calls) == wanted


def test_a_short_pause_costs_nothing(world):
    call, _ = private_call(world)
    world.nodes[0].pause()
    world.wait(1)
    world.nodes[0].come_back()
    world.wait(5)
    assert len(world.nodes[0].core.calls) == 1 and not call.requests


def test_a_node_that_has_lost_only_the_store_learns_from_the_peers_and_takes_new_recs(world):
    first, second = world.nodes
    old, vgcs = rec(world, "gsmr")
    first.store.fault = "no route"
    world.wait(6)
    assert (len(first.core.calls), len(second.core.calls)) == (0, 1)
    yard = world.gsmr.raise_group(YARD)
    world.wait(3)
    first.come_back()
    world.wait(10)
    assert world.both_hear(old, vgcs) and world.both_hear(world.frmcs.groups[-1], yard)


@pytest.mark.parametrize("data", ["kept", "lost"])
def test_calls_go_on_and_begin_and_end_while_the_store_restarts(world, data):
    first, second = world.nodes
    ending, ending_far = private_call(world)
    call, far = private_call(world)
    for node in world.nodes:
        node.store.fault = "connection refused"
    for key in world.store.contents() if data == "lost" else ():
        world.store.delete(key)
    world.wait(3)
    group, vgcs = rec(world, "gsmr")
    ending.hang_up()
    world.wait(0.1)
    assert ending_far.over and world.both_hear(group, vgcs)
    second.come_back()
    world.wait(1)
    first.come_back()
    world.wait(10)
    assert not call.requests and len(world.stored()) == len(world.stored("links/")) == 1
    first.kill()
    world.wait(2)
    assert world.both_hear(call, far) and world.both_hear(group, vgcs)


def test_a_rec_is_repaired_while_the_store_is_down(world):
    group, vgcs = rec(world, "gsmr")
    for node in world.nodes:
        node.store.fault = "connection refused"
    world.wait(5)
    vgcs.dispatchers[0].vanish()
    world.wait(7)
    group.members[0].vanish()
    world.wait(3)
    assert world.both_hear(group, vgcs)


def test_a_silent_store_delays_a_rec_by_the_claim_wait_only(world):
    world.nodes[0].store.swap = lambda *_: None
    vgcs = world.gsmr.raise_group(WEST)
    world.wait(0.11)
    assert vgcs.dispatchers


@pytest.mark.parametrize("caller", ["+4317700001", DESK])
def test_without_the_store_an_echo_at_another_node_starts_no_loop(world, caller):
    for node in world.nodes:
        node.store.fault = "connection refused"
    world.send_to(world.nodes[1], Side.FRMCS)
    vgcs = world.gsmr.raise_group(WEST, caller)
    world.wait(120)
    (group,) = world.frmcs.groups
    assert len(world.gsmr.group_calls) == 1 and len(vgcs.legs) <= 2 and len(group.legs) == 2
    vgcs.end()
    world.wait(60)
    assert not any(node.core.calls for node in world.nodes) and len(world.frmcs.groups) == 1


def test_a_draining_node_hands_its_calls_over(world):
    first, second = world.nodes
    call, far = private_call(world)
    group, vgcs = rec(world, "frmcs")
    world.frmcs.on_call = lambda call: call.ring()
    ringing, ringing_far = private_call(world)
    first.core.drain()
    world.wait(3)
    assert (len(first.core.calls), len(second.core.calls)) == (1, 2)
    refused = world.frmcs.new_group(group.info.criteria).invite(GCREP)
    ringing_far.answer()
    world.wait(3)
    assert refused.status == 503 and not first.core.calls and ends(first) == []
    first.stop()
    for pair in ((call, far), (group, vgcs), (ringing, ringing_far)):
        assert world.both_hear(*pair)


def test_a_node_that_is_stopped_at_once_leaves_its_calls_to_another(world):
    call, far = private_call(world)
    world.nodes[0].stop()
    world.wait(1)
    assert world.both_hear(call, far)


def test_the_last_node_keeps_its_calls_while_it_drains(world):
    first, second = world.nodes
    second.stop()
    call, far = private_call(world)
    first.core.drain()
    group, vgcs = rec(world, "gsmr")
    assert world.both_hear(call, far) and world.both_hear(group, vgcs)
