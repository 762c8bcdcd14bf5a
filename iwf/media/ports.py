"""Hands out the configured ports, in pairs."""

import errno
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from iwf.media.api import NoPortError

Bound = TypeVar("Bound")


class Ports:
    """A pair that is given back is used last, so that an old call's packets have died away."""

    def __init__(self, even_ports: range) -> None:
        self._all = even_ports
        self._free = deque(even_ports)

    @property
    def in_use(self) -> int:
        return 2 * (len(self._all) - len(self._free))

    def take(self, floor: bool, bind: Callable[[int, int | None], Bound]) -> Bound:
        """Calls `bind` with an RTP port and a floor port, skipping what other programs hold."""
        for _ in range(len(self._free) if len(self._free) > floor else 0):
            port = self._free.popleft()
            floor_port = self._free.popleft() if floor else None
            try:
                return bind(port, floor_port)
            except (OSError, NoPortError) as error:
                self._free.append(port)
                if floor_port is not None:
                    self._free.appendleft(floor_port)
                if not isinstance(error, OSError):
                    raise
                if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                    raise NoPortError(f"cannot bind media port {port}: {error.strerror}") from None
        raise NoPortError("no media port is free")

    def give_back(self, port: int, floor_port: int | None) -> None:
        self._free.extend([port] if floor_port is None else [port, floor_port])
