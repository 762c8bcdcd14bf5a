"""Preconditions and the private headers of an IMS, over real sockets."""

import re

import pytest

from iwf.lab.speech import speech_seconds
from tests.carrier.rig import WORDS, hears
from tests.judges.tshark import Capture
from tests.server.rig import until

pytestmark = pytest.mark.interop

REQUIRED = ("Require: precondition", "Supported: 100rel")


def qos(local):
    """RFC 3312 13.2."""
    desired = (f"a=des:qos mandatory {end} sendrecv" for end in ("local", "remote"))
    return f"a=curr:qos local {local}", "a=curr:qos remote none", *desired


def status_in(message):
    return set(re.findall(r"a=((?:curr|des|conf):.*)\r", message.body))


DESIRED = {"des:qos mandatory local sendrecv", "des:qos mandatory remote sendrecv"}


@pytest.mark.parametrize("by", ["UPDATE", "PRACK"])
def test_nobody_rings_until_the_preconditions_are_met(stage, mgcf, by):
    mgw = stage.mgw()
    mgcf.invite(*REQUIRED, "P-Early-Media: supported", sdp=mgw.sdp(*qos("none")))
    progress = mgcf.next(183)
    assert {"100rel", "precondition"} <= set(progress.all("Require"))
    assert progress["P-Early-Media"] == "inactive"
    waiting = {"curr:qos local sendrecv", "curr:qos remote none", "conf:qos remote sendrecv"}
    assert status_in(progress) == DESIRED | waiting
    if by == "UPDATE":
        mgcf.prack(progress)
        mgcf.next(200, "PRACK")
    assert mgcf.quiet(0.3) == [] and not stage.frmcs.incoming
    reserved = mgw.sdp(*qos("sendrecv"))
    mgcf.request("UPDATE", sdp=reserved) if by == "UPDATE" else mgcf.prack(progress, reserved)
    met = {"curr:qos local sendrecv", "curr:qos remote sendrecv"}
    assert status_in(mgcf.next(200, by)) == DESIRED | met
    mgcf.prack(mgcf.next(180))
    mgcf.ack(mgcf.next(200, "INVITE"))
    mgw.speak(progress)
    assert hears(stage.far().terminal)


@pytest.mark.parametrize("met", [True, False])
def test_a_rec_with_preconditions_goes_on_at_once_and_is_heard(stage, mgcf, met):
    mgw = stage.mgw()
    mgcf.raise_rec(*REQUIRED, sdp=mgw.sdp(*qos("none")))
    mgcf.prack(progress := mgcf.next(183))
    group = until(lambda: stage.frmcs.groups and stage.frmcs.groups[-1])
    until(lambda: group.members)
    if met:
        mgcf.request("UPDATE", sdp=mgw.sdp(*qos("sendrecv")))
    mgcf.ack(mgcf.next(200, "INVITE"))
    mgw.speak(progress)
    assert hears(group)
    stage.do(group.say, WORDS)
    assert hears(mgw)


def test_early_media_follows_what_the_network_allows(stage, mgcf):
    mgw = stage.mgw()
    call, invite = stage.call_from_frmcs()
    assert invite["P-Early-Media"] == "supported"
    mgcf.respond(invite, 183, "P-Early-Media: inactive", sdp=mgw.sdp())
    until(lambda: call.responses)
    mgw.speak(invite)
    assert not call.responses[0].body and not speech_seconds(call.terminal.heard)
    mgcf.respond(invite, 180, "P-Early-Media: sendonly")
    until(lambda: call.responses[-1].body)
    mgw.speak(invite)
    assert hears(call.terminal)


def test_the_charging_identity_and_the_served_user_cross(stage, mgcf, tmp_path):
    vector = (
        'P-Charging-Vector: icid-value="AyretyU0dm+6O2IrT5tAFrbHLso=023551024";orig-ioi=msc.example'
    )
    served = "P-Served-User: <sip:+4317700009@mgcf.rail.example;user=phone>;sescase=orig"
    ok = mgcf.connect(vector, served, sdp=stage.mgw().sdp())
    onward = stage.far().invite
    assert b"<mcpttURI>sip:+4317700009@iwf.rail.example;user=phone<" in onward.body
    ends = ("127.0.0.1", 5060), ("127.0.0.2", 5060)
    capture = Capture.of(tmp_path, [(1.0, data, *ends) for data in (ok.data, bytes(onward))])
    rows = capture.rows("sip && !_ws.malformed", "sip.icid_value", "sip.P-Charging-Vector")
    assert {row["sip.icid_value"].strip('"') for row in rows} == {vector.split('"')[1]}
    assert [row["sip.P-Charging-Vector"].partition(";")[2] for row in rows] == [
        "orig-ioi=msc.example;term-ioi=iwf.rail.example",
        "orig-ioi=iwf.rail.example",
    ]


def test_only_the_first_call_pays_for_a_420(stage, mgcf):
    _, first = stage.call_from_frmcs()
    mgcf.respond(first, 420, "Unsupported: resource-priority")
    again = mgcf.next("INVITE")
    mgcf.respond(again, 486)
    _, later = stage.call_from_frmcs()
    required = [invite["Require"] for invite in (first, again, later)]
    assert required == ["100rel, resource-priority", "100rel", "100rel"]
