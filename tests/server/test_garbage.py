import gc
import weakref

import pytest

from iwf.server import garbage


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collections():
    thresholds = gc.get_threshold()
    yield garbage.Collections()
    gc.set_threshold(*thresholds)
    gc.unfreeze()


def collected_within(objects):
    gc.collect()
    first = weakref.ref(Cycle())
    for _ in range(objects):
        Cycle()
    return first() is None


def test_the_start_frees_its_garbage_and_hides_the_rest_from_collections(collections):
    table, rows = Cycle(), weakref.ref(Cycle())
    collections.begin()
    assert rows() is None
    assert not any(each is table for each in gc.get_objects())


def test_a_short_queue_puts_nothing_off(collections):
    collections.tick(100, garbage._RUSH)
    assert collected_within(3 * garbage._USUAL)


def test_collections_are_put_off_until_the_last_rush_is_well_over(collections):
    for now in (100, 110):
        collections.tick(now, garbage._RUSH + 1)
    collections.tick(109 + garbage._CALM, 0)
    assert not collected_within(3 * garbage._USUAL)
    collections.tick(110 + garbage._CALM, 0)
    assert collected_within(3 * garbage._USUAL)


def test_garbage_is_bounded_in_a_rush_that_never_ends(collections, monkeypatch):
    monkeypatch.setattr(garbage, "_UNDER_LOAD", 2 * garbage._USUAL)
    collections.tick(100, 1000)
    assert collected_within(6 * garbage._USUAL)
