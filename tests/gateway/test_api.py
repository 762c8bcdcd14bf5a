"""Binding, errors, the log, channels and the end (OB 7.1.2, 7.2.7, 7.3; TS 6.2.6, 6.3)."""

import json
import uuid

import jsonschema
import openapi_spec_validator
import pytest

from iwf.gateway.openapi import description
from iwf.gateway.position import GpsdPosition
from iwf.gateway.routes import routes_of
from iwf.lab.gateway.example import RBC, TRAIN
from tests.gateway.rig import OBA, App, fsd

TUPLE = {"appCategory": "etcs", "staticId": TRAIN, "couplingMode": "loose"}
CHANNELS = "/notifications/{d}/channels"


def test_the_mc_user_registers_at_binding_only_if_it_may_receive(make_rig):
    rig = make_rig(receive=False)
    answer = rig.rbc.register()
    assert answer.status == 201 and uuid.UUID(rig.rbc.id).version == 4
    assert answer.headers["location"] == f"/tsapp/v1.0/registrations/{rig.rbc.id}"
    assert rig.users() == set()
    assert (rig.rbc.listen().heard(), rig.train.bind().heard()) == ([fsd(True)], [])
    assert rig.users() == {(RBC, "home")}
    rig.train.open()
    assert rig.train.heard() == [fsd(True)] and rig.rbc.only("incomingSessionNotif")


def test_a_startup_application_is_ready_before_it_binds(make_rig):
    rig = make_rig(startup=True)
    rig.wait(1)
    assert rig.users() == {(TRAIN, "home")}
    assert rig.train.bind().heard() == [fsd(True)]


def test_registering_again_releases_the_old_context(rig):
    rig.train.call(rig.rbc)
    old_id, old_stream = rig.train.id, rig.train.stream
    rig.train.register()
    assert rig.rbc.only("sessionClosure") and old_stream.ended and rig.train.sessions() == []
    assert rig.train.ask("GET", f"/sessions/{old_id}").status == 404
    assert rig.train.request().status == 401
    assert rig.train.listen().heard() == [fsd(True)]


def test_deregistering_answers_at_once_and_then_releases_everything(rig):
    rig.train.call(rig.rbc)
    assert rig.train.gateway.ask(TRAIN, "DELETE", f"/registrations/{rig.train.id}").status == 204
    rig.train.gateway.ask(TRAIN, "POST", "/registrations", TUPLE)
    rig.wait(1)
    assert rig.rbc.only("sessionClosure") and rig.users() == {(RBC, "home")}
    assert rig.sip("REGISTER")[-1].get("Expires") == "0"


def test_a_slow_deregistration_does_not_undo_the_next_registration(rig):
    rig.network.delays = lambda data, *_: [0.4 if b"Expires: 0\r" in data else 0.001]
    rig.rbc.ask("DELETE", "/registrations/{d}")
    assert rig.rbc.bind().heard() == [fsd(True)]
    rig.wait(5)
    assert rig.rbc.heard() == [] and rig.train.call(rig.rbc)


def test_a_tight_coupled_application_only_binds(make_rig):
    def trackside_too(tables):
        tables["trackside"]["applications"]["desk"] = {"category": "voice", "coupling": "tight"}

    rig = make_rig(trackside_too)
    radio, desk = App(rig, "onboard", "cab-radio", OBA), App(rig, "trackside", "desk", OBA)
    assert radio.bind().heard() == [{"ftdAvlNotif": {"ftdAVL": True, "nwTransition": False}}]
    assert desk.bind().heard() == [] and rig.users() == set()
    assert (radio.request().status, desk.request().status) == (403, 403)


