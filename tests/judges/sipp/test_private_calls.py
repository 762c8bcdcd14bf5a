"""SIPp plays both networks. What is checked in each message stands in the scenarios."""

import pytest


def all_succeed(*expected):
    counts = [sipp.succeeded() for sipp, _ in expected]
    complaints = "\n".join(sipp.complaints for sipp, _ in expected)
    assert counts == [count for _, count in expected], complaints


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_calls_both_ways(stage, transport):
    iwf = stage(transport)
    mcptt = iwf.server("mcptt-answers", calls=2 * 3)
    mgcf = iwf.client("mgcf-calls", calls=3)
    all_succeed((mgcf, 3), (mcptt, 2 * 3))
    assert mgcf.notes.count("rang") == 3
    assert "PRACK answered" in mgcf.notes
    assert sorted(mcptt.notes) == ["acknowledged"] * 3 + ["redirected"] * 3

    mgcf = iwf.server("mgcf-answers", calls=3)
    mcptt = iwf.client("mcptt-calls", calls=3)
    all_succeed((mcptt, 3), (mgcf, 3))
    assert mcptt.notes == ["rang"] * 3


@pytest.mark.interop
@pytest.mark.parametrize(
    ("caller", "called", "invites"),
    [("mgcf-calls", "mcptt-answers", 2), ("mcptt-calls", "mgcf-answers", 1)],
)
def test_calls_with_a_tenth_of_the_packets_lost(stage, caller, called, invites):
    iwf = stage(sip={"t1": 0.2, "t2": 0.4})
    lossy, calls = ("-lost", 10, "-T2", 400), 20
    server = iwf.server(called, *lossy, calls=invites * calls)
    client = iwf.client(caller, *lossy, "-r", 40, calls=calls)
    all_succeed((client, calls), (server, invites * calls))
    assert sum(int(sipp.statistics["Retransmissions(C)"]) for sipp in (client, server)) > 0


def test_a_wrong_header_fails_the_scenario(stage):
    iwf = stage(frmcs={"resource_priority": "mcpttq.15"})
    mcptt = iwf.server("mcptt-answers")
    iwf.client("mgcf-calls")
    assert mcptt.succeeded() == 0
    assert "mcpttq.15" in mcptt.complaints
