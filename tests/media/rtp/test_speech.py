"""Speech through a private call's bridge."""

import random
from array import array
from itertools import pairwise

import pytest

from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.media.sdp.negotiation import Direction
from tests.media.quality import delay_of, human_speech, stoi_of
from tests.media.rig import Rig, codec_set, rtp, sdp

SPEECH = human_speech(3)
AMR_WB = "a=rtpmap:104 AMR-WB/16000"
AMR_WB_BYTES = (17, 23, 32, 36, 40, 46, 50, 58, 60)  # TS 26.201 table 2, in whole bytes


def converse(rig, gsmr, frmcs):
    """The STOI of what each side hears."""
    for leg in (gsmr, frmcs):
        leg.terminal.say(SPEECH)
    rig.run(3.4)
    return [stoi_of(SPEECH, leg.terminal.heard) for leg in (gsmr, frmcs)]


def alaw_frames(pcm):
    alaw = audioop.lin2alaw(pcm, 2)
    return [alaw[at : at + 160] for at in range(0, len(alaw), 160)]


def speak_alaw(leg, pcm, first=0):
    for number, frame in enumerate(alaw_frames(pcm), first):
        leg.inject(rtp(8, number, 160 * number, frame))
        leg.rig.run(0.02)


def modes_sent(leg):
    """Of octet-aligned packets with one frame."""
    return [packet.payload[1] >> 3 & 15 for packet in leg.sent]


@pytest.mark.parametrize(
    ("gsmr", "frmcs"),
    [
        ("PCMA", "AMR-WB"),
        ("PCMU", "AMR-WB"),
        ("PCMA", "opus"),
        ("AMR", "AMR-WB"),
        ("AMR", "opus"),
        ("PCMU", "PCMA"),
    ],
)
def test_each_side_understands_the_other(gsmr, frmcs):
    rig = Rig(codec_set([gsmr], [frmcs]))
    assert min(converse(rig, *rig.call())) >= 0.93


@pytest.mark.parametrize("packing", ["bandwidth-efficient", "octet-aligned"])
@pytest.mark.parametrize("mode", range(9))
def test_every_amr_wb_mode_in_both_packings(mode, packing):
    rig = Rig()
    peers = rig.codecs.tuned(Side.FRMCS, amr_wb={"mode_set": [mode], "packing": packing})
    gsmr, frmcs = rig.call(peers)
    assert min(converse(rig, gsmr, frmcs)) >= (0.93 if mode > 1 else 0.88)
    bits = (132, 177, 253, 285, 317, 365, 397, 461, 477)[mode]
    size = 2 + AMR_WB_BYTES[mode] if packing == "octet-aligned" else (10 + bits + 7) // 8
    assert {len(packet.payload) for packet in frmcs.sent} - {7} == {size}  # 7 is a SID


@pytest.mark.parametrize(("g711", "amr"), [(10, 20), (30, 40), (50, 20), (20, 60), (60, 60)])
def test_any_packet_time(g711, amr):
    rig = Rig(codec_set().tuned(Side.GSMR, ptime=g711).tuned(Side.FRMCS, ptime=amr))
    gsmr, frmcs = rig.call()
    assert min(converse(rig, gsmr, frmcs)) >= 0.93
    assert {len(packet.payload) for packet in gsmr.sent if packet.type == 8} == {8 * g711}
    assert frmcs.sent[11].timestamp - frmcs.sent[10].timestamp == 16 * amr


def test_a_packet_in_order_goes_out_at_once():
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("104", AMR_WB)
    speak_alaw(gsmr, human_speech(0.2))
    assert [packet.time for packet in frmcs.sent] == pytest.approx(
        [0.001 + n / 50 for n in range(10)]
    )
    assert [packet.marker for packet in frmcs.sent] == [True] + [False] * 9


