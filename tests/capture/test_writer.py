import io

import pytest

from iwf.capture.writer import PcapngWriter
from tests.capture.tools import sip, tshark

CHECKSUMS = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]


def test_tshark_reads_every_transport_without_a_complaint(tmp_path):
    path = tmp_path / "out.pcapng"
    expected = []
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        for a, b in (
            ("192.0.2.1", "192.0.2.2"),
            ("2001:db8::1", "fe80::2%eth0"),
            ("::1", "1.2.3.4"),
        ):
            for port, transport in enumerate(("udp", "tcp", "tls"), 40000):
                for size in (0, 1, 60_000, 60_001):
                    ends = [(a, port), (b, 5060)][:: -1 if size % 2 else 1]
                    expected.append(f"call{len(expected)}")
                    headers = ["Content-Type: application/octet-stream"]
                    data = sip(call_id=expected[-1], headers=headers, body=b"x" * size)
                    writer.write(1_800_000_000.25 + len(expected), data, *ends, transport)

    fields = "sip.Call-ID", "frame.time_epoch", "_ws.expert.severity", "tcp.analysis.flags"
    statuses = [f"{protocol}.checksum.status" for protocol in ("ip", "udp", "tcp")]
    rows = tshark(path, *fields, *statuses, options=CHECKSUMS)

    assert [row[0] for row in rows if row[0]] == expected
    assert rows[0][1] == "1800000001.250000000"
    assert {row[2] for row in rows} <= {"", "2097152"}  # "chat": the handshake
    assert not any(row[3] for row in rows)
    assert {status for row in rows for status in row[4:]} == {"", "1"}


@pytest.mark.parametrize(
    ("data", "host", "transport", "cause"),
    [
        (b"x", "mgcf.example.org", "udp", "not an IP address"),
        (b"x", "::1", "dccp", "udp, tcp, tls or sctp"),
        (bytes(70_000), "::1", "udp", "do not fit"),
    ],
    ids=["name", "transport", "size"],
)
def test_what_cannot_be_written_leaves_the_file_whole(data, host, transport, cause):
    file = io.BytesIO()
    writer = PcapngWriter(file)
    before = file.getvalue()
    with pytest.raises(ValueError, match=cause):
        writer.write(0, data, (host, 1), ("::1", 2), transport)
    assert file.getvalue() == before
