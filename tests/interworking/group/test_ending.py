"""A real end crosses to the other side. A fault does not, and is repaired."""

import pytest
from structlog.testing import capture_logs

from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import user_to_user
from iwf.mcx.dialect import info_of
from tests.interworking.private.test_private import CONFIRMATION
from tests.interworking.rig import (
    DRIVERS,
    GCREP,
    MCPTT,
    MGCF,
    MULTITRAIN,
    WEST,
    WORDS,
    YARD,
    YARD_DRIVERS,
    heard_once,
)

FAULT = ("Reason", "Q.850;cause=41")


def speech_crosses(lab, group, vgcs):
    for leg in [*group.legs, *vgcs.legs]:
        leg.terminal.forget()
    lab.wait(3)
    group.say(WORDS)
    lab.wait(2.5)
    vgcs.say(WORDS)
    lab.wait(2.5)
    return heard_once(group.heard) and heard_once(vgcs.heard)


def test_the_end_in_gsmr_releases_the_call_and_cancels_the_alert(lab, rec):
    group, vgcs = rec
    (member,) = group.members
    vgcs.end(header := user_to_user(CONFIRMATION))
    lab.wait(1)
    (bye,) = lab.sent(MCPTT, "BYE")
    cancel = info_of(lab.sent(MCPTT, "MESSAGE")[-1])
    assert (cancel.alert_ind, cancel.request_uri) == (False, group.id)
    assert bye.get("User-to-User") == header[1] and member.over and not vgcs.killed


@pytest.mark.parametrize("how", ["end_call", "cancel_alert"])
def test_the_end_in_frmcs_sends_kill_and_then_bye(lab, rec, how):
    group, vgcs = rec
    if how == "cancel_alert":
        group.alerted = [GCREP]
    (leg,) = vgcs.dispatchers
    vgcs.end = lambda: None  # so that the BYE is ours
    leg.terminal.forget()
    ended = lab.clock.now()
    getattr(group, how)()
    lab.wait(1)
    ((left, bye),) = lab.timed(MGCF, "BYE")
    assert leg.terminal.digits == "***" and left - ended >= 3 * 0.135
    assert bye.get("Reason") == "Q.850;cause=16" and not group.members


def test_our_alert_is_cancelled_when_frmcs_ends_our_call(lab):
    lab.gsmr.raise_group(WEST)
    lab.wait(1)
    lab.frmcs.groups[0].end_call()
    lab.wait(1)
    assert not lab.frmcs.groups[0].alerting


def test_a_rec_that_ends_before_its_alert_is_answered_is_still_cancelled(lab):
    handle = lab.frmcs.handle_alert
    lab.frmcs.on_message = lambda t: lab.clock.call_later(0.1, lambda: handle(t))
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(0.01)
    vgcs.end()
    lab.wait(5)
    assert [group.alerting for group in lab.frmcs.groups] == [False]
    assert not lab.sent(MGCF, "INVITE") and not lab.sent(MCPTT, "INVITE")


