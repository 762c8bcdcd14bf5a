"""A REC holds against each way in which the lab's switches say that a lawful network differs."""

import pytest
from structlog.testing import capture_logs

from iwf.lab.frmcs import CAB, criteria_for
from iwf.lab.gsmr import user_to_user
from iwf.lab.switches import Switches
from iwf.mcx.dialect import info_of
from tests.interworking.group.test_ending import FAULT, speech_crosses
from tests.interworking.private.test_private import PFN_AND_POSITION
from tests.interworking.rig import GCREP, IWF_FRMCS, IWF_GSMR, MCPTT, MGCF, MULTITRAIN, WEST

REC = "FRMCS_CT_REC"
RELEASE = 'SIP;cause=200;text="User requested release"'
ORIGINS = ["GSM-R", "FRMCS"]
OTHER_VALUES = {
    "answer_delay": [0.7],
    "alert_delay": [0.3, 0.7, 8],
    "receipt_delay": [3],
    "invitation_lead": [0.02, 0.8],
    "answer_names_group": ["request-uri", "no"],
    "challenges": ["rejoins", "all"],
    "no_alert_status": ["403"],
    "floor_priority": [1, 7],
}
EVERY_SWITCH = [
    f"{name}={value}"
    for name, default, _ in Switches.described()
    for value in {"true": ["false"], "false": ["true"]}.get(default)
    or OTHER_VALUES[name.partition(".")[2]]
]


def switch(lab, *assignments):
    wanted = Switches.parse(assignments)
    for side in ("gsmr", "frmcs"):
        for name, value in getattr(wanted, side):
            setattr(getattr(lab.switches, side), name, value)


def linked(lab, origin, wait=15):
    lab.gsmr.raise_group(WEST) if origin == "GSM-R" else lab.frmcs.raise_rec("West-Junction")
    lab.wait(wait)
    return the_group(lab), lab.gsmr.running(WEST)


def the_group(lab):
    [group] = [group for group in lab.frmcs.groups if group.members]
    return group


def still_on(lab):
    groups = [group for group in lab.frmcs.groups if group.calling or group.alerting]
    return groups + [vgcs for vgcs in lab.gsmr.group_calls if not vgcs.over]


def events(logs, level):
    return [entry["event"] for entry in logs if entry["log_level"] == level]


@pytest.mark.parametrize("assignment", EVERY_SWITCH)
@pytest.mark.parametrize("origin", ORIGINS)
def test_a_rec_is_heard_outlives_a_lost_leg_and_ends(lab, origin, assignment):
    switch(lab, assignment)
    group, vgcs = linked(lab, origin)
    group.members[0].hang_up(FAULT)
    lab.wait(12)
    assert the_group(lab) is group and group.alerting and not vgcs.over
    assert speech_crosses(lab, group, vgcs)
    group.end()
    lab.wait(10)
    assert vgcs.killed and not still_on(lab) and len(lab.gsmr.group_calls) == 1


# The end in GSM-R


@pytest.mark.parametrize("origin", ORIGINS)
def test_the_end_in_gsmr_is_a_release_even_if_the_call_outlives_its_alert(lab, origin):
    switch(lab, "frmcs.ends_with_alert=false")
    _, vgcs = linked(lab, origin)
    vgcs.end()
    lab.wait(1)
    assert [bye.items("Reason") for bye in lab.sent(MCPTT, "BYE")] == [[RELEASE]]
    assert not still_on(lab)


@pytest.mark.parametrize("fault", ["shutdown", "silence", "forgotten"])
@pytest.mark.parametrize("origin", ORIGINS)
def test_a_faults_bye_is_never_a_release(lab, origin, fault):
    group, vgcs = linked(lab, origin)
    if fault == "shutdown":
        lab.core.shut_down()
    elif fault == "silence":
        lab.cut(MCPTT)
    else:
        group.members[0].vanish()
    lab.wait(60)
    lab.cut()
    lab.wait(30)
    assert all(RELEASE not in bye.items("Reason") for bye in lab.sent(MCPTT, "BYE"))
    assert group.calling and not vgcs.over


def test_an_alert_that_the_server_does_not_let_us_cancel_is_warned_of(lab):
    switch(lab, "frmcs.only_initiator_cancels")
    group, vgcs = linked(lab, "FRMCS")
    with capture_logs() as logs:
        vgcs.end()
        lab.wait(6)
    assert group.alerting and events(logs, "warning") == ["alert may go on in FRMCS"]


@pytest.mark.parametrize("control", ["dtmf", "info"])
@pytest.mark.parametrize("lost", [True, False])
def test_a_kill_on_a_leg_that_gsmr_has_lost_is_warned_of(make_lab, control, lost):
    group, vgcs = linked(lab := make_lab(gsmr={"group_control": control}), "FRMCS")
    if lost:
        vgcs.dispatchers[0].vanish()
    with capture_logs() as logs:
        group.end()
        lab.wait(8)
    assert events(logs, "warning") == ["group call may go on in GSM-R"] * lost


# The alert


