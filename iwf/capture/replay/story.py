"""Legs as one row of arrows in time, for the terminal and for the report's ladder."""

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture.events import Detail, DigitSeen, FloorSeen, Seen, SipSeen, aside
from iwf.capture.listing import stream_words
from iwf.capture.replay.calls import user_in
from iwf.capture.replay.hearing import hearing_of
from iwf.capture.replay.leg import Leg, Line, MediaEvent, sameness, texts_of
from iwf.capture.replay.result import Result
from iwf.capture.replay.transcript import Transcript
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.message import Request, Response

_SUBJECTS = ("Dispatcher", "Text", "Report", "Call type", "Called", "Talker", "Cause")
_ECHO = "echo: the IWF is in this call already"
_NEGOTIATING = (401, 407, 420, 422, 491)
_ORDINARY_ENDS = ("Q.850 16", "Q.850 31", "SIP 200")


class Arrow(NamedTuple):
    seen: Seen
    kind: str  # "sip", "floor", "digit" or "media"
    title: str
    subject: str
    details: list[Detail]
    routine: bool = False  # says nothing about the call
    failed: bool = False
    leg: Leg | None = None
    from_iwf: bool = False
    repeats: int = 0
    hops: int = 0


def arrows(legs: Iterable[Leg]) -> Iterator[Arrow]:
    """The legs are in the order of their first packets, and each is read when it begins."""
    waiting: list[tuple[int, int, int, Arrow]] = []
    for leg in legs:
        while waiting and waiting[0][0] < leg.packet:
            yield heapq.heappop(waiting)[-1]
        for index, arrow in enumerate(_of_leg(leg)):
            heapq.heappush(waiting, (arrow.seen.packet, leg.number, index, arrow))
    yield from (entry[-1] for entry in sorted(waiting))


def _of_leg(leg: Leg) -> Iterator[Arrow]:
    counted = set()
    for line in leg.lines:
        arrow, key = _of_line(leg, line), sameness(line.message)
        if key not in counted:
            arrow = arrow._replace(repeats=leg.repeats[key], hops=leg.hops[key])
        counted.add(key)
        yield arrow._replace(leg=leg, from_iwf=line.from_iwf)
    for event, from_iwf in leg.events:
        yield media_arrow(event)._replace(leg=leg, from_iwf=from_iwf)


def _of_line(leg: Leg, line: Line) -> Arrow:
    arrow, message = sip_arrow(line.seen), line.message
    if not leg.opened_by(message):
        return arrow
    if leg.echo and arrow.failed:
        return arrow._replace(subject=_ECHO, failed=False)
    if isinstance(message, Response):
        confirms = texts_of(line.seen).get("Confirmation (CHPC)") == "accepted"
        return arrow._replace(subject="confirmation accepted", failed=False) if confirms else arrow
    if len(leg.lines) == 1 and leg.repeats:
        return arrow._replace(subject=f"{arrow.subject}, no response", failed=True)
    return arrow


def sip_arrow(seen: SipSeen) -> Arrow:
    message = seen.message
    if message is None:
        return Arrow(seen, "sip", "Malformed", seen.start_line[:80], [], failed=True)
    title, routine = _title(seen, message)
    if isinstance(message, Request):
        cause = texts_of(seen).get("Cause", _ORDINARY_ENDS[0]).partition(" (")[0]
        failed = message.method in ("BYE", "CANCEL") and cause not in _ORDINARY_ENDS
        return Arrow(seen, "sip", title, _subject(seen.details), seen.details, routine, failed)
    failed = message.status >= 400 and message.status not in _NEGOTIATING
    subject = _subject(seen.details) if message.status >= 300 else ""
    if failed and not subject:
        subject = _short(texts_of(seen).get("Warning", ""))
    return Arrow(seen, "sip", title, subject, seen.details, routine, failed)


def media_arrow(event: MediaEvent) -> Arrow:
    if isinstance(event, FloorSeen):
        kind, subject = event.message.kind, _subject(event.details)
        failed = kind in (Kind.DENY, Kind.REVOKE)
        return Arrow(event, "floor", event.name, subject, event.details, kind is Kind.ACK, failed)
    if isinstance(event, DigitSeen):
        label = "Last digit" if event.completes else "Digit"
        details = [aside(label, f"{event.digit} for {event.milliseconds} ms")]
        title = f"Digits: {event.completes}" if event.completes else f"Digit {event.digit}"
        return Arrow(
            event, "digit", title, "", details, event.digit in "#*" and not event.completes
        )
    details = [aside("Stream", stream_words(event)), aside("SSRC", f"0x{event.ssrc:08x}")]
    return Arrow(event, "media", "RTP", " + ".join(event.codecs), details)


def _title(seen: SipSeen, message: Request | Response) -> tuple[str, bool]:
    method = message.cseq.method
    routine = method in ("ACK", "PRACK")
    if isinstance(message, Response):
        routine |= message.status == 100 or method != "INVITE"
        of = "" if method == "INVITE" else f" ({method})"
        return f"{message.status} {message.phrase}{of}", routine and message.status < 300
    facts = {label: meaning for label, _, meaning in seen.details}
    if "Alert received" in facts:
        return "MESSAGE: alert received", routine
    if "Alert" in facts:
        return f"MESSAGE: alert {'raised' if facts['Alert'] == 'true' else 'cancelled'}", routine
    return f"re-{method}" if method == "INVITE" and message.to.tag else method, routine


def _subject(details: list[Detail]) -> str:
    texts = {label: text for label, text, _ in reversed(details)}
    label = next((label for label in _SUBJECTS if label in texts), None)
    if label == "Call type":
        areas = f" in {texts['Areas']}" if "Areas" in texts else ""
        return _short(texts[label].removeprefix("FRMCS_CT_") + areas, 100)
    if label in ("Called", "Talker"):
        return _short(user_in(texts[label]))
    text = texts[label] if label else ""
    if label == "Cause" and text.endswith(")"):
        text = text[:-1].partition(" (")[2].partition("; ")[0]
    return _short(text)


def _short(text: str, most: int = 50) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def roles(transcript: Transcript) -> Iterator[tuple[str, str]]:
    """Who is who, as it was worked out or told."""
    for side in Side:
        for name, iwf in ((f"{side.label} peer", False), (f"IWF towards {side.label}", True)):
            if ends := transcript.ends(side, iwf=iwf):
                yield name, ", ".join(map(host_port, ends[:4])) + (" and more" if ends[4:] else "")


def tell(result: Result) -> Iterator[str]:
    replayed = result.replayed
    yield from (f"{name + ':':<20}{ends}" for name, ends in roles(result.recorded))
    yield ""
    for arrow in arrows(replayed.legs):
        if arrow.leg and not arrow.routine:
            ends = ["IWF", arrow.leg.side.label][:: 1 if arrow.from_iwf else -1]
            what = f"{arrow.title}  {arrow.subject}".rstrip()
            yield f"{arrow.seen.time - replayed.start:8.3f}  {ends[0]:>5} > {ends[1]:<5}  {what}"
    yield ""
    for call in replayed.calls:
        title, hearing = call.title(replayed.mapper), hearing_of(call, replayed)
        yield f"{call.began - replayed.start:8.3f}  {title}: {hearing}"
    yield ""
