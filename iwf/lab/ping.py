"""Asks a simulated network whether it runs, for a container's health check."""

import secrets
import socket

from iwf.base.net import host_port
from iwf.sip.message import Request
from iwf.sip.transport import Hop

_TIMEOUT = 3.0


def ping(place: Hop) -> None:
    """Raises OSError unless OPTIONS is answered. We are not its IWF, so a refusal will do."""
    family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM if place.reliable else socket.SOCK_DGRAM) as sock:
        sock.settimeout(_TIMEOUT)
        sock.connect((place.host, place.port))
        here, name = host_port(sock.getsockname()[:2]), secrets.token_hex(8)
        uri = f"sip:{host_port((place.host, place.port))}"
        headers = [
            ("Via", f"SIP/2.0/{place.transport.upper()} {here};branch=z9hG4bK{name};rport"),
            ("Max-Forwards", "0"),
            ("From", f"<sip:ping@{here}>;tag={name}"),
            ("To", f"<{uri}>"),
            ("Call-ID", name),
            ("CSeq", "1 OPTIONS"),
        ]
        sock.sendall(bytes(Request("OPTIONS", uri, headers)))
        sock.recv(65_535)
