"""Peels link layers, tunnels and IP from a frame, down to the innermost UDP, TCP or SCTP."""

import struct
from collections import Counter

from iwf.capture.captured import SIP_START
from iwf.capture.esp import Esp
from iwf.capture.fragments import Fragments
from iwf.capture.reader import NO_LINK

TCP, UDP, SCTP = 6, 17, 132
# The IP protocol; both hosts; its header with what follows; the bytes not captured.
Segment = tuple[int, bytes, bytes, int]

# What comes next is always named by an EtherType.
_IPV4, _IPV6, _ETHERNET, _MPLS, _PPPOE = 0x0800, 0x86DD, 0x6558, 0x8847, 0x8864
_ERSPAN_2, _ERSPAN_3, _NOTHING = 0x88BE, 0x22EB, 0
_ANY_IP = -1  # the version field tells which
_VLANS = (0x8100, 0x88A8, 0x9100)
_TAG_LENGTHS = {0x8926: 6, 0x893F: 8}  # VN-Tag and E-Tag, which fabric extenders leave on

# By link type: the header's length, and either where its EtherType is or what always follows.
_LINKS: dict[int, tuple[int, int | None, int]] = {
    0: (4, None, _ANY_IP),  # BSD loopback
    1: (14, 12, _NOTHING),  # Ethernet
    12: (0, None, _ANY_IP),  # raw IP, by its older numbers
    14: (0, None, _ANY_IP),
    101: (0, None, _ANY_IP),
    108: (4, None, _ANY_IP),  # OpenBSD loopback
    113: (16, 14, _NOTHING),  # Linux cooked
    228: (0, None, _IPV4),
    229: (0, None, _IPV6),
    276: (20, 0, _NOTHING),  # Linux cooked v2
}
_RAW, _PPP = 101, (9, 50)
_IPV6_OPTIONS, _FRAGMENT, _GRE, _AUTHENTICATION = (0, 43, 60), 44, 47, 51
_ESP, _ICMP = 50, (1, 58)
_IP_TUNNELS = {4: _IPV4, 41: _IPV6, 137: _MPLS, 143: _ETHERNET}
_VXLAN, _GENEVE, _TZSP, _GTP_U, _GRE_IN_UDP = (4789, 8472), 6081, 37008, 2152, 4754
_ESP_IN_UDP, _SCTP_IN_UDP = 4500, 9899  # behind a NAT, only one end has these ports
TUNNEL_PORTS = frozenset((*_VXLAN, _GENEVE, _TZSP, _GTP_U, _GRE_IN_UDP, _ESP_IN_UDP, _SCTP_IN_UDP))
# The EtherType, and of IPv4 and UDP: version, fragment, protocol, both ends and length.
SHORTCUTS = {
    link_type: struct.Struct(f"!{link}B5xHxB2x12sH2x")
    for link_type, link in {1: "12x2s", 101: "0s", 113: "14x2s", 276: "2s18x"}.items()
}
_MAX_LAYERS = 16
_IPV4_HEADER = struct.Struct("!BxHxxHxB").unpack_from


