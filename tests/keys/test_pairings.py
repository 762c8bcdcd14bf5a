"""The order in which slow cryptography runs."""

from iwf.base.clock import VirtualClock
from iwf.keys.fault import KeyFault
from iwf.keys.pairings import Pairings


def test_a_flood_gets_a_fifth_of_the_time_and_holds_up_neither_urgent_nor_proved_work():
    clock, finished = VirtualClock(), []
    jobs = Pairings(clock, lambda work, done: clock.call_later(1, lambda: done(work())))

    def forged():
        raise KeyFault("wrong")

    def note(name):
        return lambda _: finished.append((name, clock.now()))

    for _ in range(20):
        jobs.run(4, forged, note("bad"), unproved=True)
    clock.advance(2)
    jobs.run(4, int, note("ours"))
    jobs.run(4, int, note("cancelled"), wanted=lambda: False)
    jobs.run(2, int, note("urgent"), unproved=True)
    clock.advance(9)
    assert finished == [("bad", 1), ("ours", 3), ("urgent", 4), ("bad", 6), ("bad", 11)]
