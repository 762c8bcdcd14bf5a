"""Follows the forwardings of a GSM-R user's call, as an MC client would (TS 24.379 11.1.9)."""

from dataclasses import replace

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.interworking.private import history
from iwf.interworking.private.either import Search
from iwf.interworking.private.names import Names
from iwf.interworking.private.target import place
from iwf.legs.cause import Cause
from iwf.legs.events import NOBODY, Alerting, Answered, LegEvent, Released
from iwf.legs.setups import PrivateSetup
from iwf.mapping import Refusal
from iwf.mapping.address import Address
from iwf.mcx.redirection import Redirect, is_forwarded
from iwf.media.api import NoPortError

_REDIRECTED = Cause(23, 480, "the call is forwarded")


class Forwarding:
    """The refusal of the called user and the request to call another come in either order."""

    def __init__(
        self, names: Names, search: Search, received: PrivateSetup, onward: PrivateSetup
    ) -> None:
        self._search = search
        self._names = names
        self._call = names.call
        self._setups = {Side.GSMR: received, Side.FRMCS: onward}
        self._unreported: Redirect | None = None
        self._request_due = Alarm(self._call.context.clock)

    @property
    def waiting(self) -> bool:
        return self._request_due.running

    def takes(self, event: LegEvent) -> bool:
        """Sees each event of the called leg, and keeps it from the call if it returns True."""
        call = self._call
        if isinstance(event, Alerting | Answered):
            self._report(success=True)
        elif isinstance(event, Released):
            again = is_forwarded(event.cause) and call.far.side is Side.FRMCS
            self._report(success=again)
            if again:
                cause = replace(event.cause, text="the call is forwarded, but not said where to")
                self._request_due.start(call.rules.calls.forwarding_wait, lambda: call.drop(cause))
            return again
        return False

    def follow(self, redirect: Redirect) -> None:
        assert redirect.diversion is not None
        call, mapper = self._call, self._call.rules.mapper
        self._request_due.stop()
        self._report(success=True)  # its target has been reached, or it would not forward
        self._unreported = redirect
        added = {
            Side.FRMCS: (redirect.diversion,),
            Side.GSMR: history.to_gsmr(mapper, [redirect.diversion]),
        }
        self._setups = {
            side: replace(setup, history=setup.history + added[side], hops_left=setup.hops_left - 1)
            for side, setup in self._setups.items()
        }
        call.far.release(_REDIRECTED)
        try:
            side, setup = place(mapper, redirect, self._setups)
            if self._loops(side, setup):
                call.drop(history.LOOP)
                return
            leg = call.open_far_leg(side, lambda _: None)
        except Refusal as refusal:
            call.drop(Cause.of_status(refusal.status, refusal.detail, refusal.phrase))
        except NoPortError as error:
            call.drop(Cause.of_shortage(error))
        else:
            self._names.turn_to(leg, redirect)
            call.await_answer()
            call.user.alert(Alerting(181, False, NOBODY))
            self._search.offered(side, setup, self._setups[Side.GSMR])
            leg.dial(setup)

    def _loops(self, side: Side, setup: PrivateSetup) -> bool:
        def identity(address: str) -> str | None:
            if side is Side.GSMR:  # a history has the IMS domain, and a called address does not
                return self._call.rules.mapper.number_in(address)
            return Address.parse(address).key

        passed = {identity(diversion.by) for diversion in setup.history if diversion.by}
        return (
            len(setup.history) > self._call.rules.calls.max_forwardings
            or setup.hops_left < 0
            or identity(setup.called) in passed
        )

    def stop(self) -> None:
        self._request_due.stop()
        self._report(success=False)

    def _report(self, *, success: bool) -> None:
        redirect, self._unreported = self._unreported, None
        if redirect:
            self._names.conclude(redirect, success=success)
