"""How long another REC waits while one with very many areas is set up, spoken in and ended."""

import itertools
import multiprocessing
import re
import socket
import statistics
import tempfile
import time
from pathlib import Path

import structlog

from iwf.base.side import Side
from iwf.lab.frmcs import criteria_for
from iwf.lab.speech import synthetic
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.transport import Hop
from tests.server.rig import networks, serving, until

AREAS, INTERVAL, SECONDS = 500, 0.05, 4
_ECHOED = re.compile(rb"^(?:Via|From|To|Call-ID|CSeq):.*\n", re.MULTILINE)
_SDP = (
    "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    "m=audio {} RTP/AVP 8 96\r\na=rtpmap:96 telephone-event/8000\r\n"
)


def answer(request, port, sink):
    sdp = _SDP.format(sink).encode() if request.startswith(b"INVITE") else b""
    headers = b"".join(_ECHOED.findall(request.partition(b"\r\n\r\n")[0] + b"\r\n"))
    headers = re.sub(rb"(?m)^(To:(?!.*tag=).*)\r", rb"\1;tag=1\r", headers)
    rest = f"Contact: <sip:127.0.0.1:{port}>\r\nContent-Type: application/sdp\r\n"
    return b"SIP/2.0 200 OK\r\n%s%sContent-Length: %d\r\n\r\n%s" % (
        headers,
        rest.encode(),
        len(sdp),
        sdp,
    )


def alert(number, port, gcrep, *, raised):
    criteria = criteria_for("FRMCS_CT_REC", f"{number}")
    info = McpttInfo(
        request_uri=gcrep,
        calling_user_id="sip:cab@mcx.rail.example",
        calling_group_id=f"sip:{number}@mcx.rail.example",
        criteria=criteria,
        alert_ind=raised,
    ).part()
    return (
        f"MESSAGE sip:iwf@127.0.0.1 SIP/2.0\r\nMax-Forwards: 70\r\nCSeq: 1 MESSAGE\r\n"
        f"Via: SIP/2.0/UDP 127.0.0.1:{port};branch=z9hG4bK{number}{raised}\r\n"
        f"From: <sip:adhoc@mcx.rail.example>;tag=1\r\nTo: <sip:iwf@127.0.0.1>\r\n"
        f"Call-ID: {number}{raised}\r\nContent-Type: {info.content_type}\r\n"
        f"Content-Length: {len(info.data)}\r\n\r\n"
    ).encode() + info.data


def mgcf(place, frmcs, gcrep, waits):
    """Answers every call. It also raises RECs in FRMCS, and times the INVITE that each causes."""
    sock, other, sink = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(3))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind((place.host, place.port))
    sock.settimeout(0.005)
    sink.bind(("127.0.0.1", 0))
    other.connect((frmcs.host, frmcs.port))
    port, numbers, raised, due = other.getsockname()[1], itertools.count(50000), {}, 0
    while True:
        if (now := time.monotonic()) >= due:
            number, due = next(numbers), now + INTERVAL
            raised[number] = now
            other.send(alert(number, port, gcrep, raised=True))
        try:
            data, source = sock.recvfrom(65535)
        except TimeoutError:
            continue
        if not data.startswith((b"ACK", b"SIP/2.0")):
            sock.sendto(answer(data, place.port, sink.getsockname()[1]), source)
        called = re.match(rb"INVITE sip:04350(\d{5})299", data)
        if called and (number := int(called[1])) in raised:
            waits.put((raised[number], time.monotonic() - raised.pop(number)))
            other.send(alert(number, port, gcrep, raised=False))


def row(waits, what, work):
    began = time.monotonic()
    remark = work() or ""
    time.sleep(SECONDS)
    found = []
    while not waits.empty():
        sent, wait = waits.get()
        found += [wait * 1000] * (sent >= began)
    print(f"| {what}{remark} | {statistics.median(found):.0f} | {max(found):.0f} |", flush=True)


def main():
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the simulator's log
    context = multiprocessing.get_context("fork")
    with (
        tempfile.TemporaryDirectory(prefix="iwf-bench-") as folder,
        serving(Path(folder), media_ports=2 * AREAS + 400) as iwf,
    ):
        settings, waits = iwf.config.settings, context.Queue()
        gcrep = iwf.config.mapper.networks[0].gcrep_mcptt_id
        places = Hop.parse(settings.gsmr.mgcf[0]), Hop.parse(settings.frmcs.listen[0])
        (peer := context.Process(target=mgcf, args=(*places, gcrep, waits), daemon=True)).start()
        with networks(iwf.config, sides=[Side.FRMCS]) as lab:
            frmcs = lab.lab.frmcs

            def call(count):
                began, names = time.monotonic(), (f"{20000 + n}" for n in range(count))
                group = lab.do(frmcs.new_group, criteria_for("FRMCS_CT_REC", *names))
                leg = lab.do(group.invite, gcrep)
                until(lambda: leg.status)
                return f" ({leg.status} after {(time.monotonic() - began) * 1000:.0f} ms)"

            print("Milliseconds from another REC's alert to its INVITE, 20 times a second.\n")
            print("| Meanwhile | Median | Longest |\n|---|---|---|")
            row(waits, "Nothing", lambda: None)
            row(waits, f"A REC with {AREAS} areas is set up", lambda: call(AREAS))
            large = frmcs.groups[-1]
            [link] = [link for link in iwf.get("links") if len(link["areas"]) == AREAS]
            assert all(area["connected"] for area in link["areas"])
            row(waits, "An FRMCS user speaks in it", lambda: lab.do(large.say, synthetic(1.0)))
            row(waits, "It ends, and each area is killed", lambda: lab.do(large.end))
            for count in (1000, 9000):
                row(waits, f"A REC names {count:,} areas", lambda count=count: call(count))
            peer.kill()


if __name__ == "__main__":
    main()
