"""RECs that are connected and not heard, through a real server: log, alarm, metrics and record."""

import os
import signal
import socket
import time

import pytest

from iwf.lab.gsmr import pfn
from iwf.lab.speech import synthetic
from iwf.server.admin import models
from tests.interworking.rig import DESK, WEST, WORDS, YARD
from tests.server.rig import iwf_command, networks, serving, until

pytestmark = pytest.mark.interop
LOST = ("Reason", "Q.850;cause=41")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with (
        serving(tmp_path_factory.mktemp("heard")) as iwf,
        networks(iwf.config) as nets,
    ):
        yield iwf, nets


@pytest.fixture
def iwf(running):
    iwf, nets = running
    yield iwf
    nets.lab.frmcs.refuse_calls = None
    nets.lab.gsmr.barred.clear()
    nets.do(nets.lab.hang_up)
    until(lambda: not iwf.get("links") and not iwf.get("calls"))
    assert [line for line in iwf.log() if "exception" in line or "traceback" in line] == []
    assert iwf.get("status")["alarms"] == {}


@pytest.fixture
def nets(running):
    return running[1]


def link(iwf):
    return until(lambda: iwf.get("links"))[0]


def fault(iwf):
    """Waits until one stands, and checks that all who should have been told were."""
    view = until(lambda: (each := link(iwf))["faults"] and each)
    models.Link.model_validate(view)
    until(lambda: view["id"] in iwf.get("status")["alarms"].get("unheard", ""))
    assert iwf.metric("iwf_recs_unheard") == 1
    assert until(lambda: logged(iwf, "speech cannot cross", view["id"]))[0]["level"] == "error"
    return view["id"], view["faults"][0]


def logged(iwf, event, id_):
    return [line for line in iwf.log(event) if line.get("call") == id_]


def failed(iwf, id_, outcome):
    record = iwf.record(id_)
    models.CallRecord.model_validate(record)
    assert (record["kind"], record["outcome"]) == ("rec", outcome)
    (line,) = until(lambda: logged(iwf, "REC not completed", id_))
    assert (line["level"], line["why"]) == ("error", record["cause"]["text"])
    return record


@pytest.mark.parametrize(("switch", "why"), [("denies", "denied"), ("deaf", "answered")])
def test_speech_that_never_gets_the_floor(iwf, nets, switch, why, record_property):
    counts = [iwf.metric(f"iwf_rec_{name}_total") for name in ("faults", "failures")]
    vgcs, group = nets.rec()
    until(lambda: group.floor.holder is None)
    setattr(group.floor, switch, True)
    nets.do(vgcs.say, synthetic(1.0) * 3)
    began = time.monotonic()
    id_, named = fault(iwf)
    record_property("named after", time.monotonic() - began)
    assert why in named["why"] and named["until"] is None
    until(lambda: not vgcs.speaking)
    nets.do(vgcs.end)
    record = failed(iwf, id_, "unheard")
    assert why in record["cause"]["text"] and record["heard"] is False
    assert [(s["from"], s["area"], s["in_s"] > 2, s["out_s"]) for s in record["speech"]] == [
        ("gsmr", "West-Junction", True, 0)
    ]
    assert not any(group.heard)
    assert [iwf.metric(f"iwf_rec_{n}_total") - 1 for n in ("faults", "failures")] == counts
    texts = [line["text"] for line in iwf.get(f"timelines/{id_}")]
    assert any(text.startswith("Sent Floor Request") for text in texts)
    assert any("Floor Deny (cause 5)" in text for text in texts) == (switch == "denies")


def test_an_area_that_is_refused_throughout(iwf, nets):
    nets.lab.gsmr.barred[YARD] = 403
    group = nets.do(nets.lab.frmcs.raise_rec, "West-Junction", "West-Yard")
    id_, named = fault(iwf)
    assert named["area"] == "West-Yard" and "Q.850 21" in named["why"]
    nets.do(group.say, WORDS)
    until(lambda: not group.speaking)
    nets.do(group.end)
    record = failed(iwf, id_, "unheard")
    assert {s["area"]: s["out_s"] > 0.5 for s in record["speech"]} == {
        "West-Junction": True,
        "West-Yard": False,
    }


def test_a_rec_that_the_operator_ends(iwf, nets):
    nets.rec()
    id_ = until(lambda: (each := link(iwf))["answered"] and each["id"])
    assert iwf.post(f"links/{id_}/terminate?end_emergency=true").status == 200
    assert failed(iwf, id_, "dropped")["cause"]["text"] == "ended by the operator"
    texts = until(lambda: (t := iwf.get(f"timelines/{id_}")) and "outcome is" in str(t) and t)
    assert "Link terminated by the operator (by: 127.0.0.1)." in [line["text"] for line in texts]


def test_a_rec_with_both_legs_lost(iwf, nets):
    vgcs, group = nets.rec()
    until(lambda: link(iwf)["answered"])
    nets.lab.gsmr.barred[WEST], nets.lab.frmcs.refuse_calls = 503, 503
    nets.do(lambda: [leg.hang_up(LOST) for leg in (*vgcs.dispatchers, *group.members)])
    id_, _ = fault(iwf)
    until(lambda: len(link(iwf)["faults"]) == 2)
    nets.lab.frmcs.refuse_calls = None
    until(lambda: link(iwf)["frmcs_connected"] and group.members)
    nets.do(group.end)
    record = failed(iwf, id_, "unheard")
    assert "is lost" in record["cause"]["text"]


