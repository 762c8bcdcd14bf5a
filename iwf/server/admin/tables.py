"""The routes that read and change the tables. The server does the work; this is their HTTP."""

import asyncio
import base64
import difflib
import io
import json
import re
import time
import zipfile
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from iwf.config.versions.plans import pack_request
from iwf.mapping.schema import TABLES
from iwf.server.admin import models
from iwf.server.admin import tables_models as bodies
from iwf.server.admin.access import Person, Role, Who, needs
from iwf.server.admin.answers import Limit
from iwf.server.admin.channel import Channel
from iwf.server.tables.parcels import PIECE

O = TypeVar("O", bound=bodies.Options)  # noqa: E741

_PATIENCE = 600.0  # a change waits for a reload that is under way
_LONGEST_CHANGE = 32 << 20
_JUST_PASSED = 5.0  # seconds by which a client's clock may be behind
_ROWS = ("put", "delete")
_LARGEST = (1 << 53) - 1
_REFUSALS: dict[int | str, dict[str, Any]] = {
    409: {"model": bodies.Unconfirmed, "description": "It has to be confirmed."},
    412: {"model": models.Error, "description": "If-Match names another version."},
    422: {"model": bodies.Invalid, "description": "It is not valid, and nothing was changed."},
}

Offset = Annotated[int, Query(ge=0, le=_LARGEST, description="How many to leave out first.")]
Search = Annotated[str, Query(max_length=200, description="Part of any cell, in any letter case.")]
Number = Annotated[int, Path(ge=1, le=_LARGEST)]


class Answer(NamedTuple):
    status: int
    version: int
    body: bytes

    def response(self, media_type: str = "application/json", name: str = "") -> Response:
        headers = {"ETag": f'"{self.version}"'}
        if self.status >= 300:
            media_type = "application/json"
        elif name:
            headers["Content-Disposition"] = f'attachment; filename="{name}"'
        return Response(self.body, self.status, headers, media_type)


async def _ask(channel: Channel, action: str, **arguments: Any) -> Answer:
    answer = await channel.do("tables", _PATIENCE, action=action, arguments=arguments)
    pieces = [answer["first"]]
    for offset in range(PIECE, answer["size"], PIECE):
        pieces.append(await channel.do("parcel_piece", id=answer["parcel"], offset=offset))
    return Answer(answer["status"], answer["version"], b"".join(map(base64.b64decode, pieces)))


async def _act(channel: Channel, who: Person, action: str, **arguments: Any) -> Response:
    answer = await _ask(channel, action, **arguments)
    told = json.loads(answer.body)
    noted = ("version", "changed", "counts", "id", "start", "to_confirm", "detail")
    who.note(**{name: told[name] for name in noted if told.get(name)})
    return answer.response()


def table_routes(channel: Channel) -> APIRouter:
    routes = APIRouter(tags=["tables"], dependencies=[Depends(_known_parameters)])
    _changing(routes, channel)
    _past_and_future(routes, channel)
    _listing(routes, channel)  # last, as /tables/{table} would take the other paths
    return routes


def _changing(routes: APIRouter, channel: Channel) -> None:
    scheduled = {"model": bodies.Made, "description": "It is stored, and waits for its start."}
    refused = {"model": bodies.Reload, "description": "The earlier configuration stays in force."}

    @routes.patch(
        "/tables",
        response_model=bodies.Made,
        responses={202: scheduled, **_REFUSALS},
        openapi_extra=_takes(bodies.Change),
    )
    @needs(Role.PROVISIONER, body=_LONGEST_CHANGE)
    async def change_tables(
        request: Request, who: Who, _: Annotated[bodies.ChangeOptions, Query()]
    ) -> Response:
        """Puts and deletes rows of any tables, all or none. They are on disk before the answer."""
        body = await asyncio.to_thread(_object, await request.body())
        change = {name: body.pop(name) for name in _ROWS if name in body}
        options = _options(bodies.ChangeOptions, request, body, _ROWS)
        if not change:
            raise HTTPException(422, 'the body needs "put" or "delete", with rows for each table')
        start = options.start.timestamp() if options.start else None
        if start is not None and start < time.time() - _JUST_PASSED:
            raise HTTPException(422, f"start: {options.start} has passed")
        asked = _asked(request, who, options)
        packed, parcel = await asyncio.to_thread(pack_request, change), None
        for at in range(0, len(packed), PIECE):
            piece = base64.b64encode(packed[at : at + PIECE]).decode()
            parcel = await channel.do("add_to_parcel", id=parcel, piece=piece)
        return await _act(channel, who, "change", parcel=parcel, asked=asked, start=start)

    @routes.post(
        "/tables/rollback",
        response_model=bodies.Made,
        responses=_REFUSALS,
        openapi_extra=_takes(bodies.RollbackOptions),
    )
    @needs(Role.PROVISIONER)
    async def roll_back_tables(
        request: Request, who: Who, _: Annotated[bodies.RollbackOptions, Query()]
    ) -> Response:
        """Makes a new version with the rows of an earlier one. The files are not written."""
        body = _object(await request.body() or b"{}")
        options = _options(bodies.RollbackOptions, request, body)
        if options.version is None:
            raise HTTPException(422, 'version: name the one to restore, or "files"')
        who.note(restores=options.version)
        to = None if options.version == "files" else options.version
        return await _act(channel, who, "roll_back", to=to, asked=_asked(request, who, options))

    @routes.post("/reload", response_model=bodies.Reload, responses={409: refused})
    @needs(Role.OPERATOR, Role.PROVISIONER)
    async def reload(
        request: Request, who: Who, options: Annotated[bodies.Options, Query()]
    ) -> Response:
        """Reads the configuration and the tables again, as SIGHUP does."""
        # The empty object is what some clients send for no body.
        if (await request.body()).strip() not in (b"", b"{}"):
            raise HTTPException(422, "this action takes no body; its options go in the query")
        if options.confirm and Role.PROVISIONER not in who.roles:
            raise HTTPException(403, "only a provisioner may confirm a reload")
        return await _act(channel, who, "reload_files", asked=_asked(request, who, options))


