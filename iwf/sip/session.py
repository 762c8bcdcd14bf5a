"""An INVITE session from the time that its dialog exists: changes, refreshes and the end."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

from iwf.sip import offer_answer
from iwf.sip.dialog import Dialog
from iwf.sip.endpoint import ALLOW, SUPPORTED, Endpoint, answer_options
from iwf.sip.errors import RequestError
from iwf.sip.headers import quote
from iwf.sip.message import Header, Message, Request, Response
from iwf.sip.modifier import Modifier
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import OfferAnswer, SessionMedia, sdp_of
from iwf.sip.retransmitter import Retransmitter
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session_timer import SessionTimer, check_interval
from iwf.sip.settings import SideSettings
from iwf.sip.transport import Hop

CSEQ_CEILING = 2**31 - 100_000  # RFC 3261 8.1.1.5
_CSEQ_LEAP = 2_000_000  # more than a takeover adds to the oldest snapshot that is kept


class State(Enum):
    EARLY = auto()
    CONFIRMED = auto()
    ENDING = auto()  # our BYE waits for the ACK of our 2xx (RFC 3261 15)
    ENDED = auto()


@dataclass(frozen=True)
class Failure:
    """The session broke; nobody chose to end it."""

    status: int
    why: str


@dataclass(frozen=True)
class Profile:
    """How one kind of session presents itself."""

    settings: SideSettings
    contact_user: str = "iwf"
    contact_params: str = ""
    headers: tuple[Header, ...] = ()  # in every INVITE, UPDATE and response that has a Contact
    prefer_100rel: bool = False  # send 1xx reliably to a caller that merely supports it


class SessionListener(Protocol):
    def on_provisional(self, response: Response, early_media: bool) -> None: ...

    def on_answered(self, response: Response) -> None: ...

    def on_modified(self, request: Request) -> None:
        """The peer's re-INVITE or UPDATE was accepted."""

    def on_info(self, request: Request) -> None:
        """May raise RequestError."""

    def on_changed(self) -> None:
        """An offer has been answered, or an earlier snapshot is otherwise out of date."""

    def in_doubt(self) -> bool:
        """Whether another node may have the session, so that a failure must send no BYE."""

    def on_ended(self, cause: Message | Failure) -> None:
        """A refusal, CANCEL, BYE or failure. Not called for an end that we asked for."""


class _Deaf:
    def _ignore(self, *_: object, **__: object) -> None: ...

    on_provisional = on_answered = on_modified = on_info = on_changed = on_ended = _ignore

    def in_doubt(self) -> bool:
        return False


_DEAF: SessionListener = _Deaf()


