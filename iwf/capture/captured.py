"""What a capture holds, once the layers up to UDP, TCP and SCTP are gone."""

import re
from typing import NamedTuple

from iwf.base.net import Address
from iwf.media.rtp.packet import RtpError, payload_of

RTCP_APP = 204  # the packet type of floor control
SIP_START = re.compile(
    rb"[\r\n]*(SIP/2\.0 +[0-9]{3}\b[^\r\n]*|[A-Za-z]+ [^\r\n]{1,2048}? SIP/[0-9]\.[0-9]) *\r?\n"
)


class Captured(NamedTuple):
    """A UDP datagram, or one SIP message from a TCP stream or an SCTP association."""

    packet: int  # the number of the packet that completed it, counted as Wireshark counts
    time: float  # seconds since 1970
    source: Address
    destination: Address
    transport: str
    data: bytes
    cut: bool = False  # by the capture's snapshot length


def rtp_body(data: bytes) -> bytes:
    """Empty if the packet is shorter than its header says."""
    try:
        return payload_of(data)
    except RtpError:
        return b""
