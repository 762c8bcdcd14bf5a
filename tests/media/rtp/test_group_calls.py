"""Talk bursts, the buffer that waits for the floor, and the floor control port."""

from unittest import mock

import numpy as np
import pytest
from scipy.signal import lfilter

from iwf.base.side import Side
from iwf.codecs.amr_library import AmrEncoder, AmrWbDecoder
from iwf.media.api import BurstPlayed, DigitReceived, FloorPacket, SpeechEnded, SpeechStarted
from tests.media.quality import delay_of, human_speech, samples, stoi_of
from tests.media.rig import HOST, Rig, codec_set, sdp

WORDS, OTHER_WORDS = human_speech(1.5), human_speech(1.5, 8)
BURST = [SpeechStarted(), SpeechEnded()]
FLOOR_PACKET = b"\x81\xcc\x00\x02\x00\x00\x00\x07MCPT"


def group(gsmr_codec="PCMA", frmcs_codec="AMR-WB", **media):
    rig = Rig(codec_set([gsmr_codec], [frmcs_codec], **media), relay_digits=False)
    gsmr = rig.leg(Side.GSMR, detect_speech=True).call(rig.codecs)
    return rig, gsmr, rig.leg(Side.FRMCS, floor=True, detect_speech=True).call(rig.codecs)


def pcm(signal):
    return np.clip(signal, -32768, 32767).astype("<i2").tobytes()


def at_level(signal, dbov):
    return signal / np.sqrt(np.mean(signal**2)) * 32768 * 10 ** (dbov / 20)


def sines(seconds, *frequencies):
    time = np.arange(round(8000 * seconds)) / 8000
    return sum(np.sin(2 * np.pi * frequency * time) for frequency in frequencies)


def white(seconds):
    return np.random.default_rng(3).normal(size=round(8000 * seconds))


def clicks(seconds):
    signal = np.zeros(8000 * seconds)
    signal[::2300] = 1
    return lfilter([1], [1, -0.8], signal)


NOISES = {
    "hiss": at_level(white(6), -55),
    "loud hiss": at_level(white(6), -30),
    "rumble": at_level(lfilter([1], [1, -0.9], white(6)), -32),
    "hum": at_level(sines(6, 50) + 0.3 * sines(6, 150) + 0.02 * white(6), -30),
    "traction hum": at_level(sines(6, 16.7, 50) + 0.02 * white(6), -35),
    "clicks": at_level(clicks(6), -35),
}
HASH = at_level(sines(0.1, 941, 1477), -13)


@pytest.mark.parametrize("lead_in", [0, 3])
@pytest.mark.parametrize("name", NOISES)
def test_line_noise_is_not_speech(name, lead_in):
    rig, gsmr, _ = group()
    gsmr.terminal.say(bytes(16000 * lead_in) + pcm(NOISES[name]))
    rig.run(10)
    assert gsmr.events == []


@pytest.mark.parametrize("name", NOISES)
def test_speech_is_found_in_noise_and_the_noise_does_not_hold_the_floor(name):
    rig, gsmr, _ = group()
    signal = NOISES[name].copy()
    signal[16000:28000] += samples(WORDS)
    gsmr.terminal.say(pcm(signal))
    rig.run(6)
    (started, _), (ended, _) = gsmr.timed_events
    assert 2 < started < 2.25
    assert 3.8 < ended < 4.5


@pytest.mark.parametrize("codec", ["PCMA", "AMR"])
@pytest.mark.parametrize("offset", [0, 13, 50, 80, 130])
def test_the_networks_tone_neither_takes_the_floor_nor_holds_it(offset, codec):
    rig, gsmr, _ = group(codec)
    tones = pcm(np.concatenate([np.zeros(3000 + offset), HASH] * 4))
    gsmr.terminal.say(tones + WORDS + tones)
    rig.run(6)
    (started, _), (ended, _) = gsmr.timed_events
    assert started > len(tones) / 16000
    assert ended < len(tones + WORDS) / 16000 + 0.9


def test_the_networks_digit_does_not_take_the_floor():
    rig, gsmr, _ = group()
    gsmr.terminal.dial("#")
    rig.run(2)
    assert gsmr.events == [DigitReceived("#")]


@pytest.mark.parametrize("gain", [1, 0.1])
@pytest.mark.parametrize("codec", ["PCMA", "AMR", "AMR-WB", "opus"])
def test_speech_is_detected_in_every_codec(codec, gain):
    rig, _, frmcs = group(frmcs_codec=codec)
    frmcs.terminal.say(pcm(gain * samples(human_speech(5))))
    rig.run(0.25)
    assert frmcs.events == [SpeechStarted()]
    rig.run(6)
    assert frmcs.events == BURST


