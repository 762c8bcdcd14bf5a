"""Hands each message that arrives to its transaction, its dialog or a handler (RFC 3261 8.2)."""

from collections.abc import Callable, Mapping
from typing import Protocol

import structlog

from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.digest import Authenticator
from iwf.sip.endpoint import ACCEPT, ALLOW, SUPPORTED, Endpoint, answer_options
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import WarningValue, with_params
from iwf.sip.message import BadRequestError, Request, Response, parse
from iwf.sip.multipart import SDP
from iwf.sip.server_transaction import ServerTransaction, key_of, make_response, response_hop
from iwf.sip.session import Session
from iwf.sip.transport import Hop

log = structlog.get_logger()

Handler = Callable[[ServerTransaction], None]
_METHODS = frozenset(ALLOW[1].split(", "))
_UNDERSTOOD = "answermode, histinfo, precondition, privacy, recipient-list-invite, uui"
_EXTENSIONS = frozenset(f"{SUPPORTED[1]}, {_UNDERSTOOD}".split(", "))
_NEW_WORK = ("INVITE", "MESSAGE")
_KNOWN_ELSEWHERE = frozenset(["REGISTER", "SUBSCRIBE", "NOTIFY", "REFER", "PUBLISH"])


class Intake(Protocol):
    """Overload control for new INVITE and MESSAGE requests."""

    def is_urgent(self, request: Request) -> bool: ...

    def holds_back(self, transaction: ServerTransaction, serve: Handler) -> bool:
        """If so, the intake answers it or gives it to `serve` later."""


class Proxy(Protocol):
    """What is known of a proxy in front, which tries one node after another."""

    def retries(self, request: Request) -> bool:
        """Whether it may be sending that request to us a second time on purpose."""

    def may_have_moved_on(self) -> bool:
        """Whether what we read now may have waited until another node has served it."""