def _past_and_future(routes: APIRouter, channel: Channel) -> None:
    @routes.get("/tables/history", response_model=bodies.History)
    @needs(Role.VIEWER)
    async def table_history(limit: Limit = 100, offset: Offset = 0) -> Response:
        """The versions, the latest first, with who made each, when and why."""
        return (await _ask(channel, "history", limit=limit, offset=offset)).response()

    @routes.get("/tables/history/{version}", response_model=bodies.VersionRows)
    @needs(Role.VIEWER)
    async def table_version(version: Number, limit: Limit = 100, offset: Offset = 0) -> Response:
        """One version, with each row as it was before and after."""
        answer = await _ask(channel, "version", version=version, limit=limit, offset=offset)
        return answer.response()

    @routes.get("/tables/difference", response_model=bodies.Preview)
    @needs(Role.VIEWER)
    async def table_difference(
        old: Annotated[int, Query(alias="from", ge=1, le=_LARGEST)],
        to: Annotated[int | None, Query(ge=1, le=_LARGEST, description="Else the latest.")] = None,
    ) -> Response:
        """What has changed between two versions, in rows and in effects."""
        return (await _ask(channel, "difference", old=old, new=to)).response()

    @routes.get("/tables/scheduled", response_model=bodies.Scheduled)
    @needs(Role.VIEWER)
    async def scheduled_changes() -> Response:
        """The changes that wait for their start, and those that have failed."""
        return (await _ask(channel, "scheduled")).response()

    @routes.get("/tables/scheduled/{id}", response_model=bodies.WaitingChange)
    @needs(Role.VIEWER)
    async def scheduled_change(id: str) -> Response:
        """One of them, with its rows."""
        return (await _ask(channel, "one_scheduled", id_=id)).response()

    @routes.delete("/tables/scheduled/{id}", response_model=models.Done)
    @needs(Role.PROVISIONER)
    async def cancel_change(id: str, who: Who) -> Response:
        """Cancels a change before its start, or dismisses a failed one with its alarm."""
        return await _act(channel, who, "cancel", id_=id, asked={"by": who.name})


