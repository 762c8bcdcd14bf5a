"""One side of a call: a SIP session and a media stream, spoken to in call events."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import structlog

from iwf.legs.cause import GONE, HANDED_OVER, SUPERSEDED, Cause
from iwf.legs.dialect import Dialect, release_by
from iwf.legs.digits import digit_in, refuse_other_packages
from iwf.legs.events import (
    NOBODY,
    Alerting,
    Answered,
    Ending,
    HoldChanged,
    KeyPressed,
    LegEvent,
    Notice,
    Party,
    PartyChanged,
    Released,
)
from iwf.legs.invitation import Invitation
from iwf.legs.media import LegMedia
from iwf.legs.setups import Setup
from iwf.media.api import Bridge, SpeechEnded, SpeechStarted, StreamEvent, StreamStats
from iwf.sip.ims import EARLY_MEDIA, charging_request, early_media_allowed
from iwf.sip.incoming import IncomingSession
from iwf.sip.lost_dialog import LostDialog
from iwf.sip.message import Message, Request, Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import sdp_of
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.resumed import ResumedSession
from iwf.sip.session import Failure, Session, State

__all__ = ["Invitation", "Leg", "LegOwner", "Listener"]

log = structlog.get_logger()

Listener = Callable[[LegEvent], None]

_FAILING = (500, 502, 503, 504)  # of a request within the dialog; the others refuse only its kind
_MOST_FAILURES = 3
_RETRY = 0.5  # seconds


def _nothing(*_: object) -> None:
    """For an owner that need not know."""


class LegOwner(NamedTuple):
    listener: Listener
    changed: Callable[[], None] = _nothing  # an earlier snapshot is out of date
    in_doubt: Callable[[], bool] = lambda: False  # another node may have this leg
    closed: Callable[["Leg", StreamStats], None] = _nothing


_NO_OWNER = LegOwner(_nothing)


class Leg:
    """Raises NoPortError. After `release` or a Released event, the leg says nothing more."""

    def __init__(
        self,
        dialect: Dialect,
        bridge: Bridge,
        owner: LegOwner,
        *,
        floor: bool = False,
        detect_speech: bool = False,
    ) -> None:
        self.dialect = dialect
        self.side = dialect.side
        self._owner = owner
        self._listener = owner.listener
        self.stream = bridge.open_stream(
            self.side, self._on_stream, floor=floor, detect_speech=detect_speech
        )
        self.media = self._new_media()
        self.media.ledger = dialect.security.ssrcs
        self.session: Session | None = None
        self.call_id = ""
        self.closed = False
        self.held = False
        self.speaking = False  # the peer's talk burst, which may have begun as early media
        self._address: str | None = None
        self._resuming = False
        self._probing = False
        self._failures = 0  # of our latest requests in a row
        self._gated = False
        self._on_reserved: Callable[[], None] = _nothing
        self.icid: str | None = None

    def _new_media(self) -> LegMedia:
        return LegMedia(self.dialect.codecs, self.side, self.stream)

    @property
    def up(self) -> bool:
        return self.session is not None and self.session.state is State.CONFIRMED

    @property
    def outgoing(self) -> bool:
        return self.session is not None and self.session.owns_call_id

    def report_to(self, listener: Listener) -> None:
        """For a leg that takes another part in its call."""
        self._listener = listener

    def go_with(self, other: "Leg | Invitation") -> None:
        """Prefers its codecs, so that speech need not be transcoded, and is charged with it."""
        self.icid = self.icid or other.icid
        self.media.like = other.offer if isinstance(other, Invitation) else other.media.negotiator

    def take(self, invitation: Invitation) -> None:
        request = invitation.transaction.request
        self.call_id = self.media.call_id = request.call_id
        self.icid = invitation.icid or self.icid
        self._address = invitation.setup.caller.address
        negotiator = self.media.negotiator
        negotiator.offers_preconditions = "precondition" in request.tokens("Require")
        protection = negotiator.protection
        protection.awaits_keys = bool(invitation.offer and invitation.offer.protection.awaits_keys)
        self.session = session = IncomingSession(
            self.dialect.endpoint, invitation.transaction, self.dialect.profile, self.media, self
        )
        protection.awaits_keys = False  # a later offer is answered at once
        if invitation.has_preconditions:
            session.await_preconditions(lambda: negotiator.preconditions_met, self._reserved)

    def when_reserved(self, then: Callable[[], None]) -> None:
        """For a leg that has taken an invitation with preconditions."""
        self._on_reserved = then

    def _reserved(self) -> None:
        then, self._on_reserved = self._on_reserved, _nothing
        then()

    def waive_preconditions(self, after: float) -> None:
        if isinstance(self.session, IncomingSession):
            self.session.waive_preconditions(after)

    def dial(self, setup: Setup) -> None:
        endpoint = self.dialect.endpoint
        self.call_id = self.media.call_id = endpoint.new_id() + endpoint.new_id()
        self._invite(setup)

    def _invite(self, setup: Setup) -> None:
        dialect, endpoint = self.dialect, self.dialect.endpoint
        envelope, content, require = dialect.write_setup(setup)
        self.icid = self.icid or self.call_id
        ims = [charging_request(self.icid, endpoint.ioi), (EARLY_MEDIA, "supported")]
        self.media.negotiator.offers_preconditions = "precondition" in require
        self.session = OutgoingSession(
            endpoint,
            dialect.profile,
            self.media,
            self,
            envelope._replace(call_id=self.call_id),
            Content([*content.headers, *ims], content.parts),
            require,
        )

    def snapshot(self) -> dict[str, Any]:
        """An established leg as JSON values."""
        assert self.session is not None
        return {
            "session": self.session.snapshot(),
            "sdp": self.media.negotiator.snapshot(),
            "holding": self.media.holding,
            "held": self.held,
            "address": self._address,
        }

    def resume(self, snapshot: Mapping[str, Any], resumed: Callable[[], None]) -> None:
        """Takes the dialog back by re-INVITE; a peer that has none gives NO_SUCH_CALL.

        Raises ValueError or KeyError for a damaged snapshot.
        """

        def answered(response: Response) -> None:
            self._resuming = False
            self._resumed()
            resumed()

        self.media.negotiator.restore(snapshot["sdp"])
        self.media.holding, self.held = bool(snapshot["holding"]), bool(snapshot["held"])
        self._address, self._resuming = snapshot["address"], True
        dialect = self.dialect
        self.session = session = ResumedSession(
            dialect.endpoint, dialect.profile, self.media, self, snapshot["session"], answered
        )
        self.call_id = self.media.call_id = session.call_id

    def _resumed(self) -> None:
        """The peer has accepted our new offer."""

    def alert(self, alerting: Alerting) -> None:
        if isinstance(self.session, IncomingSession):
            content = self.dialect.write_party(alerting.party)
            self.session.provisional(alerting.status, content, early_media=alerting.early_media)

    def answer(self, party: Party) -> None:
        if isinstance(self.session, IncomingSession):
            self.session.accept(self.dialect.write_party(party))
            self._follow_hold()

    def hold(self, holding: bool) -> None:
        if self.session and holding != self.media.holding:
            self.media.holding = holding
            self.session.modify(offer=True)

    def identify(self, party: Party) -> None:
        """Tells the peer who is now at the other end."""
        if self.session:
            self.session.modify(self.dialect.write_party(party))

    def present(self, caller: Party) -> None:
        """Repeats our INVITE within the call, with what we have since learnt of its caller."""
        if self.session:
            self.session.modify(self.dialect.write_party(caller), offer=True)

    def probe(self) -> None:
        """Asks whether the peer still has the dialog. If it has not, Released follows."""

        def answered(response: Response) -> None:
            self._probing = False
            if not self._superseded(response) and response.status >= 300:
                self.confirm(lambda: None)  # a refusal of the method says nothing of the dialog

        if self.session and self.up and not self._probing:
            self._probing = True
            self.session.send("OPTIONS", NO_CONTENT, answered)

    def confirm(self, confirmed: Callable[[], None]) -> None:
        """Like `probe`, but by a session refresh: many peers accept OPTIONS in any dialog."""

        def answered(response: Response) -> None:
            if not (self.closed or self._superseded(response)):
                self._count_failures(response)
                confirmed()

        if self.session:
            self.session.modifier.confirm(answered)

    def _count_failures(self, response: Response) -> None:
        """A leg whose requests keep failing may have lost its media too, and is rebuilt."""

        def rebuilt(_: Response) -> None:
            self._failures = 0
            log.warning("leg rebuilt", call_id=self.call_id)

        def again() -> None:
            if self._failures < _MOST_FAILURES:
                self.confirm(_nothing)
            elif self.session and not self.in_doubt():
                log.error("leg keeps failing", call_id=self.call_id, status=response.status)
                self.session.take_back(rebuilt)

        self._failures = self._failures + 1 if response.status in _FAILING else 0
        if self._failures:
            self.dialect.endpoint.clock.call_later(_RETRY, again)

    def _superseded(self, response: Response) -> bool:
        # RFC 3261 12.2.2: a CSeq out of order, because a takeover has used a far higher one.
        if superseded := response.status == 500 and self.in_doubt() and not self.closed:
            self.abandon()
            self._listener(Released(Ending.SUPERSEDED, SUPERSEDED))
        return superseded

    def await_bye(self, ended: Callable[[Released], None]) -> LostDialog | None:
        """For a leg that is over without a word from the peer, whose BYE may only be late."""
        session, dialect = self.session, self.dialect
        if session is None or session.dialog is None or session.state is not State.ENDED:
            return None
        return LostDialog(session.dialog, lambda bye: ended(dialect.read_release(bye)))

    def when_bye_answered(self, answered: Callable[[Response], None]) -> bool:
        """Also when it has timed out. False if no BYE of ours is under way."""
        return self.session is not None and self.session.when_bye_answered(answered)

    def stop_repeating(self) -> None:
        """For an INVITE that is given up: a late copy would raise a group call for nobody."""
        if isinstance(self.session, OutgoingSession):
            self.session.stop_repeating()

    def release(self, cause: Cause, party: Party = NOBODY) -> None:
        if self.closed:
            return
        if session := self.session:
            refusal = session.state is State.EARLY and not self.outgoing
            content = self.dialect.write_party(party)
            headers = [*self.dialect.write_cause(cause, refusal=refusal), *content.headers]
            parts = () if refusal else content.parts
            session.end(Content(headers, parts), cause.status, cause.phrase)
        self._close()

    def fail(self, cause: Cause) -> None:
        """For a fault of our own. The peer and the listener are both told."""
        if not self.closed:
            try:
                self.release(cause)
            finally:
                self._close()
                self._listener(Released(Ending.LOST, cause))

    def abandon(self) -> None:
        """Leaves an established call without BYE, for the peer to keep."""
        if self.session:
            self.session.forget()
        self._close()

    def _close(self) -> None:
        if not self.closed:
            self.closed = True
            self.stream.close(partial(self._owner.closed, self))

    def disown(self) -> None:
        """A closed leg lets go of its call, so that both are freed without a garbage collection."""
        if self.closed:
            self._owner, self._listener = _NO_OWNER, _nothing

    def _emit(self, event: LegEvent) -> None:
        if not self.closed:
            self._listener(event)

    def _on_stream(self, event: StreamEvent) -> None:
        if isinstance(event, SpeechStarted | SpeechEnded):
            self.speaking = isinstance(event, SpeechStarted)
        self._emit(event)

    def in_doubt(self) -> bool:
        return self._owner.in_doubt()

    def on_changed(self) -> None:
        self._follow_hold()
        self._owner.changed()

    def on_provisional(self, response: Response, early_media: bool) -> None:
        self._progressed(response, min(max(response.status, 180), 183), early_media)

    def _progressed(self, message: Message, status: int, early_media: bool) -> None:
        if (allowed := early_media_allowed(message)) is not None:
            early_media, self._gated = self.media.configured, not allowed
        party = self.dialect.read_party(message)
        self._emit(Alerting(status, early_media and not self._gated, party, self._gated))

    def on_answered(self, response: Response) -> None:
        party = self.dialect.read_party(response)
        self._address = party.address
        self._emit(self._answered(party, response))
        self._follow_hold()

    def _answered(self, party: Party, response: Response) -> Answered:
        return Answered(party)

    def _follow_hold(self, *, offered: bool = False) -> None:
        """An answer counts as an offer does, but `inactive` may only agree to our own hold."""
        held = self.media.negotiator.remote_holds
        if held != self.held and self.up and (offered or not (held and self.media.holding)):
            self.held = held
            self._emit(HoldChanged(held))

    def on_modified(self, request: Request) -> None:
        self._follow_hold(offered=bool(request.body and sdp_of(request)))
        if self.outgoing and not self.up and early_media_allowed(request) is not None:
            self._progressed(request, 183, False)
        party = self.dialect.read_party(request)
        if party.address and party.address != self._address and self.up:
            self._address = party.address
            self._emit(PartyChanged(party))

    def on_info(self, request: Request) -> None:
        refuse_other_packages(request)
        if digit := digit_in(request):
            self._emit(KeyPressed(digit))

    def on_ended(self, cause: Message | Failure) -> None:
        if self.closed:
            return
        if not isinstance(cause, Failure):
            released = self.dialect.read_release(cause)
        elif self._resuming and cause.status == 481:
            released = Released(Ending.NO_SUCH_CALL, GONE, notice=Notice.DISOWNED)
        elif self.media.configured and self.in_doubt():
            released = Released(Ending.LOST, HANDED_OVER, notice=release_by(cause).notice)
        else:
            released = release_by(cause)
        self._close()
        self._listener(released)
