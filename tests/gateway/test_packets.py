"""The packet path. dpkt builds what each packet must become, with checksums of its own."""

import struct
from ipaddress import ip_address

import dpkt
import pytest
from dpkt.icmp import ICMP
from dpkt.icmp6 import ICMP6
from dpkt.tcp import TCP
from dpkt.udp import UDP
from hypothesis import given, settings
from hypothesis import strategies as st

from iwf.gateway.plane.forwarder import Forwarder, Tunnel
from iwf.gateway.plane.packets import Rule
from tests.gateway.rig import packet

V4 = "10.0.3.1", "10.73.0.1", "10.72.0.1", "10.0.1.1"  # TSA, ViTS, ViOB, OBA
V6 = "fd03::1", "fd73::1", "fd72::1", "fd01::1"
RELAY = "10.0.2.1", 30000


def packed(*addresses):
    return tuple(ip_address(address).packed for address in addresses)


def udp(data):
    return UDP(sport=5, dport=53, ulen=8 + len(data), data=data)


def icmp(source, kinds, code, rest):
    return (
        ICMP6(type=kinds[1], code=code, data=rest)
        if ":" in source
        else ICMP(type=kinds[0], code=code, data=rest)
    )


def gre(address):
    return b"\0\0\x86\xdd" if ":" in address else b"\0\0\x08\0"


class Trackside:
    def __init__(self, addresses, **options):
        self.sent, self.delivered, self.now = [], [], 0.0
        self.forwarder = Forwarder(
            lambda port, data, to: self.sent.append(data[4:]),
            lambda device, data: self.delivered.append(bytes(data)),
            lambda: self.now,
            **options,
        )
        self.forwarder.connect(
            Tunnel(1, RELAY, RELAY[1], packed(*addresses[:2]), packed(*addresses[2:]))
        )
        self.send, self.dropped = self.forwarder.from_application, self.forwarder.dropped


@settings(max_examples=100)
@given(
    st.sampled_from([4, 16]).flatmap(
        lambda n: st.lists(st.binary(min_size=n, max_size=n), min_size=4, max_size=4)
    ),
    st.binary(max_size=40),
)
def test_translation_gives_the_packet_that_the_host_would_have_sent(addresses, data):
    rule, texts = (
        Rule(tuple(addresses[:2]), tuple(addresses[2:]), ()),
        [str(ip_address(a)) for a in addresses],
    )
    for payload in (TCP(data=data), udp(data), icmp(texts[0], (8, 128), 0, b"ping" + data)):
        assert rule.apply(packet(*texts[:2], payload)) == packet(*texts[2:], payload)


def test_ip_options_and_udp_without_a_checksum():
    side = Trackside(V4)
    options = {"opts": b"\x01\x01\x01\x00", "hl": 6}
    side.send(packet(*V4[:2], **options))
    side.send(packet(*V4[:2], udp(b"x"))[:26] + b"\0\0x")
    assert side.sent == [packet(*V4[2:], **options), packet(*V4[2:], udp(b"x"))[:26] + b"\0\0x"]


