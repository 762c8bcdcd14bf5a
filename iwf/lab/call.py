"""One call of a simulated network: a SIP session, a terminal, and all that it has received."""

import re
from collections.abc import Callable, Sequence

from iwf.lab.station import Station
from iwf.lab.terminal import Terminal
from iwf.legs.media import LegMedia
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.errors import RequestError
from iwf.sip.incoming import IncomingSession
from iwf.sip.message import Header, Message, Request, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Failure, Profile, Session, State

_PLACES = re.compile(rb"^m=\w+ \d+|mc_floor_ssrc=\d+", re.MULTILINE)


class LabCall(LegMedia):
    session: Session

    def __init__(
        self, station: Station, codecs: CodecSet, profile: Profile, floor: str | None = None
    ) -> None:
        site, host = station.site, station.place.host
        self.terminal = terminal = Terminal(site.clock, site.datagrams, host)
        super().__init__(codecs, station.side, terminal)
        self.floor = floor  # our a=fmtp:MCPTT
        self.invite: Request | None = None  # if the IWF made the call
        self.responses: list[Response] = []
        self.requests: list[Request] = []  # re-INVITE, UPDATE and INFO
        self.ending: Message | Failure | None = None  # if the IWF ended it
        self.began = site.clock.now()
        self.answered: float | None = None
        self.over = False
        self.fixed_media = False  # a later offer may not move the ports
        self._places: list[bytes] = []
        self.on_up: Callable[[], None] = lambda: None
        self.on_over: Callable[[], None] = lambda: None
        self.on_request: Callable[[Request], None] = lambda _: None
        self.station = station
        self.side = station.side
        self._profile = profile

    @property
    def up(self) -> bool:
        return not self.over and self.session.state is State.CONFIRMED

    @property
    def status(self) -> int | None:
        """The final status that our INVITE got."""
        if isinstance(self.ending, Response | Failure):
            return self.ending.status
        return next((r.status for r in self.responses if r.status >= 200), None)

    def dial(self, envelope: Envelope, content: Content, require: Sequence[str] = ()) -> None:
        endpoint = self.station.endpoint
        self.session = OutgoingSession(
            endpoint, self._profile, self, self, envelope, content, require
        )

    def take(self, transaction: ServerTransaction) -> None:
        self.invite = transaction.request
        try:
            self.session = IncomingSession(
                self.station.endpoint, transaction, self._profile, self, self
            )
        except Exception:
            self._close()
            raise

    def ring(
        self, content: Content = NO_CONTENT, status: int = 180, *, early_media: bool = False
    ) -> None:
        if isinstance(self.session, IncomingSession):
            self.session.provisional(status, content, early_media=early_media)

    def answer(self, content: Content = NO_CONTENT) -> None:
        if isinstance(self.session, IncomingSession) and not self.over:
            self.session.accept(content)
            self.answered = self.station.site.clock.now()
            self.on_up()

    def hold(self, holding: bool) -> None:
        self.holding = holding
        self.session.modify(offer=True)

    def hang_up(self, *headers: Header, status: int = 480) -> None:
        """BYE, CANCEL or a refusal with `status`, whichever fits."""
        self.session.end(Content(headers), status)
        self._close()

    def vanish(self) -> None:
        """As after a crash: the call is gone, and nobody is told."""
        self.session.forget()
        self._close()

    def _close(self) -> None:
        if not self.over:
            self.over = True
            self.terminal.close()
            self.on_over()

    def receive_offer(self, sdp: bytes) -> None:
        self._check_places(sdp)
        super().receive_offer(sdp)

    def receive_answer(self, sdp: bytes) -> None:
        self._check_places(sdp)
        super().receive_answer(sdp)

    def _check_places(self, sdp: bytes) -> None:
        places = _PLACES.findall(sdp)
        if self.fixed_media and self._places not in ([], places):
            raise RequestError(488, "the media of a session cannot be changed")
        self._places = places

    def _floor_offer(self) -> str | None:
        return self.floor

    _floor_answer = _floor_offer

    # The session's news

    def on_provisional(self, response: Response, early_media: bool) -> None:
        self.responses.append(response)

    def on_answered(self, response: Response) -> None:
        self.responses.append(response)
        self.answered = self.station.site.clock.now()
        self.on_up()

    def on_modified(self, request: Request) -> None:
        self.requests.append(request)
        self.on_request(request)

    on_info = on_modified

    def on_changed(self) -> None:
        """A simulated network stores nothing."""

    def in_doubt(self) -> bool:
        return False

    def on_ended(self, cause: Message | Failure) -> None:
        self.ending = cause
        self._close()