class Layers:
    def __init__(self) -> None:
        self.fragments = Fragments()
        self.unread: Counter[str] = Counter()  # packets that may hide a call, by cause
        self._esp = Esp()

    def peel(self, time: float, link_type: int, data: bytes) -> Segment | None:
        link = _LINKS.get(link_type)
        # These are rare, so they can afford dpkt, which builds an object for each layer.
        if link_type in _PPP or (link_type == 1 and data[12:14] < b"\x06"):
            packet = _by_dpkt(link_type, data)
            if packet:
                return self.peel(time, _RAW, packet)
            self._give_up(data, "a link layer")
            return None
        if link is None:
            if link_type != NO_LINK:
                self.unread[f"link type {link_type} is not supported"] += 1
            return None
        start, type_at, kind = link
        layer = "a link layer"
        try:
            if type_at is not None:
                kind = data[type_at] << 8 | data[type_at + 1]
            for _ in range(_MAX_LAYERS):
                if kind == _IPV4:
                    segment = self._ipv4(time, data, start)
                elif kind == _IPV6:
                    segment = self._ipv6(time, data, start)
                elif kind == _NOTHING:
                    break
                else:
                    layer = f"EtherType {kind:#06x}" if kind > 0 else layer
                    kind, start = _below_ip(kind, data, start)
                    continue
                if segment is None or (segment := self._unwrap(segment)) is None:
                    return None
                protocol, _, data, _ = segment
                if protocol == UDP:
                    port = data[2] << 8 | data[3]
                    if port not in TUNNEL_PORTS or not (inner := _udp_tunnel(port, data)):
                        return segment
                    kind, start = inner
                elif protocol in (TCP, SCTP):
                    return segment
                elif protocol == _GRE:
                    kind, start = _gre(data, 0)
                else:
                    layer = "" if protocol in _ICMP else f"IP protocol {protocol}"
                    kind, start = _IP_TUNNELS.get(protocol, _NOTHING), 0
            self._give_up(data, layer)
        except (IndexError, struct.error):
            self.unread["a header is cut short"] += 1
        return None

    def _give_up(self, data: bytes, layer: str) -> None:
        """`layer` is empty for ICMP."""
        if b"SIP/2.0" in data:
            quoted = "ICMP errors quote SIP that was not delivered"
            self.unread[f"SIP lies within {layer}, which is not read" if layer else quoted] += 1

    def _unwrap(self, segment: Segment) -> Segment | None:
        """Takes off what lies between IP and its payload: ESP, and the UDP of NAT traversal."""
        protocol, hosts, data, missing = segment
        if protocol == UDP:
            ports = _word(data, 0), _word(data, 2)
            if _SCTP_IN_UDP in ports and 4 <= int.from_bytes(data[22:24]) <= len(data) - 20:
                return SCTP, hosts, data[8:], missing
            # IKE begins with four zeros, and a keep-alive is one byte (RFC 3948 2).
            if _ESP_IN_UDP not in ports or len(data) < 32 or not any(data[8:12]):
                return segment
            if not missing and (inner := self._esp.open(hosts, data[8:])):
                return inner[0], hosts, inner[1], 0
            # RTP and SIP may use any port.
            if data[8] >> 6 == 2 or SIP_START.match(data, 8):
                return segment
        elif protocol != _ESP:
            return segment
        elif not missing and (inner := self._esp.open(hosts, data)):
            return inner[0], hosts, inner[1], 0
        self.unread["the snapshot length cut ESP short" if missing else "IPsec is encrypted"] += 1
        return None

    def _ipv4(self, time: float, data: bytes, start: int) -> Segment | None:
        first, length, fragment, protocol = _IPV4_HEADER(data, start)
        if not 0x45 <= first <= 0x4F:
            self._give_up(data, "a damaged IP header")
            return None
        end = start + length if length else len(data)  # segmentation offload leaves it zero
        hosts, payload = data[start + 12 : start + 20], data[start + (first & 15) * 4 : end]
        missing = end - len(data) if end > len(data) else 0
        if fragment & 0x3FFF:
            key = hosts + data[start + 4 : start + 6] + bytes([protocol])
            more = bool(fragment & 0x2000 or missing)
            whole = self.fragments.add(key, time, (fragment & 0x1FFF) * 8, more, payload)
            if whole is None:
                return None
            payload = whole
        if protocol == _AUTHENTICATION:
            protocol, payload = payload[0], payload[(payload[1] + 2) * 4 :]
        return protocol, hosts, payload, missing

    def _ipv6(self, time: float, data: bytes, start: int) -> Segment | None:
        length, protocol = data[start + 4] << 8 | data[start + 5], data[start + 6]
        end = start + 40 + length if length else len(data)
        hosts, payload = data[start + 8 : start + 40], data[start + 40 : end]
        missing = max(0, end - len(data))
        for _ in range(_MAX_LAYERS):
            if protocol in _IPV6_OPTIONS:
                protocol, payload = payload[0], payload[(payload[1] + 1) * 8 :]
            elif protocol == _AUTHENTICATION:
                protocol, payload = payload[0], payload[(payload[1] + 2) * 4 :]
            elif protocol == _FRAGMENT:
                protocol, place = payload[0], payload[2] << 8 | payload[3]
                key, more = hosts + payload[4:8], bool(place & 1 or missing)
                whole = self.fragments.add(key, time, place & ~7, more, payload[8:])
                if whole is None:
                    return None
                payload = whole
            else:
                return protocol, hosts, payload, missing
        return None


