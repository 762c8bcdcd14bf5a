"""What is known of a call, while it lasts and for the record afterwards."""

from dataclasses import dataclass, field
from enum import StrEnum

from iwf.base.side import Side
from iwf.legs.cause import Cause
from iwf.legs.notices import RadioNotice
from iwf.legs.setups import Setup
from iwf.media.api import StreamStats


class CallKind(StrEnum):
    PRIVATE = "private"
    GROUP = "group"
    BROADCAST = "broadcast"
    REC = "rec"


@dataclass(slots=True)
class Identities:
    """The parties, as one side names them."""

    caller: str | None = None
    called: str | None = None
    function: str | None = None  # the caller's functional number or alias
    connected: str | None = None

    @classmethod
    def of(cls, setup: Setup) -> "Identities":
        return cls(setup.caller.address, setup.called, setup.caller.function)


@dataclass(slots=True)
class LegRecord:
    side: Side
    call_id: str
    outgoing: bool
    stats: StreamStats


@dataclass(slots=True)
class Redirection:
    """A forwarding or transfer that an FRMCS party asked for. Identities are those of FRMCS."""

    time: float
    reason: str  # "transfer", or the forwarding-reason
    by: str
    target: str
    success: bool


@dataclass(slots=True)
class Speech:
    """Seconds of speech that came in from one side, and how many of them went out on the other."""

    origin: Side
    area: str | None  # where it came from or was to go, in a link
    came_in: float = 0.0
    went_out: float = 0.0


@dataclass(slots=True)
class Fault:
    """A time in which speech could not cross."""

    why: str
    area: str | None
    since: float
    until: float | None = None
    loses: bool = False  # speech that the figures cannot show


@dataclass(slots=True)
class CallRecord:
    """Times are seconds since 1970, UTC."""

    id: str
    kind: CallKind
    origin: Side
    level: int  # eMLPP
    started: float
    identities: dict[Side, Identities]
    areas: list[str] = field(default_factory=list)  # CT5 numbers
    unknown_areas: list[str] = field(default_factory=list)  # names in the criteria
    group_id: str | None = None
    offered: float | None = None  # when the call went on to the other side
    answered: float | None = None
    ended: float | None = None
    ended_by: Side | None = None  # None for the IWF itself
    cause: Cause | None = None
    legs: list[LegRecord] = field(default_factory=list)
    redirections: list[Redirection] = field(default_factory=list)
    area_names: list[str] = field(default_factory=list)
    speech: list[Speech] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    heard: bool | None = None  # None while nobody has spoken
    unheard: str | None = None  # why the call, at its end, was not wholly heard
    failure: Cause | None = None  # of the latest attempt to bring a link to the other side
    routing: list[str] = field(default_factory=list)  # why it went where the number does not say
    security: list[str] = field(default_factory=list)  # how FRMCS is protected, or why not
    notice: RadioNotice | None = None  # in the caller's User-to-User
    tables_version: int | None = None  # of the tables that routed it
