import asyncio
import contextlib
import os
import socket
import struct
import subprocess
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from iwf.server.transport import connections
from iwf.server.transport.loop import LoopDatagrams
from iwf.server.transport.sockets import ListenError
from iwf.server.transport.udp import UdpListener
from iwf.sip.multipart import Content, Part
from iwf.sip.transport import Hop
from tests.server.wire import (
    client,
    complete_call,
    free_port,
    on_a_loop,
    options,
    outcome,
    rest,
    running,
    until,
)
from tests.sip.script import ANSWER, Text, response_to
from tests.support import judge

END = b"\r\n\r\n"


def address(transport="tcp", host="127.0.0.1"):
    return f"{transport}:{host}:{free_port()}"


def port_of(text):
    return int(text.rpartition(":")[2])


def descriptors():
    """With its first stream, libuv opens /dev/null as a spare for when none is left."""
    return sum(path.resolve() != Path(os.devnull) for path in Path("/proc/self/fd").iterdir())


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_a_loop
async def test_calls_both_ways_leave_no_descriptor(transport, host):
    before = descriptors()
    one, two = address(transport, host), address(transport, host)
    async with running(one, two) as a, running(two, one) as b:
        await complete_call(a, b)
        await complete_call(a, b)
        assert a.transport.connection_count == (transport == "tcp")
        await complete_call(b, a)
        data, source, destination, name = a.seen[0]
        assert (destination, name) == ((host.strip("[]"), port_of(two)), transport)
        assert b.seen[0] == (data, source, destination, name)
    assert descriptors() <= before


@pytest.mark.parametrize(("transport", "mode"), [("udp", "u1"), ("tcp", "t1")])
@pytest.mark.parametrize("scenario", ["uac", "uas"])
@on_a_loop
async def test_sipp_completes_its_calls(transport, mode, scenario, tmp_path):
    own, far = address(transport), address(transport)
    built_in = subprocess.run([judge("sipp"), "-sd", scenario], capture_output=True).stdout
    (tmp_path / "scenario.xml").write_bytes(built_in.replace(b'"4000"', b'"50"'))  # its last pause
    async with running(own, far) as stack:
        sipp = await asyncio.create_subprocess_exec(
            judge("sipp"),
            *("-sf", "scenario.xml", "-t", mode, "-m", "3", "-r", "100", "-nostdin"),
            *("-i", "127.0.0.1", "-p", str(port_of(far)), "-mi", "127.0.0.1", "-ci", "127.0.0.1"),
            *([own.partition(":")[2]] if scenario == "uac" else []),
            cwd=tmp_path,
            stdout=subprocess.DEVNULL,
        )
        try:
            if scenario == "uas":
                table, bound = Path("/proc/net", transport), f":{port_of(far):04X} 00000000:0000"
                await until(lambda: bound in table.read_text())
                for _ in range(3):
                    call = await outcome(stack)
                    await until(lambda call=call: "answered" in call.events)
                    call.session.end()
            assert await sipp.wait() == 0
        finally:
            if sipp.returncode is None:
                sipp.kill()
                await sipp.wait()
        assert len(stack.calls) == 3 and stack.endpoint.dialogs == {}


@pytest.mark.parametrize(
    ("wildcard", "host", "own"), [("0.0.0.0", "127.0.0.1", "127.0.0.5"), ("[::]", "[::1]", "[::1]")]
)
@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_a_loop
async def test_a_wildcard_listener_uses_the_address_that_it_was_called_at(
    transport, wildcard, host, own
):
    port, far = free_port(), address(transport, host)
    async with (
        running(f"{transport}:{wildcard}:{port}", far) as a,
        running(far, f"{transport}:{own}:{port}") as b,
    ):
        assert a.transport.local(a.peers.hops[0]) == (host.strip("[]"), port)
        await complete_call(b, a)
        data, source, _, _ = b.seen[1]
        assert source == (own.strip("[]"), port)
        assert f"Contact: <sip:iwf@{own}:{port}".encode() in data


