"""Our own re-INVITEs and UPDATEs: one at a time, and again after glare (RFC 3261 14.1)."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import structlog

from iwf.base.clock import Alarm
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.dialog import Dialog, Invited
from iwf.sip.digest import Attempts
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.headers import retry_after
from iwf.sip.message import Header, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import OfferAnswer, sdp_of
from iwf.sip.session_timer import SessionTimer
from iwf.sip.transport import Hop

log = structlog.get_logger()
_MAX_RETRIES = 8


@dataclass(frozen=True)
class _Change:
    content: Content
    offer: bool

    def then(self, later: "_Change | None") -> "_Change":
        if later is None:
            return self
        content = self.content if later.content is NO_CONTENT else later.content
        return _Change(content, self.offer or later.offer)


class Modifiable(Protocol):
    """What the modifier needs of its session."""

    endpoint: Endpoint
    dialog: Dialog | None
    offers: OfferAnswer
    timer: SessionTimer
    owns_call_id: bool
    peer_allows_update: bool

    @property
    def over(self) -> bool: ...

    @property
    def free_to_modify(self) -> bool: ...

    def own_headers(self, hop: Hop) -> list[Header]: ...

    def changed(self) -> None: ...

    def fail(self, status: int, why: str) -> None: ...


class Modifier:
    def __init__(self, session: Modifiable, *, offer_by_update: bool) -> None:
        self._session = session
        self._offer_by_update = offer_by_update
        self._wanted: _Change | None = None
        self._open: ClientTransaction | None = None
        self._resumed: Callable[[Response], None] | None = None
        self._to_confirm: list[Callable[[Response], None]] = []  # by the next request
        self._confirming: list[Callable[[Response], None]] = []  # by the open one
        self._retries = 0
        self._challenged = Attempts()
        self._alarm = Alarm(session.endpoint.clock)

    @property
    def inviting(self) -> bool:
        return self._open is not None and self._open.request.method == "INVITE"

    def request(self, content: Content = NO_CONTENT, *, offer: bool = False) -> None:
        """With no arguments, a session refresh."""
        change = _Change(content, offer)
        self._wanted = self._wanted.then(change) if self._wanted else change
        self.proceed()

    def confirm(self, confirmed: Callable[[Response], None]) -> None:
        """A refresh, and a call back if its answer shows that the peer has the dialog.

        A request that is already open does not count, as its answer may tell of the past.
        """
        self._to_confirm.append(confirmed)
        self.request()

    def take_back(self, content: Content, resumed: Callable[[Response], None]) -> None:
        """A re-INVITE that must succeed, since the media agreed before it is gone."""
        self._resumed, self._retries = resumed, 0
        if not self._open:
            self._alarm.stop()
        self.request(content, offer=True)

    def stop(self, *, silently: bool = False) -> None:
        self._alarm.stop()
        self._resumed = None
        if self._open and silently:
            self._open.terminate()
        elif self._open and self.inviting:
            self._open.cancel()

    def proceed(self) -> None:
        session, change, dialog = self._session, self._wanted, self._session.dialog
        if not (change and dialog and session.free_to_modify) or self._open or self._alarm.running:
            return
        self._wanted = None
        self._confirming, self._to_confirm = self._to_confirm, []
        update = (
            session.peer_allows_update
            and not self._resumed
            and (not change.offer or self._offer_by_update)
        )
        sdp = session.offers.offer() if change.offer or not update else None
        headers = [*session.own_headers(dialog.next_hop()), *session.timer.request_headers()]
        content = Content([*headers, *change.content.headers], change.content.parts)
        invited = Invited(dialog)
        described: Response | None = None  # a reliable 1xx that held the answer

        def deliver(response: Response) -> None:
            nonlocal described
            if response.status < 200:
                if not update and invited.provisional(response) and invited.rseq is not None:
                    with contextlib.suppress(RequestError):
                        described = described or (response if sdp_of(response) else None)
                return
            if response.status < 300 and not invited.acknowledged:
                dialog.refresh_target(response)
            if update or response.status >= 300 or invited.acknowledge(response, authorization):
                self._finished(change, response, (described or response) if sdp else None)

        self._open = dialog.send("UPDATE" if update else "INVITE", content, deliver, sdp)
        authorization = self._open.authorization
        if not update:
            # Timer B stops at the first 1xx, and a re-INVITE has nobody to ring for.
            wait = 65 * session.endpoint.settings.t1
            self._alarm.start(wait, lambda: session.fail(408, "our re-INVITE was not answered"))

    def _finished(self, change: _Change, response: Response, answer: Response | None) -> None:
        """`answer` is where the answer must be, if we made an offer."""
        session, status, update = self._session, response.status, not self.inviting
        assert self._open is not None
        hop, self._open = self._open.hop, None
        self._alarm.stop()
        if session.over:
            return
        if self._challenged.again(session.endpoint.account(hop).credentials, response, hop):
            if answer:
                session.offers.withdraw()
            self._to_confirm[:0] = self._confirming
            self._wanted = change.then(self._wanted)
            self.proceed()
            return
        self._challenged = Attempts()
        if status in (408, 481) or response.local_failure:  # 12.2.1.2, RFC 4028 10
            session.fail(
                status, response.local_failure or f"the peer answered {status} in the call"
            )
            return
        while self._confirming:
            session.endpoint.clock.call_later(0, partial(self._confirming.pop(0), response))
        if status < 300:
            self._accepted(response, answer)
            return
        if answer:
            session.offers.withdraw()
        delay = self._retry_delay(response, update)
        if delay is not None and self._retries < _MAX_RETRIES:
            self._retries += 1
            self._wanted = change.then(self._wanted)
            self._alarm.start(delay, self.proceed)
        elif self._resumed:
            session.fail(status, f"the peer answered {status} when we took the call back")
        else:
            log.warning("change refused", call_id=response.call_id, status=status)
            self._retries = 0
            session.timer.refused()
            self.proceed()

    def _accepted(self, response: Response, answer: Response | None) -> None:
        session = self._session
        self._retries = 0
        session.timer.accepted(response)
        try:
            if answer:
                session.offers.receive_answer(sdp_of(answer))
        except RequestError as error:
            session.fail(488, error.why)
            return
        resumed, self._resumed = self._resumed, None
        if resumed:
            resumed(response)
        session.changed()
        self.proceed()

    def _retry_delay(self, response: Response, update: bool) -> float | None:
        session = self._session
        if response.status == 491:
            low, high = (210, 400) if session.owns_call_id else (0, 200)
            return session.endpoint.rng.randint(low, high) / 100
        if response.status == 422 and session.timer.raise_interval(response):
            return 0.0
        if response.status in (405, 501) and update:
            session.peer_allows_update = False
            return 0.0
        delay = retry_after(response.get("Retry-After"))
        if delay is None and self._resumed and response.status in (500, 503):
            return 2.0  # a transaction from before the crash may still be open there
        return None if delay is None else min(delay, 10)
