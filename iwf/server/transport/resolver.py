"""Keeps the addresses of peers' host names fresh, without ever blocking the loop."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import structlog

from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings
from iwf.sip.transport import Hop

if TYPE_CHECKING:
    from iwf.server.transport.locate import NameServers

log = structlog.get_logger()

T = TypeVar("T")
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
        settings: SipSettings,
        transports: Collection[str],
        lookup: Lookup = system_lookup,
    ) -> None:
        self.settings = settings
        self._transports = transports
        self._peers = peers
        self._family = family
        self._lookup = lookup
        self._tasks: dict[str | Hop, asyncio.Task[None]] = {}

    async def follow(self) -> None:
        """Takes up the peers' present names, and waits briefly for the new ones."""
        names, firsts = self._peers.names | self._peers.services, []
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

    async def _keep_fresh(self, name: str | Hop, first: asyncio.Event) -> None:
        failing = False
        while True:
            if isinstance(name, Hop):
                why = await self._ask(
                    partial(self._locate, name), partial(self._peers.located, name)
                )
            else:
                found = partial(self._peers.resolved, name)
                why = await self._ask(partial(self._addresses, name), found)
            if why and not failing:
                log.warning("name not resolved", name=str(name), why=why)
            failing, interval = bool(why), self.settings.resolve_interval
            first.set()
            await asyncio.sleep(min(_RETRY, interval) if failing else interval)

    def _addresses(self, name: str) -> list[str]:
        if servers := self.settings.name_servers:
            return _name_servers(servers).addresses(name, self._family)
        return self._lookup(name, self._family)

    def _locate(self, service: Hop) -> list[Hop]:
        servers = _name_servers(self.settings.name_servers)
        return servers.locate(service, self._transports, lambda n: sorted(self._addresses(n)))

    async def _ask(self, question: Callable[[], list[T]], found: Callable[[list[T]], None]) -> str:
        """Says why there is no answer, if so. A hung daemon thread delays no shutdown."""
        loop = asyncio.get_running_loop()
        results: asyncio.Queue[list[T] | str] = asyncio.Queue()

        def look_up() -> None:
            result: list[T] | str
            try:
                result = question() or "it has no address"
            except (OSError, UnicodeError) as error:
                result = str(error)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(results.put_nowait, result)

        threading.Thread(target=look_up, name="resolve", daemon=True).start()
        if isinstance(result := await results.get(), str):
            return result
        found(result)
        return ""


def _name_servers(servers: Sequence[str]) -> "NameServers":
    from iwf.server.transport.locate import NameServers  # most servers never need dnspython

    return NameServers(servers)
