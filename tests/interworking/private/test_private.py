"""Private calls both ways: addresses, priority, user data, privacy and speech."""

import pytest

from iwf.base.side import Side
from iwf.lab.gsmr import pfn, user_to_user
from iwf.lab.station import IWF
from iwf.mcx.dialect import info_of
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope
from tests.interworking.rig import CONTROLLER, DESK, MCPTT, MGCF, WORDS, heard_once, silent

# Worked out in TS 102 610's layout: PFN 04921234501, then a position.
PFN_AND_POSITION = "0005064029214305F1060E6062FAA20B17D410E30900A07D20"
CONFIRMATION = "00030D2C01003200000005002143259905064029214305F1"
OTDI = "04303030303231323334353031"  # 21234501
DRIVER_311 = "sip:311.Leading%20driver@0081"


def connect(lab, origin):
    call = lab.gsmr.call(DESK) if origin is Side.GSMR else lab.frmcs.call(CONTROLLER)
    lab.wait(0.5)
    far = lab.networks[origin.other].incoming[-1]
    assert call.up and far.up
    return call, far


@pytest.mark.parametrize("origin", Side)
def test_each_party_hears_the_other_and_not_itself(lab, origin):
    call, far = connect(lab, origin)
    call.terminal.say(WORDS)
    lab.wait(1.5)
    assert heard_once(far.terminal.heard) and silent(call.terminal.heard)
    far.terminal.say(WORDS)
    lab.wait(1.5)
    assert heard_once(call.terminal.heard)
    assert {call.negotiator.agreement.codec, far.negotiator.agreement.codec} == {"PCMA", "AMR-WB"}


@pytest.mark.parametrize("origin", Side)
def test_digits_cross_both_ways(lab, origin):
    call, far = connect(lab, origin)
    call.terminal.dial("12#")
    far.terminal.dial("*9")
    lab.wait(1)
    assert (far.terminal.digits, call.terminal.digits) == ("12#", "*9")


def test_the_invite_to_frmcs_is_that_of_a_participating_function(lab):
    lab.gsmr.call(DESK, "+4317712345", level=2)
    lab.wait(0.5)
    (invite,) = lab.sent(MCPTT, "INVITE")
    icsi = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"'
    assert invite.uri == "sip:private@mcx.rail.example"
    assert invite.get("P-Asserted-Identity") == "<sip:participating@iwf.rail.example>"
    assert invite.get("P-Asserted-Service") == "urn:urn-7:3gpp-service.ims.icsi.mcptt"
    assert invite.lines("Accept-Contact") == [
        "*;+g.3gpp.mcptt;require;explicit",
        f"*;{icsi};require;explicit",
    ]
    assert invite.get("Contact").endswith(f">;+g.3gpp.mcptt;{icsi}")
    assert invite.get("Answer-Mode") == "Manual"
    assert invite.get("Resource-Priority") == "mcpttp.0"
    assert invite.get("Max-Forwards") == "69"
    body = invite.body.decode()
    assert "<session-type>private</session-type>" in body
    assert "<mcpttURI>sip:+4317712345@iwf.rail.example;user=phone</mcpttURI>" in body
    assert '<entry uri="sip:desk.1@mcx.rail.example"/>' in body
    assert "<user-requested-priority>100200</user-requested-priority>" in body
    assert "i=speech" in body and "m=application" not in body


def test_the_invite_to_gsmr_is_sip_r(lab):
    lab.frmcs.call(CONTROLLER, alias=DRIVER_311, priority=100201)
    lab.wait(0.5)
    (invite,) = lab.sent(MGCF, "INVITE")
    assert invite.uri == "sip:04371234501@mgcf.rail.example;user=gsmr"
    assert invite.get("P-Asserted-Identity") == "<sip:+4318814711@ims.rail.example;user=phone>"
    assert invite.get("Resource-Priority") == "q735.3"
    assert invite.get("Require") == "100rel, resource-priority"
    assert invite.get("User-to-User") == "0005064023001301F1;encoding=hex;content=gsmr-uui"
    assert invite.get("Content-Type") == "application/sdp"


