"""Our SIP stack on real loopback sockets."""

import asyncio
import contextlib
import functools
import socket

import uvloop

from iwf.server.transport.loop import LoopClock
from iwf.server.transport.resolver import system_lookup
from iwf.server.transport.sockets import SipSockets
from tests.sip.stack import Stack


def on_a_loop(test):
    """Runs a coroutine test, and fails it if a callback raises."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        async def main():
            errors = []
            asyncio.get_running_loop().set_exception_handler(lambda _, e: errors.append(e))
            await asyncio.wait_for(test(*args, **kwargs), 60)
            assert errors == []

        uvloop.run(main())

    return run


def free_port():
    """Free for UDP and TCP, on IPv4 and IPv6."""
    while True:
        with socket.socket(socket.AF_INET6) as tcp, contextlib.suppress(OSError):
            tcp.bind(("::", 0))
            with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as udp:
                udp.bind(("::", tcp.getsockname()[1]))
                return udp.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def running(listen, far, lookup=system_lookup, **settings):
    """A stack that answers every call. `seen` has what its tap saw."""
    stack = Stack(
        LoopClock(asyncio.get_running_loop()),
        lambda stack: SipSockets(stack.side, stack.peers, stack.settings, lookup=lookup),
        [listen] if isinstance(listen, str) else listen,
        [far] if isinstance(far, str) else far,
        seed=None,
        **settings,
    )
    stack.seen = []
    stack.transport.taps.append(lambda *seen: stack.seen.append(seen))
    stack.on_call = lambda call: call.session.accept()
    await stack.transport.start(stack.receive)
    try:
        yield stack
    finally:
        await stack.transport.stop()


async def outcome(stack):
    """Dials, and returns the call once it is answered or has failed."""
    call = stack.dial()
    await until(lambda: call.events)
    return call


async def complete_call(caller, callee):
    call = await outcome(caller)
    assert (call.events, call.cause) == (["answered"], None)
    callee.call.session.end()
    await until(lambda: call.cause)
    assert call.cause.method == "BYE"


def options(transport, number=1, extra=""):
    return (
        "OPTIONS sip:iwf.example SIP/2.0\r\n"
        f"Via: SIP/2.0/{transport} 127.0.0.1;branch=z9hG4bK{number};rport\r\n"
        "From: <sip:a@peer.example>;tag=1\r\nTo: <sip:iwf.example>\r\n"
        f"Call-ID: {number}\r\nCSeq: 1 OPTIONS\r\n{extra or 'Content-Length: 0'}\r\n\r\n"
    ).encode()


@contextlib.asynccontextmanager
async def client(port, source="127.0.0.1", **tls):
    reader, writer = await asyncio.open_connection("127.0.0.1", port, local_addr=(source, 0), **tls)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def rest(reader):
    """What comes until the connection ends."""
    try:
        return await reader.read()
    except OSError:
        return b""
