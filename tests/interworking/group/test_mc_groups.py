"""Calls in groups that are defined on the MC system (TS 103 792 4.2)."""

import subprocess

import pytest
from lxml import etree

from iwf.config.assemble import rules_of
from iwf.interworking.recovery import saved_links
from iwf.lab.adhoc import CONTROLLER
from iwf.lab.gsmr import pfn
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import mcpttinfo
from iwf.sip.multipart import find, parts_of
from tests.interworking.rig import GCREP, MCPTT, MGCF, SWISS_GCREP, WORDS, config, heard_once
from tests.support import judge, shared

GROUP, NUMBER = "sip:workers@mcx.rail.example", "0435012345560"
HEADER = "call_type,group_id,frmcs_call_type,emlpp,mc_group,gsmr_area,mc_session_type,mc_psi\n"


def table(kind):
    return {"groups.csv": f"{HEADER}50,560,,2,{GROUP},12345,{kind},sip:groups@mcx.rail.example\n"}


@pytest.fixture
def start(make_lab):
    labs = []

    def start(kind="prearranged", wait=2):
        labs.append(lab := make_lab(table(kind)))
        lab.wait(wait)
        return lab

    yield start
    for lab in labs:
        lab.core.groups.memberships.stop()


def test_the_gcrep_is_affiliated(start, tmp_path):
    lab = start()
    (publish,) = lab.sent(MCPTT, "PUBLISH")
    assert publish.uri == "sip:groups@mcx.rail.example"
    assert (publish.get("Event"), publish.get("Expires")) == ("presence", "4294967295")
    assert (info_of(publish).request_uri, info_of(publish).calling_user_id) == (GROUP, GCREP)
    presence = etree.fromstring(find(parts_of(publish), "application/pidf+xml"))
    assert (presence.get("entity"), presence[0].get("id")) == (GROUP, GCREP)
    (tmp_path / "info.xml").write_bytes(find(parts_of(publish), mcpttinfo.CONTENT_TYPE))
    schema = shared("schemas/validate-mcpttinfo.xsd")
    command = [judge("xmllint"), "--nonet", "--noout", "--schema", schema, tmp_path / "info.xml"]
    subprocess.run(command, check=True, capture_output=True)

    lab.gsmr.raise_group(NUMBER)
    lab.wait(1)
    client = presence.find(".//{urn:3gpp:ns:mcpttPresInfo:1.0}affiliation").get("client")
    assert info_of(lab.sent(MCPTT, "INVITE")[0]).client_id == client


def test_a_failed_affiliation_is_an_alarm_until_it_works(start):
    lab = start(wait=0)
    lab.frmcs.refuse_affiliations = 403
    lab.wait(3)
    assert f"not affiliated: {GCREP} in {GROUP} (403" in lab.core.groups.memberships.alarm
    vgcs = lab.gsmr.raise_group(NUMBER)
    lab.wait(1)
    assert vgcs.legs[0].status == 403
    lab.frmcs.refuse_affiliations = None
    lab.wait(10)
    assert lab.core.groups.memberships.alarm is None and lab.frmcs.affiliated


def test_a_forgotten_affiliation_comes_back_and_goes_with_its_row(start):
    lab = start()
    lab.frmcs.affiliated.clear()
    lab.wait(301)
    assert lab.frmcs.affiliated == {(GROUP, GCREP)}
    lab.core.reconfigure(rules_of(config(), lab.core.endpoints))
    lab.wait(400)
    assert not lab.frmcs.affiliated


def converse(lab, group, vgcs):
    before = len(vgcs.heard)
    vgcs.say(WORDS)
    lab.wait(4)
    group.say(WORDS)
    lab.wait(4)
    assert heard_once(group.heard) and heard_once(vgcs.heard[before:])


@pytest.mark.parametrize("kind", ["prearranged", "chat"])
def test_from_gsmr(start, kind):
    lab = start(kind)
    vgcs = lab.gsmr.raise_group(NUMBER, "+4318814711", level=4, headers=[pfn("04321234501")])
    lab.wait(1)
    info, group = info_of(lab.sent(MCPTT, "INVITE")[-1]), lab.frmcs.groups[-1]
    assert (info.session_type, info.request_uri, info.calling_user_id) == (kind, GROUP, GCREP)
    assert info.criteria is None and "12345" in info.functional_alias
    assert len(group.members) == 1 and not lab.sent(MGCF, "INVITE")
    converse(lab, group, vgcs)
    vgcs.end()
    lab.wait(5)
    assert group.calling is (kind == "chat")
    assert [(record.level, record.group_id) for record in lab.records] == [(2, GROUP)]