def test_an_alias_is_called_in_two_steps(lab):
    call = lab.gsmr.call("04320031101")
    lab.wait(0.5)
    first, second = (invite.body.decode() for invite in lab.sent(MCPTT, "INVITE"))
    assert f'<entry uri="{DRIVER_311}"/>' in first
    assert "<call-to-functional-alias-ind>true<" in first
    assert '<entry uri="sip:cab.4711@mcx.rail.example"/>' in second
    assert f'<called-functional-alias-URI type="Normal"><mcpttURI>{DRIVER_311}<' in second
    assert "call-to-functional-alias-ind" not in second
    assert [response.status for response in call.responses] == [180, 200]


def test_the_connected_party_is_named_in_each_sides_own_form(lab):
    to_frmcs, to_gsmr = lab.gsmr.call("04320031101"), lab.frmcs.call(CONTROLLER)
    lab.wait(0.5)
    answer = to_frmcs.responses[-1]
    assert answer.get("P-Asserted-Identity") == "<sip:+4318814711@ims.rail.example;user=phone>"
    assert answer.get("User-to-User") == pfn("04320031101")[1]
    assert info_of(to_gsmr.responses[-1]).called_party_id == CONTROLLER


def test_an_frmcs_caller_without_a_row_gets_the_default_number(lab):
    lab.frmcs.call(CONTROLLER, "sip:stranger@mcx.rail.example")
    lab.wait(0.5)
    assert "+4318800001@ims" in lab.gsmr.incoming[0].invite.get("P-Asserted-Identity")


@pytest.mark.parametrize(
    ("level", "requested"),
    [(0, 101100), (1, 100200), (2, 100200), (3, 100201), (4, 100100), (None, 100100), (9, 100100)],
)
def test_priority_to_frmcs(lab, level, requested):
    lab.gsmr.call(DESK, level=level)
    lab.wait(0.5)
    assert info_of(lab.frmcs.incoming[0].invite).priority == requested


@pytest.mark.parametrize(
    ("requested", "level"), [(101100, 0), (100200, 2), (100201, 3), (100100, 4), (None, 4), (7, 4)]
)
def test_priority_to_gsmr(lab, requested, level):
    lab.frmcs.call(CONTROLLER, priority=requested)
    lab.wait(0.5)
    assert lab.gsmr.incoming[0].invite.get("Resource-Priority") == f"q735.{level}"


@pytest.mark.parametrize(
    ("payload", "alias"),
    [
        ("0005064023214305F1", "sip:12345.Leading%20driver@0081"),
        (OTDI, "sip:12345.Leading%20driver@0081"),
        (PFN_AND_POSITION, "sip:04921234501@iwf.rail.example;user=gsmr"),
        (CONFIRMATION, "sip:04921234501@iwf.rail.example;user=gsmr"),
        ("000500", None),
        ("0005FF12", None),
    ],
)
def test_user_data_from_gsmr_goes_on_unchanged_and_gives_the_alias(lab, payload, alias):
    header = user_to_user(payload)
    lab.gsmr.call(DESK, headers=[header])
    lab.wait(0.5)
    invite = lab.frmcs.incoming[0].invite
    assert invite.lines("User-to-User") == [header[1]]
    assert info_of(invite).functional_alias == alias


def test_user_data_from_frmcs_is_not_replaced_by_the_alias(lab):
    header = user_to_user(CONFIRMATION)
    lab.frmcs.call(CONTROLLER, alias=DRIVER_311, headers=[header])
    lab.wait(0.5)
    assert lab.gsmr.incoming[0].invite.lines("User-to-User") == [header[1]]


def test_the_functional_number_can_be_written_as_otdi(make_lab):
    lab = make_lab(gsmr={"functional_number_format": "otdi"})
    lab.frmcs.call(CONTROLLER, alias="sip:12345.Leading_driver@0081")
    lab.wait(0.5)
    assert lab.gsmr.incoming[0].invite.get("User-to-User") == user_to_user(OTDI)[1]


