"""Texts in both directions: what is written, who is named, and what is refused."""

import base64
from dataclasses import replace
from uuid import UUID

import pytest
from structlog.testing import capture_logs

from iwf.base.side import Side
from iwf.interworking.messaging import MessageSettings
from iwf.mcx.wire import sds
from tests.interworking.messaging.world import (
    DESK,
    DESK_IN_GSMR,
    INFO,
    MOBILE,
    MOBILE_IN_FRMCS,
    PAYLOAD,
    SIGNALLING,
    World,
    uri,
)

DRIVER_ALIAS = "sip:311.Leading%20driver@0081"


def test_a_text_from_gsmr_becomes_a_standalone_sds(world):
    response = world.cpim("Hi", "positive-delivery")
    (message,) = world.server.requests
    assert response().status == 202
    assert message.start == "MESSAGE sip:sds@mcx.rail.example SIP/2.0"
    assert message["Max-Forwards"] == "69"
    assert message["P-Asserted-Identity"] == "<sip:participating@iwf.rail.example>"
    assert message["P-Asserted-Service"] == "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
    assert message.all("Accept-Contact") == [
        "*;+g.3gpp.mcdata.sds;require;explicit",
        '*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit',
    ]
    assert message.info("request-type") == "one-to-one-sds"
    assert message.info("mcdata-calling-user-id") == MOBILE_IN_FRMCS
    assert message.target == message.info("mcdata-request-uri") == DESK
    signalling = message.parts[SIGNALLING]
    assert (signalling[:6].hex(), len(signalling), signalling[38]) == ("01006955b907", 39, 0x81)
    assert message.parts[PAYLOAD] == bytes.fromhex("03 01 78 0003 01 4869")


def test_an_sds_becomes_cpim(world):
    response = world.sds("Grüß dich", "83")
    (message,) = world.gateway.requests
    assert response().status == 200
    assert message.uri == MOBILE
    assert message["P-Asserted-Identity"] == f"<{DESK_IN_GSMR}>"
    assert message["P-Served-User"] == f"<{DESK_IN_GSMR}>;sescase=orig"
    assert message["Accept-Contact"] == "*;+g.oma.sip-im"
    assert message["Content-Type"] == "message/cpim"
    lines = message.body.decode().split("\r\n")
    assert lines.pop(3).startswith("imdn.Message-ID: ")
    assert lines == [
        f"From: <{DESK_IN_GSMR}>",
        f"To: <{MOBILE}>",
        "NS: imdn <urn:ietf:params:imdn>",
        "DateTime: 2026-01-01T00:00:00Z",
        "imdn.Disposition-Notification: positive-delivery, negative-delivery, display",
        "",
        "Content-Type: text/plain;charset=UTF-8",
        "Content-Length: 11",
        "",
        "Grüß dich",
    ]


def test_an_sds_becomes_plain_text():
    world = World("text")
    assert world.sds("Ελλάδα\n🚆", "81")().status == 200
    (message,) = world.gateway.requests
    assert (message["Content-Type"], message.body.decode()) == (
        "text/plain;charset=UTF-8",
        "Ελλάδα\n🚆",
    )


@pytest.mark.parametrize(
    ("dialled", "target", "indicator"),
    [
        ("tel:+4318820001", DESK, None),
        ("sip:+4318912345@ims.rail.example", "sip:+4318912345@mcx.rail.example;user=phone", "true"),
        ("sip:31234567801@x;user=gsmr", "sip:04331234567801@mcx.rail.example;user=gsmr", "true"),
        ("sip:04320031101@x;user=gsmr", DRIVER_ALIAS, "true"),
    ],
)
def test_each_kind_of_address_towards_frmcs(world, dialled, target, indicator):
    world.im(to=dialled)
    (message,) = world.server.requests
    assert (message.target, message.info("call-to-functional-alias-ind")) == (target, indicator)


