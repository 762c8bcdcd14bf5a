"""What FRMCS calls the two parties of a private call. A redirection names them, and no dialog."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from iwf.base.side import Side
from iwf.interworking.private.pair import Pair
from iwf.interworking.record import Redirection
from iwf.legs.events import NOBODY, Party
from iwf.legs.leg import Leg
from iwf.legs.setups import PrivateSetup
from iwf.mapping.address import Address
from iwf.mcx.leg import PrivateLeg
from iwf.mcx.redirection import Redirect, report

_MAX_RECORDED = 64
_PARTY = [field.name for field in fields(Party)]


def _keys(*addresses: str | None) -> list[str]:
    return [Address.parse(address).key for address in addresses if address]


class Names:
    def __init__(self, call: Pair) -> None:
        self.call = call
        self.user = NOBODY  # as GSM-R names it
        self.user_ids: list[str] = []
        self.peer_ids: list[str] = []  # empty while we know only an alias
        self.priv_answer_mode: str | None = None

    def begin(self, received: PrivateSetup, onward: PrivateSetup) -> None:
        self.priv_answer_mode = received.priv_answer_mode
        if self.call.record.origin is Side.GSMR:
            self.user = received.caller
            self.user_ids = _keys(self.call.rules.frmcs.caller_id(onward.caller))
            self.peer_ids = [] if onward.called_is_alias else _keys(onward.called)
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

    def learn_user(self, party: Party) -> None:
        self.user = replace(party, address=party.address or self.user.address)
        shown = self.call.rules.translator.changed_party(Side.FRMCS, self.user)
        self.user_ids[1:] = _keys(self.call.rules.frmcs.caller_id(shown))

    def is_user(self, address: str | None) -> bool:
        return any(key in self.user_ids for key in _keys(address))

    def may_be_peer(self, address: str) -> bool:
        return not self.peer_ids or _keys(address)[0] in self.peer_ids

    def replace_peer(self, address: str | None) -> None:
        self.peer_ids = _keys(address)

    def learn_peer(self, connected: str | None = None) -> None:
        far = self.call.far
        holder = far.holder if isinstance(far, PrivateLeg) else None
        self.peer_ids += [key for key in _keys(holder, connected) if key not in self.peer_ids]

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