@pytest.mark.parametrize("delay", [0.3, 0.45])
def test_the_voice_call_waits_for_a_slow_alert(lab, delay):
    switch(lab, f"frmcs.alert_delay={delay}")
    group, _ = linked(lab, "GSM-R")
    assert list(lab.frmcs.groups) == [group] and group.alerting


@pytest.mark.parametrize("delay", [0.6, 3, 20])
def test_the_voice_call_moves_into_the_group_of_a_late_alert(lab, delay):
    switch(lab, f"frmcs.alert_delay={delay}")
    assert linked(lab, "GSM-R", 0.55)[0].calling
    lab.wait(25)
    group = the_group(lab)
    assert group.alerting and still_on(lab) == [group, lab.gsmr.running(WEST)]


@pytest.mark.parametrize("delay", [0.3, 0.6, 3, 20])
@pytest.mark.parametrize("lasts", [0.1, 0.55, 0.62, 5])
def test_nothing_outlives_a_rec_however_late_its_alert(lab, delay, lasts):
    switch(lab, f"frmcs.alert_delay={delay}", "frmcs.ends_with_alert=false")
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(lasts)
    vgcs.end()
    lab.wait(40)
    assert not still_on(lab) and len(lab.gsmr.group_calls) == 1


def test_an_alert_that_is_named_only_by_its_echo_is_cancelled(lab):
    switch(lab, "frmcs.alert_names_group=false", "frmcs.receipts=false")
    linked(lab, "GSM-R")[1].end()
    lab.wait(1)
    assert not still_on(lab)


def test_an_alert_that_is_never_named_is_warned_of(lab):
    switch(lab, "frmcs.alert_names_group=false", "frmcs.receipts=false", "frmcs.echo=false")
    with capture_logs() as logs:
        linked(lab, "GSM-R")[1].end()
        lab.wait(1)
    assert {*events(logs, "warning")} == {
        "voice call outside its alert's group",
        "alert may go on in FRMCS",
    }
    assert info_of(lab.sent(MCPTT, "MESSAGE")[-1]).alert_ind is False


def test_the_echo_of_one_alert_does_not_name_the_next(lab):
    switch(lab, "frmcs.alert_names_group=false")
    lab.network.delays = lambda data, source, to: [0.2 if source == MCPTT else 0.001]
    first = lab.gsmr.raise_group(WEST)
    lab.wait(0.01)
    first.end()
    lab.wait(0.01)
    group, vgcs = linked(lab, "GSM-R")
    assert still_on(lab) == [group, vgcs]


@pytest.mark.parametrize(
    ("criteria", "raised"),
    [
        (criteria_for(MULTITRAIN, "West-Junction"), []),
        (criteria_for("SOMETHING_ELSE", "West-Junction"), []),
        (criteria_for(REC, "West-Junction"), [WEST]),
        ('FRMCS_ListOfAdressedArea="West-Junction"', [WEST]),
    ],
)
def test_only_a_recs_alert_raises_a_rec(lab, criteria, raised):
    group = lab.frmcs.new_group(criteria)
    group.alert(GCREP)
    lab.wait(10)
    assert [vgcs.number for vgcs in lab.gsmr.group_calls] == raised
    assert [answer.status for answer in group.alert_answers] == [200]


@pytest.mark.parametrize("default_area", ["12345", "12346", ""])
def test_an_invitation_without_criteria_just_before_its_alert_is_linked(make_lab, default_area):
    header = "international_code,organisation_code,gcrep_mcptt_id,gcrep_number,default_area"
    lab = make_lab(
        {"networks.csv": f"{header}\n043,0081,{GCREP},+4318800000,{default_area}\n"}
        | {"areas.csv": "international_code,kind,number,name\n043,group,12345,West\n"}
    )
    switch(lab, "frmcs.invitation_lead=0.02", "frmcs.repeats_criteria=false")
    group = lab.frmcs.raise_rec("West")
    lab.wait(0.03)
    assert group.members and [vgcs.number for vgcs in lab.gsmr.group_calls] == [WEST]


# A lost leg


@pytest.mark.parametrize("loss", ["told", "unseen", "silence"])
@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("more", [[], ["frmcs.ends_with_initiator"], ["frmcs.one_leg_each"]])
def test_a_cancellation_for_the_member_that_left_is_no_end(lab, origin, loss, more):
    switch(lab, "frmcs.cancels_for_leaver", *more)
    group, vgcs = linked(lab, origin)
    if loss == "told":
        group.members[0].hang_up(FAULT)
    elif loss == "unseen":
        group.members[0].vanish()
    else:
        lab.cut(MCPTT)
        lab.wait(50)
        lab.cut()
    lab.wait(25)
    assert not vgcs.over and the_group(lab) is group and speech_crosses(lab, group, vgcs)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_cancellation_after_a_lost_leg_is_an_end_if_the_rejoin_finds_no_call(lab, origin):
    switch(lab, "frmcs.cancels_for_leaver")
    group, vgcs = linked(lab, origin)
    group.members[0].hang_up(FAULT)
    group.end()
    lab.wait(6)
    assert vgcs.killed and not still_on(lab)


