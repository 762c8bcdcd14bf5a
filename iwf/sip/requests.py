"""Requests that we send outside a dialog (RFC 3261 8.1)."""

import re
from collections.abc import Callable
from typing import NamedTuple

from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.digest import Attempts
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import SipSyntaxError
from iwf.sip.failover import Failover
from iwf.sip.ims import charging_request
from iwf.sip.message import Response
from iwf.sip.multipart import Content
from iwf.sip.own_request import OwnRequest
from iwf.sip.transport import Hop

_LEAVES_BRACKETS = re.compile(r'[\s<>"\x00-\x1f\x7f]')


class Envelope(NamedTuple):
    """Whom a request is for and from, as URIs, and which list of peers takes it."""

    peer_list: str
    uri: str
    sender: str
    max_forwards: int = 70
    call_id: str = ""
    tag: str = ""

    def begin(self, endpoint: Endpoint) -> "Envelope":
        for uri in (self.uri, self.sender):
            if _LEAVES_BRACKETS.search(uri):
                raise SipSyntaxError(f"{uri[:80]!r} is not a URI")
        call_id = self.call_id or endpoint.new_id() + endpoint.new_id()
        tag = endpoint.new_id()
        return Envelope(self.peer_list, self.uri, self.sender, self.max_forwards, call_id, tag)

    def hops(self, endpoint: Endpoint) -> list[Hop]:
        """A border's own peers stand in for the home list if the URI has its domain."""
        peers = endpoint.peers
        return peers.candidates(peers.list_for(self.peer_list, self.uri))

    def request(
        self,
        endpoint: Endpoint,
        method: str,
        hop: Hop,
        cseq: int,
        content: Content,
        sdp: bytes | None = None,
    ) -> OwnRequest:
        _, uri, sender, max_forwards, call_id, tag = self
        ends = f"<{sender}>;tag={tag}", f"<{uri}>"
        return OwnRequest(
            method, uri, *endpoint.via(hop), *ends, call_id, cseq, content, sdp, (), max_forwards
        )


def unavailable(response: Response) -> str | None:
    """Why another peer should be tried (RFC 3263 4.3), if one should."""
    return response.local_failure or ("it answered 503" if response.status == 503 else None)


def no_peer(envelope: Envelope) -> Response:
    response = Response(503)
    response.local_failure = f"no {envelope.peer_list} is configured"
    return response


class OutgoingRequest:
    """A MESSAGE or the like, tried on each peer in turn. `done` gets one final response.

    An `urgent` one does not wait out timer F on a silent peer, so it may arrive twice.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        method: str,
        envelope: Envelope,
        content: Content,
        done: Callable[[Response], None],
        *,
        urgent: bool = False,
    ) -> None:
        self._endpoint = endpoint
        self._method = method
        self._envelope = envelope.begin(endpoint)
        self.call_id = self._envelope.call_id
        vector = [charging_request(self.call_id, endpoint.ioi)] if method == "MESSAGE" else []
        self._content = Content([*content.headers, *vector], content.parts)
        self._challenged: dict[Hop, Attempts] = {}
        self._done = done
        self._urgent = urgent
        self._hops = envelope.hops(endpoint)
        self._cseq = 0
        self._open: dict[Hop, ClientTransaction] = {}
        self._failover = Failover(endpoint.clock, endpoint.peers)
        if self._hops:
            self._send()
        else:
            self._failover.after(0, lambda: done(no_peer(envelope)))

    def _send(self) -> None:
        self._send_to(self._hops.pop(0))

    def _send_to(self, hop: Hop) -> None:
        endpoint = self._endpoint
        self._cseq += 1
        request = self._envelope.request(endpoint, self._method, hop, self._cseq, self._content)
        self._open[hop] = ClientTransaction(endpoint, request, hop, lambda r: self._receive(hop, r))
        self._failover.stop()
        if self._urgent and self._hops:
            wait, why = endpoint.settings.failover_after, f"no answer to a {self._method}"
            self._failover.watch(hop, wait, why, self._send)

    def _receive(self, hop: Hop, response: Response) -> None:
        why = unavailable(response)
        if why:
            self._endpoint.peers.mark_down(hop, why)
        else:
            self._endpoint.peers.mark_up(hop)
            self._failover.stop()
        if response.status < 200:
            return
        del self._open[hop]
        credentials = self._endpoint.account(hop).credentials
        if self._challenged.setdefault(hop, Attempts()).again(credentials, response, hop):
            self._send_to(hop)
        elif why and self._hops:
            self._send()
        elif not why or not self._open:
            while self._open:
                self._open.popitem()[1].terminate()
            self._done(response)
