"""Makes new versions of the tables: from the files, from a request, or at a scheduled time."""

import asyncio
import contextlib
import time
import zlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import structlog

from iwf.base.settings import ConfigError, Problem
from iwf.config.versions.database import Database, DiskError
from iwf.config.versions.entry import Entry, Kind
from iwf.config.versions.files import Reading, as_before, digest_of, read_files
from iwf.config.versions.history import History, Waiting, folder_of, rfc3339
from iwf.config.versions.plans import (
    Json,
    Plan,
    causes_of,
    plan_files_alone,
    plan_request,
    plan_undoing,
)
from iwf.server.loader import in_thread
from iwf.server.parts import Parts
from iwf.server.reload import load_again
from iwf.server.tables.follower import Follower
from iwf.server.tables.ledger import Ledger
from iwf.server.tables.shared import LogError, SharedLog, UnreachableError

log = structlog.get_logger()

_POLL, _SECOND = 0.1, 1.0
_HEAD_START = 1.0  # for what a node has missed, before it says that it is ready
_LATE = 60.0
_HOW_TO_CONFIRM = "if that is meant, confirm it with: iwf tables reload --confirm"


@dataclass(frozen=True)
class Asked:
    by: str
    reason: str = ""
    confirm: bool = False
    dry_run: bool = False
    versions: Sequence[int] | None = None  # of If-Match: one of them must be in force


AT_START = Asked("start")


class Reloaded(NamedTuple):
    problems: list[Problem]
    plan: Plan | None = None


class Made(NamedTuple):
    plan: Plan | None
    entry: Entry | None  # None for a dry run, and where no row would change
    version: int


class RefusedError(Exception):
    def __init__(self, status: int, why: str, **more: Any) -> None:
        super().__init__(why)
        self.status = status
        self.more = more


Proposal = tuple[Entry | None, Plan | None]


