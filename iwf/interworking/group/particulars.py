"""What a link shares with its two halves, and what they tell it."""

from enum import Enum, auto
from typing import NamedTuple

from iwf.base.side import Side
from iwf.interworking.group.agenda import Agenda
from iwf.interworking.group.commands import log
from iwf.interworking.group.procedure import Event
from iwf.interworking.record import CallKind
from iwf.legs.cause import Cause
from iwf.legs.events import NOBODY, Party
from iwf.mapping import GroupCall, Network


class Particulars(NamedTuple):
    """What never changes about a link."""

    name: str  # that of its record
    kind: CallKind
    origin: Side
    level: int
    network: Network
    family: GroupCall  # its VGCS calls differ from this only in their area

    @property
    def rec(self) -> bool:
        return self.kind is CallKind.REC

    @property
    def from_gsmr(self) -> bool:
        return self.origin is Side.GSMR

    @property
    def code(self) -> str:
        return self.family.international_code

    def note(self, agenda: Agenda, event: str, level: str = "info", **details: object) -> None:
        agenda.do(log(level, event, call=self.name, **details))


class Happened(NamedTuple):
    """An event of the procedure, with what would be relayed if it ended the link."""

    event: Event
    cause: Cause | None = None
    party: Party = NOBODY


class Standing(Enum):
    """What was known of a link's ad hoc call when it was stored."""

    ON = auto()
    DISOWNED = auto()  # at an earlier restart, so it may have ended
    # A network has shown a REC since an earlier restart. With no leg: the operator says it is on.
    RENEWED = auto()
