"""Group calls and RECs are raised on the other side, with one link for each call."""

import pytest

from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import pfn, user_to_user
from iwf.mcx.dialect import info_of
from iwf.mcx.wire.mcpttinfo import McpttInfo
from tests.interworking.private.test_private import OTDI, PFN_AND_POSITION
from tests.interworking.rig import (
    BROADCAST,
    CONTROLLER,
    DESK,
    DRIVERS,
    GCREP,
    MCPTT,
    MGCF,
    MULTITRAIN,
    SWISS_GCREP,
    TUNNEL,
    WEST,
    WORDS,
    YARD,
    YARD_DRIVERS,
    heard_once,
    silent,
)

NETWORKS = "international_code,organisation_code,gcrep_mcptt_id,gcrep_number,default_area\n"
WITH_DEFAULT_AREAS = {
    "networks.csv": f"{NETWORKS}043,0081,{GCREP},+4318800000,West-Yard\n"
    f"041,2185,{SWISS_GCREP},+41518800000,Border-Tunnel\n"
}
WITHOUT_DEFAULT_AREAS = {
    "networks.csv": f"{NETWORKS}043,0081,{GCREP},+4318800000,\n",
    "areas.csv": "international_code,kind,number,name\n",
}


def live(groups):
    return [group for group in groups if group.members]


@pytest.mark.parametrize("header", [pfn("04321234501"), user_to_user(OTDI)])
def test_a_rec_from_gsmr_raises_the_alert_and_then_the_voice_call_in_its_group(lab, header):
    rec = lab.gsmr.raise_group(WEST, level=3, headers=[header])
    lab.wait(0.5)
    ((alerted, alert),) = lab.timed(MCPTT, "MESSAGE")
    ((invited, invite),) = lab.timed(MCPTT, "INVITE")
    (group,) = lab.frmcs.groups
    assert alerted < invited < 0.01 and len(rec.dispatchers) == len(group.members) == 1
    for body in (alert.body.decode(), invite.body.decode()):
        assert (
            '<call-participants-criterias>FRMCS_CallType="FRMCS_CT_REC",'
            'FRMCS_UseAdressedArea="True",FRMCS_ListOfAdressedArea="West-Junction"<'
        ) in body.replace("&quot;", '"')
        assert "<user-requested-priority>101100<" in body
        assert "<mcpttURI>sip:12345.Leading%20driver@0081<" in body
        assert f'<mcptt-calling-user-id type="Normal"><mcpttURI>{GCREP}<' in body
        assert "emergency-ind" not in body  # FIS 4.3.6.1.5
    assert "<adhoc-alert-ind>true<" in alert.body.decode()
    info = info_of(invite)
    assert (invite.uri, info.session_type) == ("sip:adhoc@mcx.rail.example", "adhoc")
    assert (info.request_uri, info.alert_group_ind) == (group.id, True)
    assert info.calling_group_id == f"sip:{WEST}@iwf.rail.example;user=gsmr"
    assert b"m=application" in invite.body and b"mc_implicit_request" in invite.body


def test_the_trains_position_reaches_frmcs(lab):
    header = user_to_user(PFN_AND_POSITION)
    lab.gsmr.raise_group(WEST, headers=[header])
    lab.wait(0.5)
    messages = lab.sent(MCPTT, "MESSAGE") + lab.sent(MCPTT, "INVITE")
    assert [message.get("User-to-User") for message in messages] == [header[1]] * 2


def test_the_trains_position_reaches_gsmr(lab):
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
    group.headers = [header := user_to_user(PFN_AND_POSITION)]
    group.invite(GCREP)
    lab.wait(0.5)
    assert lab.sent(MGCF, "INVITE")[0].lines("User-to-User") == [header[1]]


def test_a_caller_with_a_row_is_named_and_its_echo_still_recognised(lab):
    lab.gsmr.raise_group(WEST, DESK)
    lab.wait(3)
    (group,) = lab.frmcs.groups
    assert group.info.calling_user_id == "sip:desk.1@mcx.rail.example"
    assert len(group.members) == len(lab.core.calls) == 1 and not lab.sent(MGCF, "INVITE")


def test_privacy_hides_a_group_calls_initiator_but_not_a_recs(lab):
    headers = [("Privacy", "id"), pfn("04321234501")]
    lab.gsmr.raise_group(DRIVERS, DESK, headers=headers)
    lab.wait(0.5)
    lab.gsmr.raise_group(WEST, DESK, headers=headers)
    lab.wait(0.5)
    hidden, named = (group.info for group in lab.frmcs.groups)
    assert (hidden.calling_user_id, hidden.functional_alias) == (GCREP, None)
    assert "desk.1" in named.calling_user_id and named.functional_alias