class Keeper:
    """A change raises RefusedError, ConfigError, DiskError or LogError."""

    ledger: Ledger

    def __init__(self, parts: Parts, audit: Callable[[str, Json], object]) -> None:
        """`audit` is told of the changes that no request makes."""
        self._audit = audit
        self.follower: Follower | None = None
        self._parts = parts
        self._task: asyncio.Task[None] | None = None
        self._settled = asyncio.Event()

    # The files

    async def start(self) -> None:
        """Before the first call. The earlier tables stay in force if the files need confirming."""
        config = self._parts.config
        folder = folder_of(config.path, config.settings.state)
        database = await in_thread(Database.to_write, folder)
        self.ledger = Ledger(self._parts, History(database))
        if config.settings.state.url:
            self.follower = Follower(self.ledger, SharedLog(self._parts.store))
        try:
            await self._resume()
        except (DiskError, ValueError, zlib.error) as error:
            why = str(error) if isinstance(error, DiskError) else f"{database.path}: {error}"
            database.begin_afresh(why)
            self._parts.use_tables(config.mapper, 0)
            await self._resume()
        self._report_disk()

    async def _resume(self) -> None:
        history, config = self.ledger.history, self._parts.config
        version, accepted = await in_thread(lambda: (history.version(), history.accepted()))
        await self.ledger.review()
        if config.mapper.lean:  # the files are judged once all are read
            mapper = config.mapper
            with contextlib.suppress(ConfigError):
                mapper = await in_thread(as_before, mapper, accepted)
            self._parts.use_tables(mapper, version)
            return
        reading = await in_thread(read_files, config.path, config.mapper, accepted)
        self._parts.use_tables(reading.mapper, version + bool(reading.accepted))
        await self._record(reading, AT_START)
        if problems := _problems_of(reading):
            log.error("files refused", problems=[str(problem) for problem in problems])
            self._parts.set_alarm("reload", f"the earlier tables stay in force: {problems[0]}")

    async def reload(self, asked: Asked) -> Reloaded:
        """Raises ConfigError for a file that is at fault by itself."""
        async with self.ledger.lock:
            self._require_version(asked)
            before = self._parts.config
            lean = before.mapper.lean
            accepted = await in_thread(self.ledger.history.accepted, copies=lean)
            config, reading = await load_again(before, accepted, confirmed=asked.confirm)
            reloaded = Reloaded(_problems_of(reading), reading.plan)
            if asked.dry_run or (reading.problems and not lean):
                return reloaded
            if lean:
                before.mapper.complete(config.mapper)
            try:
                await self._parts.apply(config, self.ledger.version + bool(reading.accepted))
            finally:
                if self._parts.config is not before:
                    await self._record(reading, asked)
            if self.follower and reading.accepted:
                await self.follower.retry()
                self.follower.shared.announce(await self.follower.own())
            return reloaded

    async def _record(self, reading: Reading, asked: Asked) -> None:
        """Of files that are in force already, for a reload does not wait for a disk."""
        ledger, plan, accepted = self.ledger, reading.plan, reading.accepted
        ledger.notes = reading.notes
        if plan is None or accepted is None:
            return
        history, version = ledger.history, ledger.version
        if reading.orphaned:
            entry = Entry(Kind.FILES, asked.by, "rows that were changed through the API")
            why = "its rows fit neither the present files nor the present settings"
            await ledger.enter(replace(entry, body=reading.orphaned), failure=why, local=True)
        earlier = await in_thread(history.fingerprints)
        entry = Entry(Kind.FILES, asked.by, asked.reason, plan.edits, confirmed=bool(plan.doubts))
        await in_thread(
            history.add, entry, version=version, plan=plan, accepted=accepted, local=True
        )
        if earlier:
            ledger.say(entry, plan)
            if asked is AT_START:
                self._audit("files changed at start", {"tables_version": version})
            digests = digest_of(earlier), digest_of(accepted.fingerprints)
            await ledger.enter(Entry(Kind.RELEASE, asked.by, "", reading.released, digests=digests))
            if self.follower:
                self.follower.has_more = True
        self._report_disk()

    # Changes

    async def change(self, request: bytes, asked: Asked, start: float | None = None) -> Made:
        async def propose() -> Proposal:
            before = [each for each in self._scheduled() if start and each.entry.start <= start]
            earlier = [(await self._whole(each)).body for each in before]
            plan = await self.ledger.work_out([request, *earlier], plan_request, request, earlier)
            if start is None:
                return _version_of(Kind.CHANGE, plan, asked), plan
            entry = Entry(Kind.SCHEDULE, asked.by, asked.reason, request, confirmed=asked.confirm)
            return replace(entry, start=start), plan

        return await self._make(asked, propose)

    async def roll_back(self, to: int | None, asked: Asked) -> Made:
        """With None, to the files alone."""

        async def propose() -> Proposal:
            history = self.ledger.history
            if to is None:
                copies = await in_thread(history.copies_under_overlay)
                plan = await self.ledger.work_out([*copies.values()], plan_files_alone, copies)
            elif await in_thread(history.has_version, to):
                edits = await in_thread(history.edits_since, to)
                plan = await self.ledger.work_out(edits, plan_undoing, edits)
            else:
                raise RefusedError(404, f"the history has no version {to}")
            entry = _version_of(Kind.ROLLBACK, plan, asked)
            return entry and replace(entry, restores=str(to or "files")), plan

        return await self._make(asked, propose)

    async def cancel(self, id_: str, asked: Asked) -> Made:
        async def propose() -> Proposal:
            self.find(id_)
            return Entry(Kind.CANCEL, asked.by, asked.reason, target=id_), None

        return await self._make(asked, propose)

    def find(self, id_: str) -> Waiting:
        for waiting in self.ledger.waiting:
            if waiting.entry.id == id_:
                return waiting
        raise RefusedError(404, "no scheduled or failed change has that ID")

    async def _make(self, asked: Asked, propose: Callable[[], Awaitable[Proposal]]) -> Made:
        """Whenever another node was first, the proposal is made again on top of its change."""
        self.require_whole()
        ledger, follower = self.ledger, self.follower
        async with ledger.lock:
            while True:
                try:
                    if follower:
                        await follower.catch_up()
                except UnreachableError:
                    if not asked.dry_run:
                        raise
                self._require_version(asked)
                entry, plan = await propose()
                if asked.dry_run or entry is None:
                    return Made(plan, None, ledger.version)
                if plan and plan.doubts and not asked.confirm:
                    why = f"{'; '.join(plan.doubts)}; if that is meant, add confirm=true"
                    raise RefusedError(409, why, **plan.preview())
                if await self._commit(entry, None if entry.kind is Kind.SCHEDULE else plan):
                    return Made(plan, entry, ledger.version)

    async def _commit(self, entry: Entry, plan: Plan | None) -> bool:
        ledger, follower = self.ledger, self.follower
        others = await follower.shared.other_nodes() if follower and plan else []
        if plan:  # a reload is a version of one node alone, so another may have counted further
            highest = max([ledger.version, *(node["version"] for node in others)])
            entry = replace(entry, version=highest + 1)
        if follower is None:
            await ledger.enter(entry, plan, durably=True)
            return True
        await in_thread(ledger.history.database.require_disk)
        position = await follower.append(entry)
        if position is None:
            return False
        await ledger.enter(entry, plan, position=position)
        follower.passed(position, entry.id)
        if trouble := ledger.history.database.trouble:
            why = f"the change is made on every node, but is not on the disk of this one: {trouble}"
            raise RefusedError(507, why)
        return True

    def require_whole(self) -> None:
        if self._parts.config.mapper.lean:
            raise RefusedError(503, "the IWF has just started, and is still loading its tables")

    def _require_version(self, asked: Asked) -> None:
        if asked.versions is not None and self.ledger.version not in asked.versions:
            raise RefusedError(412, f"the tables are now at version {self.ledger.version}")

    async def _whole(self, waiting: Waiting) -> Entry:
        return await in_thread(self.ledger.history.entry, waiting.entry.id)

    # In the background

    async def follow(self) -> None:
        """From now on it takes other nodes' changes, and makes those whose time has come."""
        self._task = asyncio.create_task(self._run())
        if self.follower or self._due():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._settled.wait(), _HEAD_START)

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        if self.follower:
            self.follower.shared.withdraw()

    async def _run(self) -> None:
        next_look = 0.0
        while True:
            look = time.monotonic() >= next_look
            next_look = time.monotonic() + _SECOND if look else next_look
            cause, pause = None, _SECOND
            try:
                await self._round(look)
                pause = _POLL if self.follower else _SECOND
            except UnreachableError as error:
                cause = str(error) if self._due() else None
            except (LogError, DiskError, RefusedError, OSError) as error:
                cause = str(error)
            except Exception as error:
                log.exception("following the tables broke down")
                cause = repr(error)
            late = "a scheduled change is overdue" if self._due() else "changes may be missed"
            self.ledger.complain("following", cause and f"{late}: {cause}")
            self._settled.set()
            starts = [each.entry.start - time.time() for each in self._scheduled() if not cause]
            await asyncio.sleep(max(0.0, min([pause, *starts])))

    async def _round(self, look: bool) -> None:
        if look:
            await in_thread(self.ledger.history.database.mend)
            self._report_disk()
        if self.follower and await self.follower.behind():
            async with self.ledger.lock:
                await self.follower.catch_up()
        while due := self._due():
            await self._carry_out(due)
        if self.follower and look:
            await self.follower.compare()

    async def _carry_out(self, waiting: Waiting) -> None:
        """Every node tries, and the shared log lets one of them."""
        scheduled = await self._whole(waiting)
        asked = Asked(scheduled.by, scheduled.reason, confirm=True)

        async def propose() -> Proposal:
            if waiting not in self.ledger.waiting:
                return None, None
            try:
                plan = await self.ledger.work_out([scheduled.body], plan_request, scheduled.body)
            except ConfigError as error:
                return Entry(Kind.FAILURE, asked.by, causes_of(error), target=scheduled.id), None
            if plan.doubts and not scheduled.confirmed:
                why = f"it would now need confirming: {'; '.join(plan.doubts)}"
                return Entry(Kind.FAILURE, asked.by, why, target=scheduled.id), None
            entry = Entry(Kind.CHANGE, asked.by, asked.reason, plan.edits, target=scheduled.id)
            return replace(entry, confirmed=bool(plan.doubts)), plan

        made = await self._make(asked, propose)
        if made.entry:
            event = f"scheduled change {'made' if made.plan else 'failed'}"
            self._audit(event, {"id": scheduled.id, "by": asked.by, "tables_version": made.version})
        if made.plan and time.time() - scheduled.start > _LATE:
            log.warning("table change made late", id=scheduled.id, start=rfc3339(scheduled.start))

    def _scheduled(self) -> list[Waiting]:
        return [each for each in self.ledger.waiting if not each.failure]

    def _due(self) -> Waiting | None:
        return next((each for each in self._scheduled() if each.entry.start <= time.time()), None)

    def _report_disk(self) -> None:
        trouble = self.ledger.history.database.trouble
        self.ledger.complain("disk", trouble and f"the history is not on the disk: {trouble}")

    async def nodes(self) -> list[Json]:
        """This node comes first. Empty outside a cluster."""
        return [await self.follower.own(), *self.follower.others] if self.follower else []


def _version_of(kind: Kind, plan: Plan, asked: Asked) -> Entry | None:
    entry = Entry(kind, asked.by, asked.reason, plan.edits, confirmed=bool(plan.doubts))
    return entry if plan.counts else None


def _problems_of(reading: Reading) -> list[Problem]:
    if reading.plan is None:
        return list(reading.problems)
    return [replace(each, cause=f"{each.cause}; {_HOW_TO_CONFIRM}") for each in reading.problems]
