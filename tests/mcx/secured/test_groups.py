"""Group calls and RECs under a GMK, with the real core on a virtual clock."""

import pytest

from iwf.keys import exchange, group_documents
from iwf.keys.derive import Key, Purpose
from iwf.keys.parameters import KeyParameters
from iwf.lab.call import LabCall
from iwf.lab.frmcs import CAB, criteria_for
from iwf.lab.secured_setup import GMS
from iwf.mcx.dialect import info_of
from iwf.sip.multipart import Content, Part
from tests.interworking.rig import (
    DRIVERS,
    GCREP,
    MCPTT,
    MULTITRAIN,
    WEST,
    WORDS,
    heard_once,
    silent,
)
from tests.mcx.secured.rig import GROUP, MC_GROUP, mki

NO_KEY = f"no key for group {GROUP} has been delivered"


def raise_rec(lab, origin):
    lab.wait(1)
    if origin == "GSM-R":
        lab.gsmr.raise_group(WEST)
    else:
        lab.frmcs.raise_rec("West-Junction")
    lab.wait(3)
    return lab.frmcs.groups[0], lab.gsmr.group_calls[0]


def converse(lab, group, call):
    """Whether FRMCS and GSM-R each hear the other."""
    for leg in (*group.legs, *call.legs):
        leg.terminal.forget()
    call.say(WORDS)
    lab.wait(3)
    group.say(WORDS)
    lab.wait(3)
    return heard_once(group.heard), heard_once(call.heard)


def record_of(lab, call):
    call.end()
    lab.wait(6)
    return lab.records[-1]


@pytest.fixture(params=["GSM-R", "FRMCS"])
def origin(request):
    return request.param


def test_a_rec_is_encrypted_and_heard_both_ways(secured, origin):
    lab = secured()
    group, call = raise_rec(lab, origin)
    assert converse(lab, group, call) == (True, True)
    (leg,), key = group.members, lab.gms.keys_of(GROUP)[0]
    assert {packet[-12:-4] for packet in lab.speech_to(leg)} == {mki(key, GCREP)}
    floor = lab.floor_with(leg)
    assert floor and not any(b"MCPT" in packet or b"sip:" in packet for packet in floor)
    assert {packet[-4:] for packet in floor} == {lab.secured.spk.key_id.to_bytes(4)}
    record = record_of(lab, call)
    assert record.heard and lab.security.alarms == {}
    assert record.security == [f"FRMCS speech is encrypted under GMK {key.key_id:08x} of {GROUP}."]


@pytest.mark.interop
def test_a_rec_needs_no_pairing(secured, origin, monkeypatch):
    lab = secured()
    lab.wait(1)
    monkeypatch.setattr(lab.security, "pairings", None)
    assert converse(lab, *raise_rec(lab, origin)) == (True, True)


def test_each_talker_has_a_key_of_its_own(secured):
    lab = secured()
    group, call = raise_rec(lab, "FRMCS")
    port, key = group.members[0].terminal.port, lab.gms.keys_of(GROUP)[0]
    for talker in (CAB, "sip:anybody@elsewhere.example"):
        call.dispatchers[0].terminal.forget()
        del lab.packets[:]
        group.say(WORDS, talker)
        lab.wait(3)
        assert {p[1][-12:-4] for p in lab.packets if p[2][1] == port} == {mki(key, talker)}
        assert heard_once(call.heard)


def test_the_key_changes_in_the_middle_of_a_word(secured, origin):
    lab = secured()
    group, call = raise_rec(lab, origin)
    old, new = lab.gms.keys_of(GROUP)[0], lab.gms.change_key(GROUP, after=3)
    lab.wait(int(lab.clock.wall() + 3) - lab.clock.wall() - 0.5)
    assert converse(lab, group, call) == (True, True)
    used = [packet[-12:-4] for packet in lab.speech_to(group.members[0])]
    assert list(dict.fromkeys(used)) == [mki(old, GCREP), mki(new, GCREP)]
    assert f"{new.key_id:08x}" in record_of(lab, call).security[-1]


def test_an_mc_group_uses_its_own_key(secured):
    lab = secured()
    lab.wait(1)
    call = lab.gsmr.raise_group("0435012346560")
    lab.wait(3)
    group = lab.frmcs.groups[0]
    assert converse(lab, group, call) == (True, True)
    assert lab.speech_to(group.members[0])[0][-12:-4] == mki(lab.gms.keys_of(MC_GROUP)[0], GCREP)


@pytest.mark.interop
def test_the_server_chooses_the_preconfigured_group(secured, origin):
    other = "sip:other-keys@mcx.rail.example"
    lab = secured(preconfigured_groups=[GROUP, other])
    lab.secured.preconfigured_group = other
    group, call = raise_rec(lab, origin)
    assert converse(lab, group, call) == (True, True)
    assert lab.speech_to(group.members[0])[0][-12:-4] == mki(lab.gms.keys_of(other)[0], GCREP)


