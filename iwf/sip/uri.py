"""SIP URIs (RFC 3261 19.1)."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from iwf.sip.errors import SipSyntaxError

_SIP_URI = re.compile(
    r"(sips?):(?:([^@\s<>\"]+)@)?(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::([0-9]{1,5}))?"
    r"((?:;[^;?\s<>\"]+)*)(?:\?([^\s<>\"]*))?",
    re.IGNORECASE | re.ASCII,
)


class Uri(NamedTuple):
    """The parts of a URI, escapes and all."""

    scheme: str
    user: str | None
    host: str
    port: int | None
    params: Mapping[str, str]
    headers: str

    @classmethod
    def parse(cls, text: str) -> "Uri":
        match = _SIP_URI.fullmatch(text)
        if not match or not text.isprintable():
            raise SipSyntaxError(f"{text[:80]!r} is not a SIP URI")
        scheme, user, ipv6, host, port, params, headers = match.groups()
        if port and not 0 < int(port) < 65536:
            raise SipSyntaxError(f"{text[:80]!r} has an impossible port")
        pairs = (param.partition("=") for param in params.split(";")[1:])
        return cls(
            scheme.lower(),
            user,
            (ipv6 or host).lower(),
            int(port) if port else None,
            MappingProxyType({name.lower(): value for name, _, value in pairs}),
            headers or "",
        )
