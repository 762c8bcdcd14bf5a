"""Watches the sockets of calls that no worker knows of yet, and wakes each when media needs it.

A call that is refused, cancelled or over at once then costs its worker nothing, and any other is
handed over in one message. The first packet waits in its socket meanwhile.
"""

import asyncio
import itertools
import select
from collections.abc import Callable, Iterable

Wake = Callable[[], None]

_PATIENCE = 0.5  # seconds from an agreement, after which RTCP and the media timeout need a worker


class Dormancy:
    def __init__(self) -> None:
        self._watched: dict[int, Wake] = {}
        self._due: dict[Wake, float] = {}
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        # The loop's own readers would cost several times as much to add and remove.
        self._loop, self._epoll = asyncio.get_running_loop(), select.epoll()
        self._loop.add_reader(self._epoll, self._on_packets)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        if hasattr(self, "_epoll") and not self._epoll.closed:
            self._loop.remove_reader(self._epoll)
            self._epoll.close()

    def watch(self, descriptors: Iterable[int], wake: Wake) -> None:
        for descriptor in descriptors:
            self._epoll.register(descriptor, select.EPOLLIN)
            self._watched[descriptor] = wake

    def unwatch(self, descriptors: Iterable[int]) -> None:
        for descriptor in descriptors:
            if self._watched.pop(descriptor, None):
                self._epoll.unregister(descriptor)

    def wake_soon(self, wake: Wake) -> None:
        self._due.setdefault(wake, self._loop.time() + _PATIENCE)
        self._timer = self._timer or self._loop.call_later(_PATIENCE, self._on_time)

    def cancel(self, wake: Wake) -> None:
        self._due.pop(wake, None)

    def _on_packets(self) -> None:
        for descriptor, _ in self._epoll.poll(0):
            if wake := self._watched.get(descriptor):
                wake()

    def _on_time(self) -> None:
        now, due = self._loop.time(), self._due
        try:
            for wake in list(itertools.takewhile(lambda wake: due[wake] <= now, due)):
                del due[wake]
                wake()
        finally:
            wait = max(next(iter(due.values()), now) - now, _PATIENCE / 10)
            self._timer = self._loop.call_later(wait, self._on_time) if due else None