class Receiver:
    """`handlers` take requests outside a dialog, by method, and may raise RequestError."""

    def __init__(
        self,
        endpoint: Endpoint,
        handlers: Mapping[str, Handler],
        intake: Intake | None = None,
        proxy: Proxy | None = None,
    ) -> None:
        self._endpoint = endpoint
        self._handlers = handlers
        self._intake = intake
        self._proxy = proxy

    def receive(self, data: bytes, source: Hop) -> None:
        if message := self._read(data, source):
            self.handle(message, source)

    def handle(self, message: Request | Response, source: Hop) -> None:
        """For a message from a known peer that has been parsed."""
        try:
            if isinstance(message, Response):
                if transaction := self.awaiting(message):
                    if self._endpoint.guard and message.body:
                        self._endpoint.guard.open(message, transaction.hop)
                    transaction.receive(message)
            elif message.method == "ACK":
                self._receive_ack(message)
            else:
                self._receive_request(message, source)
        except Exception as error:
            log.exception("message not handled", source=str(source), call_id=message.call_id)
            self._endpoint.on_fault(error)

    def _read(self, data: bytes, source: Hop) -> Request | Response | None:
        """None for what is to be ignored, or has been refused."""
        if data[:1] <= b" " and not data.strip(b"\r\n\x00 "):
            return None  # a keep-alive
        if self._endpoint.is_shed(data):
            return None
        trusted = self._endpoint.peers.knows(source.host)
        try:
            message = parse(data)
        except SipSyntaxError as error:
            log.warning("malformed message", source=str(source), why=str(error))
            if trusted and isinstance(error, BadRequestError):
                self._refuse_stateless(error.request, source, error.status, str(error))
            return None
        if not trusted:
            log.warning("not a configured peer", source=str(source))
            if isinstance(message, Request):
                self._refuse_stateless(message, source, 403, "not a configured peer")
            return None
        return message

    def _refuse_stateless(self, request: Request, source: Hop, status: int, why: str) -> None:
        if request.method == "ACK":
            return
        try:
            tag = "" if "tag=" in (request.get("To") or "") else "stateless"
            response = make_response(request, source, status, tag)
        except SipSyntaxError:
            return  # without a Via there is nowhere to answer
        response.add(*WarningValue(399, why).header(self._endpoint.agent))
        self._endpoint.transport.send(
            bytes(response), response_hop(request, source, connected=True)
        )

    def awaiting(self, response: Response) -> ClientTransaction | None:
        transaction = self._endpoint.client_transactions.get(
            (response.via.branch, response.cseq.method)
        )
        if transaction and response.call_id == transaction.request.call_id:
            return transaction
        return None

    def _receive_ack(self, ack: Request) -> None:
        key = key_of(ack, "INVITE")
        if transaction := self._endpoint.transactions.open.get(key):
            transaction.receive_ack()
        elif (finished := self._endpoint.transactions.finished(key)) and not finished.accepted:
            return
        elif user := self._endpoint.dialogs.get((ack.call_id, ack.to.tag, ack.from_.tag)):
            user.receive_ack(ack)

    def _receive_request(self, request: Request, source: Hop) -> None:
        key = key_of(request, request.method)
        if known := self._endpoint.transactions.open.get(key):
            known.resend()
            return
        if finished := self._endpoint.transactions.finished(key):
            if finished.response:
                self._endpoint.transport.send(finished.response, finished.hop)
            return
        repeated_if_wanted = request.method in _NEW_WORK and not source.reliable
        if repeated_if_wanted and self._proxy and self._proxy.may_have_moved_on():
            log.warning("stale request ignored", call_id=request.call_id)
            return
        guard = self._endpoint.guard
        refusal = guard.open(request, source) if guard and request.body else None
        # What belongs to a call is answered at once, so it needs no room.
        if not request.to.tag and request.method != "CANCEL" and not self._has_room(request):
            why = f"{self._endpoint.settings.max_transactions} transactions are open"
            log.warning("refused", call_id=request.call_id, status=503, why=why)
            self._refuse_stateless(request, source, 503, why)
            return
        transaction = ServerTransaction(self._endpoint, request, source, key)
        if refusal:
            transaction.refuse(refusal)
        else:
            self._attempt(self._dispatch, transaction)

    def _has_room(self, request: Request) -> bool:
        """Emergencies have as much room again."""
        limit, intake = self._endpoint.settings.max_transactions, self._intake
        if self._endpoint.transactions.has_room(limit):
            return True
        urgent = intake and request.method in _NEW_WORK and intake.is_urgent(request)
        return bool(urgent) and self._endpoint.transactions.has_room(2 * limit)

    def _serve(self, transaction: ServerTransaction) -> None:
        """For a request that the intake has held back."""
        try:
            self._attempt(self._handle, transaction)
        except Exception as error:
            source, call_id = str(transaction.source), transaction.request.call_id
            log.exception("message not handled", source=source, call_id=call_id)
            self._endpoint.on_fault(error)

    def _attempt(
        self, step: Callable[[ServerTransaction], None], transaction: ServerTransaction
    ) -> None:
        request = transaction.request
        try:
            step(transaction)
        except RequestError as error:
            log.info("refused", call_id=request.call_id, status=error.status, why=error.why)
            transaction.refuse(error)
        except SipSyntaxError as error:
            log.info("refused", call_id=request.call_id, status=400, why=str(error))
            transaction.refuse(RequestError(400, str(error)))
        except Exception:
            transaction.refuse(RequestError(500, "the request could not be handled"))
            raise
        if transaction.pending:
            transaction.wait()

    def _dispatch(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if request.method == "CANCEL":
            self._cancel(transaction)
            return
        _inspect(request, served=request.method in self._handlers)
        if request.to.tag and request.method != "NOTIFY":  # which may overtake its dialog
            user = self._endpoint.dialogs.get((request.call_id, request.to.tag, request.from_.tag))
            if user is None:
                raise RequestError(481, "no such dialog")
            if isinstance(user, Session) and user.dialog:
                user.dialog.check_source(transaction.source)
            if request.method == "MESSAGE":  # it is no part of the session (RFC 3428 4)
                self._handle(transaction)
            else:
                user.receive_request(transaction)
            return
        if not self._endpoint.peers.trusts(
            transaction.source.host
        ):  # a former peer only ends its calls
            raise RequestError(403, "not a configured peer")
        self._endpoint.peers.heard_from(transaction.source)
        authenticator = self._endpoint.account(transaction.source).authenticator
        if authenticator and request.method in _NEW_WORK:
            self._authenticate(authenticator, transaction)
        retried = self._proxy and self._proxy.retries(request)
        if not retried and self._endpoint.transactions.is_merged(transaction):
            raise RequestError(482, "this request has already arrived by another path")
        if request.max_forwards == 0 and request.method != "OPTIONS":
            raise RequestError(483, "Max-Forwards is 0")
        intake = self._intake if request.method in _NEW_WORK else None
        if not (intake and intake.holds_back(transaction, self._serve)):
            self._handle(transaction)

    def _authenticate(self, authenticator: Authenticator, transaction: ServerTransaction) -> None:
        try:
            authenticator.check(transaction.request)
        except RequestError as error:
            if error.status == 403:
                source, call_id = str(transaction.source), transaction.request.call_id
                log.error("not authenticated", source=source, call_id=call_id, why=error.why)
            raise

    def _handle(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if handler := self._handlers.get(request.method):
            handler(transaction)
        elif request.method == "OPTIONS":
            answer_options(transaction)
        elif request.method in _NEW_WORK:
            raise RequestError(501, f"{request.method} is not served here")
        else:
            raise RequestError(481, f"{request.method} outside a dialog")

    def _cancel(self, transaction: ServerTransaction) -> None:
        key = key_of(transaction.request, "INVITE")
        invite = self._endpoint.transactions.open.get(key)
        known = invite or self._endpoint.transactions.finished(key)
        # The only other request that can be pending, and a CANCEL does nothing to it (9.2).
        known = known or self._endpoint.transactions.open.get(
            key_of(transaction.request, "MESSAGE")
        )
        if known is None:
            raise RequestError(481, "no such INVITE")
        transaction.tag = known.tag  # 9.2
        transaction.reply(200)
        if invite and invite.on_cancel:
            invite.on_cancel(transaction.request)
        elif invite:
            invite.reply(487)


def _inspect(request: Request, *, served: bool) -> None:
    """8.2.1 to 8.2.3."""
    if not served and request.method not in _METHODS:
        status = 405 if request.method in _KNOWN_ELSEWHERE else 501
        raise RequestError(status, f"{request.method[:20]} is not supported", headers=[ALLOW])
    if not request.uri.lower().startswith(("sip:", "sips:", "tel:")):
        raise RequestError(416, "the Request-URI is neither sip nor tel")
    if not _EXTENSIONS.issuperset(required := request.tokens("Require")):
        unknown = ", ".join(sorted(required - _EXTENSIONS))
        raise RequestError(420, f"{unknown} is not supported", headers=[("Unsupported", unknown)])
    if request.body and request.tokens("Content-Encoding") - {"identity"}:
        text = (request.get("Content-Type") or "").lower().startswith(("text/", "message/"))
        if not (request.method == "MESSAGE" and text):  # whose reader inflates it
            accepted = ("Accept-Encoding", "identity")
            raise RequestError(415, "the body is encoded", headers=[accepted])
    if request.body and request.method == "INVITE":
        kind = with_params(request.get("Content-Type") or SDP)[0].lower()
        if kind == SDP or kind.startswith("multipart/") or kind.endswith("+xml"):
            return
        handling = with_params(request.get("Content-Disposition") or "")[1].get("handling", "")
        if handling.lower() != "optional":
            raise RequestError(415, f"the body is {kind[:60]}", headers=[ACCEPT])
