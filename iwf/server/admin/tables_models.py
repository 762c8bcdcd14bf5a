"""The bodies of the routes for the tables."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from iwf.server.admin.models import Error, Problem

Row = dict[str, str]


def _one_line(text: str) -> str:
    if not text.replace("\u00a0", " ").isprintable():
        raise ValueError("it must be one line of text")
    return text.strip()


def _with_plus(value: object) -> object:
    """A query string turns the + of an offset into a space."""
    return re.sub(r"(:[0-9.]+) (?=[0-9]{2})", r"\1+", value) if isinstance(value, str) else value


def _version(value: object) -> object:
    if not re.fullmatch("files|[1-9][0-9]{0,14}", str(value)):
        raise ValueError('it is neither a version\'s number nor "files"')
    return value


Reason = Annotated[str, Field(max_length=500), AfterValidator(_one_line)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    reason: Reason = Field(default="", description="Why, for the history.")
    dry_run: bool = Field(default=False, description="Check and describe it, and change nothing.")
    confirm: bool = Field(
        default=False, description="It is meant, although it removes many rows or a REC area."
    )


class ChangeOptions(Options):
    start: Annotated[AwareDatetime, BeforeValidator(_with_plus)] | None = Field(
        default=None, description="When it is to be made, such as 2027-03-28T01:30:00+01:00."
    )


class RollbackOptions(Options):
    version: Annotated[int | Literal["files"], BeforeValidator(_version)] | None = Field(
        default=None, description='The version to restore, or "files" for the files alone.'
    )


class Change(ChangeOptions):
    """The options may stand here or in the query."""

    put: dict[str, list[Row]] = Field(default={}, description="Rows to add or replace, by table.")
    delete: dict[str, list[Row]] = Field(default={}, description="Rows to remove, by their keys.")


class Versioned(BaseModel):
    version: int = Field(description="The version of the tables, which is also the ETag.")


class Page(BaseModel):
    columns: list[str]
    key: list[str] = Field(description="The columns that identify a row.")
    total: int = Field(description="How many rows match.")
    next_offset: int | None = Field(description="Null on the last page.")
    rows: list[Row]


class Rows(Page, Versioned):
    table: str


class OverviewPage(Page):
    differing_from_files: int = Field(description="Rows that the API has changed or removed.")


class Node(Versioned):
    node: str
    address: str
    files: str = Field(description="Equal on nodes whose files have the same content.")
    changes: str = Field(description="Equal on nodes on which the API has changed the same rows.")


class Overview(Versioned):
    tables: dict[str, OverviewPage]
    nodes: list[Node] = Field(description="In a cluster, this node and then the others.")


class Preview(Versioned):
    difference: dict[str, Any] = Field(default={}, description="The rows and their effects.")
    summary: list[str] = Field(description="The same in words.")
    to_confirm: list[str] = Field(description="What is refused without `confirm`.")
    notes: list[str] = Field(description="New warnings, such as a row that has no effect.")


class Made(Preview):
    changed: bool = Field(description="This request has made a new version.")
    dry_run: bool
    counts: dict[str, dict[str, int]] = Field(description="Rows added, changed and removed.")
    id: str | None = Field(default=None, description="Of a change that is now scheduled.")
    start: str | None = None


class Unconfirmed(Error, Preview):
    pass


class Invalid(Error):
    version: int | None = None
    problems: list[Problem] = Field(default=[], description="`line` counts the rows from 1.")


class Reload(Preview):
    reloaded: bool
    changed: bool
    dry_run: bool
    detail: str | None = None
    problems: list[Problem]
    tables: dict[str, int] = Field(description="Rows in each table that is now in force.")
    differing_from_files: dict[str, int]


class Version(Versioned):
    time: str
    by: str
    reason: str
    kind: Literal["files", "change", "rollback"]
    restores: str | None = Field(description="What a rollback went back to.")
    scheduled: str | None = Field(description="The ID of the scheduled change that it made.")
    confirmed: bool
    node: str
    counts: dict[str, dict[str, int]]


class Edit(BaseModel):
    table: str
    before: Row | None
    after: Row | None


class VersionRows(Version):
    edits: list[Edit]


class History(Versioned):
    versions: list[Version]
    next_offset: int | None


class Waiting(BaseModel):
    id: str
    state: Literal["scheduled", "failed"]
    start: str
    failure: str | None
    time: str = Field(description="When it was asked for.")
    by: str
    reason: str
    confirmed: bool


class Scheduled(Versioned):
    scheduled: list[Waiting]


class Proposed(Versioned):
    change: dict[str, dict[str, list[Any]]] = Field(description="A body for PATCH.")


class WaitingChange(Waiting, Proposed):
    pass
