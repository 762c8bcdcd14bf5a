"""iwf tables"""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iwf.cli import client, tables_text
from iwf.cli.common import BAD_INPUT, DEFAULT_CONFIG, NEGATIVE_RESULT, fail, reporting_problems

if TYPE_CHECKING:
    from iwf.cli.tables_offline import Offline

tables = typer.Typer(
    no_args_is_help=True,
    help="Preview, change, list and roll back the tables of a server.\n\nWhile no server runs, "
    "diff, history, list and export read the files and the state directory.",
)

_PATIENCE = 600.0


class Home(StrEnum):
    FRMCS = "frmcs"
    GSMR = "gsmr"
    EITHER = "either"


Config = client.ConfigOption
Url = client.UrlOption
TokenFile = client.TokenFileOption
AsJson = Annotated[bool, typer.Option("--json", help="Print the API's answer.")]
Reason = Annotated[str, typer.Option("--reason", "-m", metavar="TEXT", help="For the history.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only say what it would do.")]
Confirm = Annotated[
    bool, typer.Option("--confirm", help="It is meant, although it removes much or a REC area.")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Make it then: 2027-03-28T01:30+01:00.")
]
IfVersion = Annotated[
    int | None, typer.Option(metavar="N", help="Only if that version is still in force.")
]
Limit = Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="The most to list.")]
Offset = Annotated[int, typer.Option(min=0, metavar="N", help="How many to leave out first.")]


class _Server:
    def __init__(self, config: Path | None, url: str | None, token_file: Path | None) -> None:
        self._client = client.connect(config, url, token_file)
        local = config or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None)
        self._config = None if url else local

    def ask(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        version: int | None = None,
        offline: bool = False,
        **query: Any,
    ) -> client.Answer:
        """Ends the command if it is refused. With `offline`, it may raise NotListeningError."""
        from urllib.parse import urlencode

        given = {name: value for name, value in query.items() if value}
        answer = self._client.request(
            method,
            f"{path}?{urlencode(given, errors='replace')}",
            body,
            headers={} if version is None else {"If-Match": f'"{version}"'},
            timeout=_PATIENCE,
            may_be_down=offline and self._config is not None,
        )
        if answer.status < 300:
            return answer
        if not answer.detail:
            self._client.give_up("this is not its API")
        tables_text.say(tables_text.refusal(answer.json), err=True)
        invalid = answer.status in (404, 413, 422) or (
            answer.json.get("problems") and not answer.json.get("to_confirm")
        )
        raise typer.Exit(BAD_INPUT if invalid else NEGATIVE_RESULT)

    def read(
        self, method: str, path: str, body: Any = None, *, otherwise: Any, **query: Any
    ) -> Any:
        """The answer's JSON or bytes. While no server runs, what `otherwise` makes of the disk."""
        try:
            answer = self.ask(method, path, body, offline=True, **query)
        except client.NotListeningError:
            assert self._config is not None
            typer.echo("No server runs, so this is from the disk.", err=True)
            with reporting_problems(self._config):
                return otherwise(_offline(self._config))
        return answer.json if "json" in answer.headers.get("Content-Type", "") else answer.body


def _offline(config: Path) -> "Offline":
    from iwf.cli.tables_offline import Offline

    return Offline(config)


def _show(answer: Any, as_json: bool, lines: Any) -> None:
    if as_json:
        typer.echo(json.dumps(answer, indent=2))
    else:
        tables_text.say(lines(answer))


def _read_change(file: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        fail(f"{file}: {error.strerror}")


@tables.command("diff")
def diff(
    what: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE | VERSION [VERSION]]",
            help="A change as JSON, one or two configuration files, or one or two versions.",
        ),
    ] = None,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Say what a change would do, in rows and in effects. Nothing is changed.

    With no argument, it is what a reload would make of the edited files. A change in JSON, or
    another configuration with its tables, is compared with the tables in force.
    """
    names = what or []
    versions = [int(name) for name in names if name.isascii() and name.isdigit()]
    others = [Path(name) for name in names if name.endswith(".toml") or Path(name).is_dir()]
    if len(names) > 1 and not len(names) == 2 == max(len(versions), len(others)):
        fail("Name one change, or one or two configuration files, or one or two versions.")
    if others:
        *old, new = (path / "iwf.toml" if path.is_dir() else path for path in others)
        present = old[0] if old else config or DEFAULT_CONFIG
        with reporting_problems(present if new.is_file() else new):
            return _show(_offline(present).compared_with(new), as_json, tables_text.preview)
    server = _Server(config, url, token_file)
    if versions:
        query = dict(zip(("from", "to"), map(str, versions), strict=False))
        answer = server.read(
            "GET", "tables/difference", otherwise=lambda disk: disk.difference(*versions), **query
        )
    elif names:
        body = _read_change(names[0])
        answer = server.read(
            "PATCH", "tables", body, otherwise=lambda disk: disk.change(body), dry_run=True
        )
    else:
        answer = server.read("POST", "reload", otherwise=lambda disk: disk.reload(), dry_run=True)
    return _show(answer, as_json, tables_text.preview)


@tables.command("apply")
def apply(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The change as JSON; - is stdin.")],
    reason: Reason = "",
    start: Start = None,
    dry_run: DryRun = False,
    confirm: Confirm = False,
    if_version: IfVersion = None,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Put and delete rows, all or none, now or at a start time."""
    options = {"reason": reason, "start": start, "dry_run": dry_run, "confirm": confirm}
    server, body = _Server(config, url, token_file), _read_change(file)
    answer = server.ask("PATCH", "tables", body, version=if_version, offline=False, **options)
    _show(answer.json, as_json, tables_text.made)


@tables.command("move")
def move(
    to: Annotated[Home, typer.Option(help="The new home.")],
    train: Annotated[str, typer.Option(metavar="NUMBER", help="A train's number.")] = "",
    network: Annotated[
        str, typer.Option(metavar="CODE", help="The train's network, if not the home network.")
    ] = "",
    number: Annotated[str, typer.Option("--user", metavar="NUMBER", help="A user's number.")] = "",
    mc_id: Annotated[str, typer.Option(metavar="URI", help="The user's MC service ID.")] = "",
    reason: Reason = "",
    start: Start = None,
    dry_run: DryRun = False,
    confirm: Confirm = False,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Move one train or one user to FRMCS, or back."""
    server = _Server(config, url, token_file)
    proposed = server.ask(
        "GET", "tables/move", to=to.value, train=train, network=network, number=number, mc_id=mc_id
    ).json
    options = {"reason": reason, "start": start, "dry_run": dry_run, "confirm": confirm}
    change, version = proposed["change"], proposed["version"]
    if start and not any(change.values()):
        fail("It has that home already, so there is nothing to schedule.")
    answer = server.ask("PATCH", "tables", change, version=version, offline=False, **options)
    _show(answer.json, as_json, tables_text.made)


@tables.command("reload")
def reload(
    reason: Reason = "",
    confirm: Confirm = False,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Make the server read its configuration and its files again."""
    answer = _Server(config, url, token_file).ask("POST", "reload", reason=reason, confirm=confirm)
    _show(answer.json, as_json, tables_text.reloaded)


@tables.command("history")
def history(
    version: Annotated[int | None, typer.Argument(min=1, help="Show this one's rows.")] = None,
    limit: Limit = 50,
    offset: Offset = 0,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """List the versions, the latest first, with who made each, when and why."""
    answer = _Server(config, url, token_file).read(
        "GET",
        f"tables/history/{version}" if version else "tables/history",
        otherwise=lambda disk: disk.history(version, limit, offset),
        limit=limit,
        offset=offset,
    )
    _show(answer, as_json, tables_text.version if version else tables_text.history)


@tables.command("rollback")
def rollback(
    version: Annotated[
        str, typer.Argument(metavar="VERSION", help='Its number, or "files" for the files alone.')
    ],
    reason: Reason = "",
    dry_run: DryRun = False,
    confirm: Confirm = False,
    if_version: IfVersion = None,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Restore the rows of an earlier version, as a new version. The files are not written."""
    options = {"reason": reason, "dry_run": dry_run, "confirm": confirm}
    server, body = _Server(config, url, token_file), {"version": version, **options}
    answer = server.ask("POST", "tables/rollback", body, version=if_version)
    _show(answer.json, as_json, tables_text.made)


@tables.command("scheduled")
def scheduled(
    id_: Annotated[str | None, typer.Argument(metavar="[ID]", help="Print its change.")] = None,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """List the changes that wait for their start. The exit status is 1 if one has failed."""
    server = _Server(config, url, token_file)
    if id_:
        return _show(server.ask("GET", _waiting(id_)).json["change"], True, None)
    answer = server.ask("GET", "tables/scheduled").json
    _show(answer, as_json, tables_text.scheduled)
    raise typer.Exit(any(each["failure"] for each in answer["scheduled"]) * NEGATIVE_RESULT)


@tables.command("cancel")
def cancel(
    id_: Annotated[str, typer.Argument(metavar="ID", help="From `iwf tables scheduled`.")],
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Cancel a scheduled change, or dismiss a failed one with its alarm."""
    tables_text.say([_Server(config, url, token_file).ask("DELETE", _waiting(id_)).json["result"]])


def _waiting(id_: str) -> str:
    from urllib.parse import quote

    return f"tables/scheduled/{quote(id_, safe='', errors='replace')}"


@tables.command("list")
def list_rows(
    table: Annotated[str | None, typer.Argument(help="Else every table.")] = None,
    search: Annotated[str, typer.Option(metavar="TEXT", help="Part of any cell.")] = "",
    limit: Limit = 50,
    offset: Offset = 0,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """List and search the rows in force."""
    selection = {"table": table, "search": search, "offset": offset, "limit": limit}
    answer = _Server(config, url, token_file).read(
        "GET", "tables", None, otherwise=lambda disk: disk.rows(**selection), **selection
    )
    _show(answer, as_json, tables_text.rows)


@tables.command("export")
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It gets a CSV file for each.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
    config: Config = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Write the tables in force, with the changes made through the API, as CSV files."""
    import io
    import zipfile

    from iwf.mapping.schema import TABLES

    paths = [folder / f"{table}.csv" for table in TABLES]
    if not force and (there := [str(path) for path in paths if path.exists()]):
        fail(f"{', '.join(there)} would be replaced. If that is meant, add --force.")
    server = _Server(config, url, token_file)
    content = server.read("GET", "tables/export", otherwise=lambda disk: disk.export())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for path in paths:
                _replace(path, archive.read(path.name))
    except OSError as error:
        fail(f"{error.filename or folder}: {error.strerror}")
    tables_text.say([f"Wrote {', '.join(path.name for path in paths)} to {folder}."])


def _replace(path: Path, content: bytes) -> None:
    """Whole or not at all, as a server may read it. It keeps its owner and its permissions."""
    import contextlib
    import os

    path = path.resolve()
    new = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with new.open("xb") as file:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                old = path.stat()
                os.fchmod(file.fileno(), old.st_mode & 0o777)
                os.fchown(file.fileno(), old.st_uid, old.st_gid)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)