def test_a_rec_that_frmcs_refuses(iwf, nets):
    nets.lab.frmcs.refuse_calls = 403
    vgcs = nets.do(nets.lab.gsmr.raise_group, WEST, headers=[pfn("04320031101")])
    id_, named = fault(iwf)
    assert named["why"].startswith("FRMCS has not been reached (Q.850 21")
    nets.do(vgcs.end)
    cause = failed(iwf, id_, "failed")["cause"]
    assert cause["q850"] == 21 and "ad hoc calls are refused" in cause["text"]


def test_whatever_was_meant_as_a_rec_is_recorded_as_one(iwf, nets):
    gsmr, frmcs = nets.lab.gsmr, nets.lab.frmcs
    gcrep, before = gsmr.mapper.networks[0].gcrep_number, len(iwf.get("records?kind=rec"))
    attempts = [
        (420, lambda: gsmr.call(gcrep, level=0, sender=WEST, headers=[("Require", "x-unknown")])),
        (404, lambda: gsmr.call(gcrep, level=0)),  # no group in From
        (404, lambda: gsmr.call("+99900", level=0, sender=WEST)),  # not to a GCRep
        (404, lambda: frmcs.new_group('FRMCS_CallType="FRMCS_CT_REC"').alert("sip:x@nowhere")),
    ]
    for count, (status, attempt) in enumerate(attempts, before + 1):
        nets.do(attempt)
        record = until(lambda n=count: len(r := iwf.get("records?kind=rec")) == n and r)[0]
        assert (record["outcome"], record["cause"]["status"]) == ("refused", status)
        assert until(lambda r=record: logged(iwf, "call refused", r["id"]))[0]["level"] == "error"
        assert until(lambda r=record: iwf.request("GET", f"timelines/{r['id']}").status == 200)
    assert nets.call(DESK, level=0, headers=[("Require", "x-unknown")]).status == 420
    listed = iwf_command("records", "--rec", "--json", "--config", iwf.path).stdout.splitlines()
    assert len(listed) == before + len(attempts)


def test_speech_from_an_address_that_is_dropped(iwf, nets):
    vgcs, _ = nets.rec()
    target = vgcs.dispatchers[0].negotiator.agreement.remote
    with socket.socket(type=socket.SOCK_DGRAM) as gateway:
        gateway.bind(("127.0.0.9", 0))

        def named():
            gateway.sendto(b"\x80\x08" + bytes(170), target)
            return link(iwf)["faults"]

        assert "comes from 127.0.0.9" in until(named)[0]["why"]
    id_ = link(iwf)["id"]
    nets.do(vgcs.end)
    assert failed(iwf, id_, "unheard")["heard"] is False


def test_a_workers_replacement_is_named_and_the_figures_go_on(iwf, nets):
    vgcs, _ = nets.rec()
    nets.do(vgcs.say, WORDS)
    until(lambda: not vgcs.speaking and (s := link(iwf)["speech"]) and s[0]["out_s"] > 0.8)
    before = link(iwf)["speech"][0]["out_s"]
    os.kill(next(pid for pid, line in iwf.children().items() if "worker" in line), signal.SIGKILL)
    faults = until(lambda: (f := link(iwf)["faults"]) and f[0]["until"] and f)
    assert [each["why"] for each in faults] == ["a media worker has failed, and is replaced"]
    nets.do(vgcs.say, WORDS)
    until(lambda: link(iwf)["speech"][0]["out_s"] > before + 0.7)
    id_ = link(iwf)["id"]
    until(lambda: not vgcs.speaking)
    nets.do(vgcs.end)
    record = iwf.record(id_)
    assert record["heard"] is True and 1.5 < record["speech"][0]["in_s"] < 2.2


@pytest.mark.parametrize("origin", ["gsmr", "frmcs"])
def test_leaving_says_what_remains_and_the_iwf_rejoins_on_the_operators_word(iwf, nets, origin):
    if origin == "gsmr":
        vgcs, group = nets.rec()
    else:
        group = nets.do(nets.lab.frmcs.raise_rec, "West-Junction")
        vgcs = until(lambda: nets.lab.gsmr.running(WEST))
    view = until(lambda: (each := link(iwf))["state"] == "connected" and each)
    remains = view["leaving_leaves"]
    assert ("dead leg" in remains, "alert stands" in remains) == (origin == "gsmr",) * 2
    assert iwf.post(f"links/{view['id']}/leave").json["leaving_leaves"] == remains
    until(lambda: not vgcs.dispatchers)
    left = iwf.get("left")[0]
    assert (left["id"], left["areas"], left["remains"]) == (view["id"], ["West-Junction"], remains)

    refused = iwf.post(f"links/{view['id']}/rejoin")
    assert refused.status == 409 and "raises" in refused.text and not vgcs.dispatchers
    new = iwf.post(f"links/{view['id']}/rejoin?raise_again=true").json["link"]
    until(lambda: iwf.get(f"links/{new}")["state"] == "connected")
    assert view["id"] not in [each["id"] for each in iwf.get("left")]
    nets.do(vgcs.say, WORDS)
    until(lambda: any(group.heard) and not vgcs.speaking)
    assert len(group.members) == 1 and not vgcs.killed
    nets.do(vgcs.end)
    until(lambda: not (group.calling or group.alerting))
    assert iwf.record(new)["outcome"] == "completed"


def test_calls_are_paged_and_name_their_parties(iwf, nets):
    calls = [nets.call(DESK, caller=f"+431770000{number}") for number in (1, 2)]
    assert [call.status for call in calls] == [200, 200]
    (older,) = iwf.get("calls?offset=1")
    assert "+4317700001" in older["parties"]["gsmr"] and older["parties"]["frmcs"]
    assert iwf.get("calls?offset=2") == []
    assert "timeline.calls" in iwf.request("GET", f"timelines/{older['id']}").json["detail"]
    assert "recording is off" in iwf.request("GET", f"audio/{older['id']}").json["detail"]
