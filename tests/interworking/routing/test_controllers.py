"""Short codes, driver safety device alarms and confirmations."""

import pytest

from iwf.gsmr.position import with_position
from iwf.interworking.recovery.saved_calls import resume_call, save_call
from iwf.lab.frmcs import CAB
from iwf.lab.gsmr import pfn, user_to_user
from iwf.mapping.tables import Position
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import location
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.server.admin import models
from iwf.server.observe.records import call_record, message_record
from iwf.sip.multipart import parts_of
from tests.interworking.rig import DESK, MCPTT, WORDS, heard_once
from tests.judges.test_schemas import INFO, invalid

YARD, JUNCTION, AT_SEA = Position(48.2, 16.2), Position(48.2, 16.4), Position(55.0, 3.0)
ALARM = "0005064023214305F10B0411610024060E6062FAA20B17D410E30900A07D20"
CONFIRMATION = "00030D2C01003200000005102143259905064023214305F1"
CENTRE_IN_FRMCS = {"controllers.csv": f"short_code,controller\n1612,{DESK}\n"}


def at(position):
    return "User-to-User", with_position([pfn("04321234501")[1]], position)[0]


def cell(value):
    return "P-Access-Network-Info", value


def alias_of(lab, number):
    return lab.gsmr.mapper.called_to_frmcs(number).uri


@pytest.mark.parametrize(
    ("dialled", "headers", "controller", "why"),
    [
        ("1200", [], "04371234501", "by default, as the caller's place is not known"),
        ("0431200", [at(YARD)], "04371234601", "for a position in area 12346"),
        ("1200", [at(AT_SEA)], "04371234501", "no row has 55.00000, 3.00000"),
        ("1200", [cell("3GPP-GERAN;cgi-3gpp=2329100640007")], "04371234601", "cell 232-91-100-7"),
        ("1200", [cell('3GPP-GERAN; cgi-3gpp="2329100640008"')], "04371234501", "232-91-100-8"),
        ("1200", [cell("3GPP-GERAN;cgi-3gpp=;x"), user_to_user("00060E")], "04371234501", "known"),
        ("1300", [at(YARD)], "04371234502", "by default"),
        ("1400", [], "04371234503", "by default"),
    ],
)
def test_the_place_chooses_the_controller(lab, dialled, headers, controller, why):
    call = lab.gsmr.call(dialled, headers=headers)
    lab.wait(1)
    assert call.up
    assert info_of(lab.frmcs.incoming[0].invite).called_alias == alias_of(lab, controller)
    call.hang_up()
    lab.wait(4)
    record = call_record(lab.records[0])
    assert why in record["routing"][0] and dialled in record["gsmr"]["called"]


def test_a_position_counts_before_a_cell_and_a_cell_before_its_location_area(make_lab):
    rows = ["1200,,,+4317700010", "1200,,232-91-100,+4317700011", "1200,,232-91-100-7,+4317700012"]
    rows.append("1200,West-Junction,,+4317700013")
    lab = make_lab({"controllers.csv": "\n".join(["short_code,area,cell,controller", *rows])})
    seven, eight = (cell(f"3GPP-GERAN;cgi-3gpp=232910064000{n}") for n in (7, 8))
    networks = cell(f"{eight[1]}, {seven[1]};network-provided")
    for headers in ([eight], [seven], [seven, at(JUNCTION)], [seven, at(AT_SEA)], [networks]):
        lab.gsmr.call("1200", headers=headers)
        lab.wait(0.1)
    called = [call.invite.uri.partition("@")[0][-2:] for call in lab.gsmr.incoming]
    assert called == ["11", "12", "13", "12", "12"]


def test_a_controller_in_gsmr_is_called_there(lab):
    call = lab.gsmr.call("1500", level=1)
    lab.wait(1)
    (far,) = lab.gsmr.incoming
    call.terminal.say(WORDS)
    lab.wait(2)
    assert far.invite.uri.startswith("sip:+4317701500@") and heard_once(far.terminal.heard)
    assert far.invite.get("Resource-Priority") == "q735.1" and not lab.sent(MCPTT, "INVITE")


def test_a_controller_may_be_in_either_network(make_lab):
    routes = {"routes.csv": "prefix,home,present_as\n0437,either,fa\n"}
    lab = make_lab(routes, calls={"controller_call": "adhoc"})
    lab.frmcs.holder_of = lambda _: None
    call = lab.gsmr.call("1200", headers=[at(YARD)])
    lab.wait(1)
    assert call.up and lab.gsmr.incoming[0].invite.uri.startswith("sip:04371234601@")


def test_an_frmcs_caller_is_placed_by_its_location_part(lab):
    call = lab.frmcs.new_call(lab.frmcs.focus("private"))
    info = McpttInfo("private", "sip:0431200@iwf.rail.example;user=gsmr", CAB)
    lab.frmcs.invite(call, info, parts=[location.write(YARD)])
    lab.wait(1)
    assert lab.gsmr.incoming[0].invite.uri.startswith("sip:04371234601@")