def test_from_frmcs(start):
    lab = start()
    group = lab.frmcs.mc_group(GROUP, CONTROLLER)
    call = group.invite(GCREP)
    lab.wait(1)
    vgcs = lab.gsmr.running(NUMBER)
    assert call.up and lab.sent(MGCF, "INVITE")[0].get("Resource-Priority") == "q735.2"
    converse(lab, group, vgcs)
    group.end()
    lab.wait(2)
    assert vgcs.killed


def test_gsmr_enters_a_running_call_late(start):
    lab = start()
    group = lab.frmcs.mc_group(GROUP, CONTROLLER)
    vgcs = lab.gsmr.raise_group(NUMBER)
    lab.wait(3)
    assert list(lab.frmcs.groups) == [group]
    converse(lab, group, vgcs)


def test_both_sides_begin_at_once(start):
    lab = start()
    group = lab.frmcs.mc_group(GROUP, CONTROLLER)
    vgcs = lab.gsmr.raise_group(NUMBER)
    group.invite(GCREP)
    lab.wait(4)
    assert (len(group.members), len(vgcs.dispatchers), len(lab.core.calls)) == (1, 1, 1)
    converse(lab, group, vgcs)


@pytest.mark.parametrize("first", ["gsmr", "frmcs"])
def test_the_next_call_in_the_group_is_no_echo(start, first):
    lab = start()
    if first == "gsmr":
        lab.gsmr.raise_group(NUMBER)
    else:
        lab.frmcs.mc_group(GROUP, CONTROLLER).invite(GCREP)
    lab.wait(2)
    lab.gsmr.running(NUMBER).end()
    lab.wait(0.5)
    call = lab.frmcs.mc_group(GROUP, CONTROLLER).invite(GCREP)
    lab.wait(3)
    assert call.up and lab.gsmr.running(NUMBER).dispatchers


def test_a_lost_leg_rejoins_and_the_group_is_stored(start):
    lab = start()
    vgcs = lab.gsmr.raise_group(NUMBER)
    lab.wait(6)
    group = lab.frmcs.groups[-1]
    group.members[0].hang_up(("Reason", "Q.850;cause=41"))
    lab.wait(3)
    converse(lab, group, vgcs)
    (call,) = lab.core.groups.calls
    saved = saved_links._LINKS.validate_python(saved_links.save([call]))
    (stored,) = saved_links.restored(saved).links
    assert stored.adhoc.setup.mc_group == lab.frmcs.mapper.members[0].group


@pytest.mark.parametrize(
    ("uri", "gcrep"), [("sip:x@mcx.rail.example", GCREP), (GROUP, SWISS_GCREP)]
)
def test_a_group_with_no_row_is_refused_and_recorded(start, uri, gcrep):
    lab = start()
    call = lab.frmcs.mc_group(uri, CONTROLLER).invite(gcrep)
    lab.wait(2)
    assert call.status == 404 and f"no row in groups links {uri}" in lab.records[0].cause.text


def test_talk_in_a_chat_raises_the_gsmr_call_each_time(start):
    lab = start("chat")
    group = lab.frmcs.groups[-1]
    for count in (1, 2):
        assert len(group.members) == 1 and not lab.core.calls
        group.floor.take(CONTROLLER)
        lab.wait(1)
        group.say(WORDS)
        lab.wait(3)
        vgcs = lab.gsmr.running(NUMBER)
        assert heard_once(vgcs.heard) and len(group.members) == 1
        vgcs.end()
        lab.wait(1.5)
        assert group.calling and len(lab.gsmr.group_calls) == count
    lab.wait(4)
    assert lab.records[0].identities["frmcs"].caller == CONTROLLER


def test_a_chat_that_gsmr_refuses_is_recorded_and_still_heard(start):
    lab = start("chat")
    lab.gsmr.barred[NUMBER] = 403
    group = lab.frmcs.groups[-1]
    group.say(WORDS)
    lab.wait(10)
    assert lab.records[0].cause.status == 403
    assert len(group.members) == 1 and not lab.core.calls


def test_a_chat_session_that_vanishes_is_joined_again(start):
    lab = start("chat")
    lab.frmcs.refuse_calls = 403
    lab.frmcs.groups[-1].vanish()
    lab.wait(35)
    assert "chat group not heard" in lab.core.groups.memberships.alarm
    lab.frmcs.refuse_calls = None
    lab.wait(35)
    assert lab.frmcs.groups[-1].members and lab.core.groups.memberships.alarm is None
