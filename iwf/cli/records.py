"""iwf records"""

import sys
from collections import Counter
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.audit import note_locally
from iwf.cli.common import DEFAULT_CONFIG, ConfigOption, fail, reporting_problems


class RecordType(StrEnum):
    CALL = "call"
    LINK = "link"
    MESSAGE = "message"


def records(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Files or folders, instead of --config's."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Ended at or after this UTC date or time.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Started before it.")] = None,
    type_: Annotated[RecordType | None, typer.Option("--type", help="Only this type.")] = None,
    rec: Annotated[bool, typer.Option("--rec", help="Only railway emergency calls.")] = False,
    search: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Part of a number, alias, area or ID.")
    ] = None,
    outcome: Annotated[
        str | None, typer.Option(metavar="WORD", help="Only this outcome, such as unheard.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="JSON lines instead of CSV.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new file to write.")] = None,
) -> None:
    """Export the records of calls, links and messages as CSV, the oldest first."""
    import json
    from dataclasses import asdict

    from iwf.server.observe.record_files import Selection, parse_time, read_records, to_csv
    from iwf.server.observe.records import Outcome

    try:
        first, last = (parse_time(text) if text else None for text in (since, until))
    except ValueError as error:
        fail(str(error))
    if outcome not in (None, *Outcome):
        fail(f"--outcome must be one of {', '.join(Outcome)}")
    selection = Selection(first, last, type_, "rec" if rec else None, search, outcome)
    skipped: Counter[tuple[Path, str]] = Counter()
    try:
        files = _files(paths) if paths else _configured_files(config)
        if files and not paths:
            asked = asdict(selection) | {"since": since, "until": until}
            note_locally(config, "iwf records", **{key: v for key, v in asked.items() if v})
        found = read_records(files, selection, skipped=lambda *key: skipped.update([key]))
        lines = (f"{json.dumps(record)}\n".encode() for record in found)
        _write(lines if as_json else to_csv(found), out)
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename or out or 'standard output'}: {error.strerror}")
    for (path, why), count in skipped.items():
        typer.echo(f"{path}: {count} line{'s' if count > 1 else ''} left out: {why}", err=True)


def _configured_files(config: Path) -> list[Path]:
    from iwf.config import StateSettings
    from iwf.config.operations import RecordSettings
    from iwf.config.part import load_part
    from iwf.server.observe.record_files import record_series

    with reporting_problems(config):
        state = load_part(config, "state", StateSettings)
        directory = config.parent / load_part(config, "records", RecordSettings).place(
            state.directory
        )
    files = record_series(directory).paths()
    if not files:
        typer.echo(f"{directory} holds no records yet.", err=True)
    return files


def _files(paths: list[Path]) -> list[Path]:
    from iwf.server.observe.record_files import record_series

    files: list[Path] = []
    for path in paths:
        path.stat()
        found = record_series(path).paths() if path.is_dir() else [path]
        files += found or fail(f"{path} holds no records-*.jsonl file")
    return files


def _write(pieces: Iterable[bytes], out: Path | None) -> None:
    if out is None:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
    else:
        with out.open("xb") as file:
            file.writelines(pieces)
