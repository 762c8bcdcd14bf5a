"""A call between one user on each side, from its start or its recovery, with its redirections."""

from collections.abc import Mapping
from typing import Any

from iwf.base.side import Side
from iwf.interworking.call import Context
from iwf.interworking.private.pair import Pair, Role
from iwf.interworking.private.redirector import Redirector
from iwf.interworking.record import CallRecord
from iwf.legs.cause import NO_PORT, Cause
from iwf.legs.events import NOBODY, LegEvent, Party
from iwf.legs.leg import Invitation
from iwf.legs.setups import PrivateSetup
from iwf.media.api import NoPortError


class PrivateCall(Pair):
    def __init__(self, context: Context, record: CallRecord) -> None:
        super().__init__(context, record)
        self.redirector = Redirector(self)

    def start(self, invitation: Invitation, received: PrivateSetup, onward: PrivateSetup) -> None:
        origin, self.arrived = self.record.origin, invitation.arrived
        try:
            self._open_legs_to(Side.FRMCS)
        except NoPortError:
            invitation.refuse(NO_PORT)
            self.drop(NO_PORT)
            return
        caller, callee = (self.user, self.far) if origin is Side.GSMR else (self.far, self.user)
        # The INVITE goes on before all that it need not wait for; no answer can come meanwhile.
        callee.prefer_codecs_of(invitation)
        try:
            callee.dial(onward)
            self.offered(onward)
        finally:
            callee.prefer_codecs_of(caller)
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
        self._open_legs_to(far_side)
        self.user.resume(user, self.connect)
        self.far.resume(far, self.connect)
        self.note("call resumed", **{f"{leg.side}_call_id": leg.call_id for leg in self.legs})

    def _on_event(self, role: Role, event: LegEvent) -> None:
        if not self.redirector.takes(role, event):
            self._relay(role, event)

    def _end(self, cause: Cause, by: Side | None, party: Party = NOBODY) -> None:
        if not self.over:
            self.redirector.stop(cause)
        super()._end(cause, by, party)

    def _let_go(self) -> None:
        super()._let_go()
        del self.redirector
