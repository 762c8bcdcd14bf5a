"""What a cab radio reports beside a call, as it is told and recorded."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class SafetyAlarm:
    """The driver safety device has tripped."""

    engine: str | None
    kind: Literal["dsd_alarm"] = "dsd_alarm"


@dataclass(frozen=True, slots=True)
class Confirmation:
    """A radio has taken part in a high-priority call."""

    role: Literal["initiator", "receiver"]
    group_call: str | None  # the area, then the group ID
    emlpp: int | None
    duration_s: float
    ended_s_ago: float
    ending: str
    answer: str | None = None
    kind: Literal["confirmation"] = "confirmation"


RadioNotice = SafetyAlarm | Confirmation
