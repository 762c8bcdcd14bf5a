"""This node's sign of life in a shared store, and its view of the other nodes'."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from iwf.base.clock import Alarm, Clock
from iwf.base.side import Side
from iwf.base.store import Store, StoreFailure, Swap, pack, unpack

PREFIX = "node/"
_VERSION = 1
_RENEWALS = 5  # within one lease
_BACKLOG = 0.2  # seconds for reading what came during a pause


@dataclass(frozen=True)
class Node:
    contacts: Mapping[str, str]  # a SIP URI for each side
    leaving: bool

    @classmethod
    def read(cls, text: str | None) -> "Node | None":
        """A lease that we cannot read is still a sign of life."""
        if text is None:
            return None
        fields = unpack(_VERSION, text) or {}
        contacts = fields.get("contacts")
        return cls(contacts if isinstance(contacts, dict) else {}, fields.get("leaving") is True)


class LeaseOwner(Protocol):
    @property
    def leaving(self) -> bool: ...

    def contacts(self) -> dict[Side, str]: ...

    def on_regained(self) -> None:
        """The lease had lapsed, or the store had lost it, and it is now renewed."""

    def on_tick(self, *, vacancy: bool) -> None:
        """`vacancy` says that there may be records to take over."""


class Lease:
    def __init__(
        self, clock: Clock, store: Store, node: str, seconds: Callable[[], float], owner: LeaseOwner
    ) -> None:
        self.others: dict[str, Node] = {}
        self.refused = False  # the store has failed every renewal since the start
        self._clock = clock
        self._store = store
        self._key = PREFIX + node
        self._seconds = seconds
        self._owner = owner
        self._text: str | None = None
        self._until: float | None = None
        self._trust_from = 0.0
        self._paused_at = math.inf  # if no renewal has begun by then
        self._awake_at = 0.0
        self._vacancy = True
        self._busy = False
        self._renewal = Alarm(clock)

    @property
    def valid(self) -> bool:
        return self._until is not None and self._clock.now() < self._until

    @property
    def may_judge(self) -> bool:
        """After an outage of the store, the others need time to renew their leases too."""
        return self.valid and self._clock.now() >= self._trust_from and not self._store.divided

    @property
    def has_successor(self) -> bool:
        return self.valid and any(not node.leaving for node in self.others.values())

    @property
    def just_woken(self) -> bool:
        """Whether the process has stood still for most of a lease, until a moment ago."""
        return not self._awake_at <= self._clock.now() < self._paused_at

    def start(self) -> None:
        now = self._clock.now()
        if now >= self._paused_at:
            self._awake_at = now + _BACKLOG
        self._paused_at = now + self._seconds() * (_RENEWALS - 1) / _RENEWALS
        self._renewal.start(self._seconds() / _RENEWALS, self.start)
        if not self._busy:
            self._renew()
        self._tick()

    def withhold_judgement(self) -> None:
        self._trust_from, self._vacancy = self._clock.now() + 2 * self._seconds(), True

    def _tick(self) -> None:
        vacancy = self._vacancy and self.may_judge
        self._vacancy &= not vacancy
        self._owner.on_tick(vacancy=vacancy)

    def stop(self) -> None:
        self._renewal.stop()
        self._paused_at = math.inf
        self._store.delete(self._key)

    def _renew(self) -> None:
        owner, seconds, sent = self._owner, self._seconds(), self._clock.now()
        text = pack(_VERSION, {"contacts": owner.contacts(), "leaving": owner.leaving})

        def swapped(result: Swap | StoreFailure) -> None:
            self._busy = False
            self.refused |= isinstance(result, StoreFailure) and self._until is None
            if isinstance(result, StoreFailure) or not self._renewal.running:
                return
            self._text = result.value
            if not result.done:
                self._until = self._until and 0.0
                self._renew()
                return
            lapsed = self.refused or (self._until is not None and not self.valid)
            self._until, self.refused = sent + seconds, False
            if lapsed:
                self.withhold_judgement()
                owner.on_regained()
            known = set(self.others)
            # A dead node's calls are silent, so they do not wait for the next renewal.
            self.look(lambda: self._tick() if known - self.others.keys() else None)

        self._busy = True
        self._store.swap(self._key, self._text, text, seconds, swapped)

    def look(self, done: Callable[[], None]) -> None:
        """Calls `done` only if the store answers, and has our own lease."""

        def scanned(found: dict[str, str] | StoreFailure) -> None:
            if isinstance(found, StoreFailure) or self._key not in found:
                return
            nodes = {key: Node.read(text) for key, text in found.items() if key != self._key}
            others = {key.removeprefix(PREFIX): node for key, node in nodes.items() if node}
            gone = self.others.keys() - others.keys()
            self._vacancy |= bool(gone) or any(node.leaving for node in others.values())
            self.others = others
            done()

        self._store.scan(PREFIX, scanned)

    def is_vacant(self, node: str) -> bool:
        """Whether that node's records are there for the taking, as of the latest look."""
        return node not in self.others or self.others[node].leaving