@pytest.mark.parametrize(
    ("address", "number"),
    [
        ("sip:cab.4711@mcx.rail.example", "sip:+4318814711@mgcf.rail.example;user=phone"),
        (MOBILE_IN_FRMCS, MOBILE),
        (
            "sip:04320031101@iwf.rail.example;user=gsmr",
            "sip:04320031101@mgcf.rail.example;user=gsmr",
        ),
        (DRIVER_ALIAS, "sip:04320031101@mgcf.rail.example;user=gsmr"),
    ],
)
def test_each_kind_of_address_towards_gsmr(world, address, number):
    world.sds(to=address)
    assert [message.uri for message in world.gateway.requests] == [number]


def redirect(holder):
    params = uri("mcdata-request-uri", holder)
    body = f"<mcdatainfo><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    return 300, ["Contact: <sip:not-the-target@x>", f"Content-Type: {INFO}"], body.encode()


def test_a_300_leads_to_the_holder_of_an_alias(world):
    world.server.policy = lambda m: redirect(DESK) if m.target == DRIVER_ALIAS else 202
    assert world.im(to="sip:20031101@x;user=gsmr")().status == 202
    first, second = world.server.requests
    assert (second.target, second.info("called-functional-alias-URI")) == (DESK, DRIVER_ALIAS)
    assert second.info("call-to-functional-alias-ind") is None
    assert second.parts[SIGNALLING] == first.parts[SIGNALLING]
    assert world.records[0].alias_holder == DESK


@pytest.mark.parametrize(("answer", "status", "count"), [(redirect(DESK), 403, 2), (300, 404, 1)])
def test_a_300_that_leads_nowhere_ends(world, answer, status, count):
    world.server.policy = lambda _: answer
    assert world.im(to="sip:20031101@x;user=gsmr")().status == status
    assert len(world.server.requests) == count


def test_the_senders_function_crosses_both_ways(world):
    pfn = "User-to-User: 0005064023001301F1;encoding=hex;content=gsmr-uui"
    world.im(b"Hi", "text/plain", pfn)
    world.im(sender="sip:04320031101@mgcf.rail.example;user=gsmr")
    aliases = [message.info("functional-alias-URI") for message in world.server.requests]
    assert aliases == [DRIVER_ALIAS, DRIVER_ALIAS]
    world.sds(extra=f"<anyExt>{uri('functional-alias-URI', DRIVER_ALIAS)}</anyExt>")
    assert world.gateway.requests[0]["User-to-User"] == pfn.partition(" ")[2]


def test_a_withheld_sender_stays_hidden(world):
    world.im(b"Hi", "text/plain", "Privacy: id")
    assert b"4317712345" not in world.server.requests[0].data
    world.sds(headers=["Privacy: id"])
    (message,) = world.gateway.requests
    assert message["Privacy"] == "id"
    assert message.data.count(b"4318820001") == 1  # in P-Asserted-Identity, for the gateway


def test_a_sender_without_a_number_is_shown_as_the_default_caller(world):
    world.sds(sender="sip:visitor@mcx.rail.example")
    assert world.gateway.requests[0]["P-Asserted-Identity"].startswith("<sip:+4318800001@")


@pytest.mark.parametrize(
    ("charset", "data", "text"),
    [
        ("", "c3a4", "ä"),
        (';charset="ISO-8859-1"', "e4", "ä"),
        (";charset=iso-8859-7", "e1e2", "αβ"),
        ("; CHARSET=windows-1252", "80", "€"),
        (";charset=UTF-16", "00e4", "ä"),
        (";charset=UTF-16", "fffee400", "ä"),
        (";charset=ISO-10646-UCS-2", "03a9", "Ω"),
        (";charset=utf-8", "0d0a20000d0a0d0a", "\r\n \0\r\n\r\n"),
    ],
)
def test_plain_text_is_read_in_its_charset(world, charset, data, text):
    world.im(bytes.fromhex(data), f"text/plain{charset}")
    assert world.server.requests[0].text == text