def test_without_the_table_nothing_changes(make_lab):
    lab = make_lab(mapping={"controllers": None})
    call = lab.gsmr.call("1200")
    lab.frmcs.call("sip:0431200@iwf.rail.example;user=gsmr")
    lab.wait(1)
    assert call.status == 404 and lab.gsmr.incoming[0].invite.uri.startswith("sip:0431200@")


def test_texts_to_short_codes(lab):
    lab.ip_sm_gw.send("1200", "Ready", headers=[at(YARD)])
    lab.ip_sm_gw.send("1500", "To the RBC")
    lab.wait(1)
    assert [text.text for text in lab.mcdata.inbox] == ["Ready"]
    assert [text.text for text in lab.ip_sm_gw.inbox] == ["To the RBC"]
    assert alias_of(lab, "04371234601") in [record.frmcs_recipient for record in lab.texts]


# As an ad hoc call


@pytest.fixture
def adhoc(make_lab):
    return make_lab(calls={"controller_call": "adhoc"})


def test_the_ad_hoc_call_of_the_fis(adhoc, tmp_path):
    call = adhoc.gsmr.call("1200", level=3, headers=[at(YARD)])
    adhoc.wait(1)
    (group,), (invite,) = adhoc.frmcs.groups, adhoc.sent(MCPTT, "INVITE")
    assert call.up and group.info.criteria == (
        'FRMCS_CallType="FRMCS_CT_DRIVER2CONTROLLER_NORMAL",FRMCS_UseInitiatorLocation="True"'
    )
    assert group.info.functional_alias == "sip:12345.Leading%20driver@0081"
    assert location.read(parts_of(invite)) == pytest.approx(YARD, abs=1e-4)
    bodies = [part.data for part in parts_of(invite) if part.media_type == INFO]
    assert len(bodies) == 1 and invalid(bodies, "validate-mcpttinfo.xsd", tmp_path) is None

    call.terminal.say(WORDS)
    adhoc.wait(3)
    group.say(WORDS)
    adhoc.wait(3)
    assert heard_once(group.heard) and heard_once(call.terminal.heard)
    assert b"mc_priority=5" in invite.body  # the driver's, not that of the controller whom it calls
    call.hang_up()
    adhoc.wait(4)
    assert "User requested release" in adhoc.sent(MCPTT, "BYE")[0].get("Reason")
    echo, record = map(call_record, adhoc.records)  # this server also invites the GCRep
    assert echo["outcome"] == "refused" and "gcrep" in echo["frmcs"]["called"]
    assert (record["outcome"], record["group_id"]) == ("completed", group.id)


@pytest.mark.parametrize(("dialled", "headers"), [("1200", []), ("1300", [at(YARD)])])
def test_otherwise_the_criteria_name_the_controller(adhoc, dialled, headers):
    call = adhoc.gsmr.call(dialled, level=2, headers=headers)
    adhoc.wait(1)
    alias = alias_of(adhoc, {"1200": "04371234501", "1300": "04371234502"}[dialled])
    assert adhoc.frmcs.groups[0].info.criteria == (
        f'FRMCS_CallType="FRMCS_CT_DRIVER2CONTROLLER_URGENT",FRMCS_TargetParticipantFA="{alias}"'
    )
    adhoc.frmcs.groups[0].end()
    adhoc.wait(1)
    assert call.over


def test_a_refused_or_cancelled_ad_hoc_call(adhoc):
    adhoc.frmcs.refuse_calls = 403
    refused = adhoc.gsmr.call("1200")
    adhoc.wait(1)
    adhoc.frmcs.refuse_calls, adhoc.switches.frmcs.answer_delay = None, 5
    cancelled = adhoc.gsmr.call("1200")
    adhoc.wait(1)
    cancelled.hang_up()
    adhoc.wait(1)
    assert refused.status == 403 and adhoc.frmcs.groups[0].legs[0].over


def test_the_ad_hoc_call_and_its_alarm_survive_a_takeover(adhoc):
    call = adhoc.gsmr.call("1200", headers=[user_to_user(ALARM)])
    adhoc.wait(1)
    (running,) = adhoc.core.calls.values()
    state = save_call(running)
    running.abandon()
    resume_call(adhoc.core.context, state)
    adhoc.wait(5)
    call.terminal.say(WORDS)
    adhoc.wait(4)
    call.hang_up()
    adhoc.wait(4)
    assert heard_once(adhoc.frmcs.groups[0].heard) and adhoc.records[-1].notice.engine == "11160042"
    assert "User requested release" in adhoc.sent(MCPTT, "BYE")[0].get("Reason")


# Alarms


