"""iwf inspect"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.cli.captures import (
    FrmcsOption,
    GsmrOption,
    IwfOption,
    endpoint,
    named_sides,
    opened,
    tell_of_folder,
)
from iwf.cli.common import NEGATIVE_RESULT, fail, load_or_fail
from iwf.cli.keys import KeysOption, ring_in

if TYPE_CHECKING:
    from iwf.capture.events import Event

_WORTH_A_BAR = 4_000_000  # bytes


def inspect(
    capture: Annotated[
        Path,
        typer.Argument(
            metavar="CAPTURE", help="A pcap or pcapng file, gzipped or not; - is stdin."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
    wav: Annotated[
        Path | None, typer.Option("--wav", metavar="DIR", help="Write each stream there as WAV.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="Take area names, dispatcher sequences, keys and the EVS library from it.",
        ),
    ] = None,
    gsmr: GsmrOption = None,
    frmcs: FrmcsOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 on any finding.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Also write a report on each call.")
    ] = None,
    iwf: IwfOption = None,
    keys: KeysOption = None,
) -> None:
    """List and decode a capture, and check it against the profile."""
    from iwf.capture.explain import Vocabulary
    from iwf.capture.inspection import Inspector
    from iwf.capture.listing import write_json, write_text
    from iwf.capture.reader import CaptureError
    from iwf.capture.recording import Recorder

    sides, own = named_sides(gsmr, frmcs), [endpoint(text, "--iwf") for text in iwf or ()]
    if own and not report:
        fail("--iwf needs --report")
    if report and report.resolve() == capture.resolve():
        fail(f"{report} is the capture, and is not overwritten")
    if report and report.is_dir():
        fail(f"{report} is a folder; --report takes the name of a file")
    loaded = load_or_fail(config) if config else None
    vocabulary = Vocabulary.of(loaded) if loaded else Vocabulary()
    if keys:
        vocabulary = replace(vocabulary, security=vocabulary.security.with_ring(ring_in(keys)))
    counts: Counter[str] = Counter()

    def show(events: "Iterator[Event]") -> None:
        write = write_json if as_json else write_text
        shown = _without_audio(events) if report and not wav else events
        counts.update(write(traffic, shown, sys.stdout))

    try:
        large = capture.is_file() and capture.stat().st_size > _WORTH_A_BAR
        with ExitStack() as stack:
            traffic = stack.enter_context(opened(capture, bar=large or not sys.stdout.isatty()))
            audio = wav
            if wav:
                wav.mkdir(parents=True, exist_ok=True)
            elif report:
                audio = Path(stack.enter_context(TemporaryDirectory(prefix="iwf-report-")))
            recorder = Recorder(audio, vocabulary.evs_library) if audio else None
            inspector = Inspector(vocabulary, sides, recorder)
            if report:
                from iwf.capture.replay.roles import Named
                from iwf.capture.replay.transcript import Transcript
                from iwf.capture.report import write_capture_report

                report.parent.mkdir(parents=True, exist_ok=True)
                named = Named(sides, own)
                transcript = Transcript(traffic, loaded, named, inspector=inspector, read=show)
                transcript.notes[:0] = traffic.warnings
                tell_of_folder(write_capture_report(report, capture.name, transcript))
            else:
                show(inspector.run(traffic))
    except CaptureError as error:
        fail(f"{capture}: {error}")
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename or capture}: {error.strerror}")
    for warning in traffic.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if strict and counts["findings"]:
        raise typer.Exit(NEGATIVE_RESULT)


def _without_audio(events: "Iterator[Event]") -> "Iterator[Event]":
    """The listing names no file that was only made for the report."""
    from iwf.capture.events import StreamSeen

    for event in events:
        yield replace(event, wav=None, no_wav=None) if isinstance(event, StreamSeen) else event
