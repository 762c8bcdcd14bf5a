"""Server transactions (RFC 3261 17.2, with the Accepted state of RFC 6026)."""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from iwf.base.clock import Alarm, Clock
from iwf.sip import status as statuses
from iwf.sip.body_guard import BodyGuard
from iwf.sip.errors import RequestError
from iwf.sip.headers import WarningValue, split_list
from iwf.sip.ims import CHARGING, charging_response
from iwf.sip.message import Header, Request, Response, serialise
from iwf.sip.multipart import NO_CONTENT, Content, compose
from iwf.sip.settings import SipSettings
from iwf.sip.transport import Hop, Transport, default_port

Key = tuple[object, ...]
_STAMPS = re.compile(r";\s*(?:rport|received)\s*(?:=[^;]*)?(?=;|$)", re.IGNORECASE)
_TO = -3  # its place among the copied headers


class State(Enum):
    """In the other states of 17.2, a `Finished` record stands in for the transaction."""

    PROCEEDING = auto()  # and "Trying", which differs only in having no response to repeat
    COMPLETED = auto()
    TERMINATED = auto()


def key_of(request: Request, method: str) -> Key:
    """17.2.3. Call-ID and CSeq stand in for the branch of an RFC 2543 peer."""
    via = request.via
    return via.branch, via.host, via.port, request.call_id, request.cseq.number, method


def copied_headers(request: Request, source: Hop) -> list[Header]:
    """8.2.6.2, with the top Via stamped as 18.2.1 and RFC 3581 ask."""
    via, (first, *others) = request.via, request.lines("Via")
    top, *beside = split_list(first)
    if "rport" in via.params:
        top = f"{_STAMPS.sub('', top)};received={source.host};rport={source.port}"
    elif via.host != source.host:
        top = f"{_STAMPS.sub('', top)};received={source.host}"
    headers = [("Via", ",".join([top, *beside]))]  # no larger than it came
    for line in others:
        headers.append(("Via", line))
    return headers + request.first_of("From", "To", "Call-ID", "CSeq")


def make_response(request: Request, source: Hop, status: int, tag: str) -> Response:
    """For a request that has no transaction."""
    headers = copied_headers(request, source)
    tagged = [(n, f"{value};tag={tag}" if n == "To" and tag else value) for n, value in headers]
    return Response(status, "", tagged)


def response_hop(request: Request, source: Hop, connected: bool) -> Hop:
    """18.2.2. The host is always the packet's source, whatever Via claims."""
    transport, host, port = source
    via = request.via
    if via.port == port or (connected if transport != "udp" else "rport" in via.params):
        return source
    return Hop(transport, host, via.port or default_port(transport))


class Finished(NamedTuple):
    """All that is left to do for a transaction until timer I, J or L fires."""

    response: bytes  # to repeat for a retransmitted request, if any
    hop: Hop
    tag: str
    accepted: bool  # its ACK belongs to the dialog


class Table(Protocol):
    def add(self, transaction: "ServerTransaction") -> None: ...

    def awaits_ack(self, transaction: "ServerTransaction") -> None: ...

    def remove(self, transaction: "ServerTransaction", record: Finished | None) -> None: ...


class Responder(Protocol):
    """What a server transaction needs of its endpoint."""

    clock: Clock
    transport: Transport
    settings: SipSettings
    agent: str
    guard: BodyGuard | None

    @property
    def transactions(self) -> Table: ...

    @property
    def ioi(self) -> str: ...

    def new_id(self) -> str: ...

    def shed_tag(self) -> str: ...


