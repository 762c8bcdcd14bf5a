"""RTCP (RFC 3550 6), with the floor control in it (TS 24.380 8)."""

import struct

from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.mcx.wire.floor_message import Field, FloorMessage

_SR, _RR, _SDES, _BYE, _APP = range(200, 205)
_BLOCK, _CNAME = 24, 1
_QUEUE_SIZE, _QUEUED_USER = 7, 9
_USERS = (Field.GRANTED_PARTY, Field.USER_ID, _QUEUED_USER, Field.FUNCTIONAL_ALIAS)
_NUMBERS: dict[int, int] = {  # with their lengths
    **dict.fromkeys((Field.PRIORITY, Field.DURATION, Field.QUEUE_INFO, _QUEUE_SIZE), 2),
    **dict.fromkeys((Field.PERMISSION_TO_REQUEST, Field.SEQUENCE_NUMBER, Field.SOURCE), 2),
    **dict.fromkeys((Field.MESSAGE_TYPE, Field.INDICATOR), 2),
    Field.SSRC: 6,
}
_TOO_LONG = b"\x06\xff\0\0"  # a field that runs past its packet


def rewrite(scrub: Scrub, datagram: bytes) -> bytes:
    """Raises UnreadableError."""
    packets, rest = [], datagram
    while len(rest) >= 8 and rest[0] >> 6 == 2 and len(rest) >= _size(rest) >= 8:
        packets.append(rest[: _size(rest)])
        rest = rest[_size(rest) :]
    if rest or not packets:
        # SRTCP has more than whole packets too, but hides the name.
        if datagram[1] == _APP and datagram[8:12] == b"MCPT":
            return _faulty(scrub, datagram)
        raise UnreadableError("RTCP that is faulty, or encrypted with a key that is not in the SDP")
    return b"".join(_packet(scrub, packet) for packet in packets)


def _size(packet: bytes) -> int:
    return 4 * (int.from_bytes(packet[2:4]) + 1)


def _framed(count: int, kind: int, body: bytes) -> bytes:
    return struct.pack("!BBH", 0x80 | count, kind, len(body) // 4) + body


def _packet(scrub: Scrub, packet: bytes) -> bytes:
    count, kind, body = packet[0] & 31, packet[1], packet[4:]
    sizes = {_SR: 24 + _BLOCK * count, _RR: 4 + _BLOCK * count, _BYE: 4 * count}
    if kind in sizes and len(body) >= sizes[kind]:
        return _framed(count, kind, body[: sizes[kind]])
    if kind == _SDES and count:
        name = body[6 : 6 + body[5]] if len(body) > 6 and body[4] == _CNAME else b""
        new = scrub.opaque(name.decode("latin-1")).encode()
        chunk = body[:4] + bytes([_CNAME, len(new)]) + new
        return _framed(1, kind, chunk + bytes(4 - len(chunk) % 4))
    try:
        for message in FloorMessage.parse_all(packet):
            return bytes(_floor(scrub, message))
    except ValueError:
        return _faulty(scrub, packet)
    scrub.drop(f"RTCP of type {kind} that is not floor control or a report")
    return b""


def _faulty(scrub: Scrub, packet: bytes) -> bytes:
    scrub.drop("the fields of a faulty floor control message")
    return _framed(packet[0] & 31, _APP, packet[4:12] + _TOO_LONG)


def _floor(scrub: Scrub, message: FloorMessage) -> FloorMessage:
    fields = {}
    for field, value in message.fields.items():
        if field in _NUMBERS:
            fields[field] = value[: _NUMBERS[field]]
        elif field in _USERS:
            fields[field] = scrub.uri(value.decode(errors="replace")).encode()[:255]
        elif field == Field.REJECT_CAUSE:
            phrase = scrub.prose(value[2:].decode(errors="replace"))
            fields[field] = (value[:2] + phrase.encode())[:255]
        else:
            scrub.drop(f"floor control field {field}")
    return FloorMessage(message.kind, message.ssrc, fields, message.ack_wanted)
