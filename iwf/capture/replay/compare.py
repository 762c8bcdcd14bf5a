"""Where two outcomes differ."""

import bisect
import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import get_args

from iwf.base.side import Side
from iwf.capture.replay.outcome import Act, Channel, LegOutcome, Outcome, likeness

NOTHING = "nothing"
_NEAR, _PAIRED_WITHIN = 1.0, 45.0  # seconds
_MOST_CANDIDATES = 16
_SPEECH_MARGIN, _SPEECH_SHARE = 0.25, 0.3  # codecs and voice detection differ at the edges


@dataclass(frozen=True)
class Difference:
    side: Side
    time: float
    subject: str
    expected: str
    got: str
    expected_packet: int | None = None
    got_packet: int | None = None

    def __str__(self) -> str:
        packet = (
            f" (packet {self.expected_packet})"
            if self.expected_packet and self.subject != "speech"
            else ""
        )
        return (
            f"{self.time:.2f} s, to {self.side.label}, {self.subject}{packet}: "
            f"expected {self.expected}; got {self.got}"
        )


def compare(expected: Outcome, got: Outcome, *, media: bool = True) -> list[Difference]:
    """Without `media`, only SIP counts."""
    differences: list[Difference] = []
    for old, new in _pairs(expected.legs, got.legs):
        if old and new:
            differences += _legs(old, new, media)
        elif (leg := old or new) and leg.sends:
            differences.append(_unpaired(leg, leg.sends[0], expected=leg is old))
    return sorted(differences, key=lambda difference: difference.time)


def _pairs(
    expected: list[LegOutcome], got: list[LegOutcome]
) -> Iterator[tuple[LegOutcome | None, LegOutcome | None]]:
    """The most alike first. Legs that begin alike are attempts, and keep their order."""
    got = sorted(got, key=lambda leg: leg.time)
    left, right = dict(enumerate(expected)), dict(enumerate(got))
    attempts: defaultdict[object, list[tuple[int, int]]] = defaultdict(list)
    for within in (_NEAR, _PAIRED_WITHIN):
        for *_, i, j in sorted(_candidates(left, right, within)):
            if i in left and j in right:
                attempts[_beginning(left.pop(i)), _beginning(right.pop(j))].append((i, j))
    for pairs in attempts.values():
        olds, news = map(sorted, zip(*pairs, strict=True))
        yield from ((expected[i], got[j]) for i, j in zip(olds, news, strict=True))
    yield from ((old, None) for old in left.values())
    yield from ((None, new) for new in right.values())


def _beginning(leg: LegOutcome) -> int:
    return hash((leg.side, leg.begun_by, leg.method, frozenset(leg.opening.items())))


def _candidates(
    left: dict[int, LegOutcome], right: dict[int, LegOutcome], within: float
) -> Iterator[tuple[float, float, int, int]]:
    others, times = list(right.items()), [leg.time for leg in right.values()]
    for i, old in left.items():
        first, last = (bisect.bisect(times, old.time + way * within) for way in (-1, 1))
        found = [
            (-likeness(old.opening, new.opening), abs(old.time - new.time), i, j)
            for j, new in others[first:last]
            if (old.side, old.begun_by, old.method) == (new.side, new.begun_by, new.method)
        ]
        yield from heapq.nsmallest(_MOST_CANDIDATES, found)


def _legs(old: LegOutcome, new: LegOutcome, media: bool) -> Iterator[Difference]:
    for channel in get_args(Channel) if media else ("sip",):
        before, after = ([a for a in leg.sends if a.channel == channel] for leg in (old, new))
        matcher = SequenceMatcher(None, [a.what for a in before], [a.what for a in after], False)
        for tag, i, i_end, j, j_end in matcher.get_opcodes():
            if tag == "equal":
                for pair in zip(before[i:i_end], after[j:j_end], strict=True):
                    yield from _acts(old.side, *pair)
            else:
                yield from (_unpaired(old, act, expected=True) for act in before[i:i_end])
                yield from (_unpaired(new, act, expected=False) for act in after[j:j_end])
    if media and old.speech is not None and new.speech is not None:
        margin = max(_SPEECH_MARGIN, _SPEECH_SHARE * max(old.speech, new.speech))
        if abs(old.speech - new.speech) > margin:
            amounts = f"{old.speech:.1f} s", f"{new.speech:.1f} s"
            packets = _first_packet(old), _first_packet(new)
            yield Difference(old.side, new.time, "speech", *amounts, *packets)


def _first_packet(leg: LegOutcome) -> int | None:
    return leg.sends[0].packet if leg.sends else None


def _acts(side: Side, old: Act, new: Act) -> Iterator[Difference]:
    # All else in a response follows from its status.
    other_status = old.facts.get("Status") != new.facts.get("Status")
    for label in ["Status"] if other_status else old.facts | new.facts:
        if old.facts.get(label) != new.facts.get(label):
            # A stored outcome holds only meanings, and like is shown beside like.
            texts = (old.texts, new.texts) if old.packet else (old.facts, new.facts)
            before, after = (shown.get(label, "none") for shown in texts)
            subject = f"{label} in the {new.what}"
            yield Difference(side, new.time, subject, before, after, old.packet, new.packet)


def _unpaired(leg: LegOutcome, act: Act, *, expected: bool) -> Difference:
    shown = act.texts or act.facts
    key = next(
        (shown[label] for label in ("Status", "Called", "Areas", "Cause") if label in shown), ""
    )
    text, time = f"{act.what} {key}".strip(), act.time
    if expected:
        return Difference(leg.side, time, "missing", text, NOTHING, expected_packet=act.packet)
    return Difference(leg.side, time, "extra", NOTHING, text, got_packet=act.packet)