@pytest.mark.parametrize(
    ("name", "method", "path", "body", "status", "words"),
    [
        (None, "GET", "/keepalive", None, 401, "certificate"),
        (TRAIN, "POST", "/registrations", b"{", 400, "Invalid JSON"),
        (TRAIN, "POST", "/registrations", b"[" * 9000, 400, "Invalid JSON"),
        (TRAIN, "POST", "/registrations", b" " * 20_000, 413, "octets"),
        (TRAIN, "POST", "/registrations", {"staticId": TRAIN}, 400, "appCategory"),
        (TRAIN, "POST", "/registrations", TUPLE | {"couplingMode": "tight"}, 403, "loose"),
        ("cab-radio", "POST", "/registrations", TUPLE, 403, "cab-radio"),
        ("stranger", "POST", "/registrations", TUPLE, 403, "stranger"),
        ("cab-radio", "DELETE", "/registrations/{d}", None, 404, "dynamicId"),
        ("cab-radio", "GET", "/notifications/{d}/events", None, 404, "dynamicId"),
        ("cab-radio", "DELETE", "/sessions/{d}/{s}", None, 404, "dynamicId"),
        (TRAIN, "GET", "/sessions/{d}/other", None, 404, "sessionId"),
        (
            TRAIN,
            "PUT",
            "/sessions/{d}/{s}",
            {"incomingSessionAppResponse": "rejected"},
            409,
            "open",
        ),
        (
            TRAIN,
            "PUT",
            "/sessions/{d}/{s}",
            {"incomingSessionAppResponse": "accepted"},
            400,
            "needs",
        ),
        (TRAIN, "PATCH", "/sessions/{d}", None, 405, "method"),
        (TRAIN, "GET", "/nothing", None, 404, "endpoint"),
        (TRAIN, "POST", CHANNELS + "/weather", None, 404, "location"),
        (TRAIN, "DELETE", CHANNELS + "/general", None, 403, "general"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_refusal_says_why_is_logged_and_changes_nothing(
    rig, logs, name, method, path, body, status, words
):
    session = rig.train.call(rig.rbc)[0]
    path = path.format(d=rig.train.id, s=session)
    logs.clear()
    answer = rig.train.gateway.ask(name, method, path, body)
    assert answer.status == status and words in answer.json["detail"]
    assert answer.json["resource"] == f"/obapp/v1.0{path}" and answer.json["cause"]
    (entry,) = logs
    assert (entry["status"], entry["method"], entry["source"]) == (status, method, "192.0.2.1")
    assert {"appCategory", "staticId", "endpoint"} <= entry.keys()
    assert rig.train.sessions() == [session] and not rig.train.stream.ended


@pytest.mark.parametrize(
    ("profile", "asked", "status"),
    [
        ({"originate": False}, {}, 403),
        ({"remotes": ["depot"]}, {}, 403),
        ({"addresses": ["10.71.1.11/32"]}, {}, 403),
        ({}, {"remote": "nowhere"}, 403),
        ({}, {"category": "video"}, 403),
        ({}, {"address": "10.72.0.9"}, 400),
        ({}, {"address": "224.0.0.1"}, 400),
        ({}, {"address": "1.2.3"}, 400),
        ({}, {"remote": "a\r\nb.ertms"}, 400),
    ],
)
def test_the_profile_limits_sessions(make_rig, profile, asked, status):
    rig = make_rig(**profile).bound()
    assert rig.train.request(**asked).status == status
    assert rig.sip("INVITE") == [] == rig.train.sessions()


def test_every_sessions_request_is_logged_and_no_secret_is(make_rig, logs):
    rig = make_rig().bound()
    ours, theirs, _, _ = rig.train.call(rig.rbc)
    rig.train.ask("DELETE", f"/sessions/{{d}}/{ours}")
    lines = [e for e in logs if e["event"] == "api request"]
    assert [(e["method"], e["status"], e["staticId"], e["sessionId"]) for e in lines] == [
        ("POST", 201, TRAIN, ours),
        ("PUT", 201, RBC, theirs),
        ("DELETE", 204, TRAIN, ours),
    ]
    account = rig.tables["domain"]["users"][TRAIN]
    assert not any(s in str(logs) for s in (account["password"], account["sip_password"], "eyJ"))


def test_a_lost_stream_keeps_sessions_and_what_became_of_them(rig):
    ours, theirs, _, _ = rig.train.call(rig.rbc)
    rig.train.open()
    offered = rig.rbc.only("incomingSessionNotif")["sessionId"]
    rig.rbc.stream.lose()
    assert rig.rbc.sessions() == [theirs] and "not locally bound" in rig.train.outcome()[2]
    rig.train.ask("DELETE", f"/sessions/{{d}}/{ours}")
    *closures, last = rig.rbc.listen().heard()
    assert [each["sessionClosure"]["sessionId"] for each in closures] == [offered, theirs]
    assert last == fsd(True)


def test_a_second_stream_replaces_the_first(rig):
    first = rig.rbc.stream
    assert rig.rbc.listen().heard() == [fsd(True)] and first.ended
    first.lose()
    assert rig.train.call(rig.rbc)


def test_the_end_warns_waits_and_says_each_thing_once(rig):
    session, stopped = rig.train.call(rig.rbc)[0], []
    rig.train.gateway.core.shut_down(lambda: stopped.append(True))
    assert rig.train.heard() == [{"upcomingDeregistration": {"timeToDeregistration": 2}}]
    assert rig.train.request().status == 503 and rig.train.sessions() == [session] and not stopped
    rig.wait(2)
    closure, last = rig.train.heard()
    assert closure["sessionClosure"]["sessionId"] == session and last == fsd(False)
    assert rig.rbc.only("sessionClosure") and rig.users() == {(RBC, "home")}
    assert stopped and rig.train.stream.ended
    del rig.gateways["onboard"]


def test_channels(rig):
    train = rig.train
    clock = train.ask("POST", CHANNELS + "/time").json["subscriptionId"]
    assert train.only("timeNotif")["timestamp"].endswith("Z")
    wanted = {"locReportType": "periodicLocRep", "period": 10}
    report = train.ask("POST", CHANNELS + "/location", wanted).json["locReportId"]
    assert [s["channel"] for s in train.ask("GET", CHANNELS).json] == [
        "general",
        "time",
        "location",
    ]
    assert [train.ask("DELETE", f"{CHANNELS}/{clock}").status for _ in "12"] == [204, 404]
    rig.wait(35)
    reports = [event["locReportNotif"] for event in train.heard()]
    assert [each["locReportId"] for each in reports] == [report] * 4
    # Two degrees of longitude at 48 degrees north are 148.8 km.
    assert reports[-1]["speed"] == pytest.approx(148_800 / 3600, rel=0.001)
    assert train.ask("DELETE", CHANNELS + "/location").status == 204
    train.ask(
        "POST",
        CHANNELS + "/location",
        {"locReportType": "travelledDistanceLocRep", "distance": 1000},
    )
    rig.wait(100)  # 4,133 m
    assert len(train.heard()) == 5
    assert train.ask("DELETE", CHANNELS).status == 204
    rig.wait(100)
    assert train.heard() == [] and len(train.ask("GET", CHANNELS).json) == 1
    assert rig.rbc.ask("GET", CHANNELS).status == 404


def test_location_without_a_source_is_not_implemented(make_rig):
    train = make_rig(lambda tables: tables["onboard"].pop("position")).train.bind()
    assert (
        train.ask(
            "POST", CHANNELS + "/location", {"locReportType": "travelledDistanceLocRep"}
        ).status
        == 501
    )


def test_a_fix_from_gpsd_lapses(rig):
    position = GpsdPosition(rig.clock)
    position.read(b'{"class":"TPV","mode":3,"lat":48.5,"lon":8.25,"speed":30}')
    position.read(b'{"class":"SKY"}')
    assert position.fix() == (48.5, 8.25, 30)
    rig.wait(6)
    assert position.fix() is None
    for line in (b"[]", b'{"class":"TPV","mode":3,"lat":NaN,"lon":0}', b"\xff"):
        with pytest.raises(ValueError):
            position.read(line)


@pytest.mark.parametrize(("kind", "operations"), [("onboard", 16), ("trackside", 11)])
def test_the_description_is_valid_openapi(kind, operations):
    openapi_spec_validator.validate(document := json.loads(json.dumps(description(kind))))
    assert sum(map(len, document["paths"].values())) == len(routes_of(kind)) == operations


def test_answers_and_events_are_as_described(rig):
    document = description("onboard")

    def check(path, method, status, value):
        (content,) = document["paths"][f"/obapp/v1.0{path}"][method]["responses"][status][
            "content"
        ].values()
        jsonschema.validate(value, content["schema"] | {"components": document["components"]})

    opened = rig.train.request().json
    rig.rbc.answer(rig.rbc.only("incomingSessionNotif")["sessionId"])
    status = rig.train.ask("GET", f"/sessions/{{d}}/{opened['sessionId']}").json
    check("/sessions/{dynamicId}", "post", "201", opened)
    check("/sessions/{dynamicId}/{sessionId}", "get", "200", status)
    check("/notifications/{dynamicId}/events", "get", "200", *rig.train.heard())
    check("/versions", "get", "200", rig.train.ask("GET", "/versions").json)
    assert status["nextHopIPAddress"] == {"ipv4Addr": "10.71.1.2"}
    assert rig.train.ask("GET", "/keepalive").status == 204
