"""Keeps a node in step with the shared log: it takes what it lacks, and gives what the log does."""

import time
from collections.abc import Sequence

import structlog

from iwf.base.settings import ConfigError
from iwf.config.versions.edits import Place, unpack_edits
from iwf.config.versions.entry import NODE, Entry, Kind
from iwf.config.versions.files import digest_of
from iwf.config.versions.plans import Json, causes_of, plan_replay
from iwf.server.loader import in_thread
from iwf.server.tables.ledger import Ledger
from iwf.server.tables.shared import SharedLog

log = structlog.get_logger()

_VERSIONED = (Kind.CHANGE, Kind.ROLLBACK)
_APART_FOR = 300.0  # seconds in which new files may be rolled out to one node after another


class Follower:
    """The methods raise LogError and DiskError. All but `behind` and `compare` need the lock."""

    def __init__(self, ledger: Ledger, shared: SharedLog) -> None:
        self.shared = shared
        self.has_more = True  # entries that the log may lack
        self.others: list[Json] = []
        self._ledger = ledger
        self._history = ledger.history
        self._place: tuple[int, str | None] | None = None
        self._own: Json = {}
        self._apart_since: float | None = None

    async def behind(self) -> bool:
        if self.has_more or self._place is None:
            return True
        return await self.shared.ids_after(*self._place) != []

    async def catch_up(self) -> None:
        self._place = self._place or await in_thread(self._history.place)
        while True:
            ids = await self.shared.ids_after(*self._place)
            if ids is None:
                log.warning("shared log of table changes is written again")
                await in_thread(self._history.forget_the_log)
                self._place, self.has_more = (0, None), True
                continue
            if ids:
                await self._take(ids)
            if not self.has_more or await self._give():
                return

    async def append(self, entry: Entry) -> int | None:
        """Its position, or None if another node was first. Once it is entered, call `passed`."""
        assert self._place is not None
        position = self._place[0] + 1
        return position if await self.shared.append(entry, position) else None

    def passed(self, position: int, id_: str) -> None:
        self._place = position, id_

    async def retry(self) -> None:
        """New files may suit another node's change, which the earlier ones did not."""
        for waiting in self._ledger.waiting:
            if waiting.entry.kind in _VERSIONED:
                await self._receive(await in_thread(self._history.entry, waiting.entry.id), None)

    async def _take(self, ids: list[str]) -> None:
        assert self._place is not None
        begin, known = self._place[0], await in_thread(self._history.known, ids)
        positions = {id_: at for at, id_ in enumerate(ids, begin + 1) if id_ not in known}
        entries = [
            await self.shared.fetch(id_) for id_ in sorted(positions, key=positions.__getitem__)
        ]
        released = await in_thread(self._released, entries)
        for index, entry in enumerate(entries):
            await self._receive(entry, positions[entry.id], released, index)
        if known:
            await in_thread(self._history.mark_listed, known, begin + len(ids), ids[-1])
        self.passed(begin + len(ids), ids[-1])

    def _released(self, entries: Sequence[Entry]) -> dict[Place, int]:
        """For a row that has since gone into the files, the index of the entry that says so.

        A node that was away must not replay older changes of such a row onto newer files.
        """
        released: dict[Place, int] = {}
        for index, entry in enumerate(entries):
            if entry.kind is Kind.RELEASE:
                if entry.digests[0] == digest_of(self._history.fingerprints()):
                    break  # this node has yet to get those files
                released |= {edit.place: index for edit in unpack_edits(entry.body)}
        return released

    async def _receive(
        self,
        entry: Entry,
        position: int | None,
        released: dict[Place, int] | None = None,
        index: int = 0,
    ) -> None:
        if entry.kind not in _VERSIONED:
            await self._ledger.enter(entry, position=position)
            return

        def outdated() -> set[Place]:
            places = (edit.place for edit in unpack_edits(entry.body)) if released else ()
            in_files = {place for place in places if (released or {}).get(place, -1) > index}
            return in_files | self._history.changed_after(entry)

        try:
            but = await in_thread(outdated)
            plan = await self._ledger.work_out([entry.body], plan_replay, entry.body, but)
        except ConfigError as error:
            why = f"it does not fit the tables of this node: {causes_of(error)}"
            await self._ledger.enter(entry, failure=why, position=position)
        else:
            await self._ledger.enter(entry, plan, position=position)

    async def _give(self) -> bool:
        """False if another node has written meanwhile."""
        given: list[str] = []
        try:
            for id_ in await in_thread(self._history.unlisted):
                position = await self.append(await in_thread(self._history.entry, id_))
                if position is None:
                    return False
                self.passed(position, id_)
                given.append(id_)
        finally:
            if given and self._place:
                await in_thread(self._history.mark_listed, given, *self._place)
        self.has_more = False
        return True

    async def own(self) -> Json:
        """What this node tells the others of itself."""

        def digests() -> Json:
            files = digest_of(self._history.fingerprints())
            return {"files": files, "changes": f"{self._history.overlay_digest():x}"}

        version = self._ledger.version
        if self._own.get("version") != version:
            address = self._ledger.parts.config.settings.gsmr.listen[0]
            self._own = {"node": NODE, "address": address, "version": version}
            self._own |= await in_thread(digests)
        return self._own

    async def compare(self) -> None:
        """Each node reads files of its own, so nothing but this check keeps those alike."""
        own = await self.own()
        self.shared.announce(own)
        self.others = await self.shared.other_nodes()
        apart = [
            f"{node['node']} ({node['address']})"
            for node in self.others
            if node["files"] != own["files"]
            or (node["changes"] != own["changes"] and node["version"] == own["version"])
        ]
        now = time.monotonic()
        self._apart_since = (self._apart_since or now) if apart else None
        lasting = self._apart_since is not None and now - self._apart_since > _APART_FOR
        cause = f"this node's tables differ from those of {', '.join(sorted(apart))}"
        self._ledger.complain("apart", cause if lasting else None)