def fragments(source, destination):
    whole = packet(source, destination, udp(bytes(range(200))))
    body = whole[-208:]
    for offset, more in ((104, 0), (0, 1)):  # the last arrives first
        piece = body[offset : offset + 104]
        if ":" in source:
            extensions = bytes([44, 0, 1, 4, 0, 0, 0, 0]) + struct.pack(
                "!BxHI", 17, offset | more, 7
            )
            yield whole[:4] + struct.pack("!HB", 120, 60) + whole[7:40] + extensions + piece
        else:
            ends = dict(zip(("src", "dst"), packed(source, destination), strict=True))
            yield bytes(dpkt.ip.IP(**ends, p=17, mf=more, offset=offset // 8, data=piece))


@pytest.mark.parametrize("addresses", [V4, V6])
def test_fragments_in_any_order(addresses):
    side = Trackside(addresses)
    for each in fragments(*addresses[:2]):
        side.send(each)
    assert side.sent == list(fragments(*addresses[2:]))


@pytest.mark.parametrize("quoted", [8, 23])
@pytest.mark.parametrize(("addresses", "router"), [(V4, "10.0.3.254"), (V6, "fd03::fe")])
def test_a_routers_error_is_translated_with_the_packet_that_it_quotes(addresses, router, quoted):
    tsa, vits, viob, oba = addresses

    def error(source, destination, about):
        return packet(
            source,
            destination,
            icmp(source, (11, 3), 0, bytes(4) + about[: len(about) - 23 + quoted]),
        )

    side = Trackside(addresses)
    side.send(error(router, vits, packet(vits, tsa)))
    side.send(error(router, vits, packet(vits, router)))  # about no packet of this session
    assert side.sent == [error(viob, oba, packet(oba, viob))] and side.dropped == {
        "wrong_address": 1
    }


@pytest.mark.parametrize("addresses", [V4, V6])
def test_the_path_mtu(addresses):
    (tsa, vits, *_), six = addresses, addresses is V6

    def sized(size, **fields):
        return packet(
            tsa, vits, TCP(data=bytes(size - (60 if six else 40))), **({} if six else fields)
        )

    side = Trackside(addresses)
    side.send(sized(1468, df=1))
    side.send(big := sized(1469, df=1))
    about = icmp(tsa, (3, 2), 0 if six else 4, (1468).to_bytes(4) + big[: 1232 if six else 548])
    assert len(side.sent) == 1 and side.dropped == {"too_big": 1}
    assert side.delivered == [packet(vits, tsa, about, **({} if six else {"tos": 0xC0}))]
    side.forwarder.learn_mtu(lambda host: 1000)
    side.send(sized(1280))  # IPv6 must carry it, and IPv4 may be fragmented
    side.send(sized(1281, df=1))
    assert len(side.sent) == 2 and side.delivered[1][44 if six else 24 :][:4] == (
        1280 if six else 968
    ).to_bytes(4)


def test_what_belongs_to_no_session_is_dropped_and_counted():
    (tsa, vits, viob, oba), side = V4, Trackside(V4)
    good, arrive = gre(oba) + packet(oba, viob), side.forwarder.from_tunnel
    side.send(packet("10.0.3.2", vits))
    side.send(packet(tsa, vits)[:-1])
    side.send(packet("fe80::1", "ff02::2"))  # the kernel's own
    arrive(2, good, RELAY)
    arrive(1, good, (RELAY[0], 30001))
    arrive(1, gre(oba) + packet(oba, "10.72.0.2"), RELAY)
    arrive(1, gre(oba) + packet(V6[3], V6[2]), RELAY)
    arrive(1, b"\x20\0\x08\0" + bytes(4) + good[4:], RELAY)  # with a key
    assert side.sent == side.delivered == []
    assert side.dropped == {"wrong_address": 3, "malformed": 2, "no_session": 1, "wrong_source": 1}
    checked = b"\x80\0\x08\0" + bytes(4) + good[4:]
    arrive(1, checked[:4] + dpkt.in_cksum(checked).to_bytes(2) + checked[6:], RELAY)
    assert side.delivered == [packet(vits, tsa)]


def test_unreachable_is_sent_at_a_limited_rate_and_never_about_an_error():
    side = Trackside(V4)
    side.send(packet(V4[0], "10.73.0.2", icmp(V4[0], (3, 1), 3, bytes(32))))
    assert side.delivered == []
    for _ in range(500):
        side.send(packet(V4[0], "10.73.0.2"))
    assert len(side.delivered) == 100 and side.delivered[0][20:22] == b"\x03\x01"
    assert side.dropped == {"no_session": 501}


def test_under_congestion_the_critical_category_goes_first():
    side, urgent = Trackside(V4, rate=100_000), packet(V4[0], "10.73.128.1")
    side.forwarder.connect(
        Tunnel(
            2, RELAY, 1, packed(V4[0], "10.73.128.1"), packed(V4[0], "10.73.128.1"), critical=True
        )
    )
    bulk, waits = packet(*V4[:2], udp(bytes(940))), []  # 1,000 octets on the link
    for tick in range(2000):
        side.now = tick / 1000
        side.forwarder.flush()
        side.send(bulk)
        if tick % 100 == 50:
            side.send(urgent)
        waits += [tick % 100 - 50] * (side.sent.count(urgent) - len(waits))
    assert len(waits) == 20 and max(waits) <= 11  # the packet on the link, and one tick
    assert 195 <= len(side.sent) - 20 <= 201 and side.dropped["congestion"] > 1700
