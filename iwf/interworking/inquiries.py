"""The calls in which we are asking a network for a user who may be in either."""

from dataclasses import dataclass

from iwf.base.side import Side
from iwf.interworking.parties import optional
from iwf.interworking.rules import Rules
from iwf.legs.cause import Cause
from iwf.legs.setups import PrivateSetup
from iwf.mapping.address import Address

# Of one number in one network. It ends the loop with a network that alters the caller each time.
_MOST_AT_ONCE = 8


@dataclass(eq=False)
class Inquiry:
    side: Side
    number: str
    caller: str | None
    returned: bool = False  # the network has handed the call back, so it does not have the user


class Inquiries:
    def __init__(self) -> None:
        self._open: dict[tuple[Side, str], list[Inquiry]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._open.values()))

    def open(self, rules: Rules, side: Side, setup: PrivateSetup) -> Inquiry | None:
        """For a set-up that we send to `side`. None unless its route says `either`."""
        if (number := _sought(rules, side, setup)) is None:
            return None
        inquiry = Inquiry(side, number, _caller(rules, side, setup))
        self._open.setdefault((side, number), []).append(inquiry)
        return inquiry

    def close(self, inquiry: Inquiry) -> None:
        key = inquiry.side, inquiry.number
        self._open[key].remove(inquiry)
        if not self._open[key]:
            del self._open[key]

    def refusal_of(self, rules: Rules, side: Side, setup: PrivateSetup) -> Cause | None:
        """For a set-up from `side`, if it is one of ours that has come back."""
        number = _sought(rules, side, setup) if self._open else None
        if number is None:
            return None
        inquiries, caller = self._open.get((side, number), []), _caller(rules, side, setup)
        if ours := next((each for each in inquiries if each.caller == caller), None):
            ours.returned = True
            return Cause.of_status(404, f"{side.label} has handed our call for {number} back")
        if len(inquiries) >= _MOST_AT_ONCE:
            return Cause.of_status(482, f"calls for {number} keep coming back from {side.label}")
        return None


def _sought(rules: Rules, side: Side, setup: PrivateSetup) -> str | None:
    mapper = rules.mapper
    if not mapper.directory.has_either:
        return None
    for name in filter(None, (setup.called, setup.called_alias)):
        address = name if side is Side.GSMR else optional(mapper.generic_to_gsmr, name)
        if address and mapper.directory.home_of(address) == "either":
            return mapper.number_in(address)
    return None


def _caller(rules: Rules, side: Side, setup: PrivateSetup) -> str | None:
    if side is Side.GSMR:
        return rules.mapper.number_in(setup.caller.address or "")
    return Address.parse(rules.frmcs.caller_id(setup.caller)).key
