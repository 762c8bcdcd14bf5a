"""Peers that DNS names, with dnsmasq as the name server, and large requests."""

import subprocess

import pytest

from iwf.sip.multipart import Content
from tests.server.wire import complete_call, free_port, on_a_loop, running, until
from tests.support import judge


@pytest.fixture(scope="module")
def zone():
    """The name server's address, and the ports of the two hosts of rail.test."""
    port, first, second = free_port(), free_port(), free_port()
    records = [
        "--naptr-record=rail.test,20,10,S,SIP+D2U,,_sip._udp.rail.test",
        "--naptr-record=rail.test,10,10,S,SIP+D2T,,_sip._tcp.core.rail.test",
        "--naptr-record=rail.test,5,10,S,SIPS+D2T,,_sips._tcp.rail.test",
        f"--srv-host=_sip._udp.rail.test,b.rail.test,{second},20",
        f"--srv-host=_sip._udp.rail.test,a.rail.test,{first},10",
        f"--srv-host=_sip._udp.rail.test,gone.rail.test,{first},1",
        f"--srv-host=_sip._tcp.core.rail.test,b.rail.test,{second}",
        "--host-record=a.rail.test,127.0.0.2",
        "--host-record=b.rail.test,127.0.0.3",
    ]
    alone = ["--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/", "--no-daemon"]
    place = ["--bind-interfaces", "--listen-address=127.0.0.1", f"--port={port}"]
    command = [judge("dnsmasq"), *alone, *place, *records]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as server:
        assert b"started" in server.stderr.readline()
        yield {"name_servers": [f"udp:127.0.0.1:{port}"]}, first, second
        server.terminate()


def both(host, port):
    return [f"{transport}:{host}:{port}" for transport in ("udp", "tcp")]


@pytest.mark.parametrize(
    ("peer", "expected"),
    [
        ("udp:rail.test", ["udp:127.0.0.2:{0}", "udp:127.0.0.3:{1}"]),
        ("sip:rail.test", ["tcp:127.0.0.3:{1}", "udp:127.0.0.2:{0}", "udp:127.0.0.3:{1}"]),
        ("tcp:a.rail.test", ["tcp:127.0.0.2:5060"]),
        ("udp:b.rail.test:7", ["udp:127.0.0.3:7"]),
    ],
)
@on_a_loop
async def test_the_order_of_rfc_3263(zone, peer, expected):
    sip, *ports = zone
    async with running(both("127.0.0.1", free_port()), peer, sip=sip) as a:
        await until(lambda: a.peers.trusts(expected[0].split(":")[1]))
        assert list(map(str, a.peers.candidates("far"))) == [e.format(*ports) for e in expected]


@on_a_loop
async def test_a_call_goes_on_to_the_next_target(zone):
    sip, _, second = zone
    own = f"udp:127.0.0.1:{free_port()}"
    async with (
        running(own, "sip:rail.test", sip=sip) as a,
        running(f"udp:127.0.0.3:{second}", own) as b,
    ):
        await until(lambda: a.peers.trusts("127.0.0.3"))
        await complete_call(a, b)


@pytest.mark.parametrize(
    ("size", "listed", "listens", "transport"),
    [(900, 2, 2, "tcp"), (10, 2, 2, "udp"), (900, 1, 2, "udp"), (900, 2, 1, "udp")],
)
@on_a_loop
async def test_a_large_request_goes_over_tcp_where_the_peer_has_it(
    size, listed, listens, transport
):
    own, far = both("127.0.0.1", free_port()), both("127.0.0.1", free_port())
    async with running(own, far[:listed]) as a, running(far[:listens], own[:1]) as b:
        call = a.dial(Content([("Subject", "x" * size)]))
        await until(lambda: call.events)
        data, *_, came_over = b.seen[0]
        assert (call.events, came_over) == (["answered"], transport)
        assert f"Via: SIP/2.0/{transport.upper()} ".encode() in data
