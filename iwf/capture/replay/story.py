"""A transcript as one list of arrows in time, for the terminal and for the report's ladder."""

from collections.abc import Iterator
from typing import NamedTuple

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture.events import Detail, DigitSeen, FloorSeen, Seen, SipSeen, aside
from iwf.capture.listing import stream_words
from iwf.capture.replay.result import Result
from iwf.capture.replay.transcript import Leg, Transcript
from iwf.mapping.address import Address
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.message import Request, Response

_SUBJECTS = ("Dispatcher", "Text", "Report", "Call type", "Called", "Talker", "Cause")


class Arrow(NamedTuple):
    seen: Seen
    leg: Leg
    from_iwf: bool
    kind: str  # "sip", "floor", "digit" or "media"
    title: str
    subject: str
    details: list[Detail]
    routine: bool = False  # says nothing about the call


def arrows(transcript: Transcript) -> list[Arrow]:
    found = [arrow for leg in transcript.legs for arrow in _of_leg(leg)]
    return sorted(found, key=lambda arrow: (arrow.seen.packet, arrow.seen.time))


def _of_leg(leg: Leg) -> Iterator[Arrow]:
    for seen, message, from_iwf in leg.lines:
        title, routine = _title(seen, message)
        subject = (
            _subject(seen.details) if isinstance(message, Request) or message.status >= 300 else ""
        )
        yield Arrow(seen, leg, from_iwf, "sip", title, subject, seen.details, routine)
    for event, from_iwf in leg.events:
        if isinstance(event, FloorSeen):
            subject, routine = _subject(event.details), event.message.kind is Kind.ACK
            yield Arrow(event, leg, from_iwf, "floor", event.name, subject, event.details, routine)
        elif isinstance(event, DigitSeen):
            details = [
                aside(
                    "Last digit" if event.completes else "Digit",
                    f"{event.digit} for {event.milliseconds} ms",
                )
            ]
            title = f"Digits: {event.completes}" if event.completes else f"Digit {event.digit}"
            routine = event.digit in "#*" and not event.completes
            yield Arrow(event, leg, from_iwf, "digit", title, "", details, routine)
        else:
            details = [aside("Stream", stream_words(event)), aside("SSRC", f"0x{event.ssrc:08x}")]
            yield Arrow(event, leg, from_iwf, "media", "RTP", " + ".join(event.codecs), details)


def _title(seen: SipSeen, message: Request | Response) -> tuple[str, bool]:
    method = message.cseq.method
    routine = method in ("ACK", "PRACK")
    if isinstance(message, Response):
        routine |= message.status == 100 or (method != "INVITE" and message.status < 300)
        of = "" if method == "INVITE" else f" ({method})"
        return f"{message.status} {message.phrase}{of}", routine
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
        return texts[label].removeprefix("FRMCS_CT_") + areas
    if label in ("Called", "Talker"):
        return Address.parse(texts[label].split()[0] if texts[label].strip() else "").user
    text = texts[label] if label else ""
    if label == "Cause" and text.endswith(")"):
        text = text[:-1].partition(" (")[2].partition("; ")[0]
    return text if len(text) <= 50 else f"{text[:49]}…"


def roles(transcript: Transcript) -> Iterator[tuple[str, str]]:
    """Who is who, as it was worked out or told."""
    for side in Side:
        for name, iwf in ((f"{side.label} peer", False), (f"IWF towards {side.label}", True)):
            if ends := transcript.ends(side, iwf=iwf):
                yield name, ", ".join(map(host_port, ends[:4])) + (" and more" if ends[4:] else "")


def tell(result: Result) -> Iterator[str]:
    yield from (f"{name + ':':<20}{ends}" for name, ends in roles(result.recorded))
    yield ""
    for arrow in arrows(result.replayed):
        if not arrow.routine:
            ends = ["IWF", arrow.leg.side.label][:: 1 if arrow.from_iwf else -1]
            time = arrow.seen.time - result.replayed.start
            what = f"{arrow.title}  {arrow.subject}".rstrip()
            yield f"{time:8.3f}  {ends[0]:>5} > {ends[1]:<5}  {what}"
    yield ""
