"""What calls and messages ask for keys. There is one for a server, and it outlives reloads."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from iwf.base.clock import Clock
from iwf.base.store import MemoryStore, Store
from iwf.keys import exchange, sealing
from iwf.keys.derive import Key
from iwf.keys.exchange import Addressed, Opened
from iwf.keys.fault import KeyFault
from iwf.keys.files import KeyFiles
from iwf.keys.group_ring import GroupKeys
from iwf.keys.pairings import Pairings, Runner
from iwf.keys.parameters import KeyParameters
from iwf.keys.replays import Replays
from iwf.keys.ring import Keyring
from iwf.keys.ssrcs import SsrcLedger

T = TypeVar("T")
_NO_KEYS = KeyFiles()
_REPLAYED = "the I_MESSAGE has been used before"


def _always() -> bool:
    return True


class Security:
    """No callback comes from within a method. A `level` is an eMLPP level, so 0 goes first."""

    def __init__(
        self,
        clock: Clock,
        files: KeyFiles = _NO_KEYS,
        store: Store | None = None,
        runner: Runner | None = None,
        random_bytes: Callable[[int], bytes] = secrets.token_bytes,
    ) -> None:
        self.clock = clock
        self.random_bytes = random_bytes
        self.pairings = Pairings(clock, runner)
        self.replays = Replays(clock, store)
        self.ssrcs = SsrcLedger(store, random_bytes)
        self.groups = GroupKeys(clock)
        self.store = store or MemoryStore(clock)
        self.alarms: dict[str, str] = {}
        self.on_alarm: Callable[[str, str | None], None] = lambda name, cause: None
        self.on_change: list[Callable[[], None]] = []  # after a reload, or new keys
        self.reconfigure(files)

    def reconfigure(self, files: KeyFiles) -> None:
        self.files, self.settings, self.provisioned = files, files.settings, files.provisioned
        self.use_ring(files.ring)

    def use_ring(self, ring: Keyring) -> None:
        self.ring = ring
        for changed in self.on_change:
            changed()

    def report_alarms(self, on_alarm: Callable[[str, str | None], None]) -> None:
        """Those that stand already too."""
        self.on_alarm = on_alarm
        for name, cause in self.alarms.items():
            on_alarm(name, cause)

    def set_alarm(self, name: str, cause: str | None) -> None:
        """It stands until its cause is None."""
        if cause is None:
            self.alarms.pop(name, None)
        else:
            self.alarms[name] = cause
        self.on_alarm(name, cause)

    def run(self, level: int, job: Callable[[], T], done: Callable[[T | KeyFault], object]) -> None:
        self.pairings.run(level, job, done)

    def authenticate(
        self,
        data: bytes,
        done: Callable[[Addressed | KeyFault], object],
        *,
        initiator: str | None,
        responders: Sequence[str],
        level: int,
        fresh: bool = True,
        in_call: bool = False,
        wanted: Callable[[], bool] = _always,
    ) -> None:
        """Checks an I_MESSAGE's addressee and signature, and with `fresh` its time and replay.

        One that comes `in_call` is never shed, which would end that call.
        """
        max_age = self.settings.max_age
        try:
            found = exchange.address(
                self.ring,
                data,
                initiator=initiator,
                responders=responders,
                now=self.clock.wall(),
                max_age=max_age if fresh else None,
            )
            if fresh and self.replays.knows(found.message):
                raise KeyFault(_REPLAYED)
        except KeyFault as fault:
            self.clock.call_later(0, partial(done, fault.with_traceback(None)))
            return

        def checked(fault: KeyFault | None) -> None:
            if fault or not fresh:
                done(fault or found)
            else:
                self.replays.take(found.message, max_age, taken)

        def taken(new: bool) -> None:
            done(found if new else KeyFault(_REPLAYED))

        work = partial(exchange.authenticate, found.message, found.sender)
        self.pairings.run(level, work, checked, unproved=fresh and not in_call, wanted=wanted)

    def decrypt(
        self,
        found: Addressed,
        done: Callable[[Opened | KeyFault], object],
        *,
        level: int,
        wanted: Callable[[], bool] = _always,
    ) -> None:
        """For what `authenticate` has given."""

        def work() -> Opened:
            opened = exchange.decrypt(found)
            return replace(opened, key=self.as_set(opened.key))

        self.pairings.run(level, work, done, wanted=wanted)

    def as_set(self, key: Key) -> Key:
        """With the operator's word on the rollover count."""
        choice = self.settings.send_roc
        return key if choice == "auto" else replace(key, roc=choice == "always")

    def open(
        self,
        data: bytes,
        done: Callable[[Opened | KeyFault], object],
        *,
        initiator: str | None,
        responders: Sequence[str],
        level: int,
        fresh: bool = True,
    ) -> None:
        def checked(found: Addressed | KeyFault) -> None:
            if isinstance(found, KeyFault):
                done(found)
            else:
                self.decrypt(found, done, level=level)

        self.authenticate(
            data, checked, initiator=initiator, responders=responders, level=level, fresh=fresh
        )

    def make(
        self,
        key: Key,
        done: Callable[[bytes | KeyFault], object],
        *,
        initiator: str,
        responder: str,
        level: int,
        parameters: KeyParameters | None = None,
        extension: bytes | None = None,
        wanted: Callable[[], bool] = _always,
    ) -> None:
        work = partial(
            exchange.make_message,
            self.ring,
            key,
            initiator,
            responder,
            self.clock.wall(),
            parameters=parameters,
            extension=extension,
            hide_identities=self.settings.hide_identities,
        )
        self.pairings.run(level, work, done, wanted=wanted)

    def seal(self, data: bytes, uid: bytes | None = None) -> str:
        """Raises KeyFault, as `unseal` does."""
        return sealing.seal(self.ring, data, uid)

    def unseal(self, text: str) -> bytes:
        return sealing.unseal(self.ring, text)
