"""Checks and translates one IP packet, and writes ICMP errors (RFC 1624, 3022, 5508, 8200).

A one's complement sum of 16-bit words is the whole number modulo 65535, so a change of any bytes
moves a checksum by the difference of two numbers. That also holds for a first fragment.
"""

import ipaddress
import struct
from collections.abc import Sequence
from enum import StrEnum

from iwf.gateway.addresses import Network

_TCP, _UDP, _ICMP, _ICMP6, _FRAGMENT, _ROUTING, _AH = 6, 17, 1, 58, 44, 43, 51
_CHECKSUM_AT = {_TCP: 16, _UDP: 6, 33: 6, 136: 6, _ICMP6: 2}  # those that cover the addresses
_OPTIONS = (0, _ROUTING, 60)
_ERRORS = {(4, _ICMP): (3, 11, 12), (6, _ICMP6): (1, 2, 3, 4)}
_LATER_FRAGMENT = -1
LEAST_IPV6_MTU = 1280


class Drop(StrEnum):
    MALFORMED = "malformed"
    NO_SESSION = "no_session"
    WRONG_ADDRESS = "wrong_address"  # not the session's pair of addresses
    WRONG_SOURCE = "wrong_source"  # a datagram that is not from the tunnel's other end
    UNTRANSLATABLE = "untranslatable"
    TOO_BIG = "too_big"
    CONGESTION = "congestion"
    NOT_SENT = "not_sent"


class DropError(Exception):
    def __init__(self, why: Drop) -> None:
        self.why = why


def _layout(packet: bytes | bytearray) -> tuple[int, int, int, int]:
    """Where the addresses begin, the length of one, the upper protocol and where that begins."""
    version = packet[0] >> 4
    if version == 4 and 20 <= (start := (packet[0] & 15) * 4) <= len(packet):
        return 12, 4, _LATER_FRAGMENT if packet[6] & 31 or packet[7] else packet[9], start
    if version != 6 or len(packet) < 40:
        raise DropError(Drop.MALFORMED)
    protocol, start = packet[6], 40
    while protocol in _OPTIONS or protocol == _FRAGMENT:
        if protocol == _ROUTING and packet[start + 3]:  # its last address is not in the header
            raise DropError(Drop.UNTRANSLATABLE)
        if protocol == _FRAGMENT and (packet[start + 2] or packet[start + 3] & 0xF8):
            return 8, 16, _LATER_FRAGMENT, start + 8
        length = 8 if protocol == _FRAGMENT else 8 + 8 * packet[start + 1]
        protocol, start = packet[start], start + length
    return 8, 16, protocol, start


def _is_error(packet: bytes, protocol: int, start: int) -> bool:
    return protocol in (_ICMP, _ICMP6) and packet[start] in _ERRORS.get(
        (packet[0] >> 4, protocol), ()
    )


def _difference(old: bytes | bytearray, new: bytes | bytearray) -> int:
    return ((int.from_bytes(old) - int.from_bytes(new)) << 8 * (len(old) % 2)) % 0xFFFF


def _readdressed(packet: bytes, new: bytes, *, quoted: bool = False) -> bytearray:
    at, _, protocol, start = _layout(packet)
    change, out = _difference(packet[at : at + len(new)], new), bytearray(packet)
    out[at : at + len(new)] = new
    if at == 12:
        out[10:12] = (((out[10] << 8 | out[11]) + change) % 0xFFFF).to_bytes(2)
    if protocol == _AH and not quoted:  # it signs the addresses
        raise DropError(Drop.UNTRANSLATABLE)
    if (offset := _CHECKSUM_AT.get(protocol)) is None:
        return out
    if (place := start + offset) + 2 > len(out):
        if quoted:  # a quotation may end before the checksum
            return out
        raise DropError(Drop.MALFORMED)
    old = out[place] << 8 | out[place + 1]
    if protocol == _TCP:
        out[place : place + 2] = ((old + change) % 0xFFFF).to_bytes(2)
    elif old or protocol != _UDP:  # in UDP, zero means that there is none
        out[place : place + 2] = ((old + change) % 0xFFFF or 0xFFFF).to_bytes(2)
    return out


