"""The IWF's legs in FRMCS: in a private call, and as a participant of an ad hoc group call."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import structlog

from iwf.legs.cause import Cause
from iwf.legs.dialect import release_by
from iwf.legs.events import (
    Answered,
    CriteriaChanged,
    Ending,
    FloorGranted,
    FloorLost,
    Party,
    Released,
    TalkerChanged,
)
from iwf.legs.leg import Invitation, Leg, LegOwner
from iwf.legs.media import LegMedia
from iwf.legs.setups import AdhocSetup, AdhocUserSetup, PrivateSetup, Setup
from iwf.mcx.dialect import RELEASE, McxDialect, group_in, info_of
from iwf.mcx.floor import FloorParticipant, State
from iwf.mcx.group_keying import REFUSAL, GroupKeying, Plan, Unkeyed, plan_to_answer, plan_to_call
from iwf.mcx.guard import border_of
from iwf.mcx.settings import FloorSettings
from iwf.mcx.wire import criteria
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind
from iwf.mcx.wire.floor_sdp import FloorParameters
from iwf.media.api import Bridge, FloorPacket, SpeechEnded, SpeechStarted, StreamEvent
from iwf.sip.borders import HOME
from iwf.sip.errors import SipSyntaxError
from iwf.sip.message import Message, Request, Response
from iwf.sip.multipart import Content
from iwf.sip.session import Failure

log = structlog.get_logger()


class PrivateLeg(Leg):
    """No MC client sits behind the IWF, so this leg does a client's steps to call an alias."""

    _to_alias: PrivateSetup | None = None
    holder: str | None = None  # of the alias that was called

    def dial(self, setup: Setup) -> None:
        assert isinstance(setup, PrivateSetup)
        self._to_alias = setup if setup.called_is_alias else None
        super().dial(setup)

    def on_ended(self, cause: Message | Failure) -> None:
        setup = self._to_alias
        # The 300 names the alias's holder in its body; its Contact is not the target.
        redirected = setup and isinstance(cause, Response) and cause.status == 300
        holder = info_of(cause).request_uri if redirected and isinstance(cause, Message) else None
        if setup and holder and not self.closed:
            self.holder = holder
            self.media.rollback()
            self.dial(
                replace(setup, called=holder, called_is_alias=False, called_alias=setup.called)
            )
        else:
            super().on_ended(cause)


class _FloorMedia(LegMedia):
    settings: FloorSettings
    priority: int  # the highest that we may ask for
    implicit_request = False
    floor_ssrc = 0  # for the server's floor messages to us; it must not change in a session

    def _floor_offer(self) -> str | None:
        settings, implicit = self.settings, self.implicit_request and not self.configured
        return str(
            FloorParameters(
                settings.queueing, self.priority, implicit, implicit, floor_ssrc=self.floor_ssrc
            )
        )

    def _floor_answer(self) -> str | None:
        """An answer repeats only what was offered, and never raises the priority."""
        if self.negotiator.remote_floor is None:
            return None
        offered = FloorParameters.parse(self.negotiator.remote_floor)
        queueing = offered.queueing and self.settings.queueing
        priority = offered.priority and min(offered.priority, self.priority)
        floor_ssrc = None if offered.floor_ssrc is None else self.floor_ssrc
        return str(FloorParameters(queueing, priority, floor_ssrc=floor_ssrc))


def _in_words(message: FloorMessage) -> str:
    cause, priority = message.number(Field.REJECT_CAUSE), message.number(Field.PRIORITY, 1)
    talker = message.text(Field.GRANTED_PARTY) or message.text(Field.USER_ID)
    details = [talker, message.text(Field.FUNCTIONAL_ALIAS)]
    details += [None if cause is None else f"cause {cause}"]
    details += [None if priority is None else f"priority {priority}"]
    name = f"Floor {message.kind.name.replace('_', ' ').title()}"
    return f"{name} ({', '.join(filter(None, details))})" if any(details) else name


