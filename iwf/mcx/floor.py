"""The floor participant's state machine (TS 24.380 6.2.4).

T132 never runs: it waits for a queued user to accept the floor, and GSM-R speech always does.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import ClassVar

from iwf.base.clock import Alarm, Clock
from iwf.legs.events import FloorGranted, FloorLost, TalkerChanged
from iwf.mcx.settings import FloorSettings
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind, u16

_SOURCE_PARTICIPANT = 0
_MAX_EARLY = 16
_POSITION_POLL = 4.0  # seconds in the queue between asking whether we are still in it


class State(Enum):
    START_STOP = auto()
    NO_PERMISSION = auto()
    PENDING_REQUEST = auto()
    HAS_PERMISSION = auto()
    PENDING_RELEASE = auto()
    QUEUED = auto()
    RELEASING = auto()


class FloorParticipant:
    def __init__(
        self,
        clock: Clock,
        settings: FloorSettings,
        ssrc: int,
        send: Callable[[bytes], None],
        emit: Callable[[FloorGranted | FloorLost | TalkerChanged], None],
        use_ssrc: Callable[[int], None],
        trace: Callable[[FloorMessage, bool], None] = lambda message, sent: None,
    ) -> None:
        self.state = State.START_STOP
        self.ssrc = ssrc
        self.priority = settings.priority
        self.indicator = Indicator.NORMAL
        self.talker: dict[int, bytes] = {}  # who speaks through us
        self.may_request = True
        self.other_talks = False
        self.other_talker: tuple[str | None, str | None] = (None, None)  # ID and alias, to show
        self._settings = settings
        self._send, self._emit, self._use_ssrc = send, emit, use_ssrc
        self._trace = trace
        self._refusal: str | None = None  # why we last lost the floor, until we have it again
        self._early: list[FloorMessage] = []
        self._sequence: int | None = None
        self._media = False
        self._retry = Alarm(clock)  # T100, T101 or T104, by state
        self._t103 = Alarm(clock)

    @property
    def hindrance(self) -> str | None:
        """Why speech that waits for the floor does not have it."""
        if self.state is State.HAS_PERMISSION:
            return None
        if self.state is State.QUEUED:
            return "the floor request is queued behind another talker"
        if not self.may_request:
            return "FRMCS allows no request for the floor"
        if self.state is State.PENDING_REQUEST:
            return self._refusal or "the floor request has not been answered"
        return self._refusal

    def start(self, *, implicit: bool = False, granted: bool = False) -> None:
        """The call is established; messages that overtook its 200 count now."""
        self._enter(State.NO_PERMISSION)
        if self._media:
            self._other_talks(True)
        if granted:
            self._granted(FloorMessage(Kind.GRANTED, 0))
        elif implicit:
            self._enter(State.PENDING_REQUEST)
            self._retry.start(self._settings.t101, lambda: self._request(attempt=2))
        early, self._early = self._early, []
        for message in early:
            self.receive(message)

    def resume(self) -> None:
        """After a takeover. The floor may still be ours; the answer also tells who has it."""
        self.start()
        self._enter(State.PENDING_RELEASE)
        self._release(attempt=1)

    def stop(self) -> None:
        self._enter(State.RELEASING)
        self._t103.stop()

    def request(self) -> None:
        if self.state in (State.NO_PERMISSION, State.PENDING_RELEASE):
            self._enter(State.PENDING_REQUEST)
            self._request(attempt=1)

    def release(self) -> None:
        if self.state in (State.PENDING_REQUEST, State.HAS_PERMISSION, State.QUEUED):
            self._enter(State.PENDING_RELEASE)
            self._release(attempt=1)

    def media(self, flowing: bool) -> None:
        """Speech from the server. It stands in for a Floor Taken or Floor Idle that was lost."""
        self._media = flowing
        if self.state in (State.START_STOP, State.RELEASING):
            return
        if flowing and self.state is not State.HAS_PERMISSION:
            self._other_talks(True)
        elif self.other_talks:
            self._other_talks(True)  # restarts T103

    def receive(self, message: FloorMessage) -> None:
        if self.state is State.START_STOP:
            self._early = [*self._early[-_MAX_EARLY:], message]
        elif self.state is not State.RELEASING:
            if message.ack_wanted:
                source, acknowledged = u16(_SOURCE_PARTICIPANT), bytes([message.kind, 0])
                self._transmit(Kind.ACK, {Field.SOURCE: source, Field.MESSAGE_TYPE: acknowledged})
            handler = self._TRANSITIONS.get((self.state, message.kind))
            if handler and not self._overtaken(message):
                handler(self, message)

    def _overtaken(self, message: FloorMessage) -> bool:
        """A Taken or Idle from just before the latest one tells of the past."""
        sequence = message.number(Field.SEQUENCE_NUMBER)
        if sequence is None:
            return False
        if self._sequence is not None and 0 < (self._sequence - sequence) % 65536 <= 3:
            return True
        self._sequence = sequence
        return False

    def _enter(self, state: State) -> None:
        self.state = state
        self._retry.stop()

    def _transmit(self, kind: Kind, fields: dict[int, bytes]) -> None:
        self._send(bytes(message := FloorMessage(kind, self.ssrc, fields)))
        self._trace(message, True)

    def _identity(self) -> dict[int, bytes]:
        return {key: value for key, value in self.talker.items() if key == Field.USER_ID}

    def _request(self, attempt: int) -> None:
        if attempt > self._settings.attempts:
            self._lost("the floor request was not answered")
            return
        fields = dict(self.talker)
        fields[Field.PRIORITY] = bytes([self.priority, 0])
        fields[Field.INDICATOR] = u16(self.indicator)
        self._transmit(Kind.REQUEST, dict(sorted(fields.items())))
        self._retry.start(self._settings.t101, lambda: self._request(attempt + 1))

    def _release(self, attempt: int) -> None:
        if attempt > self._settings.attempts:
            self._enter(State.NO_PERMISSION)
            return
        self._transmit(Kind.RELEASE, {**self._identity(), Field.INDICATOR: u16(self.indicator)})
        self._retry.start(self._settings.t100, lambda: self._release(attempt + 1))

    def _ask_position(self, attempt: int) -> None:
        if attempt > self._settings.attempts:
            self.release()
            self._refused("the server has forgotten our queued request")
            return
        self._transmit(Kind.QUEUE_POSITION_REQUEST, self._identity())
        self._retry.start(self._settings.t104, lambda: self._ask_position(attempt + 1))

    def _other_talks(self, talking: bool) -> None:
        self._t103.stop()
        self.may_request |= not talking
        if talking and not self._media:
            self._t103.start(self._settings.t103, lambda: self._other_talks(False))
        if talking != self.other_talks:
            self.other_talks = talking
            self.other_talker = self.other_talker if talking else (None, None)
            self._emit(TalkerChanged(talking))

    def _lost(self, why: str) -> None:
        self._enter(State.NO_PERMISSION)
        self._refused(why)

    def _refused(self, why: str) -> None:
        self._refusal = f"the floor was {why}" if why.startswith(("denied", "revoked")) else why
        self._emit(FloorLost(why))

    def _granted(self, message: FloorMessage) -> None:
        self._enter(State.HAS_PERMISSION)
        self._refusal = None
        if (ssrc := message.number(Field.SSRC, 4)) is not None:
            self._use_ssrc(ssrc)
        self._emit(FloorGranted())
        if not _shares_floor(message):
            self._other_talks(False)

    def _unasked_grant(self, message: FloorMessage) -> None:
        """It answers a request that we gave up; left alone, it would block the floor."""
        self._enter(State.PENDING_RELEASE)
        self._release(attempt=1)

    def _taken(self, message: FloorMessage) -> None:
        self.may_request = message.number(Field.PERMISSION_TO_REQUEST) != 0
        self.other_talker = message.text(Field.GRANTED_PARTY), message.text(Field.FUNCTIONAL_ALIAS)
        if self.state is State.PENDING_RELEASE:
            self._enter(State.NO_PERMISSION)
        self._other_talks(True)

    def _taken_instead(self, message: FloorMessage) -> None:
        self._taken(message)
        # Where requests are queued, the position is still to come.
        queued = self.state is State.PENDING_REQUEST and Indicator.QUEUEING in self.indicator
        if self.state is not State.RELEASING and not queued and not _shares_floor(message):
            self._lost("another user has the floor")

    def _idle(self, message: FloorMessage) -> None:
        if self.state is State.PENDING_RELEASE:
            self._enter(State.NO_PERMISSION)
        self._other_talks(False)

    def _idle_instead(self, message: FloorMessage) -> None:
        if not _shares_floor(message):
            self._lost("the floor is idle")
        self._idle(message)

    def _denied(self, message: FloorMessage) -> None:
        self._lost(f"denied {_cause_in(message)}")

    def _revoked(self, message: FloorMessage) -> None:
        self.release()
        self._refused(f"revoked {_cause_in(message)}")

    def _queued(self, message: FloorMessage) -> None:
        self._enter(State.QUEUED)
        self._retry.start(_POSITION_POLL, lambda: self._ask_position(attempt=1))

    _TRANSITIONS: ClassVar[
        dict[tuple[State, Kind], Callable[["FloorParticipant", FloorMessage], None]]
    ] = {
        (State.NO_PERMISSION, Kind.TAKEN): _taken,
        (State.NO_PERMISSION, Kind.IDLE): _idle,
        (State.NO_PERMISSION, Kind.GRANTED): _unasked_grant,
        (State.NO_PERMISSION, Kind.QUEUE_POSITION_INFO): _unasked_grant,
        (State.PENDING_REQUEST, Kind.GRANTED): _granted,
        (State.PENDING_REQUEST, Kind.DENY): _denied,
        (State.PENDING_REQUEST, Kind.TAKEN): _taken_instead,
        (State.PENDING_REQUEST, Kind.IDLE): _idle,
        (State.PENDING_REQUEST, Kind.QUEUE_POSITION_INFO): _queued,
        (State.HAS_PERMISSION, Kind.REVOKE): _revoked,
        (State.HAS_PERMISSION, Kind.TAKEN): _taken_instead,
        (State.HAS_PERMISSION, Kind.IDLE): _idle_instead,
        (State.PENDING_RELEASE, Kind.TAKEN): _taken,
        (State.PENDING_RELEASE, Kind.IDLE): _idle,
        (State.QUEUED, Kind.GRANTED): _granted,
        (State.QUEUED, Kind.DENY): _denied,
        (State.QUEUED, Kind.TAKEN): _taken,
        (State.QUEUED, Kind.IDLE): _idle_instead,
        (State.QUEUED, Kind.QUEUE_POSITION_INFO): _queued,
    }


def _cause_in(message: FloorMessage) -> str:
    cause = message.number(Field.REJECT_CAUSE)
    return "with no cause given" if cause is None else f"with cause {cause}"


def _shares_floor(message: FloorMessage) -> bool:
    indicator = message.number(Field.INDICATOR) or 0
    return bool(indicator & (Indicator.DUAL_FLOOR | Indicator.MULTI_TALKER))
