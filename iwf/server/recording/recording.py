"""Follows the calls that the policy names, and has each recorded. No call ever waits for it."""

import contextlib
from asyncio import AbstractEventLoop
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from secrets import token_hex

import structlog

from iwf.base.clock import Clock
from iwf.base.side import Side
from iwf.config import Config
from iwf.interworking.call import Call, Observer
from iwf.interworking.record import CallKind
from iwf.legs.leg import Leg
from iwf.media.api import Stream
from iwf.media.rtp.track import SUFFIX
from iwf.media.workers.pool import WorkerPool
from iwf.server.observe.shelf import Pruner, Shelf
from iwf.server.recording.client import RecordingClient
from iwf.server.recording.session import RecordingSession
from iwf.server.recording.wav import CHANNELS

log = structlog.get_logger()

_PRUNE_INTERVAL = 2.0
_FULL = "the calls in progress fill recording.total_size, so no more audio is written"


def audio_shelf(config: Config) -> Shelf:
    settings = config.settings.recording
    directory = settings.place(config.settings.state.directory)
    return Shelf(
        (config.path.parent / directory).absolute(), settings.total_size, settings.keep_days
    )


@dataclass(eq=False)
class _Recorded:
    call: Call
    to_files: bool
    session: RecordingSession | None = None
    tracks: dict[Stream, str] = field(default_factory=dict)


class Recording(Observer):
    def __init__(
        self,
        config: Config,
        loop: AbstractEventLoop,
        clock: Clock,
        media: WorkerPool,
        set_alarm: Callable[[str, str | None], None],
    ) -> None:
        self._loop, self._clock, self._media = loop, clock, media
        self._set_alarm = set_alarm
        self._calls: dict[str, _Recorded] = {}
        self._full = False
        self._pruner = Pruner(audio_shelf(config), self._calls, _PRUNE_INTERVAL, self._from_pruner)
        self.client = RecordingClient(clock, lambda cause: set_alarm("recorder", cause))
        media.on_recording = lambda cause: set_alarm("recording", _FULL if self._full else cause)
        self.reconfigure(config)

    @property
    def shelf(self) -> Shelf:
        return self._pruner.shelf

    def reconfigure(self, config: Config) -> None:
        """The policy is for new calls."""
        self._settings = config.settings.recording
        self._kinds = frozenset(self._settings.kinds)
        self._pruner.shelf = audio_shelf(config)
        self.client.reconfigure(config)

    def began(self, call: Call) -> None:
        if call.record.kind not in self._kinds:
            return
        files, siprec = self._settings.files, self._settings.siprec
        recorded = _Recorded(call, files == "always" or (files == "auto" and not siprec))
        self._calls[call.record.id] = recorded
        if siprec:
            failed = partial(self._fall_back, recorded)
            recorded.session = RecordingSession(self.client, self._media, call.record, failed)

    def changed(self, call: Call) -> None:
        if not (self._calls and (recorded := self._calls.get(call.record.id))):
            return
        self._follow_files(recorded)
        if call.over:
            del self._calls[call.record.id]
        if recorded.session and call.over:
            recorded.session.end()
        elif recorded.session:
            recorded.session.follow(_sources(call))

    def talks(self, call: Call, leg: Leg) -> None:
        if (recorded := self._calls.get(call.record.id)) and recorded.session:
            recorded.session.talks(leg.stream)

    def _fall_back(self, recorded: _Recorded) -> None:
        recorded.to_files |= self._settings.files == "auto"
        self._follow_files(recorded)

    def _follow_files(self, recorded: _Recorded) -> None:
        call, tracks = recorded.call, recorded.tracks
        sources = _sources(call) if recorded.to_files and not self._full else ([], [])
        wanted = {stream: CHANNELS[i] for i, streams in enumerate(sources) for stream in streams}
        if wanted and not tracks:
            log.debug("audio is written to disk", call=call.record.id)
        for stream in tracks.keys() - wanted.keys():
            self._media.record(stream, tracks.pop(stream), on=False)
        for stream in wanted.keys() - tracks.keys():
            name = f"{wanted[stream]}-{token_hex(4)}{SUFFIX}"
            tracks[stream] = str(self.shelf.folder(call.record.id) / name)
            self._media.record(stream, tracks[stream], on=True)

    def _from_pruner(self, full: bool) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._on_full, full)

    def _on_full(self, full: bool) -> None:
        self._full = full
        self._set_alarm("recording", _FULL if full else None)
        for recorded in self._calls.values():
            self._follow_files(recorded)


def _sources(call: Call) -> tuple[list[Stream], list[Stream]]:
    """Of each channel. A private call is recorded from its answer, and its far party is second."""
    if call.over:
        return [], []
    if call.record.kind is CallKind.PRIVATE:
        if call.record.answered is None or len(legs := call.legs) < 2:
            return [], []
        return [legs[0].stream], [legs[1].stream]
    legs = call.legs
    gsmr, frmcs = (
        [leg.stream for leg in legs if leg.side is side] for side in (Side.GSMR, Side.FRMCS)
    )
    return gsmr, frmcs