class AdhocLeg(Leg):
    """If the peer negotiates no floor control, the floor is ours whenever we ask."""

    media: _FloorMedia
    dialect: McxDialect

    def __init__(
        self, dialect: McxDialect, bridge: Bridge, owner: LegOwner, *, rec: bool = False
    ) -> None:
        self._settings = dialect.settings.floor
        super().__init__(dialect, bridge, owner, floor=True, detect_speech=True)
        self._shown = dialect.shown
        self._dialled: AdhocSetup | None = None
        self._broadcast = False
        self._ceiling = self._settings.priority  # as negotiated
        self.floor = FloorParticipant(
            dialect.endpoint.clock,
            self._settings,
            dialect.endpoint.rng.getrandbits(32),
            self.stream.send_floor,
            self._on_floor,
            self.media.set_ssrc,
            self._trace,
        )
        self._rec = rec
        self.keying: GroupKeying | None = None
        settings = dialect.security.settings
        if settings.group_calls != "off" or settings.floor_control != "off":
            self._new_keying()
        if settings.floor_control != "off":  # the server sends with it, under the same key
            self.media.floor_ssrc = dialect.security.ssrcs.fresh()

    def _new_keying(self) -> GroupKeying:
        self.keying = keying = GroupKeying(self.dialect.security, self.media, self._keys_changed)
        keying.rec, keying.call_id = self._rec, lambda: self.call_id
        return keying

    @property
    def keyless(self) -> str | None:
        """Why no speech can be sent, if that is for want of a key."""
        return self.keying.hindrance if self.keying else None

    def _keys_changed(self) -> None:
        """Speech waits for a key as it waits for the floor."""
        if self.floor.state is State.START_STOP:
            return
        if why := self.keyless:
            self.floor.release()
            self._emit(FloorLost(why))
        self._emit(TalkerChanged(self.floor.other_talks))

    def _give_up_unkeyed(self, why: Unkeyed) -> None:
        """A REC tries again, as the key may come."""
        if not self.closed:
            self.release(Cause(88, 488, REFUSAL, fault=True))
            ending = Ending.LOST if self._rec else Ending.REFUSED
            self._listener(Released(ending, Cause(88, 488, str(why), fault=True)))

    def _new_media(self) -> _FloorMedia:
        media = _FloorMedia(self.dialect.codecs, self.side, self.stream)
        media.settings, media.priority = self._settings, self._settings.priority
        media.floor_ssrc = self.dialect.endpoint.rng.randrange(1, 2**32)
        return media

    def speak_for_dispatcher(self, priority: int) -> None:
        """Before our SDP is sent, which has to name that priority (FIS 4.3.8.1.3)."""
        self.media.priority = max(priority, self._settings.priority)

    def take(self, invitation: Invitation) -> None:
        assert isinstance(invitation.setup, AdhocSetup | AdhocUserSetup)
        setup = invitation.setup
        self._broadcast = setup.broadcast
        super().take(invitation)
        if self.keying:
            self.keying.call = setup.group_id if isinstance(setup, AdhocSetup) else None
            decided = plan_to_answer(self.dialect.security, invitation, rec=self._rec)
            border = border_of(self.dialect.endpoint, invitation.transaction.source)
            self._begin_keying(self.keying, decided, setup.called, border)

    def _begin_keying(self, keying: GroupKeying, decided: Plan, talker: str, border: str) -> bool:
        try:
            keying.begin(decided, talker, border)
        except Unkeyed as why:
            self.dialect.endpoint.clock.call_later(0, partial(self._give_up_unkeyed, why))
            return False
        return True

    def dial(self, setup: Setup, *, ask_for_floor: bool = False) -> None:
        assert isinstance(setup, AdhocSetup)
        self._dialled, self._broadcast = setup, setup.broadcast
        if keying := self.keying:
            dialect = self.dialect
            decided = plan_to_call(dialect.security, setup, rec=self._rec)
            hops = dialect.endpoint.peers.candidates(dialect.systems.of(setup).peer_list)
            border = border_of(dialect.endpoint, hops[0]) if hops else HOME
            if not self._begin_keying(keying, decided, dialect.caller_id(setup.caller), border):
                return
            setup, ask_for_floor = (
                replace(setup, protected=keying.protected),
                ask_for_floor and not self.keyless,
            )
        self.media.implicit_request = ask_for_floor and self._settings.implicit_request
        super().dial(setup)

    def on_ended(self, cause: Message | Failure) -> None:
        """A server that will not protect the call is asked again, if the policy allows it."""
        refused = isinstance(cause, Response) and cause.status in (488, 606)
        keying, setup = self.keying if refused and not self.closed else None, self._dialled
        if keying and setup and keying.falls_back("FRMCS has refused the protected offer"):
            self.media.rollback()
            super().dial(setup)
        else:
            super().on_ended(cause)

    def answer(self, party: Party) -> None:
        super().answer(party)
        if self.media.configured:
            self._start_floor()
        else:  # the INVITE had no offer, so only the ACK says whether there is floor control
            self.media.on_configured = self._start_floor

    def _start_floor(self) -> None:
        if self.floor.state is State.START_STOP:
            if self.keying:
                self.keying.settle()
            self._follow_parameters()
            self.floor.start()
            self._emit(TalkerChanged(self.floor.other_talks))

    def snapshot(self) -> dict[str, Any]:
        keys = {"group_keys": self.keying.snapshot()} if self.keying else {}
        return super().snapshot() | {
            **keys,
            "floor_ssrc": self.floor.ssrc,
            "server_floor_ssrc": self.media.floor_ssrc,
            "broadcast": self._broadcast,
        }

    def resume(self, snapshot: Mapping[str, Any], resumed: Callable[[], None]) -> None:
        self._broadcast = bool(snapshot["broadcast"])
        self.floor.ssrc = int(snapshot["floor_ssrc"])
        self.media.floor_ssrc = int(snapshot.get("server_floor_ssrc", 0))
        if stored := snapshot.get("group_keys"):
            (self.keying or self._new_keying()).resume(stored, self.floor.ssrc)
        super().resume(snapshot, resumed)

    def release_call(self, party: Party, done: Callable[[Released | None], None]) -> None:
        """Ends the call for all its participants. `done` gets why that failed, if it did.

        After a failure it may be told again, of a BYE that has crossed ours.
        """

        def answered(response: Response) -> None:
            if response.status == 481:
                done(release_by(Failure(481, "the server did not know our leg")))
            elif response.status >= 300:
                done(self.dialect.read_release(response))
            else:
                if crossing:
                    crossing.close()
                done(None)

        content = self.dialect.write_party(party)
        self.stop_repeating()
        if self.session:
            self.session.end(Content([RELEASE, *content.headers], content.parts))
        self._close()
        if self.when_bye_answered(answered):
            crossing = self.await_bye(done)
        else:  # it was not answered yet, so it is cancelled
            done(None)

    def _resumed(self) -> None:
        self._follow_parameters()
        if self.media.negotiator.remote_floor is None:
            self.floor.start()
        else:
            self.floor.resume()

    def on_answered(self, response: Response) -> None:
        if self.keying and self._dialled:
            self.keying.call = group_in(response, self._dialled) or self._dialled.group_id
            try:
                self.keying.settle(info_of(response).preconfigured_group)
            except Unkeyed as why:
                self._give_up_unkeyed(why)
                return
        answer = self._follow_parameters()
        implicit = self.media.implicit_request and answer.implicit_request
        super().on_answered(response)
        if not self.closed:
            self.floor.start(
                implicit=implicit, granted=self.media.implicit_request and answer.granted
            )
            self._keys_changed()

    def _answered(self, party: Party, response: Response) -> Answered:
        assert self._dialled is not None
        try:
            session = response.contact.uri if response.contact else None
        except SipSyntaxError:
            session = None
        return Answered(party, group_in(response, self._dialled) or self._dialled.group_id, session)

    def _follow_parameters(self) -> FloorParameters:
        remote, floor = FloorParameters.parse(self.media.negotiator.remote_floor or ""), self.floor
        self._ceiling = min(remote.priority or 255, self.media.priority)
        if floor.state is State.START_STOP:  # for the implicit request
            floor.priority = self._ceiling
        floor.indicator = Indicator.BROADCAST if self._broadcast else Indicator.NORMAL
        if remote.queueing and self._settings.queueing:
            floor.indicator |= Indicator.QUEUEING
        kept = self.keying.indices.ssrc if self.keying else None
        if kept is not None and kept == remote.floor_ssrc:
            floor.ssrc = kept
        elif (source := self.media.floor_source(remote.floor_ssrc)) is not None:
            floor.ssrc = source
        if remote.ssrc is not None and self.outgoing:
            self.media.set_ssrc(remote.ssrc)
        return remote

    def on_modified(self, request: Request) -> None:
        self._follow_parameters()
        super().on_modified(request)
        if text := info_of(request).criteria:
            self._emit(CriteriaChanged(criteria.read(text)))

    def request_floor(self, talker: Party, *, dispatcher: bool = True) -> None:
        """`dispatcher` counts only after `speak_for_dispatcher`."""
        if self.floor.state is State.START_STOP or self.keyless:
            return  # TalkerChanged tells when that is over
        if self.media.negotiator.remote_floor is None:
            self._emit(FloorGranted())
            return
        named = zip((Field.USER_ID, Field.FUNCTIONAL_ALIAS), self._shown(talker), strict=True)
        encoded = ((field, uri.encode()) for field, uri in named if uri)
        self.floor.talker = {field: value for field, value in encoded if len(value) < 256}
        wanted = self.media.priority if dispatcher else self._settings.priority
        priority, state = min(wanted, self._ceiling), self.floor.state
        if state is State.NO_PERMISSION and wanted > max(priority, self._settings.priority):
            why = f"the server allows priority {priority}, not {wanted}"
            log.warning("controller may not pre-empt", call_id=self.call_id, why=why)
        if state is State.QUEUED and priority > self.floor.priority:
            self.floor.release()
        if self.floor.state in (State.NO_PERMISSION, State.PENDING_RELEASE):
            self.floor.priority = priority
            self.floor.request()

    def _on_floor(self, event: FloorGranted | FloorLost | TalkerChanged) -> None:
        if isinstance(event, FloorLost):
            log.debug("floor lost", call_id=self.call_id, why=event.why)
        self._emit(event)

    def _trace(self, message: FloorMessage, sent: bool) -> None:
        if sent and self.keying and self.keying.indices.count():
            self._owner.changed()
        if message.kind is not Kind.ACK:
            event = "floor sent" if sent else "floor received"
            log.debug(event, call_id=self.call_id, message=_in_words(message))

    def _on_stream(self, event: StreamEvent) -> None:
        if isinstance(event, FloorPacket):
            try:
                messages = list(FloorMessage.parse_all(event.data))
            except ValueError as error:
                log.warning("malformed floor control", call_id=self.call_id, why=str(error))
                return
            for message in messages:
                self._trace(message, False)
                self.floor.receive(message)
        elif isinstance(event, SpeechStarted | SpeechEnded):
            self.floor.media(isinstance(event, SpeechStarted))
        else:
            super()._on_stream(event)

    def _close(self) -> None:
        self.floor.stop()
        if self.keying:
            self.keying.close()
        super()._close()
