"""How far apart a worker's turns are."""

import pytest

from iwf.media.workers.loop import turn_interval


@pytest.mark.parametrize(("batch", "packet_rate"), [(0.005, 399), (0, 5000)])
def test_few_packets_or_no_batch_means_no_wait(batch, packet_rate):
    assert turn_interval(batch, packet_rate, 0.1) == 0


@pytest.mark.parametrize("load", [0, 0.1, 0.3, 0.43])
def test_up_to_full_load_a_packet_spends_the_same_time_in_the_worker(load):
    interval = turn_interval(0.005, 1000, load)
    assert interval / 2 + interval * load == pytest.approx(0.00465)
    assert interval < 0.01


def test_beyond_full_load_turns_get_no_shorter():
    assert turn_interval(0.005, 5000, 0.95) == 0.005
