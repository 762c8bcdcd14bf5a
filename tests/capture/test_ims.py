"""SIP as IMS traces carry it: in ESP with NULL encryption, and over SCTP."""

import random
import struct

import dpkt
import pytest

from tests.capture.tools import (
    CAPTURES,
    A,
    B,
    call_ids,
    ethernet,
    inspected,
    ip,
    pcap,
    sip,
    traffic_of,
    tshark,
    udp,
    written,
)

RAW, ESP, SCTP = 101, 50, 132
NULL_ESP = ["-o", "esp.enable_null_encryption_decode_heuristic:TRUE"]
V6 = "2001:db8::1", "2001:db8::2"


def esp(protocol, data, icv=12, iv=0, spi=0x1000):
    padding = bytes(range(1, 1 + -(len(data) + 2) % 4))
    noise = random.Random(data).randbytes
    trailer = padding + bytes([len(padding), protocol]) + noise(icv)
    return struct.pack("!II", spi, 1) + noise(iv) + data + trailer


def tcp(data, sequence=1):
    return bytes(dpkt.tcp.TCP(sport=6100, dport=6200, seq=sequence, flags=0x18, data=data))


def chunk(tsn, data, flags=3, stream=0, number=0):
    header = struct.pack("!BBHIHHI", 0, flags, 16 + len(data), tsn % 2**32, stream, number, 0)
    return header + data + bytes(-len(data) % 4)


def interleaved(tsn, data, flags, message, fragment):
    header = struct.pack("!BBHIHHII", 64, flags, 20 + len(data), tsn, 0, 0, message, fragment)
    return header + data + bytes(-len(data) % 4)


def sctp(*chunks, ports=(5060, 5060), tag=7):
    return struct.pack("!HHII", *ports, tag, 0) + b"".join(chunks)


def judged(tmp_path, frames, options=()):
    """Our messages, once tshark has found the same in the same packets."""
    (path := tmp_path / "judged.pcap").write_bytes(pcap(frames, RAW))
    rows = tshark(path, "frame.number", "sip.Call-ID", where="sip", options=options)
    seen = inspected(path.read_bytes())
    theirs = [(int(number), id) for number, ids in rows for id in ids.split(",")]
    assert [(m["packet"], m["call_id"]) for m in seen["messages"]] == theirs
    assert seen["warnings"] == []
    return seen["messages"]


def test_esp_with_null_encryption(tmp_path):
    long = sip(call_id="tcp", body=b"x" * 900)
    large = esp(17, udp(sip(call_id="fragments", body=b"x" * 2000)))
    frames = [
        *(ip(ESP, esp(17, udp(sip(call_id="u" * n)))) for n in range(1, 5)),
        ip(ESP, esp(17, udp(sip(call_id="sha256")), icv=16, spi=0x2000)),
        ip(ESP, esp(17, udp(sip(call_id="v6"))), *V6),
        ip(ESP, esp(6, tcp(long[:500]))),
        ip(ESP, esp(6, tcp(long[500:], 501))),
        ip(ESP, esp(4, ip(17, udp(sip(call_id="tunnel")), "10.0.0.1", "10.0.0.2"))),
        ip(ESP, esp(41, ip(17, udp(sip(call_id="tunnel6")), *V6))),
        ip(17, udp(esp(17, udp(sip(call_id="nat"))), 4500, 31000)),
        ip(ESP, esp(SCTP, sctp(chunk(1, sip(call_id="sctp"))))),
        ip(ESP, large[:1480], id=9, mf=1),
        ip(ESP, large[1480:], id=9, offset=185),
    ]
    messages = judged(tmp_path, frames, NULL_ESP)
    assert len(messages) == 12
    assert {m["call_id"]: m["source"] for m in messages}["tunnel"] == "10.0.0.1:5060"


@pytest.mark.parametrize(("iv", "icv"), [(8, 16), (0, 24), (0, 32), (0, 0)])
def test_other_integrity_algorithms(iv, icv):
    frames = [ip(ESP, esp(17, udp(sip()), icv, iv)), ip(ESP, esp(6, tcp(sip()), icv, iv))]
    assert call_ids(pcap(frames, RAW)) == ["a", "a"]


def test_encrypted_esp_is_never_taken_for_clear():
    noise = random.Random(1).randbytes
    frames = [ip(ESP, b"\0\0\x10\0" + noise(96)) for _ in range(3000)]
    frames += [ip(17, udp(b"\xc0" + noise(99), 4500, 4500)), ip(17, udp(bytes(40), 4500, 4500))]
    warnings = inspected(pcap(frames, RAW))["warnings"]
    assert warnings == ["3,001 packets could not be read: IPsec is encrypted."]