@pytest.mark.parametrize(
    ("fmtp", "request_", "expected"),
    [
        ("", 0, [0, 0, 0, 0]),
        ("", 8, [8, 8, 8, 8]),
        ("", 12, [2, 2, 2, 2]),
        (";mode-set=0,2,4", 4, [4, 4, 4, 4]),
        (";mode-set=0,2,4", 7, [2, 2, 2, 2]),  # RFC 4867 4.3.1: ignored
        (";mode-set=0,2,4", 1, [2, 2, 2, 2]),
        (";mode-change-neighbor=1", 5, [3, 4, 5, 5]),
        (";mode-change-neighbor=1;mode-change-period=2", 0, [1, 1, 0, 0]),
    ],
)
def test_a_mode_request_is_followed_within_the_agreed_limits(fmtp, request_, expected):
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("104", AMR_WB, f"a=fmtp:104 octet-align=1{fmtp}")
    speak_alaw(gsmr, human_speech(0.04))
    frmcs.inject(rtp(104, 1, 0, bytes([request_ << 4, 0x7C])))  # a request with NO_DATA
    rig.run(0.002)
    speak_alaw(gsmr, human_speech(0.08, 0.04), first=2)
    assert modes_sent(frmcs) == [2, 2, *expected]


@pytest.mark.parametrize("dtx", [True, False])
def test_a_pause_becomes_sid_frames_unless_the_profile_says_no(dtx):
    rig = Rig(codec_set().tuned(Side.FRMCS, amr_wb={"dtx": dtx}))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("104", AMR_WB, "a=fmtp:104 octet-align=1")
    speak_alaw(gsmr, human_speech(0.5) + bytes(32000) + human_speech(0.5))
    if not dtx:
        assert modes_sent(frmcs) == [2] * 150
        return
    sids = [packet for packet in frmcs.sent if packet.payload[1] >> 3 == 9]
    assert {b.timestamp - a.timestamp for a, b in pairwise(sids[1:])} == {2560}
    resumed = frmcs.sent[frmcs.sent.index(sids[-1]) + 1]
    assert (resumed.marker, resumed.timestamp - frmcs.sent[0].timestamp) == (True, 125 * 320)
    assert not any(packet.marker for packet in sids)


@pytest.mark.parametrize("codec", ["AMR-WB", "opus"])
def test_a_peer_without_rfc_3389_gets_unbroken_noise_through_the_far_sides_pauses(codec):
    rig = Rig(codec_set(["PCMA"], [codec]))
    gsmr, frmcs = rig.call(rig.codecs.tuned(Side.GSMR, comfort_noise=False))
    frmcs.terminal.say(human_speech(0.5) + bytes(48000) + human_speech(0.5))
    rig.run(4.1)
    assert frmcs.stats().packets_received < 120
    late = [packet for packet in gsmr.sent if packet.time > 1.6]
    assert {b.timestamp - a.timestamp for a, b in pairwise(late)} == {160}
    assert max(b.time - a.time for a, b in pairwise(late)) < 0.06
    resumed = delay_of(human_speech(0.5), gsmr.terminal.heard[32000:]) + 16000
    assert 28000 <= resumed < 28160


def hiss(seconds, level):
    source = random.Random(level)
    return array("h", (round(source.gauss(0, level)) for _ in range(8000 * seconds))).tobytes()


@pytest.mark.parametrize("codec", ["AMR-WB", "AMR"])
@pytest.mark.parametrize("between", [b"", human_speech(0.5)], ids=["in a pause", "after speech"])
@pytest.mark.parametrize("levels", [(30, 120), (120, 30)])
@pytest.mark.parametrize("agreed", [True, False], ids=["RFC 3389", "filled"])
def test_comfort_noise_follows_the_level_of_the_far_side(codec, between, levels, agreed):
    rig = Rig(codec_set(["PCMA"], [codec]).tuned(Side.GSMR, comfort_noise=agreed))
    gsmr, frmcs = rig.call()
    first = human_speech(0.5) + hiss(4, levels[0])
    frmcs.terminal.say(first + between + hiss(4, levels[1]))
    rig.run(9.1)
    for end, level in zip((len(first), len(first + between) + 64000), levels, strict=True):
        heard = gsmr.terminal.heard[end - 9600 : end - 1600]
        assert audioop.rms(heard, 2) == pytest.approx(level, rel=0.4)
    assert frmcs.stats().packets_received < 300  # so it was noise that we made


