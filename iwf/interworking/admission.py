"""Which calls may exist at once, and which gives way (eMLPP precedence and pre-emption)."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from iwf.legs.cause import PREEMPTED, Cause
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP
from iwf.media.api import NoDescriptorError, NoPortError

T = TypeVar("T")
_MAX_VICTIMS = 3  # for one leg's ports; if that frees none, calls are not what holds them


class Admitted(Protocol):
    @property
    def level(self) -> int: ...

    def drop(self, cause: Cause) -> None:
        """Clears the call and leaves the admission."""


class Admission:
    def __init__(self) -> None:
        self._by_level: list[dict[Admitted, None]] = [{} for _ in range(LOWEST_EMLPP + 1)]

    def __len__(self) -> int:
        return sum(map(len, self._by_level))

    def make_room(self, level: int, limit: int) -> bool:
        """One emergency never displaces another, so level 0 may go over the limit."""
        return len(self) < limit or self._preempt(level) or level == HIGHEST_EMLPP

    def with_ports(self, level: int, open_leg: Callable[[], T]) -> T:
        """Raises NoPortError if no lower call can give up what is lacking."""
        victims = 0
        while True:
            try:
                return open_leg()
            except NoPortError as error:
                victims += not isinstance(error, NoDescriptorError)
                if victims > _MAX_VICTIMS or not self._preempt(level):
                    raise

    def enter(self, call: Admitted) -> None:
        self._by_level[call.level][call] = None

    def leave(self, call: Admitted) -> None:
        self._by_level[call.level].pop(call, None)

    def _preempt(self, level: int) -> bool:
        """The lowest level goes first, and of that the youngest call, which has least to lose."""
        for calls in reversed(self._by_level[level + 1 :]):
            if calls:
                next(reversed(calls)).drop(PREEMPTED)
                return True
        return False
