"""Forks, races, hold and pre-emption, over real sockets."""

import pytest

from iwf.lab.speech import speech_seconds
from tests.carrier.rig import WORDS, hears, own_stage
from tests.server.rig import until

pytestmark = pytest.mark.interop

RELIABLY = ("Require: 100rel", "RSeq: 1")


def early_update(mgcf, invite, tag, mgw):
    """That fork answers reliably, and then makes an offer of its own."""
    mgcf.respond(invite, 183, *RELIABLY, tag=tag, sdp=mgw.sdp())
    mgcf.respond(mgcf.next("PRACK"), 200)
    mgcf.request("UPDATE", sdp=mgw.sdp("a=ptime:20"))
    assert "m=audio" in mgcf.next(200, "UPDATE").body


def test_a_rec_is_heard_at_the_fork_that_answers_after_anothers_update(stage, mgcf):
    first, second = stage.mgw(), stage.mgw()
    group = stage.do(stage.frmcs.raise_rec, "West-Junction")
    invite = mgcf.next("INVITE")
    early_update(mgcf, invite, "first", first)
    mgcf.respond(invite, 200, tag="second", sdp=second.sdp())
    assert mgcf.next("ACK")["To"].endswith("tag=second")
    until(lambda: group.members)
    stage.do(group.say, WORDS)
    assert hears(second) and not speech_seconds(first.heard)
    second.speak(invite)
    assert hears(group)


def test_the_first_fork_may_answer_after_the_second_has_moved_the_media(stage, mgcf):
    first, second = stage.mgw(), stage.mgw()
    call, invite = stage.call_from_frmcs()
    early_update(mgcf, invite, "first", first)
    early_update(mgcf, invite, "second", second)
    mgcf.respond(invite, 200, tag="first")  # its answer has been given
    mgcf.next("ACK")
    mgcf.respond(invite, 200, tag="second")
    assert mgcf.next("BYE")["To"].endswith("tag=second")
    until(lambda: call.up)
    stage.do(call.terminal.say, WORDS)
    assert hears(first) and not speech_seconds(second.heard)


def test_an_answer_that_crosses_our_cancel_is_cleared(stage, mgcf):
    call, invite = stage.call_from_frmcs()
    mgcf.respond(invite, 180)
    until(lambda: call.responses)
    stage.do(call.hang_up)
    cancel = mgcf.next("CANCEL")
    mgcf.respond(invite, 200, sdp=stage.mgw().sdp())
    mgcf.respond(cancel, 481)
    mgcf.next("ACK")
    mgcf.respond(mgcf.next("BYE"), 200)
    until(lambda: stage.iwf.get("status")["media_ports_in_use"] == 0)


def test_a_cancel_that_crosses_our_answer_ends_nothing(stage, mgcf):
    invite = mgcf.invite(sdp=stage.mgw().sdp())
    ok = mgcf.next(200, "INVITE")
    mgcf.cancel(invite)
    mgcf.next(200, "CANCEL")
    mgcf.ack(ok)
    assert until(lambda: stage.far().up) and 487 not in mgcf.quiet(0.2)
    mgcf.hang_up()
    until(lambda: stage.far().over)


def test_both_holds_survive_glare(stage, mgcf):
    mgw = stage.mgw()
    mgcf.connect(sdp=mgw.sdp())
    far = stage.far()
    stage.do(far.hold, True)
    ours = mgcf.next("INVITE")
    mgcf.request("INVITE", sdp=mgw.sdp("a=sendonly"))
    mgcf.ack(mgcf.next(491))
    mgcf.respond(ours, 491)
    again = mgcf.next("INVITE")
    assert again.cseq > ours.cseq and "a=sendonly" in again.body
    mgcf.respond(again, 200, sdp=mgw.sdp("a=recvonly"))
    mgcf.next("ACK")
    mgcf.request("INVITE", sdp=mgw.sdp("a=inactive"))
    mgcf.ack(mgcf.next(200, "INVITE"))
    until(lambda: far.negotiator.remote_holds)


def test_an_answer_in_the_ack_holds_and_resumes(stage, mgcf):
    mgw = stage.mgw()
    ok = mgcf.connect(sdp=mgw.sdp())
    far = stage.far()
    mgcf.request("INVITE", sdp=mgw.sdp("a=sendonly"))
    mgcf.ack(mgcf.next(200, "INVITE"))
    until(lambda: far.negotiator.remote_holds)
    for direction, held in (("sendrecv", False), ("inactive", True), ("sendrecv", False)):
        mgcf.request("INVITE")
        mgcf.ack(mgcf.next(200, "INVITE"), sdp=mgw.sdp(f"a={direction}"))
        until(lambda held=held: far.negotiator.remote_holds == held)
    stage.do(far.terminal.say, WORDS)
    mgw.speak(ok)
    assert hears(mgw) and hears(far.terminal)


def test_a_rec_pre_empts_a_call(tmp_path):
    with own_stage(tmp_path, calls={"limit": 1}) as stage:
        mgcf, mgw = stage.mgcf, stage.mgw()
        mgcf.connect(sdp=stage.mgw().sdp())
        mgcf.raise_rec(sdp=mgw.sdp())
        assert "Q.850;cause=8" in mgcf.next("BYE")["Reason"]
        mgcf.ack(ok := mgcf.next(200, "INVITE"))
        mgw.speak(ok)
        assert hears(stage.frmcs.groups[-1]) and stage.far().over


def test_a_rec_leg_whose_requests_keep_failing_is_taken_back(tmp_path):
    """As after another node has used the dialog, with a far higher CSeq."""
    with own_stage(tmp_path, calls={"rec_probe_interval": 0.5}) as stage:
        mgcf, mgw = stage.mgcf, stage.mgw()
        mgcf.raise_rec(sdp=stage.mgw().sdp())
        mgcf.ack(mgcf.next(200, "INVITE"))
        mgcf.respond(mgcf.next("OPTIONS"), 500)
        while (invite := mgcf.next("INVITE")).cseq < 1_000_000:
            mgcf.respond(invite, 500)
        mgcf.respond(invite, 200, sdp=mgw.sdp())
        until(lambda: stage.iwf.log("leg rebuilt"))
        stage.do(stage.frmcs.groups[-1].say, WORDS)
        assert hears(mgw) and "BYE" not in mgcf.quiet(0)
