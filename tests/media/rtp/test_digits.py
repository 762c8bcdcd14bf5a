"""Telephone-events and tones."""

import struct

import numpy as np
import pytest

from iwf.base.side import Side
from iwf.media.api import DigitReceived, DigitsSent
from tests.media.quality import human_speech, samples, stoi_of
from tests.media.rig import Rig, codec_set, rtp

EVENTS = "a=rtpmap:101 telephone-event/8000"
FRMCS = {
    16000: ["a=rtpmap:96 AMR-WB/16000", "a=rtpmap:101 telephone-event/16000"],
    48000: ["a=rtpmap:96 opus/48000/2", "a=rtpmap:101 telephone-event/48000"],
}


def press(leg, code, durations, sequence=0, timestamp=0):
    """One key as RFC 4733 2.5.1 has it: growing reports, and the last one three times."""
    reports = [(d, 0) for d in durations[:-1]] + [(durations[-1], 0x80)] * 3
    for number, (duration, end) in enumerate(reports):
        payload = struct.pack("!BBH", code, end | 7, duration)
        leg.inject(rtp(101, sequence + number, timestamp, payload, marker=number == 0))
        leg.rig.run(0.02)


def events(leg):
    """Code, end bit and volume, and duration."""
    return [struct.unpack("!BBH", packet.payload) for packet in leg.sent if packet.type == 101]


def peaks(pcm):
    spectrum = np.abs(np.fft.rfft(samples(pcm), 8000))
    return int(np.argmax(spectrum[:1100])), 1100 + int(np.argmax(spectrum[1100:]))


@pytest.mark.parametrize("rate", FRMCS)
def test_duration_and_timestamp_are_scaled_to_the_other_clock(rate):
    rig, scale = Rig(), rate // 8000
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 101", EVENTS), frmcs.raw("96 101", *FRMCS[rate])
    for leg, far, own, other in ((gsmr, frmcs, 1, scale), (frmcs, gsmr, scale, 1)):
        press(leg, 11, [160 * own, 320 * own, 480 * own])
        press(leg, 11, [160 * own], sequence=5, timestamp=800 * own)
        assert (
            events(far)[:5]
            == [(11, 7, 160 * other), (11, 7, 320 * other)] + [(11, 0x87, 480 * other)] * 3
        )
        assert [p.timestamp - far.sent[0].timestamp for p in far.sent] == [0] * 5 + [
            800 * other
        ] * 3
        assert [p.marker for p in far.sent] == [1, 0, 0, 0, 0, 1, 0, 0]
        assert leg.events == [DigitReceived("#")] * 2


def test_a_long_key_is_cut_into_segments_and_joined_again():
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 101", EVENTS), frmcs.call(codec_set(["PCMA"], ["opus"]))
    press(gsmr, 1, list(range(160, 16001, 160)))
    reports = [(p.timestamp, int.from_bytes(p.payload[2:])) for p in frmcs.sent]
    assert len({timestamp for timestamp, _ in reports}) == 2
    assert sum(reports[-1]) - reports[0][0] == 2 * 48000
    assert frmcs.terminal.digits == "1"


def test_digits_are_not_relayed_in_a_group_call():
    rig = Rig(relay_digits=False)
    gsmr, frmcs = rig.call()
    gsmr.terminal.dial("#")
    rig.run(1)
    assert (gsmr.events, frmcs.sent) == ([DigitReceived("#")], [])


