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
        return len(gc.get_objects()) - before

    assert uvloop.run(run()) < 100


def test_long_timers_fire_in_order_and_never_early(monkeypatch):
    monkeypatch.setattr("iwf.server.transport.loop._LONG", 0.0)

    async def run():
        clock, fired = LoopClock(asyncio.get_running_loop()), []
        began = clock.now()
        timers = {
            delay: clock.call_later(delay, lambda d=delay: fired.append((d, clock.now() - began)))
            for delay in (1.3, 0.02, 1.2, 1.1, 0.5)
        }
        timers[0.5].cancel()
        clock.call_later(1.15, timers[1.2].cancel)
        while len(fired) < 3:
            await asyncio.sleep(0.01)
        return fired

    fired = uvloop.run(run())
    assert [delay for delay, _ in fired] == [0.02, 1.1, 1.3]
    assert all(elapsed >= delay for delay, elapsed in fired)


def test_cancelled_timers_for_far_off_seconds_do_not_pile_up(monkeypatch):
    monkeypatch.setattr("iwf.server.transport.loop._LONG", 0.0)
    monkeypatch.setattr("iwf.server.transport.loop._FEW_SECONDS", 16)

    async def run():
        clock, fired = LoopClock(asyncio.get_running_loop()), asyncio.Event()
        clock.call_later(0.05, fired.set)
        before = len(gc.get_objects())
        for expires in range(10**6, 10**6 + 5000):
            clock.call_later(expires, list).cancel()
        gained = len(gc.get_objects()) - before
        await asyncio.wait_for(fired.wait(), 20)
        return gained

    assert uvloop.run(run()) < 500
