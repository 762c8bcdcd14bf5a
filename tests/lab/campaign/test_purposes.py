"""Each purpose passes for a right system and fails for a wrong one, and lawful variety passes."""

import re
import wave
from dataclasses import replace
from types import SimpleNamespace

import pytest

from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.lab.campaign import voice
from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.purposes import PURPOSES, select
from iwf.lab.campaign.reading import presents
from iwf.lab.campaign.trials.trial import pfn
from iwf.media.rtp import dtmf
from tests.lab.campaign.edits import both, drop, edit, judge_again, media
from tests.lab.campaign.faults import FAULTS, STAR, element, events, status, without
from tests.lab.campaign.rig import Rig, not_passed, recorded
from tests.support import HUMAN_SPEECH

# Our IWF makes a private call of a team's number. This is what the FRS asks for.
TEAM_CALL = both(
    element("session-type", "prearranged"),
    edit(r'<entry uri="[^"]*', '<entry uri="sip:team.1@mcx.rail.example'),
)


def verdict(name, change, declared=None):
    purpose = PURPOSES[name]
    result = judge_again(recorded(purpose.part)[0], purpose, change, declared)
    return f"{result.verdict}: {result.reason}"


def test_our_iwf_and_our_server_pass_all_but_the_call_to_a_shunting_team():
    assert list(not_passed(recorded(Part.IWF)[1])) == ["shunting.team"]
    assert not_passed(recorded(Part.MCX)[1]) == {}
    assert verdict("shunting.team", TEAM_CALL).startswith("pass")


def test_the_shipped_rules_fail_the_domain_of_an_alias_unless_frmcs_has_that_domain():
    names = ["call.to-frmcs.called-fa-domain", "history.to-frmcs.fa-domain"]
    names.append("text.to-frmcs.called-fa-domain")
    rig = Rig(shipped_rules=True)
    found = not_passed(rig.run(*names, "call.to-frmcs.called-fa"))
    assert list(found) == names
    assert all(re.match("fail: .*@0081.*other_frmcs", text) for text in found.values())
    domains = rig.declared.domains.model_copy(update={"other_frmcs": ["0081"]})
    declared = rig.declared.model_copy(update={"domains": domains})
    assert judge_again(rig, PURPOSES[names[0]], both(), declared).verdict == "pass"


def test_there_is_a_fault_for_each_purpose():
    assert set(FAULTS) == set(PURPOSES)


@pytest.mark.parametrize("name", PURPOSES)
def test_each_purpose_fails_in_each_of_its_rounds_and_cites_packets(name):
    purpose = PURPOSES[name]
    fault = both(TEAM_CALL, FAULTS[name]) if name == "shunting.team" else FAULTS[name]
    findings = judge_again(recorded(purpose.part)[0], purpose, fault).findings
    assert findings and [(f.verdict, f.text) for f in findings if f.verdict != "fail"] == []
    assert all(finding.packets for finding in findings)


@pytest.mark.parametrize("part", Part)
def test_a_system_that_says_nothing_passes_nothing(part):
    def silent(packet):
        return None if packet.inbound else packet

    rig = recorded(part)[0]
    assert {judge_again(rig, p, silent).verdict for p in select(part)} == {"inconclusive"}


def test_a_system_that_refuses_everything_passes_only_where_it_should_refuse():
    def refuses(packet):
        request = not packet.data.startswith(b"SIP/2.0 ")
        return None if packet.inbound and (request or packet.media) else packet

    change = both(refuses, status(r"\d+", "404 Not Found"))
    passed = [p.id for p in select(Part.IWF) if verdict(p.id, change).startswith("pass")]
    assert passed == ["call.to-frmcs.not-in-frmcs", "text.to-frmcs.not-in-frmcs"]