@pytest.mark.parametrize("ptime", [10, 20, 30])
@pytest.mark.parametrize("grant", [0.2, 1.0, 4.0])
def test_the_first_syllable_arrives_however_long_the_grant_takes(grant, ptime):
    rig = Rig(codec_set().tuned(Side.GSMR, ptime=ptime))
    gsmr = rig.leg(Side.GSMR, detect_speech=True).call(rig.codecs)
    frmcs = rig.leg(Side.FRMCS).call(rig.codecs)
    gsmr.terminal.say(bytes(8000) + WORDS)
    while not gsmr.events:
        rig.run(0.01)
    rig.run(grant)
    assert frmcs.sent == []
    frmcs.stream.play_burst(gsmr.stream)
    rig.run(4)
    heard = frmcs.terminal.heard
    start = 2 * delay_of(WORDS, heard)
    first, said = samples(heard[start : start + 1600]), samples(WORDS[:1600])
    assert start > 0
    assert abs(np.corrcoef(first, said)[0, 1]) > 0.6
    assert stoi_of(WORDS, heard) >= 0.93
    assert frmcs.events == [BurstPlayed()]
    first_packet, *rest = frmcs.sent
    for packet in rest[:-1]:  # in real time; the last may be a padded rest, sent at the burst's end
        elapsed = (packet.timestamp - first_packet.timestamp) / 16000
        assert packet.time - first_packet.time == pytest.approx(elapsed, abs=0.035)


def test_bursts_that_wait_for_one_grant_are_played_in_order_without_the_wait_between():
    rig, gsmr, frmcs = group()
    gsmr.terminal.say(WORDS + bytes(64000) + OTHER_WORDS)
    rig.run(9)
    assert gsmr.events == BURST * 2
    frmcs.stream.play_burst(gsmr.stream)
    rig.run(6)
    heard = frmcs.terminal.heard
    assert min(stoi_of(WORDS, heard), stoi_of(OTHER_WORDS, heard)) >= 0.93
    assert 12000 < delay_of(OTHER_WORDS, heard) - delay_of(WORDS, heard) < 26000
    assert frmcs.events == [BurstPlayed()]


def test_a_burst_that_starts_while_another_is_played_follows_it():
    rig, gsmr, frmcs = group()
    gsmr.terminal.say(WORDS + bytes(16000) + OTHER_WORDS)
    rig.run(2)
    frmcs.stream.play_burst(gsmr.stream)
    rig.run(6)
    assert gsmr.events == BURST * 2
    assert min(stoi_of(words, frmcs.terminal.heard) for words in (WORDS, OTHER_WORDS)) >= 0.93
    assert frmcs.events == [BurstPlayed()]


def test_after_a_revoke_the_next_grant_goes_on_where_it_stopped():
    rig, gsmr, frmcs = group(frmcs_codec="PCMA")
    gsmr.terminal.say(WORDS)
    rig.run(0.5)
    frmcs.stream.play_burst(gsmr.stream)
    rig.run(0.5)
    frmcs.stream.play(None)
    sent = len(frmcs.sent)
    rig.run(3)
    assert (len(frmcs.sent), frmcs.events) == (sent, [])
    for _ in range(2):
        frmcs.stream.play_burst(gsmr.stream)
        rig.run(3)
    spoken = [data[12:] for _, data in gsmr.datagrams(gsmr.terminal.port)]
    assert [packet.payload for packet in frmcs.sent] == spoken
    assert frmcs.events == [BurstPlayed()] * 2


def test_speech_older_than_the_buffer_is_not_played():
    rig, gsmr, frmcs = group(speech_buffer=3)
    gsmr.terminal.say(WORDS)
    rig.run(5)
    frmcs.stream.play_burst(gsmr.stream)
    assert frmcs.events == []
    rig.run(0.01)
    assert (frmcs.sent, frmcs.events) == ([], [BurstPlayed()])


def test_a_leg_that_joins_late_hears_only_the_latest_burst():
    rig, gsmr, _ = group()
    gsmr.terminal.say(WORDS + bytes(32000) + OTHER_WORDS)
    rig.run(4)
    late = rig.leg(Side.FRMCS).call(rig.codecs)
    late.stream.play_burst(gsmr.stream)
    rig.run(5)
    assert stoi_of(OTHER_WORDS, late.terminal.heard) >= 0.93
    assert len(late.terminal.heard) < 2 * len(WORDS)


def test_several_areas_hear_one_talker_and_a_closed_talker_ends_the_burst():
    rig, first, frmcs = group()
    second = rig.leg(Side.GSMR).call(rig.codecs.tuned(Side.GSMR, ptime=30))
    for area in (first, second):
        area.stream.play(frmcs.stream)
    frmcs.terminal.say(WORDS)
    rig.run(3)
    assert min(stoi_of(WORDS, area.terminal.heard) for area in (first, second)) >= 0.93

    first.terminal.say(OTHER_WORDS)
    rig.run(0.4)
    for listener in (frmcs, second):
        listener.stream.play_burst(first.stream)
    rig.run(1.6)
    first.stream.close()
    rig.run(0.1)
    for listener in (frmcs, second):
        assert stoi_of(OTHER_WORDS, listener.terminal.heard) >= 0.93
        assert listener.events[-1] == BurstPlayed()


