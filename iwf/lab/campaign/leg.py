"""One call between the campaign and the system under test."""

import contextlib
from collections.abc import Callable, Sequence

from iwf.base.side import Side
from iwf.lab.campaign import voice
from iwf.lab.campaign.station import Station
from iwf.lab.terminal import Terminal
from iwf.legs.media import LegMedia
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind, u16
from iwf.mcx.wire.floor_sdp import FloorParameters
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.incoming import IncomingSession
from iwf.sip.message import Header, Message, Request, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Failure, Profile, Session, State

_FLOOR_SSRC = 0xCA3FA160
_FLOOR_PRIORITY = 15
_TALK_LIMIT = 30
_ANOTHER_TALKER, _PREEMPTED = 1, 4


class Leg(LegMedia):
    """What it remembers only paces a trial. Verdicts come from the packets."""

    session: Session

    def __init__(
        self, station: Station, side: Side, codecs: CodecSet, terminal: Terminal, profile: Profile
    ) -> None:
        super().__init__(codecs, side, terminal)
        self.side = side
        self.terminal = terminal
        self.floor: Floor | None = None
        self.invite: Request | None = None  # if the system made the call
        self.final: Message | Failure | None = None  # the answer to our INVITE
        self.requests: list[Request] = []  # re-INVITE, UPDATE and INFO
        self.loud_frames = 0
        self.over = False
        self._station, self._profile = station, profile
        terminal.on_audio = self._count

    @property
    def up(self) -> bool:
        return not self.over and self.session.state is State.CONFIRMED

    @property
    def signals(self) -> list[str]:
        """A dispatcher's orders so far: the digits, and the action of each INFO."""
        infos = [voice.info_signal(request) for request in self.requests]
        return [*self.terminal.digits, *filter(None, infos)]

    def dial(self, envelope: Envelope, content: Content) -> None:
        endpoint = self._station.endpoint
        self.session = OutgoingSession(endpoint, self._profile, self, self, envelope, content)

    def take(self, transaction: ServerTransaction) -> None:
        self.invite, endpoint = transaction.request, self._station.endpoint
        try:
            self.session = IncomingSession(endpoint, transaction, self._profile, self, self)
        except Exception:
            self._close()
            raise

    def ring(self, content: Content = NO_CONTENT) -> None:
        if isinstance(self.session, IncomingSession) and not self.over:
            self.session.provisional(180, content)

    def answer(self, content: Content = NO_CONTENT) -> None:
        if isinstance(self.session, IncomingSession) and not self.over:
            self.session.accept(content)
            if self.floor:
                self.floor.begin()

    def hang_up(self, headers: Sequence[Header] = (), content: Content = NO_CONTENT) -> None:
        if not self.over:
            self.session.end(Content([*headers, *content.headers], content.parts), 486)
            self._close()

    def _close(self) -> None:
        self.over = True
        self.terminal.close()

    def _count(self, pcm: bytes) -> None:
        self.loud_frames += voice.is_loud(pcm)

    def _floor_offer(self) -> str | None:
        return self.floor.parameters() if self.floor else None

    _floor_answer = _floor_offer

    def on_provisional(self, response: Response, early_media: bool) -> None:
        """The trace has it."""

    def on_answered(self, response: Response) -> None:
        self.final = response
        if self.floor:
            self.floor.begin()

    def on_modified(self, request: Request) -> None:
        self.requests.append(request)

    on_info = on_modified

    def on_changed(self) -> None:
        """Nothing is stored."""

    def in_doubt(self) -> bool:
        return False

    def on_ended(self, cause: Message | Failure) -> None:
        self.final = self.final or cause
        self._close()


class Floor:
    """Floor control on one leg (TS 24.380), as its server or as a participant."""

    def __init__(self, leg: Leg, later: Callable[[Callable[[], None]], object], serves: bool):
        self.received: list[Kind] = []
        self.granted = False  # to the system under test
        self._leg, self._later, self._serves = leg, later, serves
        self._talking = False
        self._sequence = 0
        leg.terminal.on_floor = self._receive

    @property
    def _remote(self) -> FloorParameters:
        return FloorParameters.parse(self._leg.negotiator.remote_floor or "")

    def parameters(self) -> str:
        if self._leg.invite is None:
            return str(FloorParameters(priority=_FLOOR_PRIORITY, floor_ssrc=_FLOOR_SSRC))
        offered = self._remote  # an answer repeats only what was offered
        return str(
            FloorParameters(
                priority=offered.priority,
                implicit_request=self._serves and offered.implicit_request,
                floor_ssrc=offered.floor_ssrc and _FLOOR_SSRC,
            )
        )

    def begin(self) -> None:
        if self._serves:  # once the 200 has arrived
            self.granted = self._leg.invite is not None and self._remote.implicit_request
            self._later(lambda: self._grant() if self.granted else self.idle())

    def take(self, talker: str) -> None:
        if self.granted:
            self.send(Kind.REVOKE, {Field.REJECT_CAUSE: u16(_PREEMPTED)})
        self.granted, self._talking = False, True
        fields = {Field.GRANTED_PARTY: talker.encode()[:255], Field.PERMISSION_TO_REQUEST: u16(1)}
        self._announce(Kind.TAKEN, fields)

    def idle(self) -> None:
        self.granted = self._talking = False
        self._announce(Kind.IDLE, {})

    def send(self, kind: Kind, fields: dict[Field, bytes]) -> None:
        every: dict[int, bytes] = {int(key): value for key, value in fields.items()}
        if kind is not Kind.ACK:
            every[Field.INDICATOR] = u16(Indicator.NORMAL)
        ssrc = self._remote.floor_ssrc or _FLOOR_SSRC
        self._leg.terminal.send_floor(bytes(FloorMessage(kind, ssrc, every)))

    def _announce(self, kind: Kind, fields: dict[Field, bytes]) -> None:
        self._sequence += 1
        self.send(kind, {**fields, Field.SEQUENCE_NUMBER: u16(self._sequence)})

    def _grant(self) -> None:
        self.granted = True
        self.send(Kind.GRANTED, {Field.DURATION: u16(_TALK_LIMIT)})

    def _receive(self, datagram: bytes) -> None:
        with contextlib.suppress(ValueError):  # a purpose reports what it cannot read
            for message in FloorMessage.parse_all(datagram):
                self.received.append(message.kind)
                if message.ack_wanted:
                    source, acknowledged = u16(2 if self._serves else 1), bytes([message.kind, 0])
                    self.send(Kind.ACK, {Field.SOURCE: source, Field.MESSAGE_TYPE: acknowledged})
                if self._serves:
                    self._serve(message.kind)

    def _serve(self, kind: Kind) -> None:
        if kind is Kind.REQUEST and self._talking:
            self.send(Kind.DENY, {Field.REJECT_CAUSE: u16(_ANOTHER_TALKER)})
        elif kind is Kind.REQUEST:
            self._grant()
        elif kind is Kind.RELEASE and not self._talking:
            self.idle()
