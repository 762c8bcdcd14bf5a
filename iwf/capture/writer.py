"""Writes messages as a pcapng file of raw IP packets."""

import socket
import struct
import zlib
from collections import OrderedDict
from typing import BinaryIO

from iwf import __version__
from iwf.base.net import Address
from iwf.capture.recent import Recent

_LINKTYPE_RAW = 101
_TCP, _UDP, _SCTP = 6, 17, 132
_SYN, _PSH, _ACK = 0x02, 0x08, 0x10
_SEGMENT = 1400
_MAX_DATAGRAM = 65_507
_MAX_CONNECTIONS = 4096
_MAPPED = bytes(10) + b"\xff\xff"


class PcapngWriter:
    """Each `write` hands the file whole blocks. Flushing and closing are the caller's."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._identification = 0
        # For each connection, the next sequence number of either end.
        self._connections: OrderedDict[frozenset[Address], dict[Address, int]] = OrderedDict()
        self._tsns: Recent[tuple[Address, Address], int] = Recent(_MAX_CONNECTIONS)
        section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + _option(4, f"iwf {__version__}")
        interface = struct.pack("<HHI", _LINKTYPE_RAW, 0, 0)
        file.write(_block(0x0A0D0D0A, section + bytes(4)) + _block(1, interface))

    def write(
        self,
        time: float,
        data: bytes,
        source: Address,
        destination: Address,
        transport: str = "udp",
    ) -> None:
        """`time` is in seconds since 1970. "tls" is written like "tcp", as the clear text.

        Raises ValueError for a host that is no IP address, or a datagram that UDP cannot hold.
        """
        hosts = _packed(source[0]), _packed(destination[0])
        if len(hosts[0]) != len(hosts[1]):
            hosts = (_MAPPED + hosts[0])[-16:], (_MAPPED + hosts[1])[-16:]
        if transport == "udp":
            packets = [self._datagram(hosts, source[1], destination[1], data)]
        elif transport in ("tcp", "tls"):
            packets = self._segments(hosts, source, destination, data)
        elif transport == "sctp":
            packets = self._chunks(hosts, source, destination, data)
        else:
            raise ValueError(f"the transport must be udp, tcp, tls or sctp, not {transport!r}")
        high, low = divmod(max(0, round(time * 1_000_000)), 1 << 32)
        self._file.write(
            b"".join(
                _block(6, struct.pack("<5I", 0, high, low, len(packet), len(packet)) + packet)
                for packet in packets
            )
        )

    def _datagram(
        self, hosts: tuple[bytes, bytes], source: int, destination: int, data: bytes
    ) -> bytes:
        if len(data) > _MAX_DATAGRAM:
            raise ValueError(f"{len(data)} bytes do not fit in a UDP datagram")
        datagram = struct.pack("!4H", source, destination, 8 + len(data), 0) + data
        return self._ip(hosts, _UDP, datagram, checksum_at=6)

    def _segments(
        self, hosts: tuple[bytes, bytes], source: Address, destination: Address, data: bytes
    ) -> list[bytes]:
        def segment(sender: Address, flags: int, payload: bytes = b"") -> bytes:
            receiver, pair = (destination, hosts) if sender == source else (source, hosts[::-1])
            sequence, acknowledged = numbers[sender], numbers[receiver] if flags & _ACK else 0
            numbers[sender] = (sequence + len(payload) + bool(flags & _SYN)) % 2**32
            header = struct.pack(
                "!HHIIBBHI", sender[1], receiver[1], sequence, acknowledged, 0x50, flags, 65535, 0
            )
            return self._ip((pair[0], pair[1]), _TCP, header + payload, checksum_at=16)

        packets = []
        key = frozenset((source, destination))
        if key in self._connections:
            self._connections.move_to_end(key)
            numbers = self._connections[key]
        else:
            # A connection that was forgotten starts again with other numbers, as a real one would.
            first = self._identification << 16
            numbers = self._connections[key] = {source: first, destination: first ^ 0x40000000}
            if len(self._connections) > _MAX_CONNECTIONS:
                self._connections.popitem(last=False)
            packets += [segment(source, _SYN), segment(destination, _SYN | _ACK)]
            packets.append(segment(source, _ACK))
        for start in range(0, len(data), _SEGMENT):
            last = start + _SEGMENT >= len(data)
            packets.append(segment(source, _ACK | _PSH * last, data[start : start + _SEGMENT]))
            packets.append(segment(destination, _ACK))
        return packets

    def _chunks(
        self, hosts: tuple[bytes, bytes], source: Address, destination: Address, data: bytes
    ) -> list[bytes]:
        """Unordered DATA on stream 0, as RFC 4168 5.1 has it."""
        from dpkt.crc32c import cksum

        # The tag tells associations apart, whatever their addresses.
        tag = zlib.crc32(hosts[0] + hosts[1]) or 1
        header, packets = struct.pack("!HHI", source[1], destination[1], tag), []
        for start in range(0, len(data), _SEGMENT):
            piece = data[start : start + _SEGMENT]
            flags = 4 | 2 * (start == 0) | (start + _SEGMENT >= len(data))
            tsn = self._tsns[source, destination] = self._tsns.get((source, destination), 0) + 1
            chunk = struct.pack("!BBHI8x", 0, flags, 16 + len(piece), tsn % 2**32)
            chunk += piece + bytes(-len(piece) % 4)
            checksum = cksum(header + bytes(4) + chunk).to_bytes(4)
            packets.append(self._ip(hosts, _SCTP, header + checksum + chunk, checksum_at=None))
        return packets

    def _ip(
        self, hosts: tuple[bytes, bytes], protocol: int, payload: bytes, checksum_at: int | None
    ) -> bytes:
        addresses = hosts[0] + hosts[1]
        if checksum_at is not None:
            checksum = _checksum(addresses + struct.pack("!HH", protocol, len(payload)) + payload)
            if protocol == _UDP and checksum == bytes(2):
                checksum = b"\xff\xff"  # zero would mean that there is none (RFC 768)
            payload = payload[:checksum_at] + checksum + payload[checksum_at + 2 :]
        self._identification = (self._identification + 1) & 0xFFFF
        if len(addresses) == 32:
            return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + addresses + payload
        start = struct.pack(
            "!BBHHHBB", 0x45, 0, 20 + len(payload), self._identification, 0, 64, protocol
        )
        return start + _checksum(start + addresses) + addresses + payload


def _packed(host: str) -> bytes:
    try:
        if ":" in host:
            return socket.inet_pton(socket.AF_INET6, host.partition("%")[0])
        return socket.inet_pton(socket.AF_INET, host)
    except OSError:
        raise ValueError(f"{host!r} is not an IP address") from None


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The one's complement sum of 16-bit words is the whole number modulo 65535."""
    total = int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF or 0xFFFF
    return (0xFFFF - total).to_bytes(2)


def _option(code: int, text: str) -> bytes:
    value = text.encode()
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length