@pytest.mark.parametrize(
    "body",
    [
        b"From: <im:a@x>\nTo: <im:b@x>\n\ncontent-type: text/plain;charset=latin1\n\nl\xe4uft",
        b"From: <im:a@x>\r\nContent-type: text/plain\r\nContent-length: 6\r\n\r\nl\xc3\xa4uft\r\n",
        b"\r\nFrom: <im:a@x>\r\n\r\n\r\nl\xc3\xa4uft",
        b"To: x\r\n\r\nContent-Transfer-Encoding: base64\r\n\r\n"
        + base64.b64encode("läuft".encode()),
    ],
)
def test_cpim_as_others_write_it(world, body):
    world.im(body, "Message/CPIM")
    assert world.server.requests[0].text == "läuft"


def test_options_of_an_sds_are_passed_over_and_several_texts_become_lines(world):
    options = f"21 {UUID(int=0x81).hex} 81 7e 0002 8283 51 0001 83"
    world.sds(options=options, payload=bytes.fromhex("03 02 78 0002 01 41 78 0002 01 42"))
    body = world.gateway.requests[0].body
    assert b"Notification: positive-delivery, negative-delivery\r\n" in body
    assert body.endswith(b"\r\n\r\nA\nB")


@pytest.mark.parametrize(
    ("content_type", "body", "to", "status", "why"),
    [
        ("text/plain", b"Hi", "tel:+4318990000", 403, "forbids interworking"),
        ("text/plain", b"Hi", "tel:+4317700001", 404, "not an FRMCS entity"),
        ("text/plain", b"", None, 400, "no body"),
        ("text/plain", b"secret \xff", None, 400, "not valid utf-8"),
        ("text/plain;charset=utf-7", b"+2AA-", None, 400, "not valid utf-7"),
        ("text/plain;charset=klingon", b"secret", None, 415, "klingon"),
        ("text/plain;charset=unicode_escape", b"secret", None, 415, "charset"),
        ("text/plain;charset=base64", b"secret", None, 415, "charset"),
        ("text/plain", b"secret " * 286, None, 413, "2002 characters, and the limit is 2000"),
        ("image/png", b"secret", None, 415, "image/png"),
        ("message/cpim", b"To: <a:b>\r\n\r\nContent-Type: image/png\r\n\r\n.", None, 415, "png"),
        ("message/cpim", b"To: <a:b>\r\n\r\nthe secret text", None, 400, "MIME headers"),
        ("message/cpim", b"To: <a:b>\r\n\r\nsecret: text", None, 400, "MIME headers"),
        ("message/cpim", b"secret", None, 400, "CPIM headers"),
        ("message/cpim", b"To: x\r\n\r\nContent-Length: 9\r\n\r\nsecret", None, 400, "6 of its 9"),
        ("multipart/mixed;boundary=b", b"--b\r\nsecret\r\n--b--", None, 400, "body part"),
        ("message/imdn+xml", b"<!DOCTYPE a [<!ENTITY b 'c'>]><imdn/>", None, 400, "DTD"),
    ],
)
def test_refusals_to_gsmr(world, content_type, body, to, status, why):
    with capture_logs() as logs:
        response = world.im(body, content_type, to=to or DESK_IN_GSMR)()
    assert (response.status, world.server.requests) == (status, [])
    assert why in response["Warning"]
    assert (response["Accept"] is not None) == (status == 415)
    assert response["Retry-After"] is None
    assert [record.status for record in world.records] == [status]
    assert "secret" not in f"{response.data}{logs}{world.records}"


def test_a_forbidden_route_has_the_phrase_of_the_specification(world):
    assert world.im(to="tel:+4318990000")().start == "SIP/2.0 403 MCX Interworking Forbidden"


