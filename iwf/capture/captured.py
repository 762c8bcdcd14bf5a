"""What a capture holds, once the layers up to UDP and TCP are gone."""

from typing import NamedTuple

from iwf.base.net import Address
from iwf.media.rtp.packet import RtpError, payload_of

RTCP_APP = 204  # the packet type of floor control


class Captured(NamedTuple):
    """A UDP datagram, or one SIP message from a TCP stream."""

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