def test_a_gsmr_partys_function_is_mapped_in_180_200_and_bye(lab):
    lab.gsmr.on_call = lambda call: call.ring(Content([pfn("04321234501")]))
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(0.5)
    lab.gsmr.incoming[0].answer(Content([pfn("04321234502")]))
    lab.wait(0.5)
    lab.gsmr.incoming[0].hang_up(pfn("04321234510"))
    lab.wait(0.5)
    messages = [*call.responses, call.ending]
    numbers = ["04321234501", "04321234502", "04321234510"]
    assert [m.get("User-to-User") for m in messages] == [pfn(n)[1] for n in numbers]
    aliases = [info_of(message).functional_alias for message in messages]
    assert [lab.gsmr.mapper.number_for_alias(alias) for alias in aliases] == numbers


def test_an_frmcs_partys_alias_is_mapped_in_180_200_and_bye(lab):
    alias = Content(parts=[McpttInfo(functional_alias=DRIVER_311).part()])
    lab.frmcs.on_call = lambda call: call.ring(alias)
    call = lab.gsmr.call(DESK)
    lab.wait(0.5)
    lab.frmcs.incoming[0].answer(alias)
    lab.wait(0.5)
    lab.frmcs.incoming[0].session.end(alias)
    lab.wait(0.5)
    values = [message.get("User-to-User") for message in [*call.responses, call.ending]]
    assert values == [pfn("04320031101")[1]] * 3


def test_a_confirmation_centres_answer_comes_back_in_its_refusal(lab):
    accepted = user_to_user("000200")
    lab.frmcs.on_call = lambda call: call.hang_up(accepted, status=480)
    call = lab.gsmr.call(DESK, headers=[user_to_user(CONFIRMATION)])
    lab.wait(0.5)
    assert call.ending.get("User-to-User") == accepted[1]


def test_a_withheld_gsmr_caller_is_not_shown_in_frmcs(lab):
    lab.gsmr.call(DESK, "+4317712345", headers=[("Privacy", "id"), pfn("04321234501")])
    lab.wait(0.5)
    invite = lab.frmcs.incoming[0].invite
    assert invite.get("Privacy") == "id"
    assert info_of(invite).calling_user_id == "sip:anonymous@iwf.rail.example"
    assert b"4317712345" not in bytes(invite) and b"Leading" not in bytes(invite)


def test_a_withheld_frmcs_caller_is_known_only_to_the_mgcf(lab):
    lab.frmcs.call(CONTROLLER, alias=DRIVER_311, headers=[("Privacy", "id")])
    lab.wait(0.5)
    invite = lab.gsmr.incoming[0].invite
    assert invite.from_.uri == "sip:anonymous@anonymous.invalid"
    assert (invite.get("Privacy"), invite.get("User-to-User")) == ("id", None)
    assert "+4318814711" in invite.get("P-Asserted-Identity")


def test_answer_mode_crosses(lab):
    lab.gsmr.call(DESK, headers=[("Answer-Mode", "auto;require")])
    lab.frmcs.call(CONTROLLER, headers=[("Priv-Answer-Mode", "Auto")])
    lab.wait(0.5)
    assert lab.frmcs.incoming[0].invite.get("Answer-Mode") == "Auto;require"
    assert lab.gsmr.incoming[0].invite.get("Priv-Answer-Mode") == "Auto"


def test_early_media_reaches_the_caller_but_the_caller_is_not_heard(lab):
    lab.gsmr.on_call = lambda call: call.ring(status=183, early_media=True)
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(0.2)
    far = lab.gsmr.incoming[0]
    far.terminal.say(WORDS)
    call.terminal.say(WORDS)
    lab.wait(1.5)
    assert [response.status for response in call.responses] == [183]
    assert heard_once(call.terminal.heard) and silent(far.terminal.heard)


