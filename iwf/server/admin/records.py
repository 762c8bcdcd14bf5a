"""The routes that read the record files. They run in threads, and ask nothing of the server."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import StreamingResponse

from iwf.server.admin import models
from iwf.server.admin.answers import Json, Limit
from iwf.server.admin.channel import Channel
from iwf.server.observe.record_files import (
    Record,
    Selection,
    parse_time,
    read_records,
    record_series,
    to_csv,
)


def _selection(
    since: Annotated[str | None, Query(description="Ended at or after this date or time.")] = None,
    until: Annotated[str | None, Query(description="Started before this date or time.")] = None,
    type: Literal["call", "link", "message"] | None = None,
    kind: Literal[models.CallKind, "text", "report"] | None = None,
    search: Annotated[str | None, Query(description="Part of an identity, area or ID.")] = None,
) -> Selection:
    try:
        first, last = (parse_time(text) if text else None for text in (since, until))
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    return Selection(first, last, type, kind, search)


Selected = Annotated[Selection, Depends(_selection)]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HTTPException(503, f"{error.filename}: {error.strerror}") from None


def record_routes(channel: Channel) -> APIRouter:
    routes = APIRouter(tags=["records"])

    def read(selection: Selection, *, newest_first: bool) -> Iterator[Record]:
        paths = record_series(channel.records).paths()
        return read_records(paths, selection, newest_first=newest_first)

    @routes.get("/records", response_model=list[models.CallRecord | models.MessageRecord])
    def records(selection: Selected, limit: Limit = 100) -> Any:
        """Records of calls, links and messages, the latest first."""
        with _reading():
            return Json(list(islice(read(selection, newest_first=True), limit)))

    @routes.get(
        "/records.csv",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    )
    def records_csv(selection: Selected) -> StreamingResponse:
        """All the selected records as CSV, the oldest first."""
        with _reading():
            found = read(selection, newest_first=False)
        return StreamingResponse(
            to_csv(found),
            media_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="records.csv"'},
        )

    return routes
