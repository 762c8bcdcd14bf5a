"""Real servers: one that is killed, two that share Redis, and the guide as it is written."""

import contextlib
import http.client
import itertools
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from iwf.lab.process import write_loopback_config
from tests.cluster.calls import stands
from tests.server.admin.test_tables import called, patch, put
from tests.server.rig import serving, started, until
from tests.server.site import Site
from tests.server.stores.tools import Redis
from tests.server.tables.nodes import user
from tests.support import ROOT

pytestmark = pytest.mark.interop

CHANGES, CLIENTS = 1000, 4


def test_no_confirmed_change_is_lost_to_kill_9(tmp_path):
    """Each change puts a row in two tables, so that half of one would show."""
    numbers, confirmed, unanswered, over = itertools.count(), {}, [], threading.Event()

    def provision():
        while len(confirmed) < CHANGES and not over.is_set():
            number = f"+431770{next(numbers):05}"
            route = {"prefix": number, "home": "frmcs", "present_as": "mc_id"}
            change = {"put": {"subscribers": [user(number[1:], number)], "routes": [route]}}
            try:
                answer = patch(site.iwf, change)
            except (OSError, http.client.HTTPException):
                answer = None
            if answer and answer.status == 200:
                confirmed[number] = answer.json["version"]
            else:
                unanswered.append(number)
                over.wait(0.1)

    def call_until(count):
        while len(confirmed) < count:
            assert not any(client.done() and client.exception() for client in clients)
            call = site.networks.call(until(lambda: list(confirmed))[-1])
            assert call.status == 200
            site.networks.do(call.hang_up)
            over.wait(0.2)

    with contextlib.ExitStack() as stack:
        site = Site(stack, tmp_path)
        site.begin_rec()
        pool = stack.enter_context(ThreadPoolExecutor(CLIENTS))
        stack.callback(over.set)
        clients = [pool.submit(provision) for _ in range(CLIENTS)]
        call_until(CHANGES // 2)
        site.kill()
        site.start()
        site.said("ready")
        call_until(CHANGES)
        for client in clients:
            client.result()
        until(lambda: stands(site.vgcs, site.group))
        found = site.iwf.get("tables?search=%2B431770&limit=10000")["tables"]
        rows = {row["number"] for row in found["subscribers"]["rows"]}
        assert rows == {row["prefix"] for row in found["routes"]["rows"]}
        assert unanswered and set(confirmed) <= rows <= {*confirmed, *unanswered}
        assert len(set(confirmed.values())) == len(confirmed) >= CHANGES
        assert site.iwf.get("status")["tables_version"] == len(rows) + 1
        for record in site.iwf.get("records?type=call&limit=1000"):
            number = re.search(r"\+[0-9]+", record["gsmr"]["called"])[0]
            assert record["tables_version"] >= confirmed[number]


def test_changes_reach_a_node_that_was_down_and_outlast_the_data_of_redis(tmp_path):
    with Redis(tmp_path) as redis, serving(tmp_path / "1", {"state": {"url": redis.url}}) as one:
        path = write_loopback_config(tmp_path / "2", {"state": {"url": redis.url}})
        assert patch(one, put("early", "+4318830001")).status == 200
        redis.stop()
        refused = patch(one, put("refused", "+4318830009"))
        assert refused.status == 503 and "nothing was changed" in refused.json["detail"]
        redis.start()
        until(lambda: redis.ask("EXISTS", "iwf:1:record:table-log/1") == "1")
        with started(path) as two:
            until(lambda: called(two, "+4318830001") != 404)
            made = patch(two, put("late", "+4318830002"), If_Match='"2"')
            assert made.json["version"] == 3
            until(lambda: called(one, "+4318830002") != 404)
            until(lambda: [node["version"] for node in one.get("tables")["nodes"]] == [3, 3])
            assert one.get("tables/history?limit=2") == two.get("tables/history?limit=2")
            assert called(two, "+4318830009") == 404


def test_the_guide_runs_as_written(tmp_path):
    """Only the ports are others, since the example's may be taken."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guides/migrate.md").read_text(), re.DOTALL)
    moved = write_loopback_config(tmp_path / "ports")
    script = "".join(blocks).replace("cd site\n", f"cd site\ncp {moved} .\n") + "kill %1\nwait\n"
    (tmp_path / "iwf").write_text(f'#!/bin/sh\nexec {sys.executable} -m iwf "$@"\n')
    (tmp_path / "iwf").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    with (tmp_path / "out").open("w") as out:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            cwd=tmp_path,
            env=environment,
            stdout=out,
            stderr=out,
            start_new_session=True,
        )
    try:
        status = shell.wait(600)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    said = (tmp_path / "out").read_text()
    assert status == 0, said
    for wanted in (
        "\nsip:desk.3@mcx.rail.example\n",
        "\nsip:4711.Leading%20driver@0081\n",
        "\nsip:5001.Leading%20driver@0081\n",
        "REC areas that appear: 1",
        "Version 6 is now in force.",
        "Nothing changes.",
    ):
        assert wanted in said
