"""Ties a leg's offers and answers to its media stream."""

from collections.abc import Callable
from typing import Protocol

from iwf.base.side import Side
from iwf.media.agreement import Agreement
from iwf.media.sdp.negotiation import Direction, Negotiator, NotAcceptable
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.errors import RequestError


def not_acceptable(error: NotAcceptable) -> RequestError:
    return RequestError(488, error.text, warn_code=error.warn_code)


class MediaEnd(Protocol):
    """What offers and answers need of a stream."""

    @property
    def address(self) -> str: ...

    @property
    def port(self) -> int: ...

    @property
    def floor_port(self) -> int | None: ...

    def configure(self, agreement: Agreement) -> None: ...


class LegMedia:
    def __init__(self, codecs: CodecSet, side: Side, stream: MediaEnd) -> None:
        self.negotiator = Negotiator(codecs, side, stream.address, stream.port, stream.floor_port)
        self.like: Negotiator | None = None  # the other leg's, so that both prefer one codec
        self.holding = False
        self.configured = False
        self.on_configured: Callable[[], None] = lambda: None
        self._stream = stream

    def _floor_offer(self) -> str | None:
        return None

    def _floor_answer(self) -> str | None:
        return None

    @property
    def _direction(self) -> Direction:
        return Direction.SENDONLY if self.holding else Direction.SENDRECV

    def create_offer(self) -> bytes:
        return self.negotiator.create_offer(
            direction=self._direction, like=self.like, floor=self._floor_offer()
        )

    def receive_answer(self, sdp: bytes) -> None:
        try:
            self.negotiator.receive_answer(sdp)
        except NotAcceptable as error:
            raise not_acceptable(error) from None
        self._apply()

    def receive_offer(self, sdp: bytes) -> None:
        try:
            self.negotiator.receive_offer(sdp)
        except NotAcceptable as error:
            raise not_acceptable(error) from None

    def create_answer(self) -> bytes:
        sdp = self.negotiator.create_answer(
            direction=self._direction, like=self.like, floor=self._floor_answer()
        )
        self._apply()
        return sdp

    def rollback(self) -> None:
        self.negotiator.rollback()

    def save(self) -> object:
        return self.negotiator.save()

    def load(self, saved: object) -> None:
        assert isinstance(saved, dict)
        self.negotiator.load(saved)
        if self.negotiator.agreement:
            self._apply()

    def _apply(self) -> None:
        assert self.negotiator.agreement is not None
        self._stream.configure(self.negotiator.agreement)
        self.configured = True
        self.on_configured()
