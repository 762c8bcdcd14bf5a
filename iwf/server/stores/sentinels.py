"""Which server is the master, by Redis's "Sentinel client spec". Each sentinel has a thread.

A deposed master goes on taking writes for some ten seconds, and loses them. So the sentinels are
listened to all the time, and not only when a connection breaks.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from iwf.base.net import Address, host_port
from iwf.server.stores.names import Names
from iwf.server.stores.resp import BROKEN, Connection
from iwf.server.stores.threaded import StoreError

_EVENTS = (
    "+try-failover",
    "+promoted-slave",
    "+switch-master",
    "+config-update-from",
    "+failover-end",
)
_POLL = 1.0  # in case an event is missed
_FRESH = 3.0
_SPREAD = 2.5  # for the news of a promotion to reach every sentinel
_LONGEST_DOUBT = 20.0  # after that, a dead node's calls have waited long enough


@dataclass(frozen=True)
class _Report:
    master: Address
    epoch: int  # of the configuration; the highest is right
    asked: float
    promoting_since: float | None  # a fail-over has begun, and has no new master yet


class Sentinels:
    """For any thread."""

    def __init__(
        self,
        places: Sequence[Address],
        name: str,
        names: Names,
        connect: Callable[[Address], Connection],
    ) -> None:
        self.master: Address | None = None
        self._places = list(dict.fromkeys(places))
        self._name = name
        self._names = names
        self._connect = connect
        self._reports: dict[Address, _Report] = {}  # each one's last
        self._faults: dict[Address, str] = {}
        self._replica_left = -math.inf
        self._lock = threading.Lock()
        self._heard = threading.Event()
        self._closed = threading.Event()
        for place in self._places:
            threading.Thread(
                target=self._follow, args=[place], name="sentinel", daemon=True
            ).start()

    def await_master(self, patience: float) -> Address:
        """Waits only at the start, when the first to answer may be out of date."""
        self._heard.wait(patience)
        self._heard.set()
        if self.master is None:
            raise StoreError(f"no sentinel names the master: {self._why()}")
        return self.master

    @property
    def failing_over(self) -> bool:
        """Whether another server may be the master already."""
        with self._lock:
            now, reports = time.monotonic(), self._fresh()
            since = [each.promoting_since for each in reports if each.promoting_since]
            if not any(each.asked > self._replica_left + _SPREAD for each in reports):
                since.append(self._replica_left)
        return any(now < moment + _LONGEST_DOUBT for moment in since)

    @property
    def trouble(self) -> str | None:
        with self._lock:
            silent = len(self._faults) == len(self._places)
        return f"no sentinel answers, so no fail-over is seen: {self._why()}" if silent else None

    def replica_left(self) -> None:
        """It may have been promoted, which the master learns only much later."""
        self._replica_left = time.monotonic()

    def master_failed(self, its_master: Address | None = None) -> None:
        """What a silent sentinel once said counts no longer, if there is other news."""
        with self._lock:
            if fresh := self._fresh():
                self._reports = {k: each for k, each in self._reports.items() if each in fresh}
                self._choose()
            elif its_master:  # the sentinels have made it a replica, so it knows their choice
                self.master = its_master

    def close(self) -> None:
        self._closed.set()

    def _why(self) -> str:
        with self._lock:
            faults = [
                f"{host_port(at)}: {self._faults.get(at, 'no answer')}" for at in self._places
            ]
        return faults[0]

    def _fresh(self) -> list[_Report]:
        now = time.monotonic()
        return [
            report
            for place, report in self._reports.items()
            if now < report.asked + _FRESH and place not in self._faults
        ]

    def _choose(self) -> None:
        reports = self._reports.values()
        self.master = max(reports, key=lambda r: (r.epoch, r.master == self.master)).master

    def _follow(self, place: Address) -> None:
        while not self._closed.is_set():
            try:
                self._listen(place)
            except (*BROKEN, StoreError) as error:
                self._note(place, str(error))
            except (ValueError, TypeError, LookupError, AttributeError):
                self._note(place, "it does not answer as a sentinel does")
            self._closed.wait(_POLL / 2)

    def _listen(self, place: Address) -> None:
        with (
            contextlib.closing(self._connect(place)) as events,
            contextlib.closing(self._connect(place)) as questions,
        ):
            events.ask(("SUBSCRIBE", *_EVENTS))  # if an ACL forbids it, the polls remain
            self._follow_replicas(questions)
            while not self._closed.is_set():
                self._note(place, self._ask(place, questions))
                events.await_news(_POLL)

    def _follow_replicas(self, sentinel: Connection) -> None:
        """One of them is the next master, and DNS may be silent by then."""
        (replicas,) = sentinel.ask(("SENTINEL", "replicas", self._name))
        for fields in replicas if isinstance(replicas, list) else ():
            self._names.follow(_fields(fields)["ip"])

    def _ask(self, place: Address, sentinel: Connection) -> _Report:
        asked = time.monotonic()
        # The epoch first, so that an old address never gets a new one.
        about, address = sentinel.ask(
            ("SENTINEL", "master", self._name), ("SENTINEL", "get-master-addr-by-name", self._name)
        )
        if isinstance(about, Exception) or isinstance(address, Exception):
            raise StoreError(str(about if isinstance(about, Exception) else address))
        fields, master = _fields(about), (address[0].decode(), int(address[1]))
        self._names.follow(master[0])
        since = None
        if "failover_in_progress" in fields["flags"] and master == (
            fields["ip"],
            int(fields["port"]),
        ):
            last = self._reports.get(place)
            since = (last and last.promoting_since) or asked
        return _Report(master, int(fields["config-epoch"]), asked, since)

    def _note(self, place: Address, news: _Report | str) -> None:
        with self._lock:
            if isinstance(news, str):
                self._faults[place] = news
            else:
                self._faults.pop(place, None)
                self._reports[place] = news
                self._choose()
            count = len(self._places)
            if 2 * len(self._reports) > count or len({*self._reports, *self._faults}) == count:
                self._heard.set()


def _fields(reply: list[bytes]) -> dict[str, str]:
    words = [word.decode(errors="replace") for word in reply]
    return dict(zip(words[::2], words[1::2], strict=True))
