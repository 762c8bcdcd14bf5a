"""Our packets as tshark reads them, and other people's packets as we read them."""

import subprocess
from collections import Counter

import dpkt
import pytest

from iwf.base.side import Side
from iwf.capture.writer import PcapngWriter
from iwf.codecs import evs_payload
from iwf.media.api import DigitReceived, SpeechStarted
from tests.media.quality import human_speech, samples
from tests.media.rig import HOST, Packet, Rig, codec_set, rtp
from tests.support import judge, shared

SPEECH_AND_PAUSE = human_speech(0.3) + bytes(12000)


def dissect(tmp_path, wire, options, *fields):
    """One row for each packet. Nothing may be malformed, or draw a warning."""
    path = tmp_path / "media.pcapng"
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        for time, data, source, destination in wire:
            writer.write(1_800_000_000 + time, data, source, destination)
    names = [f"-e{field}" for field in ("_ws.malformed", "_ws.expert.message", *fields)]
    command = [judge("tshark"), "-nr", path, *options, "-Tfields", *names]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split("\t") for line in output.splitlines()]
    assert len(rows) == len(wire) > 0
    assert {tuple(row[:2]) for row in rows} == {("", "")}
    return [tuple(row[2:]) for row in rows]


def sent_to(leg, offset=0):
    return [seen for seen in leg.rig.wire if seen[2][1] == leg.stream.port + offset]


@pytest.mark.parametrize("packing", ["octet aligned", "BW-efficient"])
@pytest.mark.parametrize("codec", ["AMR", "AMR-WB"])
def test_tshark_reads_every_amr_mode(codec, packing, tmp_path):
    wide, wire = codec == "AMR-WB", []
    for mode in range(8 + wide):
        rig = Rig(codec_set(["PCMA"], [codec]))
        gsmr, frmcs = rig.pair()
        fmtp = f"a=fmtp:96 mode-set={mode};octet-align={int(packing == 'octet aligned')}"
        frmcs.raw(
            "96", f"a=rtpmap:96 {codec}/{8000 << wide}", fmtp, f"a=ptime:{20 + mode % 3 * 20}"
        )
        gsmr.call(rig.codecs).terminal.say(SPEECH_AND_PAUSE)
        rig.run(1.2)
        wire += sent_to(frmcs)
    options = [
        "-dudp.port==20002,rtp",
        "-drtp.pt==96,amr",
        f"-oamr.encoding.version:RFC 3267 {packing}",
    ]
    options.append(f"-oamr.mode:{'Wideband' if wide else 'Narrowband'} AMR")
    band = "wb" if wide else "nb"
    rows = dissect(tmp_path, wire, options, f"amr.{band}.cmr", f"amr.{band}.toc.ft", "amr.toc.q")
    for mode in range(8 + wide):
        frames = 1 + mode % 3
        assert ("15", ",".join([str(mode)] * frames), ",".join("1" * frames)) in rows
    assert ("15", str(8 + wide), "1") in rows  # SID


def test_tshark_reads_our_evs_payloads(tmp_path):
    def primary(frame_type):
        return bytes([0x80 | frame_type]) + b"\x55" * evs_payload.PRIMARY_BYTES[frame_type]

    io = b"\x14" + b"\x55" * 31 + b"\x50"
    cases = [
        (None, [primary(4)], "EVS Primary 13.2"),
        (None, [primary(6)], "EVS Primary 24.4"),
        (None, [primary(12)], "EVS Primary SID 2.4"),
        (0x91, [io], "EVS AMR-WB IO 12.65"),
        (0xB6, [primary(4), primary(5)], "Primary 16.4"),
        (0xA1, [primary(1)], "Primary 7.2"),
        (0x93, [io, io], "AMR-WB IO 12.65"),
        (None, [b"\x4c" + b"\x55" * 5], "AMR-WB IO 2.0 kbps SID"),
    ]
    packets = [evs_payload.pack(request, frames, False) for request, frames, _ in cases]
    wire = [(n, rtp(96, n, 320 * n, p), (HOST, 2), (HOST, 4)) for n, p in enumerate(packets)]
    options = ["-dudp.port==2,rtp", "-drtp.pt==96,evs"]
    fields = ("_ws.col.Info", "evs.cmr_amr_io", "evs.cmr_t", "evs.f_bit", "evs.mode_bit")
    rows = dissect(tmp_path, wire, options, *fields)
    for (_, _, name), row in zip(cases, rows, strict=True):
        assert name in row[0]
    assert [row[1:] for row in rows[3:]] == [
        ("1,1", "", "", ""),
        ("", "3", "1,0", "0,0"),
        ("", "2", "0", "0"),
        ("", "1", "1,0", "1,1"),
        ("", "7", "0", "1"),
    ]


def test_tshark_reads_our_digits(tmp_path):
    rig = Rig()
    gsmr = rig.leg(Side.GSMR).raw("8 101", "a=rtpmap:101 telephone-event/8000")
    gsmr.stream.send_digits("#*")
    rig.run(1)
    fields = ("rtpevent.event_id", "rtpevent.end_of_event", "rtpevent.duration", "rtpevent.volume")
    rows = dissect(tmp_path, sent_to(gsmr), ["-dudp.port==20000,rtp"], *fields)
    reports = [("0", "160"), ("0", "320"), ("0", "480"), *[("1", "560")] * 3]
    assert rows == [(code, *report, "10") for code in ("11", "10") for report in reports]


