"""The SIP that an MC client needs beyond calls: REGISTER, PUBLISH, SUBSCRIBE and NOTIFY."""

from collections.abc import Callable, Mapping

from iwf.gateway.procedure import Steps
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.digest import Attempts
from iwf.sip.endpoint import Endpoint
from iwf.sip.headers import WarningValue
from iwf.sip.message import Response
from iwf.sip.multipart import Content
from iwf.sip.own_request import OwnRequest
from iwf.sip.receiver import Handler, Receiver
from iwf.sip.requests import unavailable
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.transport import Hop

_PATIENCE = 16  # times T1. Timer F would hold up a change of domain or of proxy for 32 s.


class ExtendedReceiver(Receiver):
    """Also hands over the methods that the IWF refuses, whether in a dialog or not."""

    def __init__(self, endpoint: Endpoint, invited: Handler, others: Mapping[str, Handler]) -> None:
        super().__init__(endpoint, {"INVITE": invited})
        self._others = others

    def _dispatch(self, transaction: ServerTransaction) -> None:
        self._others.get(transaction.request.method, super()._dispatch)(transaction)


class Series:
    """Requests under one Call-ID, as a registration's are (RFC 3261 10.2)."""

    def __init__(self, endpoint: Endpoint, method: str, uri: str, sender: str, to: str) -> None:
        self._endpoint, self._method, self._uri = endpoint, method, uri
        self.call_id = endpoint.new_id() + endpoint.new_id()
        self._ends = f"<{sender}>;tag={endpoint.new_id()}", f"<{to}>", self.call_id
        self._cseq = 0

    def ask(self, hop: Hop, content: Content) -> Steps[Response]:
        """The final response, once any digest challenge has been answered."""
        attempts = Attempts()
        while True:
            response: Response = yield lambda done: self._send(hop, content, done)
            if not attempts.again(self._endpoint.credentials, response, hop):
                return response

    def _send(self, hop: Hop, content: Content, done: Callable[[Response], None]) -> None:
        endpoint, method, uri = self._endpoint, self._method, self._uri

        def answered(response: Response) -> None:
            if why := unavailable(response):
                endpoint.peers.mark_down(hop, why)
            else:
                endpoint.peers.mark_up(hop)
            if response.status >= 200:
                done(response)

        self._cseq += 1
        request = OwnRequest(method, uri, *endpoint.via(hop), *self._ends, self._cseq, content)
        ClientTransaction(endpoint, request, hop, answered, _PATIENCE * endpoint.settings.t1)


def warnings_of(response: Response) -> str:
    found = filter(None, map(WarningValue.parse, response.items("Warning")))
    return "; ".join(warning.text[:300] for warning in found)


def described(response: Response) -> str:
    if response.local_failure:
        return response.local_failure
    warnings = warnings_of(response)
    return f"{response.status} {response.phrase[:80]}" + (f": {warnings}" if warnings else "")
