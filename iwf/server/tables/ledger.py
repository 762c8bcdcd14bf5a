"""One node's tables: what is in force, and the history on its disk, kept in agreement."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import structlog

from iwf.config.versions.entry import Entry, Kind
from iwf.config.versions.history import History, Waiting, rfc3339
from iwf.config.versions.plans import LongWorkError, Plan
from iwf.server.loader import in_child, in_thread
from iwf.server.parts import Parts

log = structlog.get_logger()

T = TypeVar("T")
_SMALL = 8_000  # compressed bytes: some hundred rows, which take less time than a process's start


class Ledger:
    """Whoever changes anything holds `lock`."""

    def __init__(self, parts: Parts, history: History) -> None:
        self.parts = parts
        self.history = history
        self.lock = asyncio.Lock()
        self.waiting: list[Waiting] = []
        self.notes: tuple[str, ...] = ()  # on the files, as they were last read
        self._causes: dict[str, str] = {}

    @property
    def version(self) -> int:
        return self.parts.tables_version

    async def work_out(self, bodies: Sequence[bytes], plan: Callable[..., T], *more: Any) -> T:
        """Runs a function of `plans` on the tables in force. `bodies` tell how much work it is."""
        mapper = self.parts.config.mapper
        if sum(map(len, bodies)) <= _SMALL:
            with contextlib.suppress(LongWorkError):
                return await in_thread(plan, mapper, *more, quickly=True)
        return await in_thread(in_child, plan, mapper, *more)

    async def enter(
        self,
        entry: Entry,
        plan: Plan | None = None,
        *,
        failure: str | None = None,
        position: int | None = None,
        local: bool = False,
        durably: bool = False,
    ) -> None:
        """Stores the entry, and then puts its plan in force. Raises DiskError."""
        version = max(self.version + 1, entry.version) if plan else None
        await in_thread(
            self.history.add,
            entry,
            version=version,
            plan=plan,
            failure=failure,
            position=position,
            local=local,
            durably=durably,
        )
        if plan and version:
            self.parts.use_tables(plan.mapper, version)
            self.say(entry, plan)
            if "areas" in plan.counts:  # as a reload does, since the missing name may have come
                self.parts.set_alarm("areas", None)
        elif failure or entry.kind is Kind.FAILURE:
            log.error(
                "table change failed", id=entry.target or entry.id, why=failure or entry.reason
            )
        elif entry.kind is Kind.SCHEDULE:
            log.info("table change scheduled", id=entry.id, start=rfc3339(entry.start), by=entry.by)
        elif entry.kind is Kind.CANCEL:
            log.info("table change cancelled", id=entry.target, by=entry.by)
        if self.waiting or not plan:
            await self.review()

    def say(self, entry: Entry, plan: Plan) -> None:
        (log.warning if plan.doubts else log.info)(
            "tables changed",
            version=self.version,
            kind=str(entry.kind),
            by=entry.by,
            reason=entry.reason,
            node=entry.node,
            rows=plan.counts,
            **({"confirmed": list(plan.doubts)} if plan.doubts else {}),
        )

    async def review(self) -> None:
        self.waiting = await in_thread(self.history.waiting)
        failed = [each for each in self.waiting if each.failure]
        more = f" ({len(failed) - 1} more have failed)" if failed[1:] else ""
        cause = None
        for each in failed[:1]:
            about = f"change {each.entry.id} by {each.entry.by}"
            cause = f"{about} is not in force: {each.failure}{more}"
        self.complain("failed", cause)

    def complain(self, about: str, cause: str | None) -> None:
        """All causes share the one alarm."""
        if cause:
            self._causes[about] = cause
        else:
            self._causes.pop(about, None)
        self.parts.set_alarm("tables", "; ".join(self._causes.values()) or None)
