"""A session that we begin, up to the peer's final response (RFC 3261 13.2, RFC 3262 4)."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import structlog

from iwf.base.clock import Alarm
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.dialog import Dialog, Invited
from iwf.sip.digest import Attempts
from iwf.sip.endpoint import Endpoint, answer_options
from iwf.sip.errors import RequestError
from iwf.sip.failover import Failover
from iwf.sip.message import Request, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import Saved, SessionMedia, sdp_of
from iwf.sip.own_request import OwnRequest
from iwf.sip.requests import Envelope, no_peer, unavailable
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Failure, Profile, Session, SessionListener, State
from iwf.sip.transport import Hop

log = structlog.get_logger()

_MAX_FORKS = 16
_MAX_ATTEMPTS = 8


class _Fork(Invited):
    """One of the dialogs that an INVITE has created."""

    answer: bytes | None = None
    settled = False  # the answer came reliably, or has been built upon
    saved: Saved | None = None  # its offers and answers, while the media follows another fork


@dataclass(slots=True)
class _EarlyDialog:
    session: "OutgoingSession"
    fork: _Fork

    def receive_request(self, transaction: ServerTransaction) -> None:
        request, dialog = transaction.request, self.fork.dialog
        dialog.check_order(request)
        if request.method in ("INVITE", "UPDATE"):
            self.session.early_update(self.fork, transaction)
        elif request.method == "BYE":
            transaction.reply(200)  # not allowed (15), yet it can only mean that this fork is gone
            dialog.endpoint.dialogs.pop(dialog.id, None)
        elif request.method == "INFO":
            self.session.listener.on_info(request)
            transaction.reply(200)
        elif request.method == "OPTIONS":
            answer_options(transaction)
        else:
            raise RequestError(403, f"{request.method} before the answer")

    def receive_ack(self, ack: Request) -> None:
        """We send no 2xx to an INVITE in an early dialog."""


class _Attempt:
    """One INVITE transaction. Once abandoned, it still clears whatever it sets up."""

    def __init__(
        self, session: "OutgoingSession", request: OwnRequest, hop: Hop, required: Sequence[str]
    ) -> None:
        self.required = required
        # Let go of when abandoned: the transaction lasts another 32 s, and must not keep a whole
        # call in memory for the garbage collector to walk.
        self._session: OutgoingSession | None = session
        self._endpoint = session.endpoint
        self._forks: dict[str, _Fork] = {}
        self._farewell = NO_CONTENT
        self.transaction = ClientTransaction(session.endpoint, request, hop, self._receive)

    def abandon(self, content: Content = NO_CONTENT) -> None:
        """From now on a 2xx gets an ACK and then a BYE."""
        if self._session:
            self._session, self._farewell = None, content
            self.transaction.cancel(content)
            for fork in self._forks.values():
                user = self._endpoint.dialogs.get(fork.dialog.id)
                if isinstance(user, _EarlyDialog) and user.fork is fork:
                    del self._endpoint.dialogs[fork.dialog.id]

    @property
    def forked(self) -> bool:
        return len(self._forks) > 1

    def _fork(self, response: Response) -> _Fork:
        fork = self._forks.get(response.to.tag)
        if fork is None:
            transaction = self.transaction
            dialog = Dialog.as_uac(self._endpoint, transaction.request, transaction.hop, response)
            fork = self._forks[response.to.tag] = _Fork(dialog)
            if self._session:
                self._endpoint.dialogs[dialog.id] = _EarlyDialog(self._session, fork)
        return fork

    def _receive(self, response: Response) -> None:
        session, status = self._session, response.status
        if session:
            session.heard(self, response)
        if status >= 300:
            self.abandon()
            if session:
                session.refused(self, response)
            return
        # Early dialogs cannot use up the room for the one that answers.
        room = _MAX_FORKS if status < 200 else 2 * _MAX_FORKS
        if status == 100 or (len(self._forks) >= room and response.to.tag not in self._forks):
            return
        if status >= 200:
            self._receive_2xx(self._fork(response), response)
        elif session and not response.to.tag:
            session.listener.on_provisional(response, False)
        elif session:
            fork = self._fork(response)
            if fork.provisional(response) and status != 199:  # RFC 6228: that fork has ended
                session.progressed(self, fork, response)

    def _receive_2xx(self, fork: _Fork, response: Response) -> None:
        if not fork.acknowledged:
            fork.dialog.learn_route(response)
        if not fork.acknowledge(response, self.transaction.authorization):
            return
        if session := self._session:
            self.abandon()
            session.answered(fork, response)
        else:
            fork.dialog.send("BYE", self._farewell)


class OutgoingSession(Session):
    owns_call_id = True

    def __init__(
        self,
        endpoint: Endpoint,
        profile: Profile,
        media: SessionMedia,
        listener: SessionListener,
        envelope: Envelope,
        content: Content,
        require: Sequence[str] = (),
    ) -> None:
        super().__init__(endpoint, profile, media, listener)
        self._envelope = envelope.begin(endpoint)
        self.call_id = self._envelope.call_id
        self.sips_uri = envelope.uri[:5].lower() == "sips:"
        self._content = content
        self._require = list(require)
        self._hops = envelope.hops(endpoint)
        self._offer = self.offers.offer()
        self._cseq = 0
        self._cancelled = False
        self._rang = False
        self._heard_fork: _Fork | None = None  # whose answer the media follows
        self._unanswered: Saved | None = None  # where a fork begins, once another has answered
        self._no_good_fork = Alarm(endpoint.clock)
        self._challenged: dict[Hop, Attempts] = {}
        # A silent peer's INVITE stays open beside the next one's; the first to answer wins.
        self._attempts: list[_Attempt] = []
        self._failover = Failover(endpoint.clock, endpoint.peers)
        if self._hops:
            self._invite_next()
        else:
            self._failover.after(0, lambda: self._give_up(no_peer(envelope)))

    def _invite(self, hop: Hop) -> None:
        self._cseq += 1
        headers = self.own_headers(hop) + self.timer.request_headers()
        lacking = self.endpoint.peers.unsupported(hop)
        if required := [tag for tag in self._require if tag.lower() not in lacking]:
            headers.append(("Require", ", ".join(required)))
        content = Content([*headers, *self._content.headers], self._content.parts)
        request = self._envelope.request(
            self.endpoint, "INVITE", hop, self._cseq, content, self._offer
        )
        self._attempts.append(_Attempt(self, request, hop, required))
        self._failover.stop()
        if self._hops:
            wait = self.endpoint.settings.failover_after
            self._failover.watch(hop, wait, "no answer to an INVITE", self._invite_next)

    def _invite_next(self) -> None:
        self._invite(self._hops.pop(0))

    def heard(self, attempt: _Attempt, response: Response) -> None:
        if why := unavailable(response):
            self.endpoint.peers.mark_down(attempt.transaction.hop, why)
            return
        self.endpoint.peers.mark_up(attempt.transaction.hop)
        self._failover.stop()
        self._rang |= 100 < response.status < 200
        if self._attempts != [attempt]:
            self._drop_attempts(but=attempt)

    def _drop_attempts(self, but: _Attempt | None = None) -> None:
        """A peer that comes back to life must not be handed a call that went elsewhere."""
        for attempt in self._attempts:
            if attempt is not but:
                attempt.transaction.stop_repeating()
                attempt.abandon()
        self._attempts = [but] if but else []

    def progressed(self, attempt: _Attempt, fork: _Fork, response: Response) -> None:
        if attempt.forked:
            self._no_good_fork.stop()
        try:
            early_media = bool(response.body and sdp_of(response))
            if early_media:
                self._unanswered = self._unanswered or self.offers.save()
                self._follow(fork, response)
                self._no_good_fork.stop()
        except RequestError as error:  # the call fails only if no other fork may still answer
            why, wait = error.why, 4 * self.endpoint.settings.t1
            log.warning("early media refused", call_id=self.call_id, why=why)
            if not (attempt.forked or self._no_good_fork.running):
                self._no_good_fork.start(wait, lambda: self.fail(488, why))
        else:
            self.listener.on_provisional(response, early_media)

    def early_update(self, fork: _Fork, transaction: ServerTransaction) -> None:
        if not sdp_of(transaction.request):
            self.accept_modification(transaction, fork.dialog)
            return
        if fork.answer is None:
            raise RequestError(491, "our offer is open in this dialog")
        with self._following(fork):
            self.accept_modification(transaction, fork.dialog)
        fork.settled = True

    def _follow(self, fork: _Fork, response: Response) -> None:
        """A dialog has one answer (13.2.1), but some gateways revise an unreliable preview."""
        answer = fork.answer if fork.settled else sdp_of(response) or fork.answer
        with self._following(fork):
            if answer is None or answer != fork.answer:
                self.offers.receive_answer(answer)
        fork.answer = answer
        fork.settled |= response.get("RSeq") is not None

    @contextlib.contextmanager
    def _following(self, fork: _Fork) -> Iterator[None]:
        """Each early dialog has its own offers and answers (13.2.2.4). A refusal moves none."""
        before = self._heard_fork
        self._turn_to(fork)
        try:
            yield
        except RequestError:
            self._turn_to(before)
            raise

    def _turn_to(self, fork: _Fork | None) -> None:
        before, self._heard_fork = self._heard_fork, fork
        if before and before is not fork:
            before.saved = self.offers.save()
            if saved := (fork and fork.saved) or self._unanswered:
                self.offers.load(saved)

    def answered(self, fork: _Fork, response: Response) -> None:
        self.dialog, self.state = fork.dialog, State.CONFIRMED
        self._no_good_fork.stop()
        self.endpoint.dialogs[fork.dialog.id] = self
        self.peer_allows_update = "update" in response.tokens("Allow")
        self.timer.accepted(response)
        try:
            self._follow(fork, response)
        except RequestError as error:
            self.fail(488, error.why)
            return
        self._unanswered = None
        self.listener.on_answered(response)
        self._proceed()

    def refused(self, attempt: _Attempt, response: Response) -> None:
        self._attempts.remove(attempt)
        self._no_good_fork.stop()
        failed = unavailable(response) and not self._rang
        if self._cancelled:
            self._give_up(response)
        elif failed and self._hops:
            self._invite_next()
        elif failed and self._attempts:
            if not response.local_failure:  # the silent ones get a last chance
                self._failover.after(4 * self.endpoint.settings.t1, lambda: self._give_up(response))
        elif self._cseq < _MAX_ATTEMPTS and self._mend(attempt, response):
            self._invite(attempt.transaction.hop)
        else:
            self._give_up(response)

    def _give_up(self, response: Response) -> None:
        self._failover.stop()
        self._drop_attempts()
        why = response.local_failure
        self._ended_by_peer(Failure(response.status, why) if why else response)

    def _mend(self, attempt: _Attempt, response: Response) -> bool:
        """Changes what the peer objected to (8.1.3.5)."""
        hop = attempt.transaction.hop
        if response.status == 422:
            return self.timer.raise_interval(response)
        if response.status == 420:
            lacking = response.tokens("Unsupported") & {tag.lower() for tag in attempt.required}
            if lacking:
                self.endpoint.peers.lacks(hop, lacking)
                log.info("peer lacks an extension", peer=str(hop), extensions=sorted(lacking))
            return bool(lacking)
        challenged = self._challenged.setdefault(hop, Attempts())
        return challenged.again(self.endpoint.account(hop).credentials, response, hop)

    def stop_repeating(self) -> None:
        for attempt in self._attempts:
            attempt.transaction.stop_repeating()

    def try_cancel(self, content: Content) -> None:
        """Unlike `end`, this leaves a 2xx that crosses the CANCEL to the listener."""
        self._cancelled = True
        if self._attempts:
            self._failover.stop()
        for attempt in self._attempts:
            attempt.transaction.cancel(content)

    def _end_early(self, content: Content, status: int, phrase: str) -> None:
        self._failover.stop()
        self._no_good_fork.stop()
        while self._attempts:
            self._attempts.pop().abandon(Content(content.headers))

    def _close(self) -> None:
        if self.state is State.EARLY:
            self._end_early(NO_CONTENT, 0, "")
        super()._close()
