"""An application's context: its event stream and its subscriptions (OB 7.3.3, TS 6.3.3)."""

from collections import deque
from enum import StrEnum

import structlog

from iwf.gateway.channels import Channels
from iwf.gateway.guesses import Notification
from iwf.gateway.world import EventStream, World

log = structlog.get_logger()

_MOST_KEPT = 4096


class Binding(StrEnum):
    UNREGISTERED = "unregistered"
    REGISTERED = "Application_Registered"
    BOUND = "Application_Locally_Bound"


class Context:
    def __init__(self, world: World, name: str) -> None:
        self.dynamic_id = world.new_id()
        self.stream: EventStream | None = None
        self.channels = Channels(world, self.notify)
        self._world, self._name = world, name
        self._kept: deque[Notification] = deque()

    def open(self, stream: EventStream) -> None:
        """A new stream replaces the old one, whose reader may have vanished."""
        old, self.stream = self.stream, stream
        if old:
            old.close()
        kept, self._kept = self._kept, deque()
        for notification in kept:
            self.notify(notification)

    def notify(self, notification: Notification) -> None:
        """What became of a session is kept for the next stream. All else is soon out of date."""
        if self.stream:
            (kind,) = notification.model_fields_set
            self._world.counts["notifications", kind] += 1
            self.stream.send(notification.event())
        elif notification.openSessionFinalAnswerNotif or notification.sessionClosure:
            self._kept.append(notification)
            if len(self._kept) > _MOST_KEPT:
                self._kept.popleft()
                log.warning("notification dropped", staticId=self._name, why="it has no stream")

    def clear(self) -> None:
        self.channels.clear()
        stream, self.stream = self.stream, None
        if stream:
            stream.close()
