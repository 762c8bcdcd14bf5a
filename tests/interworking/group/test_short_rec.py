"""A REC ends before its echo comes, and the server names another caller in that echo.

The echo should raise nothing, but a new REC that looks like it must always be raised.
"""

import pytest

from iwf.lab.frmcs import criteria_for
from iwf.mcx.dialect import info_of
from iwf.sip.message import parse
from tests.interworking.group.test_ending import speech_crosses
from tests.interworking.group.test_other_peers import REC, slow
from tests.interworking.rig import GCREP, IWF_FRMCS, MCPTT, MGCF, WEST


def renaming(lab):
    lab.frmcs.switches.renames_caller = True
    return lab


@pytest.fixture
def lab(lab):
    return renaming(lab)


def short_rec(lab, seconds):
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(seconds)
    vgcs.end()
    lab.wait(0.01)


def names_our_alerts_group(data, source, _):
    info = info_of(parse(data)) if source == MCPTT else None
    return info and (info.alert_ind_rcvd or (data.startswith(b"SIP/2.0") and info.calling_group_id))


def lookalike(lab, of=None):
    """With `of`, in that call's group ID and session identity, as a server may reuse both."""
    group = lab.frmcs.new_group(criteria_for(REC, "West-Junction"))
    if of:
        group.id, group.name = of.id, of.name
    return group


def raised_in_gsmr(lab):
    return len(lab.sent(MGCF, "INVITE"))


@pytest.mark.parametrize("answered_after", [0.2, 0.9])
def test_the_echo_of_an_alert_that_overtakes_its_answer_raises_nothing(lab, answered_after):
    def delays(data, source, to):
        if names_our_alerts_group(data, source, to):
            return [answered_after]
        return [0.1 if source == MCPTT else 0.001]

    lab.network.delays = delays
    short_rec(lab, 0.05)
    lab.wait(10)
    assert not raised_in_gsmr(lab) and [g.alerting for g in lab.frmcs.groups] == [False]


@pytest.mark.parametrize("late", [3.5, 15.5])
def test_a_late_echo_of_the_voice_call_raises_nothing(lab, late):
    slow(lab, late, lambda data, _, to: to == IWF_FRMCS and data.startswith(b"INVITE"))
    short_rec(lab, 0.5)
    lab.wait(40)
    assert not raised_in_gsmr(lab)


@pytest.mark.parametrize(
    ("by", "answered_after", "within"),
    [("invite", 20, 0.01), ("alert", 0.3, 1.01), ("alert", 20, 1.01)],
)
def test_a_new_rec_is_raised_while_our_alert_is_unanswered(lab, by, answered_after, within):
    lab.frmcs.switches.echo = False
    slow(lab, answered_after, names_our_alerts_group)
    short_rec(lab, 0.05)
    group = lookalike(lab)
    getattr(group, by)(GCREP)
    lab.wait(within)
    vgcs = lab.gsmr.running(WEST)
    assert vgcs
    slow(lab, 0.001, names_our_alerts_group)
    lab.wait(60)
    assert raised_in_gsmr(lab) == 1 and speech_crosses(lab, group, vgcs)


@pytest.fixture
def held(lab):
    """The group of a new alert that waits for the answer to ours."""
    lab.frmcs.switches.echo = False
    slow(lab, 20, names_our_alerts_group)
    short_rec(lab, 0.05)
    group = lookalike(lab)
    group.alert(GCREP)
    lab.wait(0.1)
    return group


@pytest.mark.parametrize("after", [0, 0.4, 0.89])
def test_an_alert_that_is_cancelled_while_it_waits_raises_nothing(lab, held, after):
    lab.wait(after)
    held.cancel_alert()
    lab.wait(10)
    assert not raised_in_gsmr(lab)


def test_the_group_id_of_an_alert_that_was_cancelled_while_it_waited_can_be_reused(lab, held):
    held.cancel_alert()
    lab.wait(3)
    lookalike(lab, of=held).alert(GCREP)
    lab.wait(1.1)
    assert lab.gsmr.running(WEST)


def test_a_waiting_alert_does_not_raise_a_rec_again_that_its_voice_call_has_ended(lab, held):
    held.invite(GCREP)
    lab.wait(0.1)
    held.end_call()
    lab.wait(10)
    assert raised_in_gsmr(lab) == 1 and lab.gsmr.group_calls[-1].killed


@pytest.mark.parametrize("cancelled", [True, False])
def test_a_shutdown_does_not_decide_for_a_waiting_alert(lab, held, cancelled):
    """It has had our 200, so the server will not send it to anyone else."""
    if cancelled:
        held.cancel_alert()
    lab.wait(0.1)
    lab.core.shut_down()
    lab.wait(1)
    assert raised_in_gsmr(lab) == (not cancelled)


@pytest.mark.parametrize("after", [0.1, 3, 20])
@pytest.mark.parametrize("alert", [True, False])
def test_a_new_rec_is_raised_although_all_its_names_are_the_last_ones(lab, after, alert):
    short_rec(lab, 0.5)
    lab.wait(after)
    group = lookalike(lab, of=lab.frmcs.groups[0])
    if alert:
        group.alert(GCREP)
    group.invite(GCREP)
    lab.wait(1.01)
    vgcs = lab.gsmr.running(WEST)
    assert vgcs and speech_crosses(lab, group, vgcs)


def test_the_echo_of_a_voice_call_that_the_server_keeps_is_taken_for_a_new_rec(lab):
    """Nothing in it differs from the new REC of the test above."""
    lab.frmcs.switches.honours_release = False
    lab.frmcs.on_message = lambda transaction: transaction.reply(403)
    slow(lab, 0.7, lambda data, _, to: to == IWF_FRMCS and data.startswith(b"INVITE"))
    short_rec(lab, 0.5)
    lab.wait(2)
    (group,) = lab.frmcs.groups
    vgcs = lab.gsmr.running(WEST)
    assert vgcs and group.members
    group.end()
    lab.wait(1)
    assert vgcs.killed


@pytest.mark.parametrize("alert_wait", [0.15, 1])
def test_a_slow_alert_leaves_no_voice_call_behind(make_lab, alert_wait):
    lab = renaming(make_lab(calls={"alert_wait": alert_wait}))

    def delays(data, source, to):
        if to == IWF_FRMCS and data.startswith(b"INVITE"):
            return [0.7]
        return [0.3 if data.startswith(b"MESSAGE") else 0.001]

    lab.network.delays = delays
    short_rec(lab, 0.5)
    lab.wait(10)
    assert raised_in_gsmr(lab) == sum(group.calling for group in lab.frmcs.groups) == 0
