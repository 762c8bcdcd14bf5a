"""What became of each case, on the terminal and as JUnit XML."""

import errno
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from lxml import etree

from iwf.config import Config
from iwf.lab.cases.model import CONTROL
from iwf.lab.cases.read import Scenario
from iwf.lab.cast import Cast, LackingError
from iwf.lab.lab import Lab
from iwf.lab.script import ScenarioError
from iwf.lab.setups import SETUPS
from iwf.lab.speech import speech_seconds, write_wav


class State(StrEnum):
    PASSED = "passed"
    FAILED = "FAILED"
    SKIPPED = "skipped"


@dataclass
class Result:
    state: State = State.PASSED
    why: str = ""
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)  # what was measured, and what was not checked
    trace: list[str] = field(default_factory=list)  # the ladder, and what the IWF warned of

    def fail(self, error: Exception) -> None:
        known = isinstance(error, ScenarioError | LackingError)
        self.state = State.FAILED
        self.why = str(error) if known else f"the lab could not play it: {error!r}"


def ruled_out(scenario: Scenario, config: Config, cast: Cast) -> Result | None:
    """If the configuration lacks what it needs. Ours are then skipped, and the user's fail."""
    settings, setup = config.settings, SETUPS.get(scenario.case.setup or "")
    state = State.SKIPPED if scenario.shipped else State.FAILED
    try:
        calls = scenario.cast_by(cast).calls
    except LackingError as error:
        return Result(state, str(error))
    if setup and not setup.present(config):
        return Result(state, f"it needs {setup.what}")
    writes = any(call.kind == "text" or call.expect.text_has for call in calls)
    if (
        writes
        and scenario.shipped
        and not (settings.gsmr.serves_texts and settings.frmcs.serves_texts)
    ):
        return Result(state, "it needs gsmr.ip_sm_gw and frmcs.mcdata_server")
    return None


def file_for(out: Path, scenario: Scenario, ending: str) -> Path:
    """A case's name is the user's text, which may hold a slash."""
    name = re.sub(r"[^\w.+-]", "_", scenario.name).lstrip(".")[:50]
    return out / f"{name if name == scenario.name else f'{name}-{scenario.line}'}{ending}"


def keep_audio(lab: Lab, scenario: Scenario, out: Path | None) -> Iterator[str]:
    """A line for what each side has heard."""
    for side in dict.fromkeys(side for side, _ in lab.heard):
        pcm = b"".join(audio for where, audio in lab.heard if where is side)
        line = f"{side.label} heard {speech_seconds(pcm):.1f} s of speech"
        if out:
            write_wav(path := file_for(out, scenario, f"-heard-in-{side}.wav"), pcm)
            line += f": {path}"
        yield line


def printable(text: str) -> str:
    return CONTROL.sub(lambda found: "\n" if found[0] == "\n" else ascii(found[0])[1:-1], text)


def clear_junit(path: Path) -> None:
    """An earlier run's result must not pass for this one's. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_file():
        with path.open("rb") as file:
            if file.read(1) not in (b"", b"<"):
                raise FileExistsError(errno.EEXIST, "it is not XML, so it is not replaced", path)
    path.write_bytes(b"")


def write_junit(path: Path, results: Sequence[tuple[Scenario, Result]], mode: str) -> None:
    """One test suite for each file. `mode` says what the cases were run against."""
    root = etree.Element("testsuites", _counts([result for _, result in results]), name="iwf lab")
    del root.attrib["skipped"]  # which the schema has only for a suite
    files: dict[Path, list[tuple[Scenario, Result]]] = {}
    for pair in results:
        files.setdefault(pair[0].path, []).append(pair)
    for file, pairs in files.items():
        counts = _counts([result for _, result in pairs])
        suite = etree.SubElement(root, "testsuite", counts, name=printable(file.name))
        etree.SubElement(etree.SubElement(suite, "properties"), "property", name="mode", value=mode)
        for scenario, result in pairs:
            name, group = printable(scenario.name), printable(file.stem)
            case = etree.SubElement(
                suite, "testcase", name=name, classname=group, time=f"{result.seconds:.3f}"
            )
            if result.state is State.FAILED:
                failure = etree.SubElement(case, "failure", message=printable(result.why))
                where = f"{file}:{scenario.line}: {result.why}"
                failure.text = printable("\n".join([where, *result.trace]))
            elif result.state is State.SKIPPED:
                etree.SubElement(case, "skipped", message=printable(result.why))
            if result.notes:
                etree.SubElement(case, "system-out").text = printable("\n".join(result.notes))
    path.write_bytes(
        etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    )


def _counts(results: Sequence[Result]) -> dict[str, str]:
    states = [result.state for result in results]
    return {
        "tests": str(len(results)),
        "failures": str(states.count(State.FAILED)),
        "errors": "0",
        "skipped": str(states.count(State.SKIPPED)),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }
