"""iwf audit"""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iwf.cli.client import printable
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, reporting_problems

if TYPE_CHECKING:
    from iwf.server.audit.seals import Place

audit = typer.Typer(no_args_is_help=True, help="Read and verify the audit log.")

_MOST_FAULTS = 50
_FRAME = ("version", "line", "time", "who", "proof", "event", "request", "previous", "seal")
_Directory = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A copy of the log's folder, instead of --config's."),
]


def _configured(config: Path) -> "Place":
    from iwf.config import StateSettings
    from iwf.config.operations import AdminSettings
    from iwf.config.part import load_part
    from iwf.server.audit.writer import place_of

    state = load_part(config, "state", StateSettings).directory
    return place_of(load_part(config, "admin", AdminSettings).audit, state, config.parent)


def note_locally(config: Path, command: str, **details: Any) -> None:
    """For a command that changes or exports without the server. A failure is a warning."""
    import os
    import pwd

    from iwf.base.settings import ConfigError
    from iwf.server.audit.scribe import why_not
    from iwf.server.audit.writer import append

    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        user = f"uid {os.getuid()}"
    entry: dict[str, Any] = {"event": "command", "who": user, "proof": "shell", "request": command}
    if through_sudo := os.environ.get("SUDO_USER"):
        entry |= {"who": through_sudo, "as": user}
    try:
        place = _configured(config)
    except ConfigError as error:
        typer.echo(f"This is not in the audit log: {error.problems[0]}", err=True)
        return
    try:
        append(place, {**entry, "details": details})
    except (OSError, ValueError) as error:
        typer.echo(f"This is not in the audit log: {why_not(place, error)}", err=True)


def _place(config: Path, directory: Path | None) -> "Place":
    from iwf.server.audit.seals import Place

    if directory is None:
        with reporting_problems(config):
            return _configured(config)
    if not directory.is_dir():
        fail(f"{directory} is not a directory")
    return Place(directory, directory.absolute().parent / "audit.key")


@audit.command()
def show(
    config: ConfigOption = DEFAULT_CONFIG,
    directory: _Directory = None,
    who: Annotated[str | None, typer.Option(metavar="NAME", help="Only this person's.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="At or after this UTC date or time.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="The lines as they are stored.")] = False,
) -> None:
    """List who did what, the oldest first. This does not verify the lines."""
    from iwf.server.audit.seals import entry_of
    from iwf.server.audit.verify import lines_of
    from iwf.server.observe.record_files import parse_time
    from iwf.server.observe.times import utc

    place = _place(config, directory)
    try:
        first = utc(parse_time(since)) if since else ""
    except ValueError as error:
        fail(str(error))
    try:
        sizes = {path: path.stat().st_size for path in place.files()}
        for where, line in lines_of(sizes):
            if (entry := entry_of(line)) is None:
                typer.echo(f"{where}: this line cannot be read; run iwf audit verify", err=True)
            elif str(entry.get("time")) >= first and (who is None or _concerns(entry, who)):
                typer.echo(json.dumps(entry, separators=(",", ":")) if as_json else _words(entry))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}")
    if not sizes:
        typer.echo(f"{place.directory} holds no audit log yet.", err=True)


def _concerns(entry: dict[str, Any], who: str) -> bool:
    counted = entry.get("people")
    return entry.get("who") == who or (isinstance(counted, dict) and who in counted)


def _words(entry: dict[str, Any]) -> str:
    rest = (
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in entry.items()
        if key not in _FRAME and value != {}
    )
    who = f"{entry['who']} ({entry.get('proof')})" if "who" in entry else "-"
    parts = entry["line"], entry.get("time"), who, entry.get("event"), entry.get("request"), *rest
    return printable("  ".join(str(part) for part in parts if part))


@audit.command()
def verify(
    config: ConfigOption = DEFAULT_CONFIG,
    directory: _Directory = None,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The log's first key, if it has left state.directory."),
    ] = None,
    seal: Annotated[
        list[str] | None,
        typer.Option(metavar="LINE:SEAL", help="A seal that an earlier run printed."),
    ] = None,
    server_log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="This node's own log, which has the seals too."),
    ] = None,
) -> None:
    """Check that no line was altered, added or removed. Exits 1 if one was."""
    from iwf.server.audit import verify as verifying
    from iwf.server.audit.seals import read_keys

    place = _place(config, directory)
    try:
        witnessed = (_logged_seals(server_log) if server_log else {}) | dict(map(_seal, seal or ()))
        if not (key or place.key_file.exists()):
            if place.files() or witnessed:
                fail(f"{place.key_file} is not there. Name the copy that you keep with --key.")
            fail(f"{place.directory} holds no audit log.")
        verdict = verifying.verify(place, read_keys(key or place.key_file), witnessed)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}")
    except ValueError as error:
        fail(str(error))
    faults, first, last = verdict.faults, verdict.first, verdict.last
    if faults and not last and place.files():
        faults = ["no line fits the key: it is another log's, or the whole log was replaced"]
    for text in (*verdict.notes, *faults[:_MOST_FAULTS]):
        typer.echo(printable(text))
    if faults:
        count = f"{len(faults)} fault{'s' * (len(faults) > 1)}"
        typer.echo(
            f"{place.directory}: NOT intact. It has {count}; lines that are sound: {verdict.sound}."
        )
        raise typer.Exit(NEGATIVE_RESULT)
    if not (first and last):
        typer.echo(f"{place.directory}: intact, and empty.")
        return
    span = f"lines {first['line']} to {last['line']}, from {first['time']} to {last['time']}"
    typer.echo(f"{place.directory}: intact, with {span}.")
    typer.echo(f"Keep this elsewhere for the next check: --seal {last['line']}:{last['seal']}")


def _seal(text: str) -> tuple[int, str]:
    if not (match := re.fullmatch(r"([1-9][0-9]{0,15}):([0-9a-f]{32})", text.strip().lower())):
        fail(f"--seal {printable(text)} is not a line's number, a colon and 32 hexadecimal digits")
    return int(match[1]), match[2]


def _logged_seals(path: Path) -> dict[int, str]:
    """The first seal for a line counts. A syslog's own words may come before the JSON."""
    from iwf.server.audit.seals import entry_of

    found: dict[int, str] = {}
    with path.open("rb") as file:
        for line in file:
            if b'"seal"' in line and (entry := entry_of(line[line.find(b"{") :])):
                found.setdefault(entry["line"], entry["seal"])
    return found or fail(f"{path} has no line with a seal; log.level must be info or debug")