@pytest.mark.parametrize(("answer", "wait"), [("silence", 0.5), ("refusal", 0)])
def test_the_voice_call_goes_ahead_without_its_alert(lab, answer, wait):
    handle = lab.frmcs.handle_alert
    lab.frmcs.on_message = {
        "silence": lambda transaction: lab.clock.call_later(20, lambda: transaction.reply(403)),
        "refusal": lambda transaction: transaction.reply(403),
    }[answer]
    rec = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    ((invited, invite),) = lab.timed(MCPTT, "INVITE")
    assert invited == pytest.approx(wait, abs=0.005) and info_of(invite).request_uri is None
    assert len(live(lab.frmcs.groups)) == len(lab.core.calls) == 1
    lab.frmcs.on_message = handle
    rec.end()
    lab.wait(0.5)
    assert not any(group.alerting or group.calling for group in lab.frmcs.groups)


def test_the_alerts_group_may_come_in_its_receipt(lab):
    lab.frmcs.switches.alert_names_group = False
    lab.gsmr.raise_group(WEST)
    lab.wait(0.5)
    (group,) = lab.frmcs.groups
    assert group.alerting and group.members


@pytest.mark.parametrize(
    ("number", "area"), [("0435099999299", "99999"), ("0435012345599", "West-Junction")]
)
def test_a_rec_needs_no_table_row(make_lab, number, area):
    lab = make_lab({"groups.csv": "call_type,group_id,frmcs_call_type,emlpp\n"})
    lab.gsmr.raise_group(number)
    lab.wait(3)
    (group,) = live(lab.frmcs.groups)
    assert "FRMCS_CT_REC" in group.info.criteria and f'"{area}"' in group.info.criteria
    assert not lab.sent(MGCF, "INVITE")  # the echo of 599 does not raise 299
    lab.frmcs.raise_rec("77777")
    lab.wait(0.5)
    assert lab.gsmr.running("0435077777299")


def test_a_group_call_without_a_row_is_refused(lab):
    vgcs = lab.gsmr.raise_group("0435012345530")
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_UNHEARD_OF", "West-Junction"))
    leg = group.invite(GCREP)
    lab.wait(0.1)
    for call in (vgcs.legs[0], leg):
        assert call.status == 404 and "no row in groups" in call.ending.get("Warning")


def test_a_drivers_group_call_from_gsmr_is_answered_when_frmcs_answers(lab):
    lab.frmcs.switches.answer_delay = 2
    vgcs = lab.gsmr.raise_group(DRIVERS, level=4)
    lab.wait(1.9)
    assert not vgcs.dispatchers
    lab.wait(0.2)
    info = lab.frmcs.groups[0].info
    assert vgcs.dispatchers and not lab.sent(MCPTT, "MESSAGE")
    assert MULTITRAIN in info.criteria and info.priority == 100201  # the row's level


def test_a_group_call_that_the_other_side_refuses_is_refused(lab):
    lab.frmcs.refuse_calls = 403
    lab.gsmr.barred = {YARD_DRIVERS: 480}
    vgcs = lab.gsmr.raise_group(DRIVERS)
    leg = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Yard")).invite(GCREP)
    lab.wait(0.5)
    assert (vgcs.legs[0].status, leg.status) == (403, 480)


def test_a_rec_from_frmcs_calls_each_area_as_the_gcrep(lab):
    rec = lab.frmcs.raise_rec("West-Junction", "west-yard", alias="sip:311.Leading%20driver@0081")
    lab.wait(3)
    invites = lab.sent(MGCF, "INVITE")
    assert [i.uri for i in invites] == [
        f"sip:{n}@mgcf.rail.example;user=gsmr" for n in (WEST, YARD)
    ]
    for invite in invites:
        assert invite.get("P-Asserted-Identity") == "<sip:+4318800000@ims.rail.example;user=phone>"
        assert invite.get("Resource-Priority") == "q735.0"
        assert invite.get("User-to-User") == pfn("04320031101")[1]
    assert [len(vgcs.dispatchers) for vgcs in lab.gsmr.group_calls] == [1, 1]
    assert len(rec.members) == len(lab.frmcs.groups) == 1
    assert [answer.status for answer in rec.alert_answers] == [200]


@pytest.mark.parametrize(
    "criteria",
    [
        "FRMCS_CallType = “FRMCS_CT_REC” , FRMCS_ListOfAddressedArea=“ West-Junction ”",
        'FRMCS_ListOfAdressedArea="12345;Elsewhere",FRMCS_CallType="frmcs_ct_rec"',
    ],
)
def test_criteria_are_read_leniently(lab, criteria):
    lab.frmcs.new_group(criteria).invite(GCREP)
    lab.wait(0.5)
    assert [vgcs.number for vgcs in lab.gsmr.group_calls] == [WEST]


