"""Looks for a user who may be in either network: in FRMCS, then in GSM-R (FRS 10.2.4.36).

The networks may do the same, and hand the call back to us. ISUP keeps neither Max-Forwards nor
History-Info, so we know such a call by its parties.
"""

from dataclasses import replace

from iwf.base.side import Side
from iwf.interworking.inquiries import Inquiry
from iwf.interworking.parties import optional
from iwf.interworking.private.names import Names
from iwf.legs.cause import HANDED_OVER, Cause
from iwf.legs.events import Alerting, Answered, LegEvent, Released
from iwf.legs.setups import PrivateSetup
from iwf.media.api import NoPortError

_UNKNOWN = (404, 604)


class Search:
    """Sees each set-up that goes to the called party, and what comes of it."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._call = names.call
        self._inquiry: Inquiry | None = None
        self._next: PrivateSetup | None = None  # for GSM-R, if FRMCS does not have the user
        self._fault: Cause | None = None  # why FRMCS could not say

    def offered(self, side: Side, setup: PrivateSetup, from_gsmr: PrivateSetup | None) -> None:
        """`from_gsmr` is the same call as a GSM-R caller made it."""
        self.stop()
        call, mapper = self._call, self._call.rules.mapper
        self._inquiry = call.context.inquiries.open(call.rules, side, setup)
        if self._inquiry and side is Side.FRMCS and from_gsmr:
            group = mapper.inviting_group(from_gsmr.additional_calling or "")
            called = optional(mapper.called_to_gsmr, self._inquiry.number)
            if called and not (group and mapper.is_rec(group)):
                self._next = replace(from_gsmr, called=called)

    def takes(self, event: LegEvent) -> bool:
        """Sees each event of the called leg, and keeps it from the call if it returns True."""
        if isinstance(event, Answered) or (isinstance(event, Alerting) and event.status == 180):
            self.stop()  # the user has been found
        if not isinstance(event, Released) or self._inquiry is None:
            return False
        cause, setup, fault = event.cause, self._next, self._fault
        unknown = cause.status in _UNKNOWN or self._inquiry.returned
        self.stop()
        if fault and unknown:  # the user may well be in FRMCS, so "unknown" would be untrue
            self._call.drop(fault)
            return True
        failed = cause.fault and not cause.preempted and cause is not HANDED_OVER
        if setup is None or not (unknown or failed):
            return False
        self._go_on(setup, None if unknown else cause)
        return True

    def _go_on(self, setup: PrivateSetup, fault: Cause | None) -> None:
        call = self._call
        why = f"FRMCS failed ({fault.text})" if fault else "Nobody holds the alias in FRMCS"
        call.record.routing.append(f"{why}, so the call goes on in GSM-R.")
        try:
            leg = call.open_far_leg(Side.GSMR, lambda _: None)
        except NoPortError as error:
            call.drop(Cause.of_shortage(error))
            return
        call.seat_far_leg(leg)
        self._names.replace_peer(None)
        self.offered(Side.GSMR, setup, None)
        self._fault = fault
        call.await_answer()
        leg.dial(setup)
        call.note("call goes on in GSM-R", why=why, called=setup.called, gsmr_call_id=leg.call_id)

    def stop(self) -> None:
        if self._inquiry:
            self._call.context.inquiries.close(self._inquiry)
        self._inquiry = self._next = self._fault = None
