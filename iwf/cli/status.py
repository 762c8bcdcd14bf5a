"""iwf status"""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from iwf.base.side import Side
from iwf.cli import client
from iwf.cli.client import printable

_PARTS = ("status", "peers", "links", "calls")


def status(
    config: client.ConfigOption = None,
    url: client.UrlOption = None,
    token_file: client.TokenFileOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's answers.")] = False,
) -> None:
    """Show a running server's peers, calls and links. Exits 1 if it does not answer."""
    server = client.connect(config, url, token_file)
    answers = {name: server.get(name) for name in _PARTS}
    if not (isinstance(answers["status"], dict) and "alarms" in answers["status"]):
        server.give_up("this is not its API")
    if as_json:
        typer.echo(json.dumps(answers, indent=2))
    else:
        _print(server.url, **answers)


def _print(url: str, status: Any, peers: Any, links: Any, calls: Any) -> None:
    line = (
        f"IWF {status['version']} at {url}: {status['state']}, up {_duration(status['uptime_s'])}"
    )
    if version := status.get("tables_version"):  # an earlier release does not say
        line += f", tables version {version}"
    if status["other_nodes"] is not None:
        line += f", other nodes: {status['other_nodes']}"
    typer.echo(printable(line + (", tracing" if status["trace"] else "")))
    for name, why in status["alarms"].items():
        typer.secho(printable(f"ALARM {name}: {why}"), fg="red", bold=True)
    for call in (*links, *calls):
        for fault in (each for each in call.get("faults", ()) if each["until"] is None):
            where = f" in {fault['area']}" if fault["area"] else ""
            typer.secho(printable(f"NOT HEARD {call['id']}{where}: {fault['why']}"), fg="red")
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
        rows = [heading.split(), *([printable(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            typer.echo(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip())


def _duration(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}"