@pytest.mark.parametrize("origin", Side)
def test_hold_and_resume_reach_the_other_side_and_spare_the_media_timeout(lab, origin):
    call, far = connect(lab, origin)
    call.hold(True)
    lab.wait(0.5)
    assert b"a=sendonly" in far.requests[-1].body
    lab.lose = lambda data, source, to: source[1] > 6000
    lab.wait(250)
    lab.cut()
    call.hold(False)
    lab.wait(0.5)
    assert b"a=sendrecv" in far.requests[-1].body
    far.terminal.say(WORDS)
    lab.wait(1.5)
    assert heard_once(call.terminal.heard)


def test_both_parties_holding_at_once_can_both_resume(lab):
    call, far = connect(lab, Side.GSMR)
    for holding in (True, False):
        call.hold(holding)
        far.hold(holding)
        lab.wait(10)
    call.terminal.say(WORDS)
    far.terminal.say(WORDS)
    lab.wait(1.5)
    assert heard_once(call.terminal.heard) and heard_once(far.terminal.heard)


def test_a_long_call_is_kept_by_its_session_timers(lab):
    call, far = connect(lab, Side.GSMR)
    lab.wait(4000)
    assert call.up and far.up
    assert any(b"UPDATE sip" in data for _, data, _, _ in lab.packets)


def test_an_invite_without_an_offer_gets_ours(lab):
    via = f"Via: SIP/2.0/UDP 127.0.0.1:{MGCF[1]};branch=z9hG4bK"
    head = (
        "From: <sip:+4317712345@mgcf.rail.example;user=phone>;tag=a\r\nCall-ID: late\r\n"
        "Contact: <sip:m@127.0.0.1:5070>\r\nMax-Forwards: 70\r\n"
    )
    uri = f"sip:{DESK}@iwf.rail.example;user=phone"
    station = lab.gsmr.station
    invite = f"INVITE {uri} SIP/2.0\r\n{via}1\r\n{head}To: <{uri}>\r\nCSeq: 1 INVITE\r\n\r\n"
    station.transport.send(invite.encode(), station.iwf)
    lab.wait(0.3)
    (answer,) = lab.sent(MGCF, "SIP/2.0 200")
    caller = lab.gsmr.new_call(lab.gsmr.profile)
    caller.receive_offer(answer.body)
    ack = (
        f"ACK {answer.contact.uri} SIP/2.0\r\n{via}2\r\n{head}To: {answer.get('To')}\r\n"
        "CSeq: 1 ACK\r\nContent-Type: application/sdp\r\n\r\n"
    )
    station.transport.send(ack.encode() + caller.create_answer(), station.iwf)
    lab.wait(0.1)
    lab.frmcs.incoming[0].terminal.say(WORDS)
    lab.wait(1.5)
    assert heard_once(caller.terminal.heard)
    caller.over = True
    caller.terminal.close()


def test_a_call_is_recorded_with_both_sides_identities_and_its_media(lab):
    call, far = connect(lab, Side.GSMR)
    call.terminal.say(WORDS)
    lab.wait(2)
    far.hang_up()
    lab.wait(0.1)
    (record,) = lab.records
    assert record.identities[Side.GSMR].called == f"sip:{DESK}@mgcf.rail.example;user=phone"
    assert record.identities[Side.FRMCS].called == "sip:desk.1@mcx.rail.example"
    assert (record.ended_by, record.cause.q850) == (Side.FRMCS, 16)
    assert record.ended - record.answered == pytest.approx(2.4, abs=0.1)
    stats = {leg.side: leg.stats for leg in record.legs}
    assert (stats[Side.GSMR].codec, stats[Side.FRMCS].codec) == ("PCMA", "AMR-WB")
    assert stats[Side.GSMR].packets_received >= 50


def test_a_private_call_needs_a_focus(lab):
    call = lab.frmcs.new_call(lab.gsmr.profile)
    info = McpttInfo("private", CONTROLLER, "sip:cab.4711@mcx.rail.example")
    call.dial(
        Envelope(IWF, lab.frmcs.psi.own, "sip:x@mcx.rail.example"), Content([], [info.part()])
    )
    lab.wait(0.1)
    assert call.status == 403 and "104 " in call.ending.get("Warning")
