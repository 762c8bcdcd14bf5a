"""Requests that belong together but reach different nodes."""

import time

import pytest

from iwf.base.side import Side
from iwf.lab.redirection import outcomes, parties, transfer_request
from iwf.legs.text import Disposition
from tests.cluster.calls import private_call, rec, stands
from tests.cluster.speech import both_hear
from tests.example_numbers import REC_AREA
from tests.interworking.rig import CONTROLLER, DESK
from tests.server.rig import until

pytestmark = pytest.mark.interop


def one_node_a_side(cluster):
    for node, side in zip(cluster.nodes, Side, strict=True):
        cluster.send_to([node], side)


def statuses(networks):
    return {getattr(message, "status", None) for message in networks.seen}


@pytest.mark.parametrize("origin", ["gsmr", "frmcs"])
def test_an_echo_that_reaches_the_other_node_makes_no_second_link(cluster, networks, origin):
    one_node_a_side(cluster)
    if origin == "gsmr":  # a caller whom only the first node knows for its own
        networks.do(networks.lab.gsmr.raise_group, REC_AREA, DESK)
        until(lambda: (groups := networks.lab.frmcs.groups) and groups[-1].members)
    else:
        rec(networks, origin)
    (vgcs,), (group,) = networks.lab.gsmr.group_calls, networks.lab.frmcs.groups

    until(lambda: 486 in statuses(networks))

    assert cluster.call_counts() == ([1, 0] if origin == "gsmr" else [0, 1])
    assert stands(vgcs, group) and both_hear(networks, vgcs, group)
    assert 302 not in statuses(networks)


def test_a_rec_raised_on_both_sides_through_two_nodes_ends_in_one_link(cluster, networks):
    one_node_a_side(cluster)
    lab = networks.lab

    vgcs, group = networks.do(
        lambda: (lab.gsmr.raise_group(REC_AREA), lab.frmcs.raise_rec("West-Junction"))
    )

    until(lambda: stands(vgcs, group) and sum(cluster.call_counts()) == 1)
    assert both_hear(networks, vgcs, group)
    assert [each for each in lab.frmcs.groups if each.alerting or each.members] == [group]
    assert list(lab.gsmr.group_calls) == [vgcs] and stands(vgcs, group)


def test_calls_are_spread_over_the_nodes_from_both_sides(cluster, networks):
    lab = networks.lab
    for call in (lambda: lab.gsmr.call(DESK), lambda: lab.frmcs.call(CONTROLLER)):
        calls = [networks.do(call) for _ in range(6)]
        until(lambda: all(each.up for each in calls))  # noqa: B023
        assert min(cluster.call_counts()) >= 2
        networks.do(lab.hang_up)
        until(lambda: cluster.call_counts() == [0, 0])


def test_the_parts_of_an_sms_and_its_report_may_reach_any_node(cluster, networks):
    """The parts go to the nodes in turn, and the report to the one that did not send the text."""
    lab, text = networks.lab, "Signal A is dark. " * 20
    gateway, held, reports = lab.ip_sm_gw, [], []
    gateway._request, request = lambda *part: held.append(part), gateway._request
    lab.mcdata._notify, notify = lambda *report: reports.append(report), lab.mcdata._notify
    sent = networks.do(gateway.send, DESK, text, format_="sms")
    gateway._request = request
    first, second = cluster.nodes

    for count, (part, node) in enumerate(zip(held, (first, second, first), strict=True), 1):
        assert not lab.mcdata.inbox
        cluster.send_to([node])
        networks.do(request, *part)
        until(lambda: len(sent.statuses) == count)  # noqa: B023
    cluster.send_to([second])
    networks.do(notify, *until(lambda: reports)[0])

    until(lambda: sent.reports == [Disposition.DELIVERED])
    assert sent.statuses == [202] * 3 and [got.text for got in lab.mcdata.inbox] == [text]


def test_a_binary_body_of_several_ip_fragments_arrives_unchanged(cluster, networks):
    lab, text = networks.lab, "Καλό ταξίδι 🚆 " * 140
    one_node_a_side(cluster)  # so each report comes to the node that did not send its text

    sent = [
        networks.do(lab.mcdata.send, CONTROLLER, text),
        networks.do(lab.ip_sm_gw.send, DESK, text),
    ]

    until(lambda: all(len(each.reports) == 2 for each in sent))
    for (received,) in (lab.ip_sm_gw.inbox, lab.mcdata.inbox):
        assert received.text == text and len(received.request.body) > 3000


def test_a_transfer_finds_the_node_that_has_the_call(cluster, networks):
    first, second = cluster.nodes
    cluster.send_to([first])
    call = networks.call(DESK)
    frmcs = networks.lab.frmcs
    user, by = parties(frmcs.incoming[-1])
    cluster.send_to(cluster.nodes)
    logged = len(cluster.kamailio.log)

    for count, desk in enumerate(("desk.2", "desk.1", "desk.2"), 1):  # so each node is first once
        old, target = frmcs.incoming[-1], f"sip:{desk}@mcx.rail.example"
        networks.do(frmcs.send_message, transfer_request(user, by, target))
        until(lambda: outcomes(frmcs) == ["success"] * count)  # noqa: B023
        networks.do(old.hang_up)
        by = target

    assert call.up and not second.calls and "after 481" not in cluster.kamailio.log[logged:]


def test_a_draining_node_is_passed_over_but_the_last_one_takes_a_rec(cluster, networks):
    first, second = cluster.nodes
    first.post("drain")
    for _ in range(2):
        private_call(networks)
    assert cluster.call_counts() == [0, 2]
    networks.do(networks.lab.hang_up)
    second.post("drain")
    until(lambda: not any(up for node in cluster.nodes for up in cluster.kamailio.is_up(node)))
    time.sleep(0.7)  # for each to see that the other is leaving

    refused = networks.call()
    vgcs, group = rec(networks, "gsmr")

    assert refused.status == 503 and refused.ending.get("Retry-After") and stands(vgcs, group)


def test_peers_on_tcp(cluster):
    listed = cluster.kamailio.listed
    cluster.kamailio.start(listed.replace(" 0 1", ";transport=tcp 0 1"))
    with cluster.networks("tcp") as networks:
        call, far = private_call(networks)
        vgcs, group = rec(networks, "frmcs")
        sent = networks.do(networks.lab.mcdata.send, CONTROLLER, "🚆" * 2000)
        until(lambda: len(sent.reports) == 2)
        owner = next(node for node in cluster.nodes if node.get("links"))

        owner.post("drain")

        until(lambda: not owner.calls)
        assert stands(vgcs, group) and both_hear(networks, vgcs, group)
        networks.do(far.hang_up)
        networks.do(vgcs.end)
        until(lambda: call.over and not group.alerting)
