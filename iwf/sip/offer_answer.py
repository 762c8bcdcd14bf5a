"""Tracks the one open offer of a session, whichever method carries it (RFC 3264, 6337)."""

from enum import Enum, auto
from typing import Protocol

from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Message
from iwf.sip.multipart import SDP, find, parts_of


class SessionMedia(Protocol):
    """Writes and reads SDP. What it cannot accept raises RequestError and changes nothing."""

    def create_offer(self) -> bytes: ...

    def receive_answer(self, sdp: bytes) -> None: ...

    def receive_offer(self, sdp: bytes) -> None: ...

    def create_answer(self) -> bytes: ...

    def rollback(self) -> None: ...

    def save(self) -> object:
        """All that has been offered and answered, as each early dialog has its own."""

    def load(self, saved: object) -> None:
        """Goes back to what `save` gave, and sends and receives as was agreed then."""


def sdp_of(message: Message) -> bytes | None:
    try:
        return find(parts_of(message), SDP)
    except SipSyntaxError as error:
        raise RequestError(400, str(error)) from None


class State(Enum):
    STABLE = auto()
    OFFER_SENT = auto()
    OFFER_RECEIVED = auto()


Saved = tuple[State, object]


class OfferAnswer:
    def __init__(self, media: SessionMedia) -> None:
        self.state = State.STABLE
        self._media = media

    def offer(self) -> bytes:
        sdp = self._media.create_offer()
        self.state = State.OFFER_SENT
        return sdp

    def receive_answer(self, sdp: bytes | None) -> None:
        if not sdp:
            raise RequestError(488, "our offer got no answer")
        self._media.receive_answer(sdp)
        self.state = State.STABLE

    def require_stable(self) -> None:
        """RFC 3311 5.2."""
        if self.state is State.OFFER_SENT:
            raise RequestError(491, "our own offer is still unanswered")
        if self.state is State.OFFER_RECEIVED:
            raise RequestError(
                500, "an earlier offer is still open", headers=[("Retry-After", "1")]
            )

    def receive_offer(self, sdp: bytes) -> None:
        self.require_stable()
        self._media.receive_offer(sdp)
        self.state = State.OFFER_RECEIVED

    def answer(self) -> bytes:
        sdp = self._media.create_answer()
        self.state = State.STABLE
        return sdp

    def save(self) -> Saved:
        return self.state, self._media.save()

    def load(self, saved: Saved) -> None:
        self.state = saved[0]
        self._media.load(saved[1])

    def withdraw(self) -> None:
        if self.state is State.OFFER_SENT:
            self._media.rollback()
            self.state = State.STABLE
