"""Recognises SIP in what we do not read, so that none of it goes missing without a word."""

import re

from iwf.base.net import Address

_SIP_PORTS = range(5060, 5100)
_SIPS_PORT = 5061
_TLS_DATA = b"\x17\x03\x03", b"\x17\x03\x02", b"\x17\x03\x01"
_DTLS_DATA = b"\x17\xfe\xfd", b"\x17\xfe\xff"
_WEBSOCKET = re.compile(rb"(?im)^sec-websocket-protocol:.*\bsip\b")
_SIGCOMP = b"\xf8"  # and above (RFC 3320 7)
_WELL_KNOWN = 1024


def in_message(ends: tuple[Address, Address], transport: str, data: bytes) -> str | None:
    """Why a datagram or an SCTP message that does not begin like SIP may be SIP all the same."""
    ports = ends[0][1], ends[1][1]
    if data.startswith(b"HEP3") and b"SIP/2.0" in data:
        return "SIP in HEP is not supported"
    if b"SIP/2.0" in data:
        return (
            f"SIP over {transport.upper()} lies within a protocol that is not supported, "
            "or its first line is damaged"
        )
    if not any(port in _SIP_PORTS for port in ports):
        return None
    if data.startswith(_TLS_DATA + _DTLS_DATA):
        return "SIP over TLS is encrypted"
    return "SIP is compressed with SigComp" if data >= _SIGCOMP else None


def in_stream(ends: tuple[Address, Address], data: bytes) -> str | None:
    """Why the payload of a TCP segment may be SIP that cannot be read."""
    ports = ends[0][1], ends[1][1]
    if data.startswith(_TLS_DATA):
        if _SIPS_PORT in ports:
            return "SIP over TLS is encrypted"
        if min(ports) >= _WELL_KNOWN:
            return "TLS is encrypted, and may carry SIP"
    elif data.startswith((b"GET ", b"HTTP/1.1 101")) and _WEBSOCKET.search(data):
        return "they begin SIP over WebSocket, which is not supported"
    return None
