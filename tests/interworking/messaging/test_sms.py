"""application/vnd.3gpp.sms, with bytes worked out from TS 23.040 and TS 24.011."""

import itertools
from uuid import UUID

import pytest
from structlog.testing import capture_logs

from tests.interworking.messaging.world import (
    DESK,
    MOBILE,
    MOBILE_IN_FRMCS,
    SIGNALLING,
    World,
    ucs2_part,
)

GATEWAY = "sip:ipsmgw@mgcf.rail.example"
DELIVER = "0101 03913421 00 11 04 04913411 0000 62101000000000 02 c834"  # "Hi" from +4311
SUBMIT = "0009 00 03913421 0e 21 2a 0a913481280010 0000 02 c834"  # "Hi" to +4318820001, with SRR
CENTRE = {"service_centre": "+4312"}


def deliver(tail, first="04"):
    """An SMS-DELIVER from +4311, given TP-PID and TP-DCS, then TP-UDL and TP-UD."""
    tpdu = bytes.fromhex(f"{first} 04913411 {tail[:4]} 62101000000000 {tail[4:]}")
    return f"0101 03913421 00 {len(tpdu):02x} {tpdu.hex()}"


def test_a_delivered_sms_is_passed_on_and_then_acknowledged(world):
    world.server.policy = lambda _: None
    response = world.sms(DELIVER, sender=GATEWAY, call_id="sms-1")
    assert (response(), world.gateway.requests) == (None, [])
    (message,) = world.server.requests
    assert (message.text, message.target) == ("Hi", DESK)
    assert message.info("mcdata-calling-user-id") == "sip:+4311@iwf.rail.example;user=phone"
    world.server.answer(message, 202)
    world.clock.advance(0.1)
    (ack,) = world.gateway.requests
    assert response().status == 200
    assert (ack.uri, ack["In-Reply-To"], ack.body.hex()) == (GATEWAY, "sms-1", "020141020000")


def test_a_submitted_sms_finds_its_recipient_in_the_tpdu_and_gets_a_status_report(world):
    assert world.sms(SUBMIT, to="sip:+4312@ims.rail.example;user=phone")().status == 202
    (message,) = world.server.requests
    assert (message.target, message.info("mcdata-calling-user-id")) == (DESK, MOBILE_IN_FRMCS)
    assert world.gateway.requests.pop().body == bytes.fromhex("0309 41 09 0100 62101000000000")
    world.restart()
    world.clock.advance(61)
    world.notify(message, 1), world.notify(message, 2)
    assert [(r.uri, r.body[:1] + r.body[2:]) for r in world.gateway.requests] == [
        (MOBILE, bytes.fromhex(f"01 03913421 00 18 06 2a 0a913481280010 62101000000000 {rest}"))
        for rest in ["62101000102000 00"]
    ]


@pytest.mark.parametrize(
    ("tail", "first", "text"),
    [
        ("0000 0a e8329bfd4697d9ec37", "04", "hellohello"),
        ("0000 08 31d98c56b3dd00", "04", "1234567@"),
        ("0000 07 31d98c56b3dd00", "04", "1234567"),
        ("0000 04 9bf28607", "04", "€["),
        ("0000 02 9b20", "04", "A"),
        ("00f1 02 c834", "04", "Hi"),
        ("0008 06 03a9d83dde86", "04", "Ω🚆"),
        ("0018 02 d83d", "04", "\ufffd"),
        ("0000 09 050003070101 9069", "44", "Hi"),
        ("0000 09 050003070203 9069", "44", "Hi"),
        ("0000 00", "04", ""),
    ],
)
def test_alphabets(world, tail, first, text):
    world.sms(deliver(tail, first))
    assert world.server.requests[0].text == text


@pytest.mark.parametrize(("first", "validity"), [("11", "aa"), ("19", "62101000000000")])
def test_a_validity_period_is_passed_over(world, first, validity):
    tpdu = bytes.fromhex(f"{first} 01 08a1 81280010 0000 {validity} 02 c834")
    world.sms(f"0001 00 03913421 {len(tpdu):02x} {tpdu.hex()}", to="sip:smsc@ims.rail.example")
    assert [(message.text, message.target) for message in world.server.requests] == [("Hi", DESK)]


def test_a_sender_with_a_name_for_a_number_is_anonymous(world):
    world.sms("0101 03913421 00 12 04 06d0cfa010 0000 62101000000000 02 c834", sender=GATEWAY)
    assert world.server.requests[0].info("mcdata-calling-user-id").startswith("sip:anonymous@")


@pytest.mark.parametrize(
    ("body", "status", "why"),
    [
        (deliver("0004 01 00"), 415, "8-bit data"),
        (deliver("00f6 01 00"), 415, "8-bit data"),
        (deliver("0020 01 00"), 415, "compressed"),
        (deliver("4000 01 00"), 415, "not meant to be shown"),
        (deliver("7f00 01 00"), 415, "data download"),
        (deliver("0008 07 0605040b8423f0", "44"), 415, "application port"),
        (deliver("0000 09 c834"), 400, "ends within its TP-UD"),
        (deliver("0008 02 0500", "44"), 400, "ends within its header"),
        ("0101 03913421 00 11 04", 400, "ends within its user data"),
        ("0001 00 03913421 01 02", 415, "command"),
        ("0601", 415, "RP message type 6"),
    ],
)
def test_refusals(world, body, status, why):
    response = world.sms(body)()
    assert (response.status, world.server.requests, world.gateway.requests) == (status, [], [])
    assert why in response["Warning"]


