"""Calls a transfer's target for the GSM-R user, as an MC client would (TS 24.379 11.1.8)."""

from dataclasses import replace
from enum import Enum, auto

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.interworking.private.names import Names
from iwf.interworking.private.target import place
from iwf.legs.cause import NO_ANSWER, NORMAL, Cause
from iwf.legs.events import Answered, LegEvent, Party, Released
from iwf.legs.leg import Leg
from iwf.legs.setups import PrivateSetup
from iwf.mapping import Refusal
from iwf.mcx.redirection import Redirect
from iwf.media.api import NoPortError

_BYE_WAIT = 5.0  # for the transferor, whose turn it is to end the first call


class State(Enum):
    CALLING = auto()  # the first call goes on
    ALONE = auto()  # the transferor has hung up, and the user waits for the target
    DONE = auto()


class Transfer:
    """Nothing about the first call changes until the target has answered."""

    def __init__(self, names: Names, redirect: Redirect) -> None:
        self.state = State.CALLING
        self.redirect = redirect
        self._names = names
        self._call = names.call
        self._spare: Leg | None = None  # the target's until it answers, then the transferor's
        self._deadline = Alarm(self._call.context.clock)

    def start(self) -> None:
        call = self._call
        try:
            side, setup = place(call.rules.mapper, self.redirect, self._setups())
            self._spare = call.open_far_leg(side, self._on_target)
        except Refusal as refusal:
            self._fail(Cause.of_status(refusal.status, refusal.detail))
        except NoPortError as error:
            self._fail(Cause.of_shortage(error))
        else:
            self._deadline.start(call.rules.calls.transfer_timeout, lambda: self._fail(NO_ANSWER))
            self._spare.dial(setup)

    def _setups(self) -> dict[Side, PrivateSetup]:
        rules, level, redirect = self._call.rules, self._call.level, self.redirect
        user = replace(self._names.user, user_data=())  # a position or confirmation would be stale
        in_gsmr = PrivateSetup("", user, level, priv_answer_mode=self._names.priv_answer_mode)
        in_frmcs = replace(
            in_gsmr,
            # The MCPTT server has allowed the transfer to the ID that its request named.
            caller=replace(rules.translator.party(Side.FRMCS, user), address=redirect.user),
            priority=rules.mapper.requested_priority(level),
            transferred=True,
            replaces=redirect.replaces,
        )
        return {Side.GSMR: in_gsmr, Side.FRMCS: in_frmcs}

    def takes(self, event: LegEvent) -> bool:
        """Sees each event of the transferor's leg; True keeps it from the call."""
        if self.state is State.DONE or not isinstance(event, Released):
            return False
        self.state = State.ALONE
        return True

    def _on_target(self, event: LegEvent) -> None:
        if isinstance(event, Answered):
            self._complete(event.party)
        elif isinstance(event, Released):
            self._fail(event.cause)

    def _complete(self, party: Party) -> None:
        call, target = self._call, self._spare
        assert target is not None
        user, transferor = call.user, call.far
        self.state, self._spare = State.DONE, transferor
        transferor.report_to(lambda _: None)
        if not transferor.closed:
            transferor.stream.play(None)
        self._names.turn_to(target, self.redirect)
        self._names.learn_peer(party.address)
        user.identify(self._connected(target.side, party))
        user.hold(False)
        target.hold(user.held)
        call.connect()
        self._deadline.start(_BYE_WAIT, lambda: transferor.release(NORMAL))
        self._names.conclude(self.redirect, success=True)

    def _connected(self, side: Side, party: Party) -> Party:
        """6.3.3.4.3. The user must not go on seeing the transferor, so there is always a number."""
        rules, redirect = self._call.rules, self.redirect
        if side is Side.GSMR:
            dialled = rules.mapper.called_to_gsmr(redirect.target).uri
            return replace(party, address=party.address or dialled)
        called_alias = redirect.target if redirect.target_is_alias else redirect.alias
        address, alias = party.address or redirect.target, party.function or called_alias
        shown = rules.translator.changed_party(
            Side.GSMR, replace(party, address=address, function=alias)
        )
        return replace(shown, address=shown.address or rules.mapper.calling_to_gsmr(None).uri)

    def _fail(self, cause: Cause) -> None:
        alone = self.state is State.ALONE
        self.stop(cause)
        if alone:
            self._call.drop(cause)

    def stop(self, cause: Cause) -> None:
        self._deadline.stop()
        if self._spare:
            self._spare.release(cause)
        if self.state is not State.DONE:
            self.state = State.DONE
            self._names.conclude(self.redirect, success=False)
