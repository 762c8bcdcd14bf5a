"""Parts, tables, application IDs and UNDELIVERED, against a real `iwf serve`."""

from contextlib import ExitStack
from uuid import uuid4

import pytest

from tests.interworking.messaging.served import Served
from tests.interworking.messaging.world import SIGNALLING, delivered, stamped
from tests.server.rig import serving

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with ExitStack() as stack:
        overrides = {"messages": {"part_lifetime": 4}}
        iwf = stack.enter_context(serving(tmp_path_factory.mktemp("iwf"), overrides))
        yield iwf, Served(iwf.config, stack)


@pytest.fixture
def world(served):
    _, world = served
    world.server.requests.clear(), world.gateway.requests.clear()
    return world


def recorded(served, words):
    iwf, world = served
    return world.until(lambda: [r for r in iwf.get("records") if words in r["cause"]["text"]])


def test_a_stale_part_spoils_no_message_and_is_recorded(served, world):
    world.until(world.sms(stamped("line 1 is clear.", 2, 2, 12 * 3600)))
    world.until(world.sms(stamped("Train 88: ", 1, 2, 1)))
    world.until(world.sms(stamped("stop at once.", 2, 2)))
    assert [message.text for message in world.server.requests] == ["Train 88: stop at once."]
    (record,) = recorded(served, "the rest never came")
    assert record["outcome"] != "completed" and served[0].log("SMS parts dropped")


def test_in_doubt_nothing_is_delivered(served, world):
    world.until(world.sms(stamped("a", 1, 3, 3))), world.until(world.sms(stamped("b", 1, 3, 2)))
    world.until(world.sms(stamped("c", 2, 3, 1)))
    assert world.until(world.sms(stamped("d", 3, 3))).status == 403
    assert recorded(served, "dropped part 1, 1, 2 of 3") and world.server.requests == []


def test_national_tables(world):
    world.until(world.sms(delivered(b"@stasyon ", "0003070201 250101")))
    world.until(world.sms(delivered(b"\x1bAvila", "0003070202 240102")))
    assert [message.text for message in world.server.requests] == ["İstasyon Ávila"]


@pytest.mark.parametrize("option", ["22 01", "81 7d 0003 01 4142"])
def test_an_sds_for_an_application_is_shown_to_nobody(world, option):
    answer = world.until(world.sds("Hi", option))
    assert answer.status == 415 and "for an application" in answer["Warning"]
    assert not any(b"Hi" in request.body for request in world.gateway.requests)


def test_undelivered_is_neither_sent_nor_read_as_a_failure(served, world):
    world.until(world.sds("Hi", "81", message=uuid4()))
    sent = next(request for request in world.gateway.requests if request.body.endswith(b"Hi"))
    assert world.until(world.imdn(sent, status="failed")).status == 200
    assert recorded(served, "GSM-R has not delivered")[0]["disposition"] == "failed"
    world.until(world.cpim(wanted="positive-delivery, negative-delivery"))
    (message,) = world.server.requests
    assert message.parts[SIGNALLING][0] == 1
    for status in (1, 2):
        assert world.until(world.notify(message, status)).status == 200
    (report,) = (r.body for r in world.gateway.requests if b"<status>" in r.body)
    assert b"<delivered/>" in report
