"""SIPp plays both networks for a train that may be in either."""

import pytest

pytestmark = pytest.mark.interop


def test_the_call_goes_on_in_gsmr_and_is_refused_when_it_comes_back(stage):
    iwf = stage()
    mcptt, called = iwf.server("mcptt-has-no-holder"), iwf.server("mgcf-finds")
    caller = iwf.client("mgcf-seeks")
    called.wait_until("it is invited", lambda: called.notes)

    returned = iwf.client("mgcf-seeks")
    assert (returned.succeeded(), returned.notes) == (1, ["refused"]), returned.complaints

    called.cue(called.notes[0])
    for sipp in (caller, called, mcptt):
        assert sipp.succeeded() == 1, sipp.complaints
    assert caller.notes == ["answered"]
