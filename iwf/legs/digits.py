"""Keys that are pressed in INFO requests, as gateways send them that predate RFC 6086."""

import re

from iwf.sip.errors import RequestError
from iwf.sip.message import Request
from iwf.sip.multipart import parts_of

_RELAY, _PLAIN = "application/dtmf-relay", "application/dtmf"
_SIGNAL = re.compile(rb"^[ \t]*signal[ \t]*=[ \t]*(\S*)", re.IGNORECASE | re.MULTILINE)
_KEYS = "0123456789*#ABCD"
# Some send the event code of RFC 4733 in place of the key. 16 is the hook flash.
_SIGNALS = {key: key for key in _KEYS} | {str(code): key for code, key in enumerate(_KEYS)}


def refuse_other_packages(request: Request, agreed: str = "") -> None:
    """RFC 6086 4.2.2. Raises RequestError."""
    package = (request.get("Info-Package") or "").partition(";")[0].strip()
    if package and package.lower() != agreed:
        why = f"the Info Package {package[:40]} was not agreed"
        raise RequestError(469, why, headers=[("Recv-Info", agreed)])


def digit_in(request: Request) -> str | None:
    """None for an INFO with no body. Raises RequestError or SipSyntaxError."""
    if not request.body:
        return None
    for part in parts_of(request):
        if part.media_type in (_RELAY, _PLAIN):
            found = _SIGNAL.search(part.data)
            signal = (found[1] if found else part.data).strip().decode("ascii", "replace")
            if key := _SIGNALS.get(signal.upper()):
                return key
            raise RequestError(400, f"the signal {signal[:20]!r} is none of the keys {_KEYS}")
    accept = ("Accept", f"{_RELAY}, {_PLAIN}")
    raise RequestError(415, "the body of the INFO holds no digit", headers=[accept])
