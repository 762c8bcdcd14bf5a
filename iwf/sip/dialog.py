"""Dialog state, and the requests made from it (RFC 3261 12)."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from iwf.base.memo import memoized
from iwf.sip.borders import HOME
from iwf.sip.client_transaction import ClientTransaction, ignore
from iwf.sip.digest import Attempts
from iwf.sip.endpoint import DialogId, Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import NameAddr, number, split_list
from iwf.sip.message import Header, Message, Request, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.own_request import OwnRequest
from iwf.sip.server_transaction import ServerTransaction, response_hop
from iwf.sip.transport import TRANSPORTS, Hop, default_port
from iwf.sip.uri import Uri

_uri = memoized(Uri.parse)


def _target_of(message: Message) -> str | None:
    return _target_in(line) if (line := message.get("Contact")) else None


@memoized
def _target_in(contact: str) -> str | None:
    try:
        uri = NameAddr.parse(split_list(contact)[0]).uri
        return uri.removesuffix(f"?{_uri(uri).headers}")
    except (SipSyntaxError, IndexError):
        return None


def _route_set(message: Message) -> list[str]:
    routes = []
    for item in message.items("Record-Route"):
        routes.append(route := NameAddr.parse(item).uri)
        _uri(route)
    return routes


def uas_target_and_routes(request: Request) -> tuple[str, list[str]]:
    """12.1.1. Raises RequestError or SipSyntaxError."""
    if (target := _target_of(request)) is None:
        raise RequestError(400, "Contact is missing or is not a SIP URI")
    return target, _route_set(request)


@dataclass(slots=True)
class Dialog:
    endpoint: Endpoint
    id: DialogId
    local: str  # the From of our requests, whole
    remote: str  # their To
    target: str
    routes: list[str]
    peer: Hop  # with whom the dialog began
    listening: Hop  # where that peer takes requests, if not at the port that it sent from
    local_cseq: int
    remote_cseq: int | None

    @classmethod
    def as_uas(cls, endpoint: Endpoint, transaction: ServerTransaction) -> "Dialog":
        request = transaction.request
        return cls(
            endpoint,
            (request.call_id, transaction.tag, request.from_.tag),
            f"{request.get('To')};tag={transaction.tag}",
            request.lines("From")[0],
            *uas_target_and_routes(request),
            transaction.source,
            response_hop(request, transaction.source, connected=False),
            0,
            request.cseq.number,
        )

    @classmethod
    def as_uac(
        cls, endpoint: Endpoint, request: OwnRequest, hop: Hop, response: Response
    ) -> "Dialog":
        dialog = cls(
            endpoint,
            (request.call_id, request.sender.rpartition(";tag=")[2], response.to.tag),
            request.sender,
            response.lines("To")[0],
            request.uri,
            [],
            hop,
            hop,
            request.cseq,
            None,
        )
        dialog.learn_route(response)
        return dialog

    @property
    def leads_to_sips(self) -> bool:
        return (self.routes[0] if self.routes else self.target).lower().startswith("sips:")

    def learn_route(self, response: Response) -> None:
        """12.1.2, and again from the 2xx (13.2.2.4)."""
        try:
            self.routes = _route_set(response)[::-1]
        except SipSyntaxError:
            self.routes = []  # a response cannot be refused; the peer will still get our BYE
        self.refresh_target(response)

    def refresh_target(self, message: Message) -> None:
        self.target = _target_of(message) or self.target

    def check_order(self, request: Request) -> None:
        """12.2.2. A PRACK that was overtaken is still wanted, and its RAck orders it."""
        if self.remote_cseq is not None and request.cseq.number < self.remote_cseq:
            if request.method == "PRACK":
                return
            raise RequestError(500, "CSeq is out of order", headers=[("Retry-After", "1")])
        self.remote_cseq = request.cseq.number

    def check_source(self, source: Hop) -> None:
        """A border's hosts have no say in another network's dialog, unless it names them."""
        peers = self.endpoint.peers
        theirs = peers.borders_at(source.host) if peers.borders else None
        if not theirs or HOME in theirs or theirs & peers.borders_at(self.peer.host):
            return
        for uri in (self.target, *self.routes):
            with contextlib.suppress(SipSyntaxError):
                if theirs & peers.borders_at(_uri(uri).host):
                    return
        raise RequestError(403, "the dialog belongs to another network")

    def next_hop(self) -> Hop:
        """The first route or the target, if that is a host we serve; else the dialog's peer.

        So a Contact cannot make us signal to a stranger or across a border, and need not be
        resolvable.
        """
        peers, peer = self.endpoint.peers, self.peer
        if peer.reliable and self.endpoint.transport.connected(peer):
            return peer
        try:
            uri = _uri(self.routes[0] if self.routes else self.target)
        except SipSyntaxError:
            return self.listening
        port = uri.port or default_port(peer.transport)
        if not peers.knows(uri.host) or peers.apart(peer, Hop(peer.transport, uri.host, port)):
            alike = [hop for hop in peers.at(peer.host) if hop.transport == peer.transport]
            alike = [hop for hop in alike if not peers.apart(hop, self.listening)]
            stranded = peer.reliable and alike and self.listening not in alike
            return alike[0] if stranded else self.listening
        secure = peer.transport == "tls"  # and then never anything less
        configured = [h for h in peers.at(uri.host, port) if h.transport == "tls" or not secure]
        if len(configured) == 1:
            return configured[0]
        if configured:
            return min(
                configured, key=lambda h: (h.transport != peer.transport, h.host != peer.host)
            )
        transport = uri.params.get("transport", "").lower()
        # A configured peer is reached over its configured transport, whatever its URI says.
        if secure or transport not in TRANSPORTS or peers.at(uri.host):
            transport = peer.transport
        return Hop(transport, uri.host, port)

    def request(
        self, method: str, content: Content, sdp: bytes | None = None, cseq: int | None = None
    ) -> tuple[OwnRequest, Hop]:
        if cseq is None:
            cseq = self.local_cseq = self.local_cseq + 1
        uri, routes = self.target, self.routes
        if routes and "lr" not in _uri(routes[0]).params:  # a strict router, 12.2.1.1
            uri, routes = routes[0], [*routes[1:], self.target]
        hop = self.next_hop()
        via, ends = self.endpoint.via(hop), (self.local, self.remote, self.id[0])
        return OwnRequest(method, uri, *via, *ends, cseq, content, sdp, routes), hop

    def send(
        self,
        method: str,
        content: Content = NO_CONTENT,
        deliver: Callable[[Response], None] = ignore,
        sdp: bytes | None = None,
    ) -> ClientTransaction:
        """A challenge is met, except for the methods whose sender has its own way to try again."""
        if self.endpoint.has_credentials and method not in ("INVITE", "UPDATE"):
            return self._send_until_accepted(method, content, deliver, Attempts())
        return ClientTransaction(self.endpoint, *self.request(method, content, sdp), deliver)

    def _send_until_accepted(
        self, method: str, content: Content, deliver: Callable[[Response], None], tried: Attempts
    ) -> ClientTransaction:
        def answered(response: Response) -> None:
            if tried.again(self.endpoint.account(hop).credentials, response, hop):
                self._send_until_accepted(method, content, deliver, tried)
            else:
                deliver(response)

        request, hop = self.request(method, content)
        return ClientTransaction(self.endpoint, request, hop, answered)


class Invited:
    """Acknowledges the responses that one INVITE of ours gets in one dialog."""

    def __init__(self, dialog: Dialog) -> None:
        self.dialog = dialog
        self.rseq: int | None = None
        self._ack: tuple[bytes, Hop] | None = None

    @property
    def acknowledged(self) -> bool:
        return self._ack is not None

    def provisional(self, response: Response) -> bool:
        """Sends PRACK for a reliable one. False if it is a repeat or out of order (RFC 3262 4)."""
        rseq = number(response.get("RSeq"))
        if rseq is None or response.status == 100 or "100rel" not in response.tokens("Require"):
            return True
        if self.rseq is not None and rseq != self.rseq + 1:
            return False
        self.rseq = rseq
        self.dialog.refresh_target(response)
        self.dialog.send("PRACK", Content([("RAck", f"{rseq} {response.cseq.number} INVITE")]))
        return True

    def acknowledge(self, response: Response, authorization: Sequence[Header] = ()) -> bool:
        """ACKs a 2xx, with the INVITE's credentials. False if it is a repeat (13.2.2.4)."""
        first = self._ack is None
        if self._ack is None:
            ack, hop = self.dialog.request("ACK", Content(authorization), cseq=response.cseq.number)
            self._ack = bytes(ack), hop
        self.dialog.endpoint.transport.send(*self._ack)
        return first
