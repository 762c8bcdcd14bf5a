"""What real networks and real peers do to RTP."""

import random
import struct
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.media.api import MediaTimedOut, NoPortError
from tests.media.quality import human_speech, stoi_of
from tests.media.rig import HOST, Rig, codec_set, rtp, sdp

SPEECH = human_speech(4)
RECEIVER_REPORT = b"\x80\xc9\x00\x01\x00\x00\x12\x34"


def relay(**media):
    """A-law on both legs, so that each frame can be followed by its bytes."""
    rig = Rig(codec_set(["PCMA"], ["PCMA"], **media))
    gsmr, frmcs = rig.pair()
    return rig, gsmr.raw("8"), frmcs.raw("8")


def frame(number, first=0, start=0, **header):
    return rtp(8, first + number, start + 160 * number, bytes([number % 256]) * 160, **header)


def send(leg, *packets, **options):
    for packet in packets:
        leg.inject(packet, **options)
        leg.rig.run(0.02)


def passed(leg):
    return [packet.payload[0] for packet in leg.sent]


def assert_unbroken(leg):
    sent = leg.sent
    steps = {(b.sequence - a.sequence, b.timestamp - a.timestamp) for a, b in pairwise(sent)}
    assert steps == {(1, 160)}
    assert len({packet.ssrc for packet in sent}) == 1


def test_reordered_and_duplicated_packets_come_out_once_and_in_order():
    _, gsmr, frmcs = relay()
    send(gsmr, *map(frame, [0, 2, 1, 1, 3, 0, 5, 4, 5, 6]))
    assert passed(frmcs) == list(range(7))
    assert gsmr.stats().packets_lost == 0
    assert_unbroken(frmcs)


def test_a_gap_is_waited_for_and_then_concealed():
    rig, gsmr, frmcs = relay()
    send(gsmr, frame(0), frame(1), frame(3))
    assert len(frmcs.sent) == 2
    rig.run(0.03)
    assert passed(frmcs)[3] == 3
    assert gsmr.stats().packets_lost == 1
    send(gsmr, frame(2), frame(4))
    assert len(frmcs.sent) == 5
    assert gsmr.stats().packets_lost == 0  # RFC 3550 6.4.1: late is not lost
    assert_unbroken(frmcs)


def test_sequence_numbers_and_timestamps_wrap():
    _, gsmr, frmcs = relay()
    send(gsmr, *(frame(n, 65533, 2**32 - 800) for n in [0, 1, 3, 2, 4, 5, 6, 7]))
    assert passed(frmcs) == list(range(8))
    assert_unbroken(frmcs)


@pytest.mark.parametrize(
    "change",
    [
        {"ssrc": 9, "first": 500, "start": 10**9},
        {"first": 30000},
        {"first": -50},
        {"start": 10**9},
        {"start": -(10**6)},
    ],
    ids=str,
)
def test_a_source_that_restarts_loses_no_frame(change):
    _, gsmr, frmcs = relay()
    send(gsmr, *map(frame, range(4)), *(frame(number, **change) for number in range(4, 8)))
    assert passed(frmcs) == list(range(8))
    assert gsmr.stats().packets_lost == 0
    assert_unbroken(frmcs)


def test_a_straggler_of_the_earlier_ssrc_is_ignored():
    _, gsmr, frmcs = relay()
    send(gsmr, frame(0), frame(2, ssrc=9), frame(1), frame(3, ssrc=9))
    assert passed(frmcs) == [0, 2, 3]


def test_silence_suppression_keeps_its_length():
    rig, gsmr, frmcs = relay()
    send(gsmr, frame(0))
    rig.run(2)
    send(gsmr, frame(1, start=16000, marker=True))
    first, second = frmcs.sent
    assert (second.timestamp - first.timestamp, second.marker) == (16160, True)


def test_csrcs_extensions_and_padding_are_stripped():
    _, gsmr, frmcs = relay()
    extras = b"csrc" * 2 + b"\xbe\xde\x00\x01" + b"\x10\xff\0\0"
    send(gsmr, b"\xb2" + frame(7)[1:12] + extras + frame(7)[12:] + b"\0\0\0\x04")
    assert [packet.payload for packet in frmcs.sent] == [b"\x07" * 160]


def test_a_keep_alive_takes_its_number_and_delays_nothing():
    _, gsmr, frmcs = relay()
    send(gsmr, frame(0), rtp(20, 1, 160, b""), frame(1, first=1))
    assert passed(frmcs) == [0, 1]


