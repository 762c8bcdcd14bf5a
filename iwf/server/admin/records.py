"""The routes that read the record files. They run in threads, and ask nothing of the server."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import StreamingResponse

from iwf.server.admin import models
from iwf.server.admin.access import Role, needs
from iwf.server.admin.answers import Json, Limit
from iwf.server.admin.channel import Channel
from iwf.server.observe.record_files import (
    Selection,
    parse_time,
    read_records,
    record_series,
    to_csv,
)
from iwf.server.observe.record_index import Place, RecordIndex

_INDEX_EVERY = 30.0  # seconds


def _selection(
    since: Annotated[str | None, Query(description="Ended at or after this date or time.")] = None,
    until: Annotated[str | None, Query(description="Started before this date or time.")] = None,
    type: Literal["call", "link", "message"] | None = None,
    kind: Literal[models.CallKind, "text", "report"] | None = None,
    search: Annotated[str | None, Query(description="Part of a number, alias, area or ID.")] = None,
    outcome: models.Outcome | None = None,
) -> Selection:
    try:
        first, last = (parse_time(text) if text else None for text in (since, until))
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    return Selection(first, last, type, kind, search, outcome)


Selected = Annotated[Selection, Depends(_selection)]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HTTPException(503, f"{error.filename}: {error.strerror}") from None


def _keep_indexed(channel: Channel, index: RecordIndex) -> None:
    """So that the first search does not have to."""
    while not channel.set_up.is_set():
        time.sleep(0.1)
    while True:
        with suppress(OSError):  # a search says what is wrong with the folder
            index.tend(channel.records)
        time.sleep(_INDEX_EVERY)


def record_routes(channel: Channel) -> APIRouter:
    routes, index = APIRouter(tags=["records"]), RecordIndex()
    threading.Thread(target=_keep_indexed, args=(channel, index), daemon=True).start()

    @routes.get("/records", response_model=list[models.CallRecord | models.MessageRecord])
    @needs(Role.VIEWER)
    def records(
        selection: Selected,
        limit: Limit = 100,
        before: Annotated[str | None, Query(description="For the next page.")] = None,
    ) -> Any:
        """Records of calls, links and messages, the latest first.

        If there are more, the header Next-Before has the value of `before` that gives them.
        """
        try:
            place = Place.parse(before) if before else None
        except ValueError as error:
            raise HTTPException(422, f"before: {error}") from None
        with _reading():
            found = list(islice(index.search(channel.records, selection, place), limit + 1))
        more = {"Next-Before": str(found[limit - 1][0])} if len(found) > limit else None
        return Json([record for _, record in found[:limit]], headers=more)

    @routes.get(
        "/records.csv",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    )
    @needs(Role.VIEWER, export=True)
    def records_csv(selection: Selected) -> StreamingResponse:
        """All the selected records as CSV, the oldest first."""
        with _reading():
            found = read_records(record_series(channel.records).paths(), selection)
        return StreamingResponse(
            to_csv(found),
            media_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="records.csv"'},
        )

    return routes
