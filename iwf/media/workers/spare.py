"""Unbound media sockets, made ahead so that an INVITE need not wait for them."""

import asyncio
import contextlib
import errno
import os
import socket

from iwf.media.workers.descriptors import ceiling
from iwf.media.workers.loop import media_socket

_SPARE = 128  # for each address; the sockets of as many private calls as begin in one turn


def _shortage() -> OSError:
    return OSError(errno.EMFILE, os.strerror(errno.EMFILE))


class SpareSockets:
    def __init__(self) -> None:
        self._by_host: dict[str, list[socket.SocketType]] = {}
        self._traffic_class = 0
        self._ceiling = 0
        self._refill: asyncio.Handle | None = None

    def mark(self, dscp: int) -> None:
        """For the sockets that are taken from now on."""
        self.close()
        self._traffic_class = dscp << 2

    def take(self, host: str, in_use: int = 0) -> socket.SocketType:
        """Raises OSError. Calls may hold `in_use` from before the limit was lowered."""
        if not self._refill:
            self._follow_limit()
            self._refill = asyncio.get_running_loop().call_soon(self._fill)
        if in_use >= self._ceiling:  # a new worker could not take them all
            raise _shortage()
        spare = self._by_host.setdefault(host, [])
        return spare.pop() if spare else self._make(host)

    def close(self) -> None:
        if self._refill:
            self._refill.cancel()
            self._refill = None
        while self._by_host:
            for udp in self._by_host.popitem()[1]:
                udp.close()

    def _follow_limit(self) -> None:
        before, self._ceiling = self._ceiling, ceiling()
        if self._ceiling < before:  # someone has lowered the limit of the running server
            self.close()

    def _fill(self) -> None:
        self._refill = None
        with contextlib.suppress(OSError):  # `take` will say why
            for host, spare in self._by_host.items():
                while len(spare) < _SPARE:
                    spare.append(self._make(host))

    def _make(self, host: str) -> socket.SocketType:
        udp = media_socket(host)
        try:
            if udp.fileno() >= self._ceiling:
                raise _shortage()
            if ":" in host:
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, self._traffic_class)
            else:
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, self._traffic_class)
        except OSError:
            udp.close()
            raise
        return udp
