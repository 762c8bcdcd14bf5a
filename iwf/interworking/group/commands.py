"""What the pure link asks of the world. The switchboard tells it of each outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from iwf.base.side import Side
from iwf.interworking.group.agenda import Command, Listener
from iwf.interworking.group.endings import Farewell
from iwf.interworking.record import CallKind
from iwf.legs.cause import Cause
from iwf.legs.events import Party
from iwf.legs.setups import AdhocSetup, VgcsSetup
from iwf.mapping import GroupCall

GroupSetup = AdhocSetup | VgcsSetup


@dataclass(eq=False)
class Request:
    """An invitation or an alert that has come for a GCRep."""

    setup: GroupSetup
    alert: bool = False
    open: bool = True
    talk: bool = False  # neither: somebody talks in a chat group, to which nobody is invited

    def withdraw(self) -> None:
        self.open = False


@dataclass(frozen=True)
class OfferAgain:
    """A report, not a command: these waited for a call that has ended, and may be for a new one."""

    requests: tuple[Request, ...]
    delay: float = 0.0


@dataclass(frozen=True, eq=False)
class LegId:
    """Stands for one leg. What happens on it is told to `participation`, as `News`."""

    participation: Listener
    place: Listener | GroupCall  # the link of an ad hoc call's leg, or the VGCS call


@dataclass(frozen=True)
class News:
    leg: LegId
    event: object  # a leg's event, or one of the next four


@dataclass(frozen=True)
class Taken:
    """The leg for an invitation is open."""

    setup: GroupSetup


@dataclass(frozen=True)
class Confirmed:
    """The network has shown that it has the leg."""


@dataclass(frozen=True)
class Closed:
    """A kill or a release has been carried out."""


@dataclass(frozen=True)
class Cleared:
    """For a leg lost by silence: the network is heard again, or is given up."""


# Requests


@dataclass(frozen=True)
class Admit(Command):
    """Makes room for a new link, and answers with `Admitted`; or else refuses the request."""

    request: Request
    kind: CallKind
    level: int


@dataclass(frozen=True)
class Accept(Command):
    """For an alert."""

    request: Request


@dataclass(frozen=True)
class Refuse(Command):
    """With a `kind`, the refusal is recorded as a call of that kind."""

    request: Request
    cause: Cause
    kind: CallKind | None = None
    unknown_areas: tuple[str, ...] = ()


# Legs


@dataclass(frozen=True)
class Dial(Command):
    leg: LegId
    setup: GroupSetup
    ask_for_floor: bool = False


@dataclass(frozen=True)
class Take(Command):
    leg: LegId
    request: Request


@dataclass(frozen=True)
class Resume(Command):
    leg: LegId
    snapshot: Mapping[str, Any] = field(hash=False)


@dataclass(frozen=True)
class Ring(Command):
    leg: LegId
    party: Party


@dataclass(frozen=True)
class Answer(Command):
    leg: LegId
    party: Party


@dataclass(frozen=True)
class Probe(Command):
    """A leg that fails it is Released."""

    leg: LegId


@dataclass(frozen=True)
class Confirm(Command):
    leg: LegId


@dataclass(frozen=True)
class Present(Command):
    leg: LegId
    caller: Party


@dataclass(frozen=True)
class Close(Command):
    """A kill or a release is followed by `Closed`, or by Released if the release fails."""

    leg: LegId
    farewell: Farewell
    cause: Cause
    party: Party


# Links


@dataclass(frozen=True)
class AboutLink(Command):
    link: Listener


@dataclass(frozen=True)
class Opened(AboutLink):
    """Before any other command for that link."""


@dataclass(frozen=True)
class Attached(AboutLink):
    area: GroupCall


@dataclass(frozen=True)
class Detached(AboutLink):
    area: GroupCall


@dataclass(frozen=True)
class UnknownAreas(AboutLink):
    names: tuple[str, ...]


@dataclass(frozen=True)
class Changed(AboutLink):
    """Its areas, its legs or what is stored of it."""


@dataclass(frozen=True)
class Finished(AboutLink):
    """The call is over for the record, though the link may still have to release it."""

    cause: Cause
    by: Side | None


@dataclass(frozen=True)
class Forgotten(AboutLink):
    """After every other command for that link."""


# Alerts. The listener is told Answered or Released.


@dataclass(frozen=True)
class RaiseAlert(AboutLink):
    listener: Listener
    setup: AdhocSetup


@dataclass(frozen=True)
class CancelAlert(Command):
    listener: Listener
    setup: AdhocSetup


# The log


@dataclass(frozen=True)
class Log(Command):
    level: str
    event: str
    details: Mapping[str, object] = field(hash=False)


def log(level: str, event: str, **details: object) -> Log:
    return Log(level, event, details)
