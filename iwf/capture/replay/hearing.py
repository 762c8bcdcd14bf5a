"""Judges from its packets whether a call was heard. Connected is not heard."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from iwf.base.side import Side
from iwf.capture.events import SipSeen, StreamSeen
from iwf.capture.replay import floor
from iwf.capture.replay.audio import Spell, leg_sound, merged, seconds
from iwf.capture.replay.calls import Call, Kind, area_names, group_of, listed
from iwf.capture.replay.leg import Leg, texts_of
from iwf.capture.replay.transcript import Transcript
from iwf.capture.traffic import counted
from iwf.mapping.address import fold
from iwf.media.sdp.payloads import EVENTS
from iwf.sip.message import Request

# Seconds of speech that may be missing: what is under way at the end, and the codecs' edges.
_A_WORD, _UNDER_WAY, _SHARE = 0.1, 0.4, 0.1
_SLACK = 0.3  # seconds by which speech and its control may be out of step
_PATIENCE = 2.0  # for an answer, before the end of the capture counts against it
_TONE = 0.05, 0.11  # the shortest and longest that a dispatcher's tone seems in 20 ms frames
_MOST_REASONS = 4
_TRIED_AGAIN = (300, 302, 401, 407, 420, 422)
_ARRIVED = ("delivered", "read", "displayed", "delivered and read")
_HINDRANCES = {
    floor.DENIED: "the floor was denied",
    floor.REVOKED: "the floor was revoked",
    floor.QUEUED: "the request for the floor was queued",
    floor.ASKED: "the request for the floor was not answered",
    floor.MUTED: "the dispatcher was muted",
}


class State(StrEnum):
    UNHEARD = "Not heard"
    UNDELIVERED = "Not delivered"
    PARTLY = "Partly heard"
    UNKNOWN = "Not known"
    SILENT = "Connected"
    HEARD = "Heard"
    ACCEPTED = "Accepted"
    DELIVERED = "Delivered"

    @property
    def tone(self) -> str:
        if self in (State.UNHEARD, State.UNDELIVERED, State.PARTLY):
            return "bad"
        return "open" if self in (State.UNKNOWN, State.SILENT) else "good"


class Hearing(NamedTuple):
    state: State
    why: str

    def __str__(self) -> str:
        return f"{self.state}. {self.why}"


class _Path(NamedTuple):
    origin: Side
    to: str
    spells: list[Spell]  # that came in
    went_out: float
    legs: Sequence[Leg]  # on which it was to go out

    @property
    def came_in(self) -> float:
        return seconds(self.spells)

    @property
    def is_lost(self) -> bool:
        margin = max(_A_WORD, min(_UNDER_WAY, self.came_in / 2), _SHARE * self.came_in)
        return self.came_in - self.went_out > margin


def hearing_of(call: Call, transcript: Transcript) -> Hearing:
    carriers = call.carriers
    if call.kind is Kind.TEXT:
        return _text(call, carriers, transcript)
    if not carriers:
        what = "an alert or an echo" if call.is_group else "a request about a call"
        return Hearing(State.UNKNOWN, f"The capture holds only {what}, and no speech call.")
    for leg in carriers:
        answer = texts_of(leg.final).get("Confirmation (CHPC)")
        if answer and leg.inbound:  # it is carried by a refusal, and has no speech
            state = State.DELIVERED if answer == "accepted" else State.UNDELIVERED
            return Hearing(state, f"It confirms an emergency call, and was {answer}.")
    parties = _parties(call, carriers, transcript)
    unreached = {name: legs for name, legs in parties.items() if not _accepted(legs)}
    # The IWF's own refusal only passes on that of the other side.
    causes = {name: legs for name, legs in unreached.items() if not legs[-1].inbound} or unreached
    reasons = [_refusal(name, legs, transcript) for name, legs in causes.items()]
    passed_on = {legs[-1].status for legs in causes.values()} | {487, 0}
    for legs in unreached.values():
        if legs[-1].status not in passed_on and "Warning" in texts_of(legs[-1].final):
            reasons.append(_refusal("", legs, transcript))
    if unreached and len(parties) - len(unreached) < 2:
        waiting = all(_is_pending(legs[-1], transcript) for legs in causes.values())
        return Hearing(State.UNKNOWN if waiting else State.UNHEARD, _sentences(reasons))
    if len({leg.side for leg in carriers}) == 1 and (call.is_group or len(parties) == 1):
        return _one_sided(call, carriers, transcript, reasons)
    return _speech(call, parties, [*reasons, *_areas_left_out(call, transcript)], transcript)


def _sentences(reasons: Sequence[str]) -> str:
    reasons = list(dict.fromkeys(reasons))
    more = len(reasons) - _MOST_REASONS
    rest = [f"there are {more:,} more such faults"] if more > 0 else []
    return " ".join(f"{each[0].upper()}{each[1:]}." for each in (*reasons[:_MOST_REASONS], *rest))


def _accepted(legs: Sequence[Leg]) -> list[Leg]:
    return [leg for leg in legs if leg.accepted]


def _is_pending(leg: Leg, transcript: Transcript) -> bool:
    """It may yet have been answered, or tried again, after the capture's end."""
    if leg.status:
        return not leg.inbound and leg.status in _TRIED_AGAIN and transcript.end - leg.end < _SLACK
    alive = len(leg.lines) > 1 and not _was_cancelled(leg)
    return transcript.end - leg.began < _PATIENCE or alive


def _was_cancelled(leg: Leg) -> bool:
    return any(isinstance(m, Request) and m.method == "CANCEL" for _, m, _ in leg.lines)


def _parties(call: Call, legs: Sequence[Leg], transcript: Transcript) -> dict[str, list[Leg]]:
    """Those who have to be reached, by name: each area and FRMCS, or the two users."""
    parties: dict[str, list[Leg]] = {}
    several = len({group_of(leg) for leg in legs} - {None}) > 1
    for leg in legs:
        name = leg.side.label
        if several and (number := group_of(leg)):
            group = transcript.mapper and transcript.mapper.group_call(number)
            area = transcript.mapper.area_name(group) if group and transcript.mapper else number
            name = f"GSM-R in {area}"
        elif not call.is_group:
            name = "the caller" if leg.inbound else "the called"
        parties.setdefault(name, []).append(leg)
    if not call.is_group and (called := parties.pop("the called", None)):
        parties[(_accepted(called) or called)[-1].side.label] = called
    return parties


def _refusal(name: str, legs: Sequence[Leg], transcript: Transcript) -> str:
    last = legs[-1]
    who = "the IWF" if last.inbound else name
    if _was_cancelled(last):
        waited = min(last.settled, last.end) - last.began
        return f"{who} had not answered after {waited:.1f} s, when the call was cancelled"
    if not last.status:
        if _is_pending(last, transcript):
            return f"the capture ends before {who} has answered"
        return f"{who} did not respond to {counted(len(legs), last.method)}"
    refused = [leg for leg in legs if leg.status >= 300 and leg.status not in _TRIED_AGAIN] or [
        last
    ]
    times = {1: "", 2: " twice"}.get(len(refused), f" {len(refused):,} times")
    words = " and ".join(dict.fromkeys(_status(leg.final) for leg in refused[-_MOST_REASONS:]))
    return f"{who} {'redirected' if last.status < 400 else 'refused'} it{times} with {words}"


def _status(response: SipSeen | None) -> str:
    texts = texts_of(response)
    words = texts.get("Warning") or texts.get("Cause", "").partition(" (")[2].removesuffix(")")
    status = response.start_line.removeprefix("SIP/2.0").strip()[:80] if response else ""
    return f"{status} ({words[:200]})" if words else status


def _one_sided(
    call: Call, legs: Sequence[Leg], transcript: Transcript, reasons: Sequence[str]
) -> Hearing:
    side = legs[0].side
    if side.other in transcript.tapped or (
        side.other in transcript.sides
        and call.origin is side
        and call.has_start
        and transcript.end - call.began > _PATIENCE
    ):
        alerts = [leg for leg in call.legs if leg.side is side.other and leg.status >= 300]
        refusals = [_refusal(side.other.label, alerts, transcript)] if alerts else []
        never = f"the IWF answered in {side.label}, but never called {side.other.label}"
        return Hearing(State.UNHEARD, _sentences([never, *refusals, *reasons]))
    came_in, went_out = (seconds(_spells(legs, from_iwf=sent)) for sent in (False, True))
    facts = [
        f"it was answered in {side.label}, and no call in {side.other.label} is in the capture"
    ]
    if transcript.has_media:
        facts.append(f"{came_in:.1f} s of speech came in, and {went_out:.1f} s went out")
    return Hearing(State.PARTLY if reasons else State.UNKNOWN, _sentences([*reasons, *facts]))