def test_an_ad_hoc_call_to_one_user_is_encrypted(secured):
    lab = secured()
    lab.wait(1)
    group = lab.frmcs.new_group(criteria_for(MULTITRAIN))
    leg = group.invite("sip:+4318820001@iwf.rail.example;user=phone")
    lab.wait(2)
    group.say(WORDS)
    lab.wait(3)
    assert leg.negotiator.agreement.keys and heard_once(lab.gsmr.incoming[0].terminal.heard)


# A missing key


def without_key(secured, **security):
    lab = secured(**security)
    lab.gms.withholds = True
    return lab


def deliver(lab):
    lab.gms.withholds = False
    lab.gms.notify(GROUP)
    lab.wait(0.1)


def test_clear_lets_a_rec_from_gsmr_through_and_says_so(secured):
    lab = without_key(secured, rec_without_key="clear")
    group, call = raise_rec(lab, "GSM-R")
    assert converse(lab, group, call) == (True, True)
    assert group.members[0].negotiator.agreement.keys is None
    assert lab.security.alarms["REC without key"] == f"FRMCS speech is in the clear: {NO_KEY}"
    assert NO_KEY in lab.security.alarms["group keys"]
    assert record_of(lab, call).security == [f"FRMCS speech is in the clear: {NO_KEY}."]


@pytest.mark.parametrize(("choice", "origin"), [("silent", "GSM-R"), ("clear", "FRMCS")])
def test_a_rec_without_its_key_is_connected_and_not_heard(secured, choice, origin):
    lab = without_key(secured, rec_without_key=choice)
    group, call = raise_rec(lab, origin)
    group.say(WORDS)
    lab.wait(3)
    assert group.members and silent(call.heard) and lab.speech_to(group.members[0]) == []
    assert NO_KEY in lab.security.alarms["REC without key"]
    record = record_of(lab, call)
    assert record.heard is False and "no key" in record.unheard
    assert NO_KEY in [fault.why for fault in record.faults]


def test_a_recs_invitation_without_criteria_is_not_taken_for_another_call(secured):
    lab = without_key(secured)
    lab.switches.frmcs.repeats_criteria = False
    group, _ = raise_rec(lab, "FRMCS")
    assert group.members == group.legs[:1]


def test_a_protected_call_is_refused_at_once_if_group_calls_are_off(secured):
    lab = secured(group_calls="off")
    lab.secured.groups = True
    leg = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction")).invite(GCREP)
    lab.wait(1)
    assert leg.status == 488 and not lab.gsmr.group_calls


@pytest.mark.parametrize("choice", ["silent", "refuse"])
@pytest.mark.interop
def test_speech_waits_for_a_key_that_is_late(secured, choice, origin):
    lab = without_key(secured, rec_without_key=choice)
    group, call = raise_rec(lab, origin)
    assert group.alerting and bool(group.members) == (choice == "silent")
    assert not any(b"RTP/AVP" in message.body for message in lab.sent(MCPTT, ""))
    call.say(WORDS)
    lab.wait(1.5)
    deliver(lab)
    lab.wait(8)
    assert heard_once(group.heard) and "REC without key" not in lab.security.alarms
    assert converse(lab, group, call) == (True, True)


def test_a_group_call_without_its_key_is_refused_both_ways(secured):
    lab = without_key(secured, rec_without_key="clear")
    lab.wait(1)
    leg = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction")).invite(GCREP)
    lab.gsmr.raise_group(DRIVERS)
    lab.wait(10)
    assert leg.status == 488 and GROUP not in leg.ending.get("Warning")
    assert lab.sent(MCPTT, "INVITE") == []
    assert [NO_KEY in record.cause.text for record in lab.records] == [True, True]


@pytest.mark.parametrize(
    ("policy", "choice", "heard"),
    [("require", "clear", True), ("require", "silent", False), ("accept", "refuse", True)],
)
@pytest.mark.interop
def test_a_server_that_does_not_protect_a_rec(secured, origin, policy, choice, heard):
    lab = secured(group_calls=policy, rec_without_key=choice, floor_control="accept")
    lab.secured.groups = False
    group, call = raise_rec(lab, origin)
    assert converse(lab, group, call) == (heard, heard)
    assert ("REC without key" in lab.security.alarms) == (policy == "require" or origin == "GSM-R")
    if heard:
        assert "in the clear" in record_of(lab, call).security[-1]


def test_a_revoked_key_is_not_used_again(secured):
    lab = secured()
    group, call = raise_rec(lab, "GSM-R")
    call.say(WORDS * 2)
    lab.wait(0.5)
    lab.gms.revoke(GROUP)
    lab.wait(0.1)
    sent = len(lab.speech_to(group.members[0]))
    lab.wait(1)
    assert len(lab.speech_to(group.members[0])) == sent > 0
    assert "is revoked" in lab.security.alarms["REC without key"]
    lab.gms.change_key(GROUP)
    lab.wait(5)
    assert converse(lab, group, call) == (True, True)