@on_a_loop
async def test_a_response_leaves_from_the_listener_that_was_asked():
    listeners, far = [address("udp"), address("udp")], address("udp")
    async with running(listeners, far) as a, running(far, listeners[1]) as b:
        await complete_call(b, a)
        assert b.seen[1][1] == ("127.0.0.1", port_of(listeners[1]))


@on_a_loop
async def test_the_advertised_host_is_in_via_and_contact():
    one, two = address("udp"), address("udp")
    async with running(one, two, advertise="iwf.example") as a, running(two, one) as b:
        await complete_call(a, b)
        assert a.seen[0][0].count(f"iwf.example:{port_of(one)}".encode()) == 2


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_a_loop
async def test_a_listener_that_cannot_be_opened(transport):
    taken, free = address(transport), address(transport)
    async with running(taken, free):
        with pytest.raises(ListenError, match=f"^cannot listen on {taken}: Address already in use"):
            async with running([free, taken], free):
                pass
        async with running(free, taken):
            pass


@on_a_loop
async def test_a_refused_connection_fails_over_at_once():
    own, dead, alive = address(), address(), address()
    async with running(own, [dead, alive], sip={"failover_after": 30}) as a:
        call = await outcome(a)
        assert (call.cause.status, call.cause.why) == (
            503,
            f"cannot reach {alive}: Connection refused",
        )
        async with running(alive, own) as b:
            await complete_call(a, b)
        assert [row.state for row in a.peers.status()] == ["down", "up"]


@on_a_loop
async def test_a_datagram_that_cannot_be_sent_fails_its_transaction():
    async with running(address("udp"), address("udp")) as a:
        call = a.dial(Content((), [Part("a/b", bytes(70_000))]))
        await until(lambda: call.cause)
        assert call.cause.why.endswith("Message too long")


@on_a_loop
async def test_a_call_outlives_its_connection():
    one, two = address(), address()
    async with running(one, two) as a, running(two, one) as b:
        b.on_call = lambda call: None
        call = a.dial()
        await until(lambda: len(a.seen) == 2)
        for step in (b.call.session.accept, b.call.session.end):
            await b.transport.stop()
            await until(lambda: a.transport.connection_count == 0)
            await b.transport.start(b.receive)
            seen = len(b.seen)
            step()
            await until(lambda seen=seen: len(b.seen) == seen + 2)
        assert call.events == ["answered", "ended"]


@on_a_loop
async def test_a_request_on_a_stale_connection_is_sent_again_on_a_new_one():
    far, connections_seen = address(), []

    async def serve(reader, writer):
        connections_seen.append(writer)
        head = await reader.readuntil(END)
        invite = Text(head + await reader.readuntil(b"s=offer\r\n"))
        writer.write(response_to(invite, 200, sdp=ANSWER))
        await reader.readuntil(END)  # the ACK
        await reader.read(1)
        writer.transport.abort()  # as a host does that has restarted

    async with await asyncio.start_server(serve, "127.0.0.1", port_of(far)):
        async with running(address(), far) as a:
            for _ in range(2):
                assert (await outcome(a)).events == ["answered"]
            assert len(connections_seen) == 2
        await until(lambda: all(writer.is_closing() for writer in connections_seen))


@on_a_loop
async def test_messages_joined_and_cut_with_keep_alives():
    own = address()
    async with running(own, address()), client(port_of(own)) as (reader, writer):
        writer.write(END)
        assert await reader.readexactly(2) == b"\r\n"
        writer.write(options("TCP", 1) + b"\r\n" + options("TCP", 2) + options("TCP", 3)[:50])
        answers = [Text(await reader.readuntil(END)) for _ in range(2)]
        writer.write(options("TCP", 3)[50:])
        answers.append(Text(await reader.readuntil(END)))
        assert [(text.kind, text["Call-ID"]) for text in answers] == [(200, n) for n in "123"]


