"""The store, as a procedure awaits it."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

from iwf.base.steps import Step
from iwf.base.store import Store, StoreFailure, Swap, pack, unpack

VERSION = 1
Fields = dict[str, Any]
_ATTEMPTS = 300  # every lost swap is another writer's won one, and an SMS has 255 parts


class StoreUnavailable(Exception):
    """The sender is to try again."""


def digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]


class Ledger:
    """What is awaited here raises StoreUnavailable."""

    def __init__(self, store: Store) -> None:
        self.store = store

    async def read(self, key: str) -> Fields | None:
        found: str | StoreFailure | None = await Step(lambda done: self.store.get(key, done))
        if isinstance(found, StoreFailure):
            raise StoreUnavailable
        return unpack(VERSION, found)

    async def scan(self, prefix: str) -> dict[str, Fields]:
        found: dict[str, str] | StoreFailure = await Step(
            lambda done: self.store.scan(prefix, done)
        )
        if isinstance(found, StoreFailure):
            raise StoreUnavailable
        return {key: fields for key, text in found.items() if (fields := unpack(VERSION, text))}

    async def amend(
        self, key: str, ttl: float, change: Callable[[Fields | None], Fields | None]
    ) -> None:
        """As `update`, for a record that is likely to be there."""
        found: str | StoreFailure | None = await Step(lambda done: self.store.get(key, done))
        if isinstance(found, StoreFailure):
            raise StoreUnavailable
        await self.update(key, ttl, change, found)

    async def update(
        self,
        key: str,
        ttl: float,
        change: Callable[[Fields | None], Fields | None],
        found: str | None = None,
    ) -> Fields | None:
        """Applies `change` atomically, and returns what the key then holds.

        `change` is first tried on `found`. Its None keeps the record as it is.
        """
        for _ in range(_ATTEMPTS):
            fields = change(unpack(VERSION, found))
            if fields is None:
                return unpack(VERSION, found)
            result = await self._swap(key, found, pack(VERSION, fields), ttl)
            if isinstance(result, StoreFailure):
                break
            if result.done:
                return fields
            found = result.value
        raise StoreUnavailable

    def _swap(self, key: str, old: str | None, new: str, ttl: float) -> Step[Swap | StoreFailure]:
        return Step(lambda done: self.store.swap(key, old, new, ttl, done))

    def write(self, key: str, fields: Fields, ttl: float) -> None:
        """Not awaited: whatever is asked of the store afterwards takes effect after it."""
        self.store.put(key, pack(VERSION, fields), ttl)

    def create(self, key: str, fields: Fields, ttl: float) -> None:
        """As `write`, but keeps a record that is there."""
        self.store.swap(key, None, pack(VERSION, fields), ttl)

    def written(self, key: str, fields: Fields, ttl: float) -> Step[StoreFailure | None]:
        return Step(lambda done: self.store.put(key, pack(VERSION, fields), ttl, done))
