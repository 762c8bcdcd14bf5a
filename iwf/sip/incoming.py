"""A session that the peer began, up to our final response (RFC 3261 13.3, RFC 3262 3)."""

from collections.abc import Callable

import structlog

from iwf.base.clock import Alarm
from iwf.sip import offer_answer
from iwf.sip.dialog import Dialog
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.headers import number
from iwf.sip.ims import EARLY_MEDIA
from iwf.sip.message import Header, Request
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import SessionMedia, sdp_of
from iwf.sip.retransmitter import Retransmitter
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Profile, Session, SessionListener, State
from iwf.sip.session_timer import check_interval

log = structlog.get_logger()

_REPEAT_PROGRESS = 60.0  # seconds; a proxy may cancel after three minutes without (13.3.1.1)
_MOST_WAITING = 8


class IncomingSession(Session):
    """Raises RequestError, and keeps no state, if the INVITE cannot be accepted."""

    def __init__(
        self,
        endpoint: Endpoint,
        transaction: ServerTransaction,
        profile: Profile,
        media: SessionMedia,
        listener: SessionListener,
    ) -> None:
        super().__init__(endpoint, profile, media, listener)
        request = transaction.request
        self._invite = transaction
        self.dialog = Dialog.as_uas(endpoint, transaction)
        self.sips_uri = request.uri[:5].lower() == "sips:"
        check_interval(request, profile.settings.min_se)
        offer = sdp_of(request)
        if offer:
            self.offers.receive_offer(offer)
        self._peer_offered = bool(offer)
        self.peer_allows_update = "update" in request.tokens("Allow")
        self._preconditions = bool(offer and b"a=des:" in offer)
        self._reserved: Callable[[], bool] | None = None  # while preconditions hold us back
        self._reliable = "100rel" in request.tokens("Require") or (
            profile.prefer_100rel and self._peer_offered and "100rel" in request.tokens("Supported")
        )
        self._sdp: bytes | None = None  # ours, for the INVITE's own exchange
        self._sdp_delivered = False  # in a reliable response, so never again (RFC 6337 3.1)
        self._rseq = 0
        self._prack_due = False
        self._prack_holds_sdp = False
        self._provisional: Retransmitter | None = None
        self._waiting: list[Callable[[], None]] = []  # held back for a PRACK
        self._accepting = False
        self._expires = Alarm(self.endpoint.clock)
        self._progress = Alarm(self.endpoint.clock)

        transaction.on_cancel = self._ended_by_peer
        self.endpoint.dialogs[self.dialog.id] = self
        if expires := number(request.get("Expires")):  # 13.3.1
            self._expires.start(expires, lambda: self.fail(487, "the INVITE expired"))

    def await_preconditions(self, reserved: Callable[[], bool], then: Callable[[], None]) -> None:
        """Answers the offer reliably, and holds all else back until it is met (RFC 3312 6)."""
        self._reliable = True
        self._provide(183, NO_CONTENT, with_sdp=True, early_media=False)
        self._reserved, self._on_reserved = reserved, then
        why = "the caller's preconditions were not met"
        self._reserving = Alarm(self.endpoint.clock)
        self._reserving.start(64 * self.endpoint.settings.t1, lambda: self.fail(580, why))

    def waive_preconditions(self, after: float) -> None:
        def waive() -> None:
            log.warning("preconditions not awaited", call_id=self._invite.request.call_id)
            self._go_on(waived=True)

        if self._reserved:
            self._reserving.start(after, waive)

    def _go_on(self, *, waived: bool = False) -> None:
        if self._reserved and (waived or self._reserved()):
            self._reserved = None
            self._reserving.stop()
            self._on_reserved()
        while self._waiting and not (self._prack_due or self._reserved):
            self._waiting.pop(0)()

    def provisional(
        self, status: int, content: Content = NO_CONTENT, *, early_media: bool = False
    ) -> None:
        if self.state is not State.EARLY or self._accepting:
            return
        if self._prack_due or self._reserved:
            self._waiting.append(lambda: self.provisional(status, content, early_media=early_media))
            del self._waiting[:-_MOST_WAITING]
            return
        # Without an offer in the INVITE, ours goes in the first reliable response (13.2.1).
        with_sdp = early_media if self._peer_offered else self._reliable
        self._provide(status, content, with_sdp=with_sdp, early_media=early_media)

    def _provide(self, status: int, content: Content, *, with_sdp: bool, early_media: bool) -> None:
        headers = [*self._dialog_headers(), *content.headers]
        sdp = self._own_sdp() if with_sdp else None
        if (early_media or sdp) and self._invite.request.get(EARLY_MEDIA) is not None:
            headers.append((EARLY_MEDIA, "sendonly" if early_media else "inactive"))  # RFC 5009 8
        if self._reliable:
            self._rseq = (self._rseq or self.endpoint.rng.randint(1, 2**30)) + 1
            headers += [("Require", "100rel"), ("RSeq", str(self._rseq))]
            self._prack_due, self._prack_holds_sdp = True, sdp is not None
            self._sdp_delivered |= sdp is not None
            self._provisional = Retransmitter(
                self._invite, lambda: self.fail(504, "no PRACK came"), capped=False
            )
        self._invite.reply(status, Content(headers, content.parts), sdp=sdp)
        self._progress.start(
            _REPEAT_PROGRESS, lambda: self.provisional(status, content, early_media=early_media)
        )

    def accept(self, content: Content = NO_CONTENT) -> None:
        if self.state is not State.EARLY:
            return
        self._accepting = True
        self._waiting.clear()
        if self._reserved or (self._prack_due and self._prack_holds_sdp):
            self._waiting.append(lambda: self._accept_late(content))
            return
        self._stop_early_timers()
        sdp = self._own_sdp()
        self.state = State.CONFIRMED
        headers = [*self._dialog_headers(), *self.timer.accept(self._invite.request)]
        self._invite.reply(200, Content([*headers, *content.headers], content.parts), sdp=sdp)
        self._after_ack = []
        self._await_ack(self._invite)

    def _accept_late(self, content: Content) -> None:
        self.accept(content)
        self.changed()

    def _dialog_headers(self) -> list[Header]:
        headers = self.own_headers(self._invite.source)
        if self._preconditions and not self._sdp_delivered and self._knows_preconditions:
            headers.append(("Require", "precondition"))
        if routes := self._invite.request.lines("Record-Route"):
            return [("Record-Route", route) for route in routes] + headers
        return headers

    @property
    def _knows_preconditions(self) -> bool:
        request = self._invite.request
        return "precondition" in request.tokens("Require") | request.tokens("Supported")

    def _own_sdp(self) -> bytes | None:
        if self._sdp is None:
            self._sdp = self.offers.answer() if self._peer_offered else self.offers.offer()
        return None if self._sdp_delivered else self._sdp

    def accept_modification(self, transaction: ServerTransaction, dialog: Dialog) -> None:
        request = transaction.request
        if self.state is State.EARLY and not self._sdp_delivered and sdp_of(request):
            why = "the INVITE's offer and answer are not complete"  # RFC 3311 5.2
            raise RequestError(500, why, headers=[self.retry_after()])
        super().accept_modification(transaction, dialog)
        if self.state is State.EARLY:
            self._go_on()

    def _receive_prack(self, transaction: ServerTransaction) -> None:
        request: Request = transaction.request
        fields = (request.get("RAck") or "").split()
        expected = [self._rseq, self._invite.request.cseq.number, "INVITE"]
        if not self._prack_due or [*map(number, fields[:2]), *fields[2:]] != expected:
            raise RequestError(481, "RAck matches no unacknowledged response")
        self._prack_due = False
        if self._provisional:
            self._provisional.stop()
        try:
            sdp, answer = sdp_of(request), None
            if self._prack_holds_sdp and self.offers.state is offer_answer.State.OFFER_SENT:
                self.offers.receive_answer(sdp)
            elif sdp and self._sdp_delivered and not self.over:
                self.offers.receive_offer(sdp)
                answer = self.offers.answer()
        except RequestError as error:
            transaction.reply(200)  # a matching PRACK cannot be refused, so the INVITE is
            self.fail(488, error.why)
            return
        transaction.reply(200, sdp=answer)
        self._go_on()

    def _stop_early_timers(self) -> None:
        if self._reserved:
            self._reserving.stop()
            self._reserved = None
        self._expires.stop()
        self._progress.stop()
        if self._provisional:
            self._provisional.stop()

    def _end_early(self, content: Content, status: int, phrase: str) -> None:
        self._invite.reply(status, content, phrase=phrase)

    def _close(self) -> None:
        self._invite.reply(487)  # if the peer's CANCEL or BYE has left it open
        self._stop_early_timers()
        self._waiting.clear()
        super()._close()
