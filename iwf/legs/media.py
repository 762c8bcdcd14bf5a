"""Ties a leg's offers and answers to its media stream."""

from collections.abc import Callable
from typing import Protocol

import structlog

from iwf.base.side import Side
from iwf.keys.ssrcs import SsrcLedger
from iwf.media.agreement import Agreement, Keys, MasterKey
from iwf.media.sdp.negotiation import Direction, Negotiator, NotAcceptable
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.errors import RequestError

log = structlog.get_logger()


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

    def set_ssrc(self, ssrc: int) -> None: ...


class _Sources:
    """The SSRCs with which one leg may send under keys that other streams share."""

    def __init__(self, ledger: SsrcLedger) -> None:
        self._ledger = ledger
        self._own: dict[str, int] = {}  # for speech, and for floor control
        self._allowed: dict[tuple[MasterKey, int], bool] = {}

    def choose(
        self,
        use: str,
        wanted: int | None,
        key: MasterKey,
        call_id: str,
        again: Callable[[], object],
    ) -> int:
        """`again` is called if the choice turns out to be wrong."""

        def refuse(why: str) -> None:
            self._allowed[key, wanted or 0] = False
            log.warning("SSRC not used", call_id=call_id, use=use, ssrc=wanted, why=why)

        def lost() -> None:
            refuse("another node has used it under the same key")
            again()

        if wanted is not None and wanted not in self._own.values():
            if (key, wanted) not in self._allowed:
                self._allowed[key, wanted] = True
                if why := self._ledger.take(wanted, key, lost):
                    refuse(why)
            if self._allowed[key, wanted]:
                return wanted
        if use not in self._own:
            self._own[use] = self._ledger.fresh()
        return self._own[use]


class LegMedia:
    ledger: SsrcLedger | None = None
    call_id = ""
    _sources: _Sources | None = None
    _wanted_ssrc: int | None = None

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
        try:
            sdp = self.negotiator.create_answer(
                direction=self._direction, like=self.like, floor=self._floor_answer()
            )
        except NotAcceptable as error:  # the keys that it waited for have not come
            raise not_acceptable(error) from None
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

    def use_keys(self, speech: Keys | None, floor: Keys | None) -> None:
        """Keys that SDP does not carry, for the next offer or answer and for the running stream."""
        before = self.negotiator.agreement
        self.negotiator.use_keys(speech, floor)
        if self.configured and self.negotiator.agreement != before:
            self._configure()

    def set_ssrc(self, ssrc: int) -> None:
        """For one that the server gives us. It is not taken if it would repeat a key stream."""
        self._wanted_ssrc = ssrc
        if not self._guard_ssrc():
            self._stream.set_ssrc(ssrc)

    def floor_source(self, wanted: int | None) -> int | None:
        """The SSRC for our floor messages. It is `wanted` unless that could repeat a key stream."""
        agreement = self.negotiator.agreement
        safe = self._source("floor", wanted, agreement and agreement.floor_keys, lambda: None)
        return wanted if safe is None else safe

    def _source(
        self, use: str, wanted: int | None, keys: Keys | None, again: Callable[[], object]
    ) -> int | None:
        if not (keys and keys.send.shared and self.ledger):
            return None
        self._sources = self._sources or _Sources(self.ledger)
        return self._sources.choose(use, wanted, keys.send, self.call_id, again)

    def _guard_ssrc(self) -> bool:
        agreement = self.negotiator.agreement
        keys = agreement.keys if agreement else None
        if (ssrc := self._source("speech", self._wanted_ssrc, keys, self._guard_ssrc)) is not None:
            self._stream.set_ssrc(ssrc)
        return ssrc is not None

    def _configure(self) -> None:
        agreement = self.negotiator.agreement
        assert agreement is not None
        if agreement.keys:
            self._guard_ssrc()
        self._stream.configure(agreement)

    def _apply(self) -> None:
        self._configure()
        self.configured = True
        self.on_configured()
