"""The API's bodies, for its OpenAPI description."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool

from iwf.base.side import Side
from iwf.legs.notices import Confirmation, SafetyAlarm

State = Literal["starting", "serving", "draining", "stopping"]
CallKind = Literal["private", "group", "broadcast", "rec"]
Outcome = Literal[
    "completed", "unheard", "dropped", "handed_over", "cancelled", "unanswered", "refused", "failed"
]


class Error(BaseModel):
    detail: str


class Health(BaseModel):
    state: State
    ready: bool = Field(description="New calls are taken.")


class Status(Health):
    version: str
    started: str
    uptime_s: int
    loaded: str = Field(description="When the configuration in force was loaded.")
    alarms: dict[str, str] = Field(description="The cause of each alarm that stands.")
    calls: int
    links: int
    recs: int = Field(description="Those of the links that are railway emergency calls.")
    tables: dict[str, int] = Field(description="Rows in each table.")
    tables_version: int
    media_ports_in_use: int
    media_workers: int
    trace: bool
    other_nodes: int | None = Field(description="Live nodes that share the store, in a cluster.")


class Peer(BaseModel):
    side: Side
    role: str = Field(description="The setting that lists it.")
    peer: str = Field(description="As configured.")
    address: str = Field(description="A host name gives a peer for each of its addresses.")
    state: Literal["up", "down", "unknown"]
    why: str | None
    round_trip_ms: float | None
    monitored: bool = Field(description="It gets heartbeats. If not, `state` may be out of date.")
    last_contact: str | None = Field(description="When it was last heard from.")


class Identities(BaseModel):
    caller: str | None
    called: str | None
    function: str | None = Field(description="The caller's functional number or alias.")
    connected: str | None


class Dialog(BaseModel):
    side: Side
    call_id: str = Field(description="The SIP Call-ID.")
    outgoing: bool


class Leg(Dialog):
    connected: bool
    codec: str | None


class Common(BaseModel):
    id: str = Field(description="The same in logs, records and the API.")
    origin: Side
    started: str
    gsmr: Identities
    frmcs: Identities
    tables_version: int | None = Field(default=None, description="Of the tables that routed it.")


class Spoken(BaseModel):
    origin: Side = Field(alias="from")
    area: str | None = Field(description="The GSM-R area that it came from or was to go to.")
    in_s: float = Field(description="Seconds of speech that came in, without its pauses.")
    out_s: float = Field(description="How many of them went out on the other side.")


class Fault(BaseModel):
    why: str
    area: str | None
    since: str
    until: str | None = Field(description="Null while it lasts.")


class Speech(Common):
    type: Literal["call", "link"]
    kind: CallKind
    emlpp: int = Field(description="0 is the highest priority and 4 the lowest.")
    answered: str | None
    setup_ms: float | None = Field(description="Until the call went on to the other side.")
    group_id: str | None
    unknown_areas: list[str] = Field(
        default=[], description="Names in the criteria that have no row in the table of areas."
    )
    heard: bool | None = Field(
        default=None, description="The speech that came in went out. Null if nobody spoke."
    )
    speech: list[Spoken] = []
    faults: list[Fault] = Field(default=[], description="What kept speech from crossing.")


class InProgress(Speech):
    state: Literal["setting_up", "connected", "held", "repairing"]
    age_s: float
    legs: list[Leg]


class Parties(BaseModel):
    gsmr: str | None
    frmcs: str | None = Field(description="The far party, whom a redirection may put in GSM-R.")


class Call(InProgress):
    parties: Parties = Field(description="Who is on each leg now.")


class Area(BaseModel):
    number: str = Field(description="The CT5 number of the GSM-R group call.")
    name: str
    connected: bool


class Talker(BaseModel):
    side: Side
    user: str | None = Field(description="In FRMCS, as Floor Taken names them.")
    function: str | None
    area: str | None = Field(description="In GSM-R, which does not name the talker.")


class Link(InProgress):
    frmcs_connected: bool
    areas: list[Area]
    talker: Talker | None
    leaving_leaves: str = Field(description="What would remain if the IWF were taken out.")


class Left(BaseModel):
    id: str
    kind: CallKind
    areas: list[str] = Field(description="By name.")
    left: str
    remains: str = Field(description="What remained in each network.")


class LegRecord(Dialog):
    codec: str | None
    packets_received: int
    packets_sent: int
    packets_lost: int
    packets_dropped: int
    jitter_ms: float


class CallCause(BaseModel):
    q850: int
    status: int | None = Field(description="What an unanswered caller was told.")
    text: str


class Redirection(BaseModel):
    time: str
    reason: str = Field(description='"transfer", or why the call was forwarded.')
    by: str
    target: str
    success: bool


class CallRecord(Speech):
    version: int
    areas: list[str]
    area_names: list[str] = Field(default=[], description="In the order of `areas`.")
    ended: str
    duration_s: float | None
    outcome: Outcome
    ended_by: Literal["gsmr", "frmcs", "iwf"]
    cause: CallCause
    legs: list[LegRecord]
    redirections: list[Redirection]
    routing: list[str] = Field(default=[], description="Why it went where it did.")
    security: list[str] = Field(default=[], description="How it was protected in FRMCS.")
    notice: SafetyAlarm | Confirmation | None = None
    node: str


class MessageCause(BaseModel):
    status: int = Field(description="What the sender was answered.")
    far_status: int | None = Field(description="What the other side answered.")
    text: str


class MessageRecord(Common):
    version: int
    type: Literal["message"]
    kind: Literal["text", "report"]
    ended: str
    outcome: Outcome
    cause: MessageCause
    legs: list[Dialog]
    format: str | None
    characters: int | None
    parts: int | None
    disposition: str | None
    message_id: str | None
    routing: list[str] = Field(default=[], description="Why it went where it did.")
    security: list[str] = Field(default=[], description="How it was protected in FRMCS.")
    notice: SafetyAlarm | Confirmation | None = None
    node: str


class Rung(BaseModel):
    time: str
    side: Side
    direction: Literal["sent", "received"]
    peer: str
    label: str
    headers: str


class Moment(BaseModel):
    time: str
    event: str = Field(description='"sip" for a message, and else as in the log.')
    text: str
    side: Side | None
    area: str | None


class Refusal(BaseModel):
    status: int
    phrase: str
    detail: str


class Mapping(BaseModel):
    uri: str | None
    type: str | None
    number: str | None = Field(description="An EIRENE number in words.")
    rule: str | None
    refusal: Refusal | None


class Done(BaseModel):
    id: str
    result: str


class Leaving(Done):
    leaving_leaves: str = Field(description="What remains in each network.")


class Rejoining(Done):
    link: str = Field(description="The ID of the new link, which has a record of its own.")


class Problem(BaseModel):
    file: str
    line: int | None
    cause: str


class TraceSwitch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    enabled: StrictBool


class Trace(BaseModel):
    enabled: bool
    directory: str
    hep: str | None
