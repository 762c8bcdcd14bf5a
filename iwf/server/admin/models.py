"""The API's bodies, for its OpenAPI description."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool

from iwf.base.side import Side

State = Literal["starting", "serving", "draining", "stopping"]
CallKind = Literal["private", "group", "broadcast", "rec"]
Outcome = Literal[
    "completed", "dropped", "handed_over", "cancelled", "unanswered", "refused", "failed"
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


class Call(Speech):
    state: Literal["setting_up", "connected", "held", "repairing"]
    age_s: float
    legs: list[Leg]


class Area(BaseModel):
    number: str = Field(description="The CT5 number of the GSM-R group call.")
    name: str
    connected: bool


class Talker(BaseModel):
    side: Side
    user: str | None = Field(description="In FRMCS, as Floor Taken names them.")
    function: str | None
    area: str | None = Field(description="In GSM-R, which does not name the talker.")


class Link(Call):
    frmcs_connected: bool
    areas: list[Area]
    talker: Talker | None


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
    ended: str
    duration_s: float | None
    outcome: Outcome
    ended_by: Literal["gsmr", "frmcs", "iwf"]
    cause: CallCause
    legs: list[LegRecord]
    redirections: list[Redirection]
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
    node: str


class Rung(BaseModel):
    time: str
    side: Side
    direction: Literal["sent", "received"]
    peer: str
    label: str
    headers: str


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


class Problem(BaseModel):
    file: str
    line: int | None
    cause: str


class Reload(BaseModel):
    reloaded: bool
    problems: list[Problem]
    tables: dict[str, int] = Field(description="Rows in each table that is now in force.")


class TraceSwitch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    enabled: StrictBool


class Trace(BaseModel):
    enabled: bool
    directory: str
    hep: str | None
