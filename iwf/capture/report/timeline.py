"""Who had the floor in each group call, beside the dispatcher's state and the speech."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from iwf.base.side import Side
from iwf.capture.events import FloorSeen
from iwf.capture.replay.audio import leg_audio, speech_spans
from iwf.capture.replay.transcript import Leg, Transcript
from iwf.capture.report.markup import Markup, join, tag
from iwf.mapping.address import Address
from iwf.mcx.wire.floor_message import Field, Kind

_TICKS = 10
_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60, 120, 300, 600)  # seconds


class Span(NamedTuple):
    start: float
    end: float
    kind: str
    text: str


def timelines(transcript: Transcript) -> list[Markup]:
    """One for each run of legs that has floor control or group control."""
    return [_chart(run, transcript.start) for run in transcript.runs if any(map(_states, run))]


def _states(leg: Leg) -> list[Span]:
    changes: list[tuple[float, str, str]] = []
    for time, action in leg.controls:
        changes.append(
            (time, *{"unmute": ("frmcs", "unmuted"), "kill": ("end", "kill")}.get(action, ("", "")))
        )
    for event, _ in leg.events:
        if not isinstance(event, FloorSeen):
            continue
        kind = event.message.kind
        if kind is Kind.TAKEN:
            talker = event.message.fields.get(Field.GRANTED_PARTY, b"").decode(errors="replace")
            changes.append((event.time, "frmcs", Address.parse(talker).user or "taken"))
        elif kind is Kind.GRANTED:
            changes.append((event.time, "gsmr", "GSM-R"))
        elif kind is Kind.REQUEST and (not changes or changes[-1][1] != "frmcs"):
            changes.append((event.time, "wait", "requested"))
        elif kind is Kind.IDLE or (
            kind in (Kind.RELEASE, Kind.DENY) and changes and changes[-1][1] != "frmcs"
        ):
            changes.append((event.time, "", ""))
    ends = [*(time for time, _, _ in changes[1:]), leg.end]
    return [
        Span(time, end, kind, text)
        for (time, kind, text), end in zip(changes, ends, strict=False)
        if kind
    ]


def _lanes(leg: Leg) -> Iterator[tuple[str, list[Span]]]:
    name = f"{leg.side.label}, leg {leg.number}"
    if states := _states(leg):
        yield f"{name}: {'floor' if leg.side is Side.FRMCS else 'dispatcher'}", states
    spans = []
    for from_iwf in (False, True):
        if audio := leg_audio(leg, from_iwf=from_iwf):
            origin = leg.side.other if from_iwf else leg.side
            text = f"from {origin.label}"
            spans += [
                Span(audio[0] + a, audio[0] + b, f"speech.{origin}", text)
                for a, b in speech_spans(audio[1])
            ]
    if spans:
        yield f"{name}: speech", spans


def _chart(legs: list[Leg], origin: float) -> Markup:
    start = legs[0].opener.time
    length = max(max(leg.end for leg in legs) - start, 0.1)

    def percent(seconds: float) -> str:
        return f"{100 * seconds / length:.2f}%"

    def bar(span: Span) -> Markup:
        style = f"left:{percent(span.start - start)};width:{percent(span.end - span.start)}"
        title = f"{span.text}: {span.start - origin:.2f} to {span.end - origin:.2f} s"
        return tag(f"span.bar.{span.kind}", span.text, style=style, title=title)

    rows = [
        join([tag("span.name", name), tag("div.track", *map(bar, spans))])
        for leg in sorted(legs, key=lambda leg: leg.side is Side.FRMCS)
        for name, spans in _lanes(leg)
    ]
    step = next((step for step in _STEPS if length / step <= _TICKS), length / _TICKS)
    first = -(start - origin) % step
    times = (first + step * tick for tick in range(math.ceil((length - first) / step)))
    ticks = (
        tag("span", f"{start - origin + at:.1f} s", style=f"left:{percent(at)}") for at in times
    )
    return tag("div.timeline", *rows, tag("span"), tag("div.axis", *ticks))
