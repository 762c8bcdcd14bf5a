"""The private headers that an IMS expects of its neighbours (TS 24.229 4.5, 5.7)."""

import re

from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import NameAddr, parse_params, quote
from iwf.sip.message import Header, Message

CHARGING = "P-Charging-Vector"
EARLY_MEDIA = "P-Early-Media"

_TOKEN = re.compile(r"[A-Za-z0-9.!%*_+`'~-]+")
_LONGEST_VALUE = 200


def _value(text: str) -> str:
    return text if _TOKEN.fullmatch(text) else quote(text[:_LONGEST_VALUE])


def icid_of(message: Message) -> str | None:
    """The IMS charging identity, which is the same on every hop of a call (RFC 7315 4.6)."""
    line = message.get(CHARGING)
    return parse_params(line).get("icid-value") if line else None


def charging_request(icid: str, ioi: str) -> Header:
    return CHARGING, f"icid-value={_value(icid)};orig-ioi={_value(ioi)}"


def charging_response(request_line: str, ioi: str) -> list[Header]:
    """Repeats the identity and who originates, and says who terminates."""
    given = parse_params(request_line)
    if not given.get("icid-value"):
        return []
    kept = [f"{key}={_value(given[key])}" for key in ("icid-value", "orig-ioi") if given.get(key)]
    return [(CHARGING, ";".join([*kept, f"term-ioi={_value(ioi)}"]))]


def early_media_allowed(message: Message) -> bool | None:
    """Whether the callee's network lets us play it (RFC 5009 8). None if it does not say."""
    for item in message.items(EARLY_MEDIA):  # the first is for the first m= line
        if (word := item.lower()) in ("sendrecv", "sendonly", "recvonly", "inactive"):
            return word.startswith("send")
    return None


def served_originator(message: Message) -> str | None:
    """The user for whom an S-CSCF passes the request on, if that is its sender (RFC 5502)."""
    try:
        served = NameAddr.parse(line) if (line := message.get("P-Served-User")) else None
    except SipSyntaxError:
        return None
    return served.uri if served and served.params.get("sescase", "").lower() == "orig" else None


def served_user(uri: str) -> Header:
    """For a request that we originate on a user's behalf."""
    return "P-Served-User", f"<{uri}>;sescase=orig"
