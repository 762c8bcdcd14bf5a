"""When a sender is answered, with what, and that nothing arrives twice."""

import random
from uuid import UUID

import pytest

from tests.interworking.messaging.world import World


def test_2xx_waits_for_the_far_side(world):
    world.server.policy = lambda _: None
    response = world.im(wait=10)
    assert (response(), world.nodes[0].messaging.in_flight) == (None, 1)
    world.server.answer(world.server.requests[0], 200)
    world.clock.advance(0.01)
    assert (response().status, world.nodes[0].messaging.in_flight) == (200, 0)


@pytest.mark.parametrize(
    ("far", "header", "status", "retry_after"),
    [
        (404, "", 404, None),
        (403, "", 403, None),
        (400, "", 403, None),
        (401, "", 403, None),
        (501, "", 403, None),
        (415, "", 488, None),
        (513, "", 413, None),
        (403, 'Warning: 399 cf "145 unable to determine called party"', 404, None),
        (403, 'Warning: 399 cf "203 too large"', 413, None),
        (404, 'Warning: 399 cf "141 user unknown"', 403, None),
        (480, "", 480, "30"),
        (486, "Retry-After: 120 (in a tunnel)", 480, "120"),
        (408, "", 504, "30"),
        (500, "", 500, "30"),
        (503, "Retry-After: 7;duration=1", 500, "7"),
    ],
)
def test_a_failure_tells_the_sender_whether_to_retry(world, far, header, status, retry_after):
    world.server.policy = lambda _: (far, [header] if header else [])
    response = world.im()()
    assert (response.status, response["Retry-After"]) == (status, retry_after)
    assert f"the MCData server answered {far}" in response["Warning"]
    assert [(r.status, r.far_status) for r in world.records] == [(status, far)]


def test_a_failure_in_gsmr_comes_back_too(world):
    world.gateway.policy = lambda _: 480
    assert world.sds()().status == 480
    world.gateway.policy = lambda _: 200
    assert world.sds()().status == 200
    first, second = world.gateway.requests
    assert first.body == second.body  # with the same Message-ID


def test_silence_is_a_504_before_the_senders_transaction_ends(world):
    world.server.policy = lambda _: None
    response = world.cpim(wait=26)
    assert (response().status, response()["Retry-After"]) == (504, "30")
    world.clock.advance(60)
    world.server.policy = lambda _: 202
    assert world.cpim()().status == 202
    first, second = world.server.requests
    assert first.message_id == second.message_id
    world.clock.advance(60)
    assert world.clock.pending == 0


def test_what_was_accepted_after_our_504_is_not_sent_again(world):
    world.server.policy = lambda _: None
    assert world.cpim(wait=27)().status == 504
    world.server.answer(world.server.requests[0], 202)
    assert world.cpim()().status == 202
    assert len(world.server.requests) == 1
    assert [(r.status, r.far_status) for r in world.records] == [(504, 202)]


@pytest.mark.parametrize("send", [World.im, World.cpim, World.sds])
def test_a_retransmission_is_not_delivered_twice(world, send):
    response = send(world)
    sender = world.server if send is World.sds else world.gateway
    for step in (lambda: None, world.restart):
        step()
        for node in (0, 1):
            sender.responses.clear()
            sender.again(node)
            assert response().status in (200, 202)
    assert len(world.server.requests + world.gateway.requests) == len(world.records) == 1


@pytest.mark.parametrize("send", [World.cpim, World.sds])
def test_a_retry_in_a_new_transaction_is_known_by_its_message_id(world, send):
    assert [send(world, node=node)().status // 100 for node in (0, 0, 1)] == [2, 2, 2]
    assert len(world.server.requests + world.gateway.requests) == 1


def test_the_same_words_twice_are_two_messages(world):
    world.im(), world.im()
    world.cpim(message_id="1"), world.cpim(message_id="2"), world.cpim("No", message_id="2")
    assert len({message.message_id for message in world.server.requests}) == 5
    world.sds(), world.sds(message=UUID(int=1)), world.sds(to="sip:cab.4711@mcx.rail.example")
    assert len(world.gateway.requests) == 3


@pytest.mark.parametrize(("outcome", "copies"), [(202, 1), (500, 2)])
def test_a_copy_at_another_node_waits_for_the_first(world, outcome, copies):
    world.server.policy = lambda _: None
    first, second = world.cpim(), world.cpim(node=1, wait=15)
    assert (len(world.server.requests), second()) == (1, None)
    world.server.answer(world.server.requests[0], outcome)
    world.server.policy = lambda _: 202
    world.clock.advance(0.3)
    assert (first().status, second().status, len(world.server.requests)) == (outcome, 202, copies)


def test_a_message_caught_by_a_crash_goes_out_again_under_its_id(world):
    world.server.policy = lambda _: None
    response = world.im()
    world.restart()
    world.server.policy = lambda _: 202
    world.gateway.again(wait=7)
    first, second = world.server.requests
    assert (response().status, first.message_id) == (202, second.message_id)


def test_a_broken_store_stops_no_text(world):
    world.nodes[0].store.fault = "disk full"
    assert (world.cpim(wanted="display")().status, world.sds("Hi", "81")().status) == (202, 200)


def test_the_next_peer_takes_over_from_one_in_maintenance():
    world = World(frmcs={"mcdata_server": ["udp:127.0.0.1:5083", "udp:127.0.0.1:5082"]})
    resting = type(world.server)(world, 5083, 5062, 503)
    assert world.im()().status == 202
    assert resting.requests[0].body == world.server.requests[0].body


def test_a_burst_keeps_its_order(world):
    for n in range(20):
        world.cpim(str(n), "display" if n % 2 else "", str(n), wait=0)
    world.clock.advance(1)
    assert [message.text for message in world.server.requests] == list(map(str, range(20)))


def test_loss_and_duplication_deliver_each_text_once(world):
    rng = random.Random(4)
    world.network.delays = lambda *_: [rng.random() for _ in range(rng.choice([0, 1, 1, 2]))]
    for n in range(40):
        response = world.cpim(str(n), message_id=str(n))
        while response() is None:
            world.gateway.again(rng.randrange(2))
        assert response().status == 202
    assert [message.text for message in world.server.requests] == list(map(str, range(40)))


def test_everything_expires(world):
    world.cpim(wanted="display"), world.sds("Hi", "81")
    world.clock.advance(3 * 86400 + 1)
    assert (world.store.contents(), world.clock.pending) == ({}, 0)
