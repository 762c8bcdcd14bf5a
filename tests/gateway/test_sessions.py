"""Sessions from the API down to the packets, and the MC client under faults."""

import json
import random

import pytest
from dpkt.tcp import TCP
from lxml import etree

from iwf.gateway import refusals
from iwf.gateway.guesses import Answer, Offer
from iwf.lab.gateway.example import RBC, RBC_REMOTE_ID, TRAIN
from iwf.mcx.wire.ipcon import TunnelMedia
from iwf.sip.errors import RequestError
from iwf.sip.message import Response
from iwf.sip.multipart import parts_of
from tests.gateway.rig import OBA, OBA6, TSA, TSA6, App, add_train, fsd, packet

NOT_REACHABLE = "TERMINATING_APPLICATION_ENDPOINT_NOT_REACHABLE"
NOT_ALLOWED = "TERMINATING_APPLICATION_ENDPOINT_NOT_ALLOWED"
NO_MCX = "MCX_ENDPOINT_NOT_REACHABLE"


def element(message, name):
    (part,) = (part for part in parts_of(message) if "mcdata-info" in part.content_type)
    return "".join(etree.fromstring(part.data).find(f".//{{*}}{name}").itertext())


@pytest.mark.parametrize("from_train", [True, False])
@pytest.mark.parametrize(("oba", "tsa"), [(OBA, TSA), (OBA6, TSA6)])
def test_only_trackside_translates(rig, from_train, oba, tsa):
    """TS 103 765-2 6.2.2.4.5 and 6.2.2.4.6."""
    if from_train:
        ours, _, viob, vits = rig.train.call(rig.rbc, addresses=(oba, tsa))
    else:
        _, ours, vits, viob = rig.rbc.call(rig.train, TRAIN, (tsa, oba))
    gre = b"\0\0\x86\xdd" if ":" in oba else b"\0\0\x08\0"
    rig.train.send(packet(oba, viob))
    assert rig.wire[-1] == gre + packet(oba, viob) and rig.rbc.received() == [packet(vits, tsa)]
    rig.rbc.send(packet(tsa, vits))
    assert rig.wire[-1] == gre + packet(viob, oba) and rig.train.received() == [packet(viob, oba)]
    assert rig.train.ask("DELETE", f"/sessions/{{d}}/{ours}").status == 204
    rig.rbc.send(packet(tsa, vits))
    assert rig.train.received() == [] and rig.rbc.gateway.plane.forwarder.dropped == {
        "no_session": 1
    }


def test_the_invites_to_an_alias_and_the_answer(rig):
    session = rig.train.gateway.ask(
        TRAIN,
        "POST",
        f"/sessions/{rig.train.id}",
        {
            "communicationCategory": {"dataComm": "critical"},
            "recipient": {"remoteID": RBC_REMOTE_ID},
            "localAppIPAddress": {"ipv4Addr": OBA},
        },
    )
    assert session.status == 201 and rig.sip("INVITE") == []  # OB 7.3.2.1 step 1
    rig.wait(0.1)
    offered = rig.rbc.only("incomingSessionNotif")
    assert (offered["remoteId"], offered["communicationCategory"]) == (TRAIN, "critical")
    assert rig.rbc.answer(offered["sessionId"]).status == 201
    first, second = rig.sip("INVITE sip:mcdata@home.example")
    assert element(first, "call-to-functional-alias-ind") == "true"
    assert element(second, "called-functional-alias-URI") == f"sip:{RBC_REMOTE_ID}@home.example"
    assert f'uri="sip:{RBC}@mcdata.home.example"'.encode() in second.body
    assert element(second, "request-type") == "one-to-one-ipconn"
    assert element(second, "user-requested-priority") == "110400"
    assert second.get("Resource-Priority") == "mcpttp.0"
    assert [line.endswith(";require;explicit") for line in second.lines("Accept-Contact")] == [
        True
    ] * 2
    answer = next(m for m in rig.sip("SIP/2.0 200") if m.cseq.method == "INVITE")
    addresses = {"DataHostV4": TSA, "DataHostV6": "", "DNSserverV4": "", "DNSServerV6": ""}
    assert json.loads(element(answer, "anyExt")) == {"FRMCS": {"IPconResponseIPaddr": addresses}}


def test_two_trains_with_one_address(make_rig):
    rig = make_rig(add_train).bound()
    trains = rig.train, App(rig, "second", "etcs-train-2", OBA).bind()
    calls = [trains[0].call(rig.rbc)]
    trains[1].open()
    status = rig.rbc.answer(rig.rbc.only("incomingSessionNotif")["sessionId"]).json
    viob, seen_as = calls[0][2], [calls[0][3], status["destApplicationIPAddress"]["ipv4Addr"]]
    assert viob in str(trains[1].heard()) and len(set(seen_as)) == 2
    for train, vits in zip(trains, seen_as, strict=True):
        train.send(packet(OBA, viob))
        assert rig.rbc.received() == [packet(vits, TSA)]
        rig.rbc.send(packet(TSA, vits))
        assert [each.received() for each in trains] == [
            [packet(viob, OBA)] * (each is train) for each in trains
        ]


