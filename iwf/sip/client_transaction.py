"""Client transactions (RFC 3261 17.1, with the Accepted state of RFC 6026)."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import Protocol

from iwf.base.clock import Alarm, Clock
from iwf.sip.accounts import Account
from iwf.sip.body_guard import BodyGuard
from iwf.sip.message import Header, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.own_request import OwnRequest
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings
from iwf.sip.transport import Hop, Transport

_LONGEST_DATAGRAM = 1300  # 18.1.1


class Sender(Protocol):
    """What a client transaction needs of its endpoint."""

    clock: Clock
    transport: Transport
    settings: SipSettings
    peers: Peers
    guard: BodyGuard | None
    client_transactions: "dict[tuple[str, str], ClientTransaction]"

    def via(self, hop: Hop) -> tuple[str, str]: ...

    def account(self, hop: Hop) -> Account: ...


class State(Enum):
    CALLING = auto()  # "Trying" for a request other than INVITE
    PROCEEDING = auto()
    ACCEPTED = auto()
    COMPLETED = auto()
    TERMINATED = auto()


def ignore(response: Response) -> None:
    """For a request whose outcome changes nothing."""


class ClientTransaction:
    """Sends a request. `deliver` gets exactly one final response, and any further 2xx."""

    def __init__(
        self,
        endpoint: Sender,
        request: OwnRequest,
        hop: Hop,
        deliver: Callable[[Response], None],
        timeout: float | None = None,
    ) -> None:
        self.request = request
        self.hop = hop
        self.state = State.CALLING
        self._endpoint = endpoint
        self._deliver = deliver
        self._invite = request.method == "INVITE"
        self.authorization: list[Header] = []
        self._way = hop  # or the same peer over TCP
        if endpoint.guard and (parts := request.content.parts):
            request.content = Content(request.content.headers, endpoint.guard.seal(parts, hop))
        self._data = self._serialised()
        if len(self._data) > _LONGEST_DATAGRAM and not hop.reliable:
            self._take_way(endpoint.peers.stream_twin(hop) or hop)
        self._cancel: Content | None = None
        self._interval = endpoint.settings.t1
        self._retransmit = Alarm(endpoint.clock)  # timers A and E
        self._deadline = Alarm(endpoint.clock)  # timers B and F, then D or M

        self._send()  # first, as nothing can come back before we return
        request.content, request.sdp = NO_CONTENT, None  # we may linger for 32 s
        self._key = (request.branch, request.method)
        endpoint.client_transactions[self._key] = self
        self._deadline.start(timeout or 64 * endpoint.settings.t1, self._timed_out)

    def _serialised(self) -> bytes:
        request, credentials = self.request, self._endpoint.account(self.hop).credentials
        data = bytes(request)
        if credentials is None or request.method == "CANCEL":  # 22.1
            return data
        head, blank, body = data.partition(b"\r\n\r\n")
        self.authorization = credentials.headers(request.method, request.uri, body, self.hop)
        lines = "".join(f"\r\n{name}: {value}" for name, value in self.authorization)
        return head + lines.encode(errors="replace") + blank + body

    def _take_way(self, way: Hop) -> None:
        if way != self._way:
            before, self.request.via = self.request.via, self._endpoint.via(way)[0]
            self._data = self._data.replace(before.encode(), self.request.via.encode(), 1)
            self._way = way

    def _send(self) -> None:
        self._endpoint.transport.send(self._data, self._way, self._transport_failed)
        if not self._way.reliable:
            self._retransmit.start(self._interval, self._send)
            self._interval *= 2
            if not self._invite:
                self._interval = min(self._interval, self._endpoint.settings.t2)

    def stop_repeating(self) -> None:
        """For a request that another peer has taken. A late response is still delivered."""
        self._retransmit.stop()

    @property
    def pending(self) -> bool:
        return self.state in (State.CALLING, State.PROCEEDING)

    def receive(self, response: Response) -> None:
        deliver, status = self._deliver, response.status
        if self.pending:
            if status < 200:
                self._proceed()
            else:
                self._finish(response)
            deliver(response)
        elif self.state is State.ACCEPTED and 200 <= status < 300:
            deliver(response)
        elif self.state is State.COMPLETED and self._invite and status >= 300:
            self._endpoint.transport.send(self._data, self._way)

    def _proceed(self) -> None:
        if self.state is State.PROCEEDING:
            return
        self.state = State.PROCEEDING
        self._interval = self._endpoint.settings.t2
        if self._invite:
            self._retransmit.stop()
            self._deadline.stop()
            if self._cancel is not None:
                self._send_cancel(self._cancel)

    def _finish(self, response: Response) -> None:
        if not self._invite:
            self.terminate()  # timer K only absorbs responses, as the endpoint does anyway
            return
        self._retransmit.stop()
        linger = 64 * self._endpoint.settings.t1
        if response.status < 300:
            self.state, self._data = State.ACCEPTED, b""
        else:  # the ACK shares the INVITE's branch (17.1.1.3)
            self.state, self._deliver = State.COMPLETED, ignore
            self._data = bytes(replace(self.request, method="ACK", to=response.lines("To")[0]))
            self._endpoint.transport.send(self._data, self._way)
            linger = 0.0 if self._way.reliable else max(32.0, linger)
        self._deadline.start(linger, self.terminate)

    def cancel(self, content: Content = NO_CONTENT) -> None:
        """CANCEL must wait for a provisional response (9.1)."""
        if self.pending and self._cancel is None:
            self._cancel = content
            if self.state is State.PROCEEDING:
                self._send_cancel(content)

    def _send_cancel(self, content: Content) -> None:
        cancel = replace(self.request, method="CANCEL", content=content)
        ClientTransaction(self._endpoint, cancel, self._way, ignore)
        self._deadline.start(64 * self._endpoint.settings.t1, self._timed_out)

    def _timed_out(self) -> None:
        self._fail(408, f"no answer from {self.hop}")

    def _transport_failed(self, why: str) -> None:
        if self._way != self.hop and self.state is State.CALLING:  # 18.1.1
            self._endpoint.peers.mark_down(self._way, why)
            self._take_way(self.hop)
            self._send()
        else:
            self._fail(503, f"cannot reach {self.hop}: {why}")

    def _fail(self, status: int, why: str) -> None:
        if self.pending:
            deliver = self._deliver
            self.terminate()
            deliver(self.request.made_up_response(status, why))

    def terminate(self) -> None:
        """Nothing more is sent or delivered."""
        self.state, self._deliver = State.TERMINATED, ignore
        self._retransmit.stop()
        self._deadline.stop()
        self._endpoint.client_transactions.pop(self._key, None)
