"""What came of one replay, and how it is judged."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import BinaryIO

from iwf.base.side import Side
from iwf.capture.replay.compare import Difference, compare
from iwf.capture.replay.identities import Identity
from iwf.capture.replay.outcome import Outcome
from iwf.capture.replay.transcript import Transcript
from iwf.capture.traffic import counted
from iwf.capture.writer import PcapngWriter

_SUFFIXES = (".gz", ".pcapng", ".pcap", ".cap")
EXPECTED = ".expected.json"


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


@dataclass
class Result:
    recorded: Transcript
    replayed: Transcript
    identities: list[Identity] = field(default_factory=list)
    stood_in: Side | None = None  # the side that the lab played
    target: str | None = None  # the IWF that it ran against, if not the core in memory
    notes: list[str] = field(default_factory=list)
    verdict: Verdict = Verdict.PLAYED
    differences: list[Difference] = field(default_factory=list)
    basis: str = ""  # what it was compared with

    def judge(self, expected: Outcome | None = None) -> None:
        """An expected outcome overrules the recorded IWF, which may be the one at fault."""
        got, recorded = Outcome.of(self.replayed), self.recorded
        reference = Outcome.of(recorded)  # which also knows its packets
        if expected and expected.model_dump() != reference.model_dump():
            reference = expected
        if self.target:
            legs = [
                leg for leg in reference.legs if leg.side in self.replayed.sides or not got.legs
            ]
            reference = Outcome(version=1, legs=legs)
        if expected:
            self.basis, self.differences = "the expected outcome", compare(reference, got)
        elif self.stood_in is None and any(leg.sends for leg in reference.legs):
            until, media = recorded.end - recorded.start, recorded.has_media
            self.basis = "the recorded IWF"
            self.differences = compare(reference, got, until=until, media=media)
        if self.basis:
            self.verdict = Verdict.DIFFERENT if self.differences else Verdict.SAME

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