@pytest.mark.parametrize(
    ("oba", "dns", "host", "outside"),
    [(OBA, TSA, "10.71.3.77", "10.71.4.1"), (OBA6, TSA6, "fd71:3::77", "fd71:4::1")],
)
def test_host_to_network(make_rig, oba, dns, host, outside):
    def too_wide(tables):
        tables["onboard"]["remotes"]["depot"]["prefixes"] += ["10.71.4.0/24", "fd71:4::/64"]

    rig = make_rig(too_wide).bound()
    rig.train.open("depot", oba, "basic")
    success = rig.train.only("openSessionFinalAnswerNotif")["success"]
    assert [*success["destApplicationIPAddress"].values()] == [dns]
    (vits,) = map(str, rig.rbc.gateway.world.addresses.taken)
    for destination in (dns, host, outside):
        rig.train.send(packet(oba, destination))
        rig.rbc.send(packet(destination, vits))
    assert rig.rbc.received() == [packet(vits, dns), packet(vits, host)]
    assert rig.train.received() == [packet(dns, oba), packet(host, oba)]
    assert rig.rbc.gateway.plane.forwarder.dropped == {"wrong_address": 2}


def test_a_network_takes_only_its_callers(make_rig):
    rig = make_rig(lambda t: t["trackside"]["networks"]["depot"].update(callers=["sip:x*"])).bound()
    rig.train.open("depot")
    assert rig.train.outcome()[:2] == ("failed", NOT_ALLOWED)


def test_each_refusal_by_the_far_gateway(make_rig):
    rig = make_rig(receive=False, startup=True).bound()
    rig.train.open()
    assert (
        rig.rbc.answer(rig.rbc.only("incomingSessionNotif")["sessionId"], "rejected").status == 204
    )
    assert rig.train.outcome()[:2] == ("declined", "REMOTE_ENDPOINT_DECLINED")
    rig.train.open()
    late = rig.rbc.only("incomingSessionNotif")["sessionId"]
    rig.wait(10)
    assert rig.train.outcome() == (
        "failed",
        NOT_REACHABLE,
        f"408 Request Timeout: {refusals.TIMED_OUT[1]}",
    )
    assert (
        rig.rbc.only("sessionClosure")["sessionId"] == late and rig.rbc.answer(late).status == 404
    )
    rig.rbc.open(TRAIN)
    assert rig.rbc.outcome()[:2] == ("failed", NOT_ALLOWED)
    rig.rbc.register()
    rig.train.open()
    assert rig.train.outcome() == (
        "failed",
        NOT_REACHABLE,
        f"480 Temporarily Unavailable: {refusals.NOT_BOUND[1]}",
    )
    rig.train.open("unheld.ertms")
    assert rig.train.outcome()[1:] == (
        NO_MCX,
        "403 Forbidden: 145 unable to determine called party",
    )


@pytest.mark.parametrize(
    ("fault", "cause"),
    {
        "not-bound": NOT_REACHABLE,
        "timeout": NOT_REACHABLE,
        "unreachable": NO_MCX,
        "not-allowed": NOT_ALLOWED,
        "declined": "REMOTE_ENDPOINT_DECLINED",
    }.items(),
)
def test_each_refusal_by_the_lab(rig, fault, cause):
    rig.fault(refuse=fault)
    rig.train.open()
    assert rig.train.outcome()[1] == cause


@pytest.mark.parametrize(
    ("status", "text", "cause"),
    [
        (480, "FRMCS-terminating application is not locally bound", NOT_REACHABLE),
        (
            408,
            "FRMCS-terminating application did not respond in time to session invitation",
            NOT_REACHABLE,
        ),
        (
            403,
            "FRMCS-Terminating application is not allowed to receive an incoming session",
            NOT_ALLOWED,
        ),
        (403, "user is not allowed", NO_MCX),
    ],
)
def test_the_other_spellings_of_the_warnings(status, text, cause):
    assert (
        refusals.error_cause(Response(status, "", [("Warning", f'399 a "x", 399 b "{text}"')]))
        == cause
    )


def test_the_caller_gives_up_before_the_answer(rig):
    session = rig.train.open()
    rig.rbc.only("incomingSessionNotif")
    assert rig.train.ask("DELETE", f"/sessions/{{d}}/{session}").status == 204
    assert "CANCEL" in rig.rbc.only("sessionClosure")["detail"] and rig.train.heard() == []