def test_an_alarm_is_told_in_words_and_recorded(lab):
    call = lab.gsmr.call("1200", headers=[user_to_user(ALARM)])
    lab.wait(1)
    assert [text.text for text in lab.mcdata.inbox] == [
        "Driver safety device alarm, engine 11160042. "
        "From Leading driver of train 12345, network 043. Position 48.20847, 16.37090."
    ]
    assert call.up and ALARM in lab.frmcs.incoming[0].invite.get("User-to-User")
    call.hang_up()
    lab.wait(4)
    called, texted = call_record(lab.records[0]), message_record(lab.texts[0])
    assert called["notice"] == texted["notice"] == {"kind": "dsd_alarm", "engine": "11160042"}
    assert models.MessageRecord.model_validate(texted).notice.engine == "11160042"


def test_an_alarm_gets_through_when_its_call_is_blocked_and_the_first_text_fails(make_lab):
    lab = make_lab(calls={"limit": 1})
    lab.gsmr.call(DESK, level=1)
    lab.mcdata.refuse = 500
    call = lab.gsmr.call("1200", headers=[user_to_user("000B00")])
    lab.wait(3)
    lab.mcdata.refuse = None
    lab.wait(10)
    assert call.status == 486 and lab.records[0].notice.kind == "dsd_alarm"
    assert [text.text for text in lab.mcdata.inbox] == ["Driver safety device alarm."]


def test_an_alarm_that_cannot_be_told_is_recorded_and_its_call_goes_on(make_lab):
    lab = make_lab(frmcs={"mcdata_server": []})
    call = lab.gsmr.call("1200", headers=[user_to_user(ALARM)])
    lab.wait(1)
    assert call.up and "mcdata_server is empty" in lab.texts[0].cause


def test_a_withheld_driver_is_not_named(lab):
    lab.gsmr.call("1200", headers=[user_to_user(ALARM), ("Privacy", "id")])
    lab.wait(1)
    assert "12345" not in lab.mcdata.inbox[0].text


def test_an_alarm_from_frmcs_reaches_the_controller_as_a_text(lab):
    lab.mcdata.send("sip:0431200@iwf.rail.example;user=gsmr", "driver safety device alarm: 311")
    lab.wait(1)
    assert lab.ip_sm_gw.inbox[0].request.uri.startswith("sip:04371234501@")
    assert lab.texts[0].notice.kind == "dsd_alarm"


# Confirmations


@pytest.mark.parametrize(
    ("octet", "answer"), [("00", "accepted"), ("01", "retry"), ("80", "fatal")]
)
def test_a_confirmation_and_the_answer_of_a_centre_in_gsmr(lab, octet, answer):
    reply = user_to_user(f"0003{octet}")
    lab.gsmr.on_call = lambda call: call.hang_up(reply)
    call = lab.gsmr.call("1612", headers=[user_to_user(CONFIRMATION)])
    lab.wait(4)
    assert CONFIRMATION in lab.gsmr.incoming[0].invite.get("User-to-User")
    assert call.ending.get("User-to-User") == reply[1] and not lab.mcdata.inbox
    assert call_record(lab.records[0])["notice"] == {
        "kind": "confirmation",
        "role": "initiator",
        "group_call": "12345299",
        "emlpp": 0,
        "duration_s": 30.0,
        "ended_s_ago": 5.0,
        "ending": "left by the user",
        "answer": answer,
    }


@pytest.mark.parametrize(("refusal", "reply"), [(None, "000300"), (500, "000301"), (403, "000301")])
def test_a_centre_in_frmcs_gets_a_text_and_only_then_the_radio_its_answer(make_lab, refusal, reply):
    lab = make_lab(CENTRE_IN_FRMCS)
    lab.mcdata.refuse = refusal
    call = lab.gsmr.call("1612", headers=[user_to_user(CONFIRMATION)])
    lab.wait(1)
    assert call.ending.get("User-to-User") == user_to_user(reply)[1] and not lab.frmcs.incoming
    assert lab.texts[0].notice.answer == ("retry" if refusal else "accepted")
    assert refusal or "level 0, group call 12345299, as its initiator" in lab.mcdata.inbox[0].text


def test_a_radio_that_gives_up_is_not_answered(make_lab):
    lab = make_lab(CENTRE_IN_FRMCS)
    lab.cut(("127.0.0.1", 5082))
    call = lab.gsmr.call("1612", headers=[user_to_user(CONFIRMATION)])
    lab.wait(2)
    call.hang_up()
    lab.wait(40)
    assert (lab.texts[0].status, lab.texts[0].notice.answer) == (504, None)


def test_by_a_setting_the_centre_gets_the_call(make_lab):
    lab = make_lab(CENTRE_IN_FRMCS, messages={"confirmations": "call"})
    lab.gsmr.call("1612", headers=[user_to_user(CONFIRMATION)])
    lab.wait(1)
    assert CONFIRMATION in lab.frmcs.incoming[0].invite.get("User-to-User") and not lab.texts
