"""What legs and the interworking say to each other. Identities are in the leg's own form."""

from dataclasses import dataclass
from enum import Enum

from iwf.legs.cause import Cause
from iwf.media.api import StreamEvent


@dataclass(frozen=True, slots=True)
class Party:
    address: str | None = None
    function: str | None = None  # a functional number or a functional alias
    national: bool = False  # the functional number lacks its international code, as in OTDI
    user_data: tuple[str, ...] = ()  # User-to-User values, never altered
    withheld: bool = False

    def without_address(self) -> "Party":
        if not (self.function or self.user_data or self.withheld):
            return NOBODY
        return Party(None, self.function, self.national, self.user_data, self.withheld)


NOBODY = Party()


@dataclass(frozen=True, slots=True)
class Criteria:
    """Who belongs in an ad hoc group (FIS 4.3.6.10)."""

    call_type: str | None = None
    areas: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    targets_are_aliases: bool = True  # in what we send
    by_location: bool = False  # of the initiator, in what we send


@dataclass(frozen=True, slots=True)
class Diversion:
    """One forwarding that a call has behind it."""

    by: str | None  # None if withheld or unknown
    reason: str  # a cause of RFC 4458, or a forwarding-reason
    by_alias: str | None = None
    target: str | None = None
    target_alias: str | None = None


@dataclass(frozen=True, slots=True)
class Alerting:
    status: int  # 180 for ringing; 181 to 183 for other progress
    early_media: bool
    party: Party
    gated: bool = False  # the network forbids the early media that there was (RFC 5009)


@dataclass(frozen=True, slots=True)
class Answered:
    party: Party = NOBODY
    group_id: str | None = None  # of an ad hoc call or an alert
    session: str | None = None  # the identity by which an ad hoc call is rejoined


@dataclass(frozen=True, slots=True)
class HoldChanged:
    held: bool


@dataclass(frozen=True, slots=True)
class KeyPressed:
    """A digit that came in signalling. Those in RTP cross within the media plane."""

    digit: str


@dataclass(frozen=True, slots=True)
class PartyChanged:
    party: Party


@dataclass(frozen=True, slots=True)
class CriteriaChanged:
    criteria: Criteria


@dataclass(frozen=True, slots=True)
class TalkerChanged:
    """Whether someone on the far side of this leg has the floor."""

    talking: bool


@dataclass(frozen=True, slots=True)
class FloorGranted:
    pass


@dataclass(frozen=True, slots=True)
class FloorLost:
    """Our request was denied or went unanswered, or the floor was taken from us."""

    why: str


class Ending(Enum):
    """What has happened to a leg. What to tell the other side is its Cause."""

    ENDED = "somebody ended the call"
    LOST = "the leg broke, or could not be set up just now"
    NO_SUCH_CALL = "the network does not know the call"
    REFUSED = "the network will not let us take part"
    SUPERSEDED = "another node has taken the leg over"


class Notice(Enum):
    """How we learnt that a leg is over. Unless we were told, its end may still be on the way."""

    TOLD = "the network said so"
    DISOWNED = "the network no longer knows the leg"
    SILENCE = "the network stopped answering"


@dataclass(frozen=True, slots=True)
class Released:
    ending: Ending
    cause: Cause
    party: Party = NOBODY
    notice: Notice = Notice.TOLD


LegEvent = (
    Alerting
    | Answered
    | HoldChanged
    | KeyPressed
    | PartyChanged
    | CriteriaChanged
    | TalkerChanged
    | FloorGranted
    | FloorLost
    | Released
    | StreamEvent
)