def test_an_answer_in_the_wrong_ip_version_can_be_corrected(rig):
    rig.train.open(address=OBA6)
    session = rig.rbc.only("incomingSessionNotif")["sessionId"]
    assert "IPv6" in rig.rbc.answer(session).json["detail"]
    assert (
        rig.rbc.answer(session, address=TSA6).status == 201 and rig.train.outcome()[0] == "success"
    )


def test_a_full_pool_refuses_one_session_and_recovers(make_rig):
    rig = make_rig(
        lambda t: t["onboard"]["user_plane"].update(virtual=["10.72.0.0/29", "fd72::/64"])
    ).bound()
    first, _ = (rig.train.call(rig.rbc)[0] for _ in "12")
    rig.train.open()
    assert "every virtual address" in rig.train.outcome()[2]
    rig.train.ask("DELETE", f"/sessions/{{d}}/{first}")
    rig.rbc.heard()
    assert rig.train.call(rig.rbc)[2] == "10.72.0.5"


def test_a_remote_id_stays_text(rig):
    rig.train.open('"/><x>@evil;a=b.ertms')
    assert (
        b'uri="sip:%22%2F%3E%3Cx%3E%40evil%3Ba%3Db.ertms@home.example"' in rig.sip("INVITE")[0].body
    )


def test_a_session_lasts_through_refreshes_and_new_tokens(make_rig):
    rig = make_rig(
        lambda t: (
            t["onboard"]["timers"].update(refresh=900)
            or t["trackside"]["timers"].update(refresh=900)
        )
    )
    rig.fault(token_lifetime=500)
    _, _, viob, vits = rig.bound().train.call(rig.rbc)
    rig.wait(4000)
    rig.train.send(packet(OBA, viob))
    assert rig.rbc.received() == [packet(vits, TSA)] and rig.train.heard() == rig.rbc.heard() == []
    assert rig.train.call(rig.rbc)


def test_after_a_restart_users_and_aliases_return_and_dead_sessions_close(rig):
    rig.train.call(rig.rbc)
    rig.domain.restart()
    rig.wait(32)
    assert rig.train.only("sessionClosure") and rig.rbc.only("sessionClosure")
    assert rig.train.call(rig.rbc)


def test_a_session_just_after_a_restart_does_not_wait_for_the_refresh(rig):
    rig.domain.restart()
    for _, client in rig.rbc.gateway.core.clients():
        client.refresh()
    rig.wait(0.1)
    assert rig.train.call(rig.rbc)


def test_a_silent_server_is_reported_and_sessions_outlast_it(rig):
    session = rig.train.call(rig.rbc)[0]
    rig.fault(silent=["home"])
    second = rig.train.open()
    rig.wait(45)
    failure, unavailable = rig.train.heard()
    assert failure["openSessionFinalAnswerNotif"]["failed"]["sessionId"] == second
    assert unavailable == fsd(False)
    rig.fault()
    rig.wait(15)
    assert rig.train.heard() == [fsd(True)] and rig.train.sessions() == [session]


def test_a_delete_does_not_hang_on_a_silent_server(rig):
    session = rig.train.call(rig.rbc)[0]
    rig.fault(silent=["home"])
    answer = rig.train.ask("DELETE", f"/sessions/{{d}}/{session}")
    assert answer.status == 0
    rig.wait(2)
    assert answer.status == 204


def test_the_next_proxy_is_used_when_the_first_is_silent(make_rig):
    rig = make_rig(
        lambda t: t["onboard"]["domains"]["home"]["servers"].insert(0, "udp:10.71.2.99:5060")
    )
    rig.rbc.bind().heard()
    rig.train.bind()
    rig.wait(11)
    assert rig.train.heard() == [fsd(False), fsd(True)] and rig.train.call(rig.rbc)


def test_a_valid_token_outlasts_the_identity_server(make_rig):
    rig = make_rig()
    rig.fault(token_lifetime=200)
    rig.bound().fault(identity_down=True)
    rig.wait(190)
    assert rig.train.heard() == []
    rig.wait(15)
    assert rig.train.heard() == [fsd(False)]


@pytest.mark.parametrize(
    ("key", "value", "why"),
    [
        ("password", "x", "answered 401"),
        ("sip_password", "x", "REGISTER failed: 403"),
        ("aliases", [], "has not activated"),
    ],
)
def test_a_wrong_profile_reaches_the_application_and_the_log(make_rig, logs, key, value, why):
    rig = make_rig(lambda tables: tables["domain"]["users"][RBC].update({key: value}))
    rig.rbc.bind()
    rig.wait(600)
    attempts = [entry["why"] for entry in logs if entry["event"] == "MC user not ready"]
    assert rig.rbc.heard() == [fsd(False)] and why in attempts[0] and 5 < len(attempts) < 20
    rig.rbc.open(TRAIN)
    rig.wait(5)
    assert why in rig.rbc.outcome()[2]