def test_other_spellings_change_no_verdict():
    change = both(
        edit(r"(?<=\r\n)Call-ID:", "i:"),
        edit(r"(?<=\r\n)P-Asserted-Identity: ", "p-asserted-identity: <tel:+431>, Desk "),
        edit(r"(?<=\r\n)Resource-Priority: q735", "Resource-Priority: dsn.flash, Q735"),
        edit(r"User-to-User: (\w+)", lambda match: f'User-to-User: "{match[1].lower()}"'),
        edit(r"sip:\+43(\d\d\d)(\d+)@", r"sips:+43-\1-\2@"),
        edit(r"@ims\.rail\.example", "@IMS.Rail.Example:5060"),
        edit("%20driver", "%20%64river"),
        edit("mcptt-info\\+xml", "mcpttinfo+xml"),
        edit("ListOfAdressed", "ListOfAddressed"),
        edit(r'(FRMCS_\w+)="([^"]*)"', " \\1 = \xe2\x80\x9d\\2\xe2\x80\x9c"),
        edit(r"<mcpttinfo xmlns=(.*</mcpttinfo>)", _with_prefix),
        status(404, "604 Does Not Exist Anywhere"),
    )
    about_speech = ("speech", "linked", "floor", "mute", "foreign", "banking", "maintenance")
    names = [p.id for p in select(Part.IWF) if not any(word in p.id for word in about_speech)]
    names.remove("shunting.team")
    assert [(n, v) for n in names if not (v := verdict(n, change)).startswith("pass")] == []


def _with_prefix(match):
    return "<m:mcpttinfo xmlns:m=" + re.sub(r"<(/?)(?=\w)", r"<\1m:", match[1])


def _digits_as_tones(data):
    """A telephone-event's packet becomes 20 ms of its tone in A-law."""
    if len(data) != 16 or data[1] & 127 < 96:
        return data
    pcm = bytes(320) if data[13] & dtmf.END else dtmf.tone(data[12], 0, 160)
    return data[:1] + b"\x08" + data[2:12] + audioop.lin2alaw(pcm, 2)


NAMED_CALLEE = both(
    edit(
        r'(</session-type>)(.*)<entry uri="([^"]*)"/>',
        r"\1<mcptt-request-uri>\3</mcptt-request-uri>\2",
    ),
)
AS_FA_EIRENE = element("functional-alias-URI", "sip:04325432101@iwf.rail.example;user=gsmr")
AS_OTDI = edit(r"User-to-User: \w+", "User-to-User: 04" + b"000021234501".hex())
ONLY_BYE = events({STAR: 1})


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("call.to-frmcs.called-mc-id", NAMED_CALLEE, "pass"),
        ("function.to-frmcs", AS_FA_EIRENE, "pass"),
        ("function.to-gsmr", AS_OTDI, "pass"),
        ("user-data.to-frmcs", drop("^SIP/2.0 180"), "pass"),
        ("call.to-frmcs.calling-domain", edit("@iwf.rail", "@at.iwf.rail"), "pass"),
        ("group.unmute", media(lambda d: None if len(d) == 16 else d, side=Side.GSMR), "pass"),
        ("group.mute", media(_digits_as_tones, side=Side.GSMR), "pass"),
        ("alarm.to-frmcs", drop("^MESSAGE"), "pass"),
        # The clauses do not decide these.
        ("rec.ended-in-frmcs", ONLY_BYE, "inconclusive: The dispatcher sent BYE and no kill"),
        ("group.ended-in-gsmr", edit(r"Reason: [^\r]*\r\n", ""), "inconclusive: The BYE only"),
        ("rec.to-frmcs.one-group", without("mcptt-request-uri"), "inconclusive: The voice call"),
        ("call.to-frmcs.calling", edit('"Normal"', '"Encrypted"'), "inconclusive: <mcptt-calling"),
        ("mcx.call.answered", status(200, "480 Nobody"), "inconclusive: No user answered"),
        ("mcx.call.connected", without("mcptt-called-party-id"), "not applicable"),
        # One fault fails its own purpose, and leaves the others open.
        ("call.to-frmcs.routed", drop("^INVITE"), "fail: No INVITE reached FRMCS"),
        ("call.to-frmcs.calling", drop("^INVITE"), "inconclusive: No INVITE reached FRMCS"),
        ("call.to-frmcs.calling", edit("</mcpttinfo>", ""), "fail: In the INVITE at IWF-1, the"),
        ("call.to-frmcs.routed", edit("CSeq:", "Seq:", start="INVITE"), "fail: No INVITE"),
        ("call.to-frmcs.not-in-frmcs", status(404, "503 Later"), "inconclusive: The system is out"),
        ("call.to-frmcs.not-in-frmcs", status(404, "407 Who"), "inconclusive: The system asked"),
    ],
)
def test_what_is_lawful_passes_and_what_is_open_is_no_failure(name, change, expected):
    assert verdict(name, change).startswith(expected)


