"""The order and pace of a node's writes."""

from iwf.base.clock import VirtualClock
from iwf.base.store import MemoryStore
from iwf.interworking.recovery.keeper import Keeper
from iwf.server import overload


class Owner:
    def __init__(self):
        self.described = []

    def describe(self, key):
        self.described.append(key)
        return {"key": key}


class OneTurnAtATime(VirtualClock):
    def call_later(self, delay, callback):
        return super().call_later(delay + 0.001, callback)


def keeper_with_calls(count):
    clock, owner = OneTurnAtATime(), Owner()
    keeper = Keeper(clock, MemoryStore(clock), "node", owner)
    for number in range(count):
        keeper.touch(f"call/{number}", gather=True)
    return clock, keeper, owner.described


def test_a_link_is_written_ahead_of_the_private_calls_that_wait():
    clock, keeper, described = keeper_with_calls(1000)
    keeper.touch("links/REC")
    keeper.touch("links/REC", gather=True)
    clock.advance(1)
    assert described == ["links/REC", *(f"call/{number}" for number in range(1000))]


def test_writing_keeps_up_with_as_many_calls_as_a_turn_can_set_up():
    looks = 3 * overload._IN_A_TURN  # to write a record, to delete it and to forget it
    clock, _, described = keeper_with_calls(looks)
    clock.advance(0.001)
    assert len(described) == looks
