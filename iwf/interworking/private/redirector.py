"""Acts for the GSM-R user of a private call when its FRMCS party forwards or transfers it."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from iwf.base.side import Side
from iwf.interworking.private.forwarding import Forwarding
from iwf.interworking.private.transfer import State, Transfer
from iwf.interworking.record import Redirection
from iwf.legs.cause import NORMAL, Cause
from iwf.legs.events import NOBODY, Answered, LegEvent, Party, PartyChanged
from iwf.legs.leg import Leg
from iwf.legs.setups import PrivateSetup
from iwf.mapping.address import Address
from iwf.mcx.leg import PrivateLeg
from iwf.mcx.redirection import Redirect, report
from iwf.sip.errors import RequestError

if TYPE_CHECKING:
    from iwf.interworking.private.call import PrivateCall

_MAX_RECORDED = 64
_PARTY = [field.name for field in fields(Party)]


def _keys(*addresses: str | None) -> list[str]:
    return [Address.parse(address).key for address in addresses if address]


class Redirector:
    """A request names no dialog, only its two parties, so this keeps what FRMCS calls them."""

    def __init__(self, call: "PrivateCall") -> None:
        self.call = call
        self.user = NOBODY  # as GSM-R names it
        self.user_ids: list[str] = []
        self.peer_ids: list[str] = []  # empty while we know only an alias
        self.priv_answer_mode: str | None = None
        self._forwarding: Forwarding | None = None
        self._transfer: Transfer | None = None

    def begin(self, received: PrivateSetup, onward: PrivateSetup) -> None:
        self.priv_answer_mode = received.priv_answer_mode
        if self.call.record.origin is Side.GSMR:
            self.user = received.caller
            self.user_ids = _keys(self.call.rules.frmcs.caller_id(onward.caller))
            self.peer_ids = [] if onward.called_is_alias else _keys(onward.called)
            self._forwarding = Forwarding(self, received, onward)
        else:
            self.user = Party(onward.called)
            self.user_ids, self.peer_ids = _keys(received.called), _keys(received.caller.address)

    def snapshot(self) -> dict[str, Any]:
        """What an established call needs to be transferred after a recovery, as JSON values."""
        return {
            "user": {name: getattr(self.user, name) for name in _PARTY} | {"user_data": []},
            "user_ids": list(self.user_ids),
            "peer_ids": list(self.peer_ids),
            "priv_answer_mode": self.priv_answer_mode,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.user = replace(Party(**snapshot["user"]), user_data=())
        self.user_ids, self.peer_ids = list(snapshot["user_ids"]), list(snapshot["peer_ids"])
        self.priv_answer_mode = snapshot["priv_answer_mode"]

    def takes(self, side: Side, event: LegEvent) -> bool:
        """Sees each event of the call's two legs; True keeps it from the call."""
        if side is Side.GSMR:
            if isinstance(event, Answered | PartyChanged):
                self.user = replace(event.party, address=event.party.address or self.user.address)
                shown = self.call.rules.translator.changed_party(Side.FRMCS, self.user)
                self.user_ids[1:] = _keys(self.call.rules.frmcs.caller_id(shown))
            return False
        if isinstance(event, PartyChanged):
            if _keys(event.party.address)[0] in self.user_ids:
                return True  # a refresh that repeats whom the caller called
            self.peer_ids = _keys(event.party.address)
        if self._forwarding and self._forwarding.takes(event):
            return True
        if isinstance(event, Answered):
            self._forwarding = None
            self.learn_peer(event.party.address)
        return self._transfer is not None and self._transfer.takes(event)

    def learn_peer(self, connected: str | None = None) -> None:
        far = self.call.far
        holder = far.holder if isinstance(far, PrivateLeg) else None
        self.peer_ids += [key for key in _keys(holder, connected) if key not in self.peer_ids]

    def concerns(self, redirect: Redirect) -> bool:
        if _keys(redirect.user)[0] not in self.user_ids or not isinstance(
            self.call.far, PrivateLeg
        ):
            return False
        self.learn_peer()
        answered = self.call.record.answered is not None
        in_time = self._forwarding is not None if redirect.diversion else answered
        return in_time and (not self.peer_ids or _keys(redirect.by)[0] in self.peer_ids)

    @property
    def awaits_forwarding(self) -> bool:
        return self._forwarding is not None and self._forwarding.waiting

    @property
    def transferring(self) -> Redirect | None:
        transfer = self._transfer
        return transfer.redirect if transfer and transfer.state is not State.DONE else None

    def follow(self, redirect: Redirect) -> None:
        if self._forwarding:
            self._forwarding.follow(redirect)
        elif not self.transferring:
            if self._transfer:
                self._transfer.stop(NORMAL)  # the last transferor may not have hung up yet
            self._transfer = Transfer(self, redirect)
            self._transfer.start()

    def turn_to(self, leg: Leg, redirect: Redirect) -> None:
        self.call.seat_far_leg(leg)
        self.peer_ids = [] if redirect.target_is_alias else _keys(redirect.target)

    def conclude(self, redirect: Redirect, *, success: bool) -> None:
        call, reason = self.call, redirect.diversion.reason if redirect.diversion else "transfer"
        now = call.context.clock.wall()
        entry = Redirection(now, reason, redirect.by, redirect.target, success)
        call.record.redirections[_MAX_RECORDED:] = [entry]
        report(call.rules.frmcs, redirect, success=success)
        call.note("call redirected", reason=reason, target=redirect.target, success=success)

    def stop(self, cause: Cause) -> None:
        if self._forwarding:
            self._forwarding.stop()
            self._forwarding = None
        if self._transfer:
            self._transfer.stop(cause)


def find(redirectors: Iterable[Redirector], redirect: Redirect) -> Redirector:
    """Whose call a request is about. Raises RequestError."""
    found = [redirector for redirector in redirectors if redirector.concerns(redirect)]
    if not found:
        raise RequestError(481, "100 these two parties have no such private call")
    # Withheld callers share one ID. A refusal shows which of their calls is forwarded.
    if waiting := next((r for r in found if r.awaits_forwarding), None):
        return waiting
    if len(found) > 1:
        raise RequestError(485, "100 these two parties have several private calls")
    if found[0].transferring not in (None, redirect):
        raise RequestError(486, "100 the call is already being transferred")
    return found[0]