def test_a_relayed_digit_becomes_a_tone_without_telephone_event():
    rig = Rig(codec_set(["PCMA"], ["PCMU"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("8 101", EVENTS), frmcs.call(rig.codecs, events=False)
    press(gsmr, 5, [160, 320, 480, 640])
    assert len(frmcs.terminal.heard) == 2 * 640
    assert peaks(frmcs.terminal.heard) == pytest.approx((770, 1336), abs=3)


def test_dispatcher_digits_have_eirenes_timing():
    rig = Rig()
    gsmr = rig.leg(Side.GSMR).raw("8 101", EVENTS)
    gsmr.stream.send_digits("###")
    gsmr.stream.send_digits("#**")
    rig.run(1)
    ends = [(code, duration) for code, flags, duration in events(gsmr) if flags & 0x80]
    assert ends == [(code, 560) for code in (11, 11, 11, 11, 10, 10) for _ in range(3)]  # 70 ms
    starts = [packet for packet in gsmr.sent if packet.marker]
    assert [p.timestamp - starts[0].timestamp for p in starts] == [1120 * n for n in range(6)]
    assert [p.time for p in starts] == pytest.approx([0.14 * n for n in range(6)])
    assert gsmr.timed_events == [(pytest.approx(t), DigitsSent()) for t in (0.42, 0.84)]


def test_dispatcher_digits_are_tones_without_telephone_event():
    rig = Rig()
    gsmr = rig.leg(Side.GSMR).call(rig.codecs, events=False)
    gsmr.stream.send_digits("#**")
    rig.run(1)
    heard = gsmr.terminal.heard
    assert (gsmr.terminal.digits, gsmr.events, len(heard)) == ("#**", [DigitsSent()], 3 * 2240)
    for index, column in enumerate((1477, 1209, 1209)):
        digit = heard[2240 * index : 2240 * (index + 1)]
        assert peaks(digit[:1120]) == pytest.approx((941, column), abs=3)
        assert np.abs(samples(digit[1120:])).max() <= 8


@pytest.mark.parametrize("digits", ["***", ""])
def test_digits_end_in_digits_sent_on_a_stream_that_is_not_configured(digits):
    rig = Rig()
    gsmr = rig.leg(Side.GSMR)
    gsmr.stream.send_digits(digits)
    assert gsmr.events == []
    rig.run(1)
    assert (gsmr.events, rig.wire) == ([DigitsSent()], [])


def test_what_is_not_a_digit_is_refused():
    with pytest.raises(ValueError, match="not DTMF digits: 'X'"):
        Rig().leg(Side.GSMR).stream.send_digits("1x")


@pytest.mark.parametrize("with_events", [True, False])
def test_speech_follows_the_unmute_tones_and_the_mute_tones_follow_the_speech(with_events):
    rig, speech = Rig(), human_speech(2)
    gsmr = rig.leg(Side.GSMR).call(rig.codecs, events=with_events)
    frmcs = rig.leg(Side.FRMCS).call(rig.codecs)
    gsmr.stream.send_digits("###")
    gsmr.stream.play(frmcs.stream)
    frmcs.terminal.say(speech)
    rig.run(2.05)
    gsmr.stream.play(None)
    gsmr.stream.send_digits("#**")
    rig.run(2)
    assert gsmr.terminal.digits == "####**"
    assert stoi_of(speech, gsmr.terminal.heard) >= 0.93
    assert stoi_of(speech[-8000:], gsmr.terminal.heard) >= 0.9
    timestamps = [packet.timestamp for packet in gsmr.sent]
    assert timestamps == sorted(timestamps)


def test_the_delay_behind_the_tones_is_given_up_in_a_long_pause():
    rig = Rig()
    gsmr, frmcs = rig.call()
    gsmr.stream.send_digits("###")
    frmcs.terminal.say(human_speech(0.5) + bytes(32000) + human_speech(0.5))
    rig.run(4)
    assert gsmr.sent[-1].time == pytest.approx(3.02, abs=0.03)


def report(code, duration, end=False):
    return struct.pack("!BBH", code, end << 7 | 7, duration)


def relaying(*far_lines):
    rig = Rig(codec_set(["PCMA"], ["PCMU"]))
    gsmr, frmcs = rig.pair()
    return rig, gsmr.raw("8 101", EVENTS), frmcs.raw("0 101", EVENTS, *far_lines)


def test_the_repeated_end_of_a_digit_after_the_next_has_begun_is_no_new_digit():
    rig, gsmr, frmcs = relaying()
    first_end = (0, report(10, 320, end=True))
    packets = [first_end, (640, report(10, 160)), first_end, (640, report(10, 320, end=True))]
    for number, (timestamp, payload) in enumerate(packets):
        gsmr.inject(rtp(101, number, timestamp, payload, marker=number < 2))
        rig.run(0.04)
    assert gsmr.events == [DigitReceived("*")] * 2
    assert sum(packet.marker for packet in frmcs.sent) == 2


def test_several_digits_in_one_packet():
    rig, gsmr, frmcs = relaying()
    for number in range(3):
        payload = report(1, 320, end=True) + report(2, 400, end=True)
        gsmr.inject(rtp(101, number, 0, payload, marker=number == 0))
        rig.run(0.02)
    assert gsmr.events == [DigitReceived("1"), DigitReceived("2")]
    assert events(frmcs) == [(1, 0x87, 320)] + [(2, 0x87, 400)] * 3
    assert frmcs.sent[1].timestamp - frmcs.sent[0].timestamp == 320


@pytest.mark.parametrize("durations", [[0, 160, 320], [0]])
def test_no_duration_of_zero_is_passed_on(durations):
    _, gsmr, frmcs = relaying()
    press(gsmr, 4, durations)
    assert gsmr.events == [DigitReceived("4")]
    assert frmcs.sent[0].marker and all(duration for _, _, duration in events(frmcs))


def test_a_digit_that_the_peer_has_not_listed_goes_as_a_tone():
    rig, gsmr, frmcs = relaying("a=fmtp:101 0-9, 11")
    press(gsmr, 11, [160, 320])
    press(gsmr, 12, [160, 320], sequence=4, timestamp=800)
    frmcs.stream.send_digits("*")
    rig.run(1)
    assert {code for code, _, _ in events(frmcs)} == {11}
    assert sum(len(packet.payload) for packet in frmcs.sent if packet.type == 0) == 320 + 1120
