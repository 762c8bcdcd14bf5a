"""SIPp computes and checks digests, and offers preconditions."""

import pytest

pytestmark = pytest.mark.interop


@pytest.mark.parametrize(("password", "successes"), [("theirs", 1), ("another", 0)])
def test_sipp_meets_our_challenge(stage, password, successes):
    iwf = stage(gsmr={"digest": {"peer_username": "mgcf", "peer_password": password}})
    mgcf = iwf.client("mgcf-authenticates", "-recv_timeout", "20s" if successes else "2s")
    assert mgcf.succeeded() == successes, mgcf.complaints


@pytest.mark.parametrize(("password", "verdict"), [("ours", "right"), ("another", "wrong")])
def test_we_meet_sipps_challenge(stage, password, verdict):
    iwf = stage(frmcs={"digest": {"username": "iwf", "password": password}})
    mcptt = iwf.server("mcptt-challenges")
    iwf.client("mgcf-calls")
    assert (mcptt.succeeded(), mcptt.notes) == (1, [verdict]), mcptt.complaints
