"""RTCP reports (RFC 3550 6.4 to 6.6)."""

import struct
from typing import NamedTuple

SENDER_REPORT, RECEIVER_REPORT, SOURCE_DESCRIPTION, GOODBYE = 200, 201, 202, 203
_NTP_EPOCH = 2_208_988_800  # seconds from 1900 to 1970
_CNAME = 1


class SenderInfo(NamedTuple):
    wall: float
    timestamp: int
    packets: int
    octets: int


class Reception(NamedTuple):
    ssrc: int
    fraction_lost: int
    lost: int
    highest_sequence: int
    jitter: int  # timestamp units


class LastReport(NamedTuple):
    """The peer's latest sender report, which ours refers to so that it can time the path."""

    ssrc: int
    ntp_middle: int
    arrival: float


def is_rtcp(packet: bytes) -> bool:
    """RFC 5761 4."""
    return len(packet) >= 8 and packet[0] >> 6 == 2 and 192 <= packet[1] <= 223


def read_sender_report(packet: bytes, now: float) -> LastReport | None:
    if packet[1] != SENDER_REPORT or len(packet) < 28:
        return None
    return LastReport(int.from_bytes(packet[4:8]), int.from_bytes(packet[10:14]), now)


def report(
    ssrc: int,
    cname: str,
    sent: SenderInfo | None,
    received: Reception | None,
    last: LastReport | None,
    now: float,
) -> bytes:
    """A compound packet: the report and our CNAME."""
    body = ssrc.to_bytes(4)
    if sent:
        ntp = int((sent.wall + _NTP_EPOCH) * 2**32) % 2**64
        body += struct.pack("!QIII", ntp, sent.timestamp, sent.packets % 2**32, sent.octets % 2**32)
    if received:
        echo = (0, 0)
        if last and last.ssrc == received.ssrc:
            echo = (last.ntp_middle, int((now - last.arrival) * 65536) % 2**32)
        body += struct.pack(
            "!6I",
            received.ssrc,
            received.fraction_lost << 24 | min(received.lost, 0x7FFFFF),
            received.highest_sequence % 2**32,
            min(received.jitter, 0xFFFFFFFF),
            *echo,
        )
    chunk = ssrc.to_bytes(4) + bytes([_CNAME, len(cname)]) + cname.encode()
    chunk += bytes(4 - len(chunk) % 4)
    first = _packet(SENDER_REPORT if sent else RECEIVER_REPORT, int(bool(received)), body)
    return first + _packet(SOURCE_DESCRIPTION, 1, chunk)


def goodbye(ssrc: int) -> bytes:
    return _packet(GOODBYE, 1, ssrc.to_bytes(4))


def _packet(kind: int, count: int, body: bytes) -> bytes:
    return struct.pack("!BBH", 0x80 | count, kind, len(body) // 4) + body
