"""The routes that read one call's timeline and audio from the disk, in threads."""

import asyncio
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

from fastapi import APIRouter, HTTPException
from fastapi.responses import StreamingResponse

from iwf.server.admin import models
from iwf.server.admin.access import Role, needs
from iwf.server.admin.answers import Json
from iwf.server.admin.channel import Channel
from iwf.server.evidence.archive import write_archive
from iwf.server.evidence.case import Case, Places, audio_of, timeline_of
from iwf.server.observe.ladders import ladder_of
from iwf.server.observe.timeline import SIP, entry_of, shown
from iwf.server.observe.times import utc

T = TypeVar("T")
_IN_MEMORY = 16 << 20


def _file(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string", "format": "binary"}}}}}


def case_routes(channel: Channel) -> APIRouter:
    routes = APIRouter(tags=["investigation"])

    async def read(reader: Callable[[str, list[Places]], T], id_: str) -> tuple[T, dict[str, Any]]:
        keeping = await channel.ask("keeping")
        nodes = [Places(*map(Path, keeping["places"]))]
        try:
            return await asyncio.to_thread(reader, id_, nodes), keeping
        except OSError as error:
            raise HTTPException(503, f"{error.filename}: {error.strerror}") from None

    @routes.get("/timelines/{id}", response_model=list[models.Moment])
    @needs(Role.VIEWER)
    async def timeline(id: str) -> Any:
        """What has happened in a call or link, in order. The last half second may be missing."""
        lines, keeping = await read(timeline_of, id)
        if not lines:
            policy = f'timeline.calls is "{keeping["timelines"]}"'
            raise HTTPException(404, f"no timeline has that ID; {policy}, and old ones are deleted")
        return Json([shown(line) for line in lines])

    @routes.get("/ladders/{id}", response_model=list[models.Rung])
    @needs(Role.VIEWER)
    async def ladder(id: str) -> Any:
        """The SIP messages, without bodies, of a call or link that is recent or has a timeline."""
        lines, _ = await read(timeline_of, id)
        stored = list(ladder_of([[entry_of(line) for line in lines if line["event"] == SIP]]))
        try:
            recent = await channel.ask("ladder", id=id)
        except HTTPException:
            if not stored:
                raise
            recent = []
        # The disk has what came before a restart, and the memory has the very latest.
        known = {(each["time"], each["peer"], each["label"]) for each in stored}
        stored += [r for r in recent if (r["time"], r["peer"], r["label"]) not in known]
        return Json(sorted(stored, key=lambda each: each["time"]))

    @routes.get("/audio/{id}", response_class=StreamingResponse, responses=_file("audio/wav"))
    @needs(Role.INVESTIGATOR, export=True)
    async def audio(id: str) -> StreamingResponse:
        """GSM-R on the left and FRMCS on the right, from the time in the Audio-Start header."""
        wav, keeping = await read(audio_of, id)
        if not wav.samples:
            raise HTTPException(404, keeping["no_audio"])
        headers = {"Content-Length": str(wav.size), "Audio-Start": utc(wav.began)}
        headers["Content-Disposition"] = f'attachment; filename="{id}.wav"'
        return StreamingResponse(iter(wav), media_type="audio/wav", headers=headers)

    @routes.get(
        "/evidence/{id}", response_class=StreamingResponse, responses=_file("application/zip")
    )
    @needs(Role.INVESTIGATOR, export=True)
    async def evidence(id: str) -> StreamingResponse:
        """What `iwf evidence` writes."""
        file, _ = await read(_archive, id)
        if file is None:
            raise HTTPException(404, "no record, timeline or audio has that ID")
        name = "".join(filter(str.isalnum, id.encode("ascii", "ignore").decode()))
        headers = {"Content-Disposition": f'attachment; filename="case-{name}.zip"'}
        headers["Content-Length"] = str(file.tell())
        return StreamingResponse(_pieces(file), media_type="application/zip", headers=headers)

    return routes


def _archive(id_: str, nodes: list[Places]) -> IO[bytes] | None:
    case = Case.gather(id_, nodes)
    if case.empty:
        return None
    file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
    write_archive(case, file)
    return file


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(1 << 18):
            yield piece
