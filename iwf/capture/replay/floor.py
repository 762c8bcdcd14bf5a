"""Who had the floor of a leg and when, and when its dispatcher was heard."""

from typing import NamedTuple

from iwf.capture.events import FloorSeen
from iwf.capture.replay.leg import Leg
from iwf.mapping.address import Address
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind

OWN = "IWF"
ASKED, QUEUED, GRANTED, DENIED, REVOKED = "asked", "queued", "granted", "denied", "revoked"
TALKS, UNMUTED, MUTED, KILLED = "talks", "unmuted", "muted", "killed"

# What each message makes of the IWF's own standing. Empty is none.
_STANDING = {
    Kind.GRANTED: GRANTED,
    Kind.QUEUE_POSITION_INFO: QUEUED,
    Kind.DENY: DENIED,
    Kind.REVOKE: REVOKED,
    Kind.REQUEST: ASKED,
    Kind.RELEASE: "",
    Kind.IDLE: "",
}
_KEPT = {  # a standing that a message does not change
    Kind.GRANTED: (GRANTED,),
    Kind.REQUEST: (ASKED, QUEUED, GRANTED),
    Kind.RELEASE: (DENIED, REVOKED),
    Kind.IDLE: (ASKED,),
}
_CONTROLS = {"unmute": UNMUTED, "mute": MUTED, "kill": KILLED}


class Span(NamedTuple):
    who: str  # OWN, or a talker
    state: str
    start: float
    end: float
    why: str = ""


def floor_spans(leg: Leg) -> list[Span]:
    spans: list[Span] = []
    running: dict[str | None, Span] = {}  # None is the IWF, which a talker's name cannot be

    def stop(time: float, *who: str | None) -> None:
        spans.extend(running.pop(each)._replace(end=time) for each in who if each in running)

    for event, _ in leg.events:
        if not isinstance(event, FloorSeen):
            continue
        message, time = event.message, event.time
        kind, state = message.kind, running[None].state if None in running else ""
        talker = _talker(message)
        flags = message.number(Field.INDICATOR) or 0
        alone = not flags & (Indicator.DUAL_FLOOR | Indicator.MULTI_TALKER)
        if kind is Kind.IDLE or (kind in (Kind.GRANTED, Kind.TAKEN) and alone):
            stop(time, *(who for who in running if who and (kind, who) != (Kind.TAKEN, talker)))
        if kind is Kind.TAKEN:
            running.setdefault(talker, Span(talker, TALKS, time, leg.end))
            if alone and state == GRANTED:
                stop(time, None)
        elif kind is Kind.RELEASE_MULTI_TALKER:
            stop(time, talker)
        elif kind in _STANDING and state not in _KEPT.get(kind, ()):
            stop(time, None)
            if _STANDING[kind]:
                running[None] = Span(OWN, _STANDING[kind], time, leg.end, _why(event))
    return sorted([*spans, *running.values()], key=lambda span: span.start)


def dispatcher_spans(leg: Leg) -> list[Span]:
    changes = [(time, _CONTROLS[action]) for time, action in leg.controls if action in _CONTROLS]
    ends = [*(time for time, _ in changes[1:]), leg.end]
    return [Span(OWN, state, time, end) for (time, state), end in zip(changes, ends, strict=False)]


def _talker(message: FloorMessage) -> str:
    name = message.text(Field.GRANTED_PARTY) or message.text(Field.USER_ID) or ""
    return Address.parse(name).user or "a talker with no name"


def _why(event: FloorSeen) -> str:
    texts = {label: text for label, text, _ in event.details}
    if "Queue position" in texts:
        return f"position {texts['Queue position']}"
    return texts.get("Cause", "").partition(": ")[2]
