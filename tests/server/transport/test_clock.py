import asyncio
import gc

import uvloop

from iwf.server.transport.loop import LoopClock


async def until_fired(clock, delay):
    done = asyncio.Event()
    clock.call_later(delay, done.set)
    await done.wait()


def test_timers_fire_in_order_never_early_and_not_once_cancelled():
    async def run():
        clock, fired = LoopClock(asyncio.get_running_loop()), []
        began = clock.now()
        for delay in (0.06, 0.02, 0, 0.04):
            clock.call_later(delay, lambda delay=delay: fired.append((delay, clock.now() - began)))
        for delay in (0, 0.01, 0.03):
            clock.call_later(delay, lambda: fired.append(None)).cancel()
        await until_fired(clock, 0.07)
        return fired

    fired = uvloop.run(run())
    assert [delay for delay, _ in fired] == sorted(delay for delay, _ in fired)
    assert len(fired) == 4
    assert all(elapsed >= delay for delay, elapsed in fired)


def test_a_timer_that_raises_is_reported_and_stops_no_other():
    async def run():
        loop, reports = asyncio.get_running_loop(), []
        loop.set_exception_handler(lambda _, report: reports.append(report["exception"]))
        clock = LoopClock(loop)
        clock.call_later(0.01, lambda: 1 / 0)
        await until_fired(clock, 0.01)
        return reports

    assert [type(error) for error in uvloop.run(run())] == [ZeroDivisionError]


def test_cancelled_timers_do_not_pile_up_behind_a_live_one():
    async def run():
        clock = LoopClock(asyncio.get_running_loop())
        clock.call_later(600, list)
        before = len(gc.get_objects())
        for _ in range(20_000):
            clock.call_later(1800, list).cancel()
        await until_fired(clock, 0.001)
        return len(gc.get_objects()) - before

    assert uvloop.run(run()) < 100


def test_a_peers_expires_may_be_any_number():
    async def run():
        clock = LoopClock(asyncio.get_running_loop())
        clock.call_later(9_999_999_999, lambda: fired.append("far"))
        await until_fired(clock, 0.01)

    fired = []
    uvloop.run(run())
    assert fired == []
