"""The GMKs that are held, and which of them a group uses at a given time (TS 33.180 E.6)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from iwf.base.clock import Alarm, Clock
from iwf.keys.derive import Key
from iwf.mapping.address import Address

_MOST_KEYS = 8  # of one group; a receiver tries each for a talker who names none
_MOST_REVOKED = 64
_MOST_CALLS = 1024
_OVERLAP = 300.0  # seconds for which an expired key still opens speech, as clocks differ


def name_of(group: str) -> str:
    """Spellings of one URI have one name."""
    return Address.parse(group).key


@dataclass(frozen=True)
class GroupKey:
    group: str
    key: Key
    activation: float  # seconds since 1970
    expiry: float | None = None
    revoked: bool = False
    issued: float = 0.0  # of the I_MESSAGE; a later one may change a key's times

    def valid_at(self, now: float, overlap: float = 0.0) -> bool:
        return not self.revoked and (self.expiry is None or now < self.expiry + overlap)


class GroupKeys:
    """`watchers` are called when a key comes, goes, becomes active or expires."""

    def __init__(self, clock: Clock) -> None:
        self.watchers: dict[object, Callable[[], None]] = {}
        self._clock = clock
        self._groups: dict[str, dict[int, GroupKey]] = {}
        self._calls: dict[str, str | None] = {}
        self._turn = Alarm(clock)

    def __iter__(self) -> Iterator[GroupKey]:
        return (key for keys in self._groups.values() for key in keys.values())

    def add(self, new: GroupKey) -> bool:
        """Whether it is news. A revocation is for good, so a replayed message cannot undo it."""
        keys = self._groups.setdefault(name_of(new.group), {})
        known = keys.get(new.key.key_id)
        if known and (known.revoked or (known.issued >= new.issued and not new.revoked)):
            return False
        if known and new.activation == new.issued:  # sent again, which does not make it newer
            new = replace(new, activation=min(known.activation, new.activation))
        keys[new.key.key_id] = new
        self._prune(keys)
        self._changed()
        return known is None or replace(known, issued=new.issued) != new

    def remove(self, old: GroupKey) -> None:
        self._groups.get(name_of(old.group), {}).pop(old.key.key_id, None)
        self._changed()

    def _prune(self, keys: dict[int, GroupKey]) -> None:
        now = self._clock.wall()
        in_use = _latest(keys, now)
        for revoked, most in ((False, _MOST_KEYS), (True, _MOST_REVOKED)):
            alike = [key for key in keys.values() if key.revoked == revoked]
            # The past goes first, and then the most distant future.
            alike.sort(
                key=lambda k: (k is not in_use, k.activation <= now, abs(k.activation - now))
            )
            for key in alike[most:]:
                del keys[key.key.key_id]

    def knows(self, group: str) -> bool:
        """Whether the group has ever had a key."""
        return name_of(group) in self._groups

    def of(self, group: str) -> list[GroupKey]:
        return list(self._groups.get(name_of(group), {}).values())

    def current(self, group: str) -> GroupKey | None:
        return _latest(self._groups.get(name_of(group), {}), self._clock.wall())

    def opening(self, group: str) -> list[GroupKey]:
        """All that a talker may be using, the newest first."""
        now = self._clock.wall()
        valid = [key for key in self.of(group) if key.valid_at(now, _OVERLAP)]
        return sorted(valid, key=lambda key: -key.activation)

    def lack(self, group: str) -> str:
        """Why a group has no current key."""
        keys, now = self.of(group), self._clock.wall()
        if not keys:
            return f"no key for group {group} has been delivered"
        last = max(keys, key=lambda key: key.activation)
        fate = "is not active yet" if last.valid_at(now) else "has expired"
        return f"GMK {last.key.key_id:08x} of {group} {'is revoked' if last.revoked else fate}"

    def runs_out(self, group: str) -> float | None:
        """When the group will first be without a key, if ever."""
        until = self._clock.wall()
        for key in sorted(self.of(group), key=lambda key: key.activation):
            if key.activation <= until and key.valid_at(until):
                if key.expiry is None:
                    return None
                until = key.expiry
        return until

    def remember(self, call: str, group: str | None) -> None:
        """Whose key an ad hoc call uses, for when we have to rejoin it. None is for no key."""
        self._calls.pop(call, None)
        self._calls[call] = group
        if len(self._calls) > _MOST_CALLS:
            del self._calls[next(iter(self._calls))]

    def recall(self, call: str | None, default: str | None) -> str | None:
        return self._calls.get(call or "", default)

    def watch(self, watcher: object, changed: Callable[[], None]) -> None:
        self.watchers[watcher] = changed
        self._await_turn()

    def unwatch(self, watcher: object) -> None:
        if self.watchers.pop(watcher, None) and not self.watchers:
            self._turn.stop()

    def _changed(self) -> None:
        self._await_turn()
        for changed in list(self.watchers.values()):
            changed()

    def _await_turn(self) -> None:
        now, turns = self._clock.wall(), [key.activation for key in self]
        turns += [key.expiry + late for key in self if key.expiry for late in (0, _OVERLAP)]
        due = min((turn for turn in turns if turn > now), default=None)
        if due is None or not self.watchers:
            self._turn.stop()
        else:  # at least each minute, as the wall clock may be set
            self._turn.start(min(due - now + 0.001, 60), self._changed)


def _latest(keys: dict[int, GroupKey], now: float) -> GroupKey | None:
    active = [key for key in keys.values() if key.activation <= now and key.valid_at(now)]
    return max(active, key=lambda key: (key.activation, key.issued), default=None)
