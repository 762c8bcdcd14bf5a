import concurrent.futures
import json
import os
import signal
import time
from email.utils import parsedate_to_datetime
from pathlib import Path

import jsonschema
import openapi_spec_validator
import pytest

from iwf.base.side import Side
from iwf.lab.speech import phrase
from tests.example_numbers import REC_AREA
from tests.server.rig import iwf_command, networks, serving, until
from tests.support import ROOT


@pytest.fixture(scope="module")
def iwf(tmp_path_factory):
    overrides = {"sip": {"heartbeat_peers": "all", "heartbeat_interval": 0.5}}
    with serving(tmp_path_factory.mktemp("api"), overrides) as iwf:
        yield iwf


@pytest.fixture(scope="module")
def stations(iwf):
    with networks(iwf.config) as lab:
        yield lab


@pytest.fixture
def lab(iwf, stations):
    yield stations
    stations.do(stations.lab.hang_up)
    until(lambda: not iwf.get("status")["media_ports_in_use"])


@pytest.fixture(scope="module")
def description(iwf):
    return iwf.get("openapi.json")


def test_the_description_is_valid_and_documented(description):
    openapi_spec_validator.validate(description)
    guide = (ROOT / "docs/reference/api.md").read_text()
    guide += (ROOT / "docs/reference/tables.md").read_text().replace(" /", " /api/v1/")
    routes = [f"{m.upper()} {path}" for path, each in description["paths"].items() for m in each]
    assert [route for route in routes if f"`{route}" not in guide] == []


def test_every_answer_is_as_described(iwf, lab, description):
    lab.call("+4318990001")
    lab.play("text-from-gsmr")
    lab.call()
    lab.do(lab.lab.gsmr.raise_group, "0435012346200", level=3)
    other = until(lambda: (links := iwf.get("links")) and links[0]["answered"] and links[0]["id"])
    assert iwf.post(f"links/{other}/leave").status == 200
    _, group = lab.rec()
    lab.do(group.floor.take, "sip:desk.1@mcx.rail.example")
    until(lambda: iwf.get("links")[0]["talker"])
    call, link = iwf.get("calls")[0]["id"], iwf.get("links")[0]["id"]
    until(lambda: iwf.request("GET", f"timelines/{link}").status == 200)
    schemas = description["components"]["schemas"]
    components = {"schemas": {k: v | {"additionalProperties": False} for k, v in schemas.items()}}
    for path, methods in description["paths"].items():
        content = methods.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        if "application/json" in content and "/tables" not in path:  # see test_tables.py
            url = path.replace("{id}", call if "calls" in path else link)
            answer = iwf.get(f"{url}?from=gsmr&address=04320031101")
            assert answer, path
            schema = content["application/json"]["schema"]
            jsonschema.validate(answer, schema | {"components": components})


def test_one_id_is_in_the_api_the_log_and_the_record(iwf, lab):
    call = lab.call("+4318820001", level=2)
    [live] = iwf.get("calls")
    assert (live["state"], live["emlpp"]) == ("connected", 2)
    assert live["frmcs"]["called"] == "sip:desk.1@mcx.rail.example"
    lab.do(call.hang_up)
    legs = {leg["side"]: leg["call_id"] for leg in iwf.record(live["id"])["legs"]}
    assert legs["frmcs"] == lab.lab.frmcs.incoming[-1].invite.call_id
    until(lambda: any(line["call"] == live["id"] for line in iwf.log("call ended")))
    offered = next(line for line in iwf.log() if line.get("call") == live["id"])
    assert (offered["gsmr_call_id"], offered["frmcs_call_id"]) == (legs["gsmr"], legs["frmcs"])
    rungs = [(r["side"], r["direction"], r["label"]) for r in iwf.get(f"ladders/{live['id']}")]
    assert [rung for rung in dict.fromkeys(rungs) if rung[2] in ("INVITE", "BYE")] == [
        ("gsmr", "received", "INVITE"),
        ("frmcs", "sent", "INVITE"),
        ("gsmr", "received", "BYE"),
        ("frmcs", "sent", "BYE"),
    ]
    assert live["id"] in iwf.request("GET", "records.csv?type=call").text
    assert iwf.metric('iwf_call_setup_seconds_count{emlpp="2"}') == 1


def test_releasing_a_call_clears_both_legs(iwf, lab):
    call = lab.call()
    id_ = iwf.get("calls")[0]["id"]
    assert iwf.post(f"links/{id_}/terminate").status == 409
    assert iwf.post(f"calls/{id_}/release").status == 200
    until(lambda: call.over and lab.lab.frmcs.incoming[-1].over)
    assert iwf.record(id_)["cause"]["text"] == "released by the operator"
    assert iwf.post(f"calls/{id_}/release").status == 404
    assert until(lambda: iwf.log("call released by the operator"))[-1]["by"] == "127.0.0.1"


def test_leaving_a_rec_never_ends_it(iwf, lab):
    vgcs, group = lab.rec()
    id_ = iwf.get("links")[0]["id"]
    refusal = iwf.post(f"calls/{id_}/release")
    assert refusal.status == 409 and "/leave" in refusal.text and "/terminate" in refusal.text
    assert iwf.post(f"links/{id_}/leave").status == 200
    assert iwf.record(id_)["outcome"] == "dropped"
    until(lambda: not vgcs.dispatchers)
    assert (vgcs.over, vgcs.killed, group.alerting, group.calling) == (False, False, True, True)
    assert iwf.metric("iwf_rec_failures_total") == 1


