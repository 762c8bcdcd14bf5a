"""Targets for the gateways: the API's JSON, the application data, and the packet path."""

import ipaddress
import json
from contextlib import suppress
from functools import cache

import dpkt

from iwf.base.clock import VirtualClock
from iwf.gateway.guesses import Answer, Offer
from iwf.gateway.plane.forwarder import Forwarder, Tunnel
from iwf.gateway.plane.packets import error_for
from iwf.gateway.position import GpsdPosition
from iwf.lab.gateway.example import RBC, RBC_REMOTE_ID, TRAIN
from iwf.lab.gateway.virtual import VirtualBench, example_tables
from iwf.mcx.wire import presence
from iwf.mcx.wire.ipcon import IpconInfo, TunnelMedia
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.multipart import Part

_OPEN = {
    "communicationCategory": "critical",
    "localAppIPAddress": {"ipv4Addr": "10.71.1.10"},
    "recipient": {"remoteId": RBC_REMOTE_ID},
}
_BODIES = (
    {"appCategory": "etcs", "staticId": TRAIN, "couplingMode": "loose"},
    _OPEN,
    {"incomingSessionAppResponse": "accepted", "localAppIPAddress": {"ipv4Addr": "10.71.3.10"}},
    {"locReportType": "periodicLocRep", "period": 2, "distance": 5},
)
_RELAY = "10.0.2.1", 30000
# TSA, ViTS, ViOB and OBA.
_ADDRESSES = [
    [ipaddress.ip_address(pattern.format(number)).packed for number in (3, 73, 72, 1)]
    for pattern in ("10.{}.0.1", "fd00:{}::1")
]


@cache
def _bench() -> VirtualBench:
    return VirtualBench(example_tables())


def gateway_json(data: bytes) -> None:
    """The first octet chooses the endpoint. No body may crash it, or leave anything behind."""
    bench, ids, streams = _bench(), [], []
    train, track = bench.gateways.values()
    for gateway, name in ((train, TRAIN), (track, RBC)):
        registered = gateway.ask(name, "POST", "/registrations", _BODIES[0] | {"staticId": name})
        ids.append(registered.json["dynamicId"])
        streams.append(gateway.ask(name, "GET", f"/notifications/{ids[-1]}/events"))
    bench.clock.advance(0.1)
    assert not train.plane.sockets and not track.plane.sockets
    kind, body = sum(data[:1]) % len(_BODIES), data[1:]
    if kind == 2:
        train.ask(TRAIN, "POST", f"/sessions/{ids[0]}", _OPEN)
        bench.clock.advance(0.1)
        session = streams[1].events[-1]["incomingSessionNotif"]["sessionId"]
        answer = track.ask(RBC, "PUT", f"/sessions/{ids[1]}/{session}", body)
    else:
        paths = {0: "/registrations", 1: "/sessions/{}", 3: "/notifications/{}/channels/location"}
        answer = train.ask(TRAIN, "POST", paths[kind].format(ids[0]), body)
    bench.clock.advance(0.1)
    assert 200 <= answer.status < 500, answer.json


def gateway_bodies(data: bytes) -> None:
    """What the service domain and gpsd may send."""
    text, body = data[1:].decode(errors="replace"), data[1:]
    with suppress(ValueError):
        offer = Offer.read(text)
        assert Offer.read(offer.write()) == offer
    for version in (4, 6):
        with suppress(ValueError):
            answer = Answer.read(text, version)
            assert Answer.read(answer.write(), version) == answer
    with suppress(ValueError):
        GpsdPosition(VirtualClock()).read(body)
    with suppress(SipSyntaxError, RequestError):
        IpconInfo.read([IpconInfo().part()._replace(data=body)])
    with suppress(SipSyntaxError):
        presence.read_aliases([Part(presence.PIDF, body)])
    with suppress(RequestError):
        (media := TunnelMedia(("10.0.0.1", 20000), 1)).receive_offer(body)
        media.create_answer()


def gateway_packet(data: bytes) -> None:
    """A packet is passed or counted, and what passes has only the session's addresses."""
    sent, delivered, packet = list[bytes](), list[bytes](), data[1:]
    forwarder = Forwarder(
        lambda _, datagram, __: sent.append(datagram),
        lambda _, p: delivered.append(bytes(p)),
        lambda: 0.0,
        600,
    )
    for port, (tsa, vits, viob, oba) in enumerate(_ADDRESSES):
        forwarder.connect(Tunnel(port, _RELAY, _RELAY[1], (tsa, vits), (viob, oba)))
    forwarder.connect(
        Tunnel(
            2,
            _RELAY,
            _RELAY[1],
            (bytes([10, 9, 0, 1]), b""),
            (bytes([10, 9, 0, 1]), b""),
            (ipaddress.ip_network("10.8.0.0/16"),),
        )
    )
    forwarder.from_application(packet)
    assert len(sent) + forwarder.dropped.total() <= 1
    for datagram in sent:
        pairs = [b"".join(each[2:]) for each in _ADDRESSES] + [bytes([10, 9, 0, 1, 10, 8])]
        assert len(datagram) == 4 + len(packet) and any(pair in datagram[12:44] for pair in pairs)
    for port, (tsa, vits, _, _) in enumerate(_ADDRESSES):
        for gre in (b"", b"\0\0\x86\xdd" if port else b"\0\0\x08\0"):
            delivered.clear()
            before = forwarder.dropped.total()
            forwarder.from_tunnel(port, gre + packet, _RELAY)
            assert len(delivered) + forwarder.dropped.total() == before + 1
            assert all(vits + tsa in each[8:40] for each in delivered)


def _packets() -> list[bytes]:
    found = []
    for tsa, vits, viob, oba in _ADDRESSES:
        for source, destination in ((tsa, vits), (vits, tsa), (oba, viob), (viob, oba)):
            for protocol, payload in (
                (6, bytes(dpkt.tcp.TCP())),
                (17, bytes(dpkt.udp.UDP(sum=1))),
                (44, b"\x11" + bytes(23)),
            ):
                ends = {"src": source, "dst": destination, "data": payload}
                ipv6 = len(source) == 16
                found.append(
                    bytes(
                        dpkt.ip6.IP6(**ends, nxt=protocol, plen=len(payload))
                        if ipv6
                        else dpkt.ip.IP(**ends, p=protocol)
                    )
                )
    return found + [error for packet in found if (error := error_for(packet))]


_IP = ipaddress.ip_address("10.71.1.10")
TARGETS = {target.__name__: target for target in (gateway_json, gateway_bodies, gateway_packet)}
SEEDS = {
    "gateway_json": [
        bytes([kind]) + json.dumps(body).encode() for kind, body in enumerate(_BODIES)
    ],
    "gateway_bodies": [
        b"\0" + body
        for body in (
            Offer(TRAIN, _IP, _IP).write().encode(),
            Answer(_IP, _IP, _IP).write().encode(),
            b'{"class":"TPV","mode":3,"lat":48.5,"lon":8.25,"speed":30}',
            IpconInfo("token", "type", "sip:a@b", priority="110400", application_data="{}")
            .part()
            .data,
            presence.write_aliases("sip:a@b", "c", {"sip:d@e": presence.ACTIVATED}).data,
            TunnelMedia(("10.0.0.2", 30000), 1).create_offer(),
        )
    ],
    "gateway_packet": [b"\0" + packet for packet in _packets()],
}
