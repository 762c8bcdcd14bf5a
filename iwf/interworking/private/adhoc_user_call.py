"""An ad hoc call with one GSM-R user, as calls between driver and controller are (FIS 4.4.5)."""

from dataclasses import replace
from functools import partial

import structlog

from iwf.base.side import Side
from iwf.interworking.call import Context
from iwf.interworking.group.live.talk import Talk
from iwf.interworking.private.call import PrivateCall
from iwf.interworking.private.pair import Role
from iwf.interworking.record import CallRecord
from iwf.legs.cause import Cause
from iwf.legs.events import NOBODY, Alerting, Answered, HoldChanged, LegEvent, Party, Released
from iwf.legs.leg import Leg, LegOwner
from iwf.legs.setups import Setup
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import SpeechEnded, SpeechStarted

log = structlog.get_logger()


class AdhocUserCall(PrivateCall):
    """In GSM-R it is a point-to-point call, so the IWF handles the floor and sends no digits."""

    _adhoc: AdhocLeg

    def __init__(self, context: Context, record: CallRecord, *, broadcast: bool) -> None:
        super().__init__(context, record)
        self.broadcast = broadcast
        self._talk = Talk(context.clock, Party(record.identities[Side.FRMCS].called))

    @property
    def talker(self) -> Side | None:
        if self._talk.playing:
            return Side.GSMR
        return Side.FRMCS if self._adhoc.floor.other_talks else None

    def _new_leg(self, side: Side, owner: LegOwner) -> Leg:
        if side is Side.GSMR:
            return Leg(self.rules.gsmr, self.bridge, owner, detect_speech=True)
        self._adhoc = AdhocLeg(self.rules.frmcs, self.bridge, owner)
        if self._adhoc.keying:
            self._adhoc.keying.noted = self.record.security.append
        return self._adhoc

    def offered(self, setup: Setup) -> None:
        super().offered(setup)
        known = self.record.identities[Side.GSMR]
        user = known.caller if self.record.origin is Side.GSMR else known.called
        if user and self.rules.policy.is_controller(user):  # FIS 4.4.5.10.3
            self._adhoc.speak_for_dispatcher(self.rules.calls.dispatcher_floor_priority)

    def _relay(self, role: Role, event: LegEvent) -> None:
        if isinstance(event, HoldChanged):
            return  # one member's hold must not stop the group, nor play its music into it
        if role is Role.FAR:
            if isinstance(event, Answered):
                self.record.group_id = event.group_id
            self._talk.on_event(event)
        elif isinstance(event, SpeechStarted | SpeechEnded):
            self._follow_speech()
        super()._relay(role, event)

    def _follow_speech(self) -> None:
        user = self.user
        speaking = user.speaking and user.up and not user.held
        self._talk.speech(user.stream, speaking and not self.broadcast)

    def _alerting(self, callee: Leg, caller: Leg, event: Alerting) -> None:
        """One member's ringing tone is not for the whole group."""
        super()._alerting(callee, caller, replace(event, early_media=False))

    def connect(self) -> None:
        if self.record.origin is Side.GSMR:
            known, user = self.record.identities[Side.FRMCS], self.redirector.names.user
            self._talk.talker = Party(known.caller, known.function, withheld=user.withheld)
        self.user.stream.play(self._adhoc.stream)
        self._talk.use(self._adhoc)
        self._follow_speech()

    def _end(self, cause: Cause, by: Side | None, party: Party = NOBODY) -> None:
        self._talk.use(None)
        # With a plain BYE the initiator would only leave, and the controllers stay in the call.
        if by is self.record.origin is Side.GSMR and not self.over and self.far.up:
            self._adhoc.release_call(party, partial(_released, self.record.id))
        super()._end(cause, by, party)


def _released(call: str, failure: Released | None) -> None:
    if failure:
        log.warning("ad hoc call not released", call=call, why=failure.cause.text)
