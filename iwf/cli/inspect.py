"""iwf inspect"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.captures import FrmcsOption, GsmrOption, named_sides, opened
from iwf.cli.common import NEGATIVE_RESULT, fail, load_or_fail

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
            help="Take area names, dispatcher sequences and the EVS library from it.",
        ),
    ] = None,
    gsmr: GsmrOption = None,
    frmcs: FrmcsOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 on any finding.")] = False,
) -> None:
    """List and decode a capture, and check it against the profile."""
    from iwf.capture.explain import Vocabulary
    from iwf.capture.inspection import Inspector
    from iwf.capture.listing import write_json, write_text
    from iwf.capture.reader import CaptureError
    from iwf.capture.recording import Recorder

    sides = named_sides(gsmr, frmcs)
    vocabulary = Vocabulary.of(load_or_fail(config)) if config else Vocabulary()
    recorder = Recorder(wav, vocabulary.evs_library) if wav else None
    inspector = Inspector(vocabulary, sides, recorder)
    try:
        large = capture.is_file() and capture.stat().st_size > _WORTH_A_BAR
        with opened(capture, bar=large or not sys.stdout.isatty()) as traffic:
            if wav:
                wav.mkdir(parents=True, exist_ok=True)
            write = write_json if as_json else write_text
            counts = write(traffic, inspector.run(traffic), sys.stdout)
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
