"""The log of changes that the nodes share: numbered places, each taken by compare-and-set.

The store only orders and carries the entries. Each node keeps them all on its own disk, and
writes them again if the store has lost them.
"""

import asyncio
import base64
import secrets
from collections.abc import Callable
from typing import Any

from iwf.base.store import Store, StoreFailure, pack, unpack
from iwf.config.versions.entry import Entry
from iwf.config.versions.plans import Json

_PLACE, _ENTRY, _NODE = "table-log/", "table-entry/", "table-node/"
_FORMAT = 1
_FOR_EVER = 1e9  # seconds
_PART = 1 << 17  # bytes that hold up no lease
_AT_ONCE = 64
_PRESENCE = 3.0


class LogError(Exception):
    """The shared log cannot be used at present. The text names the cause."""


class UnreachableError(LogError):
    """The store raises an alarm of its own for this."""


class UncertainError(UnreachableError):
    """The store may have taken the entry."""


class SharedLog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._name = secrets.token_hex(8)

    async def ids_after(self, position: int, last: str | None) -> list[str] | None:
        """None if `last` is no longer at that position, as the store has lost writes."""
        ours, *ids = await self._get([f"{_PLACE}{position + n}" for n in (0, 1)])
        if ours != last:
            return None
        while None not in ids:
            begin = position + len(ids) + 1
            ids += await self._get([f"{_PLACE}{begin + n}" for n in range(min(len(ids), _AT_ONCE))])
        return [id_ for id_ in ids[: ids.index(None)] if id_]

    async def fetch(self, id_: str) -> Entry:
        try:
            (text,) = await self._get([_ENTRY + id_])
            fields = unpack(_FORMAT, text) or {}
            parts = [base64.b64decode(fields["body"])]
            for number in range(1, fields["parts"]):
                (part,) = await self._get([f"{_ENTRY}{id_}/{number}"])
                parts.append(base64.b64decode(part))  # type: ignore[arg-type]
            return Entry.read(fields["head"], b"".join(parts))
        except (KeyError, TypeError, ValueError):
            why = "is missing from the store, is damaged, or was written by a later release"
            raise LogError(f"change {id_} {why}") from None

    async def append(self, entry: Entry, position: int) -> bool:
        """False if another node has taken that position."""
        starts = range(0, len(entry.body), _PART)
        for number, start in reversed(list(enumerate(starts))):
            key, text = _ENTRY + entry.id, base64.b64encode(entry.body[start:][:_PART]).decode()
            if number:
                key += f"/{number}"
            else:
                text = pack(_FORMAT, {"head": entry.head(), "parts": len(starts), "body": text})
            await self._ask(self._store.put, key, text, _FOR_EVER)
        try:
            swap = await self._ask(
                self._store.swap, f"{_PLACE}{position}", None, entry.id, _FOR_EVER
            )
        except UnreachableError as error:
            raise UncertainError(str(error)) from None
        return bool(swap.value == entry.id)

    def announce(self, node: Json) -> None:
        self._store.put(_NODE + self._name, pack(_FORMAT, {"node": node}), _PRESENCE)

    def withdraw(self) -> None:
        self._store.delete(_NODE + self._name)

    async def other_nodes(self) -> list[Json]:
        found = await self._ask(self._store.scan, _NODE)
        found.pop(_NODE + self._name, None)
        return [fields["node"] for text in found.values() if (fields := unpack(_FORMAT, text))]

    async def _get(self, keys: list[str]) -> list[str | None]:
        return list(await asyncio.gather(*(self._ask(self._store.get, key) for key in keys)))

    async def _ask(self, operation: Callable[..., None], *arguments: Any) -> Any:
        answer = asyncio.get_running_loop().create_future()
        operation(*arguments, lambda result: None if answer.done() else answer.set_result(result))
        if isinstance(result := await answer, StoreFailure):
            raise UnreachableError(f"the shared store does not answer: {result.cause}")
        return result