def test_the_alert_for_a_member_who_rejoins_to_release_raises_nothing(lab):
    switch(lab, "frmcs.cancels_for_leaver", "frmcs.only_initiator_cancels")
    group, vgcs = linked(lab, "FRMCS")
    group.members[0].vanish()
    vgcs.end()
    lab.wait(40)
    assert not group.calling and len(lab.gsmr.group_calls) == 1


@pytest.mark.parametrize("status", [400, 401, 403, 407, 408, 480, 486, 488, 500, 503, 603])
@pytest.mark.parametrize("origin", ORIGINS)
def test_only_no_such_call_stops_a_rejoin(lab, origin, status):
    group, vgcs = linked(lab, origin)
    lab.frmcs.refuse_calls = status
    group.members[0].hang_up(FAULT)
    lab.wait(20)
    lab.frmcs.refuse_calls = None
    lab.wait(6)
    assert list(lab.frmcs.groups) == [the_group(lab)] and group.alerting and not vgcs.over


def test_an_area_that_answers_183_and_then_nothing_is_called_again(lab):
    switch(lab, "gsmr.stalls")
    lab.frmcs.raise_rec("West-Junction")
    lab.wait(12)
    assert lab.gsmr.running(WEST).dispatchers and len(lab.sent(MGCF, "CANCEL")) == 1


@pytest.mark.parametrize("outage", [10, 20, 31])
@pytest.mark.parametrize("ended_in", ["GSM-R", "FRMCS", "both"])
def test_recs_that_end_during_an_outage_are_not_raised_again(lab, outage, ended_in):
    for n in range(20):  # spread over the probes' interval
        if n % 2:
            lab.gsmr.raise_group(f"04350{20000 + n}299")
        else:
            lab.frmcs.raise_rec(f"{20000 + n}", caller=f"sip:cab.{n}@mcx.rail.example")
        lab.wait(0.75)
    lab.wait(5)
    assert len(still_on(lab)) == 40
    lab.cut(IWF_GSMR, IWF_FRMCS)
    lab.wait(outage - 9.5)
    for calls in zip(lab.gsmr.group_calls, lab.frmcs.groups, strict=True):
        for call, side in zip(calls, ORIGINS, strict=True):
            if ended_in in (side, "both"):
                call.end()
        lab.wait(9.5 / 20)
    lab.cut()
    lab.wait(90)
    assert (len(lab.gsmr.group_calls), len(lab.frmcs.groups)) == (20, 20)
    assert not still_on(lab)


def test_a_late_invitation_to_a_killed_call_raises_no_rec(lab):
    switch(lab, "gsmr.renames_caller")
    echo = b"INVITE sip:+4318800000"
    lab.network.delays = lambda data, *_: [3.5 if data.startswith(echo) else 0.001]
    linked(lab, "FRMCS", 1)[0].end()
    lab.wait(20)
    assert len(lab.frmcs.groups) == 1 and not still_on(lab)


def test_a_late_invitation_to_a_rec_that_gsmr_has_ended_raises_nothing_and_warns(lab):
    switch(lab, "frmcs.ends_with_alert=false")
    lab.network.delays = lambda *packet: [3.5 if is_invitation(*packet) else 0.001]
    lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    with capture_logs() as logs:
        lab.gsmr.running(WEST).end()
        lab.wait(20)
    assert len(lab.gsmr.group_calls) == 1
    assert events(logs, "warning") == ["ad hoc call may go on in FRMCS"]


def is_invitation(data, source, _):
    return source == MCPTT and data.startswith(b"INVITE")


# No room


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_rec_that_was_refused_for_lack_of_ports_is_not_raised_later(make_lab, origin):
    lab = make_lab(media={"ports": "20000-20005"})
    other = lab.gsmr.raise_group("0435099999299")
    lab.wait(1)
    if origin == "GSM-R":
        refused = lab.gsmr.raise_group(WEST)
    else:
        refused = lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    for leg in refused.legs:  # it ends, and the network has no leg on which to say so
        leg.vanish()
    refused.over, refused.calling, refused.alerting = True, False, False
    lab.wait(59)
    before = len(lab.gsmr.group_calls), len(lab.frmcs.groups)
    other.end()
    lab.wait(130)
    assert (len(lab.gsmr.group_calls), len(lab.frmcs.groups)) == before


# Who is calling


def test_a_caller_with_no_functional_number_and_no_row_is_presented(lab):
    lab.gsmr.raise_group(WEST, "+4317700099")
    lab.wait(1)
    for request in (*lab.sent(MCPTT, "MESSAGE"), *lab.sent(MCPTT, "INVITE")):
        assert "4317700099" in info_of(request).functional_alias


@pytest.mark.parametrize("after", [0, 0.001, 2])
def test_user_to_user_of_the_voice_call_follows_an_alert_without_it(lab, after):
    group = lab.frmcs.new_group(criteria_for(REC, "West-Junction"), CAB)
    group.alert(GCREP)
    lab.wait(after)
    group.headers = [header := user_to_user(PFN_AND_POSITION)]
    group.invite(GCREP)
    lab.wait(3)
    assert header[1] in [invite.get(header[0]) for _, invite in lab.timed(MGCF, "INVITE")]
