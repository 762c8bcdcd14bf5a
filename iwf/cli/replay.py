"""iwf replay"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.base.side import Side
from iwf.cli.captures import (
    FrmcsOption,
    GsmrOption,
    IwfOption,
    endpoint,
    named_sides,
    opened,
    tell_of_folder,
)
from iwf.cli.common import (
    BAD_INPUT,
    DEFAULT_CONFIG,
    NEGATIVE_RESULT,
    ConfigOption,
    fail,
    load_or_fail,
)
from iwf.cli.lab import quiet_logs

if TYPE_CHECKING:
    from iwf.capture.replay.junit import Case
    from iwf.capture.replay.result import Result
    from iwf.capture.replay.roles import Named
    from iwf.config import Config
    from iwf.sip.transport import Hop

_PLACE = "[SIDE=][udp:]HOST:PORT"


def replay(
    captures: Annotated[
        list[Path], typer.Argument(metavar="CAPTURE...", help="Captures, or folders of them.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PCAPNG", help="Write the replay's traffic; a folder for several."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a report; a folder for several.")
    ] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="XML", help="Write the verdicts as JUnit XML.")
    ] = None,
    accept: Annotated[
        bool, typer.Option("--accept", help="Keep what the IWF did as the expected outcome.")
    ] = False,
    iwf: IwfOption = None,
    gsmr: GsmrOption = None,
    frmcs: FrmcsOption = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar=_PLACE, help="Play live against this IWF; once for each side."),
    ] = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(metavar=_PLACE, help="With --target: stand here, not at the configured peer."),
    ] = None,
) -> None:
    """Run captures through the IWF, and compare what it does."""
    from iwf.capture.replay.junit import write_junit
    from iwf.capture.replay.result import is_capture
    from iwf.capture.replay.roles import Named

    named = Named(named_sides(gsmr, frmcs), [endpoint(text, "--iwf") for text in iwf or ()])
    targets, places = _hops(target, "--target"), _hops(listen, "--listen")
    if places and not targets:
        fail("--listen needs --target")
    paths = []
    for path in captures:
        paths += sorted(filter(is_capture, path.iterdir())) if path.is_dir() else [path]
    if not paths:
        fail(f"{captures[0]}: there is no .pcap or .pcapng file in this folder")
    loaded = load_or_fail(config)
    _log_errors_only()

    alone = len(captures) == 1 and not captures[0].is_dir()
    run = _Run(
        loaded, named, targets, places, out, report, accept, alone, set(map(Path.resolve, paths))
    )
    try:
        cases = [run.one(path) for path in paths]
        if junit:
            junit.parent.mkdir(parents=True, exist_ok=True)
            write_junit(junit, cases)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    states = [case.state for case in cases]
    if not alone:
        words = {
            "passed": "agree",
            "failure": "differ",
            "skipped": "not compared",
            "error": "unreadable",
        }
        typer.echo(
            ", ".join(f"{states.count(s)} {w}" for s, w in words.items() if s in states) + "."
        )
    raise typer.Exit(BAD_INPUT if "error" in states else NEGATIVE_RESULT * ("failure" in states))


def _log_errors_only() -> None:
    """Without the time of day, which means nothing on the capture's clock."""
    import structlog

    quiet_logs()
    processors = structlog.processors
    structlog.configure(
        processors=[processors.format_exc_info, processors.KeyValueRenderer(key_order=["event"])],
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


def _hops(texts: list[str] | None, option: str) -> "dict[Side | None, Hop]":
    """None stands for the side on which the capture begins."""
    from iwf.lab.replay import resolved
    from iwf.lab.station import LabError
    from iwf.sip.transport import TRANSPORTS, Hop

    hops: dict[Side | None, Hop] = {}
    for text in texts or ():
        name, _, address = text.lower().rpartition("=")
        if name and name not in list(Side):
            fail(f"{option} {text}: the side must be gsmr or frmcs")
        side = Side(name) if name else None
        if side in hops or (hops and None in (side, *hops)):
            fail(f"{option}: name each side once, as gsmr=HOST:PORT and frmcs=HOST:PORT")
        try:
            stated = address.partition(":")[0] in TRANSPORTS
            hops[side] = resolved(Hop.parse(address if stated else f"udp:{address}"))
        except (ValueError, LabError) as error:
            fail(f"{option}: {error}")
    return hops


@dataclass(frozen=True)
class _Run:
    config: "Config"
    named: "Named"
    targets: "dict[Side | None, Hop]"
    places: "dict[Side | None, Hop]"
    out: Path | None
    report: Path | None
    accept: bool
    alone: bool
    inputs: set[Path]

    def one(self, path: Path) -> "Case":
        from iwf.capture.listing import printable
        from iwf.capture.reader import CaptureError
        from iwf.capture.replay.junit import Case
        from iwf.capture.replay.result import Verdict
        from iwf.capture.replay.story import tell

        began = time.monotonic()
        try:
            with tempfile.TemporaryDirectory(prefix="iwf-replay-") as work:
                result = self._play(path, Path(work))
                self._keep(path, result)
                for line in tell(result) if self.alone else ():
                    typer.echo(printable(line))
        except CaptureError as error:
            typer.echo(printable(f"{path}: {error}"), err=True)
            return Case(path.name, time.monotonic() - began, "error", str(error))
        lines = [str(difference) for difference in result.differences]
        for line in (f"{path}: {result.summary}", *(f"  {line}" for line in lines)):
            typer.echo(printable(line))
        for note in result.notes:
            typer.echo(printable(f"Warning: {path}: {note}"), err=True)
        seconds = time.monotonic() - began
        if result.verdict is Verdict.SAME:
            return Case(path.name, seconds, "passed", result.summary)
        return Case(path.name, seconds, "failure" if lines else "skipped", result.summary, lines)

    def _play(self, path: Path, work: Path) -> "Result":
        import asyncio

        from iwf.capture.replay.outcome import Outcome
        from iwf.capture.replay.result import expected_path
        from iwf.lab.replay import replay_live, replay_offline, transcribe
        from iwf.lab.station import LabError

        with opened(path, bar=self.alone) as traffic:
            recorded = transcribe(traffic, self.config, self.named, work)
        recorded.notes[:0] = traffic.warnings
        stored = expected_path(path)
        expected = Outcome.read(stored) if stored.is_file() and not self.accept else None
        if self.targets:
            targets, places = (
                {side or recorded.sides[0]: hop for side, hop in hops.items()}
                for hops in (self.targets, self.places)
            )
            try:
                result = asyncio.run(replay_live(recorded, self.config, targets, places, work))
            except LabError as error:
                fail(str(error))
        else:
            result = replay_offline(recorded, self.config, work)
        if self.accept:
            expected = Outcome.of(result.replayed)
            expected.write(stored)
            typer.echo(f"Wrote {stored}")
        result.judge(expected)
        return result

    def _keep(self, path: Path, result: "Result") -> None:
        from iwf.capture.replay.result import stem
        from iwf.capture.report import write_report

        def place(option: Path, suffix: str) -> Path:
            file = option if self.alone and not option.is_dir() else option / (stem(path) + suffix)
            if file.resolve() in self.inputs:
                fail(f"{file} is a capture to replay, and is not overwritten")
            file.parent.mkdir(parents=True, exist_ok=True)
            return file

        if self.out:
            with place(self.out, ".pcapng").open("wb") as file:
                result.write_pcapng(file)
        if self.report:
            tell_of_folder(write_report(place(self.report, ".html"), path.name, result))
