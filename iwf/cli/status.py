"""iwf status"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from iwf.base.side import Side
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, fail

_TIMEOUT = 10.0
_PARTS = ("status", "peers", "links", "calls")
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def status(
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="Has the address and the token.  [default: iwf.toml, if it exists]",
        ),
    ] = None,
    url: Annotated[
        str | None, typer.Option(metavar="URL", help="The server, such as http://127.0.0.1:8080.")
    ] = None,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Holds the token; or set IWF_ADMIN_TOKEN."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's answers.")] = False,
) -> None:
    """Show a running server's peers, calls and links. Exits 1 if it does not answer."""
    url, token = _where(config, url, token_file)
    answers = _fetch(url, token)
    if as_json:
        typer.echo(json.dumps(answers, indent=2))
    else:
        _print(url, **answers)


def _where(config: Path | None, url: str | None, token_file: Path | None) -> tuple[str, str | None]:
    """A file's token goes to another address only if the user names both."""
    import os

    from iwf.base.net import host_port
    from iwf.base.settings import ConfigError
    from iwf.config.operations import AdminSettings, read_token_file
    from iwf.config.part import load_part

    if config is None and url is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    try:
        admin = load_part(config, "admin", AdminSettings) if config else AdminSettings()
        token = read_token_file(token_file) if token_file else os.environ.get("IWF_ADMIN_TOKEN")
        token = token or admin.read_token(config.parent if config else Path())
    except (ConfigError, ValueError) as error:
        fail(f"{error}\nYou can also name the server with --url, and its token with --token-file.")
    host, port = admin.address
    url = url or host_port((_WILDCARDS.get(host, host), port))
    return (url if "://" in url else f"http://{url}").rstrip("/"), token


def _fetch(url: str, token: str | None) -> dict[str, Any]:
    """Directly: no proxy and no redirection may see the token."""
    import http.client
    from urllib.parse import urlsplit

    kinds = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
    try:
        parts = urlsplit(url)
        if not parts.hostname:
            raise ValueError
        connection = kinds[parts.scheme](parts.netloc, timeout=_TIMEOUT)
    except (KeyError, ValueError, http.client.InvalidURL):
        fail(f"{url} is not a URL such as http://127.0.0.1:8080")
    if token and not (token.strip().isascii() and token.strip().isprintable()):
        fail("IWF_ADMIN_TOKEN does not hold a token")
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    answers = {}
    try:
        for name in _PARTS:
            connection.request("GET", f"{parts.path}/api/v1/{name}", headers=headers)
            response = connection.getresponse()
            answers[name] = json.loads(response.read())
            if response.status == 401:
                fail(f"{url} wants its token: use --config, --token-file or IWF_ADMIN_TOKEN.")
            if response.status != 200:
                raise OSError(f"{response.status} {answers[name]['detail']}")
        answers["status"]["alarms"]
    except (OSError, ValueError, KeyError, TypeError, http.client.HTTPException) as error:
        why = error.strerror or error if isinstance(error, OSError) else "this is not its API"
        typer.echo(_printable(f"No IWF answers at {url}: {why}"), err=True)
        raise typer.Exit(NEGATIVE_RESULT) from None
    finally:
        connection.close()
    return answers


def _print(url: str, status: Any, peers: Any, links: Any, calls: Any) -> None:
    line = (
        f"IWF {status['version']} at {url}: {status['state']}, up {_duration(status['uptime_s'])}"
    )
    if status["other_nodes"] is not None:
        line += f", other nodes: {status['other_nodes']}"
    typer.echo(_printable(line + (", tracing" if status["trace"] else "")))
    for name, why in status["alarms"].items():
        typer.secho(_printable(f"ALARM {name}: {why}"), fg="red", bold=True)
    for call in (*links, *calls):
        for fault in (each for each in call.get("faults", ()) if each["until"] is None):
            where = f" in {fault['area']}" if fault["area"] else ""
            typer.secho(_printable(f"NOT HEARD {call['id']}{where}: {fault['why']}"), fg="red")
    heading = "ID Kind Level From State Time Areas Talking"
    _table("Group links", status["links"], heading, [_link(link) for link in links])
    _table("Peers", len(peers), "Side Role Address State Detail", [_peer(peer) for peer in peers])
    heading = "ID Level From State Time Caller Called"
    _table("Private calls", status["calls"], heading, [_call(call) for call in calls])


def _peer(peer: Any) -> list[str]:
    address = peer["peer"] + (f" ({peer['address']})" if peer["address"] != peer["peer"] else "")
    trip = "" if peer["round_trip_ms"] is None else f"{peer['round_trip_ms']} ms"
    detail = peer["why"] or trip
    if not peer.get("monitored", True):  # an earlier release does not say
        contact = f"not monitored; last contact {peer['last_contact'] or 'never'}"
        detail = "; ".join(filter(None, [peer["why"], contact]))
    return [Side(peer["side"]).label, peer["role"], address, peer["state"], detail]


def _progress(call: Any) -> list[str]:
    state = call["state"].replace("_", " ")
    return [str(call["emlpp"]), Side(call["origin"]).label, state, _duration(call["age_s"])]


def _link(link: Any) -> list[str]:
    kind = "REC" if link["kind"] == "rec" else link["kind"]
    areas = ", ".join(area["name"] for area in link["areas"])
    talking = "nobody"
    if talker := link["talker"]:
        who = talker["function"] or talker["user"] or talker["area"] or ""
        talking = f"{Side(talker['side']).label} {who}"
    return [link["id"], kind, *_progress(link), areas, talking]


def _call(call: Any) -> list[str]:
    own = call[call["origin"]]
    return [call["id"], *_progress(call), own["caller"] or "", own["called"] or ""]


def _table(title: str, count: int, heading: str, rows: Sequence[Sequence[str]]) -> None:
    """Never wrapped or cut, so that grep finds whole addresses."""
    typer.secho(f"\n{title}: {count or 'none'}", bold=True)
    if rows:
        rows = [heading.split(), *([_printable(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            typer.echo(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip())


def _duration(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}"


def _printable(text: str) -> str:
    """A peer's text must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