@pytest.mark.parametrize("codec", ["PCMA", "AMR", "AMR-WB", "opus"])
def test_speech_survives_loss_jitter_and_duplicates(codec):
    rig = Rig(codec_set(["PCMU"], [codec]))
    gsmr, frmcs = rig.call()
    chance, lost = random.Random(2), []

    def delays(data, source, destination):
        if destination != frmcs.address:
            return [0.001]
        if chance.random() < 0.05:
            return lost.append(data) or []
        return [chance.uniform(0, 0.03) for _ in range(chance.choice([1, 1, 1, 2]))]

    rig.network.delays = delays
    frmcs.terminal.say(SPEECH)
    rig.run(4.5)
    assert stoi_of(SPEECH, gsmr.terminal.heard) > 0.88
    assert frmcs.stats().packets_lost == len(lost) > 5
    assert 3 < frmcs.stats().jitter_ms < 20


def test_opus_fec_brings_back_lost_frames():
    def score(fec):
        rig = Rig(codec_set(["PCMA"], ["opus"]).tuned(Side.FRMCS, opus={"fec": fec}))
        gsmr, frmcs = rig.call()
        rig.network.delays = lambda data, _, to: [0.001] * (to != frmcs.address or data[3] % 5 > 0)
        frmcs.terminal.say(SPEECH)
        rig.run(4.5)
        return stoi_of(SPEECH, gsmr.terminal.heard)

    assert score(fec=True) > max(0.93, score(fec=False) + 0.03)


def test_concealment_carries_a_vowel_on():
    _, gsmr, frmcs = relay()
    period = b"".join(struct.pack("<h", 200 * n - 5000) for n in range(50))
    alaw = audioop.lin2alaw(period * 20, 2)
    send(gsmr, *(rtp(8, n, 160 * n, alaw[160 * n : 160 * n + 160]) for n in (0, 1, 2, 4, 5)))
    gsmr.rig.run(0.1)
    assert frmcs.sent[3].payload[:80] == alaw[480:560]


@pytest.mark.parametrize(
    ("latching", "source", "followed"),
    [
        ("off", (HOST, 999), False),
        ("port", (HOST, 999), True),
        ("port", ("127.0.0.9", 999), False),
        ("any", ("127.0.0.9", 999), True),
    ],
)
def test_rtp_from_an_address_that_was_not_negotiated(latching, source, followed):
    rig, gsmr, frmcs = relay(latching=latching)
    send(gsmr, b"junk that is not RTP", source=(HOST, 777))
    send(gsmr, frame(0), source=source)
    send(gsmr, frame(1), source=(source[0], 888))  # it latches once only
    send(frmcs, frame(0))
    assert passed(frmcs) == [0] * followed
    assert gsmr.stats().packets_dropped == 3 - followed
    assert rig.wire[-1][3] == (source if followed else gsmr.peer_address)


def test_by_default_any_port_of_the_peers_host_is_heard_but_one_at_a_time():
    rig, gsmr, frmcs = relay()
    send(gsmr, frame(0), source=("127.0.0.9", 999))
    send(gsmr, frame(1), source=(HOST, 999))
    send(gsmr, frame(50), source=(HOST, 888))  # what is left of another call
    rig.run(0.3)
    send(gsmr, frame(2), source=(HOST, 777))  # the gateway has moved the stream
    send(gsmr, frame(3))
    send(gsmr, frame(51), source=(HOST, 777))
    send(frmcs, frame(0))
    assert passed(frmcs) == [1, 2, 3]
    assert gsmr.stats().packets_dropped == 3
    assert rig.wire[-1][3] == gsmr.peer_address


def test_media_timeout():
    rig, gsmr, _ = relay(timeout=10)
    rig.run(60)
    gsmr.stream.expect_media(True)
    rig.run(8)
    send(gsmr, frame(0))
    rig.run(8)
    gsmr.inject(RECEIVER_REPORT, (HOST, gsmr.peer_address[1] + 1), gsmr.stream.port + 1)
    rig.run(9.9)
    assert gsmr.events == []
    send(gsmr, frame(1), source=("127.0.0.9", 999))
    rig.run(0.2)
    assert gsmr.events == [MediaTimedOut()]


