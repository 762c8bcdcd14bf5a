"""What begins a call, with one type for each kind. Identities are in the leg's own form."""

from dataclasses import dataclass, field

from iwf.legs.events import Criteria, Diversion, Party
from iwf.mapping.group_row import McGroup
from iwf.mapping.tables import Position


@dataclass(frozen=True, slots=True)
class PrivateSetup:
    """A call to one user."""

    called: str
    caller: Party
    priority: int | None = None  # an eMLPP level, or a user-requested-priority
    called_is_alias: bool = False
    called_alias: str | None = None  # the alias by which `called` was found
    additional_calling: str | None = None
    answer_mode: str | None = None
    priv_answer_mode: str | None = None
    hops_left: int = 70
    history: tuple[Diversion, ...] = ()
    transferred: bool = False
    replaces: str | None = None  # the called party's dialog that this call takes the place of
    location: Position | None = field(default=None, kw_only=True)  # the caller's, in FRMCS


@dataclass(frozen=True, slots=True)
class AdhocUserSetup(PrivateSetup):
    """An ad hoc call that invites one user. Its group is the additional calling address."""

    criteria: Criteria = field(default_factory=Criteria)
    broadcast: bool = False


@dataclass(frozen=True, slots=True)
class VgcsSetup:
    """A VGCS or VBS call invites a GCRep, or a GCRep calls one (table 7.1.1.1.2-1)."""

    called: str
    caller: Party
    priority: int | None = None  # an eMLPP level
    additional_calling: str | None = None  # the CT5 number of a call that invites us
    hops_left: int = 70
    location: Position | None = None  # the initiator's


@dataclass(frozen=True, slots=True)
class AdhocSetup:
    """An ad hoc call or its emergency alert, in which a GCRep takes part (TS 24.379 17, 12.1A)."""

    called: str
    caller: Party
    criteria: Criteria
    priority: int | None = None  # a user-requested-priority
    group_id: str | None = None
    session: str | None = None  # the identity of a running call, to rejoin it
    broadcast: bool = False
    location: Position | None = None  # the initiator's
    additional_calling: str | None = None  # the VGCS call, for a call that began in GSM-R
    client_id: str | None = None  # ours, in what we send
    hops_left: int = 70
    mc_group: McGroup | None = None  # the call is in that group instead, and has no alert
    protected: bool = False  # we ask for end-to-end security


Setup = PrivateSetup | VgcsSetup | AdhocSetup
