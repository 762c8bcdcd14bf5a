"""What came of one replay, and how it is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import BinaryIO

from iwf.base.side import Side
from iwf.capture.replay.compare import NOTHING, Difference, compare
from iwf.capture.replay.leg import Leg
from iwf.capture.replay.outcome import DIGIT, Outcome
from iwf.capture.replay.transcript import Transcript
from iwf.capture.traffic import counted
from iwf.capture.writer import PcapngWriter

_SUFFIXES = (".gz", ".pcapng", ".pcap", ".cap")
EXPECTED = ".expected.json"
_AT_ONCE, _REACTION = 0.05, 0.5  # seconds that an IWF may take
_NEGOTIATING = (420, 422)


class Verdict(StrEnum):
    SAME = "same"
    DIFFERENT = "different"
    PLAYED = "played"  # there was nothing to compare with


def stem(capture: Path) -> str:
    name = capture.name
    for suffix in _SUFFIXES:
        name = name[: -len(suffix)] if name.lower().endswith(suffix) else name
    return name


def is_capture(path: Path) -> bool:
    return path.is_file() and stem(path) != path.name and not path.name.startswith(".")


def expected_path(capture: Path) -> Path:
    return capture.with_name(stem(capture) + EXPECTED)


def _last_attempts(legs: Sequence[Leg]) -> list[Leg]:
    """Which extensions and timers an IWF tries first is its own affair (RFC 3261 8.1.3.5)."""
    last = {(leg.side, leg.call_id): leg for leg in legs}
    return [
        leg
        for leg in legs
        if leg.inbound or leg.status not in _NEGOTIATING or last[leg.side, leg.call_id] is leg
    ]


@dataclass
class Result:
    recorded: Transcript
    replayed: Transcript
    stood_in: Side | None = None  # the side that the lab played
    target: str | None = None  # the IWF that it ran against, if not the core in memory
    notes: list[str] = field(default_factory=list)
    verdict: Verdict = Verdict.PLAYED
    differences: list[Difference] = field(default_factory=list)
    basis: str = ""  # what it was compared with

    def judge(self, expected: Outcome | None = None) -> None:
        """An expected outcome overrules the recorded IWF, which may be the one at fault."""
        if expected:
            own = Outcome.of(self.recorded)  # which also knows its packets
            same = len(own.legs) == len(expected.legs) and all(
                one.model_dump() == other.model_dump()
                for one, other in zip(own.legs, expected.legs, strict=True)
            )
            self.basis = "the expected outcome"
            reference = self._played(own if same else expected)
            self.differences = compare(reference, Outcome.of(self.replayed))
        elif self.stood_in is None:
            self._judge_by_the_recording()
        if self.basis:
            self.verdict = Verdict.DIFFERENT if self.differences else Verdict.SAME

    def _played(self, reference: Outcome) -> Outcome:
        sides = self.replayed.sides if self.target and self.replayed.legs else list(Side)
        return Outcome(version=1, legs=[leg for leg in reference.legs if leg.side in sides])

    def _judge_by_the_recording(self) -> None:
        recorded, replayed = self.recorded, self.replayed
        until = recorded.end - recorded.start
        reference = self._played(Outcome.of(recorded, _last_attempts(recorded.playable)))
        if not any(leg.sends for leg in reference.legs):
            return
        got = Outcome.of(replayed, _last_attempts(replayed.legs), until)
        cut = any(leg.cleared > recorded.end for leg in recorded.legs)
        # What the recorded IWF was about to do, or half-way through, the capture cannot show.
        horizon = until - (_REACTION if cut else _AT_ONCE)
        for outcome in (reference, got) if cut else ():
            for leg in outcome.legs:
                leg.sends = [
                    act
                    for act in leg.sends
                    if not (act.what.startswith(DIGIT) and act.time > horizon)
                ]
        found = compare(reference, got, media=recorded.has_media)
        self.basis = "the recorded IWF"
        self.differences = [d for d in found if d.expected != NOTHING or d.time < horizon]
        if late := len(found) - len(self.differences):
            self.notes.append(
                f"Not compared: {counted(late, 'message')} that the replay sent as the capture "
                "ended, or after that."
            )

    @property
    def summary(self) -> str:
        if self.verdict is Verdict.SAME:
            return f"The replay agrees with {self.basis}."
        if self.verdict is Verdict.DIFFERENT:
            return f"{counted(len(self.differences), 'difference')} from {self.basis}."
        why = (
            f"the lab played {self.stood_in.label}, which is not in the capture"
            if self.stood_in
            else "the capture holds nothing that the IWF sent"
        )
        return f"Played, but not compared: {why}."

    def write_pcapng(self, file: BinaryIO) -> None:
        writer = PcapngWriter(file)
        for _, time, source, destination, transport, data, _ in self.replayed.traffic:
            writer.write(time, data, source, destination, transport)