def test_a_refused_sms_gets_no_rp_ack(world):
    world.server.policy = lambda _: 480
    assert (world.sms(DELIVER)().status, world.gateway.requests) == (480, [])


def test_a_repeated_sms_is_acknowledged_again_and_not_delivered_again(world):
    world.sms(DELIVER)
    world.clock.advance(600)
    world.sms(DELIVER.replace("0101", "0102", 1).replace("11 04", "11 00"), node=1)
    assert [ack.body[:2].hex() for ack in world.gateway.requests] == ["0201", "0202"]
    assert len(world.server.requests) == 1


def test_a_submission_that_is_not_marked_as_a_repeat_is_new_after_a_minute(world):
    world.sms(SUBMIT), world.sms(SUBMIT, wait=120), world.sms(SUBMIT.replace("0e 21", "0e 25"))
    assert len(world.server.requests) == 1
    world.sms(SUBMIT)
    assert len(world.server.requests) == 2


def test_the_acknowledgement_goes_to_the_gateway_that_sent_the_sms():
    world = World(gsmr={"ip_sm_gw": ["udp:127.0.0.1:5073", "udp:127.0.0.1:5072"]})
    world.sms(DELIVER)
    assert len(world.gateway.requests) == 1


# Concatenation

WORDS = ["one ", "two ", "three"]


@pytest.mark.parametrize("order", list(itertools.permutations([1, 2, 3])))
def test_parts_come_in_any_order_at_any_node_and_outlive_a_restart(world, order):
    for count, position in enumerate(order):
        assert world.server.requests == []
        world.restart()
        assert (
            world.sms(ucs2_part(WORDS[position - 1], position, 3), node=count % 2)().status == 202
        )
    assert [message.text for message in world.server.requests] == ["one two three"]
    assert [ack.body[1] for ack in world.gateway.requests] == list(order)
    assert [(record.parts, record.characters) for record in world.records] == [(3, 13)]
    assert "one".encode("utf-16-be").hex() not in str(world.store.contents())


def test_parts_that_reach_two_nodes_at_once_make_one_message(world):
    for position in (1, 2, 3):
        for node in (0, 1):
            world.sms(ucs2_part(WORDS[position - 1], position, 3), node=node, wait=0)
    world.clock.advance(1)
    assert [message.text for message in world.server.requests] == ["one two three"]
    assert [response.status for response in world.gateway.responses.values()] == [202] * 6


def test_a_character_may_be_split_between_parts(world):
    world.sms(ucs2_part(b"\xd8\x3d", 1, 2)), world.sms(ucs2_part(b"\xde\x86", 2, 2))
    for position, data in ((1, "1b"), (2, "65")):  # with a 16-bit reference
        world.sms(deliver(f"0000 09 0608041234020{position} {data}", "44"))
    assert [message.text for message in world.server.requests] == ["🚆", "€"]


def test_the_last_part_is_refused_until_frmcs_accepts_the_whole(world):
    world.server.policy = lambda _: 503
    world.sms(ucs2_part("a", 1, 2))
    assert world.sms(ucs2_part("b", 2, 2))().status == 500
    assert len(world.gateway.requests) == 1
    world.server.policy = lambda _: 202
    world.clock.advance(7200)
    assert world.sms(ucs2_part("b", 2, 2))().status == 202
    assert world.server.requests[-1].text == "ab"


def test_a_late_repeat_of_a_part_does_not_get_into_the_next_message(world):
    (
        world.sms(ucs2_part("a", 1, 2)),
        world.sms(ucs2_part("b", 2, 2)),
        world.sms(ucs2_part("b", 2, 2)),
    )
    world.sms(ucs2_part("c", 1, 2, mr=3)), world.sms(ucs2_part("d", 2, 2, mr=4))
    assert [message.text for message in world.server.requests] == ["ab", "cd"]


def test_the_parts_of_other_messages_and_senders_stay_apart(world):
    other = "sip:+4317799999@mgcf.rail.example"
    world.sms(ucs2_part("given up", 1, 2, mr=9))
    for position, texts in ((1, "ace"), (2, "bdf")):
        world.sms(ucs2_part(texts[0], position, 2))
        world.sms(ucs2_part(texts[1], position, 2, reference=8))
        world.sms(ucs2_part(texts[2], position, 2), sender=other)
    assert [message.text for message in world.server.requests] == ["ab", "cd", "ef"]


def test_a_part_that_cannot_be_stored_or_routed_is_not_acknowledged(world):
    assert world.sms(ucs2_part("a", 1, 2), to="tel:+4318990000")().status == 403
    world.nodes[0].store.fault = "disk full"
    response = world.sms(ucs2_part("a", 1, 2))()
    assert (response.status, response["Retry-After"], world.gateway.requests) == (500, "30", [])


