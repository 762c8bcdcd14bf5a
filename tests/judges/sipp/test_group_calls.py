"""SIPp plays both networks through the calls of a pre-arranged group."""

import pytest

CALL_ID = "group@sipp"
TABLE = """call_type,group_id,frmcs_call_type,emlpp,mc_group,gsmr_area,mc_psi
50,560,,3,sip:workers@mcx.rail.example,12345,sip:groups@mcx.rail.example
"""


@pytest.mark.interop
def test_affiliation_and_a_call_each_way(stage, tmp_path):
    (table := tmp_path / "mc-groups.csv").write_text(TABLE)
    iwf = stage(gsmr={"group_control": "info"}, mapping={"groups": str(table)})
    mcptt = iwf.server("mcptt-affiliates")
    assert mcptt.succeeded() == 1, mcptt.complaints

    floor_port = iwf.media_socket().getsockname()[1]
    mcptt = iwf.server("mcptt-takes-prearranged", floor_port=floor_port)
    mgcf = iwf.client("mgcf-raises-group", "-cid_str", CALL_ID)
    mgcf.wait_for("muted")
    mgcf.cue(CALL_ID)
    assert mgcf.succeeded() == 1, mgcf.complaints
    assert mcptt.succeeded() == 1, mcptt.complaints

    mgcf = iwf.server("mgcf-takes-group")
    mcptt = iwf.client("mcptt-calls-prearranged", "-cid_str", CALL_ID, floor_port=floor_port)
    mgcf.wait_for("muted")
    mcptt.wait_for("joined")
    mcptt.cue(CALL_ID)
    assert mcptt.succeeded() == 1, mcptt.complaints
    assert mgcf.succeeded() == 1, mgcf.complaints