def test_tshark_reads_a_pause_as_comfort_noise_in_an_unbroken_sequence(tmp_path):
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 13")
    frmcs.call(rig.codecs).terminal.say(SPEECH_AND_PAUSE * 2)
    rig.run(3)
    fields = ("_ws.col.Info", "rtp.marker", "rtp.seq", "udp.length")
    rows = dissect(tmp_path, sent_to(gsmr), ["-dudp.port==20000,rtp"], *fields)
    kinds = [(info.split(",")[0], marker, length) for info, marker, _, length in rows]
    pause = kinds.index(noise := ("PT=Comfort noise", "0", "21"))  # 8 + 12 + the level
    assert next(k for k in kinds[pause:] if k != noise) == ("PT=ITU-T G.711 PCMA", "1", "180")
    assert [int(row[2]) - int(rows[0][2]) for row in rows] == list(range(len(rows)))


def test_tshark_reads_our_reports(tmp_path):
    rig = Rig(codec_set(["PCMA"], ["PCMA"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("8")
    report = b"\x80\xc8\x00\x06\x00\x00\x12\x34" + bytes(range(8)) + bytes(12)
    gsmr.inject(report, (HOST, gsmr.peer_address[1] + 1), gsmr.stream.port + 1)
    for number in range(40):
        if number % 4 != 1:
            gsmr.inject(rtp(8, 65520 + number, 160 * number, bytes(160)))
        frmcs.inject(rtp(8, number, 160 * number, bytes(160)))
        rig.run(0.02)
    rig.run(3)
    rig.close()
    names = "pt sender.packetcount sender.octetcount ssrc.fraction ssrc.cum_nr ssrc.ext_high"
    names += " ssrc.lsr timestamp.ntp.msw ssrc.dlsr sdes.type length_check"
    wire = sent_to(gsmr, 1)
    first, last = dissect(
        tmp_path, wire, ["-dudp.port==20001,rtcp"], *(f"rtcp.{n}" for n in names.split())
    )
    assert first[:7] == ("200,202", "40", "6400", "64", "10", "65559", str(0x02030405))
    assert int(first[7]) == int(2_208_988_800 + 1_800_000_000 + wire[0][0])
    assert int(first[8]) / 65536 == pytest.approx(wire[0][0], abs=0.002)
    assert first[9:] == ("1,0", "1")
    assert last[0] == "201,202,203"


def rtp_in(name):
    """The capture's datagrams as (time, source port, data). They are read, never sent anywhere."""
    with shared(f"captures/{name}").open("rb") as file:
        reader = dpkt.pcap.Reader(file)
        link = dpkt.sll.SLL if reader.datalink() == 113 else dpkt.ethernet.Ethernet
        datagrams = [(time, link(frame).data.data) for time, frame in reader]
    return [(time, udp.sport, bytes(udp.data)) for time, udp in datagrams]


def play(leg, packets):
    start, began = packets[0][0], leg.rig.clock.now()
    for time, _, data in packets:
        leg.rig.run(max(0.0, began + time - start - leg.rig.clock.now()))
        leg.inject(data)
    leg.rig.run(0.2)


def test_the_public_amr_capture_decodes_to_speech():
    packets = rtp_in("rtpdump_amr-nb.pcap")
    streams = Counter(Packet.parse(data).ssrc for _, _, data in packets)
    for ssrc in streams:
        rig = Rig(codec_set(["AMR"], ["PCMA"]))
        gsmr, frmcs = rig.leg(Side.GSMR, detect_speech=True), rig.leg(Side.FRMCS).call(rig.codecs)
        frmcs.stream.play(gsmr.stream)
        stream = [packet for packet in packets if Packet.parse(packet[2]).ssrc == ssrc]
        number = Packet.parse(stream[0][2]).type
        play(gsmr.raw(number, f"a=rtpmap:{number} AMR/8000"), stream)
        assert (gsmr.stats().packets_received, gsmr.stats().packets_dropped) == (len(stream), 0)
        heard = samples(frmcs.terminal.heard)
        assert len(heard) / 8000 == pytest.approx(stream[-1][0] - stream[0][0], abs=0.5)
        assert SpeechStarted() in gsmr.events
    assert sum(streams.values()) == 2463


def test_sipps_speech_and_digit_pass():
    rig = Rig(codec_set(["PCMA"], ["PCMA"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 101", "a=rtpmap:101 telephone-event/8000"), frmcs.call(rig.codecs)
    speech = rtp_in("sipp_g711a.pcap")  # 30 ms packets
    play(gsmr, speech)
    assert b"".join(p.payload for p in frmcs.sent) == b"".join(data[12:] for _, _, data in speech)
    play(gsmr, rtp_in("sipp_dtmf_2833_1.pcap"))
    assert (gsmr.events, frmcs.terminal.digits) == ([DigitReceived("1")], "1")
