"""A call from FRMCS that GSM-R routes back (TS 103 792 6.3.2.2 and 6.3.3.2.2)."""

from iwf.gsmr.dialect import asserted_identity
from iwf.lab.gsmr import pfn
from iwf.lab.station import IWF
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import resource_lists
from iwf.sip.multipart import Content, parts_of
from iwf.sip.requests import Envelope
from tests.interworking.rig import DESK, MCPTT, MGCF

DESK_BY_NUMBER = f"sip:{DESK}@iwf.rail.example;user=phone"
DRIVER_311 = "sip:311.Leading%20driver@0081"


def route_back(lab):
    """The MGCF returns each call, and passes on the answer."""

    def on_call(first):
        invite = first.invite
        names = ("P-Asserted-Identity", "Resource-Priority", "User-to-User")
        headers = [(name, value) for name in names for value in invite.lines(name)]
        second = lab.gsmr.new_call(lab.gsmr.profile)
        second.on_up = lambda: first.answer(
            Content([("P-Asserted-Identity", f"<{asserted_identity(second.responses[-1])}>")])
        )
        second.on_over = lambda: first.over or first.hang_up(status=second.status or 480)
        envelope = Envelope(IWF, invite.uri, invite.from_.uri, invite.max_forwards - 1)
        second.dial(envelope, Content(headers))

    lab.gsmr.on_call = on_call


def test_a_call_for_an_frmcs_number_goes_to_the_mgcf_all_the_same(lab):
    lab.frmcs.call(DESK_BY_NUMBER)
    lab.wait(0.5)
    (invite,) = lab.sent(MGCF, "INVITE")
    assert invite.uri == f"sip:{DESK}@mgcf.rail.example;user=phone"
    assert lab.sent(MCPTT, "INVITE") == []


def test_a_call_that_gsmr_routes_back_is_mapped_twice(lab):
    route_back(lab)
    call = lab.frmcs.call(DESK_BY_NUMBER, alias=DRIVER_311, priority=100201)
    lab.wait(0.5)
    (desk,) = lab.frmcs.incoming
    info = info_of(desk.invite)
    assert call.up and desk.up
    assert resource_lists.read(parts_of(desk.invite)) == ["sip:desk.1@mcx.rail.example"]
    assert info.calling_user_id == "sip:+4318814711@iwf.rail.example;user=phone"
    assert (info.functional_alias, info.priority) == (DRIVER_311, 100201)
    assert desk.invite.get("User-to-User") == pfn("04320031101")[1]
    assert desk.invite.max_forwards == 67  # the IWF, the MGCF, the IWF
    assert info_of(call.responses[-1]).called_party_id == DESK_BY_NUMBER


def test_a_forbidden_range_is_not_reached_by_way_of_gsmr(lab):
    route_back(lab)
    call = lab.frmcs.call("sip:+4318990001@iwf.rail.example;user=phone")
    lab.wait(0.5)
    assert (call.status, lab.sent(MCPTT, "INVITE")) == (403, [])
