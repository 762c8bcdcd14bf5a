"""What the admin process may ask about the tables. Each action gives a status and a body."""

import contextlib
import itertools
import json
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import structlog

from iwf.base.settings import ConfigError, Problem
from iwf.config.versions import moves
from iwf.config.versions.database import DiskError
from iwf.config.versions.edits import change_of, unpack_edits
from iwf.config.versions.entry import Kind
from iwf.config.versions.history import rfc3339
from iwf.config.versions.plans import Json, causes_of, export_zip, plan_past, unpack_request
from iwf.config.versions.views import pages
from iwf.server.loader import in_child, in_thread, is_large
from iwf.server.parts import Parts
from iwf.server.tables.keeper import Asked, Keeper, Made, RefusedError, Reloaded
from iwf.server.tables.parcels import Parcels
from iwf.server.tables.shared import LogError, UncertainError

log = structlog.get_logger()

Answer = tuple[int, Json | bytes]
_PROBLEMS_SHOWN = 1000


class TableCommands:
    def __init__(
        self, parts: Parts, keeper: Keeper, reload: Callable[[Asked], Awaitable[Reloaded]]
    ) -> None:
        self.parcels = Parcels()
        self._parts = parts
        self._keeper = keeper
        self._reload = reload

    async def answer(self, action: str, arguments: Json) -> Json:
        """`version` is the one that the body is about. The rest of a long body is in `parcel`."""
        version = self._parts.tables_version
        try:
            if action != "reload_files":
                self._keeper.require_whole()
            status, body = await getattr(self, f"_{action}")(**arguments)
        except RefusedError as error:
            status, body = error.status, {"detail": str(error), **error.more}
        except ConfigError as error:
            status, body = 422, {"detail": causes_of(error), "problems": _listed(error.problems)}
        except UncertainError as error:
            status, body = 503, {"detail": f"{error}; the history will show if the change was made"}
        except LogError as error:
            status, body = 503, {"detail": f"nothing was changed, because {error}"}
        except DiskError as error:
            status, body = 507, {"detail": f"the history cannot be used: {error}"}
        if status >= 500:
            log.error("tables request failed", action=action, why=body["detail"])
        if isinstance(body, dict):
            version = body.setdefault("version", self._parts.tables_version)
            body = await in_thread(_encoded, body)
        parcel = self.parcels.keep(body)
        about = {"status": status, "version": version, "parcel": parcel, "size": len(body)}
        return about | {"first": self.parcels.piece(parcel, 0)}

    # Looking

    async def _overview(self, tables: list[str], search: str, offset: int, limit: int) -> Answer:
        version, found = await self._pages(tables, search, offset, limit)
        changed = await in_thread(self._keeper.ledger.history.overlay_counts)
        for table, page in found.items():
            page["differing_from_files"] = changed.get(table, 0)
        return 200, {"version": version, "tables": found, "nodes": await self._keeper.nodes()}

    async def _rows(self, table: str, search: str, offset: int, limit: int) -> Answer:
        version, found = await self._pages([table], search, offset, limit)
        return 200, {"version": version, "table": table, **found[table]}

    async def _pages(self, tables: list[str], *selection: Any) -> tuple[int, Json]:
        await self._catch_up()
        version, mapper = self._parts.tables_version, self._parts.config.mapper
        return version, await in_thread(pages, mapper, tables, *selection)

    async def _catch_up(self) -> None:
        """So that a client reads at one node what it has just written at another."""
        follower, lock = self._keeper.follower, self._keeper.ledger.lock
        with contextlib.suppress(LogError, DiskError):  # the alarms tell of these
            if follower and not lock.locked() and await follower.behind():
                async with lock:
                    await follower.catch_up()

    async def _export(self, tables: list[str]) -> Answer:
        mapper = self._parts.config.mapper
        if is_large(mapper):
            return 200, await in_thread(in_child, export_zip, mapper, tables)
        return 200, await in_thread(export_zip, mapper, tables)

    async def _history(self, limit: int, offset: int) -> Answer:
        await self._catch_up()
        return 200, await in_thread(self._keeper.ledger.history.versions, limit, offset)

    async def _version(self, version: int, limit: int, offset: int) -> Answer:
        found = await in_thread(self._keeper.ledger.history.one_version, version, limit, offset)
        if found is None:
            raise RefusedError(404, f"the history has no version {version}")
        return 200, found

    async def _difference(self, old: int, new: int | None) -> Answer:
        ledger, since = self._keeper.ledger, []
        async with ledger.lock:
            for version in (old, new or ledger.version):
                if not await in_thread(ledger.history.has_version, version):
                    raise RefusedError(404, f"the history has no version {version}")
                since.append(await in_thread(ledger.history.edits_since, version))
            return 200, await ledger.work_out([*since[0], *since[1]], plan_past, *since)

    async def _scheduled(self) -> Answer:
        await self._catch_up()
        return 200, {"scheduled": [each.to_json() for each in self._keeper.ledger.waiting]}

    async def _one_scheduled(self, id_: str) -> Answer:
        waiting = self._keeper.find(id_)
        entry = await in_thread(self._keeper.ledger.history.entry, id_)
        if entry.kind is Kind.SCHEDULE:
            change = await in_thread(unpack_request, entry.body)
        else:
            change = await in_thread(lambda: change_of(unpack_edits(entry.body)).to_json())
        return 200, {**waiting.to_json(), "change": change}

    async def _move(self, **what: Any) -> Answer:
        await self._catch_up()
        version, mapper = self._parts.tables_version, self._parts.config.mapper
        try:
            change = await in_thread(moves.move, mapper, **what)
        except ValueError as error:
            raise RefusedError(422, str(error)) from None
        return 200, {"version": version, "change": change}

    # Changing

    async def _change(self, parcel: str, asked: Json, start: float | None) -> Answer:
        made = await self._keeper.change(self.parcels.take(parcel), Asked(**asked), start)
        body = _made(made, asked)
        if start is None:
            return 200, body
        scheduled = {"changed": False, "id": made.entry and made.entry.id, "start": rfc3339(start)}
        return 202 if made.entry else 200, body | scheduled

    async def _roll_back(self, to: int | None, asked: Json) -> Answer:
        return 200, _made(await self._keeper.roll_back(to, Asked(**asked)), asked)

    async def _cancel(self, id_: str, asked: Json) -> Answer:
        await self._keeper.cancel(id_, Asked(**asked))
        return 200, {"id": id_, "result": "The change will not be made."}

    async def _reload_files(self, asked: Json) -> Answer:
        wish = Asked(**asked)
        if wish.dry_run:
            try:
                problems, plan = await self._keeper.reload(wish)
            except ConfigError as error:
                problems, plan = error.problems, None
            problems = [] if plan else problems  # what needs confirming is in the preview
        else:
            log.info("reload asked for", by=wish.by)
            problems, plan = await self._reload(wish)
        body = {
            "reloaded": not (problems or wish.dry_run),
            "problems": _listed(problems),
            "tables": self._parts.config.mapper.row_counts,
            "changed": bool(plan) and not (problems or wish.dry_run),
            "dry_run": wish.dry_run,
            "differing_from_files": await in_thread(self._keeper.ledger.history.overlay_counts),
            **(plan.preview() if plan else {"summary": [], "to_confirm": [], "notes": []}),
        }
        if problems:
            return 409, {"detail": causes_of(ConfigError(problems)), **body}
        return 200, body


def _made(made: Made, asked: Json) -> Json:
    assert made.plan is not None
    return {
        "version": made.version,
        "changed": made.entry is not None,
        "dry_run": asked["dry_run"],
        "counts": made.plan.counts,
        **made.plan.preview(),
    }


def _listed(problems: Sequence[Problem]) -> list[Json]:
    return [
        {"file": str(problem.file), "line": problem.line, "cause": problem.cause}
        for problem in itertools.islice(problems, _PROBLEMS_SHOWN)
    ]


def _encoded(body: Json) -> bytes:
    """By the encoder that is written in Python, as the other keeps the interpreter throughout."""
    return "".join([*json.JSONEncoder(separators=(",", ":")).iterencode(body), "\n"]).encode()
