"""Two stacks do random things to each other across a network that loses, copies and reorders."""

import random

import pytest

from iwf.base.clock import VirtualClock
from iwf.base.net import VirtualNetwork
from iwf.sip.memory import DatagramTransport
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.offer_answer import State as Offers
from iwf.sip.session import State
from tests.sip.stack import Stack

ADDRESSES = ["udp:192.0.2.1:5060", "udp:192.0.2.2:5060"]


def pair(seed, loss, delay):
    rng, clock = random.Random(seed), VirtualClock()
    network = VirtualNetwork(clock)

    def delays(*_):
        copies = 0 if rng.random() < loss else rng.choice([1, 1, 1, 2, 3])
        return [rng.uniform(0, delay) for _ in range(copies)]

    network.delays = delays
    stacks = [
        Stack(
            clock,
            lambda stack: DatagramTransport(network, stack.side),
            [own],
            [far],
            seed=rng.random(),
            session_expires=rng.choice([90, 300]),
            reoffer_by=rng.choice(["INVITE", "UPDATE"]),
            prefer_100rel=rng.random() < 0.5,
        )
        for own, far in (ADDRESSES, ADDRESSES[::-1])
    ]
    for stack in stacks:
        stack.transport.start(stack.receive)
    return rng, clock, stacks


def act(rng, session, may_end):
    action = rng.randrange(8 if may_end else 7)
    if session.state is State.EARLY and not session.owns_call_id and action < 6:
        if action < 3:
            session.provisional(180 + action, early_media=rng.random() < 0.5)
        else:
            session.accept()
    elif action < 4:
        session.modify(offer=action < 3)
    elif action < 7:
        session.send(rng.choice(["INFO", "OPTIONS"]), NO_CONTENT, lambda _: None)
    else:
        session.end()


def play(rng, clock, stacks, may_end):
    for _ in range(40):
        stack = rng.choice(stacks)
        if rng.random() < 0.1 or not stack.calls:
            stack.dial(require=rng.choice([[], ["100rel"]]))
        else:
            act(rng, rng.choice(stack.calls).session, may_end)
        clock.advance(rng.choice([0, 0, 0.02, 0.3, 2]))


@pytest.mark.parametrize("loss", [0, 0.2, 0.6])
def test_nothing_is_left_when_one_side_ends_every_call(loss):
    for seed in range(40):
        rng, clock, stacks = pair(seed, loss, delay=1.5)
        play(rng, clock, stacks, may_end=True)
        clock.advance(40)
        for call in stacks[0].calls:
            call.session.end()
        clock.advance(40)
        # Only its user ends a call that rings, and the CANCEL may have been lost.
        for call in stacks[1].calls:
            if call.session.state is State.EARLY:
                call.session.end()
        clock.advance(500)  # a lost BYE is made up for by the session timer
        assert [stack.leftovers() for stack in stacks] == [{}, {}], seed
        assert clock.pending == 0, seed


def test_with_a_tenth_lost_every_call_is_set_up_and_stays_up():
    for seed in range(40):
        rng, clock, stacks = pair(seed, loss=0.1, delay=0.2)
        play(rng, clock, stacks, may_end=False)
        clock.advance(20)
        calls = [call for stack in stacks for call in stack.calls]
        for call in calls:
            if not call.session.owns_call_id:
                call.session.accept()
        clock.advance(200)
        assert [call.cause for call in calls] == [None] * len(calls), seed
        assert {call.session.state for call in calls} == {State.CONFIRMED}, seed
        assert {call.session.offers.state for call in calls} == {Offers.STABLE}, seed
        assert len(stacks[0].calls) == len(stacks[1].calls), seed
