"""RTP packets (RFC 3550 5.1)."""

import struct

HEADER = struct.Struct("!BBHII")
MARKER = 0x80
COMFORT_NOISE = 13  # RFC 3389


class RtpError(ValueError):
    """Not an RTP packet."""


def payload_of(packet: bytes) -> bytes:
    """What is left without the header, its CSRCs and extension, and the padding."""
    if len(packet) < HEADER.size or packet[0] >> 6 != 2:
        raise RtpError("not RTP version 2")
    start, end = HEADER.size + 4 * (packet[0] & 15), len(packet)
    if packet[0] & 0x10:
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    if packet[0] & 0x20:
        end -= packet[-1]
    if start > end:
        raise RtpError("shorter than its header says")
    return packet[start:end]


def difference(later: int, earlier: int) -> int:
    """Between two timestamps, across a wrap."""
    return (later - earlier + 0x80000000 & 0xFFFFFFFF) - 0x80000000
