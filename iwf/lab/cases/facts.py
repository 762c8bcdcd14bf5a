"""What a simulated network got, under the names of the expectations, and how each is compared."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from iwf.base.side import Side
from iwf.gsmr import history_info, uui
from iwf.gsmr.dialect import asserted_identity, emlpp_level
from iwf.gsmr.position import position_in
from iwf.lab.call import LabCall
from iwf.lab.cases.addressing import frmcs_priority, is_uri
from iwf.lab.cases.model import Expect, position_of
from iwf.lab.text import Received
from iwf.mapping import Mapper
from iwf.mapping.address import Address
from iwf.mapping.numbers import without_separators
from iwf.mapping.tables import LOWEST_EMLPP, Position
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import criteria, location, resource_lists
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.sip.errors import SipSyntaxError
from iwf.sip.message import Message, Request
from iwf.sip.multipart import parts_of

Facts = dict[str, Any]
_A_FEW_METRES = 1e-4  # degrees


def of_invite(side: Side, invite: Request) -> Facts:
    if side is Side.GSMR:
        return {
            "called": [invite.uri],
            "caller": [asserted_identity(invite)],
            "alias": [_functional_number(invite)],
            "priority": emlpp_level(invite),
            "position": position_in(invite.lines("User-to-User")),
            "user_data": user_data_in(invite),
            "forwardings": [each.reason for each in history_info.read(invite)],
        }
    info, parts = info_of(invite), parts_of(invite)
    wanted = criteria.read(info.criteria)
    position = None
    with contextlib.suppress(SipSyntaxError):  # which then shows as no position
        position = location.read(parts)
    return {
        "called": [
            info.called_alias,
            *resource_lists.read(parts),
            *wanted.targets,
            info.request_uri,
        ],
        "caller": [info.calling_user_id],
        "alias": [info.functional_alias],
        "priority": info.priority,
        "call_type": wanted.call_type,
        "position": position,
        "user_data": user_data_in(invite),
        "forwardings": [each.reason for each in info.history],
    }


def of_text(side: Side, received: Received) -> Facts:
    alias = _functional_number(received.request)
    if side is Side.FRMCS:
        with contextlib.suppress(SipSyntaxError):
            info = McdataInfo.read(parts_of(received.request))
            alias = info.functional_alias if info else None
    return {"called": [received.recipient], "caller": [received.sender], "alias": [alias]}


def connected_in(side: Side, messages: Sequence[Message]) -> list[str | None]:
    """Whom the last of them that names anybody shows as the other party."""
    for message in reversed(messages):
        info = info_of(message)
        shown = [info.called_party_id, info.functional_alias]
        if side is Side.GSMR:
            shown = [asserted_identity(message), _functional_number(message)]
        if any(shown):
            return shown
    return []


def user_data_in(message: object) -> str | None:
    lines = message.lines("User-to-User") if isinstance(message, Message) else []
    return next((payload.hex().upper() for payload in uui.payloads(lines)), None)


def cause_in(leg: LabCall) -> list[int]:
    reasons = leg.ending.lines("Reason") if isinstance(leg.ending, Message) else []
    return [int(cause) for cause in re.findall(r"cause\s*=\s*([0-9]{1,3})", ",".join(reasons))]


def _functional_number(message: Message) -> str | None:
    found = uui.functional_number(tuple(message.lines("User-to-User")))
    return found and (found.digits.lstrip("0") if found.national else found.digits)


def is_address(wanted: str, got: Sequence[str | None]) -> bool:
    """A number is compared with the user part alone, and a URI with the domain too."""
    found = [Address.parse(each) for each in got if each]
    if not is_uri(wanted):
        return any(each.user in (wanted, without_separators(wanted)) for each in found)
    user, host, parameter, _ = Address.parse(wanted)
    return any(
        each[:2] == (user, host) and parameter in ("", each.user_parameter) for each in found
    )


def _is_near(wanted: str, got: Position | None) -> bool:
    pairs = zip(position_of(wanted), got or (), strict=False)
    return got is not None and all(abs(one - other) < _A_FEW_METRES for one, other in pairs)


_SAME: dict[str, Callable[[Any, Any], bool]] = {
    **dict.fromkeys(("called", "caller", "alias", "connected"), is_address),
    **dict.fromkeys(("call_type", "codec"), lambda wanted, got: wanted.upper() == str(got).upper()),
    "position": _is_near,
}


def differences(mapper: Mapper, expect: Expect, facts: Facts) -> Iterator[str]:
    for key in expect.given:
        if key not in facts:
            continue
        wanted, got = getattr(expect, key), facts[key]
        if key == "priority" and (got or 0) > LOWEST_EMLPP:
            wanted = frmcs_priority(mapper, wanted)
        # OTDI carries a functional number without its network's code.
        national = key == "alias" and got == [wanted.removeprefix(mapper.home_network)]
        if not (national or (_SAME[key](wanted, got) if key in _SAME else wanted == got)):
            yield f"expected {key} {shown(wanted)}, but it is {shown(got)}"


def shown(value: object) -> str:
    if isinstance(value, Position):
        return f"{value.latitude:.5f}, {value.longitude:.5f}"
    if isinstance(value, list):
        return " and ".join(str(each) for each in value if each) or "none"
    return (
        "absent" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )
