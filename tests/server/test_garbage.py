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


def test_the_start_frees_its_garbage_and_hides_the_rest_from_collections(collections):
    table, rows = Cycle(), weakref.ref(Cycle())
    collections.begin()
    assert rows() is None
    assert not any(each is table for each in gc.get_objects())


def test_each_tick_frees_new_garbage_and_looks_at_no_older_object(collections):
    collections.tick(100)
    old = Cycle()
    collections.tick(101)
    old, new = weakref.ref(old), weakref.ref(Cycle())
    collections.tick(102)
    assert new() is None and old() is not None
    collections.tick(100 + garbage._LATEST)
    assert old() is None


def test_finished_transactions_do_not_pile_up_for_a_full_collection(collections):
    collections.tick(100)
    records = [(str(number).encode(), number) for number in range(1000)]
    assert all(map(gc.is_tracked, records))
    collections.tick(101)
    assert not any(map(gc.is_tracked, records))


def test_garbage_is_bounded_between_two_ticks(collections, monkeypatch):
    monkeypatch.setattr(garbage, "_SAFETY_NET", 1000)
    collections.tick(100)
    first = weakref.ref(Cycle())
    for _ in range(3000):
        Cycle()
    assert first() is None
