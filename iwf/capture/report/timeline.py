"""A group call over time: a lane for each talker, the dispatcher, and the speech each way."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from iwf.base.side import Side
from iwf.capture.replay import floor
from iwf.capture.replay.audio import leg_sound, merged
from iwf.capture.replay.calls import group_of
from iwf.capture.replay.floor import Span
from iwf.capture.replay.leg import Leg
from iwf.capture.report.markup import Markup, join, note, tag

_TICKS = 5
_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60, 120, 300, 600)  # seconds
_PAUSE, _FINEST = 0.3, 300  # seconds that part two spells of speech; and parts of a lane
_MAX_LANES, _MAX_SETBACKS = 40, 20
_SETBACKS = (floor.DENIED, floor.QUEUED, floor.REVOKED)


def leg_names(legs: Sequence[Leg]) -> dict[Leg, str]:
    """As much of each as tells it from the others."""
    sides, groups = Counter(leg.side for leg in legs), {leg: group_of(leg) for leg in legs}
    several = len(set(groups.values()) - {None}) > 1
    return {
        leg: leg.side.label
        + f", leg {leg.number}" * (sides[leg.side] > 1)
        + f" ({group})" * bool(several and group)
        for leg, group in groups.items()
    }


def timeline(legs: Sequence[Leg], origin: float) -> Markup | None:
    """None for legs without floor control or group control."""
    states = {
        leg: floor.floor_spans(leg) if leg.side is Side.FRMCS else floor.dispatcher_spans(leg)
        for leg in legs[:_MAX_LANES]
    }
    if not any(states.values()):
        return None
    start, names = legs[0].began, leg_names(legs)
    length = max(max(leg.end for leg in legs) - start, 0.1)

    def percent(seconds: float) -> str:
        return f"{100 * seconds / length:.2f}%"

    def bar(kind: str, span: Span) -> Markup:
        style = f"left:{percent(span.start - start)};width:{percent(span.end - span.start)}"
        text = span.who if span.state == floor.TALKS else span.state
        title = f"{_words(span)}: {span.start - origin:.2f} to {span.end - origin:.2f} s"
        return tag(f"span.bar.{kind}.{span.state}", text, style=style, title=title)

    rows = [
        join([tag("span.name", name), tag("div.track", *(bar(kind, span) for span in spans))])
        for leg in sorted(states, key=lambda leg: leg.side is Side.FRMCS)
        for name, kind, spans in _lanes(leg, names[leg], states[leg], length)
        if spans
    ]
    step = next((step for step in _STEPS if length / step <= _TICKS), length / _TICKS)
    first = -(start - origin) % step
    times = (first + step * tick for tick in range(math.ceil((length - first) / step)))
    ticks = (
        tag("span", f"{start - origin + at:.1f} s", style=f"left:{percent(at)}") for at in times
    )
    chart = tag("div.timeline", *rows[:_MAX_LANES], tag("span"), tag("div.axis", *ticks))
    cut = rows[_MAX_LANES:] or legs[_MAX_LANES:]
    more = note(f"Only the first {_MAX_LANES} lanes are shown.") if cut else None
    return join([chart, more, _setbacks([s for spans in states.values() for s in spans], origin)])


def _words(span: Span) -> str:
    text = f"{span.who} talks" if span.state == floor.TALKS else span.state
    return f"{text} ({span.why})" if span.why else text


def _lanes(
    leg: Leg, name: str, states: list[Span], length: float
) -> Iterator[tuple[str, str, list[Span]]]:
    talkers: defaultdict[str, list[Span]] = defaultdict(list)
    for span in states:
        if span.state == floor.TALKS:
            talkers[span.who].append(span)
    own = [span for span in states if span.state != floor.TALKS]
    if leg.side is Side.GSMR:
        yield f"{name}: dispatcher", Side.FRMCS, own
    else:
        yield f"{name}: floor of the IWF", Side.GSMR, own
    for talker, spans in talkers.items():
        yield f"{name}: floor of {talker}", Side.FRMCS, spans
    for from_iwf in (False, True):
        spells = merged(leg_sound(leg, from_iwf=from_iwf).spells, max(_PAUSE, length / _FINEST))
        origin = leg.side.other if from_iwf else leg.side
        spans = [Span("", "speech", *spell) for spell in spells]
        yield f"{name}: {'heard' if from_iwf else 'said'}", origin, spans


def _setbacks(spans: list[Span], origin: float) -> Markup | None:
    """In words too, since the bar of a short one has no room for any."""
    found = [span for span in spans if span.state in _SETBACKS]
    items = [
        tag("li", f"At {span.start - origin:.2f} s the IWF's floor was {_words(span)}.")
        if span.state == floor.REVOKED
        else tag("li", f"At {span.start - origin:.2f} s the IWF's request was {_words(span)}.")
        for span in found[:_MAX_SETBACKS]
    ]
    more = (
        tag("li", f"There are {len(found) - len(items):,} more.") if found[len(items) :] else None
    )
    return tag("ul.setbacks", *items, more) if items else None
