"""Keeps the addresses of peers' host names fresh, without ever blocking the loop."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable

import structlog

from iwf.sip.peers import Peers

log = structlog.get_logger()

Lookup = Callable[[str, socket.AddressFamily], list[str]]
_FIRST_WAIT = 2.0  # a dead name server must not keep the other peers from being served
_RETRY = 5.0


def system_lookup(name: str, family: socket.AddressFamily) -> list[str]:
    found = socket.getaddrinfo(name, None, family, socket.SOCK_DGRAM)
    return [str(address[0]) for *_, address in found]


class Resolver:
    """A name that stops resolving keeps its last addresses."""

    def __init__(
        self,
        peers: Peers,
        family: socket.AddressFamily,
        interval: float,
        lookup: Lookup = system_lookup,
    ) -> None:
        self.interval = interval
        self._peers = peers
        self._family = family
        self._lookup = lookup
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def follow(self) -> None:
        """Takes up the peers' present names, and waits briefly for the new ones."""
        names, firsts = self._peers.names, []
        for name in self._tasks.keys() - names:
            self._tasks.pop(name).cancel()
        for name in names - self._tasks.keys():
            firsts.append(first := asyncio.Event())
            self._tasks[name] = asyncio.create_task(self._keep_fresh(name, first))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_WAIT):
                for first in firsts:
                    await first.wait()

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks.values(), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _keep_fresh(self, name: str, first: asyncio.Event) -> None:
        failing = False
        while True:
            result = await self._in_thread(name)
            if isinstance(result, list):
                self._peers.resolved(name, result)
            elif not failing:
                log.warning("name not resolved", name=name, why=result)
            failing = isinstance(result, str)
            first.set()
            await asyncio.sleep(min(_RETRY, self.interval) if failing else self.interval)

    async def _in_thread(self, name: str) -> list[str] | str:
        """The addresses, or why there are none. A hung daemon thread delays no shutdown."""
        loop = asyncio.get_running_loop()
        results: asyncio.Queue[list[str] | str] = asyncio.Queue()

        def look_up() -> None:
            result: list[str] | str
            try:
                result = self._lookup(name, self._family) or "it has no address"
            except (OSError, UnicodeError) as error:
                result = str(error)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(results.put_nowait, result)

        threading.Thread(target=look_up, name=f"resolve {name}", daemon=True).start()
        return await results.get()