class Session:
    owns_call_id = False
    sips_uri = False  # whether the first INVITE was to one

    def __init__(
        self, endpoint: Endpoint, profile: Profile, media: SessionMedia, listener: SessionListener
    ) -> None:
        self.endpoint = endpoint
        self.profile = profile
        self.listener = listener
        self.state = State.EARLY
        self.dialog: Dialog | None = None
        self.offers = OfferAnswer(media)
        self.peer_allows_update = False
        self._modifier: Modifier | None = None
        settings = profile.settings
        self.timer = SessionTimer(
            endpoint.clock,
            settings.session_expires,
            settings.min_se,
            self.modify,
            lambda: self.fail(408, "the session was not refreshed"),
        )
        self._unacknowledged: dict[int, Retransmitter] = {}
        self._after_ack: list[Callable[[], object]] | None = None  # set until the first ACK
        self._answer_in_ack: int | None = None
        self._bye = NO_CONTENT
        self._awaiting_farewell: list[Callable[[Response], None]] | None = None

    @property
    def modifier(self) -> Modifier:
        """Made when it is first needed, as most calls end before their first refresh."""
        if self._modifier is None:
            by_update = self.profile.settings.reoffer_by == "UPDATE"
            self._modifier = Modifier(self, offer_by_update=by_update)
        return self._modifier

    @property
    def over(self) -> bool:
        return self.state in (State.ENDING, State.ENDED)

    @property
    def free_to_modify(self) -> bool:
        return (
            self.state is State.CONFIRMED
            and not self._unacknowledged
            and self.offers.state is offer_answer.State.STABLE
        )

    def own_headers(self, hop: Hop) -> list[Header]:
        profile, dialog = self.profile, self.dialog
        # 8.1.1.8, 12.1.1
        sips = hop.transport == "tls" and (self.sips_uri or bool(dialog and dialog.leads_to_sips))
        contact = self.endpoint.contact(hop, profile.contact_user, profile.contact_params, sips)
        return [contact, ALLOW, SUPPORTED, *profile.headers]

    def retry_after(self) -> Header:
        """For a request that came too early (14.2, RFC 3311 5.2)."""
        return "Retry-After", str(self.endpoint.rng.randint(0, 10))

    def modify(self, content: Content = NO_CONTENT, *, offer: bool = False) -> None:
        """Sends `content`, and a new offer if asked, as soon as the dialog is free."""
        self.modifier.request(content, offer=offer)

    def send(self, method: str, content: Content, done: Callable[[Response], None]) -> None:
        """An INFO or OPTIONS in the dialog. If the dialog proves dead, the session fails."""

        def deliver(response: Response) -> None:
            if response.status in (408, 481) or response.local_failure:  # 12.2.1.2
                self.fail(
                    response.status, response.local_failure or f"{method} got {response.status}"
                )
            elif response.status >= 200 and not self.over:
                done(response)

        if self._after_ack is not None:  # if it overtook our 2xx, the peer would answer 481
            self._after_ack.append(lambda: self.send(method, content, done))
        elif self.dialog and self.state is State.CONFIRMED:
            self.dialog.send(method, content, deliver)

    def take_back(self, resumed: Callable[[Response], None]) -> None:
        """For a dialog that another node has used, with CSeq numbers far ahead of ours.

        The re-INVITE brings the media back to us. If it does not succeed, the session fails.
        """
        if self.dialog and self.state is State.CONFIRMED:
            self.dialog.local_cseq = min(self.dialog.local_cseq + _CSEQ_LEAP, CSEQ_CEILING)
            self.modifier.take_back(NO_CONTENT, resumed)

    def snapshot(self) -> dict[str, Any]:
        """An established session as JSON values, for a ResumedSession to take back."""
        dialog = self.dialog
        if dialog is None or self.state is not State.CONFIRMED:
            raise ValueError("only an established session has a snapshot")
        return {
            "version": 1,
            "time": self.endpoint.clock.wall(),
            **dict(zip(("call_id", "local_tag", "remote_tag"), dialog.id, strict=True)),
            "local": dialog.local,
            "remote": dialog.remote,
            "target": dialog.target,
            "routes": list(dialog.routes),
            "peer": str(dialog.peer),
            "listening": str(dialog.listening),
            "local_cseq": dialog.local_cseq,
            "remote_cseq": dialog.remote_cseq,
            "owns_call_id": self.owns_call_id,
            "peer_allows_update": self.peer_allows_update,
            "session_expires": self.timer.interval,
            "min_se": self.timer.min_se,
            "we_refresh": self.timer.we_refresh,
        }

    def changed(self) -> None:
        if self.state is State.CONFIRMED:
            self.listener.on_changed()

    def end(self, content: Content = NO_CONTENT, status: int = 480, phrase: str = "") -> None:
        """Sends BYE, CANCEL or a refusal with `status`, whichever the state calls for."""
        if self.state is State.EARLY:
            self._end_early(content, status, phrase)
            self._close()
        elif self.state is State.CONFIRMED:
            self.state, self._bye, self._awaiting_farewell = State.ENDING, content, []
            self.timer.stop()
            if self._modifier:
                self._modifier.stop()
            self._send_bye_if_free()

    def when_bye_answered(self, answered: Callable[[Response], None]) -> bool:
        """False if no BYE of ours is under way."""
        if self._awaiting_farewell is not None:
            self._awaiting_farewell.append(answered)
        return self._awaiting_farewell is not None

    def _bye_answered(self, response: Response) -> None:
        if response.status >= 200:
            waiting, self._awaiting_farewell = self._awaiting_farewell or (), None
            for answered in waiting:
                answered(response)

    def forget(self) -> None:
        """Drops an established session without a word to the peer."""
        self.modifier.stop(silently=True)
        self._close()

    def _end_early(self, content: Content, status: int, phrase: str) -> None:
        """Only the subclasses have an early state."""

    def _send_bye_if_free(self) -> None:
        if self.state is State.ENDING and not self._unacknowledged and self.dialog:
            self.dialog.send("BYE", self._bye, self._bye_answered)
            self._close()

    def fail(self, status: int, why: str) -> None:
        if not self.over:
            reason = ("Reason", f"SIP;cause={status};text={quote(why)}")
            listener = self.listener
            if self.state is State.CONFIRMED and listener.in_doubt():
                self.forget()
            else:
                self.end(Content([reason]), status)
            listener.on_ended(Failure(status, why))

    def _ended_by_peer(self, cause: Message | Failure) -> None:
        over, listener = self.over, self.listener
        if self.state is State.ENDING:  # so our own BYE is never sent
            self._bye_answered(Response(200))
        self._close()
        if not over:
            listener.on_ended(cause)

    def _close(self) -> None:
        self.state = State.ENDED
        self.timer.close()
        if self._modifier:
            self._modifier.stop()
        self._stop_repeating()
        if self.dialog:
            self.endpoint.dialogs.pop(self.dialog.id, None)
        # Without a cycle, an ended call is freed at once and costs no garbage collection.
        self.listener = _DEAF

    def receive_request(self, transaction: ServerTransaction) -> None:
        assert self.dialog is not None
        request = transaction.request
        self.dialog.check_order(request)
        if request.method == "BYE":
            transaction.reply(200)
            self._ended_by_peer(request)
        elif request.method == "PRACK":
            self._receive_prack(transaction)
        elif self.over:
            raise RequestError(481, "the session is ending")
        elif request.method in ("INVITE", "UPDATE"):
            self.accept_modification(transaction, self.dialog)
        elif request.method == "INFO":
            self.listener.on_info(request)
            transaction.reply(200)
        elif request.method == "OPTIONS":
            answer_options(transaction)
        else:
            raise RequestError(403, f"{request.method} is not served within a call")

    def _receive_prack(self, transaction: ServerTransaction) -> None:
        raise RequestError(481, "no reliable response awaits a PRACK")

    def accept_modification(self, transaction: ServerTransaction, dialog: Dialog) -> None:
        """Answers a re-INVITE or UPDATE at once: each leg has its own offer and answer."""
        request = transaction.request
        invite = request.method == "INVITE"
        if invite:
            if self.state is State.EARLY and not self.owns_call_id:  # 14.2
                retry = self.retry_after()
                raise RequestError(500, "the first INVITE is still open", headers=[retry])
            if self.state is State.EARLY or self.modifier.inviting:
                raise RequestError(491, "our own INVITE is still open")
            self.offers.require_stable()  # RFC 5407 3.1.4
        check_interval(request, self.profile.settings.min_se)
        if sdp := sdp_of(request):
            self.offers.receive_offer(sdp)
            sdp = self.offers.answer()
        elif invite:
            sdp = self.offers.offer()
        dialog.refresh_target(request)
        headers = self.own_headers(transaction.source)
        if self.state is State.CONFIRMED:
            headers += self.timer.accept(request)
        transaction.reply(200, Content(headers), sdp=sdp)
        if invite:
            self._await_ack(transaction)
        self.listener.on_modified(request)
        self.changed()

    def _await_ack(self, transaction: ServerTransaction) -> None:
        cseq = transaction.request.cseq.number

        def gave_up() -> None:
            del self._unacknowledged[cseq]
            self.fail(408, "our 200 was not acknowledged")
            self._send_bye_if_free()

        # A later INVITE shows that the peer got every earlier 2xx (RFC 5407 3.1.4).
        self._stop_repeating()
        self._unacknowledged[cseq] = Retransmitter(transaction, gave_up, capped=True)
        if self.offers.state is offer_answer.State.OFFER_SENT:
            self._answer_in_ack = cseq

    def _stop_repeating(self) -> None:
        while self._unacknowledged:
            self._unacknowledged.popitem()[1].stop()

    def receive_ack(self, ack: Request) -> None:
        retransmitter = self._unacknowledged.pop(ack.cseq.number, None)
        if retransmitter is None:
            return
        retransmitter.stop()
        if self._answer_in_ack == ack.cseq.number and not self.over:
            self._answer_in_ack = None
            try:
                self.offers.receive_answer(sdp_of(ack))
            except RequestError as error:
                self.fail(488, error.why)
            self.changed()
        held, self._after_ack = self._after_ack or (), None
        for send in held:
            send()
        self._send_bye_if_free()
        self._proceed()

    def _proceed(self) -> None:
        if self._modifier:
            self._modifier.proceed()
