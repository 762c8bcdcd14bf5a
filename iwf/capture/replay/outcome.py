"""What an IWF did, by meaning: without tags, branches, ports, timers or wording."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from iwf.base.side import Side
from iwf.capture.events import Detail, DigitSeen, FloorSeen, Seen, fact
from iwf.capture.explain import CONTROL
from iwf.capture.reader import CaptureError
from iwf.capture.replay.audio import leg_sound, seconds
from iwf.capture.replay.leg import Leg
from iwf.capture.replay.transcript import Transcript
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.message import Request

Facts = dict[str, str]  # meanings, by label
Channel = Literal["sip", "control", "floor"]
DIGIT = "digit"  # that completes no sequence
_ROUTINE = ("ACK", "PRACK", "OPTIONS")


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Act(_Stored):
    """One thing that the IWF sent. Order counts only within a channel."""

    what: str
    channel: Channel = "sip"
    facts: Facts = {}
    time: float = 0.0
    # For showing it; a stored outcome has neither.
    packet: int | None = Field(default=None, exclude=True)
    texts: Facts = Field(default={}, exclude=True)


class LegOutcome(_Stored):
    side: Side
    begun_by: Literal["peer", "iwf"]
    method: str
    time: float
    begun_with: Facts = {}  # of a request that the peer sent
    sends: list[Act]
    speech: float | None = None  # seconds that the IWF sent; None if that cannot be told

    @property
    def opening(self) -> Facts:
        return self.sends[0].facts if self.begun_by == "iwf" and self.sends else self.begun_with


class Outcome(_Stored):
    version: Literal[1]
    legs: list[LegOutcome]

    @classmethod
    def of(
        cls, transcript: Transcript, legs: Iterable[Leg] | None = None, until: float = math.inf
    ) -> "Outcome":
        """Speech counts for `until` seconds from the start."""
        chosen = transcript.legs if legs is None else legs
        return cls(version=1, legs=[_leg(leg, transcript.start, until) for leg in chosen])

    @classmethod
    def read(cls, path: Path) -> "Outcome":
        try:
            return cls.model_validate_json(path.read_bytes())
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"]))
            raise CaptureError(
                f"{path.name}: {where}: {first['msg']}".replace(": : ", ": ")
            ) from None

    def write(self, path: Path) -> None:
        document = self.model_dump(mode="json", exclude_defaults=True)
        path.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", "utf-8")


def facts_of(details: Iterable[Detail], *, texts: bool = False) -> Facts:
    facts: Facts = {}
    for label, text, meaning in details:
        if meaning is not None:
            value = text if texts else meaning
            facts[label] = f"{facts[label]} | {value}" if label in facts else value
    return facts


def likeness(one: Facts, other: Facts) -> float:
    """From 0 to 1. The same label with another value counts for a little."""
    labels = one.keys() | other.keys()
    score = sum(1 if one[label] == other[label] else 0.25 for label in one.keys() & other.keys())
    return score / len(labels) if labels else 1.0


def _leg(leg: Leg, start: float, until: float) -> LegOutcome:
    acts = [
        Act(
            what=what,
            channel=channel,
            facts=facts_of(details),
            time=round(seen.time - start, 3),
            packet=seen.packet,
            texts=facts_of(details, texts=True),
        )
        for seen, channel, what, details in (*_signalling(leg), *_in_media(leg))
    ]
    sound = leg_sound(leg, from_iwf=True)
    known = sound.streams or not leg.sends_audio
    speech = round(float(seconds(sound.spells, until=start + until)), 1) if known else None
    return LegOutcome(
        side=leg.side,
        begun_by="peer" if leg.inbound else "iwf",
        method=leg.request.method,
        time=round(leg.opener.time - start, 2),
        begun_with=facts_of(leg.opener.details) if leg.inbound else {},
        sends=sorted(acts, key=lambda act: act.packet or 0),
        speech=speech if leg.request.method == "INVITE" else None,
    )


_Sent = tuple[Seen, Channel, str, list[Detail]]


def _signalling(leg: Leg) -> Iterator[_Sent]:
    said: Facts = {}
    previous, killed_at = None, leg.killed_at
    for seen, message, from_iwf in leg.lines:
        method = message.cseq.method
        if not from_iwf or method in _ROUTINE:
            continue
        # After a kill either end may clear first, and a BYE that crossed another gets 481.
        if method == "BYE" and (seen.time >= killed_at or not isinstance(message, Request)):
            continue
        facts = facts_of(seen.details)
        modifies = not leg.opened_by(message) and method in ("INVITE", "UPDATE")
        if seen.sdp:
            facts.setdefault("Direction", "sendrecv")
        # When and how a session is refreshed is each implementation's own affair.
        refresh = modifies and all(said.get(k) == v for k, v in facts.items() if k != "Codecs")
        said |= facts
        name = "a change" if modifies else method
        if isinstance(message, Request):
            if CONTROL in facts:
                yield seen, "control", facts[CONTROL], []
            elif not refresh:
                yield seen, "sip", "re-INVITE or UPDATE" if modifies else method, seen.details
        elif message.status >= 300 or (message.status > 100 and not refresh and method != "INFO"):
            # The same response may be sent again with other bytes, reliably or not.
            if previous != (message.cseq, message.status, facts):
                status = fact("Status", str(message.status))
                kind = "provisional response" if message.status < 200 else "response"
                yield seen, "sip", f"{kind} to {name}", [status, *seen.details]
            previous = message.cseq, message.status, facts


def _in_media(leg: Leg) -> Iterator[_Sent]:
    digits: list[DigitSeen] = []
    last = None
    for event, from_iwf in leg.events:
        if isinstance(event, FloorSeen):
            kind = event.message.kind
            if from_iwf and kind not in (last, Kind.ACK, Kind.QUEUE_POSITION_REQUEST):
                yield event, "floor", event.name, event.details
                last = kind
        elif isinstance(event, DigitSeen) and from_iwf:
            digits.append(event)
            if event.completes:
                yield event, "control", event.completes, []
                digits.clear()
    for digit in digits:
        yield digit, "control", f"{DIGIT} {digit.digit}", []