def test_a_bye_is_enough_where_the_network_is_declared_to_end_the_call_on_it():
    declared = recorded(Part.IWF)[0].declared
    link = declared.gsmr.model_copy(update={"bye_ends_group_call": True})
    declared = declared.model_copy(update={"gsmr": link})
    assert verdict("rec.ended-in-frmcs", ONLY_BYE, declared).startswith("pass")


def test_our_iwf_passes_with_its_other_options_and_over_srtp():
    overrides = {
        "gsmr": {"group_control": "info", "functional_number_format": "otdi"},
        "calls": {"controller_call": "adhoc"},
        "media": {"srtp": "required"},
    }
    overrides["gsmr"] |= {"message_format": "text", "codecs": ["PCMU"]}
    overrides["gsmr"]["ip_sm_gw"] = ["tcp:127.0.0.1:5070"]  # the MGCF has that port on UDP
    names = "rec.linked", "rec.ended-in-frmcs", "function.to-gsmr", "controller", "*.content"
    rig = Rig(overrides=overrides)
    campaign = rig.run(*names)
    assert rig.declared.frmcs.srtp and any(b"RTP/SAVP" in p.data for p in campaign.packets)
    assert not_passed(campaign) == {} and len(campaign.results) == 7


@pytest.mark.parametrize(
    "switch",
    [
        {"echo": False, "rings": True, "alert_names_group": False, "demands_client_id": True},
        {"answer_names_group": "request-uri", "receipts": False, "demands_floor_ssrc": True},
        {"answer_names_group": "no", "invitation_lead": 0.5, "ends_with_initiator": True},
    ],
)
def test_lawful_servers_pass(switch):
    rig = Rig(Part.MCX, timing={"operator": 10})
    for name, value in switch.items():
        setattr(rig.lab.switches.frmcs, name, value)
    assert not_passed(rig.run("mcx.group", "mcx.floor", "mcx.rec", "mcx.outgoing")) == {}


def test_a_functional_number_is_written_and_read_as_tshark_decodes_it():
    assert "00" + pfn("04921234501") == "0005064029214305F1"
    assert presents(["00030D2C01003200000005002143259905064029214305F1"], "04921234501")
    assert not presents(["000506402921436510", "zz", "0005"], "04921234501")


def test_speech_is_known_at_any_gain_and_when_clipped_but_not_by_half():
    levels = voice.envelope(voice.phrase(Side.GSMR))
    assert (
        voice.likeness(Side.GSMR, [0] * 30 + [level // 4 for level in levels[8:]]) > voice.LIKENESS
    )
    with wave.open(str(HUMAN_SPEECH)) as file:
        announcement = voice.envelope(file.readframes(5 * 8000))
    for other in (levels[:25] + [0] * 50, announcement, [3000] * 200, [0] * 200, []):
        assert voice.likeness(Side.GSMR, other) < voice.LIKENESS


def test_a_hindered_campaign_does_not_blame_the_system():
    rig, purpose = recorded(Part.IWF)[0], PURPOSES["call.to-frmcs.routed"]
    played = rig.played["gsmr-calls-user"]
    noted = replace(played, traces=[replace(played.traces[0], notes=["Not listed."])])
    hindered = SimpleNamespace(played={"gsmr-calls-user": noted})
    result = judge_again(hindered, purpose, drop("^INVITE"), rig.declared)
    assert result.verdict == "inconclusive" and result.reason.endswith("Not listed.")
