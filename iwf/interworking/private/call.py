"""A call between one user on each side, without floor control (TS 103 792 6.3.3.2)."""

from collections.abc import Mapping
from typing import Any

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.interworking.call import Call, Context
from iwf.interworking.private.redirector import Redirector
from iwf.interworking.record import CallRecord
from iwf.legs.cause import HANDED_OVER, NO_ANSWER, NO_MEDIA, NO_PORT, Cause
from iwf.legs.events import (
    NOBODY,
    Alerting,
    Answered,
    HoldChanged,
    LegEvent,
    Party,
    PartyChanged,
    Released,
)
from iwf.legs.leg import Invitation, Leg, Listener
from iwf.legs.setups import PrivateSetup
from iwf.mcx.leg import PrivateLeg
from iwf.media.api import MediaTimedOut, NoPortError


class PrivateCall(Call):
    def __init__(self, context: Context, record: CallRecord) -> None:
        super().__init__(context, record)
        self.bridge = context.media.open_bridge(relay_digits=True)
        self.by_side: dict[Side, Leg] = {}
        self.redirector = Redirector(self)
        self._answer_timeout = Alarm(context.clock)

    @property
    def legs(self) -> list[Leg]:
        return list(self.by_side.values())

    @property
    def far(self) -> Leg:
        """The FRMCS party's leg. After a forwarding or transfer it may be a second GSM-R leg."""
        return self.by_side[Side.FRMCS]

    def start(self, invitation: Invitation, received: PrivateSetup, onward: PrivateSetup) -> None:
        origin, self.arrived = self.record.origin, invitation.transaction.arrived
        try:
            self.open_legs()
        except NoPortError:
            invitation.refuse(NO_PORT)
            self.drop(NO_PORT)
            return
        caller, callee = self.by_side[origin], self.by_side[origin.other]
        # The INVITE goes on before all that it need not wait for; no answer can come meanwhile.
        callee.media.like = invitation.offer
        try:
            callee.dial(onward)
            self.offered(onward)
        finally:
            callee.media.like = caller.media.negotiator
            self.await_answer()
            self.redirector.begin(received, onward)
            caller.take(invitation)
        self.note(
            "call offered",
            origin=str(origin),
            called=onward.called,
            emlpp=self.level,
            **{f"{leg.side}_call_id": leg.call_id for leg in self.legs},
        )

    def resume(self, far_side: Side, user: Mapping[str, Any], far: Mapping[str, Any]) -> None:
        """Takes both legs back from their snapshots. Raises NoPortError, ValueError, KeyError."""
        self._open(Side.GSMR)
        self.seat_far_leg(self.open_far_leg(far_side, self._listener(Side.FRMCS)))
        self.by_side[Side.GSMR].resume(user, self.connect)
        self.far.resume(far, self.connect)
        self.note("call resumed", **{f"{leg.side}_call_id": leg.call_id for leg in self.legs})

    def await_answer(self) -> None:
        self._answer_timeout.start(self.rules.calls.answer_timeout, lambda: self.drop(NO_ANSWER))

    def open_legs(self) -> None:
        """Raises NoPortError."""
        self._open(Side.GSMR)
        self._open(Side.FRMCS)
        gsmr, frmcs = self.by_side[Side.GSMR].media, self.by_side[Side.FRMCS].media
        gsmr.like, frmcs.like = frmcs.negotiator, gsmr.negotiator

    def _open(self, side: Side) -> None:
        self.by_side[side] = self.open_leg(lambda: self._new_leg(side, self._listener(side)))

    def _listener(self, side: Side) -> Listener:
        def listener(event: LegEvent) -> None:
            if not self.redirector.takes(side, event):
                self._on_event(side, event)

        return listener

    def open_far_leg(self, side: Side, listener: Listener) -> Leg:
        """A leg that may come to replace `far`. Raises NoPortError."""
        leg = self.open_leg(lambda: self._new_leg(side, listener))
        leg.media.like = self.by_side[Side.GSMR].media.negotiator
        return leg

    def seat_far_leg(self, leg: Leg) -> None:
        self.by_side[Side.FRMCS], leg.listener = leg, self._listener(Side.FRMCS)
        self.by_side[Side.GSMR].media.like = leg.media.negotiator

    def _new_leg(self, side: Side, listener: Listener) -> Leg:
        if side is Side.GSMR:
            return Leg(self.rules.gsmr, self.bridge, listener)
        return PrivateLeg(self.rules.frmcs, self.bridge, listener)

    def _on_event(self, side: Side, event: LegEvent) -> None:
        leg, other = self.by_side[side], self.by_side[side.other]
        translator = self.rules.translator
        match event:
            case Alerting():
                self._alerting(leg, other, event)
            case Answered(party):
                self._answer_timeout.stop()
                connected = self._party_for(other, party)
                self.record.identities[leg.side].connected = party.address
                self.record.identities[other.side].connected = connected.address
                other.answer(connected)
                self.connect()
                self._answered()
            case HoldChanged(held):
                other.hold(held)
                self._watch_media()
            case PartyChanged(party):
                same = leg.side is other.side
                connected = party if same else translator.changed_party(side.other, party)
                if connected.address:
                    other.identify(connected)
            case MediaTimedOut():
                self.abandon() if self.in_doubt else self.drop(NO_MEDIA)
            case Released(_, cause) if cause is HANDED_OVER:
                self.abandon()
            case Released(_, cause, party):
                self._end(cause, leg.side, self._party_for(other, party.without_address()))

    def _party_for(self, leg: Leg, party: Party) -> Party:
        if party is NOBODY or self.far.side is Side.GSMR:
            return party
        return self.rules.translator.party(leg.side, party)

    def _alerting(self, callee: Leg, caller: Leg, event: Alerting) -> None:
        # The Connected Address belongs to the answer alone (6.3.3.2.1).
        party = self._party_for(caller, event.party.without_address())
        caller.alert(Alerting(event.status, event.early_media, party))
        if event.early_media:  # tones and announcements; the caller is not heard before the answer
            caller.stream.play(callee.stream)

    def connect(self) -> None:
        for side, leg in self.by_side.items():
            leg.stream.play(self.by_side[side.other].stream)
        self._watch_media()

    def _watch_media(self) -> None:
        held = any(leg.held for leg in self.legs)
        for leg in self.legs:
            leg.stream.expect_media(not held)

    def drop(self, cause: Cause) -> None:
        self._end(cause, None)

    def abandon(self) -> None:
        for leg in self.legs:
            if leg.up:
                leg.abandon()
        self.drop(HANDED_OVER)

    def _end(self, cause: Cause, by: Side | None, party: Party = NOBODY) -> None:
        if self.over:
            return
        self._answer_timeout.stop()
        self.redirector.stop(cause)
        for leg in self.legs:
            leg.release(cause, party)
        self.bridge.close()
        self._finish(cause, by)

    def _let_go(self) -> None:
        super()._let_go()
        del self.redirector
