"""The ladder: GSM-R on the left, FRMCS on the right, and each message decoded on a click."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture.events import SipSeen
from iwf.capture.listing import finding_words
from iwf.capture.replay.story import Arrow, arrows
from iwf.capture.replay.transcript import Transcript
from iwf.capture.report.markup import Markup, join, tag

_MAX_ARROWS = 5000
_SRTP_KEY = re.compile(r"(inline:)[A-Za-z0-9+/=]+")


def anchor(view: str, packet: int) -> str:
    return f"{view}-{packet}"


def ladder(view: str, transcript: Transcript, marks: Iterable[tuple[int | None, str]]) -> Markup:
    """`marks` are the differences, by the packet that they concern."""
    remarks: defaultdict[int | None, list[str]] = defaultdict(list)
    for packet, text in (*marks, *((f.packet, finding_words(f)) for f in transcript.findings)):
        remarks[packet].append(text)
    found = arrows(transcript)
    heads = tag("div.lanes", *(tag("span", name) for name in ("GSM-R", "IWF", "FRMCS")))
    rungs = _rungs(view, found[:_MAX_ARROWS], transcript, remarks)
    rest = len(found) - _MAX_ARROWS
    more = tag("p.note", f"{rest:,} more are not shown.") if rest > 0 else None
    return tag("div.ladder", heads, *rungs, more)


def _rungs(
    view: str, found: list[Arrow], transcript: Transcript, remarks: Mapping[int | None, list[str]]
) -> Iterator[Markup]:
    start, anchored = transcript.start, set()
    fresh = {run[0].opener.packet for run in transcript.runs[1:]}
    for arrow in found:
        seen, side = arrow.seen, arrow.leg.side
        notes = remarks.get(seen.packet, [])
        way = "right" if arrow.from_iwf == (side is Side.FRMCS) else "left"
        state = "marked" if notes else "routine" * arrow.routine
        label = tag("b", arrow.title), " ", arrow.subject
        summary = tag(
            "summary",
            tag("time", f"{seen.time - start:.3f}"),
            tag(f"span.arrow.{side}.{way}", *label),
        )
        name = None if seen.packet in anchored else anchor(view, seen.packet)
        anchored.add(seen.packet)
        state += ".fresh" * (seen.packet in fresh)
        yield tag(f"details.rung.{arrow.kind}.{state}", summary, _decoded(arrow, notes, name))


def _decoded(arrow: Arrow, notes: list[str], name: str | None) -> Markup:
    """A link to `name` opens the rung, since the target lies within it."""
    seen = arrow.seen
    ends = f"{host_port(seen.source)} to {host_port(seen.destination)}"
    route = f"Packet {seen.packet}, leg {arrow.leg.number}: {ends}"
    facts = (join([tag("dt", label), tag("dd", text)]) for label, text, _ in arrow.details)
    raw = None
    if isinstance(seen, SipSeen):
        # A report is passed around more freely than a capture.
        text = seen.data.decode(errors="backslashreplace").replace("\r\n", "\n").rstrip()
        raw = tag("pre", _SRTP_KEY.sub(r"\1(withheld)", text))
    remarks = (tag("p.remark", note) for note in notes)
    return tag("div.decoded", tag("p.note", route), *remarks, tag("dl", *facts), raw, id=name)
