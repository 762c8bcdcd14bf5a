"""What is recorded about a message. Its text never is."""

from dataclasses import dataclass, field
from typing import Literal

from iwf.base.side import Side
from iwf.legs.notices import RadioNotice


@dataclass
class MessageRecord:
    """Identities are None where the message was refused before they were known."""

    id: str  # also in the logs
    origin: Side
    received: float  # seconds since 1970, UTC
    finished: float = 0.0
    kind: Literal["text", "report"] = "text"
    status: int = 0  # what the sender was answered
    far_status: int | None = None  # what the other side answered
    cause: str = ""
    gsmr_sender: str | None = None
    gsmr_recipient: str | None = None
    gsmr_call_id: str | None = None
    frmcs_sender: str | None = None
    frmcs_recipient: str | None = None
    frmcs_call_id: str | None = None
    functional_number: str | None = None  # the sender's
    functional_alias: str | None = None
    alias_holder: str | None = None  # who had the alias that the message was for
    format: str | None = None  # on IWF-g5: "text", "cpim" or "sms"
    characters: int | None = None
    parts: int | None = None  # of an SMS
    disposition: str | None = None  # what a report says
    message: str | None = None  # the SDS message ID, which a report shares with its message
    routing: list[str] = field(default_factory=list)  # why it went where the number does not say
    security: list[str] = field(default_factory=list)  # how it was protected, or why not
    notice: RadioNotice | None = None  # what the text reports
    onward_call_id: str | None = None  # of a text from GSM-R that went on in GSM-R
    tables_version: int | None = None