@pytest.mark.interop
def test_a_key_that_expires_warns_ahead_and_serves_the_running_call(secured):
    lab = secured()
    lab.gms.revoke(GROUP)
    lab.gms.change_key(GROUP, lifetime=20)
    group, call = raise_rec(lab, "GSM-R")
    lab.wait(3)
    assert f"the keys of {GROUP} run out at" in lab.security.alarms["group keys"]
    lab.wait(35)
    assert "has expired" in lab.security.alarms["group keys"]
    assert converse(lab, group, call) == (True, True)


# Delivery


def test_a_subscription_that_fails_is_repeated_and_refreshed(secured):
    lab = secured(group_key_refresh=60)
    lab.gms.refuse = 403
    lab.wait(6)
    assert f"no subscription to the keys of {GROUP} (403" in lab.security.alarms["group keys"]
    lab.gms.refuse = None
    lab.wait(5)
    assert lab.security.alarms == {} and lab.security.groups.current(GROUP)
    before, lab.gms.min_expires = len(lab.sent(MCPTT, "SUBSCRIBE")), 3600
    lab.wait(60)
    refreshes = [(m.get("Expires"), bool(m.to.tag)) for m in lab.sent(MCPTT, "SUBSCRIBE")[before:]]
    assert sorted(refreshes) == [("3600", True)] * 2 + [("75", True)] * 2


@pytest.mark.parametrize(
    ("signer", "groups", "purpose", "cause"),
    [
        (CAB, (GROUP,), Purpose.GMK, f"is not from {GMS}"),
        (GMS, (MC_GROUP,), Purpose.GMK, f"is signed for {MC_GROUP}"),
        (GMS, (), Purpose.PCK, "is no GMK"),
    ],
)
@pytest.mark.interop
def test_a_wrong_key_is_refused_and_the_right_one_stays(secured, signer, groups, purpose, cause):
    lab = secured()
    lab.wait(1)
    parameters, now = KeyParameters(groups=groups), lab.clock.wall()
    wrong = exchange.make_message(
        lab.secured.ring, Key.new(purpose), signer, GCREP, now, parameters=parameters
    )
    diff = Part(group_documents.XCAP_DIFF, group_documents.write_diff("x", {GROUP: [wrong]}))
    lab.gms.subscribers[GROUP, GCREP].send("NOTIFY", Content([("Event", "xcap-diff")], [diff]))
    lab.wait(5)
    assert cause in lab.security.alarms["group keys"]
    assert lab.security.groups.current(GROUP).key == lab.gms.keys_of(GROUP)[0]


@pytest.mark.interop
def test_a_subscription_that_the_server_forgot_is_made_anew(secured):
    lab, statuses = secured(group_key_refresh=10), []
    lab.wait(1)
    old = lab.gms.subscribers[GROUP, GCREP]
    lab.gms.forget(GROUP, GCREP)  # as in a restart, so the refresh gets 481
    lab.wait(10)
    assert lab.gms.subscribers[GROUP, GCREP] is not old and lab.security.alarms == {}
    old.send("NOTIFY", Content([("Event", "xcap-diff")]), lambda r: statuses.append(r.status))
    lab.wait(1)
    assert statuses == [481]


def test_a_key_from_a_file_serves_until_the_file_is_gone(secured, key_folder):
    lab = secured(gms_psi=None, group_key_directory=str(key_folder / "group-keys"))
    group, call = raise_rec(lab, "GSM-R")
    assert converse(lab, group, call) == (True, True) and not lab.sent(MCPTT, "SUBSCRIBE")
    assert info_of(group.legs[0].invite).end_to_end_security
    lab.security.provisioned = type(lab.security.provisioned)(lab.security.provisioned.spks)
    lab.core.groups.memberships.follow_tables()
    assert lab.security.groups.current(GROUP) is None


@pytest.mark.parametrize(("choice", "heard"), [("clear", True), ("silent", False)])
def test_an_answer_in_the_clear_to_a_protected_offer(secured, monkeypatch, choice, heard):
    lab = secured(rec_without_key=choice, floor_control="accept")
    lab.secured.groups, take = False, LabCall.receive_offer
    monkeypatch.setattr(
        LabCall, "receive_offer", lambda c, sdp: take(c, sdp.replace(b"SAVP", b"AVP"))
    )
    group, call = raise_rec(lab, "GSM-R")
    assert converse(lab, group, call) == (heard, heard)
    record = record_of(lab, call)
    assert record.heard is heard
    if heard:
        assert "FRMCS has answered without protection" in lab.security.alarms["REC without key"]
    else:
        assert "must be protected" in record.unheard
