"""A dispatcher's control of a group call: unmute, mute and kill (EIRENE SRS 3.7, 3.8)."""

from collections.abc import Callable
from enum import Enum

from iwf.base.clock import Alarm, Clock
from iwf.sip.multipart import Content, Part

INFO_PACKAGE = "etsi.groupcall.control"


class Action(Enum):
    UNMUTE = "unmute"
    MUTE = "mute"
    KILL = "kill"


def info_content(action: Action, sequence: str) -> Content:
    lines = ["Method=VGCS-Control", f"action={action.value}", f"sequence={sequence}"]
    body = "".join(f"{line}\r\n" for line in [*lines, "tone-length=70", "tone-pause=65"])
    part = Part("text/plain", body.encode(), (("Content-Disposition", "Info-Package"),))
    return Content([("Info-Package", INFO_PACKAGE)], [part])


class Dispatcher:
    """Sends one sequence at a time, and then only the state that is wanted by then."""

    def __init__(self, clock: Clock, mute_delay: float, send: Callable[[Action], None]) -> None:
        self._mute_delay = mute_delay
        self._send = send
        self._told: Action | None = None
        self._wanted: Action | None = None
        self._busy = False
        self._on_killed: Callable[[], None] | None = None
        self._mute = Alarm(clock)

    def talking(self, talking: bool) -> None:
        if self._wanted is Action.KILL:
            return
        if talking:
            self._mute.stop()
            self._want(Action.UNMUTE)
        elif self._wanted is not Action.MUTE and not self._mute.running:
            # Speech runs behind by the length of the unmute tones, so its end is still to come.
            self._mute.start(self._mute_delay, lambda: self._want(Action.MUTE))

    def kill(self, done: Callable[[], None]) -> None:
        self._mute.stop()
        self._on_killed = done
        self._want(Action.KILL)

    def _want(self, action: Action) -> None:
        self._wanted = action
        self._proceed()

    def _proceed(self) -> None:
        if not self._busy and self._wanted and self._wanted is not self._told:
            self._busy, self._told = True, self._wanted
            self._send(self._wanted)

    def sent(self) -> None:
        self._busy = False
        if self._told is Action.KILL and self._on_killed:
            self._on_killed()
        else:
            self._proceed()

    def stop(self) -> None:
        self._mute.stop()
        self._wanted = self._on_killed = None
