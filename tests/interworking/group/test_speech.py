"""Who is heard in a linked call: the floor towards FRMCS, dispatcher control towards GSM-R."""

import array
import random

import pytest

from iwf.base.side import Side
from iwf.lab.gsmr import pfn
from iwf.lab.speech import speech_seconds, synthetic
from iwf.mcx.wire.floor_message import Field, Kind
from tests.interworking.rig import MGCF, WEST, WORDS, heard_once, silent
from tests.media.quality import human_speech, stoi_of


def linked(lab, *areas):
    group = lab.frmcs.raise_rec(*(areas or ["West-Junction"]))
    lab.wait(2)
    return group, lab.gsmr.group_calls[0]


def floor_kinds(group):
    return [message.kind for message in group.floor.received if message.kind is not Kind.ACK]


@pytest.mark.parametrize("grant_delay", [0, 0.2, 1.2])
def test_the_first_word_arrives_however_late_the_grant(lab, grant_delay):
    group, vgcs = linked(lab)
    group.floor.grant_delay = grant_delay
    word = synthetic(0.2)[400:2000]  # 100 ms, loud from its first sample
    burst = word + bytes(4000) + WORDS
    vgcs.say(burst)
    lab.wait(4)
    assert heard_once(group.heard, burst)
    assert (
        speech_seconds(group.heard[: group.heard.index(group.heard.lstrip(b"\0")) + 8000]) >= 0.08
    )
    assert floor_kinds(group)[-1] is Kind.RELEASE and group.floor.holder is None


def test_human_speech_survives_a_grant_of_200_ms(lab):
    group, vgcs = linked(lab)
    group.floor.grant_delay = 0.2
    speech = human_speech(3)
    vgcs.say(speech)
    lab.wait(5)
    assert stoi_of(speech, group.heard) > 0.93


def test_nothing_is_sent_without_the_floor(lab):
    group, vgcs = linked(lab)
    group.floor.grant_delay = 0.4
    vgcs.say(WORDS)
    lab.wait(0.39)
    assert floor_kinds(group) == [Kind.REQUEST] and group.heard == b""
    assert group.floor.received[0].fields[Field.USER_ID] == b"sip:gcrep@at.iwf.rail.example"


def test_a_later_talker_is_not_shown_under_the_initiators_alias(lab):
    vgcs = lab.gsmr.raise_group(WEST, headers=[pfn("04321234501")])
    lab.wait(5)
    vgcs.say(WORDS)
    lab.wait(2)
    (group,) = lab.frmcs.groups
    (request,) = [message for message in group.floor.received if message.kind is Kind.REQUEST]
    assert group.info.functional_alias and Field.FUNCTIONAL_ALIAS not in request.fields


def test_what_the_initiator_says_before_frmcs_answers_is_heard(lab):
    lab.frmcs.switches.answer_delay = 1.5
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(0.05)
    vgcs.say(WORDS)
    lab.wait(4)
    (group,) = lab.frmcs.groups
    assert heard_once(group.heard)
    assert floor_kinds(group) == [Kind.RELEASE]  # the request was implicit


def test_an_implicit_grant_is_given_back_if_nobody_speaks(lab):
    lab.gsmr.raise_group(WEST)
    lab.wait(1)
    floor = lab.frmcs.groups[0].floor
    assert floor.holder is not None
    lab.wait(2)
    assert floor.holder is None


def test_line_noise_and_the_networks_tone_neither_take_the_floor_nor_hold_it(lab):
    group, vgcs = linked(lab)
    rng = random.Random(0)
    noise = array.array("h", (int(rng.gauss(0, 150)) for _ in range(24000))).tobytes()
    vgcs.say(noise)
    lab.clock.call_later(1, lambda: vgcs.dispatchers[0].terminal.dial("#"))
    lab.wait(3)
    assert floor_kinds(group) == []
    vgcs.say(WORDS + noise)
    lab.clock.call_later(1.2, lambda: vgcs.dispatchers[0].terminal.dial("#"))
    lab.wait(2.5)
    assert floor_kinds(group) == [Kind.REQUEST, Kind.RELEASE] and vgcs.speaking
    assert group.members[0].terminal.digits == ""


@pytest.mark.parametrize("queueing", [True, False])
def test_speech_during_an_frmcs_talk_burst_is_heard_after_it(lab, queueing):
    group, vgcs = linked(lab)
    group.floor.queueing = queueing
    group.say(WORDS + WORDS)
    lab.wait(0.5)
    vgcs.say(WORDS)
    lab.wait(1.5)
    assert silent(group.heard)
    lab.wait(3)
    assert heard_once(group.heard) and heard_once(vgcs.heard, WORDS + WORDS)


