"""A call between one user on each side, from its start or its recovery, with its redirections."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from iwf.base.side import Side
from iwf.gsmr.notices import answer_in
from iwf.interworking.call import Context
from iwf.interworking.private.pair import Pair, Role
from iwf.interworking.private.redirector import Redirector
from iwf.interworking.record import CallRecord
from iwf.legs.cause import Cause
from iwf.legs.events import NOBODY, Alerting, Answered, LegEvent, Party, Released
from iwf.legs.leg import Invitation, Leg
from iwf.legs.notices import Confirmation
from iwf.legs.setups import PrivateSetup, Setup
from iwf.media.api import NoPortError


class PrivateCall(Pair):
    def __init__(self, context: Context, record: CallRecord) -> None:
        super().__init__(context, record)
        self.redirector = Redirector(self)

    def start(
        self, invitation: Invitation, received: PrivateSetup, onward: PrivateSetup, to: Side
    ) -> None:
        """`onward` is for the side `to`, which a short code may make a GSM-R caller's own."""
        origin, self.arrived = self.record.origin, invitation.arrived
        try:
            self._open_legs_to(to if origin is Side.GSMR else Side.FRMCS)
        except NoPortError as error:
            invitation.refuse(Cause.of_shortage(error))
            self.drop(Cause.of_shortage(error))
            return
        caller, callee = (self.user, self.far) if origin is Side.GSMR else (self.far, self.user)
        self.await_answer()
        self.redirector.begin(received, onward, to)
        if invitation.has_preconditions:  # nobody is to ring before they are met (RFC 3312 6)
            caller.take(invitation)
            caller.when_reserved(lambda: self._offer(callee, caller, onward))
            return
        # The INVITE goes on before all that it need not wait for; no answer can come meanwhile.
        try:
            self._offer(callee, invitation, onward)
        finally:
            callee.go_with(caller)
            caller.take(invitation)

    def _offer(self, callee: Leg, caller: Leg | Invitation, onward: PrivateSetup) -> None:
        callee.go_with(caller)
        callee.dial(self._as_sent(onward))
        origin = self.record.origin
        if callee.side is origin:
            self.record.offered = self.context.clock.wall()
        else:
            self.offered(onward)
        callee_key = "onward_call_id" if callee.side is origin else f"{callee.side}_call_id"
        self.note(
            "call offered",
            origin=str(origin),
            called=onward.called,
            emlpp=self.level,
            **{f"{origin}_call_id": caller.call_id, callee_key: callee.call_id},
        )

    def _as_sent(self, onward: PrivateSetup) -> Setup:
        return onward

    def resume(self, far_side: Side, user: Mapping[str, Any], far: Mapping[str, Any]) -> None:
        """Takes both legs back from their snapshots. Raises NoPortError, ValueError, KeyError."""
        if "pck" in far and self._policy == "off":  # it keeps the rules that it began under
            self._policy = "accept"
        self._open_legs_to(far_side)
        self.user.resume(user, self.connect)
        self.far.resume(far, self.connect)
        self.note("call resumed", **{f"{leg.side}_call_id": leg.call_id for leg in self.legs})

    def _on_event(self, role: Role, event: LegEvent) -> None:
        if self.record.notice and isinstance(event, Alerting | Answered | Released):
            self._note_answer(event.party)
        if not self.redirector.takes(role, event):
            self._relay(role, event)

    def _note_answer(self, party: Party) -> None:
        notice, answer = self.record.notice, answer_in(party.user_data)
        if isinstance(notice, Confirmation) and answer is not None:
            self.record.notice = replace(notice, answer=answer.name.lower())

    def _end(self, cause: Cause, by: Side | None, party: Party = NOBODY) -> None:
        if not self.over:
            self.redirector.stop(cause)
        super()._end(cause, by, party)

    def _let_go(self) -> None:
        super()._let_go()
        del self.redirector
