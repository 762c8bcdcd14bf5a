"""iwf anonymise"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from iwf.cli.client import printable
from iwf.cli.common import NEGATIVE_RESULT, fail

if TYPE_CHECKING:
    from iwf.capture.anonymise.run import Summary

_MOST_LISTED = 40


def anonymise(
    capture: Annotated[
        Path,
        typer.Argument(metavar="IN", help="A pcap or pcapng file, gzipped or not; - is stdin."),
    ],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The pcapng file to write.")],
    keep_speech: Annotated[
        bool,
        typer.Option("--keep-speech", help="Keep the speech, and the digits dialled in calls."),
    ] = False,
    table: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Write what replaces what, to read the answer by."),
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A secret that gives several captures the same replacements; made if missing.",
        ),
    ] = None,
) -> None:
    """Write a capture that can go to a vendor. Exits 1 if nothing in it could be read.

    Numbers, names, addresses, texts, positions, credentials and keys are replaced consistently,
    and speech is silenced. What cannot be read is dropped, and listed.
    """
    import secrets
    import shutil
    import sys
    import tempfile

    from iwf.capture.anonymise import run
    from iwf.capture.reader import CaptureError
    from iwf.codecs.native import LibraryError

    named = [os.path.realpath(path) for path in (capture, out, table, key) if path]
    if len(set(named)) < len(named):
        fail("IN, OUT, --table and --key must be different files.")
    try:
        with contextlib.ExitStack() as stack:
            source = (
                sys.stdin.buffer if str(capture) == "-" else stack.enter_context(capture.open("rb"))
            )
            if not source.seekable():  # it is read twice
                source, pipe = stack.enter_context(tempfile.TemporaryFile()), source
                shutil.copyfileobj(pipe, source)
                source.seek(0)
            secret = _secret(key) if key else secrets.token_bytes(32)
            target = stack.enter_context(_whole(out, 0o666))
            summary = run.anonymise(source, target, secret, keep_speech=keep_speech)
            if not summary.written:
                _report(summary)
                typer.echo(
                    f"{capture} holds no SIP or RTP that can be read, so nothing is written."
                )
                raise typer.Exit(NEGATIVE_RESULT)
            if table:
                stack.enter_context(_whole(table, 0o600)).write(_csv(summary))
    except CaptureError as error:
        fail(f"{capture}: {error}")
    except LibraryError as error:
        fail(f"Speech cannot be silenced: {error}")
    except OSError as error:
        fail(f"{error.filename or out}: {error.strerror}")
    sip, media = summary.written["sip"], summary.written["media"]
    typer.echo(f"Wrote {out}. SIP messages: {sip:,}. RTP and RTCP packets: {media:,}.")
    typer.echo("Speech is KEPT, with all that it says." if keep_speech else "Speech is silenced.")
    _report(summary)
    if table:
        typer.echo(f"Keep {table} to yourself: it undoes the replacements.")


@contextlib.contextmanager
def _whole(path: Path, mode: int) -> Iterator[BinaryIO]:
    """The file appears only once all of it is written."""
    if path.exists() and not path.is_file():
        fail(f"{path} is not a plain file.")
    part = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        descriptor = os.open(part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except OSError as error:
        fail(f"{path}: {error.strerror}")
    try:
        with open(descriptor, "wb") as file:
            yield file
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _secret(path: Path) -> bytes:
    import secrets

    if not path.exists():
        with _whole(path, 0o600) as file:
            file.write(f"{secrets.token_hex(32)}\n".encode())
    secret = path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    if len(secret) < 32:
        fail(f"{path} must hold at least 32 characters, or the numbers can be guessed from it.")
    return secret


def _csv(summary: "Summary") -> bytes:
    """A spreadsheet takes + for a formula, and loses leading zeros, unless the cell is marked."""
    import csv
    import io

    def text(cell: str) -> str:
        return f"'{printable(cell)}" if cell[:1] in "=+-@0" else printable(cell)

    lines = io.StringIO()
    rows = ((kind, text(old), text(new)) for (kind, old), new in sorted(summary.replaced.items()))
    csv.writer(lines).writerows([("kind", "original", "replacement"), *rows])
    return lines.getvalue().encode("utf-8-sig")


def _report(summary: "Summary") -> None:
    counts = summary.dropped.most_common()
    if rest := sum(count for _, count in counts[_MOST_LISTED:]):
        counts[_MOST_LISTED:] = [(f"others, of {len(counts) - _MOST_LISTED} kinds", rest)]
    if summary.passed_over:
        what = "a packet of another protocol, a handshake, or a piece of a longer message"
        counts.append((what, summary.passed_over))
    typer.echo("Dropped:" if counts else "Nothing had to be dropped.")
    for what, count in counts:
        typer.echo(printable(f"{count:8,} x {what}"))
    for warning in summary.warnings:
        typer.echo(f"Warning: {warning}", err=True)