@pytest.mark.parametrize(("length", "status"), [("70000", 513), ("many", 400)])
@on_a_loop
async def test_a_stream_that_cannot_be_framed_is_refused_and_closed(length, status):
    own = address()
    async with running(own, address()), client(port_of(own)) as (reader, writer):
        writer.write(options("TCP", extra=f"Content-Length: {length}"))
        assert Text(await rest(reader)).kind == status


@on_a_loop
async def test_only_trusted_addresses_may_connect():
    own = address()
    async with running(own, address()) as a, client(port_of(own), "127.0.0.9") as (reader, writer):
        writer.write(options("TCP"))
        assert (await rest(reader), a.seen) == (b"", [])


@on_a_loop
async def test_allowed_networks_cannot_use_up_the_peers_connections():
    own = address()
    port = port_of(own)
    async with (
        running(own, address(), allow=["127.0.0.9"], sip={"max_connections": 2}),
        client(port, "127.0.0.9") as first,
        client(port, "127.0.0.9") as second,
        client(port) as third,
        client(port) as fourth,
    ):
        for reader, writer in (first, third):
            writer.write(options("TCP"))
            assert Text(await reader.readuntil(END)).kind == 200
        assert [await rest(reader) for reader, _ in (second, fourth)] == [b"", b""]


@on_a_loop
async def test_an_idle_connection_is_closed():
    own = address()
    async with running(own, address(), sip={"idle_timeout": 0.1}) as a:
        async with client(port_of(own)) as (reader, _):
            assert await rest(reader) == b""
        assert a.transport.connection_count == 0


@on_a_loop
async def test_a_message_that_trickles_in_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(connections, "MESSAGE_TIMEOUT", 0.1)
    own = address()
    async with running(own, address()), client(port_of(own)) as (reader, writer):
        with capture_logs() as logs:
            writer.write(options("TCP")[:50])
            assert await rest(reader) == b""
        assert "incomplete" in logs[0]["why"]


@on_a_loop
async def test_a_peer_that_does_not_read_is_dropped():
    own, failures = address(), []
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        async with running(own, f"tcp:127.0.0.1:{deaf.getsockname()[1]}") as a:
            a.transport.taps.clear()
            while not failures:
                a.transport.send(bytes(60_000), a.peers.hops[0], failures.append)
                await asyncio.sleep(0)
            assert "bytes unread" in failures[0]


@on_a_loop
async def test_a_reload_replaces_the_peer_and_keeps_its_call():
    own, old, new = address(), address(host="127.0.0.2"), address(host="127.0.0.3")
    async with running(own, old) as a, running(old, own) as b, running(new, own) as c:
        call = await outcome(a)
        await a.transport.reconfigure(a.side.model_copy(update={"far": [new]}), a.settings, None)
        await complete_call(a, c)
        b.call.session.end()
        await until(lambda: call.cause)
        assert (await outcome(b)).cause.status == 403


@on_a_loop
async def test_a_broken_tap_costs_no_call():
    one, two = address("udp"), address("udp")
    async with running(one, two) as a, running(two, one) as b:
        a.transport.taps.append(lambda *_: 1 / 0)
        with capture_logs():
            await complete_call(a, b)


@on_a_loop
async def test_datagrams_on_the_loop():
    datagrams, received = LoopDatagrams(asyncio.get_running_loop()), []
    one = datagrams.bind(("127.0.0.1", 0), lambda *packet: received.append(packet))
    two = datagrams.bind(("127.0.0.1", 0), lambda data, source: two.send(data * 2, source))
    with pytest.raises(OSError, match="in use"):
        datagrams.bind(one.address, print)
    one.send(b"a", two.address)
    await until(lambda: received)
    assert received == [(b"aa", two.address)]
    for sock in (one, two, two):
        sock.close()
    datagrams.bind(one.address, print).close()


@pytest.fixture
def rush(monkeypatch):
    """Every outbox is busy from its first message on."""
    monkeypatch.setattr("iwf.server.transport.outbox._BUSY", 0)
    monkeypatch.setattr("iwf.server.transport.outbox._WINDOW", float("inf"))


