"""Networks that behave otherwise than our simulators do by default, and are within their rights."""

from dataclasses import replace

import pytest

from iwf.config.assemble import rules_of
from iwf.lab.frmcs import criteria_for
from iwf.sip.message import parse
from tests.interworking.group.test_ending import FAULT, speech_crosses
from tests.interworking.group.test_setup import NETWORKS, WITH_DEFAULT_AREAS, live
from tests.interworking.rig import (
    CONTROLLER,
    DESK,
    DRIVERS,
    GCREP,
    IWF_FRMCS,
    IWF_GSMR,
    MCPTT,
    MGCF,
    MULTITRAIN,
    SWISS_GCREP,
    TUNNEL,
    WEST,
    YARD,
    config,
)

REC = "FRMCS_CT_REC"
OTHER_DESK = "sip:desk.2@mcx.rail.example"


def each_new_group(lab, change):
    make = lab.frmcs._group

    def changed(info):
        change(group := make(info))
        return group

    lab.frmcs._group = changed


def slow(lab, seconds, which):
    lab.network.delays = lambda *packet: [seconds if which(*packet) else 0.001]


def answer_options_with(network, status):
    """Whatever dialog they are for, as a border controller does."""
    station, transport = network.station, network.station.transport

    def receive(data, *source):
        if data.startswith(b"OPTIONS"):
            data = data.replace(f";tag={parse(data).to.tag}".encode(), b"")
        station.receive(data, *source)

    station.handlers["OPTIONS"] = lambda transaction: transaction.reply(status)
    transport.close()
    transport.start(receive)


# Echoes


@pytest.mark.parametrize("answer_delay", [0.02, 3])
@pytest.mark.parametrize("call", ["drivers", "rec", "rec without alert"])
@pytest.mark.parametrize("group_in_answer", [True, False])
def test_an_echo_that_names_another_caller(lab, call, answer_delay, group_in_answer):
    def rename(group):
        group.info = replace(group.info, calling_user_id="sip:gateway@mcx.rail.example")
        if not group_in_answer:
            group.answer = lambda leg: leg.answer()

    each_new_group(lab, rename)
    lab.frmcs.switches.answer_delay = answer_delay
    if call == "rec without alert":
        lab.frmcs.on_message = lambda transaction: transaction.reply(403)
    vgcs = lab.gsmr.raise_group(DRIVERS if call == "drivers" else WEST)
    lab.wait(10)
    (group,) = lab.frmcs.groups
    group.invite(GCREP)
    lab.wait(3)
    assert group.members == group.legs[:1]  # the initiator's leaving may end the call
    assert len(lab.core.calls) == 1 and speech_crosses(lab, group, vgcs)


def test_an_echo_of_the_alert_that_overtakes_its_answer_makes_no_second_link(lab):
    each_new_group(lab, lambda g: setattr(g, "info", replace(g.info, calling_user_id=OTHER_DESK)))
    slow(lab, 0.05, lambda data, _, to: to == IWF_FRMCS and b"alert-ind>true" not in data)
    lab.gsmr.raise_group(WEST)
    lab.wait(8)
    assert len(lab.core.calls) == len(lab.frmcs.groups) == 1


def test_the_echo_of_an_alert_that_got_through_after_its_rec_ended_raises_nothing(lab):
    lab.cut(MCPTT)
    vgcs = lab.gsmr.raise_group(WEST, DESK)
    lab.wait(1)
    vgcs.end()
    lab.wait(4)
    lab.cut()
    lab.wait(40)
    assert [group.alerting for group in lab.frmcs.groups] == [False]
    assert not lab.sent(MGCF, "INVITE")


def test_an_echo_without_areas_does_not_raise_the_default_area(make_lab):
    lab = make_lab(WITH_DEFAULT_AREAS)
    each_new_group(lab, lambda g: setattr(g, "info", replace(g.info, criteria=criteria_for(REC))))
    lab.gsmr.raise_group(WEST)
    lab.wait(3)
    assert [vgcs.number for vgcs in lab.gsmr.group_calls] == [WEST]


# Two emergencies


def test_a_later_rec_in_frmcs_does_not_end_the_one_that_gsmr_raised(lab):
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(60)
    (first,) = lab.frmcs.groups
    second = lab.frmcs.raise_rec("West-Junction")
    lab.wait(3)
    assert first.alerting and first.members and second.members
    second.end()
    lab.wait(3)
    assert not vgcs.killed and speech_crosses(lab, first, vgcs)


@pytest.mark.parametrize("recipient", [SWISS_GCREP, CONTROLLER])
def test_an_alert_that_is_cancelled_for_another_participant_goes_on(lab, recipient):
    group = lab.frmcs.raise_rec("West-Junction", "Border-Tunnel")
    group.alert(SWISS_GCREP)
    lab.wait(1)
    west, tunnel = lab.gsmr.running(WEST), lab.gsmr.running(TUNNEL)
    lab.frmcs.send_message(group._notice(recipient, alert_ind=False))
    lab.wait(1)
    assert (west.killed, tunnel.killed) == (False, recipient == SWISS_GCREP)


