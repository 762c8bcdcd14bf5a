import asyncio
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from iwf.base.store import StoreFailure, Swap
from tests.server.stores.tools import ask, opened, until

FILE = "state/state.sqlite3"


async def test_what_was_confirmed_survives_a_kill(tmp_path):
    script = f"""
import asyncio, os, pathlib
from iwf.config import StateSettings
from iwf.server.stores import open_store
loop = asyncio.new_event_loop()
store = open_store(StateSettings(), loop, base=pathlib.Path({str(tmp_path)!r}))
store.put("sms/1", "part", 60, lambda failure: os.kill(os.getpid(), 15 if failure else 9))
loop.run_forever()
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    async with opened(tmp_path) as store:
        assert await ask(store.get, "sms/1") == "part"
    assert store.alarms == []
    assert (tmp_path / FILE).stat().st_mode & 0o077 == 0


async def test_closing_first_writes_what_was_asked_and_leaves_nothing_expired(tmp_path):
    async with opened(tmp_path) as store:
        store.put("sms/old", "a private remark", 0.01)
        store.put("sms/new", "kept", 60)
    assert isinstance(await ask(store.get, "sms/new"), StoreFailure)
    await asyncio.sleep(0.02)
    async with opened(tmp_path) as store:
        assert await ask(store.scan, "sms/") == {"sms/new": "kept"}
    assert b"private" not in b"".join(f.read_bytes() for f in (tmp_path / "state").iterdir())


async def test_a_full_disk_is_an_alarm_that_clears_and_reading_goes_on(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    async with opened(tmp_path) as store:
        await ask(store.put, "call/1", "kept", 60)
        resource.setrlimit(resource.RLIMIT_FSIZE, (16384, limits[1]))
        try:
            write, read = ask(store.put, "call/2", "x" * 99999, 60), ask(store.get, "call/1")
            assert isinstance(await write, StoreFailure)
            assert await read == "kept"
            await asyncio.sleep(0.7)
            assert store.alarm and FILE in store.alarm
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        await until(lambda: store.alarms[-1] is None)
        await ask(store.put, "call/2", "again", 60)
        assert await ask(store.scan, "call/") == {"call/1": "kept", "call/2": "again"}


async def test_a_damaged_file_is_set_aside(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / FILE).write_bytes(b"not a database" * 500)
    async with opened(tmp_path) as store:
        await until(lambda: len(store.alarms) == 2)
        assert "set aside as state.sqlite3.damaged" in store.alarms[0]
        assert await ask(store.put, "call/1", "1", 60) is None
    assert (tmp_path / f"{FILE}.damaged").read_bytes().startswith(b"not a database")


async def test_a_file_that_is_removed_is_made_again(tmp_path):
    async with opened(tmp_path) as store:
        await ask(store.put, "call/1", "1", 60)
        (tmp_path / FILE).unlink()
        assert await ask(store.put, "call/2", "2", 60) == StoreFailure(
            "the file was removed or replaced"
        )
        await until(lambda: len(store.alarms) == 2)
        await ask(store.put, "call/3", "3", 60)
    async with opened(tmp_path) as store:
        assert await ask(store.scan, "call/") == {"call/3": "3"}


async def test_the_file_of_a_later_version_is_left_alone(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        database.execute("PRAGMA user_version = 2")
    before = (tmp_path / FILE).read_bytes()
    async with opened(tmp_path) as store:
        assert "schema version 2" in (await ask(store.put, "call/1", "1", 60)).cause
    assert (tmp_path / FILE).read_bytes() == before


async def test_a_directory_that_cannot_be_made_is_an_alarm_until_it_can(tmp_path):
    (tmp_path / "state").write_text("in the way")
    async with opened(tmp_path) as store:
        assert isinstance(await ask(store.get, "call/1"), StoreFailure)
        (tmp_path / "state").unlink()
        await until(lambda: store.alarms[-1:] == [None])
        assert await ask(store.get, "call/1") is None


@pytest.mark.parametrize("mode", ["NORMAL", "EXCLUSIVE"])
async def test_another_programs_lock_fails_only_the_writes(tmp_path, mode):
    async with opened(tmp_path) as store:
        await ask(store.put, "call/1", "old", 60)
    with closing(sqlite3.connect(tmp_path / FILE, isolation_level=None)) as other:
        other.execute(f"PRAGMA locking_mode = {mode}")
        other.execute("UPDATE records SET value = ?", [b"only in the log"])
        other.execute("BEGIN EXCLUSIVE")
        async with opened(tmp_path) as store:
            write, read = ask(store.put, "call/2", "2", 60), ask(store.scan, "call/")
            assert await write == StoreFailure("database is locked")
            assert await read == {"call/1": "only in the log"}
            other.close()
            await until(lambda: store.alarms[-1] is None)
            assert await ask(store.swap, "call/1", "only in the log", "new", 60) == Swap(
                True, "new"
            )


@pytest.mark.parametrize("loss", ["log removed", "file replaced", "rows deleted"])
async def test_an_idle_store_tells_when_it_may_have_lost_writes(tmp_path, loss):
    async with opened(tmp_path / "other") as other:
        await ask(other.put, "call/other", "1", 60)
    async with opened(tmp_path) as store:
        renewals = []
        store.watch(lambda: renewals.append(ask(store.put, "call/1", "again", 60)))
        await ask(store.put, "call/1", "1", 60)
        assert renewals == []
        if loss == "log removed":
            (tmp_path / f"{FILE}-wal").unlink()
        elif loss == "file replaced":
            (tmp_path / "other" / FILE).replace(tmp_path / FILE)
        else:
            with closing(sqlite3.connect(tmp_path / FILE, isolation_level=None)) as other:
                other.execute("DELETE FROM records")
        await until(lambda: renewals)
        assert await renewals[0] is None
    async with opened(tmp_path) as store:
        found = await ask(store.scan, "call/")
    assert found == {"call/1": "again"} | ({"call/other": "1"} if "replaced" in loss else {})
