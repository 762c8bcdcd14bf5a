"""A new INVITE, from when it is read until a leg takes it."""

from collections.abc import Callable
from dataclasses import dataclass

from iwf.keys.exchange import Addressed
from iwf.legs.cause import Cause
from iwf.legs.dialect import Dialect
from iwf.legs.media import not_acceptable
from iwf.legs.setups import PrivateSetup, Setup
from iwf.media.sdp.negotiation import Negotiator, NotAcceptable, check_offer
from iwf.media.sdp.refusal import Warn
from iwf.sip.dialog import uas_target_and_routes
from iwf.sip.ims import icid_of
from iwf.sip.message import Request
from iwf.sip.multipart import Content
from iwf.sip.offer_answer import sdp_of
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session_timer import check_interval

NEEDS_PCK = "The call must be protected: offer RTP/SAVP with a=key-mgmt:mikey"


def _checked_offer(dialect: Dialect, setup: Setup, sdp: bytes) -> Negotiator:
    settings, private = dialect.security.settings, type(setup) is PrivateSetup
    policy = settings.private_calls if private else settings.group_calls
    offer = check_offer(dialect.codecs, dialect.side, sdp, awaits_keys=policy != "off")
    needs_pck = private and policy != "off" and (policy == "require" or offer.wants_keys)
    if needs_pck and offer.offered_mikey is None:
        raise NotAcceptable(Warn.ATTRIBUTE, NEEDS_PCK)
    return offer


@dataclass(frozen=True, slots=True)
class Invitation:
    """An INVITE that has been read and found sound, and that no leg has taken yet."""

    dialect: Dialect
    transaction: ServerTransaction
    setup: Setup
    offer: Negotiator | None  # what it offers, if anything
    pck: Addressed | None = None  # its I_MESSAGE, once that has proved authentic

    @classmethod
    def read(cls, dialect: Dialect, transaction: ServerTransaction) -> "Invitation":
        """Finds every fault now, so that a call that must fail never pre-empts another."""
        request = transaction.request
        setup = dialect.read_setup(request)
        uas_target_and_routes(request)
        check_interval(request, dialect.profile.settings.min_se)
        try:
            sdp = sdp_of(request)
            offer = _checked_offer(dialect, setup, sdp) if sdp else None
        except NotAcceptable as error:
            raise not_acceptable(error) from None
        return cls(dialect, transaction, setup, offer)

    @property
    def open(self) -> bool:
        return self.transaction.pending

    @property
    def mikey(self) -> bytes | None:
        """The I_MESSAGE of a private call, which has to be authenticated before all else."""
        offer = self.offer
        if offer and offer.protection.awaits_keys and type(self.setup) is PrivateSetup:
            return offer.offered_mikey
        return None

    @property
    def call_id(self) -> str:
        return self.transaction.request.call_id

    @property
    def icid(self) -> str | None:
        return icid_of(self.transaction.request)

    @property
    def has_preconditions(self) -> bool:
        """Unmet ones. Without reliable responses the caller could not tell us when they are met."""
        if self.offer is None or self.offer.preconditions_met:
            return False
        request = self.transaction.request
        return "100rel" in request.tokens("Require") | request.tokens("Supported")

    @property
    def arrived(self) -> float:
        return self.transaction.arrived

    def refuse(self, cause: Cause) -> None:
        headers = self.dialect.write_cause(cause, refusal=True)
        self.transaction.reply(cause.status, Content(headers), phrase=cause.phrase)

    def watch(self, withdrawn: Callable[[], None]) -> None:
        """For an invitation that is kept waiting, until a leg takes it."""

        def cancelled(_: Request) -> None:
            self.transaction.reply(487)
            withdrawn()

        self.transaction.on_cancel = cancelled