# Group IDs that are used again


def reusing(lab, old, criteria, caller):
    group = lab.frmcs.new_group(criteria, caller)
    group.id = old.id
    group.alert(GCREP)
    group.invite(GCREP)
    return group


@pytest.mark.parametrize("caller", ["sip:cab.4711@mcx.rail.example", "sip:desk.1@mcx.rail.example"])
@pytest.mark.parametrize("ended_in", ["GSM-R", "FRMCS"])
def test_a_new_rec_with_the_group_id_of_one_that_has_just_ended(lab, rec, ended_in, caller):
    old, vgcs = rec
    (vgcs if ended_in == "GSM-R" else old).end()
    lab.wait(0.7)
    group = reusing(lab, old, criteria_for(REC, "West-Junction"), caller)
    lab.wait(1.1)
    assert lab.gsmr.running(WEST) and speech_crosses(lab, group, lab.gsmr.running(WEST))


def test_a_new_call_whose_invite_overtakes_the_bye_of_the_last_with_its_id(lab):
    old = lab.frmcs.new_group(criteria_for(REC, "West-Junction"))
    old.invite(GCREP)
    lab.wait(2)
    slow(lab, 0.2, lambda data, *_: data.startswith(b"BYE"))
    old.end()
    group = lab.frmcs.new_group(old.info.criteria)
    group.id = old.id
    group.invite(GCREP)
    lab.wait(2)
    assert group.members and speech_crosses(lab, group, lab.gsmr.running(WEST))


@pytest.mark.parametrize("stale", [MULTITRAIN, REC])
def test_a_rec_with_the_group_id_of_a_call_that_the_server_has_forgotten(lab, stale):
    old = lab.frmcs.new_group(criteria_for(stale, "West-Junction"))
    old.invite(GCREP)
    lab.wait(8)
    old.vanish()
    group = reusing(lab, old, criteria_for(REC, "West-Yard"), OTHER_DESK)
    lab.wait(0.1)
    yard = lab.gsmr.running(YARD)
    assert yard and speech_crosses(lab, group, yard)
    group.end()
    lab.wait(1)
    assert [vgcs.killed for vgcs in lab.gsmr.group_calls] == [False, True]


def test_an_invite_that_arrives_after_its_call_has_ended_raises_nothing(lab):
    slow(lab, 0.5, lambda data, _, to: to == IWF_FRMCS and data.startswith(b"INVITE"))
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(0.1)
    group.end()
    lab.wait(10)
    assert len(lab.sent(MGCF, "INVITE")) == 1 and not lab.core.calls


# Legs that are lost or only seem so


@pytest.mark.parametrize("status", [200, 405, 501])
def test_a_new_rec_replaces_a_lost_leg_whatever_options_get(lab, status):
    answer_options_with(lab.gsmr, status)
    old = lab.gsmr.raise_group(WEST)
    lab.wait(20)
    old.dispatchers[0].vanish()
    old.over = True
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(1.1)
    assert vgcs.dispatchers and speech_crosses(lab, live(lab.frmcs.groups)[0], vgcs)


@pytest.mark.parametrize("status", [405, 501])
def test_a_lost_leg_is_found_although_the_peer_refuses_options(lab, status):
    answer_options_with(lab.gsmr, status)
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(40)
    (leg,) = vgcs.legs
    assert leg.up
    leg.vanish()
    lab.wait(18)
    assert vgcs.dispatchers


def test_a_rec_straight_after_a_short_one_whose_bye_is_late(lab):
    old = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    slow(lab, 1.5, lambda data, *_: data.startswith(b"BYE"))
    old.end()
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    assert vgcs.dispatchers and speech_crosses(lab, live(lab.frmcs.groups)[0], vgcs)


@pytest.mark.parametrize("ended_in", ["GSM-R", "FRMCS"])
def test_a_probe_that_overtakes_a_lost_bye_does_not_raise_the_rec_again(lab, rec, ended_in):
    group, vgcs = rec
    lab.wait(6.9)
    lab.cut(IWF_GSMR, IWF_FRMCS)
    (vgcs if ended_in == "GSM-R" else group).end()
    lab.wait(0.01)
    lab.cut()
    lab.wait(10)
    assert len(lab.frmcs.groups) == len(lab.gsmr.group_calls) == 1
    assert vgcs.over and not group.alerting


