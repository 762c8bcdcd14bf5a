"""Floor control messages: RTCP APP packets named MCPT (TS 24.380 8)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

_APP = 204
_NAME = b"MCPT"
_ACK_WANTED = 16


class Kind(IntEnum):
    REQUEST = 0
    GRANTED = 1
    TAKEN = 2
    DENY = 3
    RELEASE = 4
    IDLE = 5
    REVOKE = 6
    QUEUE_POSITION_REQUEST = 8
    QUEUE_POSITION_INFO = 9
    ACK = 10
    UNICAST_MEDIA_FLOW_CONTROL = 11
    QUEUED_FLOOR_REQUESTS = 14
    RELEASE_MULTI_TALKER = 15


class Field(IntEnum):
    PRIORITY = 0
    DURATION = 1
    REJECT_CAUSE = 2
    QUEUE_INFO = 3
    GRANTED_PARTY = 4
    PERMISSION_TO_REQUEST = 5
    USER_ID = 6
    SEQUENCE_NUMBER = 8
    SOURCE = 10
    MESSAGE_TYPE = 12
    INDICATOR = 13
    SSRC = 14
    FUNCTIONAL_ALIAS = 17


class Indicator(IntFlag):
    NORMAL = 0x8000
    BROADCAST = 0x4000
    QUEUEING = 0x0400
    DUAL_FLOOR = 0x0200
    MULTI_TALKER = 0x0080


def u16(value: int) -> bytes:
    return value.to_bytes(2)


@dataclass(frozen=True)
class FloorMessage:
    kind: Kind
    ssrc: int
    fields: dict[int, bytes] = field(default_factory=dict)
    ack_wanted: bool = False

    def number(self, field_id: Field, size: int = 2) -> int | None:
        value = self.fields.get(field_id, b"")
        return int.from_bytes(value[:size]) if len(value) >= size else None

    def text(self, field_id: Field) -> str | None:
        return self.fields.get(field_id, b"").decode(errors="replace") or None

    def __bytes__(self) -> bytes:
        body = b""
        for field_id, value in self.fields.items():
            body += bytes([field_id]) + len(value).to_bytes(2 if field_id >= 192 else 1) + value
            body += bytes(-len(body) % 4)
        first = 0x80 | self.kind | (_ACK_WANTED if self.ack_wanted else 0)
        return struct.pack("!BBHI4s", first, _APP, 2 + len(body) // 4, self.ssrc, _NAME) + body

    @classmethod
    def parse_all(cls, datagram: bytes) -> Iterator["FloorMessage"]:
        """Passes over other RTCP and unknown subtypes. Raises ValueError if one is cut short."""
        while datagram:
            size = 4 * (int.from_bytes(datagram[2:4]) + 1)
            if len(datagram) < size or datagram[0] >> 6 != 2:
                raise ValueError("not a whole RTCP packet")
            packet, datagram = datagram[:size], datagram[size:]
            if packet[1] == _APP and packet[8:12] == _NAME and packet[0] & 15 in list(Kind):
                body = packet[12 : size - packet[-1]] if packet[0] & 0x20 else packet[12:]
                ssrc, ack_wanted = int.from_bytes(packet[4:8]), bool(packet[0] & _ACK_WANTED)
                yield cls(Kind(packet[0] & 15), ssrc, _fields(body), ack_wanted)


def _fields(body: bytes) -> dict[int, bytes]:
    fields: dict[int, bytes] = {}
    position = 0
    while position < len(body):
        field_id = body[position]
        start = position + (3 if field_id >= 192 else 2)
        end = start + int.from_bytes(body[position + 1 : start])
        if end > len(body):
            raise ValueError(f"floor control field {field_id} runs past the packet")
        fields.setdefault(field_id, body[start:end])
        position = end + -end % 4
    return fields