def test_a_text_over_the_limit_is_refused_and_leaves_the_store():
    world = World(messages={"max_characters": 7})
    with capture_logs() as logs:
        world.sms(ucs2_part("secret", 1, 2))
        assert world.sms(ucs2_part("secret", 2, 2))().status == 413
    assert "secret".encode("utf-16-be").hex() not in f"{world.store.contents()}{logs}"


def test_each_part_that_asked_gets_its_status_report(world):
    for position, first in ((1, 0x61), (2, 0x41), (3, 0x61)):
        world.sms(ucs2_part("a", position, 3, first=first))
    world.gateway.requests.clear()
    world.notify(world.server.requests[0], 4)
    assert [report.body[9] for report in world.gateway.requests] == [1, 3]


# Towards GSM-R


def submitted(world):
    return [request for request in world.gateway.requests if request.body[0] == 0]


def status_report(world, part, status="00", **more):
    """With the recipient as a national number."""
    tpdu = f"06 {part.body[9]:02x} 08a1 71173254 62101000000000 62101000100000 {status}"
    return world.sms(f"0105 03913421 00 17 {tpdu}", sender=GATEWAY, **more)


def test_an_sds_is_submitted_and_accepted_only_with_the_rp_ack():
    world = World("sms", CENTRE)
    world.gateway.policy = lambda _: 202
    response = world.sds("Hi", "81", wait=5)
    (part,) = world.gateway.requests
    assert (part.uri, part["Request-Disposition"], response()) == (MOBILE, "no-fork", None)
    reference = part.body[9:10].hex()
    assert part.body == bytes.fromhex(
        f"0001 00 03913421 0e 21 {reference} 0a913471173254 0000 02 c834"
    )
    world.sms("0301", wait=0.01)  # with no In-Reply-To
    assert response().status == 200


def test_as_a_service_centre_we_deliver_and_the_rp_ack_is_the_report():
    world = World("sms", {"pdu": "deliver", **CENTRE})
    world.acknowledge_sms(lambda _: "02")
    assert world.sds("Hi", "81", sender="sip:+4311@mcx.rail.example;user=phone")().status == 200
    assert world.gateway.requests[0].body == bytes.fromhex(DELIVER)
    assert [report.parts[SIGNALLING][1] for report in world.server.requests] == [2]


@pytest.mark.parametrize(("cause", "status"), [(1, 404), (21, 403), (22, 480), (42, 500), (3, 500)])
def test_an_rp_error_is_a_failure(cause, status):
    world = World("sms")
    world.acknowledge_sms(lambda _: f"05 01 {cause:02x}")
    response = world.sds()()
    assert (response.status, response["Retry-After"] is None) == (status, status in (403, 404))
    assert f"RP-ERROR with cause {cause}" in response["Warning"]


@pytest.mark.parametrize(("answer", "status"), [("03", 200), ("05 01 01", 404)])
def test_the_rp_answer_may_reach_another_node(answer, status):
    world = World("sms")
    world.acknowledge_sms(lambda _: answer, node=1)
    assert world.sds()().status == status


@pytest.mark.parametrize(
    ("settings", "answer", "status"),
    [({}, 202, 504), ({}, 200, 200), ({"ack_timeout": 0}, 202, 200)],
)
def test_a_gateway_that_sends_no_rp_ack(settings, answer, status):
    world = World("sms", settings)
    world.gateway.policy = lambda _: answer
    assert world.sds("a" * 1000, wait=16 if status == 504 else 1.5)().status == status


def test_a_retry_sends_only_the_parts_that_were_not_accepted():
    world = World("sms", CENTRE)
    world.acknowledge_sms(lambda part: "05 01 2a" if part.body[25] == 2 else "03")
    assert world.sds("a" * 400)().status == 500
    world.restart()
    world.acknowledge_sms()
    assert world.sds("a" * 400)().status == 200
    assert [part.body[25] for part in submitted(world)] == [1, 2, 2, 3]
    assert len({part.body[23] for part in submitted(world)}) == 1


def test_a_text_is_delivered_once_all_its_parts_are():
    world = World("sms", CENTRE)
    world.acknowledge_sms()
    world.sds("a" * 200, "83")
    world.restart()
    world.sds("b", "81", message=UUID(int=1), node=1)
    first, second, other = submitted(world)
    assert len({part.body[9] for part in (first, second, other)}) == 3
    for part, status in ((second, "00"), (second, "00"), (first, "21")):
        assert status_report(world, part, status)().status == 200
    assert world.server.requests == []
    status_report(world, first, node=1), status_report(world, other, "46")
    reports = [report.parts[SIGNALLING] for report in world.server.requests]
    assert [(report[1], report[-1]) for report in reports] == [(2, 0xEE)]
    assert (world.records[-1].disposition, world.records[-1].status) == ("failed", 200)
    assert [ack.body[:2].hex() for ack in world.gateway.requests[3:]] == ["0205"] * 5