def test_an_answer_that_crosses_our_cancel_is_killed(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.network.delays = lambda data, source, to: [0.3 if source == MGCF else 0.001]
    lab.wait(0.1)
    group.end()
    lab.wait(3)
    assert [vgcs.killed for vgcs in lab.gsmr.group_calls] == [True]
    assert len(lab.frmcs.groups) == 1


def test_a_new_rec_during_the_kill_of_the_last_is_not_killed_with_it(lab, rec):
    rec[0].end()
    lab.wait(0.1)
    again = lab.frmcs.raise_rec("West-Junction", caller="sip:desk.2@mcx.rail.example")
    lab.wait(2)
    assert [vgcs.killed for vgcs in lab.gsmr.group_calls] == [True, False]
    assert speech_crosses(lab, again, lab.gsmr.group_calls[1])


@pytest.mark.parametrize("lost", [False, True])
def test_a_new_rec_straight_after_the_last_is_linked(lab, rec, lost):
    lab.lose = lambda data, *_: lost and data.startswith(b"BYE")
    rec[1].end()
    again = lab.gsmr.raise_group(WEST)
    lab.wait(0.1)
    lab.cut()
    lab.wait(3)
    (group,) = [group for group in lab.frmcs.groups if group.alerting]
    assert speech_crosses(lab, group, again)


def test_one_area_ending_leaves_the_others_and_is_not_called_again(lab):
    group = lab.frmcs.raise_rec("West-Junction", "West-Yard")
    lab.wait(1)
    west, yard = lab.gsmr.group_calls
    west.end()
    lab.wait(1)
    group.change_criteria(group.info.criteria)
    lab.wait(20)
    assert group.alerting and not lab.gsmr.running(WEST) and speech_crosses(lab, group, yard)
    yard.end()
    lab.wait(1)
    assert not group.alerting


@pytest.mark.parametrize("fault", ["bye", "silence"])
def test_a_lost_gsmr_leg_is_called_again(lab, rec, fault):
    group, vgcs = rec
    (member,), (leg,) = group.members, vgcs.dispatchers
    leg.hang_up(FAULT) if fault == "bye" else leg.vanish()
    lab.wait(0.1 if fault == "bye" else 16)
    assert group.members == [member] and group.alerting and not vgcs.killed
    assert len(vgcs.dispatchers) == 1 and speech_crosses(lab, group, vgcs)


@pytest.mark.parametrize("fault", ["bye", "silence"])
def test_a_lost_frmcs_leg_rejoins_by_the_session_identity(lab, rec, fault):
    group, vgcs = rec
    (member,) = group.members
    member.hang_up(("Reason", "SIP;cause=503")) if fault == "bye" else member.vanish()
    lab.wait(0.1 if fault == "bye" else 16)
    assert lab.sent(MCPTT, "INVITE")[-1].uri.startswith(f"sip:{group.name}@")
    assert not vgcs.killed and group.alerting and speech_crosses(lab, group, vgcs)


def test_late_entry_replaces_a_leg_that_the_network_has_lost(lab, rec):
    group, vgcs = rec
    vgcs.dispatchers[0].vanish()
    group.members[0].vanish()
    entries = [vgcs.invite_iwf(), group.invite(GCREP)]
    lab.wait(1.1)  # the BYE that would explain them has had its time
    assert [*vgcs.dispatchers, *group.members] == entries and speech_crosses(lab, group, vgcs)


def test_a_rec_that_the_frmcs_server_has_forgotten_is_raised_again(lab, rec):
    old, vgcs = rec
    old.vanish()
    lab.wait(16)
    group = lab.frmcs.groups[-1]
    assert group is not old and group.alerting and speech_crosses(lab, group, vgcs)
    vgcs.end()
    lab.wait(1)
    assert not group.alerting


def test_a_rec_that_ended_in_gsmr_during_an_outage_of_frmcs_is_ended_there_later(lab, rec):
    group, vgcs = rec
    lab.cut(MCPTT)
    vgcs.end()
    lab.wait(60)
    lab.cut()
    lab.wait(10)
    assert not group.alerting and not lab.gsmr.running(WEST)


@pytest.mark.parametrize("meanwhile", ["goes on", "ends", "ends and is raised anew"])
def test_an_area_whose_leg_is_lost_is_not_called_to_be_killed(lab, rec, meanwhile):
    """The IWF sees the same in each case, and a call would do harm in the last two."""
    group, vgcs = rec
    lab.gsmr.barred = {WEST: 503}
    vgcs.dispatchers[0].hang_up(FAULT)
    lab.wait(2)
    lab.cut(MGCF)
    if meanwhile != "goes on":
        vgcs.end()
    if meanwhile == "ends and is raised anew":
        lab.gsmr.raise_group(WEST)
    lab.wait(40)
    before = [call.over for call in lab.gsmr.group_calls]
    with capture_logs() as logs:
        group.end()
        lab.wait(0.1)
    lab.gsmr.barred = {}
    lab.cut()
    lab.wait(60)
    assert [call.over for call in lab.gsmr.group_calls] == before
    warned = [entry for entry in logs if entry["event"] == "REC may go on in GSM-R"]
    assert [(entry["log_level"], entry["area"]) for entry in warned] == [("warning", WEST)]


def test_a_repair_that_is_answered_after_the_end_still_kills(lab, rec):
    group, vgcs = rec
    lab.network.delays = lambda data, source, to: [0.3 if to == MGCF else 0.001]
    vgcs.dispatchers[0].hang_up(FAULT)
    lab.wait(0.1)
    group.end()
    lab.wait(3)
    assert vgcs.killed and len(lab.gsmr.group_calls) == 1


def test_a_rec_is_not_raised_again_when_both_sides_have_lost_it(lab, rec):
    group, vgcs = rec
    lab.cut(MCPTT, MGCF)
    group.vanish()
    vgcs.dispatchers[0].vanish()
    vgcs.over = True
    lab.wait(60)
    lab.cut()
    lab.wait(130)
    assert len(lab.frmcs.groups) == len(lab.gsmr.group_calls) == 1 and not lab.core.calls


def test_a_failed_area_is_retried_while_the_others_go_on(lab):
    lab.gsmr.barred = {YARD_DRIVERS: 503}
    group = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction", "West-Yard"))
    group.invite(GCREP)
    lab.wait(200)
    assert speech_crosses(lab, group, lab.gsmr.running(DRIVERS))
    lab.gsmr.barred = {}
    lab.wait(5.1)
    assert lab.gsmr.running(YARD_DRIVERS)


@pytest.mark.parametrize("trouble", ["refusal", "silence"])
def test_a_rec_is_retried_towards_gsmr(lab, trouble):
    lab.gsmr.barred = {YARD: 480}
    lab.cut(*[MGCF] * (trouble == "silence"))
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Yard"))
    group.alert(GCREP)
    lab.wait(45)
    lab.gsmr.barred = {}
    lab.cut()
    lab.wait(12)
    assert len(lab.gsmr.running(YARD).dispatchers) == 1


@pytest.mark.parametrize("trouble", ["refusal", "silence"])
def test_a_rec_is_retried_towards_frmcs(lab, trouble):
    lab.frmcs.refuse_calls = 500
    lab.cut(*[MCPTT] * (trouble == "silence"))
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(100)
    assert vgcs.dispatchers
    lab.frmcs.refuse_calls = None
    lab.cut()
    lab.wait(12)
    (group,) = [group for group in lab.frmcs.groups if group.members]
    assert sum(group.alerting for group in lab.frmcs.groups) == 1
    assert speech_crosses(lab, group, vgcs)


def test_a_shutdown_ends_the_rec_on_neither_side(lab, rec):
    group, vgcs = rec
    lab.core.shut_down()
    lab.wait(5)
    assert group.alerting and not vgcs.over and not vgcs.dispatchers
    initiated = group.info.calling_user_id == GCREP
    assert len(lab.sent(MCPTT, "BYE")) == (0 if initiated else 1)


def test_a_group_call_that_frmcs_has_forgotten_is_left_without_kill(lab):
    vgcs = lab.gsmr.raise_group(DRIVERS)
    lab.wait(8)
    lab.frmcs.groups[0].end_call(("Reason", "SIP;cause=503"))
    lab.wait(2)
    assert not vgcs.dispatchers and not vgcs.killed and len(lab.frmcs.groups) == 1


def test_a_new_alert_that_reuses_the_group_id_of_a_cancelled_one_raises_a_rec(lab):
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
    for _ in range(2):
        group.alert(GCREP)
        lab.wait(1)
        assert lab.gsmr.running(WEST)
        group.cancel_alert()
        group.alerted.clear()
        lab.wait(3)
        assert not lab.gsmr.running(WEST)
