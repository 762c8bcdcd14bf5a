"""What legs and the interworking say to each other. Identities are in the leg's own form."""

from iwf.legs.cause import Cause
from iwf.media.api import StreamEvent
from iwf.value import value


@value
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


@value
class Criteria:
    """Who belongs in an ad hoc group (FIS 4.3.6.10)."""

    call_type: str | None = None
    areas: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()


@value
class Adhoc:
    criteria: Criteria
    group_id: str | None = None
    broadcast: bool = False
    session: str | None = None  # the identity of a running call, to rejoin it


@value
class Diversion:
    """One forwarding that a call has behind it."""

    by: str | None  # None if withheld or unknown
    reason: str  # a cause of RFC 4458, or a forwarding-reason
    by_alias: str | None = None
    target: str | None = None
    target_alias: str | None = None


@value
class Setup:
    called: str
    caller: Party
    priority: int | None = None  # an eMLPP level, or a user-requested-priority
    called_is_alias: bool = False
    called_alias: str | None = None  # the alias by which `called` was found
    additional_calling: str | None = None
    adhoc: Adhoc | None = None
    answer_mode: str | None = None
    priv_answer_mode: str | None = None
    hops_left: int = 70
    history: tuple[Diversion, ...] = ()
    transferred: bool = False
    replaces: str | None = None  # the called party's dialog that this call takes the place of


@value
class Alerting:
    status: int  # 180 for ringing; 181 to 183 for other progress
    early_media: bool
    party: Party


@value
class Answered:
    party: Party
    adhoc: Adhoc | None = None


@value
class HoldChanged:
    held: bool


@value
class PartyChanged:
    party: Party


@value
class CriteriaChanged:
    criteria: Criteria


@value
class TalkerChanged:
    """Whether someone on the far side of this leg has the floor."""

    talking: bool


@value
class FloorGranted:
    pass


@value
class FloorLost:
    """Our request was denied or went unanswered, or the floor was taken from us."""

    why: str


@value
class Released:
    cause: Cause
    party: Party = NOBODY


LegEvent = (
    Alerting
    | Answered
    | HoldChanged
    | PartyChanged
    | CriteriaChanged
    | TalkerChanged
    | FloorGranted
    | FloorLost
    | Released
    | StreamEvent
)