def test_speech_is_sent_with_the_ssrc_of_the_grant():
    rig, gsmr, frmcs = group()
    gsmr.terminal.say(WORDS)
    rig.run(0.3)
    frmcs.stream.set_ssrc(0xCAFE)
    frmcs.stream.play_burst(gsmr.stream)
    rig.run(1)
    assert {packet.ssrc for packet in frmcs.sent} == {0xCAFE}


def test_floor_packets_cross_and_one_that_overtakes_the_answer_is_kept():
    rig = Rig()
    frmcs = rig.leg(Side.FRMCS, floor=True)
    for port in (4002, 4004):
        frmcs.inject(FLOOR_PACKET, (HOST, port), frmcs.stream.floor_port)
    rig.run(0.01)
    assert frmcs.events == []
    floor = "m=application 4002 udp MCPTT"
    frmcs.answer(sdp("audio 4000 RTP/AVP 96", "a=rtpmap:96 AMR-WB/16000", floor))
    frmcs.stream.send_floor(FLOOR_PACKET)
    rig.run(0.01)
    assert frmcs.events == [FloorPacket(FLOOR_PACKET)]
    assert rig.wire[-1][1:] == (FLOOR_PACKET, (HOST, frmcs.stream.floor_port), (HOST, 4002))


@pytest.mark.parametrize("in_a_burst", [False, True])
def test_speech_for_many_areas_is_decoded_once_and_encoded_once_for_each_codec(in_a_burst):
    rig = Rig(codec_set(["AMR", "PCMA"], ["AMR-WB"]), relay_digits=False)
    talker = rig.leg(Side.FRMCS, detect_speech=in_a_burst).call(rig.codecs)
    amr = [rig.leg(Side.GSMR).call(rig.codecs) for _ in range(4)]
    g711 = [rig.leg(Side.GSMR).call(codec_set(["PCMA"])) for _ in range(2)]
    amr[3].terminal._stream.sender.mode_request = 0  # this gateway wants another mode
    amr[3].terminal.say(human_speech(0.1))
    rig.run(0.2)
    talker.terminal.say(WORDS)
    with (
        counting(AmrWbDecoder, "decode") as decoded,
        counting(AmrEncoder, "encode") as encoded,
    ):
        rig.run(0.3 * in_a_burst)
        for area in (*amr, *g711):
            (area.stream.play_burst if in_a_burst else area.stream.play)(talker.stream)
        rig.run(2.5)
    frames = len(talker.datagrams(talker.terminal.port))
    assert decoded.call_count < 1.3 * frames  # with comfort noise
    assert encoded.call_count < 2.6 * frames  # once for three areas, and once for the fourth
    assert [p.payload for p in amr[1].sent] == [p.payload for p in amr[2].sent]
    assert max(len(p.payload) for p in amr[3].sent) == 14 < len(amr[1].sent[9].payload)
    for area in (*amr[:3], *g711):
        assert stoi_of(WORDS, area.terminal.heard) > 0.9


def counting(kind, method):
    return mock.patch.object(kind, method, autospec=True, side_effect=getattr(kind, method))


def first_word_out(leg):
    """When the first packet left that its terminal finds loud."""
    times = []
    leg.terminal.on_audio = lambda pcm: (
        max(samples(pcm)) > 1000 and times.append(leg.rig.clock.now())
    )
    leg.rig.run(2)
    return times[0]


@pytest.mark.parametrize("noise", [-90, -60])
def test_line_noise_behind_the_unmute_tones_does_not_delay_the_first_word(noise):
    rig, gsmr, frmcs = group()
    gsmr.stream.play(frmcs.stream)
    gsmr.stream.send_digits("###")
    began = rig.clock.now()
    frmcs.terminal.say(pcm(at_level(white(0.5), noise)) + WORDS)
    assert 0.5 < first_word_out(gsmr) - began < 0.6
    rig.run(1)
    assert stoi_of(WORDS, gsmr.terminal.heard) > 0.95


def test_line_noise_before_a_burst_does_not_delay_its_first_word():
    rig, gsmr, frmcs = group()
    began = rig.clock.now()
    gsmr.terminal.say(pcm(at_level(white(0.5), -60)) + WORDS)
    while not gsmr.events:
        rig.run(0.001)
    frmcs.stream.play_burst(gsmr.stream)
    assert first_word_out(frmcs) - began < 0.68
    assert stoi_of(WORDS, frmcs.terminal.heard) > 0.95
