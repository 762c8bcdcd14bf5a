"""Floor priority, broadcasts, location, the shunting emergency and ringing."""

import pytest
from structlog.testing import capture_logs

from iwf.gsmr.position import position_in
from iwf.lab.frmcs import CAB, criteria_for
from iwf.lab.gsmr import DRIVER, pfn, user_to_user
from iwf.mapping.tables import REC, Position
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import location
from iwf.mcx.wire.floor_message import Field, Kind
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.multipart import Content, parts_of
from tests.interworking.rig import (
    CONTROLLER,
    DESK,
    DRIVERS,
    GCREP,
    MCPTT,
    MGCF,
    MULTITRAIN,
    WEST,
    WORDS,
    heard_once,
)

GSMR_CONTROLLER, SHUNTING = "04371234501", "LAB_CT_SHUNTING_EMERGENCY"
IN_VIENNA = user_to_user("0005064023214305F1060E6062FAA20B17D410E30900A07D20")
VIENNA = pytest.approx((48.20847, 16.37090), abs=1e-4)
OTDI = user_to_user("04" + GSMR_CONTROLLER[3:].zfill(12).encode().hex())


def priorities(group):
    return {m.number(Field.PRIORITY, 1) for m in group.floor.received if m.kind is Kind.REQUEST}


def interrupt(lab, group, speaker):
    lab.wait(3)
    group.floor.take(CAB)
    lab.wait(1)
    speaker().say(WORDS)
    lab.wait(3)


@pytest.mark.parametrize(
    ("caller", "headers", "priority"),
    [
        (DRIVER, [pfn(GSMR_CONTROLLER)], 15),
        (DRIVER, [OTDI], 15),
        (GSMR_CONTROLLER, [], 15),
        ("+4317790001", [], 15),
        (DRIVER, [pfn("04321234501")], 5),
        (DRIVER, [], 5),
    ],
)
def test_only_a_controller_pre_empts(make_lab, caller, headers, priority):
    lab = make_lab(calls={"controllers": ["+431779"]})
    vgcs = lab.gsmr.raise_group(WEST, caller, headers=headers)
    lab.wait(1)
    interrupt(lab, group := lab.frmcs.groups[-1], lambda: vgcs)
    assert priorities(group) == {priority}
    assert heard_once(group.heard) is (priority == 15)


def test_another_area_of_a_controllers_call_waits_and_does_not_hold_the_controller_up(make_lab):
    lab = make_lab()
    vgcs = lab.gsmr.raise_group(WEST, headers=[pfn(GSMR_CONTROLLER)])
    lab.wait(1)
    group = lab.frmcs.groups[-1]
    group.change_criteria(criteria_for(REC, "West-Junction", "West-Yard"))
    interrupt(lab, group, lambda: lab.gsmr.running("0435012346299"))
    assert priorities(group) == {5} and group.floor.holder == CAB
    vgcs.say(WORDS)
    lab.wait(1)
    assert priorities(group) == {5, 15} and group.floor.holder != CAB


def test_a_called_controller_pre_empts(make_lab):
    lab = make_lab()
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_DRIVER2CONTROLLER_NORMAL"))
    group.invite(CONTROLLER)
    interrupt(lab, group, lambda: lab.gsmr.incoming[-1].terminal)
    assert priorities(group) == {15} and heard_once(group.heard)


def test_a_server_that_allows_less_is_obeyed_and_named(make_lab):
    lab = make_lab()
    lab.switches.frmcs.floor_priority = 7
    with capture_logs() as logs:
        vgcs = lab.gsmr.raise_group(WEST, headers=[pfn(GSMR_CONTROLLER)])
        lab.wait(1)
        interrupt(lab, group := lab.frmcs.groups[-1], lambda: vgcs)
    assert priorities(group) == {7}
    assert "controller may not pre-empt" in [entry["event"] for entry in logs]


@pytest.mark.parametrize(
    ("call_type", "broadcast", "number"),
    [
        (MULTITRAIN, True, "0435112345200"),
        (MULTITRAIN, False, DRIVERS),
        ("FRMCS_CT_MULTITRAIN_URGENT", True, "0435012345555"),
        ("LAB_CT_BROADCAST", False, "0435112345203"),
        (REC, True, WEST),
        (SHUNTING, False, "0435012345599"),
    ],
)
def test_which_group_is_dialled(make_lab, call_type, broadcast, number):
    lab = make_lab()
    lab.frmcs.new_group(criteria_for(call_type, "West-Junction"), broadcast=broadcast).invite(GCREP)
    lab.wait(2)
    assert [vgcs.number for vgcs in lab.gsmr.group_calls] == [number]


