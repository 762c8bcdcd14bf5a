"""Keeps this node's records in the store, and finds out when another node has taken one.

Every write is a compare-and-set, so a node that was cut off overwrites nothing.
"""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from iwf.base.clock import Alarm, Clock
from iwf.base.jsontext import ascii_json
from iwf.base.store import Store, StoreFailure, Swap, unpack

State = dict[str, Any]

VERSION = 1
UNOWNED = ""  # the owner of a record that is left for whoever comes
TTL = 86_400.0  # a record is rewritten at each session refresh
HEAD = 64  # characters of a record that hold its node and serial, and so tell it from any other
_OWNER = re.compile(r'{"node":"([^"]*)"')
_RETRY = 0.5
_GATHER = 0.1  # seconds; under load, the records of private calls share one trip to the disk
_BATCH = 128  # looks in one turn of the loop; it may set up 32 calls, and each needs three


class Stored(NamedTuple):
    node: str
    state: State
    serial: int  # grows with each write of that node
    home: str | None  # the writer's SIP address, which its next process has too

    @classmethod
    def read(cls, text: str | None) -> "Stored | None":
        fields = unpack(VERSION, text) or {}
        node, state = fields.get("node"), fields.get("state")
        if not (isinstance(node, str) and isinstance(state, dict)):
            return None
        serial = fields.get("serial")
        return cls(node, state, serial if isinstance(serial, int) else 0, fields.get("home"))


def owner_in(head: str) -> str | None:
    match = _OWNER.match(head)
    return match[1] if match else None


def fence_key(node: str) -> str:
    """Present once another node has begun to take that node's records."""
    return f"fence/{node}"


class Owner(Protocol):
    def describe(self, key: str) -> State | None:
        """What the record should say now; None if it should go."""

    def lost(self, key: str, state: State) -> None:
        """Another node has taken the record, which last said `state`."""

    def overlap(self, key: str, ours: State, theirs: State) -> bool:
        """Whether two states of a record have a call in common."""


@dataclass
class _Entry:
    text: str | None = None  # what we last knew the store to hold
    state: State | None = None  # in that text
    busy: bool = False
    unverified: bool = False
    parting: State | None = None
    taken_from: tuple[str, int] | None = None  # the node and the serial

    def take(self, text: str, state: State, former: Stored | None) -> None:
        self.text, self.state, self.parting = text, state, None
        self.taken_from = (former.node, former.serial) if former else None

    def supersedes(self, stored: Stored) -> bool:
        """Whether the store has gone back to before we took the record."""
        former = self.taken_from
        return former is not None and stored.node == former[0] and stored.serial <= former[1]


