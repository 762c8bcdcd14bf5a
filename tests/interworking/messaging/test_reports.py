"""SDS notifications against IMDN."""

import re
import subprocess

import pytest

from tests.interworking.messaging.world import (
    CONVERSATION,
    DESK,
    DESK_IN_GSMR,
    MESSAGE,
    MOBILE,
    MOBILE_IN_FRMCS,
    PAYLOAD,
    SIGNALLING,
    uri,
)
from tests.support import judge, shared

ALL = "positive-delivery, negative-delivery, display"


def said(requests):
    return [re.search(rb"<status><(\w+)/>", request.body)[1].decode() for request in requests]


@pytest.mark.parametrize(
    ("wanted", "option", "status", "reports"),
    [
        ("positive-delivery", 0x81, 2, ["delivered"]),
        ("positive-delivery", 0x81, 1, []),
        ("positive-delivery", 0x81, 3, ["delivered"]),
        ("negative-delivery", 0x81, 1, []),
        ("negative-delivery", 0x81, 2, []),
        ("Display", 0x82, 3, ["displayed"]),
        ("display", 0x82, 4, ["displayed"]),
        (ALL, 0x83, 4, ["delivered", "displayed"]),
        (ALL, 0x83, 5, []),
    ],
)
def test_a_notification_becomes_the_imdn_that_was_asked_for(world, wanted, option, status, reports):
    world.cpim(wanted=wanted)
    (message,) = world.server.requests
    assert message.parts[SIGNALLING][38] == option
    assert world.notify(message, status)().status == 200
    assert said(world.gateway.requests) == reports


@pytest.mark.parametrize("status", [2, 3])
def test_an_imdn_names_its_message_and_fits_the_schema(world, status):
    world.cpim(wanted=ALL, message_id="a<b>&c")
    world.notify(world.server.requests[0], status)
    report = world.gateway.requests[-1]
    assert (report.uri, report["P-Asserted-Identity"]) == (MOBILE, f"<{DESK_IN_GSMR}>")
    wrapper, mime, xml = report.body.split(b"\r\n\r\n")
    assert wrapper.decode().startswith(f"From: <{DESK_IN_GSMR}>\r\nTo: <{MOBILE}>\r\n")
    assert b"Disposition-Notification" not in wrapper
    assert mime.startswith(b"Content-Type: message/imdn+xml\r\nContent-Disposition: notification")
    assert b"<message-id>a&lt;b&gt;&amp;c</message-id><datetime>2026-01-01T01:00:07+01:00<" in xml
    command = [judge("xmllint"), "--nonet", "--noout", "--schema", shared("schemas/imdn.xsd"), "-"]
    result = subprocess.run(command, input=xml, capture_output=True)
    assert result.returncode == 0, result.stderr


def test_the_senders_own_prefix_and_route_are_followed(world):
    head = (
        "NS: n <urn:ietf:params:imdn>\r\nn.Message-ID: 7\r\nn.Disposition-Notification: display\r\n"
        "n.IMDN-Record-Route: <sip:relay@x>\r\n\r\nContent-Type: text/plain\r\n\r\nHi"
    )
    world.im(head.encode(), "message/cpim")
    world.notify(world.server.requests[0], 3)
    assert b"\r\nimdn.IMDN-Route: <sip:relay@x>\r\n" in world.gateway.requests[0].body


def test_an_imdn_names_the_recipient_before_an_intermediary_changed_it(world):
    head = (
        "NS: imdn <urn:ietf:params:imdn>\r\nimdn.Message-ID: 7\r\n"
        "imdn.Disposition-Notification: display\r\nimdn.Original-To: Desk <im:first@x>\r\n"
        "\r\nContent-Type: text/plain\r\n\r\nHi"
    )
    world.im(head.encode(), "message/cpim")
    world.notify(world.server.requests[0], 3)
    assert b"<original-recipient-uri>im:first@x<" in world.gateway.requests[0].body


@pytest.mark.parametrize(
    ("option", "kind", "status", "notifications"),
    [
        ("81", "delivery", "delivered", [2]),
        ("81", "delivery", "failed", []),
        ("81", "delivery", "error", []),
        ("81", "delivery", "forbidden", []),
        ("82", "display", "displayed", [3]),
        ("82", "delivery", "delivered", []),
        ("83", "display", "displayed", [2, 3]),
        ("83", "processing", "stored", []),
    ],
)
def test_an_imdn_becomes_a_notification(world, option, kind, status, notifications):
    world.sds("Hi", option, wait=0.1)
    assert world.imdn(world.gateway.requests[0], kind, status)().status in (200, 202)
    assert [report.parts[SIGNALLING] for report in world.server.requests] == [
        bytes.fromhex(f"05 {n:02x} 006955b900 {CONVERSATION.hex} {MESSAGE.hex}")
        for n in notifications
    ]


def test_a_notification_returns_to_the_controlling_function(world):
    world.sds("Hi", "81", extra=uri("mcdata-controller-psi", "sip:cf7@mcx.rail.example"))
    world.imdn(world.gateway.requests[0])
    (report,) = world.server.requests
    assert (report.uri, report.target) == ("sip:cf7@mcx.rail.example", DESK)
    assert report.info("mcdata-calling-user-id") == MOBILE_IN_FRMCS
    assert PAYLOAD not in report.parts
    text, told = world.records
    assert (told.kind, told.disposition, told.message) == ("report", "delivered", text.message)


@pytest.mark.parametrize("node", [0, 1])
def test_reports_find_their_message_after_a_restart_and_at_another_node(world, node):
    world.cpim(wanted=ALL), world.sds("Hi", "83")
    there, back = world.server.requests.pop(), world.gateway.requests.pop()
    world.restart()
    world.clock.advance(86400)
    world.notify(there, 2, node=node), world.imdn(back, node=node)
    assert said(world.gateway.requests) == ["delivered"]
    assert world.server.requests[0].parts[SIGNALLING][1] == 2


def test_a_report_may_overtake_the_answer_to_its_message(world):
    world.server.policy = lambda _: None
    world.cpim(wanted=ALL, wait=0.01)
    world.notify(world.server.requests[0], node=1)
    assert said(world.gateway.requests) == ["delivered"]


def test_each_report_is_passed_on_once_and_a_retry_sends_the_rest(world):
    world.cpim(wanted=ALL)
    (message,) = world.server.requests
    world.gateway.policy = lambda report: 480 if b"displayed" in report.body else 200
    assert world.notify(message, 4)().status == 480
    world.gateway.policy = lambda _: 200
    assert [world.notify(message, status)().status for status in (4, 2, 3)] == [200] * 3
    assert said(world.gateway.requests) == ["delivered", "displayed", "displayed"]


def test_delivery_is_still_reported_after_undelivered(world):
    world.cpim(wanted=ALL)
    world.notify(world.server.requests[0], 1), world.notify(world.server.requests[0], 2)
    assert said(world.gateway.requests) == ["delivered"]


def test_a_report_that_comes_too_late_is_refused_for_good(world):
    world.cpim(wanted=ALL), world.sds("Hi", "81")
    world.clock.advance(3 * 86400)
    response = world.notify(world.server.requests[0])()
    assert response.status == 403
    assert '"216 ' in response["Warning"]
    assert world.imdn(world.gateway.requests[0])().status == 404


def test_a_report_is_to_be_retried_while_the_store_is_down(world):
    world.cpim(wanted=ALL)
    world.nodes[0].store.fault = "unreachable"
    response = world.notify(world.server.requests[0])()
    assert (response.status, response["Retry-After"]) == (500, "30")
