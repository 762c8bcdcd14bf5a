"""The Additional Calling Address of a group that invites one user (TS 103 792 table 6.2-2)."""

import pytest

from iwf.base.resources import shipped
from iwf.lab.frmcs import CAB, criteria_for
from iwf.mcx.dialect import info_of
from iwf.mcx.wire.mcpttinfo import McpttInfo
from tests.interworking.rig import CONTROLLER, DESK, DRIVERS, MULTITRAIN, WEST

CAB_IN_GSMR = "sip:+4318814711@ims.rail.example;user=phone"
GROUP_ID = "sip:grup.1900.200@mcx.rail.example"


def invite(lab, group_id, called=CONTROLLER, headers=(), priority=None):
    """The INVITE that the MGCF gets when that ad hoc group invites a GSM-R user."""
    group = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction"), priority=priority)
    group.id, group.headers = group_id, list(headers)
    call = group.invite(called)
    lab.wait(0.5)
    assert call.up
    return lab.gsmr.incoming[-1].invite


@pytest.mark.parametrize(
    ("group_id", "number"),
    [
        ("sip:0435012345299@iwf.rail.example;user=gsmr", "0435012345299"),
        ("sip:0415100200203@mcx.rail.example;user=gsmr", "0415100200203"),
        ("sip:West-Junction.Train%20driver@0081", "0435012345200"),
    ],
)
def test_an_frmcs_group_is_named_in_from_by_its_ct5_number(lab, group_id, number):
    sent = invite(lab, group_id)
    assert sent.from_.uri == f"sip:{number}@ims.rail.example;user=gsmr"
    assert sent.get("P-Asserted-Identity") == f"<{CAB_IN_GSMR}>"
    assert sent.uri == "sip:04371234501@mgcf.rail.example;user=gsmr"


@pytest.mark.parametrize(("number", "level"), [(WEST, 0), (DRIVERS, 3), ("0435012345777", 4)])
def test_the_call_has_at_least_the_priority_of_its_group(lab, number, level):
    sent = invite(lab, f"sip:{number}@iwf.rail.example;user=gsmr", priority=100100)
    assert sent.get("Resource-Priority") == f"q735.{level}"
    assert [call.level for call in lab.core.calls.values()] == [level]


def test_a_group_id_gets_its_ct5_number_from_a_subscriber_row(make_lab):
    rows = (shipped("mapping") / "subscribers.csv").read_text() + f"{GROUP_ID},0435001900200\n"
    sent = invite(make_lab({"subscribers.csv": rows}), GROUP_ID)
    assert sent.from_.uri == "sip:0435001900200@ims.rail.example;user=gsmr"


def test_a_private_call_may_name_a_group_too(lab):
    call = lab.frmcs.new_call(lab.frmcs.focus("private"))
    alias = f"sip:{WEST}@mcx.rail.example;user=gsmr"
    lab.frmcs.invite(call, McpttInfo("private", CONTROLLER, CAB, calling_group_id=alias))
    lab.wait(0.5)
    assert lab.gsmr.incoming[0].invite.from_.uri == f"sip:{WEST}@ims.rail.example;user=gsmr"


@pytest.mark.parametrize(
    "group_id",
    [
        GROUP_ID,
        "sip:5012345299@mcx.rail.example",  # a name, though it is made of digits
        "sip:311.Leading%20driver@0081",
        "sip:desk.1@mcx.rail.example",
        "sip:+435012345299@mcx.rail.example;user=phone",
        "sip:gcrep@at.iwf.rail.example",
        "no address",
    ],
)
def test_a_group_with_no_ct5_number_leaves_the_caller_in_from(lab, group_id):
    assert invite(lab, group_id).from_.uri == CAB_IN_GSMR


def test_a_withheld_callers_group_is_named_but_the_caller_is_not(lab):
    alias = f"sip:{WEST}@iwf.rail.example;user=gsmr"
    sent = invite(lab, alias, headers=[("Privacy", "id")])
    assert sent.from_.uri == f"sip:{WEST}@ims.rail.example;user=gsmr"
    assert sent.get("Privacy") == "id"
    assert invite(lab, GROUP_ID, headers=[("Privacy", "id")]).from_.uri.startswith("sip:anonymous@")


def test_a_call_to_a_gcreps_number_cannot_pass_for_a_gsmr_group_call(lab):
    gcrep = "sip:+4318800000@iwf.rail.example;user=phone"
    assert invite(lab, f"sip:{WEST}@iwf.rail.example;user=gsmr", gcrep).from_.uri == CAB_IN_GSMR


@pytest.mark.parametrize(
    "sender",
    [
        "sip:0305012345299@mgcf.rail.example;user=phone",
        "sip:5012345299@mgcf.rail.example;user=phone",
        "tel:5012345299;phone-context=+43",
    ],
)
def test_a_telephone_number_in_from_is_no_group(lab, sender):
    lab.gsmr.call(DESK, sender=sender, headers=[("Privacy", "id")])
    lab.wait(0.5)
    info = info_of(lab.frmcs.incoming[0].invite)
    assert (info.calling_group_id, info.priority) == (None, 100100)
    assert info.calling_user_id == "sip:anonymous@iwf.rail.example"


@pytest.mark.parametrize(
    "sender",
    [
        "sip:5012345299@mgcf.rail.example;user=gsmr",
        "sip:5012345299@mgcf.rail.example",
        f"sip:{WEST}@mgcf.rail.example;user=phone",
        f"sip:+{WEST}@mgcf.rail.example;user=phone",
        f"sip:900{WEST}@mgcf.rail.example;user=phone",
    ],
)
def test_a_rec_that_invites_a_user_is_known_in_other_spellings(lab, sender):
    lab.gsmr.call(DESK, sender=sender)
    lab.wait(0.5)
    info = info_of(lab.frmcs.incoming[0].invite)
    assert info.calling_group_id == f"sip:{WEST}@iwf.rail.example;user=gsmr"
    assert info.priority == 101100


def test_a_rec_to_the_gcrep_does_not_depend_on_the_user_parameter(lab):
    lab.gsmr.call("+4318800000", sender="sip:5012345299@mgcf.rail.example;user=phone")
    lab.wait(0.5)
    assert lab.frmcs.groups[0].info.criteria == criteria_for("FRMCS_CT_REC", "West-Junction")


def test_a_call_to_the_gcrep_that_names_no_group_is_refused(lab):
    call = lab.gsmr.call("+4318800000")
    lab.wait(0.5)
    assert (call.status, len(lab.frmcs.groups)) == (404, 0)