def udp_peer():
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.settimeout(20)
    return sock


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_a_loop
async def test_a_call_completes_in_a_rush(rush, transport):
    one, other = address(transport), address(transport)
    async with running(one, other) as caller, running(other, one) as callee:
        await complete_call(caller, callee)


@on_a_loop
async def test_in_a_rush_a_refusal_still_leaves_before_its_connection_closes(rush):
    own = address()
    async with running(own, address()), client(port_of(own)) as (reader, writer):
        writer.write(options("TCP", extra="Content-Length: 70000"))
        assert (await rest(reader)).startswith(b"SIP/2.0 513 ")


@on_a_loop
async def test_in_a_rush_a_datagram_that_cannot_be_sent_is_reported(rush):
    far, failures = address("udp"), []
    async with running(address("udp"), far) as stack:
        stack.transport.send(bytes(70_000), Hop.parse(far), failures.append)
        await until(lambda: failures)
    assert failures == ["Message too long"]


@on_a_loop
async def test_a_stop_sends_what_waits(rush):
    with udp_peer() as peer:
        far = f"udp:127.0.0.1:{peer.getsockname()[1]}"
        async with running(address("udp"), far) as stack:
            stack.transport.send(b"last", Hop.parse(far))
            assert stack.seen == []
        assert peer.recv(100) == b"last"


@on_a_loop
async def test_a_datagram_that_breaks_its_receiver_loses_no_other_of_the_run():
    own, received = Hop.parse(address("udp")), []
    listener = UdpListener(own, lambda data, *_: received.append(int(data)))
    with contextlib.closing(listener), udp_peer() as peer, capture_logs() as logs:
        for data in (b"1", b"2", b"no number", b"3", b"4"):
            peer.sendto(data, (own.host, own.port))
        await until(lambda: logs)
    assert received == [1, 2, 3, 4]
    assert [entry["event"] for entry in logs] == ["message not handled"]


@on_a_loop
async def test_a_run_is_read_ahead_and_is_not_lost_if_that_fails():
    own, seen = Hop.parse(address("udp")), []

    def read_ahead(run):
        seen.append([int(data) for data, _ in run])
        raise MemoryError

    listener = UdpListener(own, lambda data, *_: seen.append(int(data)), read_ahead)
    with contextlib.closing(listener), udp_peer() as peer, capture_logs() as logs:
        for number in range(6):
            peer.sendto(b"%d" % number, (own.host, own.port))
        await until(lambda: logs)
    assert seen == [0, [1, 2, 3, 4, 5], 1, 2, 3, 4, 5]
    assert [entry["event"] for entry in logs] == ["messages not read ahead"]


@on_a_loop
async def test_a_request_that_meets_a_reset_in_the_same_turn_goes_on_a_new_connection():
    loop, failures = asyncio.get_running_loop(), []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        far = f"tcp:127.0.0.1:{listener.getsockname()[1]}"
        async with running(address(), far) as stack:
            hop = Hop.parse(far)
            stack.transport.send(b"first", hop)
            with (await loop.sock_accept(listener))[0] as old:
                assert await loop.sock_recv(old, 100) == b"first"
                old.send(options("TCP"))
                assert (await loop.sock_recv(old, 1000)).startswith(b"SIP/2.0 200 ")
                old.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            for data in (b"second", b"third"):
                stack.transport.send(data, hop, failures.append)
            with (await loop.sock_accept(listener))[0] as new:
                heard = b""
                while not heard.endswith(b"third"):
                    heard += await loop.sock_recv(new, 100)
                assert (heard, failures) == (b"secondthird", [])


@on_a_loop
async def test_a_ping_right_behind_a_request_gets_its_pong():
    own = address()
    async with running(own, address()), client(port_of(own)) as (reader, writer):
        writer.write(options("TCP") + END)
        assert Text(await reader.readuntil(END)).kind == 200
        assert await asyncio.wait_for(reader.readexactly(2), 5) == b"\r\n"