class Rule:
    """What one direction of a session carries, and the addresses that it then has.

    Where an address is empty, any one in `prefixes` passes unchanged.
    """

    def __init__(
        self, old: tuple[bytes, bytes], new: tuple[bytes, bytes], prefixes: Sequence[Network]
    ) -> None:
        self._old, self._new, self._prefixes = old, new, prefixes
        self._size = len(old[0] or old[1])
        self._pair, self._new_pair = b"".join(old), b"".join(new)
        self._same = old == new
        self._change = _difference(self._pair, self._new_pair)

    def apply(self, packet: bytes) -> bytes | bytearray:
        """Raises DropError."""
        size = len(packet)
        # Nearly every packet is TCP, whole and between the two hosts.
        plain = (
            size >= 40
            and packet[0] == 0x45
            and packet[9] == _TCP
            and not (packet[6] & 31 or packet[7])
        )
        if plain and packet[12:20] == self._pair and packet[2] << 8 | packet[3] == size:
            if self._same:
                return packet
            out, change = bytearray(packet), self._change
            out[10:20] = (((out[10] << 8 | out[11]) + change) % 0xFFFF).to_bytes(2) + self._new_pair
            out[36:38] = (((out[36] << 8 | out[37]) + change) % 0xFFFF).to_bytes(2)
            return out
        try:
            return self._translated(packet)
        except IndexError:
            raise DropError(Drop.MALFORMED) from None

    def _mapped(self, end: int, address: bytes) -> bytes:
        if address == self._old[end]:
            return self._new[end]
        if not self._old[end] and len(address) == self._size:
            ip = ipaddress.ip_address(address)
            if any(ip in prefix for prefix in self._prefixes):
                return address
        raise DropError(Drop.WRONG_ADDRESS)

    def _translated(self, packet: bytes) -> bytes | bytearray:
        at, size, protocol, start = _layout(packet)
        stated = int.from_bytes(packet[2:4]) if size == 4 else 40 + int.from_bytes(packet[4:6])
        if stated != len(packet) or start > stated:
            raise DropError(Drop.MALFORMED)
        source, destination = (
            packet[at : at + size],
            self._mapped(1, packet[at + size : at + 2 * size]),
        )
        if not _is_error(packet, protocol, start):
            new = self._mapped(0, source) + destination
            return packet if self._same else _readdressed(packet, new)
        # Any router may report on a packet that went the other way. The far side cannot reach
        # that router, so the report takes the address of the host that the packet was for.
        quoted = packet[start + 8 :]
        if _layout(quoted)[1] != size:
            raise DropError(Drop.MALFORMED)
        sender = self._mapped(1, quoted[at : at + size])
        receiver = self._mapped(0, quoted[at + size : at + 2 * size])
        out = _readdressed(packet, receiver + destination)
        out[start + 8 :] = _readdressed(quoted, sender + receiver, quoted=True)
        checksum = int.from_bytes(out[start + 2 : start + 4]) + _difference(
            quoted, out[start + 8 :]
        )
        out[start + 2 : start + 4] = (checksum % 0xFFFF).to_bytes(2)
        return out


def _checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def may_be_split(packet: bytes) -> bool:
    """Whether it must be carried even if the tunnel's own datagram has to be fragmented."""
    return not packet[6] & 0x40 if packet[0] >> 4 == 4 else len(packet) <= LEAST_IPV6_MTU


def error_for(packet: bytes, mtu: int = 0) -> bytes | None:
    """Too big, if there is an `mtu`, or else unreachable. None where RFC 1812 4.3.2.7 says."""
    try:
        at, size, protocol, start = _layout(packet)
        if _is_error(packet, protocol, start) or (protocol == _LATER_FRAGMENT and size == 4):
            return None
    except (DropError, IndexError):
        return None
    ends = packet[at + size : at + 2 * size], packet[at : at + size]
    if any(
        ip.is_multicast or ip.is_unspecified or ip.is_reserved
        for ip in map(ipaddress.ip_address, ends)
    ):
        return None
    addresses = b"".join(ends)
    if size == 4:
        kind, rest = bytes([3, 4 if mtu else 1]), mtu.to_bytes(4) + packet[:548]
        body = kind + _checksum(kind + rest) + rest
        head = struct.pack("!BBHIBB", 0x45, 0xC0, 20 + len(body), 0, 64, _ICMP)
        return head + _checksum(head + addresses) + addresses + body
    kind = bytes([2, 0] if mtu else [1, 3])
    rest = (mtu and max(mtu, LEAST_IPV6_MTU)).to_bytes(4) + packet[: LEAST_IPV6_MTU - 48]
    pseudo = addresses + struct.pack("!HH", 4 + len(rest), _ICMP6)
    body = kind + _checksum(pseudo + kind + rest) + rest
    return struct.pack("!IHBB", 6 << 28, len(body), _ICMP6, 64) + addresses + body