def _listing(routes: APIRouter, channel: Channel) -> None:
    @routes.get("/tables", response_model=bodies.Overview)
    @needs(Role.VIEWER)
    async def tables(
        table: Annotated[str | None, Query(description="Only this one.")] = None,
        search: Search = "",
        limit: Limit = 100,
        offset: Offset = 0,
    ) -> Response:
        """The version in force, and a page of the matching rows of each table."""
        names = list(TABLES) if table is None else [_table(table)]
        selection = {"search": search, "limit": limit, "offset": offset}
        return (await _ask(channel, "overview", tables=names, **_plus(selection))).response()

    @routes.get("/tables/move", response_model=bodies.Proposed)
    @needs(Role.VIEWER)
    async def propose_move(
        to: Annotated[Literal["frmcs", "gsmr", "either"], Query(description="The new home.")],
        train: Annotated[str, Query(max_length=20, description="A train's number.")] = "",
        network: Annotated[str, Query(max_length=3, description="Else the home network.")] = "",
        number: Annotated[str, Query(max_length=40, description="Or a user's number.")] = "",
        mc_id: Annotated[str, Query(max_length=300, description="The user's ID in FRMCS.")] = "",
    ) -> Response:
        """The change that would move one train or one user. It is not made."""
        what = _plus({"train": train, "network": network, "number": number, "mc_id": mc_id})
        return (await _ask(channel, "move", to=to, **what)).response()

    @routes.get("/tables/export", response_class=Response, responses=_gives("application/zip"))
    @needs(Role.VIEWER, export=True)
    async def export_tables(who: Who) -> Response:
        """A zip file with the CSV file of each table, all of one version."""
        answer = await _ask(channel, "export", tables=list(TABLES))
        who.note(version=answer.version)
        return answer.response("application/zip", f"tables-{answer.version}.zip")

    @routes.get("/tables/{table}.csv", response_class=Response, responses=_gives("text/csv"))
    @needs(Role.VIEWER, export=True)
    async def export_table(table: str, who: Who) -> Response:
        """One table as a file that the configuration can name."""
        answer, name = await _ask(channel, "export", tables=[_table(table)]), f"{table}.csv"
        if answer.status == 200:
            archive = zipfile.ZipFile(io.BytesIO(answer.body))
            answer = answer._replace(body=await asyncio.to_thread(archive.read, name))
        who.note(version=answer.version)
        return answer.response("text/csv; charset=utf-8", name)

    @routes.get("/tables/{table}", response_model=bodies.Rows)
    @needs(Role.VIEWER)
    async def table_rows(
        table: str, search: Search = "", limit: Limit = 100, offset: Offset = 0
    ) -> Response:
        """A page of the matching rows of one table."""
        selection = _plus({"search": search, "limit": limit, "offset": offset})
        return (await _ask(channel, "rows", table=_table(table), **selection)).response()


def _plus(query: dict[str, Any]) -> dict[str, Any]:
    """A + that was not escaped arrives as a space."""
    return {
        name: re.sub(r"^ (?=[0-9])", "+", value).strip() if name in ("search", "number") else value
        for name, value in query.items()
    }


def _table(name: str) -> str:
    if name not in TABLES:
        raise HTTPException(404, f"no table is called {name[:60]!r}; there are {', '.join(TABLES)}")
    return name


async def _known_parameters(request: Request) -> None:
    """A dry run that is misspelt must not turn into a change."""
    known = set()
    for parameter in request.scope["route"].dependant.query_params:
        known |= set(getattr(parameter.field_info.annotation, "model_fields", [parameter.alias]))
    _refuse_unknown(request.query_params, known, "parameter")
    for name in request.query_params:
        if len(set(request.query_params.getlist(name))) > 1:
            raise HTTPException(422, f"{name}: it is given twice")


def _refuse_unknown(given: Iterable[str], known: set[str], what: str) -> None:
    for name in sorted(set(given) - known):
        close = difflib.get_close_matches(name[:60], known, 1)
        hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(sorted(known))}"
        detail = f"{ascii(name[:60])[1:-1]}: this action has no such {what}"
        raise HTTPException(422, f"{detail}; {hint}" if known else detail)


def _object(body: bytes) -> dict[str, Any]:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:  # the first would be lost without a word
                raise ValueError(f"an object has {name[:60]!a} twice")
            found[name] = value
        return found

    try:
        found = json.loads(body, object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        raise HTTPException(422, f"the body is not valid JSON: {error}") from None
    if not isinstance(found, dict):
        raise HTTPException(422, "the body is not a JSON object")
    return found


def _options(model: type[O], request: Request, body: dict[str, Any], more: Iterable[str] = ()) -> O:
    """They may stand in the query or in the body."""
    _refuse_unknown(body, {*model.model_fields, *more}, "key")
    for name in body.keys() & request.query_params.keys():
        raise HTTPException(422, f"{name}: it is given both in the query and in the body")
    try:
        return model.model_validate({**request.query_params, **body})
    except ValidationError as error:
        errors = [{**each, "loc": each["loc"][:1] or ("body",)} for each in error.errors()]
        raise RequestValidationError(errors) from None


def _asked(request: Request, who: Person, options: bodies.Options) -> dict[str, Any]:
    given = options.model_dump(include={"reason", "dry_run", "confirm"})
    who.note(**{name: value for name, value in given.items() if value})
    tags = ",".join(request.headers.getlist("if-match")).split(",")
    if "if-match" not in request.headers or "*" in map(str.strip, tags):
        return {"by": who.name, **given}
    # A proxy that compresses makes the tag weak, and a script may leave its quotes off.
    found = (re.fullmatch(r'(?:W/)?"?([0-9]{1,15})"?', tag.strip()) for tag in tags)
    return {"by": who.name, **given, "versions": [int(match[1]) for match in found if match]}


def _takes(model: type[bodies.Options]) -> dict[str, Any]:
    return {"requestBody": {"content": {"application/json": {"schema": model.model_json_schema()}}}}


def _gives(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string", "format": "binary"}}}}}
