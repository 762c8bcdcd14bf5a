"""`--target`, against a real server on loopback."""

import contextlib
import select
import socket

import pytest

from iwf.capture.replay import rewrite
from iwf.config import load_config
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from iwf.sip.message import Request, parse
from iwf.sip.sdp import SessionDescription
from iwf.sip.transport import Hop
from tests.capture.tools import CAPTURES, multipart, rewritten, sdp, sip, traffic_of


@pytest.mark.interop
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_call_against_a_running_iwf(replay, tmp_path, transport):
    """The capture's addresses are on loopback here, where we can see that nothing reaches them."""

    def moved(captured):
        data = captured.data.replace(b"192.0.2.", b"127.9.2.").replace(
            b"198.51.100.", b"127.51.100."
        )
        source, destination = (
            (host.replace("192.0", "127.9").replace("198.", "127."), port)
            for host, port in (captured.source, captured.destination)
        )
        return [captured._replace(source=source, destination=destination, data=data)]

    capture = rewritten("private-from-gsmr", tmp_path / "call.pcapng", moved)
    traps = []
    for address in {captured.destination for captured in traffic_of(capture)}:
        traps.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        traps[-1].setblocking(False)
        with contextlib.suppress(OSError):  # somebody has the port on every address
            traps[-1].bind(address)
    live = write_loopback_config(tmp_path / "live", transport=transport)
    settings = load_config(live).settings
    targets = [
        f"--target=gsmr={settings.gsmr.listen[transport == 'tcp']}",
        f"--target=frmcs={settings.frmcs.listen[transport == 'tcp']}",
    ]

    with running_iwf(live, tmp_path / "iwf.log"):
        result = replay(
            capture, "--config", live, *targets, "--out", out := tmp_path / "out.pcapng"
        )

    assert result.stdout.endswith("agrees with the recorded IWF.\n"), result.output
    assert {end[0] for c in traffic_of(out) for end in (c.source, c.destination)} == {"127.0.0.1"}
    assert select.select(traps, [], [], 0)[0] == []
    for trap in traps:
        trap.close()


def test_a_target_that_is_silent(replay):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{free_ports(1)[0]}"
        target = f"127.0.0.1:{silent.getsockname()[1]}"
        result = replay(CAPTURES / "forbidden.pcapng", "--target", target, "--listen", place)
        invite = silent.recv(65535)
    assert result.exit_code == 1 and "The target sent nothing" in result.stderr
    assert invite.startswith(b"INVITE ") and b"192.0.2." not in invite


def test_no_recorded_address_is_left_to_answer_to():
    extra = "c=IN IP4 203.0.113.9\r\na=rtcp:9 IN IP4 203.0.113.9\r\n"
    extra += "a=candidate:1 1 UDP 1 203.0.113.9 9 typ host\r\n"
    good, place = sdp("203.0.113.9", 4000, extra=extra), Hop("udp", "127.0.0.1", 5000)
    for description in (
        good,
        b"x=1\r\n"
        + sdp("203.0.113.9", 4000)[5:].replace(b"o=", b"s=").replace(b"1 IN IP4 203.0.113.9", b""),
    ):
        header, body = multipart(("application/sdp", description), ("text/plain", b"kept"))
        headers = [
            header,
            "Record-Route: <sip:203.0.113.9;lr>",
            "Contact: <sip:a@203.0.113.9:7;maddr=203.0.113.9>;isfocus",
        ]
        recorded = parse(
            sip("INVITE sip:b@203.0.113.9:5060;user=phone SIP/2.0", "a", headers, body)
        )
        request = Request("INVITE", rewrite.request_uri(recorded.uri, place))
        new = None
        if description is good:
            new = rewrite.session(
                SessionDescription.parse(good), place.host, lambda _: ("", 6000), None
            )
        rewrite.fill(request, recorded, place, new, rewrite.Identifiers())
        assert b"203.0.113" not in bytes(request) and b"192.0.2" not in bytes(request)
        assert (
            request.get("Contact") == "<sip:a@127.0.0.1:5000>;isfocus" and b"kept" in request.body
        )
