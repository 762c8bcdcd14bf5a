"""Remembers the I_MESSAGEs that were taken, for as long as their time would pass (RFC 3830 5.4)."""

import hashlib
from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.base.store import Store, StoreFailure, Swap, pack
from iwf.keys.mikey import IMessage

PREFIX = "mikey/"
_VERSION = 1
_STORE_WAIT = 0.05  # seconds; a store at fault must not hold calls up


def _name(message: IMessage) -> str:
    """Not of the signature, as anybody can turn a valid one into another."""
    return PREFIX + hashlib.sha256(message.signed).hexdigest()[:32]


class Replays:
    """The store knows of those that an earlier process or another node has taken."""

    def __init__(self, clock: Clock, store: Store | None) -> None:
        self._clock = clock
        self._store = store
        self._until: dict[str, float] = {}  # oldest first

    def knows(self, message: IMessage) -> bool:
        return _name(message) in self._until

    def take(self, message: IMessage, max_age: float, done: Callable[[bool], None]) -> None:
        """For one whose signature is good. `done` is told whether it is new, perhaps at once."""
        name, now, wait = _name(message), self._clock.now(), Alarm(self._clock)
        while self._until and self._until[oldest := next(iter(self._until))] < now:
            del self._until[oldest]
        if name in self._until:
            done(False)
            return
        lifetime = 2 * max_age + 1
        self._until[name] = now + lifetime

        def answered(result: Swap | StoreFailure) -> None:
            if wait.running:
                wait.stop()
                done(isinstance(result, StoreFailure) or result.done)

        if self._store:
            wait.start(_STORE_WAIT, lambda: done(True))
            self._store.swap(name, None, pack(_VERSION, {}), lifetime, answered)
        else:
            done(True)

    def forget(self, message: IMessage) -> None:
        """For a call that we could not serve, so that its server may try another node."""
        if self._until.pop(name := _name(message), None) is not None and self._store:
            self._store.delete(name)
