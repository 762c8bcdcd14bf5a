"""Asks a simulated network whether it runs, and whether a peer is a simulated one at all."""

import secrets
import socket

from iwf.base.net import host_port
from iwf.lab.station import AGENT
from iwf.sip.message import Request
from iwf.sip.transport import Hop

_TIMEOUT = 3.0
_MARKS = (f"Server: {AGENT}\r\n", f"Warning: 399 {AGENT} ")


def is_simulated(place: Hop) -> bool:
    """False too if it does not answer, or cannot be asked without a certificate."""
    try:
        answer = ping(place) if place.transport in ("udp", "tcp") and place.port else b""
    except OSError:
        return False
    return any(f"\r\n{mark}".encode() in answer for mark in _MARKS)


def ping(place: Hop) -> bytes:
    """Raises OSError unless OPTIONS is answered. We are not its IWF, so a refusal will do."""
    family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM if place.reliable else socket.SOCK_DGRAM) as sock:
        sock.settimeout(_TIMEOUT)
        sock.connect((place.host, place.port))
        if place.transport == "tls":  # it listens, and more would take a certificate
            return b""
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
        return sock.recv(65_535)
