"""A real server that runs out of descriptors, or whose worker hangs."""

import itertools
import os
import resource
import signal
import time

import pytest

from tests.cluster.calls import rec
from tests.cluster.speech import Ear, both_hear, say
from tests.server.rig import networks, serving, until

pytestmark = pytest.mark.interop


def worker_of(iwf):
    return next(pid for pid, command in iwf.children().items() if "workers.worker" in command)


@pytest.mark.parametrize("lowered", ["before the calls", "below what they hold"])
def test_at_the_descriptor_limit_a_rec_pre_empts_and_a_worker_restarts(tmp_path, lowered):
    with serving(tmp_path, media_ports=400) as iwf, networks(iwf.config) as both:
        pid, calls = iwf.process.pid, []
        if lowered == "below what they hold":
            calls = [both.call(level=3) for _ in range(20)]
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (100, 100))
        while (call := both.call(level=3)).up:
            calls.append(call)
        assert call.status == 503
        assert "no file descriptor is free (the limit is 100)" in call.ending.get("Warning")

        os.kill(worker_of(iwf), signal.SIGKILL)
        until(lambda: iwf.metric("iwf_media_worker_restarts_total"))
        vgcs, group = rec(both, "gsmr")
        assert both_hear(both, vgcs, group) and any(call.over for call in calls)
        assert any(call.up for call in calls) and not iwf.get("status")["alarms"].get("store")


def test_a_hung_worker_is_replaced_and_the_rec_goes_on(tmp_path, capsys):
    with serving(tmp_path) as iwf, networks(iwf.config) as both:
        vgcs, group = rec(both, "gsmr")
        ear = Ear(vgcs)
        say(both, group, 12)
        until(lambda: len(ear.times) > 10)
        os.kill(worker := worker_of(iwf), signal.SIGSTOP)
        stopped = time.monotonic()
        until(lambda: ear.times[-1] > stopped + 0.5)
        silence = max(later - earlier for earlier, later in itertools.pairwise(ear.times))
        with capsys.disabled():
            print(f"\nSeconds of silence after a worker hung: {silence:.2f}")
        assert iwf.log("media worker lost")[0]["why"] == "it stopped answering"
        assert worker_of(iwf) != worker