def test_sctp(tmp_path):
    long, sack = sip(call_id="long", body=b"x" * 3000), struct.pack("!BBH12x", 3, 0, 16)
    first = 2**32 - 2
    frames = [
        ip(SCTP, sctp(sack, chunk(first, sip(call_id="a")), chunk(first + 1, sip(call_id="bb")))),
        ip(SCTP, sctp(chunk(0, long[:1200], 2, number=1))),
        ip(SCTP, sctp(chunk(2, long[2400:], 1, number=1))),
        ip(SCTP, sctp(chunk(1, long[1200:2400], 0, number=1))),
        ip(SCTP, sctp(chunk(1, sip(call_id="v6")), tag=8), *V6),
        ip(17, udp(sctp(chunk(1, sip(call_id="udp")), tag=9), 9899, 9899)),
        ip(SCTP, sctp(chunk(1, b"\x80\x08" + bytes(98)), ports=(2905, 2905))),
    ]
    messages = judged(tmp_path, frames)
    assert [m["call_id"] for m in messages] == ["a", "bb", "long", "v6", "udp"]
    assert {m["transport"] for m in messages} == {"sctp"}


def test_interleaved_sctp_messages(tmp_path):
    one, two = sip(call_id="one"), sip(call_id="two")
    pieces = [(one[:90], 2, 0, 0), (two[:90], 2, 1, 0), (two[90:], 1, 1, 1), (one[90:], 1, 0, 1)]
    frames = [ip(SCTP, sctp(interleaved(tsn, *piece))) for tsn, piece in enumerate(pieces)]
    assert [m["call_id"] for m in judged(tmp_path, frames)] == ["two", "one"]


def test_a_chunk_sent_again_on_another_path_is_one_message():
    paths = [(1, A[0]), (1, "192.0.2.11"), (2, "192.0.2.11")]
    frames = [ip(SCTP, sctp(chunk(tsn, sip(call_id=str(tsn)))), host) for tsn, host in paths]
    messages = inspected(pcap(frames, RAW))["messages"]
    assert [(m["call_id"], m["source"]) for m in messages] == [(n, f"{A[0]}:5060") for n in "12"]


def test_written_sctp_has_a_checksum_that_tshark_accepts(tmp_path):
    data = written([(0, sip(body=b"x" * 3001), A, B, "sctp"), (1, sip(call_id="b"), B, A, "sctp")])
    (path := tmp_path / "sctp.pcapng").write_bytes(data)
    options = ["-o", "sctp.checksum:CRC-32C"]
    rows = tshark(path, "sctp.checksum.status", "sip.Call-ID", options=options)
    assert rows == [["1", ""], ["1", ""], ["1", "a"], ["1", "b"]]
    assert call_ids(data) == ["a", "b"]


def test_a_call_in_esp_and_sctp_is_replayed(replay, tmp_path):
    frames, start = [], None
    for packet, time, source, destination, _, data, _ in traffic_of(
        CAPTURES / "private-from-gsmr.pcapng"
    ):
        start = start or time
        protocol, payload = 17, udp(data, source[1], destination[1])
        if data[0] < 0x80 and source[0].startswith("192."):
            data = data.replace(b"SIP/2.0/UDP", b"SIP/2.0/SCTP")
            protocol, payload = SCTP, sctp(chunk(1, data), tag=packet)
        elif data[0] < 0x80:
            protocol, payload = ESP, esp(17, payload)
        frames.append((time - start, ip(protocol, payload, source[0], destination[0])))
    (path := tmp_path / "ims.pcap").write_bytes(pcap(frames, RAW))
    result = replay(path)
    assert result.stdout.endswith("agrees with the recorded IWF.\n") and not result.stderr


PLAIN = ip(17, udp(sip()))
WEBSOCKET = b"GET / HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: sip\r\n\r\n"


@pytest.mark.parametrize(
    ("frames", "warning"),
    [
        ([ip(SCTP, sctp(chunk(1, sip()[:99], 2)))], "Chunks of SIP over SCTP are missing"),
        ([ip(SCTP, sctp(chunk(n, sip()))) for n in (1, 3)], "Chunks of SIP over SCTP are missing"),
        ([ip(SCTP, sctp(chunk(1, b"\x17\x03\x03" + bytes(40))))], "SIP over TLS is encrypted"),
        ([ip(ESP, esp(17, udp(sip())))[:200]], "the snapshot length cut ESP short"),
        ([ip(115, bytes(8) + PLAIN)], "SIP lies within IP protocol 115"),
        ([ip(1, b"\x03\x03" + bytes(6) + PLAIN)], "ICMP errors quote SIP"),
        ([ip(47, b"\0\0\x88\xe5" + PLAIN)], "SIP lies within EtherType 0x88e5"),
        ([ip(17, udp(bytes(8) + ethernet(PLAIN), 1701, 1701))] * 2, "2 packets could not be read"),
        ([ip(17, udp(b"HEP3" + bytes(60) + sip(), 9060, 9060))], "SIP in HEP"),
        ([ip(17, udp(b"\xf8" + bytes(60)))], "SigComp"),
        ([ip(17, udp(sip().replace(b" SIP/2.0\r", b"\r")))], "its first line is damaged"),
        ([ip(6, tcp(WEBSOCKET))], "SIP over WebSocket"),
        ([ip(6, tcp(b"\x17\x03\x03" + bytes(40)))], "TLS is encrypted, and may carry SIP"),
        ([ip(6, tcp(sip()[20:]))], "Bytes of SIP over TCP are missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sip_that_is_not_read_gives_a_warning(frames, warning):
    assert warning in " ".join(inspected(pcap(frames, RAW))["warnings"])