def test_an_alert_alone_raises_the_gsmr_rec_and_later_its_voice_call(lab):
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
    group.alert(GCREP)
    lab.wait(4)
    vgcs = lab.gsmr.running(WEST)
    assert vgcs.dispatchers and not group.members
    lab.wait(2)
    assert len(group.members) == len(lab.frmcs.groups) == 1
    group.cancel_alert()
    lab.wait(1)
    assert vgcs.killed and not group.members


def test_a_voice_call_in_another_group_than_its_alert_is_not_doubled(lab):
    criteria = criteria_for("FRMCS_CT_REC", "West-Junction")
    lab.frmcs.new_group(criteria).alert(GCREP)
    lab.frmcs.new_group(criteria).invite(GCREP)
    lab.wait(20)
    assert not lab.sent(MCPTT, "INVITE") and len(lab.sent(MGCF, "INVITE")) == 1


def test_a_gcrep_can_stand_for_an_area(make_lab):
    configured, lab = make_lab(WITH_DEFAULT_AREAS), make_lab(WITHOUT_DEFAULT_AREAS)
    recs = [each.frmcs.raise_rec() for each in (configured, lab)]
    configured.wait(0.5)
    lab.wait(1.5)
    assert configured.gsmr.running(YARD)
    assert recs[1].legs[0].status == recs[1].alert_answers[0].status == 404
    assert "no area" in recs[1].legs[0].ending.get("Warning")


def test_two_networks_side_by_side(lab):
    austrian, swiss = lab.gsmr.raise_group(WEST), lab.gsmr.raise_group(TUNNEL)
    lab.wait(1)
    assert [g.info.calling_user_id for g in lab.frmcs.groups] == [GCREP, SWISS_GCREP]
    assert "Border-Tunnel" in lab.frmcs.groups[1].info.criteria
    austrian.end()
    lab.wait(1)
    assert swiss.dispatchers and live(lab.frmcs.groups) == [lab.frmcs.groups[1]]


def test_a_rec_at_the_border_reaches_the_neighbouring_network(make_lab):
    lab = make_lab(WITH_DEFAULT_AREAS)
    austrian = lab.gsmr.raise_group(WEST)
    lab.wait(0.5)
    (group,) = lab.frmcs.groups
    group.invite(SWISS_GCREP)
    lab.wait(0.5)
    swiss = lab.gsmr.running(TUNNEL)
    assert "+41518800000" in swiss.dispatchers[0].invite.get("P-Asserted-Identity")
    swiss.end()
    lab.wait(0.5)
    assert group.alerting and austrian.dispatchers


def test_repeated_invites_make_no_second_call(lab):
    vgcs = lab.gsmr.raise_group(WEST)
    for pause in (0.001, 0.5, 10):
        lab.wait(pause)
        vgcs.invite_iwf()
        for group in lab.frmcs.groups:
            group.invite(GCREP)
    lab.wait(3)
    (group,) = lab.frmcs.groups
    assert vgcs.dispatchers == vgcs.legs[:1] and len(group.members) == 1
    assert [leg.status for leg in vgcs.legs] == [200, 486, 486, 486]
    assert not lab.sent(MGCF, "INVITE") and len(lab.sent(MCPTT, "INVITE")) == 1


def test_an_echo_from_gsmr_need_not_name_the_gcrep(lab):
    lab.gsmr.switches.echo = False
    lab.frmcs.raise_rec("West-Junction")
    lab.wait(0.0015)
    echo = lab.gsmr.call("+4318800000", WEST, level=0)
    lab.wait(3)
    assert echo.status == 486 and len(lab.frmcs.groups) == 1


@pytest.mark.parametrize("lead", [-0.1, -0.001, 0, 0.001, 0.003, 0.01, 0.1, 2])
def test_a_rec_raised_on_both_sides_at_once_ends_in_one_link(lab, lead):
    raised = {}
    lab.clock.call_later(0.2, lambda: raised.update(vgcs=lab.gsmr.raise_group(WEST)))
    lab.clock.call_later(0.2 + lead, lambda: raised.update(y=lab.frmcs.raise_rec("West-Junction")))
    lab.wait(6)
    vgcs, group = raised["vgcs"], raised["y"]
    assert live(lab.frmcs.groups) == [group] == [g for g in lab.frmcs.groups if g.alerting]
    assert len(vgcs.dispatchers) == len(group.members) == len(lab.core.calls) == 1
    assert not vgcs.killed
    vgcs.say(WORDS)
    lab.wait(2)
    group.say(WORDS)
    lab.wait(2)
    assert heard_once(group.heard) and heard_once(vgcs.heard)
    vgcs.end()
    lab.wait(0.5)
    assert not group.alerting


