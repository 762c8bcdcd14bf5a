"""Floods a real server whose memory is capped. It must refuse clearly, and then carry a call."""

import asyncio
import contextlib
import itertools
import re
import resource
import socket
from pathlib import Path

import pytest

from iwf.config import load_config
from iwf.lab.live import live_lab, run
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.lab.scenarios import SCENARIOS
from iwf.sip.transport import Hop
from tests.sip.script import Text

HEADROOM = 160 << 20  # either flood of datagrams would take more than this if it were kept
INFO = "application/vnd.3gpp.mcptt-info+xml"
CALLED = "sip:04320031101@ims.rail.example;user=gsmr"
SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
_numbers = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    path = write_loopback_config(folder, {"calls": {"overload_wait": 5}})  # the machine may be busy
    with running_iwf(path, folder / "log") as process:
        status = Path(f"/proc/{process.pid}/status").read_text()
        cap = int(re.search(r"VmData:\s+(\d+)", status)[1]) * 1024 + HEADROOM
        resource.prlimit(process.pid, resource.RLIMIT_DATA, (cap, cap))
        yield load_config(path)
        assert process.poll() is None
    log = (folder / "log").read_text()
    assert "Traceback" not in log and "MemoryError" not in log


def listener(config, side):
    return Hop.parse(getattr(config.settings, side).listen[0])[1:]


def request(method, headers="", body="", kind="application/sdp", via=""):
    number = next(_numbers)
    return (
        f"{method} {CALLED} SIP/2.0\r\n"
        f"Via: SIP/2.0/UDP 127.0.0.1;rport;branch=z9hG4bK{number}{via}\r\n"
        f"From: <sip:+4317712345@mgcf.rail.example>;tag=1\r\nTo: <{CALLED}>\r\n"
        f"Call-ID: {number}\r\nCSeq: 1 {method}\r\nContact: <sip:a@127.0.0.1>\r\n{headers}"
        f"Content-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()


@contextlib.contextmanager
def asking(address):
    def ask(data):
        call_id = Text(data)["Call-ID"]
        for _ in range(20):
            sock.send(data)
            with contextlib.suppress(TimeoutError):
                while True:
                    response = Text(sock.recv(65_535))
                    if response["Call-ID"] == call_id and response.kind >= 200:
                        return response
        raise AssertionError("the server does not answer")

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.settimeout(1)
        sock.connect(address)
        yield ask


def nested(depth):
    if not depth:
        return "\r\nx"
    inner = f"--b{depth}\r\n{nested(depth - 1)}\r\n--b{depth}--"
    return f"Content-Type: multipart/mixed;boundary=b{depth}\r\n\r\n{inner}"


@pytest.mark.parametrize(
    ("side", "fields", "status", "cause"),
    [
        ("gsmr", {"headers": "X: y\r\n" * 9000}, 400, "more than 256 header lines"),
        ("gsmr", {"body": SDP + "m=audio 9 RTP/AVP 8\r\n" * 2000}, 488, "more than 16 m= lines"),
        ("gsmr", {"body": SDP + "m=audio 9 RTP/AVP" + " 8" * 9000}, 488, "more than 128 formats"),
        (
            "gsmr",
            {"kind": "multipart/mixed;boundary=b", "body": "--b\r\n\r\n\r\n" * 5000 + "--b--"},
            400,
            "more than 16 parts",
        ),
        (
            "gsmr",
            {"kind": "multipart/mixed;boundary=b", "body": f"--b\r\n{nested(300)}\r\n--b--"},
            400,
            "nested more than 3 deep",
        ),
        (
            "frmcs",
            {"kind": INFO, "body": f"<mcpttinfo>{'<a>' * 99}{'</a>' * 99}</mcpttinfo>"},
            400,
            "nested more than 16 deep",
        ),
        ("frmcs", {"kind": INFO, "body": "<a>" * 20_000}, 400, "not XML"),
        (
            "frmcs",
            {"kind": INFO, "body": f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><a b="&e10;"/>'},
            400,
            "not XML|has a DTD",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_beyond_a_limit_the_refusal_names_it(server, side, fields, status, cause):
    with asking(listener(server, side)) as ask:
        response = ask(request("INVITE", **fields))
    assert response.kind == status
    assert re.search(cause, response["Warning"])


@pytest.mark.interop
def test_floods_leave_room_for_a_call(server):
    address = listener(server, "gsmr")
    with contextlib.ExitStack() as stack:
        ask = stack.enter_context(asking(address))
        for _ in range(3000):  # each response is kept, in case the request comes again
            assert ask(request("OPTIONS", via=";x=" + "y" * 60_000)).kind == 200
        for _ in range(3000):  # each refusal awaits an ACK that never comes
            assert ask(request("INVITE", "Require: x\r\n", "z" * 60_000)).kind == 420
        connections = [stack.enter_context(socket.create_connection(address)) for _ in range(401)]
        for connection in connections[:400]:  # each holds most of a message
            connection.sendall(request("OPTIONS", body="z" * 60_000)[:-1])
        connections[400].settimeout(20)
        assert connections[400].recv(1) == b""

        async def call():
            async with live_lab(server) as lab:
                await run(lab, SCENARIOS["private-from-gsmr"].script(lab))

        asyncio.run(call())