@pytest.mark.parametrize("with_rtcp", [False, True])
def test_a_pause_that_the_peer_has_announced_times_out_only_if_its_reports_stop(with_rtcp):
    rig, gsmr, _ = relay(timeout=10)
    gsmr.stream.expect_media(True)
    if with_rtcp:
        gsmr.inject(RECEIVER_REPORT, (HOST, gsmr.peer_address[1] + 1), gsmr.stream.port + 1)
    gsmr.inject(rtp(13, 0, 0, bytes([60])))
    rig.run(15)
    assert gsmr.events == [MediaTimedOut()] * with_rtcp
    gsmr.inject(rtp(8, 1, 15 * 8000, bytes(160)))
    rig.run(11)
    assert gsmr.events == [MediaTimedOut()] * (with_rtcp + 1)


@pytest.mark.parametrize("direction", ["sendonly", "recvonly", "inactive"])
def test_a_held_call_never_times_out(direction):
    rig, gsmr, _ = relay(timeout=10)
    gsmr.stream.expect_media(True)
    gsmr.raw("8", f"a={direction}")
    rig.run(100)
    gsmr.raw("8")
    rig.run(9)
    assert gsmr.events == []
    rig.run(2)
    assert gsmr.events == [MediaTimedOut()]


def test_no_reports_are_sent_where_the_peer_turns_them_off():
    rig, gsmr, frmcs = relay()
    frmcs.answer(sdp(f"audio {frmcs.peer_address[1]} RTP/AVP 8", "b=RS:0", "b=RR:0"))
    send(gsmr, frame(0))
    rig.run(10)
    assert gsmr.datagrams(gsmr.stream.port + 1)
    assert not frmcs.datagrams(frmcs.stream.port + 1)


def test_ports_run_out_and_come_back():
    rig = Rig(codec_set(ports="20000-20007"))
    rig.network.bind((HOST, 20001), print)
    first = rig.leg(Side.FRMCS, floor=True).stream
    assert (first.port, first.floor_port) == (20002, 20004)
    with pytest.raises(NoPortError, match="no media port is free"):
        rig.leg(Side.FRMCS, floor=True), rig.leg(Side.FRMCS)
    rig.bridge.close()
    assert rig.engine.ports_in_use == 0
    assert rig.leg(Side.FRMCS, floor=True).stream.floor_port


HEADERS = st.tuples(
    st.sampled_from([0x80] * 6 + [0xA0, 0x90, 0x8F, 0x00]),
    st.sampled_from([96, 96, 96, 101, 229, 13, 72]),
    st.sampled_from([0, 1, 2, 3, 4, 5, 2000, 65535]),
    st.sampled_from([0, 1, 160, 320, 960, 7999, 2**31, 2**32 - 1]),
    st.sampled_from([1, 1, 1, 2]),
)
PAYLOADS = st.sampled_from([0, 1, 2, 4, 6, 7, 17, 18, 32, 33, 34, 161]).flatmap(
    lambda size: st.binary(min_size=size, max_size=size)
)
CODECS = codec_set(["PCMA", "AMR"], ["PCMA", "AMR", "AMR-WB", "EVS", "opus"])


@settings(max_examples=150)
@given(
    st.sampled_from(["PCMA/8000", "AMR/8000", "AMR-WB/16000", "EVS/16000", "opus/48000/2"]),
    st.sampled_from(
        [["8"], ["97 101", "a=rtpmap:97 AMR/8000", "a=rtpmap:101 telephone-event/8000"]]
    ),
    st.lists(st.tuples(HEADERS, PAYLOADS, st.sampled_from([0, 0.02, 0.3])), max_size=12),
)
def test_no_packet_breaks_a_stream(rtpmap, far_side, packets):
    rig = Rig(CODECS)
    gsmr, frmcs = rig.leg(Side.GSMR).raw(*far_side), rig.leg(Side.FRMCS, detect_speech=True)
    frmcs.raw("96 101", f"a=rtpmap:96 {rtpmap}", "a=rtpmap:101 telephone-event/8000")
    gsmr.stream.play(frmcs.stream)
    for header, payload, wait in packets:
        frmcs.inject(struct.pack("!BBHII", *header) + payload)
        rig.run(wait)
    rig.run(0.1)
    stats = frmcs.stats()
    assert stats.packets_received + stats.packets_dropped == len(packets)
    rig.close()
    rig.run(1)
    assert rig.clock.pending == 0