def _areas_left_out(call: Call, transcript: Transcript) -> Iterator[str]:
    mapper, first = transcript.mapper, call.legs[0]
    if call.origin is not Side.FRMCS or not call.is_group:
        return
    names = dict.fromkeys(area_names(texts_of(first.opener)))
    numbers = list(filter(None, {group_of(leg) for leg in call.carriers}))
    if not 0 < len(numbers) < len(names):
        return
    if mapper is None:
        yield f"it names {len(names)} areas, and the IWF called {counted(len(numbers), 'group')}"
        return
    groups = filter(None, map(mapper.group_call, numbers))
    called = {fold(name) for group in groups for name in mapper.area_names(group)}
    if missing := [name for name in names if fold(name) not in called]:
        yield f"the IWF did not call {listed(missing)}"


def _spells(legs: Sequence[Leg], *, from_iwf: bool) -> list[Spell]:
    """Speech that a listener can have had: after the answer, and with leave to talk."""
    found: list[Spell] = []
    for leg in _accepted(legs):
        sound = leg_sound(leg, from_iwf=from_iwf)
        spells = sound.spells
        if leg.side is Side.GSMR and group_of(leg) and not _has_events(sound.streams):
            spells = _without_tones(spells)
        barred = [(-math.inf, leg.settled)]
        if from_iwf:
            spans = (span for span in _hindrances(leg) if span.state != floor.ASKED)
            barred += [(span.start + _SLACK, span.end - _SLACK) for span in spans]
        for since, until in (pair for pair in barred if pair[0] < pair[1]):
            halves = (half for a, b in spells for half in ((a, min(b, since)), (max(a, until), b)))
            spells = [(a, b) for a, b in halves if a < b]
        found += spells
    return merged(found)


def _has_events(streams: Sequence[StreamSeen]) -> bool:
    return any(EVENTS in stream.codecs for stream in streams)


def _without_tones(spells: list[Spell]) -> list[Spell]:
    """Control tones within the speech are short, and come in a row."""
    short = [_TONE[0] < end - start < _TONE[1] for start, end in spells]
    tones = set()
    for n in range(len(spells) - 2):
        if all(short[n : n + 3]) and spells[n + 2][0] - spells[n][0] < 4 * _TONE[1]:
            tones |= {n, n + 1, n + 2}
    return [spell for n, spell in enumerate(spells) if n not in tones]


def _hindrances(leg: Leg) -> list[floor.Span]:
    spans = floor.dispatcher_spans(leg) if leg.side is Side.GSMR else floor.floor_spans(leg)
    return [span for span in spans if span.state in _HINDRANCES]


def _paths(call: Call, parties: dict[str, list[Leg]]) -> Iterator[_Path]:
    legs = [leg for each in parties.values() for leg in _accepted(each)]
    if call.is_group:
        said = {
            side: _spells([leg for leg in legs if leg.side is side], from_iwf=False)
            for side in Side
        }
        for name, own in parties.items():
            if _accepted(own):
                origin = own[0].side.other
                yield _Path(origin, name, said[origin], seconds(_spells(own, from_iwf=True)), own)
        return
    for leg in legs:  # after a transfer there are more than two
        others = [other for other in legs if other is not leg]
        joined = min(other.settled for other in others)
        came_in = [(max(a, joined), b) for a, b in _spells([leg], from_iwf=False) if b > joined]
        went_out = seconds(_spells(others, from_iwf=True), leg.settled, leg.end + _PATIENCE)
        yield _Path(leg.side, others[-1].side.label, came_in, went_out, others)


