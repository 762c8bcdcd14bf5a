"""What is remembered of ended group calls lasts as long as it should, and does not pile up."""

import gc

from iwf.clock import VirtualClock
from iwf.interworking.registry import Registry
from iwf.mcx.alert import Alert
from tests.calls.rig import WEST


def test_marks_last_their_time_however_many_come_and_go():
    clock = VirtualClock()
    registry = Registry(clock, None, None)
    for number in range(5000):
        registry.mark_left(number, 10.01)
        clock.advance(0.1)
        assert registry.has_left(max(number - 99, 0)) and not registry.has_left(number - 100)
        assert len(registry._left) < 300


def test_an_alert_that_is_over_is_let_go_of_with_the_next(lab):
    def alerts():
        gc.collect()
        return sum(type(each) is Alert for each in gc.get_objects())

    def rec():
        vgcs = lab.gsmr.raise_group(WEST)
        lab.wait(1)
        assert lab.frmcs.groups[-1].alerting
        vgcs.end()
        lab.wait(40)

    rec()
    before = alerts()
    rec()
    assert alerts() == before
