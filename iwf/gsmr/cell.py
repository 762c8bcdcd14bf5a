"""The caller's cell, where an MGCF gives it in P-Access-Network-Info (TS 24.229 7.2A.4)."""

import re

from iwf.mapping.directory import Cell
from iwf.sip.headers import with_params
from iwf.sip.message import Message

# MCC, MNC of two or three digits, then the location area and the cell in hexadecimal.
_CGI = re.compile(r"([0-9]{3})([0-9]{2,3})([0-9A-Fa-f]{4})([0-9A-Fa-f]{4})")


def cell_in(message: Message) -> Cell | None:
    """The network's word counts before the terminal's."""
    values = [with_params(item)[1] for item in message.items("P-Access-Network-Info")]
    for params in sorted(values, key=lambda params: "network-provided" not in params):
        if match := _CGI.fullmatch(params.get("cgi-3gpp") or ""):
            return int(match[1]), int(match[2]), int(match[3], 16), int(match[4], 16)
    return None