def test_terminating_a_rec_must_be_meant_and_ends_it_everywhere(iwf, lab):
    vgcs, group = lab.rec()
    id_ = iwf.get("links")[0]["id"]
    assert iwf.post(f"links/{id_}/terminate").status == 409
    assert iwf.post(f"links/{id_}/leave?end_emergency=true").status == 422
    assert iwf.get(f"links/{id_}")["state"] == "connected"
    assert iwf.post(f"links/{id_}/terminate?end_emergency=true").status == 200
    until(lambda: vgcs.killed and not group.alerting and not group.calling)


def test_a_link_tells_who_is_talking(iwf, lab):
    vgcs, group = lab.rec()
    lab.do(vgcs.say, phrase(Side.GSMR, recorded=False) * 2)
    talker = until(lambda: iwf.get("links")[0]["talker"])
    assert (talker["side"], talker["area"]) == ("gsmr", "West-Junction")
    lab.do(group.floor.take, "sip:desk.2@mcx.rail.example\x1b[2J")
    until(lambda: (iwf.get("links")[0]["talker"] or {}).get("side") == "frmcs")
    [link] = iwf.get("links")
    assert link["areas"] == [{"number": REC_AREA, "name": "West-Junction", "connected": True}]
    assert "MESSAGE" in [rung["label"] for rung in iwf.get(f"ladders/{link['id']}")]  # the alert
    lab.call()
    shown = iwf_command("status", "--config", iwf.path, env=os.environ | {"http_proxy": "x"})
    assert shown.returncode == 0 and "\x1b" not in shown.stdout
    for part in (": serving", f"{link['id']}  REC", "mcptt_server", "sip:04320031101@"):
        assert part in shown.stdout


def test_the_mapping_tester(iwf):
    mapped = iwf.get("mapping?from=gsmr&address=%2B4318820001")
    assert mapped["uri"] == "sip:desk.1@mcx.rail.example" and "+43188" in mapped["rule"]
    assert iwf.get("mapping?from=gsmr&address=+4318820001") == mapped  # as people type it
    back = iwf.get(f"mapping?from=frmcs&address={mapped['uri']}")
    assert back["uri"] == "sip:+4318820001@mgcf.rail.example;user=phone"
    assert iwf.get("mapping?from=gsmr&address=%2B4318990001")["refusal"]["status"] == 403
    assert iwf.get("mapping?from=frmcs&address=%00%ff%0a")["refusal"]["status"] == 404


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("GET", "mapping?from=lte&address=1", None, 422, "from: Input should be 'gsmr' or"),
        ("GET", "calls?limit=0", None, 422, "limit: "),
        ("GET", "records?since=noon", None, 422, "'noon' is not a time"),
        ("GET", "ladders/%ff", None, 404, "no call"),
        ("GET", "reload", None, 405, "Method Not Allowed"),
        ("POST", "drain?stopp=true", None, 422, "stopp: "),
        ("POST", "drain", {"stop": True}, 422, "no body"),
        ("PUT", "trace", {"enabled": "no"}, 422, "enabled: "),
        ("PUT", "trace", "x" * 5000, 413, "4096 bytes"),
    ],
)
def test_a_bad_request_says_why(iwf, method, path, body, status, cause):
    answer = iwf.request(method, path, body)
    assert answer.status == status and cause in answer.json["detail"]
    assert iwf.get("/readyz")["ready"]


def test_a_drain_can_be_taken_back(iwf, lab):
    first = lab.call()
    assert iwf.post("drain").json["state"] == "draining"
    assert [iwf.request("GET", path).status for path in ("/healthz", "/readyz")] == [200, 503]
    assert (lab.call().status, first.up) == (503, True)
    assert iwf.post("resume").json["ready"]
    assert lab.call().status == 200


def test_many_requests_at_once_all_get_their_own_answer(iwf):
    def mapped(number):
        return iwf.get(f"mapping?from=gsmr&address=%2B43189{number:05}")["uri"]

    with concurrent.futures.ThreadPoolExecutor(20) as pool:
        answers = list(pool.map(mapped, [number // 2 for number in range(100)]))
    assert [uri[10:15] for uri in answers] == [f"{number // 2:05}" for number in range(100)]


@pytest.mark.interop
def test_health_fails_while_signalling_is_stuck(iwf):
    iwf.process.send_signal(signal.SIGSTOP)
    try:
        assert iwf.request("GET", "/healthz").status == 503
    finally:
        iwf.process.send_signal(signal.SIGCONT)
    assert iwf.get("/healthz")["state"] == "serving"


def test_the_admin_process_sleeps_while_idle_and_still_knows_the_date(iwf):
    [admin] = [pid for pid, command in iwf.children().items() if "server.admin" in command]

    def wakings():
        status = Path(f"/proc/{admin}/status").read_text()
        return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])

    iwf.get("status")
    before = wakings()
    time.sleep(2)
    assert wakings() - before < 8  # its pulse makes 4, and a polling server would add 20
    asked = int(time.time())
    [date] = iwf.request("GET", "/healthz").headers.get_all("Date")
    assert asked <= parsedate_to_datetime(date).timestamp() <= time.time()


@pytest.mark.interop
def test_calls_need_no_admin_process_and_it_is_replaced(iwf, lab):
    [admin] = [pid for pid, command in iwf.children().items() if "server.admin" in command]
    os.kill(admin, signal.SIGSTOP)
    assert lab.call().status == 200
    os.kill(admin, signal.SIGKILL)
    until(lambda: iwf.log("alarm"))
    status = json.loads(iwf_command("status", "--url", iwf.url, "--json").stdout)
    assert (len(status["calls"]), status["status"]["alarms"]) == (1, {})