class Keeper:
    """Without `shared` there is no other node, and so a record is never lost to one."""

    def __init__(
        self, clock: Clock, store: Store, node: str, owner: Owner, *, shared: bool = True
    ) -> None:
        self.home: str | None = None
        self._shared = shared
        self._clock = clock
        self._written = -math.inf
        self._store = store
        self._node = node
        self._owner = owner
        self._entries: dict[str, _Entry] = {}
        self._dirty: dict[str, bool] = {}  # whether it gives way to others
        self._contested: set[str] = set()
        self._serial = itertools.count()
        self._failing = False
        self._flush = Alarm(clock)
        self._gathering = Alarm(clock)
        self._contest = Alarm(clock)

    @property
    def idle(self) -> bool:
        return self._failing or not (self._dirty or any(e.busy for e in self._entries.values()))

    @property
    def keys(self) -> list[str]:
        return [key for key in self._entries if self.holds(key)]

    def __contains__(self, key: str) -> bool:
        """Whether the record is held, or is being written."""
        return key in self._entries

    def holds(self, key: str) -> bool:
        entry = self._entries.get(key)
        return entry is not None and entry.text is not None

    def unverified(self, key: str) -> bool:
        return key in self._entries and self._entries[key].unverified

    @property
    def verified(self) -> bool:
        return not any(entry.unverified for entry in self._entries.values())

    def knows(self, key: str, head: str) -> bool:
        """Whether that record is ours, though it may still bear another's name."""
        entry = self._entries.get(key)
        return entry is not None and (entry.text or "")[:HEAD] == head

    def touch(self, key: str, *, gather: bool = False) -> None:
        """With `gather`, the write goes last, and waits for others if there has just been one."""
        self._entries.setdefault(key, _Entry())
        self._dirty[key] = gather and self._dirty.get(key, True)
        rest = self._written + _GATHER - self._clock.now() if gather else 0
        if rest <= 0:
            self._schedule()
        elif not self._gathering.running:
            self._gathering.start(rest, self._schedule)

    def changed(self, key: str, *, gather: bool = False) -> None:
        if key in self._entries:
            self.touch(key, gather=gather)

    def give_up(self, key: str, state: State | None) -> None:
        """Leaves the record, with `state` or as it is, for another node or the next start."""
        entry = self._entries.setdefault(key, _Entry())
        entry.parting = entry.parting or state or entry.state
        self.touch(key)

    def take(
        self,
        key: str,
        expected: str | None,
        state: State,
        done: Callable[[Swap | StoreFailure], None],
    ) -> None:
        text = self._text(self._node, state)

        def swapped(result: Swap | StoreFailure) -> None:
            if isinstance(result, Swap) and result.done:
                self._entries.setdefault(key, _Entry()).take(text, state, Stored.read(expected))
            done(result)

        self._store.swap(key, expected, text, TTL, swapped)

    def adopt(self, key: str, text: str, stored: Stored) -> None:
        """Takes a record that is ours by right, and says so in the store when that is possible."""
        self._entries.setdefault(key, _Entry()).take(text, stored.state, stored)
        self.touch(key)

    def verify(self) -> None:
        """Rewrites every record, which either proves it ours or shows who has taken it."""
        for key, entry in self._entries.items():
            entry.unverified = entry.text is not None
            self._dirty.setdefault(key, True)
        self._failing = False
        self._flush.start(0, self._write_some)

    def compare(self, prefix: str, heads: dict[str, str]) -> None:
        """Looks into those of our records that a scan has shown to differ."""
        for key, entry in list(self._entries.items()):
            if key.startswith(prefix) and entry.text and entry.text[:HEAD] != heads.get(key):
                self.touch(key)

    def stop(self) -> None:
        self._entries.clear()
        self._dirty.clear()
        self._flush.stop()
        self._gathering.stop()
        self._contest.stop()

    def _text(self, node: str, state: State) -> str:
        fields = {"node": node, "serial": next(self._serial), "state": state, "version": VERSION}
        return ascii_json(fields | {"home": self.home} if self.home else fields).decode()

    def _schedule(self) -> None:
        if self._dirty and not self._flush.running:
            self._flush.start(_RETRY if self._failing else 0, self._write_some)

    def _write_some(self) -> None:
        """While the store is down, one write at a time is enough to find out when it is back."""
        in_order = sorted(self._dirty, key=self._dirty.__getitem__)
        free = (key for key in in_order if not self._entries[key].busy)
        keys = list(itertools.islice(free, 1 if self._failing else _BATCH))
        for key in keys:
            del self._dirty[key]
            self._write(key, self._entries[key])
        if keys:
            self._written = self._clock.now()
            self._schedule()

    def _write(self, key: str, entry: _Entry) -> None:
        parting = entry.parting
        state = parting or self._owner.describe(key)
        if state is None and entry.text is None and not entry.unverified:
            del self._entries[key]
            return
        text = None if state is None else self._text(UNOWNED if parting else self._node, state)

        def swapped(result: Swap | StoreFailure) -> None:
            if self._entries.get(key) is not entry:
                return
            self._failing = isinstance(result, StoreFailure)
            if isinstance(result, StoreFailure):
                entry.unverified = True  # it may have been written all the same
                self._settle(key, entry, again=True)
            elif result.done and parting:
                entry.parting = None
                self._disown(key, entry)
            elif result.done:
                entry.text, entry.state, entry.unverified = text, state, False
                self._settle(key, entry, again=False)
                if text is None:  # the next look at it drops the entry
                    self.touch(key, gather=True)
            else:
                self._differs(key, entry, result.value)

        entry.busy = True
        self._store.swap(key, entry.text, text, TTL, swapped)

    def _settle(self, key: str, entry: _Entry, *, again: bool) -> None:
        entry.busy = False
        if again:
            self._dirty.setdefault(key, True)
        if key in self._dirty:
            self._schedule()

    def _differs(self, key: str, entry: _Entry, found: str | None) -> None:
        stored = Stored.read(found)
        ours = entry.text is not None and not self._shared
        if found is not None and (
            stored is None or stored.node == self._node or ours or entry.supersedes(stored)
        ):
            entry.text = found
            self._settle(key, entry, again=True)
        elif stored and entry.text is None:
            self._wait_turn(key, entry)
        elif stored and self._owner.overlap(key, entry.state or {}, stored.state):
            self._lost(key, entry)
        else:  # taken and since ended, or else the store has lost what we wrote

            def fenced(marker: str | StoreFailure | None) -> None:
                if isinstance(marker, str):
                    self._lost(key, entry)
                else:
                    entry.text = entry.text if isinstance(marker, StoreFailure) else None
                    self._settle(key, entry, again=key in self._entries)

            self._store.get(fence_key(self._node), fenced)

    def _wait_turn(self, key: str, entry: _Entry) -> None:
        """Two nodes took the same key while the store was down or divided."""
        entry.unverified, entry.parting = False, None
        self._contested.add(key)
        self._contest.start(2 * _RETRY, self._contest_again)
        self._settle(key, entry, again=False)

    def _contest_again(self) -> None:
        while self._contested:
            self.changed(self._contested.pop())

    def _lost(self, key: str, entry: _Entry) -> None:
        state, entry.parting = entry.state, None
        self._disown(key, entry)
        if state is not None:
            self._owner.lost(key, state)

    def _disown(self, key: str, entry: _Entry) -> None:
        entry.text, entry.state, entry.unverified, entry.taken_from = None, None, False, None
        self._settle(key, entry, again=key in self._entries)
