"""A cluster whose store is found through Sentinel: chosen faults, and then random ones.

SOAK_ROUNDS and SOAK_SEED set the random ones, as `make soak` does.
"""

import contextlib
import itertools
import os
import random
import time

import pytest

from tests.cluster.calls import await_stored, private_call, rec, stands
from tests.cluster.sentinel_rig import SentinelCluster
from tests.cluster.speech import Ear, both_hear, hears_once, hush, say
from tests.interworking.rig import YARD
from tests.server.rig import until

pytestmark = pytest.mark.interop

ROUNDS = int(os.environ.get("SOAK_ROUNDS") or 3)
SEED = int(os.environ.get("SOAK_SEED") or 1)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield SentinelCluster(stack, tmp_path_factory.mktemp("sentinel"))


def methods(networks):
    return {getattr(message, "method", None) for message in networks.seen} - {None, "OPTIONS"}


def alarms(node):
    return node.get("status")["alarms"]


def test_a_fail_over_moves_no_call_even_if_one_node_hears_no_sentinel(cluster, networks):
    first, second = cluster.nodes
    cluster.send_to([first])
    vgcs, group = rec(networks, "gsmr")
    cluster.send_to([second])
    call, far = private_call(networks)
    cluster.send_to(cluster.nodes)
    await_stored(cluster, call, far, *vgcs.dispatchers, *group.members)
    ear = Ear(group)
    say(networks, vgcs, 120)
    until(lambda: ear.times)
    networks.seen.clear()

    cluster.fail_over()
    cluster.mend_store()
    assert not methods(networks) and cluster.call_counts() == [1, 1]

    # The second node stays with the old master, on which the first one's lease lapses.
    networks.do(call.hang_up)
    until(lambda: far.over and call.over)
    networks.seen.clear()
    with cluster.deaf_to_sentinels(second):
        until(lambda: "no sentinel answers" in alarms(second).get("store", ""))
        cluster.fail_over()
        cluster.mend_store()
        until(lambda: len(cluster.redis.keys("node")) == 2)  # the old master has shown the way
    until(lambda: not alarms(second))

    assert not methods(networks) and cluster.call_counts() == [1, 0] and stands(vgcs, group)
    assert max(b - a for a, b in itertools.pairwise([*ear.times, time.monotonic()])) < 1.5


def test_silent_sentinels_neither_lapse_a_lease_nor_delay_a_takeover(cluster, networks):
    first, second = cluster.nodes
    cluster.send_to([first])
    vgcs, group = rec(networks, "gsmr")
    cluster.send_to(cluster.nodes)
    await_stored(cluster, *vgcs.dispatchers, *group.members)
    networks.seen.clear()
    lapses = [len(node.log("lease regained")) for node in cluster.nodes]

    with cluster.deaf_to_sentinels(first), cluster.deaf_to_sentinels(second):
        until(lambda: all("no sentinel answers" in str(alarms(node)) for node in cluster.nodes))
        time.sleep(6)  # longer than from one check of the store to the next
        assert [len(node.log("lease regained")) for node in cluster.nodes] == lapses
        assert not methods(networks)
        first.kill()
        until(lambda: second.calls)
    assert both_hear(networks, vgcs, group) and stands(vgcs, group)


# Random faults. Each lasts until speech is back, and for a random time after that.


@contextlib.contextmanager
def kill(_cluster, node):
    node.kill()
    yield
    node.start()


@contextlib.contextmanager
def crash_and_restart(_cluster, node):
    node.kill()
    node.start()
    yield


@contextlib.contextmanager
def pause(_cluster, node):
    node.pause()
    yield
    node.come_back()


@contextlib.contextmanager
def partition(_cluster, node, *networks):
    node.partition(*networks)
    yield
    node.come_back()


def lose_the_store(cluster, node):
    return partition(cluster, node, "store")


@contextlib.contextmanager
def fail_over(cluster, _node):
    cluster.fail_over()
    yield


@contextlib.contextmanager
def kill_the_master(cluster, _node):
    cluster.redis.kill()
    yield


def fill_the_disk(cluster, _node):
    return cluster.redis.disk.full()


NODE_FAULTS = (kill, pause, partition, lose_the_store, crash_and_restart)
STORE_FAULTS = (fail_over, fill_the_disk, kill_the_master)


def plan(rng):
    """Each round has a fault of a node, of the store, or mostly both. None is left out for long."""

    def endless(faults):
        while True:
            yield from rng.sample(faults, len(faults))

    of_nodes, of_the_store = endless(NODE_FAULTS), endless(STORE_FAULTS)
    while True:
        kinds = rng.choices([[of_nodes, of_the_store], [of_nodes], [of_the_store]], [4, 1, 1])[0]
        yield rng.sample([next(kind) for kind in kinds], len(kinds))


@pytest.mark.timeout(120 + 90 * ROUNDS)
def test_recs_outlive_random_faults(cluster, networks, capsys):
    rng, lab = random.Random(SEED), networks.lab
    west, west_group = rec(networks, "gsmr")
    yard_group = networks.do(lab.frmcs.raise_rec, "West-Yard")
    yard = until(lambda: lab.gsmr.running(YARD))
    until(lambda: yard.dispatchers and yard_group.members)
    recs = [(west, west_group), (yard, yard_group)]
    talks = [(west, west_group), (yard_group, yard)]

    def talk():
        for speaker, _ in talks:
            hush(networks, speaker)
            say(networks, speaker, 60)

    def heard():
        ears = [Ear(listener) for _, listener in talks]  # anew, as a leg may have been replaced
        time.sleep(0.5)
        return all(len(ear.times) > 12 for ear in ears)

    def settle():
        cluster.mend_store()
        until(lambda: sorted(cluster.call_counts()) == [0, 2], 40)
        until(lambda: len(cluster.redis.keys("node")) == 2)
        until(lambda: all(cluster.kamailio.is_up(n) == [True, True] for n in cluster.nodes))
        until(lambda: not any(map(alarms, cluster.nodes)))
        await_stored(cluster, *(leg for v, g in recs for leg in (*v.dispatchers, *g.members)))

    settle()
    for number, faults in enumerate(itertools.islice(plan(rng), ROUNDS), 1):
        owner, other = sorted(cluster.nodes, key=lambda node: not node.calls)
        node = owner if rng.random() < 0.8 else other
        delays, length = [rng.uniform(0, 2) for _ in faults], rng.uniform(0, 3)
        what = " and ".join(fault.__name__.replace("_", " ") for fault in faults)
        with capsys.disabled():
            whom = "with" if node is owner else "without"
            print(f"\nSeed {SEED}, round {number}: {what}; the node {whom} the RECs", end="")
        talk()
        until(heard)
        with contextlib.ExitStack() as mending:
            for fault, delay in zip(faults, delays, strict=True):
                time.sleep(delay)
                mending.enter_context(fault(cluster, node))
            began = time.monotonic()
            time.sleep(0.3)
            until(heard, 40)
            with capsys.disabled():
                print(f"; speech within {time.monotonic() - began - 0.5:.1f} s", end="")
            time.sleep(length)
        settle()
        talk()
        until(heard)
        assert not any(vgcs.killed or vgcs.over or not group.alerting for vgcs, group in recs)
        assert len(lab.gsmr.group_calls) == len(lab.frmcs.groups) == 2
        until(lambda: all(stands(*each) for each in recs))

    hush(networks, west)
    time.sleep(1.5)
    assert hears_once(networks, west, west_group)
    networks.do(west_group.end)
    networks.do(yard.end)
    until(lambda: west.killed and not yard_group.alerting)  # the real ends still cross