def test_speech_that_comes_after_its_place_was_filled_with_noise_is_not_lost():
    rig = Rig()
    gsmr, frmcs = rig.call()
    frmcs.terminal.say(bytes(16000) + SPEECH)
    rig.run(0.99)
    rig.network.delays = lambda data, source, destination: [0.1]
    rig.run(3.5)
    assert stoi_of(human_speech(1), gsmr.terminal.heard) >= 0.93


def test_comfort_noise_packets_from_gsmr_become_noise_of_their_level():
    rig = Rig(codec_set(["PCMA"], ["PCMU"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 13"), frmcs.call(rig.codecs)
    speak_alaw(gsmr, human_speech(0.2))
    gsmr.inject(rtp(13, 10, 1600, bytes([50])))
    rig.run(2)
    gsmr.inject(rtp(8, 11, 1600 + 16000, b"\x2a" * 160, marker=True))
    rig.run(0.1)
    heard = frmcs.terminal.heard
    assert len(heard) == 2 * (1600 + 16000 + 160)
    assert audioop.rms(heard[3200:-320], 2) == pytest.approx(32767 * 10 ** (-50 / 20), rel=0.15)


def test_with_comfort_noise_agreed_gsmr_gets_no_speech_in_pauses():
    rig = Rig()
    gsmr, frmcs = rig.call()
    frmcs.terminal.say(human_speech(1) + bytes(32000) + human_speech(1))
    rig.run(4.1)
    assert {(p.type, len(p.payload)) for p in gsmr.sent if 1.5 < p.time < 2.9} == {(13, 1)}
    assert stoi_of(human_speech(1) + bytes(32000) + human_speech(1), gsmr.terminal.heard) > 0.93


def test_a_comfort_noise_packet_gives_the_level_and_soon_follows_a_change():
    rig = Rig(codec_set(["PCMA"], ["AMR"]))
    gsmr, frmcs = rig.call()
    frmcs.terminal.say(human_speech(0.5) + hiss(4, 104) + hiss(2, 33))
    rig.run(6.5)
    steady = [packet for packet in gsmr.sent if 2.5 < packet.time < 4.5]
    assert 2 < len(steady) < 5
    # RFC 3389 3.1: in -dBov. 104 is 50 dB below full scale, and 33 is 60.
    assert all(packet.type == 13 and 49 <= packet.payload[0] <= 52 for packet in steady)
    assert 58 <= [packet for packet in gsmr.sent if packet.time < 5.2][-1].payload[0] <= 62


def amr_frame(mode, fill, request=15):
    """An octet-aligned AMR-WB payload."""
    return bytes([request << 4, mode << 3 | 4]) + bytes([fill]) * (AMR_WB_BYTES[mode] - 1) + b"\0"


def shared_codec(gsmr_fmtp, frmcs_fmtp, *more):
    rig = Rig(codec_set(["AMR-WB"], ["AMR-WB"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("104", AMR_WB, f"a=fmtp:104 {gsmr_fmtp}")
    frmcs.raw("104", AMR_WB, f"a=fmtp:104 {frmcs_fmtp}", *more)
    return rig, gsmr, frmcs


def test_frames_of_a_shared_codec_pass_through_repacked():
    rig, gsmr, frmcs = shared_codec("octet-align=1", "octet-align=0", "a=ptime:40")
    for number in range(2):
        gsmr.inject(rtp(104, number, 320 * number, amr_frame(0, 0xA0 + number)))
    rig.run(0.01)
    speech = "".join(f"{0xA0 + number:08b}" * 16 + "0000" for number in range(2))
    bits = "1111" + "100001" + "000001" + speech  # RFC 4867 4.3
    assert [packet.payload for packet in frmcs.sent] == [int(bits, 2).to_bytes(35)]


def test_a_frame_repeated_in_a_packet_of_its_own_is_heard_once():
    rig, gsmr, frmcs = shared_codec("octet-align=1", "octet-align=1")
    for sequence, number in enumerate((0, 1, 0, 2, 1, 2, 3)):
        gsmr.inject(rtp(104, sequence, 320 * number, amr_frame(2, number)))
        rig.run(0.01)
    assert [packet.payload for packet in frmcs.sent] == [amr_frame(2, n) for n in range(4)]
    assert [p.timestamp - frmcs.sent[0].timestamp for p in frmcs.sent] == [0, 320, 640, 960]


def test_in_pass_through_a_mode_request_and_a_loss_reach_the_far_end():
    rig, gsmr, frmcs = shared_codec("octet-align=1", "octet-align=1")
    frmcs.inject(rtp(104, 0, 0, amr_frame(2, 1, request=1)))
    for number in (0, 1, 3):
        gsmr.inject(rtp(104, number, 320 * number, amr_frame(2, number)))
    rig.run(0.1)
    frmcs.inject(rtp(104, 1, 320, amr_frame(2, 1, request=1)))
    rig.run(0.1)
    assert gsmr.sent[-1].payload == amr_frame(2, 1, request=1)
    assert [p.sequence - frmcs.sent[0].sequence for p in frmcs.sent] == [0, 1, 3]


def test_a_mode_outside_the_far_ends_set_is_transcoded_and_the_sender_asked_to_change():
    rig, gsmr, frmcs = shared_codec("octet-align=1", "octet-align=1;mode-set=0,1")
    for number in range(3):
        gsmr.inject(rtp(104, number, 320 * number, amr_frame(8, 0x55)))
    frmcs.inject(rtp(104, 0, 0, amr_frame(0, 1)))
    rig.run(0.01)
    assert modes_sent(frmcs) == [1, 1, 1]
    assert gsmr.sent[0].payload[0] >> 4 == 1


def test_a_held_leg_gets_nothing_and_then_resumes():
    rig = Rig()
    gsmr, frmcs = rig.call()
    frmcs.terminal.say(SPEECH)
    for direction, count in ((Direction.SENDONLY, 0), (Direction.SENDRECV, 25)):
        gsmr.answer(gsmr.peer.create_offer(direction=direction))
        rig.run(0.5)
        assert len(gsmr.sent) == count


def test_codec_and_address_change_in_mid_call():
    rig = Rig()
    gsmr, frmcs = rig.call()
    converse(rig, gsmr, frmcs)
    old = frmcs.terminal
    frmcs.call(codec_set(["PCMA"], ["opus"]))
    gsmr.terminal.forget()
    old.say(human_speech(3, 10))
    assert min(converse(rig, gsmr, frmcs)) >= 0.93
    assert frmcs.stats().codec == "opus"
    assert frmcs.stats().packets_dropped > 100
    sent = frmcs.sent
    assert {b.sequence - a.sequence for a, b in pairwise(sent)} == {1}
    assert all(0 < b.timestamp - a.timestamp < 48000 for a, b in pairwise(sent))


def test_an_offer_that_changes_nothing_disturbs_nothing():
    rig = Rig(codec_set(["PCMA"], ["PCMU"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("0")
    speak_alaw(gsmr, human_speech(0.1))
    gsmr.raw("8"), frmcs.answer(sdp(f"audio {frmcs.peer_address[1]} RTP/AVP 0"))
    speak_alaw(gsmr, human_speech(0.1), first=5)
    assert [p.timestamp - frmcs.sent[0].timestamp for p in frmcs.sent] == list(range(0, 1600, 160))
    assert sum(packet.marker for packet in frmcs.sent) == 1


def test_nothing_is_left_and_a_seed_fixes_every_packet():
    def call():
        rig = Rig()
        gsmr, frmcs = rig.call()
        assert rig.engine.ports_in_use == 4
        frmcs.terminal.say(SPEECH)
        gsmr.stream.send_digits("123")
        gsmr.stream.expect_media(True)
        rig.run(0.3)
        rig.close()
        rig.run(0.01)
        assert (rig.clock.pending, rig.engine.ports_in_use, rig.network.receivers) == (0, 0, {})
        return rig.wire

    assert call() == call()


def test_an_idle_bridge_has_no_timer():
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.raw("8"), frmcs.raw("104", AMR_WB)
    assert rig.clock.pending == 0
    speak_alaw(gsmr, human_speech(0.1))
    rig.run(20)
    assert rig.clock.pending == 0
