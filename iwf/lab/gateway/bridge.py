"""One session in the simulated IPcon server: a dialog with each user, and the relay between."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from iwf.base.net import Address, Receiver, UdpSocket
from iwf.gateway.session import Listener
from iwf.lab.gateway.settings import Service
from iwf.mcx.wire import ipcon
from iwf.mcx.wire.ipcon import IpconInfo, TunnelMedia
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.incoming import IncomingSession
from iwf.sip.message import Message, Response
from iwf.sip.multipart import Content, parts_of
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Failure, Profile, Session


class Relay(Protocol):
    def bind(self, receiver: Receiver) -> UdpSocket | None:
        """None if tunnels run straight between the gateways. Raises RequestError."""

    def forward(
        self, data: bytes, source: Address, sockets: tuple[UdpSocket, UdpSocket], to: Address
    ) -> None: ...


class _Leg(Listener):
    def __init__(self, relay: Relay, host: str, ended: Callable[[], None]) -> None:
        self._relay, self._ended = relay, ended
        self.socket = relay.bind(self._received)
        self.media = TunnelMedia(self.socket.address if self.socket else (host, 9), 1)
        self.other = self
        self.session: Session | None = None

    def _received(self, data: bytes, source: Address) -> None:
        near, far = self.media.remote, self.other.media.remote
        if near and far and source == (near.host, near.source_port):
            assert self.socket and self.other.socket
            self._relay.forward(data, source, (self.socket, self.other.socket), far[:2])

    def pass_on_address(self) -> None:
        if self.socket is None and self.media.remote:
            self.other.media.local = self.media.remote[:2]

    def on_answered(self, response: Response) -> None:
        assert isinstance(self.other.session, IncomingSession)
        self.pass_on_address()
        self.other.session.accept(Content((), [IpconInfo.read(parts_of(response)).part()]))

    def on_ended(self, cause: Message | Failure) -> None:
        status = cause.status if isinstance(cause, Response | Failure) else 480
        kept = cause.first_of("Warning", "Reason") if isinstance(cause, Message) else []
        if (
            isinstance(cause, Failure)
            and self.other.session
            and not self.other.session.owns_call_id
        ):
            status = 408  # the callee cannot be reached
        if self.other.session:
            self.other.session.end(Content(kept), status)
        self._ended()


class Bridge:
    def __init__(self, relay: Relay, host: str, ended: Callable[["Bridge"], None]) -> None:
        self._ended = ended
        self._legs = [_Leg(relay, host, self.close)]
        try:
            self._legs.append(_Leg(relay, host, self.close))
        except RequestError:
            self.close()
            raise
        self._legs[0].other, self._legs[1].other = self._legs[1], self._legs[0]

    def connect(
        self,
        caller: tuple[Endpoint, Service],
        invite: ServerTransaction,
        callee: tuple[Endpoint, Service],
        envelope: Envelope,
        info: IpconInfo,
    ) -> None:
        """Raises RequestError."""
        first, second = self._legs
        profiles = [Profile(side[1], "mcdata", ipcon.CONTACT_PARAMS) for side in (caller, callee)]
        try:
            first.session = IncomingSession(caller[0], invite, profiles[0], first.media, first)
        except Exception:
            self.close()
            raise
        first.pass_on_address()
        headers = [*ipcon.INVITE_HEADERS[:2], *invite.request.first_of("Resource-Priority")]
        content = Content(headers, [replace(info, to_alias="").part()])
        second.session = OutgoingSession(
            callee[0], profiles[1], second.media, second, envelope, content
        )

    def forget(self) -> None:
        for leg in self._legs:
            if leg.session:
                leg.session.forget()
        self.close()

    def close(self) -> None:
        for leg in self._legs:
            if leg.socket:
                leg.socket.close()
        self._ended(self)
