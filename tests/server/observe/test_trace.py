import re
import socket
import subprocess

import pytest

from iwf.capture.writer import PcapngWriter
from iwf.server.observe import hep
from iwf.server.observe.trace import without_keys
from tests.server.rig import networks, serving, until
from tests.support import judge


def tshark(path, *fields, where="sip"):
    options = [word for field in fields for word in ("-e", field)]
    command = [judge("tshark"), "-n", "-r", path, "-Y", where, "-T", "fields", *options]
    command += ["-o", "udp.try_heuristic_first:TRUE", "-o", "tcp.try_heuristic_first:TRUE"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def test_hep_bytes_follow_the_specification():
    packet = hep.encode(
        1313440459.12, b"INVITE", ("212.202.0.1", 12010), ("82.116.0.211", 5060), "udp", 228, b"pw"
    )
    chunks = """
        48455033 0071
        0000 0001 0007 02
        0000 0002 0007 11
        0000 0003 000a d4ca0001
        0000 0004 000a 527400d3
        0000 0007 0008 2eea
        0000 0008 0008 13c4
        0000 0009 000a 4e4982cb
        0000 000a 000a 0001d4c0
        0000 000b 0007 01
        0000 000c 000a 000000e4
        0000 000e 0008 7077
        0000 000f 000c 494e56495445
    """
    assert packet == bytes.fromhex(chunks)


def test_hep_of_ipv6_over_tls_fits_a_datagram():
    packet = hep.encode(0, bytes(70_000), ("::1", 1), ("fe80::2%eth0", 2), "tls", 1)
    assert len(packet) == int.from_bytes(packet[4:6]) == 65_507
    hosts = f"0000 0005 0016 {'00' * 15}01 0000 0006 0016 fe80{'00' * 13}02"
    assert packet[6:].startswith(bytes.fromhex(f"0000 0001 0007 0a 0000 0002 0007 06 {hosts}"))


def test_keys_become_zeros_of_the_same_length():
    sdp = b"a=crypto:1 X inline:Zm9v+/8=|2^20;INLINE:YmFy\r\na=key-mgmt:mikey AQgF\r\ninline:text"
    masked = (
        b"a=crypto:1 X inline:AAAAAAA=|2^20;INLINE:AAAA\r\na=key-mgmt:mikey AAAA\r\ninline:text"
    )
    assert without_keys(sdp) == masked


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """Three calls with SRTP keys, of which the second is traced. Homer hears all."""
    folder = tmp_path_factory.mktemp("traced")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as homer:
        homer.bind(("127.0.0.1", 0))
        homer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        overrides = {
            "trace": {"hep": f"udp:127.0.0.1:{homer.getsockname()[1]}"},
            "media": {"srtp": "required"},
        }
        with serving(folder, overrides) as iwf, networks(iwf.config) as lab:
            calls = []
            for enabled in (False, True, False):
                assert iwf.request("PUT", "trace", {"enabled": enabled}).json["enabled"] is enabled
                assert iwf.post("reload").status == 200  # which leaves the switch as it is
                calls.append(call := lab.call("+4318820001"))
                [live] = iwf.get("calls")
                call.ladder = iwf.get(f"ladders/{live['id']}")
                lab.do(call.hang_up)
                call.record = iwf.record(live["id"])
            offer = lab.lab.frmcs.incoming[1].invite.body
        homer.setblocking(False)
        packets = list(iter(lambda: _waiting(homer), None))
    return iwf, calls, re.search(rb"inline:([^\r|]+)", offer)[1], packets


def _waiting(sock):
    try:
        return sock.recv(65_535)
    except BlockingIOError:
        return None


def test_tshark_reads_the_call_that_was_traced(traced):
    iwf, calls, _, _ = traced
    [path] = until(lambda: list((iwf.folder / "state" / "trace").iterdir()))
    rows = tshark(path, "sip.Call-ID", "sip.Method", "udp.dstport", "_ws.malformed")
    legs = {leg["side"]: leg["call_id"] for leg in calls[1].record["legs"]}
    settings = iwf.config.settings
    places = [settings.gsmr.listen[0], settings.frmcs.mcptt_server[0]]
    assert [(row[0], f"udp:127.0.0.1:{row[2]}") for row in rows if row[1] == "INVITE"] == list(
        zip((legs["gsmr"], legs["frmcs"]), places, strict=True)
    )
    assert [row[0] for row in rows if row[1] == "BYE"] == [legs["gsmr"], legs["frmcs"]]
    assert not any(row[3] for row in rows)


def test_the_key_is_in_nothing_that_the_server_gives_out(traced):
    iwf, calls, key, packets = traced
    files = [iwf.folder / "log", *(iwf.folder / "state").glob("*/*")]
    assert {"", ".jsonl", ".pcapng", ".sqlite3"} <= {path.suffix for path in files}
    everything = b"".join([*packets, *(path.read_bytes() for path in files)])
    assert b"inline:AAAAAAAA" in everything
    assert key[:16] not in everything + repr(calls[1].ladder).encode()


def test_sngrep_reads_our_hep(traced, tmp_path):
    _, calls, _, packets = traced
    with (tmp_path / "hep.pcapng").open("wb") as file:
        writer = PcapngWriter(file)
        for packet in packets:
            writer.write(1e9, packet, ("127.0.0.1", 9061), ("127.0.0.1", 9060))
    command = [judge("sngrep"), "-F", "-N", "-E", "-I", "hep.pcapng"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=30)
    assert re.findall(r"Dialog count: (\d+)", output.stdout)[-1] == str(2 * len(calls))
