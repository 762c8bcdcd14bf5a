"""How the parts of the pure link act: they queue commands for the world, and reports upwards.

Nobody calls the owner of a part. So whoever handles one event does that to its end, before the
first report that it has caused is delivered.
"""

from collections import deque
from collections.abc import Container, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

# A request that got no answer is repeated within T2, 4 s (RFC 3261 17.1.2.2).
REPEAT_WAIT = 4.5
# It is repeated until timer F. A radio retries a REC for about as long (EIRENE SRS 4.3).
REPEAT_LIMIT = 32.0


class Listener(Protocol):
    def handle(self, report: Any) -> None: ...


class Command:
    """Something for the switchboard to do."""


class Agenda:
    def __init__(self) -> None:
        self.now = 0.0
        self.doubted: Container[object] = ()  # the links that another node may have taken over
        self._commands: list[Command] = []
        self._reports: deque[tuple[Listener, object]] = deque()

    def do(self, command: Command) -> None:
        self._commands.append(command)

    def report(self, listener: Listener, report: object) -> None:
        self._reports.append((listener, report))

    def deliver(self) -> None:
        while self._reports:
            listener, report = self._reports.popleft()
            listener.handle(report)

    def take_commands(self) -> list[Command]:
        commands, self._commands = self._commands, []
        return commands


class Timers:
    """The named timers of one listener, which gets the name of each that runs out."""

    def __init__(self, agenda: Agenda, listener: Listener) -> None:
        self._agenda = agenda
        self._listener = listener
        self._running: dict[Hashable, None] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self._running

    def start(self, name: Hashable, seconds: float) -> None:
        self._running[name] = None
        self._agenda.do(SetTimer(self, name, seconds))

    def stop(self, *names: Hashable) -> None:
        for name in names:
            if name in self._running:
                del self._running[name]
                self._agenda.do(SetTimer(self, name, None))

    def stop_all(self) -> None:
        self.stop(*self._running)

    def handle(self, name: Hashable) -> None:
        if name in self._running:
            del self._running[name]
            self._listener.handle(name)


@dataclass(frozen=True)
class SetTimer(Command):
    """When it runs out, `timers` is told `name`. No `seconds` stop it."""

    timers: Timers
    name: Hashable
    seconds: float | None
