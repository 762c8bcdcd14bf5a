"""A real server is killed during a REC, and starts again under hard conditions."""

import contextlib
import os
import signal
import sqlite3
from pathlib import Path

import pytest

from tests.cluster.calls import stands
from tests.cluster.speech import both_hear
from tests.example_numbers import LEADING_DRIVER
from tests.server.rig import until
from tests.server.site import Site
from tests.server.stores.tools import Disk, Redis

pytestmark = pytest.mark.interop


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
    site = Site(stack, tmp_path, state={"url": redis.url})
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


def test_a_stop_that_could_not_write_its_records_exits_with_1(stack, tmp_path):
    site = Site(stack, tmp_path, records={"directory": "iwf.toml/records"})
    site.start()
    site.said("ready")
    site.networks.call("+4318990001")
    until(lambda: "records" in site.alarms)
    site.iwf.process.terminate()
    assert site.iwf.process.wait(30) == 1


def test_recs_do_not_wait_for_large_tables(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.begin_rec()
    lab, iwf = site.networks.lab, site.iwf
    call = site.networks.call()
    site.await_stored(call.session.dialog.id[0])
    site.kill()
    site.add_subscribers(5000)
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
    texts = [
        site.networks.do(lab.ip_sm_gw.send, "+4318820001", "Stop", format_="sms"),
        site.networks.do(lab.mcdata.send, "sip:+4317700001@iwf.rail.example;user=phone", "Stop"),
    ]
    assert [until(lambda text=text: text.status) for text in texts] == [503, 503]
    assert iwf.request("GET", "/readyz").status == 503 and not iwf.log("ready")

    os.kill(pid, signal.SIGCONT)
    site.said("ready")
    assert site.networks.call("+431883004999").status == 200 and iwf.get("/readyz")["ready"]
    assert stands(site.vgcs, site.group) and not iwf.log("reloaded")


def test_broken_large_tables_end_the_server_but_not_during_a_rec(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.begin_rec()
    site.kill()
    site.add_subscribers(5000)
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
