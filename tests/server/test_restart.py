"""A real server is killed during a REC, and starts again under hard conditions."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

from iwf.config import load_config
from iwf.lab.process import write_loopback_config
from iwf.lab.scenarios.registry import LEADING_DRIVER
from tests.cluster.calls import stands
from tests.cluster.speech import Ear, both_hear, hush, say
from tests.server.rig import Iwf, networks, until
from tests.server.stores.tools import Disk, Redis

pytestmark = pytest.mark.interop


class Site:
    """The simulated networks, and one life of the server after another."""

    def __init__(self, stack, folder, **state):
        self.path = write_loopback_config(folder, {"state": state})
        self.database = folder / "state/state.sqlite3"
        self.iwf = Iwf(self.path, None)
        self.networks = stack.enter_context(networks(load_config(self.path)))
        stack.callback(self.kill)

    def start(self):
        command = [sys.executable, "-m", "iwf", "serve", "--config", self.path]
        with (self.path.parent / "log").open("wb") as log:
            self.iwf.process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self):
        self.iwf.process.kill()
        self.iwf.process.wait()

    def said(self, event):
        return until(lambda: self.iwf.log(event), 90)

    @property
    def alarms(self):
        return self.iwf.get("status")["alarms"]

    def stored(self):
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(f"file:{self.database}?mode=ro", uri=True)) as db,
        ):
            return str(db.execute("SELECT value FROM records").fetchall())
        return ""

    def begin_rec(self):
        self.start()
        self.said("ready")
        self.vgcs, self.group = self.networks.rec()
        self.await_stored()

    def await_stored(self, *more):
        legs = (*self.vgcs.dispatchers, *self.group.members)
        wanted = [*(leg.session.dialog.id[0] for leg in legs), *more]
        until(lambda: all(each in self.stored() for each in wanted))

    def restart(self):
        """The seconds until speech is back."""
        ear, began = Ear(self.group), time.monotonic()
        say(self.networks, self.vgcs, 20)
        self.start()
        until(lambda: len(ear.times) > 10)
        hush(self.networks, self.vgcs)
        assert stands(self.vgcs, self.group)
        return ear.times[0] - began


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@contextlib.contextmanager
def locked(database, *statements):
    with contextlib.closing(sqlite3.connect(database, isolation_level=None)) as other:
        for statement in (*statements, "BEGIN EXCLUSIVE"):
            other.execute(statement)
        yield


@contextlib.contextmanager
def no_room(disk, database):
    with contextlib.closing(sqlite3.connect(database)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # else the old log has room
    with disk.full():
        yield


def test_a_rec_comes_back_from_sqlite_that_cannot_be_written(stack, tmp_path):
    disk = stack.enter_context(Disk(tmp_path / "state"))
    site = Site(stack, tmp_path)
    site.begin_rec()
    for fault, cause in (
        (no_room(disk, site.database), "disk"),
        (disk.read_only(), "state.sqlite3"),
        (locked(site.database), "locked"),
    ):
        site.kill()
        with fault:
            site.restart()
            assert cause in site.alarms["store"] and site.iwf.metric("iwf_recs_unlinked") == 0
        until(lambda: not site.alarms)
        # Writing has resumed: a new call is stored.
        call = site.networks.call()
        site.await_stored(call.session.dialog.id[0])
        site.networks.do(call.hang_up)
    site.networks.do(site.group.end)
    until(lambda: site.vgcs.killed and "links" not in site.stored())


def test_a_rec_comes_back_from_redis_that_cannot_be_written(stack, tmp_path):
    redis = stack.enter_context(Redis(tmp_path))
    site = Site(stack, tmp_path, url=redis.url)
    site.stored = lambda: redis.ask("get", "iwf:1:record:links/FRMCS_CT_REC")
    site.begin_rec()
    for setting, value, cause in (
        ("maxmemory", "1", "maxmemory"),
        ("min-replicas-to-write", "1", "replicas"),  # refuses every write, as with a full disk
    ):
        site.kill()
        former = site.stored()[:30]
        redis.ask("config", "set", setting, value)
        site.restart()
        assert cause in site.alarms["store"]
        redis.ask("config", "set", setting, "0")
        until(lambda former=former: not site.alarms and not site.stored().startswith(former))
    assert both_hear(site.networks, site.vgcs, site.group) and stands(site.vgcs, site.group)


def test_a_rec_is_written_again_when_the_file_is_deleted(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.begin_rec()
    for file in site.database.parent.glob("state.sqlite3*"):
        file.unlink()
    site.await_stored()
    assert "removed" in site.said("store out of order")[0]["why"]
    site.kill()
    site.restart()


def add_subscribers(site, rows):
    with (site.path.parent / "subscribers.csv").open("a") as table:
        table.writelines(f"sip:u{n}@mcx.rail.example,+431883{n:06}\n" for n in range(rows))


def test_recs_do_not_wait_for_large_tables(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.begin_rec()
    lab, iwf = site.networks.lab, site.iwf
    call = site.networks.call()
    site.await_stored(call.session.dialog.id[0])
    site.kill()
    add_subscribers(site, 50_000)
    site.start()

    def loader():
        with contextlib.suppress(OSError):  # a thread has just ended
            for thread in Path(f"/proc/{iwf.process.pid}/task").iterdir():
                for pid in (thread / "children").read_text().split():
                    if "server.loader" in Path(f"/proc/{pid}/cmdline").read_text():
                        return int(pid)
        return None

    os.kill(pid := until(loader), signal.SIGSTOP)  # so the tables take as long as we like
    assert both_hear(site.networks, site.vgcs, site.group) and call.up and call.requests
    yard = site.networks.do(lab.frmcs.raise_rec, "West-Yard")
    until(lambda: yard.members and len(lab.gsmr.group_calls) == 2)
    assert site.networks.call(LEADING_DRIVER).status == 503
    assert "still loading routes and subscribers" in site.said("call refused")[0]["why"]
    assert iwf.request("GET", "/readyz").status == 503 and not iwf.log("ready")

    os.kill(pid, signal.SIGCONT)
    site.said("ready")
    assert site.networks.call("+431883049999").status == 200 and iwf.get("/readyz")["ready"]
    assert stands(site.vgcs, site.group) and not iwf.log("reloaded")


def test_broken_large_tables_end_the_server_but_not_during_a_rec(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.begin_rec()
    site.kill()
    add_subscribers(site, 5000)
    site.iwf.edit("subscribers.csv", "+431883000007", "seven")
    site.restart()
    site.said("tables unusable")
    assert "subscribers.csv:12" in site.alarms["reload"]

    site.iwf.edit("subscribers.csv", "seven", "+431883000007")
    assert site.iwf.post("reload").status == 200
    site.said("ready")
    assert not site.alarms and site.networks.call("+431883000007").status == 200

    site.kill()
    site.iwf.edit("subscribers.csv", "+431883000007", "seven")
    site.restart()
    site.said("tables unusable")
    site.networks.do(site.group.end)
    assert site.iwf.process.wait(30) == 2 and site.vgcs.killed
    assert (tmp_path / "log").read_text().endswith("1 problem found.\n")
