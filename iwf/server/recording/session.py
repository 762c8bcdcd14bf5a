"""One call's recording session (RFC 7866), which is set up again for as long as the call lasts."""

from collections.abc import Callable, Sequence
from enum import Enum, auto

import structlog

from iwf.base.clock import Alarm
from iwf.interworking.record import CallRecord
from iwf.media.api import Bridge, BurstPlayed, NoPortError, SpeechCount, Stream, StreamEvent
from iwf.media.workers.pool import WorkerPool
from iwf.server.recording.client import RecordingClient
from iwf.server.recording.metadata import metadata_of
from iwf.server.recording.offer import RecordingMedia
from iwf.sip.message import Message, Request, Response
from iwf.sip.multipart import Content, Part
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.session import Failure

log = structlog.get_logger()

_FIRST_RETRY, _LONGEST_RETRY = 1.0, 15.0


class State(Enum):
    IDLE = auto()  # the call has no speech to record yet
    DUE = auto()  # for an attempt, when the timer runs out
    CALLING = auto()
    RECORDING = auto()
    ENDED = auto()


class RecordingSession:
    """`failed` is called whenever the recorder does not get the call."""

    def __init__(
        self,
        client: RecordingClient,
        media: WorkerPool,
        record: CallRecord,
        failed: Callable[[], None],
    ) -> None:
        self.state = State.IDLE
        self._client, self._pool, self._record, self._failed = client, media, record, failed
        self._timer = Alarm(client.clock)
        self._retry = _FIRST_RETRY
        self._sources: Sequence[list[Stream]] = [], []
        self._bridge: Bridge | None = None
        self._copies: list[Stream] = []
        self._playing: list[Stream | None] = [None, None]
        self._talkers: dict[Stream, None] = {}  # areas whose bursts are still to be sent
        self._in_burst = False
        self._session: OutgoingSession | None = None
        self._media: RecordingMedia | None = None
        self._told: Part | None = None

    def follow(self, sources: Sequence[list[Stream]]) -> None:
        """Takes the present streams of each side."""
        self._sources = sources
        bridge = self._bridge_of_call()
        if self.state is State.IDLE and bridge:
            self._enter(State.DUE, 0, self._dial)  # after the call's own messages
        elif self.state in (State.CALLING, State.RECORDING) and bridge not in (None, self._bridge):
            self._hang_up()  # the call had lost all its legs, and our streams went with them
            self._enter(State.DUE, 0, self._dial)
        elif self.state is State.RECORDING:
            self._route()
            self._tell()

    def talks(self, source: Stream) -> None:
        self._talkers[source] = None
        if self.state is State.RECORDING:
            self._route()

    def end(self) -> None:
        self._hang_up()
        self._enter(State.ENDED)
        self._client.ended(self._record.id)

    def _enter(self, state: State, wait: float = 0, then: Callable[[], None] | None = None) -> None:
        self.state = state
        self._timer.start(wait, then) if then else self._timer.stop()

    def _bridge_of_call(self) -> Bridge | None:
        stream = next((stream for side in self._sources for stream in side), None)
        return self._pool.bridge_of(stream) if stream else None

    def _dial(self) -> None:
        if (bridge := self._bridge_of_call()) is None:
            self._enter(State.IDLE)
            return
        self._bridge, settings = bridge, self._client.settings
        try:
            for listener in (self._on_stream, lambda _: None):
                self._copies.append(self._pool.open_copy(bridge, settings.media_side, listener))
                self._copies[-1].watch(self._on_count)
            self._media, self._told = RecordingMedia(self._copies), metadata_of(self._record)
            self._session = self._client.call(self._media, self, self._told)
        except (NoPortError, OSError) as error:
            self._fail(str(error) or "no media port is free")
            return
        log.debug("recorder called", call=self._record.id, recorder_call_id=self._session.call_id)
        wait = settings.answer_timeout
        self._enter(State.CALLING, wait, lambda: self._fail(f"no answer within {wait:g} s"))

    def _route(self) -> None:
        """Several areas share one stream, which takes their talk bursts in turn."""
        areas = self._sources[0]
        for index, (copy, streams) in enumerate(zip(self._copies, self._sources, strict=True)):
            source = streams[0] if len(streams) == 1 else None
            if source is not self._playing[index]:
                self._playing[index] = source
                self._in_burst &= index != 0
                copy.play(source)
        self._talkers = {s: None for s in self._talkers if len(areas) > 1 and s in areas}
        if self._talkers and not self._in_burst:
            del self._talkers[talker := next(iter(self._talkers))]
            self._in_burst = True
            self._copies[0].play_burst(talker)

    def _on_stream(self, event: StreamEvent) -> None:
        if isinstance(event, BurstPlayed) and self.state is State.RECORDING:
            self._in_burst = False
            self._route()

    def _on_count(self, count: SpeechCount) -> None:
        if count.obstacle and not count.obstacle.general and self.state is State.RECORDING:
            self._fail(count.obstacle.why)

    def _tell(self) -> None:
        if self._session and (metadata := metadata_of(self._record)) != self._told:
            self._told = metadata
            self._session.modify(Content(parts=[metadata]))

    def _hang_up(self) -> None:
        if session := self._session:
            last = [metadata_of(self._record)] if self.state is State.RECORDING else []
            session.end(Content(parts=last))
        for copy in self._copies:
            copy.close()
        self._session, self._copies, self._playing, self._in_burst = None, [], [None, None], False

    def _fail(self, why: str) -> None:
        self._hang_up()
        self._enter(State.DUE, self._retry, self._dial)
        self._retry = min(2 * self._retry, _LONGEST_RETRY)
        self._complain(why)

    def _complain(self, why: str) -> None:
        log.warning("not recorded by the recorder", call=self._record.id, why=why)
        self._client.failed(self._record.id, why)
        self._failed()

    def _follow_pauses(self) -> None:
        if self._media and self._media.paused:
            self._complain(f"it has paused the stream {' and '.join(self._media.paused)}")
        else:
            log.info("recorded by the recorder", call=self._record.id)
            self._client.works(self._record.id)

    # The session's news

    def on_answered(self, response: Response) -> None:
        self._enter(State.RECORDING, _LONGEST_RETRY, self._steady)
        self._follow_pauses()
        self._route()
        self._tell()

    def _steady(self) -> None:
        self._retry = _FIRST_RETRY

    def on_modified(self, request: Request) -> None:
        self._follow_pauses()
        if b"requestsnapshot" in request.body:  # 9.2
            self._told = None
            self._timer.start(0, self._tell)

    def on_ended(self, cause: Message | Failure) -> None:
        self._session = None
        if isinstance(cause, Failure):
            self._fail(cause.why)
        elif isinstance(cause, Response):
            self._fail(cause.local_failure or f"it answered {cause.status}")
        else:
            self._fail("it ended the recording session")

    def _ignore(self, *_: object, **__: object) -> None: ...

    on_provisional = on_info = on_changed = _ignore

    def in_doubt(self) -> bool:
        return False
