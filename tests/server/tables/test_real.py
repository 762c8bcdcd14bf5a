"""Real servers: one that is killed, two that share Redis, and the guide as it is written."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import pytest

from iwf.lab.process import write_loopback_config
from tests.server.admin.test_tables import called, patch, put
from tests.server.rig import serving, started, until
from tests.server.stores.tools import Redis
from tests.server.tables.killing import kill_among_changes
from tests.support import ROOT

pytestmark = pytest.mark.interop


def test_no_confirmed_change_is_lost_to_kill_9(tmp_path):
    """The provisioning benchmark makes 1,000."""
    confirmed, calls = kill_among_changes(tmp_path, 100)
    assert confirmed >= 100 and calls >= 2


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
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs/guides/migrate.md").read_text(), re.DOTALL
    )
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


def test_large_tables_are_reloaded_in_a_child_and_a_restart_survives_their_cut(tmp_path):
    path, table = write_loopback_config(tmp_path), tmp_path / "subscribers.csv"
    rows = [f"sip:u{n}@mcx.rail.example,+431884{n:06}\n" for n in range(12_000)]
    table.write_text("".join(["mc_id,number\n", *rows]))
    with started(path) as iwf:
        assert patch(iwf, put("api", "+4318830001")).status == 200
        rows[5:7] = ["sip:u5@mcx.rail.example,+4318830005\n"]
        table.write_text("".join(["mc_id,number\n", *rows]))
        assert iwf.post("reload").json["version"] == 3
        for user_, number in (("u5", "+4318830005"), ("api", "+4318830001"), ("u6", None)):
            back = iwf.get(f"mapping?from=frmcs&address=sip:{user_}@mcx.rail.example")["uri"]
            assert (back and back[4:].partition("@")[0]) == number
    table.write_text("".join(["mc_id,number\n", *rows[:4000]]))
    with started(path) as iwf:
        status = iwf.get("status")
        assert "subscribers would lose" in status["alarms"]["reload"]
        assert (status["tables"]["subscribers"], status["tables_version"]) == (12_000, 3)
        assert iwf.post("reload?confirm=true").json["tables"]["subscribers"] == 4001