def _by_dpkt(link_type: int, data: bytes) -> bytes | None:
    """The IP packet within PPP, or within the 802.3 frames of SNAP and of Cisco's ISL trunks."""
    import dpkt

    try:
        layer = (dpkt.ppp.PPP if link_type in _PPP else dpkt.ethernet.Ethernet)(data)
        while isinstance(layer, dpkt.Packet):
            if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
                return bytes(layer)
            layer = layer.data
    except Exception:  # damaged frames make it raise more than its own errors
        pass
    return None


def _word(data: bytes, at: int) -> int:
    return data[at] << 8 | data[at + 1]


def _below_ip(kind: int, data: bytes, start: int) -> tuple[int, int]:
    """What follows this header, and where."""
    if kind in _VLANS:
        return _word(data, start + 2), start + 4
    if kind == _ANY_IP:
        return {4: _IPV4, 6: _IPV6}.get(data[start] >> 4, _NOTHING), start
    if kind == _ETHERNET:
        return _word(data, start + 12), start + 14
    if kind in _TAG_LENGTHS:
        start += _TAG_LENGTHS[kind]
        return _word(data, start - 2), start
    if kind == _MPLS:
        if not data[start + 2] & 1:
            return _MPLS, start + 4
        # A pseudowire's control word starts with a zero where IP has its version (RFC 4385).
        return (_ANY_IP, start + 4) if data[start + 4] >> 4 else (_ETHERNET, start + 8)
    if kind == _PPPOE:
        return {0x21: _IPV4, 0x57: _IPV6}.get(_word(data, start + 6), _NOTHING), start + 8
    if kind == _ERSPAN_2:
        return _ETHERNET, start + 8
    if kind == _ERSPAN_3:
        carries_ip = data[start + 10] >> 2 & 31 == 2
        return _ANY_IP if carries_ip else _ETHERNET, start + (20 if data[start + 11] & 1 else 12)
    return _NOTHING, start


def _gre(data: bytes, start: int) -> tuple[int, int]:
    flags, kind = data[start], _word(data, start + 2)
    if kind == _ERSPAN_2 and not flags & 0x10:
        kind = _ETHERNET  # ERSPAN type I has no sequence number, and no header of its own
    return kind, start + 4 + 4 * (flags & 0xB0).bit_count()  # checksum, key, sequence number


def _udp_tunnel(port: int, data: bytes) -> tuple[int, int] | None:
    """None for other traffic on a tunnel's port: RTP and SIP may use any."""
    if len(data) < 8 + 24 or port in (_ESP_IN_UDP, _SCTP_IN_UDP):
        return None
    first = data[8]
    if port in _VXLAN:
        return (_ETHERNET, 16) if first in (0x08, 0x88) and not data[15] else None
    if port == _GENEVE:
        return (_word(data, 10), 16 + 4 * first) if first < 0x40 else None
    if port == _GRE_IN_UDP:
        return _gre(data, 8) if not first & 0xCF and not data[9] else None
    if port == _GTP_U:
        if first >> 4 != 3 or data[9] != 0xFF:
            return None
        start = 20 if first & 7 else 16
        while first & 4 and data[start - 1] and data[start]:  # extension headers
            start += 4 * data[start]
        return _ANY_IP, start
    if first != 1 or _word(data, 10) != 1:  # TZSP version 1, holding Ethernet
        return None
    start = 12
    while data[start] != 1:  # tags, up to the end tag
        start += 2 + data[start + 1] if data[start] else 1
    return _ETHERNET, start + 1
