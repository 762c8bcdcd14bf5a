"""What the admin process may ask of the server. Each command returns JSON, or yields its items."""

import time
from collections.abc import Awaitable, Callable, Iterator

import structlog

from iwf import __version__
from iwf.base.side import Side
from iwf.interworking.call import Call
from iwf.interworking.group.live.link_call import LinkCall
from iwf.legs.cause import Cause
from iwf.mapping import Refusal
from iwf.server.admin.left import CannotRejoinError, LeftLinks
from iwf.server.admin.metrics import Metrics
from iwf.server.admin.views import view_of
from iwf.server.observe.ladders import ladder_of
from iwf.server.observe.records import Json, call_record
from iwf.server.observe.times import utc, utc_or_none
from iwf.server.parts import Parts
from iwf.server.tables.commands import TableCommands
from iwf.server.tables.keeper import Asked, Keeper, Reloaded

log = structlog.get_logger()

_RELEASED = Cause(31, 480, "released by the operator", fault=True)


class CommandError(Exception):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Commands:
    """`by` is the address of the client that asks, for the log."""

    def __init__(
        self,
        server: Parts,
        keeper: Keeper,
        reload: Callable[[Asked], Awaitable[Reloaded]],
        stop: Callable[[], None],
    ) -> None:
        self._server = server
        self._tables = TableCommands(server, keeper, reload)
        self._stop = stop
        self._metrics = Metrics(server)
        self._left = LeftLinks(server.core)

    def health(self) -> Json:
        return {"state": self._server.state, "ready": self._server.ready}

    def status(self) -> Json:
        server = self._server
        links = server.core.groups.calls
        lease = server.core.recovery.lease
        return {
            **self.health(),
            "version": __version__,
            "started": utc(server.started),
            "uptime_s": round(time.time() - server.started),
            "loaded": utc(server.loaded),
            "alarms": server.alarms,
            "calls": len(server.core.calls) - len(links),
            "links": len(links),
            "recs": sum(link.rec for link in links),
            "tables": server.config.mapper.row_counts,
            "tables_version": server.tables_version,
            "media_ports_in_use": server.media.ports_in_use,
            "media_workers": server.media.workers_ready,
            "trace": server.trace.enabled,
            "other_nodes": len(lease.others) if lease else None,
        }

    def metrics(self) -> Iterator[Json]:
        return self._metrics.read()

    def peers(self) -> Iterator[Json]:
        for side, endpoint in self._server.endpoints.items():
            for peer in endpoint.peers.status():
                trip = peer.round_trip
                yield {
                    "side": side,
                    "role": peer.role,
                    "peer": peer.peer,
                    "address": peer.address,
                    "state": peer.state,
                    "why": peer.why,
                    "round_trip_ms": None if trip is None else round(trip * 1000, 1),
                    "monitored": peer.monitored,
                    "last_contact": utc_or_none(peer.last_contact),
                }

    def calls(self, links: bool, limit: int, offset: int = 0) -> Iterator[Json]:
        """RECs first, then by priority, and the latest first."""
        calls = [
            call
            for call in reversed(list(self._server.core.calls.values()))
            if isinstance(call, LinkCall) == links
        ]
        calls.sort(key=lambda call: (call.record.kind != "rec", call.level))
        return (view_of(call) for call in calls[offset : offset + limit] if not call.over)

    def call(self, id: str, link: bool) -> Json:
        return view_of(self._live(id, link))

    def recent(self, limit: int) -> Iterator[Json]:
        return map(call_record, self._server.journal.recent()[:limit])

    def ladder(self, id: str) -> Iterator[Json]:
        journal = self._server.journal
        if call := self._server.core.calls.get(id):
            journal.changed(call)  # a leg may be under way that no event has told of
        followed = journal.find(id)
        if followed is None:
            raise CommandError(404, "no call that is recent or has a timeline has that ID")
        return ladder_of(followed.dialogs.values())

    def keeping(self) -> Json:
        """What is kept of calls, and where."""
        server = self._server
        settings, journal = server.config.settings, server.journal
        recording, records = settings.recording, journal.files.policy.series.directory
        if not recording.kinds:
            why = "recording is off; recording.kinds turns it on"
        elif recording.siprec and recording.files != "always":
            why = f"calls of kind {', '.join(recording.kinds)} go to the recorder, and no others"
        else:
            why = (
                f"only calls of kind {', '.join(recording.kinds)} are recorded, silence is not "
                "kept, and old audio is deleted"
            )
        places = records, journal.timelines.shelf.directory, server.recording.shelf.directory
        return {
            "places": [str(place.absolute()) for place in places],
            "timelines": settings.timeline.calls,
            "no_audio": f"no audio has that ID: {why}",
        }

    def left(self) -> list[Json]:
        return self._left.listed()

    def mapping(self, side: str, address: str) -> Json:
        mapper = self._server.config.mapper
        from_gsmr = side == Side.GSMR
        try:
            mapped = (mapper.called_to_frmcs if from_gsmr else mapper.called_to_gsmr)(address)
        except Refusal as refusal:
            why = {"status": refusal.status, "phrase": refusal.phrase, "detail": refusal.detail}
            return {"uri": None, "type": None, "number": None, "rule": None, "refusal": why}
        return {
            "uri": mapped.uri,
            "type": mapped.kind.value,
            "number": mapper.describe_number(address if from_gsmr else mapped.uri),
            "rule": mapped.rule,
            "refusal": None,
        }

    def release(self, id: str, by: str) -> Json:
        call = self._live(id, link=False)
        log.warning("call released by the operator", call=id, by=by)
        call.drop(_RELEASED)
        return {"id": id, "result": "Both legs of the call are released."}

    def leave(self, id: str, by: str) -> Json:
        link = self._live(id, link=True)
        assert isinstance(link, LinkCall)
        log.warning("link left by the operator", call=id, by=by)
        remains = self._left.leave(link)
        result = f"The IWF has left the group call, and has not ended it. {remains}"
        return {"id": id, "result": result, "leaving_leaves": remains}

    def rejoin(self, id: str, raise_again: bool, by: str) -> Json:
        left = self._left.find(id)
        if left is None:
            raise CommandError(404, "no link that was left in the last 15 minutes has that ID")
        if left.kind == "rec" and not raise_again:
            raise CommandError(
                409,
                "rejoining calls the GSM-R groups, which raises the emergency call again if it has "
                "ended there; if you know that it is still on, add ?raise_again=true",
            )
        try:
            link = self._left.rejoin(id)
        except CannotRejoinError as error:
            raise CommandError(409, str(error)) from None
        log.warning("link rejoined by the operator", call=link, left=id, by=by)
        result = (
            "The IWF is rejoining. Once FRMCS shows that its call is still on, the GSM-R groups "
            "are called, which raises any that has ended since."
        )
        return {"id": id, "result": result, "link": link}

    def terminate(self, id: str, end_emergency: bool, by: str) -> Json:
        link = self._live(id, link=True)
        assert isinstance(link, LinkCall)
        if link.rec and not end_emergency:
            raise CommandError(
                409,
                "this is a railway emergency call; to end it for everyone in both networks, "
                "add ?end_emergency=true",
            )
        log.warning("link terminated by the operator", call=id, by=by)
        link.terminate()
        return {"id": id, "result": "The group call is being ended in both networks."}

    def _live(self, id_: str, link: bool) -> Call:
        call = self._server.core.calls.get(id_)
        if call is None:
            raise CommandError(404, f"no {'link' if link else 'call'} in progress has that ID")
        if link and not isinstance(call, LinkCall):
            raise CommandError(409, f"this is a private call: see /api/v1/calls/{id_}")
        if not link and isinstance(call, LinkCall):
            raise CommandError(
                409,
                f"this is a group link: /api/v1/links/{id_}/leave takes the IWF out of it, and "
                f"/api/v1/links/{id_}/terminate ends it for everyone",
            )
        return call

    def tables(self, action: str, arguments: Json) -> Awaitable[Json]:
        return self._tables.answer(action, arguments)

    def add_to_parcel(self, id: str | None, piece: str) -> str:
        return self._tables.parcels.add(id, piece)

    def parcel_piece(self, id: str, offset: int) -> str:
        return self._tables.parcels.piece(id, offset)

    def drain(self, stop: bool, by: str) -> Json:
        log.warning("drain asked for", stop=stop, by=by)
        (self._stop if stop else self._server.drain)()
        return self.status()

    def resume(self, by: str) -> Json:
        if self._server.state == "stopping":
            raise CommandError(409, "the server is stopping, which cannot be taken back")
        log.info("resumption asked for", by=by)
        self._server.resume()
        return self.status()

    def trace(self, enabled: bool | None = None, by: str = "") -> Json:
        trace = self._server.trace
        if enabled is not None:
            log.warning("trace switched", enabled=enabled, by=by)
            trace.switch(enabled)
        return {
            "enabled": trace.enabled,
            "directory": str(trace.policy.series.directory),
            "hep": self._server.config.settings.trace.hep,
        }

    def complain(self, event: str, details: Json) -> None:
        """The admin process has no log of its own."""
        log.warning(event, **details)