def test_a_revoke_stops_the_speech_and_the_rest_follows_later(lab):
    group, vgcs = linked(lab)
    vgcs.say(WORDS + WORDS)
    lab.wait(1)
    group.say(WORDS)
    lab.wait(0.1)
    before = group.heard
    lab.wait(0.8)
    assert group.heard == before and Kind.RELEASE in floor_kinds(group)
    lab.wait(3)
    assert heard_once(group.heard, WORDS + WORDS)


def test_speech_that_has_waited_too_long_is_dropped(lab):
    group, vgcs = linked(lab)
    group.floor.take("sip:desk.1@mcx.rail.example")
    vgcs.say(WORDS)
    lab.wait(15)
    group.floor.release("sip:desk.1@mcx.rail.example")
    lab.wait(3)
    assert silent(group.heard) and group.floor.holder is None


def test_lost_floor_messages_are_made_up_for(lab):
    group, vgcs = linked(lab)
    lab.lose = lambda data, *_: b"MCPT" in data[8:12]
    group.say(WORDS)
    lab.wait(7)
    assert heard_once(vgcs.heard) and vgcs.controls == ["mute", "unmute", "mute"]
    vgcs.say(WORDS)
    lab.wait(2)
    lab.cut()
    lab.wait(4)
    assert heard_once(group.heard)


def test_a_malformed_floor_message_changes_nothing(lab):
    group, vgcs = linked(lab)
    group.members[0].terminal.send_floor(bytes.fromhex("82cc0003000000014d43505404ff0000"))
    vgcs.say(WORDS)
    lab.wait(2.5)
    assert heard_once(group.heard) and vgcs.controls == ["mute"]


@pytest.mark.parametrize("means", ["dtmf", "info"])
def test_unmute_mute_and_kill(make_lab, means):
    lab = make_lab(gsmr={"group_control": means})
    group, vgcs = linked(lab)
    group.say(WORDS)
    lab.wait(0.6)
    assert next(iter(lab.core.calls.values())).talker is Side.FRMCS
    lab.wait(2.5)
    group.end()
    lab.wait(1)
    # A dispatcher who joins counts as talking, hence the first mute.
    assert vgcs.controls == ["mute", "unmute", "mute", "kill"] and heard_once(vgcs.heard)
    digits = "".join(leg.terminal.digits for leg in vgcs.legs)
    assert digits == ("#**####*****" if means == "dtmf" else "")
    infos = lab.sent(MGCF, "INFO")
    assert [i.get("Info-Package") for i in infos] == ["etsi.groupcall.control"] * 4 * (
        means == "info"
    )


def test_digits_stand_in_for_a_refused_info(make_lab):
    lab = make_lab(gsmr={"group_control": "info"})
    group, vgcs = linked(lab)
    session = vgcs.dispatchers[0].session
    receive = session.receive_request
    session.receive_request = lambda t: t.reply(469) if t.request.method == "INFO" else receive(t)
    group.end()
    lab.wait(1)
    assert vgcs.killed and vgcs.legs[-1].terminal.digits == "***"


@pytest.mark.parametrize("last", ["unmute", "mute"])
@pytest.mark.parametrize("seed", range(4))
def test_after_fast_floor_changes_the_last_state_wins(make_lab, seed, last):
    lab = make_lab(gsmr={"mute_delay": 0})
    group, vgcs = linked(lab)
    rng = random.Random(seed)
    for step in range(20 + (last == "unmute")):
        (group.floor.release if step % 2 else group.floor.take)("sip:desk.1@mcx.rail.example")
        lab.wait(rng.choice([0.01, 0.1, 0.3]))
    lab.wait(1)
    assert vgcs.controls[-1] == last and len(vgcs.controls) < 15
    assert vgcs.controls == (["mute", "unmute"] * 8)[: len(vgcs.controls)]


def test_the_areas_of_one_call_hear_each_other_once(lab):
    group, west = linked(lab, "West-Junction", "West-Yard")
    yard = lab.gsmr.group_calls[1]
    west.say(WORDS)
    lab.wait(3.5)
    assert heard_once(yard.heard) and heard_once(group.heard) and silent(west.heard)
    assert yard.controls == ["mute", "unmute", "mute"]


def test_two_areas_that_speak_at_once_are_heard_in_turn(lab):
    group, west = linked(lab, "West-Junction", "West-Yard")
    west.say(WORDS)
    lab.gsmr.group_calls[1].say(WORDS)
    lab.wait(5)
    assert heard_once(group.heard, WORDS + WORDS)


def test_an_idle_rec_is_not_timed_out(lab):
    group, vgcs = linked(lab)
    lab.lose = lambda data, source, to: source[1] > 6000
    lab.wait(1000)
    assert group.members and vgcs.dispatchers and len(lab.sent(MGCF, "INVITE")) == 1
