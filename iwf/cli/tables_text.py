"""The answers of the API for the tables, as lines for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import typer

from iwf.cli.client import printable

Json = dict[str, Any]


def say(lines: Iterable[str], *, err: bool = False) -> None:
    typer.echo("\n".join(map(printable, lines)), err=err)


def preview(answer: Json) -> Iterator[str]:
    yield from answer["summary"] or ["Nothing changes."]
    yield from (f"Note: {note}" for note in answer["notes"])


def refusal(answer: Json) -> Iterator[str]:
    if answer.get("to_confirm"):
        yield from answer["summary"]
        yield "Nothing was changed. If this is meant, add --confirm."
    elif problems := answer.get("problems"):
        for each in problems:
            where = f"{each['file']}:{each['line']}" if each["line"] else each["file"]
            yield f"{where}: {each['cause']}"
        yield "Nothing was changed."
    else:
        yield answer["detail"]


def made(answer: Json) -> Iterator[str]:
    yield from preview(answer)
    if answer["dry_run"]:
        yield f"This was a dry run, and version {answer['version']} stays in force."
    elif answer.get("id"):
        yield f"Scheduled for {_moment(answer['start'])} UTC, with the ID {answer['id']}."
    else:
        yield f"Version {answer['version']} {'is now' if answer['changed'] else 'stays'} in force."


def reloaded(answer: Json) -> Iterator[str]:
    yield from made(answer)
    if differing := answer["differing_from_files"]:
        counts = ", ".join(f"{count} in {table}" for table, count in differing.items())
        yield f"Rows that were changed through the API stay as they are: {counts}."


def history(answer: Json) -> Iterator[str]:
    if not answer["versions"]:
        yield "There is no version to list."
        return
    yield from _columns(
        ["Version", "Time (UTC)", "By", "What", "Why"],
        [
            [str(each["version"]), _moment(each["time"]), each["by"], _what(each), each["reason"]]
            for each in answer["versions"]
        ],
    )
    if answer["next_offset"]:
        yield f"For earlier versions, add --offset {answer['next_offset']}."


def version(answer: Json) -> Iterator[str]:
    yield from history({"versions": [answer], "next_offset": None})
    for edit in answer["edits"]:
        for sign, row in (("-", edit["before"]), ("+", edit["after"])):
            if row:
                yield f"  {sign} {edit['table']}: {','.join(row.values()).rstrip(',')}"
    total = sum(sum(counts.values()) for counts in answer["counts"].values())
    if total > len(answer["edits"]):
        yield f"These are {len(answer['edits'])} of {total} rows; see --limit and --offset."


def scheduled(answer: Json) -> Iterator[str]:
    if not answer["scheduled"]:
        yield "No change is scheduled."
        return
    yield from _columns(
        ["ID", "Start (UTC)", "State", "By", "Why"],
        [
            [each["id"], _moment(each["start"]), each["state"], each["by"], each["reason"]]
            for each in answer["scheduled"]
        ],
    )
    yield from (f"{e['id']} failed: {e['failure']}" for e in answer["scheduled"] if e["failure"])


def rows(answer: Json) -> Iterator[str]:
    yield f"Version {answer['version']}" if answer["version"] else "The files"
    for node in answer["nodes"]:
        yield "  {node} ({address}): version {version}, files {files}".format(**node)
    found = {name: page for name, page in answer["tables"].items() if page["total"]}
    for name, page in found.items():
        yield from ("", f"{name}: {len(page['rows'])} of {page['total']} rows")
        used = [column for column in page["columns"] if any(row[column] for row in page["rows"])]
        yield from _columns(used, [[row[column] for column in used] for row in page["rows"]])
    if not found:
        yield "No row matches."


def _what(version: Json) -> str:
    rollback = f"rollback to {version['restores']}"
    how = {"files": "files read", "rollback": rollback}.get(version["kind"], "")
    how = "scheduled" if version["scheduled"] else how
    signs = {"added": "+", "removed": "-", "changed": "~"}
    counts = [
        f"{table} {' '.join(f'{sign}{of[key]}' for key, sign in signs.items() if of[key])}"
        for table, of in version["counts"].items()
    ]
    return ", ".join(filter(None, [how, *counts, "confirmed" * version["confirmed"]]))


def _moment(time: str) -> str:
    return time[:19].replace("T", " ")


def _columns(headings: Sequence[str], cells: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(headings, *cells, strict=True)]
    for row in (headings, *cells):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