@pytest.mark.parametrize(
    ("change", "status", "why"),
    [
        ({"to": "sip:nobody@mcx.rail.example"}, 404, "no row"),
        ({"to": ""}, 403, "204 "),
        ({"text": "ä" * 2001}, 413, "the limit is 2000"),
        ({"extra": uri("mcdata-calling-group-id", "sip:g@x")}, 403, "group SDS"),
        ({"extra": '<anyExt><functional-alias-URI type="Encrypted"/></anyExt>'}, 488, "protected"),
        ({"payload": bytes.fromhex("03 01 78 0002 02 00")}, 415, "binary data"),
        ({"payload": bytes.fromhex("03 02 78 0002 01 41 78 0002 05 00")}, 415, "a location"),
        ({"payload": bytes.fromhex("43 00")}, 488, "protected"),
        ({"payload": bytes.fromhex("03 01 7a 0001 00")}, 488, "protected"),
        ({"payload": bytes.fromhex("03 01 78 0009 01 41")}, 400, "ends within its payload"),
        ({"payload": bytes.fromhex("03 02 78 0002 01 41")}, 400, "announces 2 payloads"),
        ({"payload": bytes.fromhex("03 01 78 0002 01 ff")}, 400, "not valid UTF-8"),
        ({"options": "21 00"}, 400, "ends within its options"),
    ],
)
def test_refusals_to_frmcs(world, change, status, why):
    response = world.sds(**change)()
    assert (response.status, world.gateway.requests) == (status, [])
    assert why in response["Warning"]


@pytest.mark.parametrize(
    ("kind", "binary", "status", "why"),
    [
        ("group-sds", [b"\x01" + bytes(37), b""], 403, "group SDS"),
        ("one-to-one-fd", [b"\x02" + bytes(37)], 403, "one-to-one-fd"),
        ("one-to-one-sds", [], 403, "199 "),
        ("one-to-one-sds", [b"\x01" + bytes(37)], 403, "199 "),
        ("one-to-one-sds", [b"\x41" + bytes(37), b""], 488, "protected"),
        ("one-to-one-sds", [b"\x81" + bytes(37), b""], 488, "protected"),
    ],
)
def test_other_mcdata_is_refused(world, kind, binary, status, why):
    response = world.mcdata(f"<request-type>{kind}</request-type>", *binary)()
    assert response.status == status
    assert why in response["Warning"]


def test_without_a_peer_the_refusal_names_the_setting():
    world = World(frmcs={"mcdata_server": []})
    assert world.im()().status == 501
    assert "frmcs.mcdata_server" in world.records[0].cause


def test_a_message_in_a_loop_runs_out_of_hops(world):
    world.im(b"Hi", "text/plain", "Max-Forwards: 1")
    assert world.server.requests[0]["Max-Forwards"] == "0"
    assert world.sds(headers=["Max-Forwards: 0"])().status == 483


def test_a_record_names_both_sides_and_no_text(world):
    with capture_logs() as logs:
        world.cpim("secret", "display")
        world.sds("secret", "82")
    there, back = world.records
    assert (there.origin, there.status, there.far_status) == (Side.GSMR, 202, 202)
    assert (there.gsmr_sender, there.gsmr_recipient) == (MOBILE, DESK_IN_GSMR)
    assert (there.frmcs_sender, there.frmcs_recipient) == (MOBILE_IN_FRMCS, DESK)
    assert (there.gsmr_call_id, there.frmcs_call_id) == (
        "call-5072-0",
        world.server.requests[0]["Call-ID"],
    )
    assert (there.format, there.characters) == ("cpim", 6)
    assert there.finished - there.received == pytest.approx(0.002, abs=1e-4)
    assert (back.origin, back.frmcs_sender, back.gsmr_recipient) == (Side.FRMCS, DESK, MOBILE)
    assert "secret" not in f"{logs}{world.records}{world.store.contents()}"


def test_a_fault_of_our_own_is_a_500_that_logs_no_text(world, monkeypatch):
    def broken(text):
        raise ValueError(text)

    monkeypatch.setattr(sds, "write_text", broken)
    with capture_logs() as logs:
        assert world.cpim("secret")().status == 500
    assert "secret" not in str(logs)
    monkeypatch.undo()
    assert world.cpim("secret")().status == 202
    assert world.nodes[0].messaging.in_flight == 0


def test_a_reload_counts_from_the_next_message(world):
    messaging = world.nodes[0].messaging
    first = world.im(wait=0.0015)
    messaging.config = replace(messaging.config, messages=MessageSettings(max_characters=1))
    assert (world.im()().status, first().status) == (413, 202)
