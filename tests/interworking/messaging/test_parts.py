"""Parts of different messages are never joined, and what is dropped is recorded."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from tests.interworking.messaging.world import DESK, MOBILE, World, stamped, ucs2_part

HOUR = 3600


def texts(world):
    return [message.text for message in world.server.requests]


def dropped(world):
    return [record.cause for record in world.records if record.cause.startswith("dropped")]


@pytest.mark.parametrize("age", [12 * HOUR, 61, 30, 3])
@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_an_old_second_part_does_not_get_into_a_new_message(world, age, order):
    world.sms(stamped("line 1 is clear.", 2, 2, age))
    for position in order:
        world.sms(stamped(["Train 88: ", "stop at once."][position - 1], position, 2))
    world.clock.advance(5)
    assert texts(world) == ["Train 88: stop at once."]


@pytest.mark.parametrize("age", [12 * HOUR, 61, 30])
@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_nor_does_an_old_first_part(world, age, order):
    world.sms(stamped("Train 12: ", 1, 2, age))
    for position in order:
        world.sms(stamped(["Train 88: ", "go on."][position - 1], position, 2))
    world.clock.advance(5)
    assert texts(world) == ["Train 88: go on."]


def test_a_message_that_was_held_up_is_joined_around_a_newer_one(world):
    world.sms(stamped("old ", 1, 2, HOUR))
    world.sms(stamped("new ", 1, 2, 1)), world.sms(stamped("one", 2, 2), node=1)
    world.clock.advance(2 * HOUR)
    world.sms(stamped("text", 2, 2, HOUR - 5))
    assert texts(world) == ["new one", "old text"]


@pytest.mark.parametrize(("age", "joined"), [(59, True), (61, False), (-2, True), (-3, False)])
def test_how_far_apart_the_stamps_may_be(world, age, joined):
    world.sms(stamped("a", 1, 2, age))
    assert world.sms(stamped("b", 2, 2), wait=3)().status == 200
    assert texts(world) == ["ab"] * joined


@pytest.mark.parametrize(
    ("first", "second", "apart", "joined"),
    [
        (255, 256, 0, True),
        (5, 6, 500, True),
        (5, 6, 700, False),
        (5, 8, 30, True),
        (5, 8, 90, False),
        (5, 5, 30, True),
        (5, 5, 90, False),
        (5, 4, 0, False),
        (5, 100, 0, False),
    ],
)
def test_submitted_parts_are_joined_by_reference_and_arrival(world, first, second, apart, joined):
    world.sms(ucs2_part("a", 1, 2, mr=first), wait=apart + 0.1)
    world.sms(ucs2_part("b", 2, 2, mr=second), wait=3)
    assert texts(world) == ["ab"] * joined


def test_a_submitted_part_waits_for_one_that_fits_better(world):
    world.sms(ucs2_part("given up", 1, 2, mr=1))
    second = world.sms(ucs2_part("b", 2, 2, mr=4))
    world.sms(ucs2_part("a", 1, 2, mr=3), node=1, wait=3)
    assert (texts(world), second().status) == (["ab"], 202)


def test_senders_who_have_only_a_name_stay_apart(world):
    gateway = "sip:ipsmgw@mgcf.rail.example"
    world.sms(stamped("a", 1, 2, origin="06d0cfa010"), sender=gateway)
    world.sms(stamped("b", 2, 2, origin="06d0cfa011"), sender=gateway, wait=3)
    assert texts(world) == []


def test_in_doubt_nothing_is_delivered_and_the_next_message_is(world):
    with capture_logs() as logs:
        world.sms(stamped("Train 12: ", 1, 2, 3)), world.sms(stamped("Train 88: ", 1, 2, 2))
        answers = [world.sms(stamped(t, 2, 2, age))() for t, age in (("go", 1), ("stop", 0))]
    assert [answer.status for answer in answers] == [403, 403]
    assert "cannot be told apart" in answers[0]["Warning"]
    assert [cause[:35] for cause in dropped(world)] == ["dropped part 1, 1 of 2, reference 9"]
    assert sum(entry["event"] == "SMS parts dropped" for entry in logs) == 1
    world.sms(stamped("a", 1, 2, -1)), world.sms(stamped("b", 2, 2, -2))
    assert texts(world) == ["ab"]


def test_a_message_that_waits_for_its_retry_lends_no_part(world):
    world.server.policy = lambda _: 503
    world.sms(stamped("a", 1, 2, 3)), world.sms(stamped("b", 2, 2, 2))
    world.server.policy = lambda _: 202
    world.server.requests.clear()
    world.sms(stamped("d", 2, 2)), world.sms(stamped("c", 1, 2, 1))
    world.sms(stamped("b", 2, 2, 2))
    assert texts(world) == ["cd", "ab"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_part_whose_rest_never_comes_is_recorded_once(world, restart):
    world.sms(stamped("secret", 2, 3))
    if restart:
        world.clock.advance(HOUR)
        world.restart()
    world.clock.advance(22 * HOUR)
    assert world.records == []
    world.clock.advance(3 * HOUR)
    (record,) = world.records
    assert record.cause == "dropped part 2 of 3, reference 9: the rest never came"
    assert (record.gsmr_sender, record.frmcs_recipient) == (MOBILE, DESK)
    assert "secret".encode("utf-16-be").hex() not in str(world.store.contents())
    assert world.clock.pending == 0


def test_the_parts_under_one_reference_are_bounded(world):
    for age in range(40):
        world.sms(stamped("a", 1, 2, 100 * age), wait=0.01)
    assert len(dropped(world)) == 6


@pytest.mark.parametrize(
    ("old", "new", "joined"),
    [
        (stamped("a", 1, 2), stamped("b", 2, 2), True),
        (stamped("a", 1, 2, HOUR), stamped("b", 2, 2), False),
        (ucs2_part("a", 1, 2), ucs2_part("b", 2, 2), True),
        (ucs2_part("a", 1, 2), ucs2_part("b", 2, 2, mr=9), False),
    ],
)
def test_a_part_that_the_earlier_release_stored(world, old, new, joined):
    world.sms(old)
    ((key, value),) = world.store.contents("sms/parts/").items()
    released = {"at": 0, "passed": [], "version": 1, "waiting": json.loads(value)["waiting"]}
    world.store.put(key, json.dumps(released), HOUR)
    world.sms(new, wait=3)
    assert texts(world) == ["ab"] * joined


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 3)), unique=True, min_size=6))
def test_whatever_is_lost_or_late_exactly_the_whole_messages_arrive(arrivals):
    world = World()
    for message, position in arrivals:
        world.sms(stamped(f"{message}.{position} ", position, 3, 100 * message - 4 * position))
    whole = [m for m in range(4) if sum(message == m for message, _ in arrivals) == 3]
    assert sorted(texts(world)) == [f"{m}.1 {m}.2 {m}.3 " for m in whole]
