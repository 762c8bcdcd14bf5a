"""The ladder: GSM-R on the left, FRMCS on the right, and each message decoded on a click."""

import re
from collections.abc import Iterable

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture.events import SipSeen
from iwf.capture.replay.story import Arrow
from iwf.capture.report.markup import Markup, join, note, tag
from iwf.capture.report.view import View
from iwf.capture.traffic import counted

_MAX_RUNGS = 600  # and as many again with remarks
_SRTP_KEY = re.compile(r"(inline:)[A-Za-z0-9+/=]+")


def ladder(view: View, arrows: Iterable[Arrow], *, lanes: bool = True) -> Markup:
    """Without `lanes`, for packets of no leg, each rung names its ends."""
    rungs: list[Markup] = []
    rest = 0
    for arrow in arrows:
        notable = arrow.failed or arrow.seen.packet in view.remarks
        if len(rungs) < _MAX_RUNGS * (1 + notable):
            rungs.append(_rung(view, arrow))
        else:
            rest += 1
    heads = tag("div.lanes", *(tag("span", name) for name in ("GSM-R", "IWF", "FRMCS")))
    more = note(f"{rest:,} more are not shown; iwf inspect lists them all.") if rest else None
    return tag("div.ladder", heads if lanes else None, *rungs, more)


def _rung(view: View, arrow: Arrow) -> Markup:
    seen, leg = arrow.seen, arrow.leg
    remarks = view.remarks.get(seen.packet, [])
    label = [tag("b", "✕ " * arrow.failed, arrow.title), " ", arrow.subject]
    label += [tag("small", f"sent {arrow.repeats + 1:,} times")] * bool(arrow.repeats)
    label += [tag("small", f"and {counted(arrow.hops, 'more hop')}")] * bool(arrow.hops)
    label += [tag("small.flag", counted(len(remarks), "remark"))] * bool(remarks)
    if leg:
        way = "right" if arrow.from_iwf == (leg.side is Side.FRMCS) else "left"
        line = tag(f"span.arrow.{leg.side}.{way}", *label)
    else:
        line = tag("span.loose", *label, tag("small", _ends(arrow)))
    summary = tag("summary", tag("time", f"{seen.time - view.transcript.start:.3f}"), line)
    name = None
    if remarks and seen.packet not in view.anchored:
        name = view.anchor(seen.packet)
        view.anchored.add(seen.packet)
        view.fresh.append(seen.packet)
    quiet = arrow.routine and leg and not (remarks or arrow.repeats)
    states = ("marked" * bool(remarks), "failed" * arrow.failed, "routine" * bool(quiet))
    kind = ".".join(("details.rung", arrow.kind, *states))
    return tag(kind, summary, _decoded(arrow, remarks, name))


def _ends(arrow: Arrow) -> str:
    return f"{host_port(arrow.seen.source)} to {host_port(arrow.seen.destination)}"


def _decoded(arrow: Arrow, remarks: list[str], name: str | None) -> Markup:
    """A link to `name` opens the rung, since the target lies within it."""
    seen, leg = arrow.seen, f", leg {arrow.leg.number}" if arrow.leg else ""
    facts = (join([tag("dt", label), tag("dd", text)]) for label, text, _ in arrow.details)
    raw = None
    if isinstance(seen, SipSeen):
        # A report is passed around more freely than a capture.
        text = seen.data.decode(errors="backslashreplace").replace("\r\n", "\n").rstrip()
        raw = tag("pre", _SRTP_KEY.sub(r"\1(withheld)", text))
    route = note(f"Packet {seen.packet}{leg}: {_ends(arrow)}")
    notes = (tag("p.remark", text) for text in remarks)
    return tag("div.decoded", route, *notes, tag("dl", *facts), raw, id=name)