def test_an_alert_cancelled_just_after_the_rejoin_failed_ends_the_rec(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(8)
    group.end_call(FAULT)
    lab.wait(0.3)
    group.cancel_alert()
    lab.wait(3)
    assert lab.gsmr.group_calls[0].killed and not any(g.alerting for g in lab.frmcs.groups)


def test_a_call_to_an_area_whose_leg_is_dead_reaches_it(lab):
    lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction")).invite(GCREP)
    lab.wait(8)
    lab.gsmr.group_calls[0].dispatchers[0].vanish()
    lab.gsmr.group_calls[0].over = True
    lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction"), OTHER_DESK).invite(GCREP)
    lab.wait(2.5)
    assert lab.gsmr.running(DRIVERS)


# Criteria


def test_criteria_without_areas_in_mid_call_change_nothing(make_lab):
    lab = make_lab(WITH_DEFAULT_AREAS)
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    group.change_criteria(criteria_for(REC))
    lab.wait(2)
    assert [(vgcs.number, vgcs.killed) for vgcs in lab.gsmr.group_calls] == [(WEST, False)]


@pytest.mark.parametrize("criteria", [None, criteria_for(REC), criteria_for(REC, "Renamed")])
def test_late_entry_needs_only_the_group_id(lab, rec, criteria):
    group, vgcs = rec
    group.members[0].vanish()
    group.info = replace(group.info, criteria=criteria)
    entry = group.invite(GCREP)
    lab.wait(1.1)
    assert group.members == [entry] and speech_crosses(lab, group, vgcs)


def test_late_entry_brings_the_criteria_that_changed_meanwhile(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(8)
    group.members[0].vanish()
    group.change_criteria(criteria_for(REC, "West-Junction", "West-Yard"))
    group.invite(GCREP)
    lab.wait(1.1)
    assert lab.gsmr.running(YARD)


# Requests that are still on their way when a short REC ends


def test_a_late_copy_of_a_cancelled_alert_raises_nothing(lab):
    slow(lab, 7.5, lambda data, _, to: to == IWF_FRMCS and b"alert-ind>true" in data)
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(0.4)
    group.end()
    lab.wait(20)
    assert len(lab.gsmr.group_calls) == len(lab.frmcs.groups) == 1


def test_the_echo_of_a_voice_call_that_we_cancelled_too_late_raises_nothing(lab):
    lab.frmcs.switches.honours_release = False
    lab.frmcs.on_message = lambda transaction: transaction.reply(403)
    slow(lab, 0.3, lambda data, source, _: source == MCPTT and not data.startswith(b"SIP/2.0 403"))
    vgcs = lab.gsmr.raise_group(WEST, DESK)
    lab.wait(0.1)
    vgcs.end()
    lab.wait(10)
    assert lab.frmcs.groups[0].calling and not lab.sent(MGCF, "INVITE")


def test_a_gsmr_echo_under_another_name_does_not_stop_the_kill(lab):
    lab.gsmr.switches.echo = False
    slow(lab, 0.3, lambda data, source, _: source == MGCF and data.startswith(b"SIP/2.0"))
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(0.05)
    group.end()
    lab.wait(0.05)
    (vgcs,) = lab.gsmr.group_calls
    vgcs.add(lab.gsmr.call("+4318800000", WEST, level=0))
    lab.wait(5)
    assert vgcs.killed and len(lab.frmcs.groups) == 1


# Ringing, TCP and a reload


def test_a_rec_that_rings_for_long_is_not_called_twice(lab):
    def ringing(group):
        admit = group.admit
        group.admit = lambda transaction: (leg := admit(transaction), leg.ring())[0]

    each_new_group(lab, ringing)
    lab.frmcs.switches.answer_delay = 25
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(26)
    (group,) = lab.frmcs.groups
    assert len(lab.sent(MCPTT, "INVITE")) == 1 and speech_crosses(lab, group, vgcs)


def test_a_rec_over_tcp(make_lab):
    lab = make_lab(
        gsmr={"listen": ["tcp:127.0.0.1:5060"], "mgcf": ["tcp:127.0.0.1:5070"], "ip_sm_gw": []},
        frmcs={
            "listen": ["tcp:127.0.0.1:5062"],
            "mcptt_server": ["tcp:127.0.0.1:5080"],
            "mcdata_server": [],
        },
    )
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(20)
    (group,) = lab.frmcs.groups
    assert "/TCP" in lab.sent(MCPTT, "INVITE")[0].get("Via") and speech_crosses(lab, group, vgcs)
    group.end()
    lab.wait(1)
    assert vgcs.killed


def test_a_reload_that_renames_everything_leaves_a_rec_as_it_is(lab):
    group = lab.frmcs.raise_rec("West-Junction")
    lab.wait(8)
    tables = {
        "networks.csv": f"{NETWORKS}043,0081,sip:new@at.iwf.rail.example,+4318800009,\n",
        "areas.csv": "international_code,kind,number,name\n043,group,12345,Renamed\n",
    }
    lab.core.reconfigure(rules_of(config(tables), lab.core.endpoints))
    (vgcs,) = lab.gsmr.group_calls
    vgcs.dispatchers[0].hang_up(FAULT)
    group.change_criteria(group.info.criteria)
    assert speech_crosses(lab, group, vgcs)
    group.cancel_alert()
    lab.wait(1)
    assert vgcs.killed
