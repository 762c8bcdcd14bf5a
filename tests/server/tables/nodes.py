"""A node's tables with their real disk, but without sockets or calls."""

import asyncio
from dataclasses import replace

from iwf.base.store import MemoryStore
from iwf.config import write_example
from iwf.config.load import load_for_start
from iwf.config.versions.plans import pack_request
from iwf.mapping import Refusal
from iwf.mapping.listing import all_rows
from iwf.mapping.schema import TABLES
from iwf.server.tables.keeper import Asked, Keeper
from iwf.server.transport.loop import LoopClock

DESK = "+4318820001"


def user(name, number):
    return {"mc_id": f"sip:{name}@mcx.rail.example", "number": number}


def area(number, name):
    return {"international_code": "043", "kind": "group", "number": number, "name": name}


def new_store(shares=None):
    return MemoryStore(LoopClock(asyncio.get_running_loop()), shares)


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


class Node:
    """It stands in for the server's parts. With a store, it is a node of a cluster."""

    def __init__(self, folder, store=None):
        self.folder = folder
        self.path = write_example(folder, {"state": {"url": "redis://127.0.0.1"}} if store else {})
        self.store = store and new_store(store)
        self.keeper = None

    async def start(self):
        self.stop()
        self.config, self.tables_version, self.alarms = load_for_start(self.path), 0, {}
        self.keeper = Keeper(self, lambda event, details: None)
        await self.keeper.start()
        if not self.config.mapper.lean:
            await self.keeper.follow()
        return self

    def stop(self):
        if self.keeper:
            self.keeper.stop()
            self.history.database.close()
            self.keeper = None

    def set_alarm(self, name, cause):
        self.alarms = {k: v for k, v in (self.alarms | {name: cause}).items() if v}

    def use_tables(self, mapper, version):
        self.config, self.tables_version = replace(self.config, mapper=mapper), version

    async def apply(self, config, version):
        self.config, self.tables_version = config, version

    @property
    def history(self):
        return self.keeper.ledger.history

    @property
    def rows(self):
        return {table: list(all_rows(self.config.mapper, table)) for table in TABLES}

    @property
    def waiting(self):
        return self.keeper.ledger.waiting

    def called(self, number):
        try:
            return self.config.mapper.called_to_frmcs(number).uri.removeprefix("sip:").split("@")[0]
        except Refusal as refusal:
            return refusal.status

    async def change(self, change, start=None, **asked):
        return await self.keeper.change(pack_request(change), Asked("planning", **asked), start)

    async def put(self, name, number, start=None, **asked):
        return await self.change({"put": {"subscribers": [user(name, number)]}}, start, **asked)

    async def roll_back(self, to, **asked):
        return await self.keeper.roll_back(to, Asked("planning", **asked))

    async def reload(self, **asked):
        return [
            each.cause for each in (await self.keeper.reload(Asked("SIGHUP", **asked))).problems
        ]

    def append(self, table, *lines):
        with (self.folder / f"{table}.csv").open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    def edit(self, table, old, new):
        path = self.folder / f"{table}.csv"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def cut(self, table):
        path = self.folder / f"{table}.csv"
        lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
        path.write_text(f"{lines[0]}\n")