def test_overlapping_calls_share_an_area_until_the_last_ends(lab):
    first = lab.frmcs.raise_rec("West-Junction", "West-Yard")
    second = lab.frmcs.raise_rec("West-Junction", caller="sip:desk.2@mcx.rail.example")
    lab.wait(1)
    west, yard = lab.gsmr.group_calls
    assert len(lab.sent(MGCF, "INVITE")) == 2
    second.say(WORDS)
    lab.wait(2)
    assert heard_once(west.heard) and silent(yard.heard)
    west.say(WORDS)
    lab.wait(2)
    assert heard_once(second.heard) and silent(first.heard)
    first.end()
    lab.wait(1)
    assert yard.killed and not west.killed
    second.end()
    lab.wait(1)
    assert west.killed


def test_changed_criteria_add_and_drop_areas(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    group.change_criteria(criteria_for("FRMCS_CT_REC", "West-Yard"))
    lab.wait(1)
    west, yard = lab.gsmr.group_calls
    assert west.killed and yard.dispatchers and group.members
    group.say(WORDS)
    lab.wait(2)
    assert heard_once(yard.heard)


def test_changed_criteria_never_drop_the_area_that_raised_the_rec(lab):
    west = lab.gsmr.raise_group(WEST)
    lab.wait(1)
    lab.frmcs.groups[0].change_criteria(criteria_for("FRMCS_CT_REC", "West-Yard"))
    lab.wait(1)
    yard = lab.gsmr.running(YARD)
    assert west.dispatchers and yard.dispatchers
    west.end()
    lab.wait(1)
    assert yard.killed


def test_a_broadcast_from_gsmr_is_one_way(lab):
    vgcs = lab.gsmr.raise_group(BROADCAST)
    lab.wait(0.5)
    (group,) = lab.frmcs.groups
    vgcs.say(WORDS)
    lab.wait(2)
    group.say(WORDS)
    lab.wait(2)
    assert group.info.broadcast_ind and heard_once(group.heard)
    assert silent(vgcs.heard) and not vgcs.controls


def test_a_broadcast_from_frmcs_is_one_way(lab):
    group = lab.frmcs.new_group(criteria_for("LAB_CT_BROADCAST", "West-Junction"), broadcast=True)
    group.invite(GCREP)
    lab.wait(0.5)
    vgcs = lab.gsmr.running(BROADCAST)
    vgcs.say(WORDS)
    lab.wait(2)
    group.say(WORDS)
    lab.wait(2)
    assert heard_once(vgcs.heard) and silent(group.heard) and not group.floor.received


def test_an_ad_hoc_call_to_a_gsmr_user_is_point_to_point_with_the_floor_handled(lab):
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_DRIVER2CONTROLLER_URGENT"), priority=100200)
    group.invite(CONTROLLER)
    lab.wait(0.5)
    (user,) = lab.gsmr.incoming
    assert user.invite.uri == "sip:04371234501@mgcf.rail.example;user=gsmr"
    assert user.invite.get("Resource-Priority") == "q735.2"
    group.say(WORDS)
    lab.wait(2)
    user.terminal.say(WORDS)
    lab.wait(2.5)
    assert heard_once(user.terminal.heard) and heard_once(group.heard)
    assert [m.kind.name for m in group.floor.received] == ["REQUEST", "ACK", "RELEASE"]
    group.end()
    lab.wait(1)
    assert user.ending.method == "BYE" and user.terminal.digits == ""


def test_a_gsmr_group_call_that_invites_an_frmcs_user_names_its_group(lab):
    call = lab.gsmr.call(DESK, sender=WEST, level=4)
    lab.wait(0.5)
    info = info_of(lab.frmcs.incoming[0].invite)
    assert call.up and (info.session_type, info.priority) == ("private", 101100)
    assert info.calling_group_id == f"sip:{WEST}@iwf.rail.example;user=gsmr"


def test_a_message_that_is_no_alert_is_refused(lab):
    answers = []
    lab.frmcs.send_message(McpttInfo(request_uri=GCREP), answers.append)
    lab.frmcs.send_message(McpttInfo(request_uri=CONTROLLER, alert_ind=True), answers.append)
    lab.wait(0.1)
    assert [answer.status for answer in answers] == [403, 404]
    assert "not a GCRep" in answers[1].get("Warning")
