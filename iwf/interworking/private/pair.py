"""The two legs of a private call, and what passes between them (TS 103 792 6.3.3.2)."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import partial

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.interworking.call import Call, Context
from iwf.interworking.hearing import Hearing, Suspicion, floor_of, hold_on
from iwf.interworking.record import CallRecord
from iwf.legs.cause import HANDED_OVER, NO_ANSWER, NO_MEDIA, Cause
from iwf.legs.events import (
    NOBODY,
    Alerting,
    Answered,
    HoldChanged,
    KeyPressed,
    LegEvent,
    Party,
    PartyChanged,
    Released,
)
from iwf.legs.keyed import KeyedLeg
from iwf.legs.leg import Leg, LegOwner, Listener
from iwf.mcx.leg import PrivateLeg
from iwf.media.api import MediaTimedOut, SpeechCount

_SAVE_AFTER = 10.0  # seconds of the speech's figures that a crash may cost
_MOST_NOTES = 16


class Role(Enum):
    USER = auto()  # the GSM-R user, who stays for the whole call
    FAR = auto()  # in FRMCS at first; a forwarding or a transfer may lead back into GSM-R


def _note_security(notes: list[str], sentence: str) -> None:
    if sentence not in notes[-1:]:
        notes[_MOST_NOTES:] = [sentence]


class _SecuredLeg(PrivateLeg, KeyedLeg):
    """A call without security has a plain PrivateLeg, and pays for none of this."""


class Pair(Call):
    user: Leg
    far: Leg
    broadcast = False  # the user's speech is then not meant to cross

    def __init__(self, context: Context, record: CallRecord) -> None:
        super().__init__(context, record)
        self.bridge = context.media.open_bridge(relay_digits=True)
        self._policy = self.rules.security.settings.private_calls
        self._legs: list[Leg] = []  # fewer than two if the ports ran out
        self._answer_timeout = Alarm(context.clock)
        if record.answered is not None:
            self._listening().taken_over()

    @property
    def legs(self) -> list[Leg]:
        return self._legs

    def await_answer(self) -> None:
        self._answer_timeout.start(self.rules.calls.answer_timeout, lambda: self.drop(NO_ANSWER))

    def _open_legs_to(self, far_side: Side) -> None:
        """Raises NoPortError."""
        listener = partial(self._on_event, Role.USER)
        self.user = self.open_leg(partial(self._new_leg, Side.GSMR), listener)
        self._legs = [self.user]
        self._watch_speech(self.user)
        self.seat_far_leg(self.open_far_leg(far_side, lambda _: None))

    def open_far_leg(self, side: Side, listener: Listener) -> Leg:
        """A leg that may come to replace `far`. Raises NoPortError."""
        leg = self.open_leg(partial(self._new_leg, side), listener)
        leg.go_with(self.user)
        self._watch_speech(leg)
        return leg

    def seat_far_leg(self, leg: Leg) -> None:
        self.far, self._legs = leg, [self.user, leg]
        leg.report_to(partial(self._on_event, Role.FAR))
        self.user.go_with(leg)

    def _new_leg(self, side: Side, owner: LegOwner) -> Leg:
        if side is Side.GSMR:
            return Leg(self.rules.gsmr, self.bridge, owner)
        if self._policy == "off":
            return PrivateLeg(self.rules.frmcs, self.bridge, owner)
        # A call that is protected stays so when it is transferred.
        protect = self._policy == "require" or any(
            isinstance(leg, KeyedLeg) and leg.protected for leg in self._legs
        )
        note = partial(_note_security, self.record.security)
        return _SecuredLeg(self.rules.frmcs, self.bridge, owner, self.level, protect, note)

    @abstractmethod
    def _on_event(self, role: Role, event: LegEvent) -> None:
        """What is not kept from the other leg goes to `_relay`."""

    def _relay(self, role: Role, event: LegEvent) -> None:
        leg, other = (self.user, self.far) if role is Role.USER else (self.far, self.user)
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
            case KeyPressed(digit) if other.media.configured:
                other.stream.send_digits(digit)
            case KeyPressed():
                self.note("digit dropped", why="the other leg has no media yet")
            case PartyChanged(party):
                same = leg.side is other.side
                connected = party if same else translator.changed_party(other.side, party)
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
        caller.alert(replace(event, party=party))
        if event.early_media:  # tones and announcements; the caller is not heard before the answer
            caller.stream.play(callee.stream)
        elif event.gated:
            caller.stream.play(None)

    def connect(self) -> None:
        self.user.stream.play(self.far.stream)
        self.far.stream.play(self.user.stream)
        self._watch_media()

    def _watch_media(self) -> None:
        held = any(leg.held for leg in self.legs)
        for leg in self.legs:
            leg.stream.expect_media(not held)

    def _watch_speech(self, leg: Leg) -> None:
        leg.stream.watch(partial(self._counted, leg))

    def _listening(self) -> Hearing:
        """Made with the first speech, so that setting a call up does not pay for it."""
        if self._hearing is None:
            self._hearing = Hearing(self.context.clock, self.record, self, _SAVE_AFTER)
            if self.over:
                self._hearing.stop()
        return self._hearing

    def _counted(self, leg: Leg, count: SpeechCount) -> None:
        if self.record.answered is None or self._recorded:
            return
        hearing, crossed = self._listening(), sum(count.went_out.values())
        hearing.listen(leg.side, None, leg.stream.port, count)
        if leg not in self._legs:  # it has been replaced
            hearing.forget(leg.stream.port)
        meant = leg in self._legs and not (leg is self.user and (self.broadcast or leg.held))
        hearing.count(
            leg.side, None, count.came_in if meant else min(crossed, count.came_in), crossed
        )

    def suspicions(self) -> Iterable[Suspicion]:
        return ()

    def explain(self, origin: Side, area: str | None) -> Suspicion | None:
        legs = [leg for leg in self._legs if leg.side is not origin] or self._legs
        return next(filter(None, (hold_on(leg) or floor_of(leg) for leg in legs)), None)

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
        for leg in self.legs:
            leg.release(cause, party)
        self.bridge.close()
        self._finish(cause, by)
