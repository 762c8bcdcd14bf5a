"""Shares the process's file descriptors out, so that calls cannot take the last ones."""

import contextlib
import errno
import os
import resource
from collections.abc import Iterator

SHORTAGE = (errno.EMFILE, errno.ENFILE)

_LEAST_HEADROOM, _MOST_HEADROOM = 16, 64
_BALLAST = 8  # starting a process takes five


def raise_file_limit() -> None:
    """Each call holds four sockets or more, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def file_limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def ceiling() -> int:
    """Media keeps below this number. The rest is for SIP connections, the store and the records.

    The kernel gives out the lowest free number, so a descriptor's own tells how many are in use.
    """
    limit = file_limit()
    return limit - max(_LEAST_HEADROOM, min(_MOST_HEADROOM, limit // 8))


class Ballast:
    """Descriptors that are held for starting a worker, whatever has used up the others."""

    def __init__(self) -> None:
        self._held: list[int] = []

    def take_on(self) -> None:
        with contextlib.suppress(OSError):
            while len(self._held) < _BALLAST:
                self._held.append(os.open(os.devnull, os.O_RDONLY))

    def drop(self) -> None:
        while self._held:
            os.close(self._held.pop())

    @contextlib.contextmanager
    def dropped(self) -> Iterator[None]:
        self.drop()
        try:
            yield
        finally:
            self.take_on()
