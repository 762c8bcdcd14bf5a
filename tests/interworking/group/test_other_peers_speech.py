"""Speech in group calls with peers that differ from the simulators."""

import re

import pytest

from iwf.base.side import Side
from iwf.lab.frmcs import criteria_for
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.message import parse
from iwf.sip.multipart import SDP, Content, attach, parts_of
from iwf.sip.offer_answer import sdp_of
from tests.interworking.group.test_ending import speech_crosses
from tests.interworking.group.test_other_peers import OTHER_DESK, REC, each_new_group
from tests.interworking.rig import (
    BROADCAST,
    CONTROLLER,
    GCREP,
    WEST,
    WORDS,
    heard_once,
    silent,
)


def without_offers(lab, side):
    """That side's INVITEs reach the IWF with no SDP, which comes in the ACK instead."""
    moved = {}

    def receive(data, source):
        message = parse(data)
        if data.startswith(b"INVITE") and not message.to.tag:
            moved[message.call_id] = sdp_of(message)
            rest, sdp = [part for part in parts_of(message) if part.content_type != SDP], None
        elif data.startswith(b"ACK") and message.call_id in moved:
            rest, sdp = [], moved[message.call_id]
        else:
            return lab.core.receiver(side).receive(data, source)
        head = re.sub(rb"\r\nContent-(Type|Length):[^\r]*", b"", data.partition(b"\r\n\r\n")[0])
        attach(message := parse(head + b"\r\n\r\n"), Content(parts=rest), sdp)
        return lab.core.receiver(side).receive(bytes(message), source)

    lab.iwf.transports[side].close()
    lab.iwf.transports[side].start(receive)


def test_every_sentence_spoken_while_the_floor_is_busy_is_heard(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(2)
    group.floor.take(OTHER_DESK)
    lab.gsmr.group_calls[0].say(WORDS + bytes(24000) + WORDS)
    lab.wait(4.5)
    group.floor.release(OTHER_DESK)
    lab.wait(6)
    assert heard_once(group.heard, WORDS + WORDS)


def test_speech_that_began_as_early_media_takes_the_floor(lab):
    new_call = lab.gsmr.new_call

    def answering_late(profile):
        call = new_call(profile)

        def early():
            call.ring(status=183, early_media=True)
            lab.clock.call_later(0.1, lambda: call.terminal.say(WORDS))
            lab.clock.call_later(0.4, lambda: type(call).answer(call))

        call.answer = early
        return call

    lab.gsmr.new_call, lab.gsmr.switches.echo = answering_late, False
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(4)
    assert heard_once(group.heard)


def test_a_user_who_speaks_across_the_answer_is_heard(lab):
    def pick_up(call):
        call.ring(status=183, early_media=True)
        lab.clock.call_later(0.1, lambda: call.terminal.say(WORDS))
        lab.clock.call_later(0.4, call.answer)

    lab.gsmr.on_call = pick_up
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_DRIVER2CONTROLLER_NORMAL"))
    group.invite(CONTROLLER)
    lab.wait(4)
    assert heard_once(group.heard)


def test_the_floor_is_kept_through_the_pauses_of_a_broadcast(lab):
    vgcs = lab.gsmr.raise_group(BROADCAST)
    lab.wait(3)
    vgcs.say(WORDS + bytes(24000) + WORDS)
    lab.wait(5)
    (group,) = lab.frmcs.groups
    assert Kind.RELEASE not in [message.kind for message in group.floor.received]
    assert heard_once(group.heard, WORDS + WORDS)


def test_without_floor_control_speech_crosses_and_unmutes(lab):
    def floorless(group):
        group._leg = lambda floor, leg=group._leg: leg(None)
        group.floor.join = lambda *args, **kwargs: None

    each_new_group(lab, floorless)
    group = lab.frmcs.raise_rec("West-Junction")
    vgcs = lab.wait(1) or lab.gsmr.running(WEST)
    assert speech_crosses(lab, group, vgcs) and vgcs.controls[:2] == ["mute", "unmute"]


@pytest.mark.parametrize("side", Side)
def test_a_rec_whose_invite_has_no_offer(lab, side):
    without_offers(lab, side)
    lab.gsmr.raise_group(WEST) if side is Side.GSMR else lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    assert speech_crosses(lab, lab.frmcs.groups[0], lab.gsmr.group_calls[0])


def test_an_invite_without_an_offer_gives_no_floor(lab):
    without_offers(lab, Side.FRMCS)
    group = lab.frmcs.new_group(criteria_for(REC, "West-Junction"))
    group.alert(GCREP)
    group.floor.take(OTHER_DESK)
    lab.wait(0.1)
    lab.gsmr.running(WEST).say(WORDS)
    lab.wait(0.3)
    group.invite(GCREP)
    lab.wait(2)
    assert silent(group.heard)
    group.floor.release(OTHER_DESK)
    lab.wait(2)
    assert heard_once(group.heard)