def _speech(
    call: Call, parties: dict[str, list[Leg]], faults: list[str], transcript: Transcript
) -> Hearing:
    legs = _accepted(call.carriers)
    sounds = (leg_sound(leg, from_iwf=sent) for leg in legs for sent in (False, True))
    undecoded = next((sound.undecoded for sound in sounds if sound.undecoded), None)
    paths = [] if undecoded else [p for p in _paths(call, parties) if p.came_in >= _A_WORD]
    lost = [path for path in paths if path.is_lost]
    if lost and not faults and _is_under_way(legs, lost, transcript):
        return Hearing(State.UNKNOWN, "The capture ends while speech is under way.")
    if faults or lost:
        losses = [_loss(path, transcript) for path in lost]
        nothing = lost and all(path.went_out < _A_WORD for path in paths)
        return Hearing(State.UNHEARD if nothing else State.PARTLY, _sentences(faults + losses))
    if undecoded:
        why = f"it was connected, but its speech cannot be decoded: {undecoded}"
        return Hearing(State.UNKNOWN, _sentences([why]))
    if not paths:
        silent = transcript.has_media or transcript.tapped
        return Hearing(State.SILENT, "Nobody spoke." if silent else "The capture holds no speech.")
    amounts = {
        side: max(path.came_in for path in paths if path.origin is side)
        for side in Side
        if any(path.origin is side for path in paths)
    }
    words = " and ".join(f"{amount:.1f} s from {side.label}" for side, amount in amounts.items())
    return Hearing(State.HEARD, f"The speech that came in went out: {words}.")


def _is_under_way(legs: Sequence[Leg], lost: Sequence[_Path], transcript: Transcript) -> bool:
    if any(leg.cleared < math.inf for leg in legs):
        return False
    lately = seconds(_spells(legs, from_iwf=False), since=transcript.end - _PATIENCE)
    return all(path.came_in - path.went_out <= lately + _A_WORD for path in lost)


def _loss(path: _Path, transcript: Transcript) -> str:
    side, legs = path.legs[0].side, path.legs
    spans = [
        span
        for leg in legs
        for span in _hindrances(leg)
        if (span.why or span.end - span.start > _SLACK) and seconds(path.spells, *span[2:4])
    ]
    why = [f"{_HINDRANCES[s.state]} ({s.why})" if s.why else _HINDRANCES[s.state] for s in spans]
    directions = {
        texts_of(s).get("Direction") for leg in legs for s, _, own in leg.lines if not own
    }
    if directions & {"sendonly", "inactive"}:
        why.append(f"{side.label} put the call on hold")
    if failed := [leg for leg in legs if leg.status >= 400 and not leg.inbound]:
        why.append(_refusal(path.to, failed, transcript))
    if len(_accepted(legs)) > 1:
        why.append("a leg ended, and another was set up")
    if path.spells[-1][1] > legs[-1].cleared - _SLACK:
        why.append("the call ended first")
    if side not in transcript.sides_with_media and side not in transcript.tapped:
        why = [f"the capture has no media of {side.label} at all, and may have missed it"]
    missing = f"{path.came_in - path.went_out:.1f} s of {path.came_in:.1f} s"
    text = f"{missing} of speech from {path.origin.label} did not go out to {path.to}"
    return f"{text}: {'; '.join(list(dict.fromkeys(why))[:3])}" if why else text


def _text(call: Call, carriers: Sequence[Leg], transcript: Transcript) -> Hearing:
    reports = [texts_of(leg.opener).get("Report") for leg in call.legs if leg.inbound]
    report = next(filter(None, reversed(reports)), "")
    onward = [leg for leg in carriers if not leg.inbound]
    if onward and not onward[-1].accepted:
        state = State.UNKNOWN if _is_pending(onward[-1], transcript) else State.UNDELIVERED
        return Hearing(state, _sentences([_refusal(onward[-1].side.label, onward, transcript)]))
    errors = (texts_of(leg.opener).get("SMS", "") for leg in call.legs)
    if error := next((text for text in errors if text.startswith("RP-ERROR")), None):
        return Hearing(State.UNDELIVERED, f"It was answered with {error}.")
    if onward and report not in ("", "none", "prevented"):
        state = State.DELIVERED if report in _ARRIVED else State.UNDELIVERED
        return Hearing(state, f"{onward[-1].side.label} reported it as {report}.")
    if onward:
        return Hearing(State.ACCEPTED, f"{onward[-1].side.label} took it, and sent no report.")
    if not carriers:
        return Hearing(State.UNKNOWN, "The capture holds only a report on it.")
    if not carriers[-1].accepted:
        state = State.UNKNOWN if _is_pending(carriers[-1], transcript) else State.UNDELIVERED
        return Hearing(state, _sentences([_refusal("", carriers[-1:], transcript)]))
    other = call.origin.other
    if other in {*transcript.sides, *transcript.tapped} and transcript.end - call.end > _PATIENCE:
        return Hearing(State.UNDELIVERED, "The IWF took it, but never passed it on.")
    return Hearing(State.UNKNOWN, "The IWF took it, and the capture does not show it going on.")