def test_sessions_open_and_close_under_loss_and_duplication(make_rig):
    rig, rng = make_rig(), random.Random(2)
    rig.network.delays = lambda *_: [
        rng.random() / 10 for _ in range(rng.choice([0, 1, 1, 1, 1, 1, 2]))
    ]
    rig.rbc.bind(), rig.train.bind(), rig.wait(20)
    for _ in range(10):
        rig.rbc.heard(), rig.train.heard()
        session = rig.train.open()
        rig.wait(8)
        rig.rbc.answer(rig.rbc.only("incomingSessionNotif")["sessionId"])
        rig.wait(8)
        assert rig.train.outcome()[0] == "success"
        rig.train.ask("DELETE", f"/sessions/{{d}}/{session}")
        rig.wait(16)
        assert rig.rbc.sessions() == []


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        (b'"DataHost": "10.71.1.10"', b'"DataHost": "10.71.1.xx"', "488"),
        (b"IPconRequest", b"IPconUnknown", "lacks the train's addresses"),
        (b"udp MCDATA", b"udp OTHERS", "no m=application"),
        (b'"DataHostV4": "10.71.3.10"', b'"DataHostV9": "10.71.3.10"', "no DataHostV4"),
    ],
)
def test_another_makers_encoding_fails_one_session_with_its_cause(rig, old, new, why):
    send = rig.network.send
    rig.network.send = lambda data, *ends: send(data.replace(old, new), *ends)
    rig.train.open()
    for event in rig.rbc.heard():
        rig.rbc.answer(event["incomingSessionNotif"]["sessionId"])
    assert why in rig.train.outcome()[2] and rig.rbc.sessions() == []


def test_application_data_in_other_forms():
    assert Offer.read("etcs 17") == Offer("etcs 17")
    text = '{"FRMCS":{"IPconResponseIPaddr":{"DNSserverV6":"fd00::1","DataHostV4":""}}}'
    assert str(Answer.read(text, 6).dns) == "fd00::1" and Answer.read(text, 4) == Answer()


def test_sdp_with_another_source_port_and_another_line():
    media = TunnelMedia(("10.0.0.1", 20000), 7)
    offer = b"v=0\nc=IN IP4 10.0.0.2\nm=audio 4 RTP/AVP 8\nm=application 6 udp MCDATA\n"
    media.receive_offer(offer + b"a=fmtp:MCDATA mcdata-ipconn-s-port=8\n")
    assert media.remote == ("10.0.0.2", 6, 8)
    assert media.create_answer().decode().split("\r\n")[5:] == [
        "m=audio 0 RTP/AVP 8",
        "m=application 20000 udp MCDATA",
        "a=fmtp:MCDATA mcdata-ipconn-s-port=20000",
        "",
    ]
    with pytest.raises(RequestError):
        media.receive_offer(offer.replace(b"10.0.0.2", b"0.0.0.0"))
    assert media.remote == ("10.0.0.2", 6, 8)


def test_the_tunnel_follows_a_new_offer_from_the_server(rig):
    _, _, viob, _ = rig.train.call(rig.rbc)
    ((leg, _),) = (bridge._legs for bridge in rig.domain.bridges)
    moved = []
    leg.media.local = rig.network.bind(
        ("10.71.2.20", 4754), lambda data, _: moved.append(data[4:])
    ).address
    leg.session.modify(offer=True)
    rig.wait(1)
    rig.train.send(packet(OBA, viob))
    assert moved == [packet(OBA, viob)]


def test_a_full_etcs_segment_is_too_big_and_the_sender_is_told(rig):
    viob = rig.train.call(rig.rbc, addresses=(OBA6, TSA6))[2]
    rig.train.send(packet(OBA6, viob, TCP(data=bytes(1416))))
    (error,) = rig.train.received()
    assert rig.rbc.received() == [] and (error[40], int.from_bytes(error[44:48])) == (2, 1468)


def test_the_labs_relay_and_its_faults(rig):
    _, _, viob, vits = rig.train.call(rig.rbc)
    ((leg, _),) = (bridge._legs for bridge in rig.domain.bridges)
    rig.network.send(b"\0\0\x08\0" + packet(OBA, viob), ("10.71.2.11", 9), leg.socket.address)
    for faults in ({"loss": 1}, {"mtu": 74}, {"delay": 2, "mtu": 75}):
        rig.fault(**faults)
        rig.train.send(packet(OBA, viob))
    assert rig.rbc.received() == []
    rig.wait(2)
    assert rig.rbc.received() == [packet(vits, TSA)]