class ServerTransaction:
    def __init__(self, endpoint: Responder, request: Request, source: Hop, key: Key) -> None:
        self.request = request
        self.source = source
        self.arrived = endpoint.clock.wall()
        self.state = State.PROCEEDING
        self.tag = request.to.tag or endpoint.new_id()
        self.on_cancel: Callable[[Request], None] | None = None
        self.endpoint = endpoint
        self.key = key
        self.merge_key: Key | None = None
        self._data = b""
        self._head: list[str] = []  # of every response
        self._hop = response_hop(request, source, connected=False)  # without a connection
        self._alarms: list[Alarm] = []  # timers G and H, which few transactions need
        endpoint.transactions.add(self)

    @property
    def pending(self) -> bool:
        return self.state is State.PROCEEDING

    @property
    def silent(self) -> bool:
        return self.pending and not self._data

    def reply(
        self,
        status: int,
        content: Content = NO_CONTENT,
        *,
        phrase: str = "",
        sdp: bytes | None = None,
    ) -> None:
        """Does nothing once a final response has been sent."""
        if self.pending:
            self._respond(status, content, phrase, sdp)
            if status >= 200:
                self._finish(status)

    def shed(self, status: int, content: Content) -> None:
        """A refusal at the least cost. Nothing awaits its ACK, as at a stateless UAS (8.2.7).

        A peer that has heard nothing repeats its INVITE, and then gets the refusal again.
        """
        if self.silent and self.request.method == "INVITE" and not self.source.reliable:
            self.tag = self.endpoint.shed_tag()
            self._respond(status, content)
            self.terminate(Finished(self._data, self._hop, self.tag, False))
        else:
            self.reply(status, content)

    def _respond(
        self, status: int, content: Content, phrase: str = "", sdp: bytes | None = None
    ) -> None:
        if not self._head:
            self._head = ["", *map(": ".join, copied_headers(self.request, self.source))]
        if content.parts and (guard := self.endpoint.guard):
            content = Content(content.headers, guard.seal(content.parts, self.source))
        head, (headers, body) = self._head.copy(), compose(content, sdp)
        if not (phrase and phrase.isprintable()):
            phrase = statuses.phrase(status)
        head[0] = f"SIP/2.0 {status} {phrase}"
        if status == 100:  # 8.2.6.1
            head += [f"Timestamp: {value}" for value in self.request.lines("Timestamp")[:1]]
        elif not self.request.to.tag:
            head[_TO] += f";tag={self.tag}"
            if vector := self.request.get(CHARGING):
                head += map(": ".join, charging_response(vector, self.endpoint.ioi))
        self._data = serialise(head, headers, body)
        self.resend()

    def refuse(self, error: RequestError) -> None:
        warning = WarningValue(error.warn_code, error.why).header(self.endpoint.agent)
        self.reply(error.status, Content([warning, *error.headers]))

    def resend(self) -> None:
        if self._data:
            transport, source = self.endpoint.transport, self.source
            connected = self._hop is not source and source.reliable and transport.connected(source)
            transport.send(self._data, source if connected else self._hop)

    def _start(self, delay: float, callback: Callable[[], object]) -> None:
        self._alarms.append(alarm := Alarm(self.endpoint.clock))
        alarm.start(delay, callback)

    def wait(self) -> None:
        """The handler will answer later."""
        if self.request.method != "INVITE":
            # The sender gave up long before, so this only frees what a handler forgot.
            error = RequestError(504, "no answer came from the other side")
            self._start(4 * 64 * self.endpoint.settings.t1, lambda: self.refuse(error))
        elif self.silent:
            self.reply(100)

    def _finish(self, status: int) -> None:
        self.on_cancel = None
        if self.request.method != "INVITE":
            reliable = self.source.reliable
            self.terminate(None if reliable else Finished(self._data, self._hop, "", False))
        elif status < 300:  # the session, not the transaction, repeats a 2xx (RFC 6026 7.1)
            self.terminate(Finished(b"", self.source, self.tag, True))
        else:
            self.state = State.COMPLETED
            self.endpoint.transactions.awaits_ack(self)
            self._start(64 * self.endpoint.settings.t1, self.terminate)
            if not self.source.reliable:
                self._start_timer_g(self.endpoint.settings.t1)

    def _start_timer_g(self, interval: float) -> None:
        def repeat() -> None:
            self.resend()
            self._start_timer_g(min(2 * interval, self.endpoint.settings.t2))

        self._start(interval, repeat)

    def receive_ack(self) -> None:
        if self.state is State.COMPLETED:
            self.terminate(Finished(b"", self.source, self.tag, False))

    def terminate(self, record: Finished | None = None) -> None:
        self.state = State.TERMINATED
        for alarm in self._alarms:
            alarm.stop()
        self.endpoint.transactions.remove(self, record)