def test_the_two_emergencies_in_one_area_stay_apart(make_lab):
    lab = make_lab()
    shunting, trains = lab.gsmr.raise_group("0435012345599"), lab.gsmr.raise_group(WEST)
    lab.wait(2)
    first, second = lab.frmcs.groups
    assert SHUNTING in first.info.criteria and REC in second.info.criteria
    assert first.alerting and first.info.priority == second.info.priority
    first.end()
    lab.wait(3)
    assert shunting.killed and trains.dispatchers and second.members


def test_the_position_is_in_the_alert_and_the_call(make_lab):
    lab = make_lab()
    lab.gsmr.raise_group(WEST, headers=[IN_VIENNA, ("Privacy", "id")])
    lab.wait(2)
    for method in ("MESSAGE", "INVITE"):
        assert location.read(parts_of(lab.sent(MCPTT, method)[0])) == VIENNA


@pytest.mark.parametrize("private", [False, True])
def test_other_calls_have_the_position_unless_the_caller_is_withheld(make_lab, private):
    lab = make_lab()
    headers = [IN_VIENNA, ("Privacy", "id" if private else "none")]
    lab.gsmr.raise_group(DRIVERS, level=3, headers=headers)
    lab.gsmr.call(DESK, headers=headers)
    lab.wait(2)
    sent = lab.sent(MCPTT, "INVITE")
    assert {info_of(invite).session_type for invite in sent} == {"adhoc", "private"}
    assert [location.read(parts_of(i)) for i in sent] == [None if private else VIENNA] * 2


@pytest.mark.parametrize("wanted", [True, False])
def test_a_location_follows_the_functional_number_to_gsmr(make_lab, wanted):
    lab = make_lab(calls={"position_to_gsmr": wanted})
    alias, at = lab.frmcs.mapper.called_to_frmcs("04320031101").uri, Position(48.20847, 16.3709)
    lab.frmcs.raise_rec("West-Junction", alias=alias, at=at)
    info = McpttInfo("private", CONTROLLER, CAB, functional_alias=alias)
    lab.frmcs.invite(lab.frmcs.new_call(lab.frmcs.focus("p")), info, parts=[location.write(at)])
    lab.wait(2)
    values = [invite.lines("User-to-User") for invite in lab.sent(MGCF, "INVITE")]
    assert [position_in(each) for each in values] == [VIENNA if wanted else None] * 2
    assert all(value.startswith("0005064023001301F1") for (value,) in values)


def statuses(call):
    return [response.status for response in call.responses if response.status > 100]


@pytest.mark.parametrize(("number", "expected"), [(DRIVERS, [180, 200]), (WEST, [200])])
def test_ringing_reaches_gsmr_but_a_rec_is_answered_at_once(make_lab, number, expected):
    lab = make_lab()
    lab.switches.frmcs.rings, lab.switches.frmcs.answer_delay = True, 1
    vgcs = lab.gsmr.raise_group(number, level=3)
    lab.wait(3)
    assert statuses(vgcs.legs[0]) == expected


def test_two_areas_that_ring_are_one_ringing_in_frmcs(make_lab):
    lab = make_lab()
    lab.switches.gsmr.answer_delay, lab.switches.gsmr.echo = 2, False
    call = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction", "West-Yard")).invite(GCREP)
    lab.wait(0.5)
    assert statuses(call) == []
    for vgcs in lab.gsmr.group_calls:
        vgcs.legs[0].ring(Content([pfn(GSMR_CONTROLLER)]))
    lab.wait(3)
    assert statuses(call) == [180, 200]
    assert call.responses[-2].lines("User-to-User") == [pfn(GSMR_CONTROLLER)[1]]


def test_a_rec_that_ends_as_soon_as_it_is_linked_has_reached_frmcs(make_lab):
    lab = make_lab()
    lab.switches.frmcs.answer_delay = 0.3
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(0.32)
    assert lab.frmcs.groups[-1].members
    vgcs.end()
    lab.wait(5)
    assert lab.records[0].faults == []
