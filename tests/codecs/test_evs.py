"""EVS. Primary mode runs only with IWF_EVS_LIBRARY, as we may not ship the codec."""

import os
import random

import pytest

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.media.sdp.negotiation import Negotiator
from tests.media.quality import human_speech, stoi_of
from tests.media.rig import HOST, Rig, codec_set, rtp, sdp

LIBRARY = os.environ.get("IWF_EVS_LIBRARY")
SPEECH = human_speech(3)
EVS = "a=rtpmap:110 EVS/16000"
SIZES = {7.2: 18, 8.0: 20, 9.6: 24, 13.2: 33, 16.4: 41, 24.4: 61, 32.0: 80, 64.0: 160, 128.0: 320}
needs_library = pytest.mark.skipif(not LIBRARY, reason="IWF_EVS_LIBRARY is not set")


def looped(fmtp, **media):
    """A call whose EVS leg gets its own packets back, so that GSM-R hears itself."""
    rig = Rig(codec_set(["PCMA"], ["EVS", "AMR-WB"], **media))
    gsmr, frmcs = rig.pair()
    gsmr.call(rig.codecs), frmcs.raw("110", EVS, f"a=fmtp:110 {fmtp}")
    rig.network.bind(frmcs.peer_address, lambda data, _: frmcs.inject(data))
    return rig, gsmr, frmcs


def sizes(packets):
    return {len(packet.payload) for packet in packets} - {6, 7}  # without SIDs


@pytest.mark.parametrize(("fmtp", "size"), [("evs-mode-switch=1", 32), ("hf-only=1", 34)])
def test_io_mode_needs_no_library(fmtp, size):
    rig, gsmr, frmcs = looped(fmtp)
    gsmr.terminal.say(SPEECH)
    rig.run(3.2)
    assert sizes(frmcs.sent) == {size}
    assert stoi_of(SPEECH, gsmr.terminal.heard) >= 0.93


def test_without_a_library_primary_frames_are_dropped_and_the_peer_is_called_back_to_io_mode():
    rig = Rig()
    gsmr, frmcs = rig.pair()
    gsmr.call(rig.codecs), frmcs.raw("110", EVS)
    frmcs.inject(rtp(110, 1, 0, bytes(33)))
    gsmr.terminal.say(SPEECH)
    rig.run(0.1)
    assert frmcs.stats().packets_dropped == 1
    assert frmcs.sent[-1].payload[0] >> 5 == 2  # 12.65


def test_io_frames_pass_through_to_amr_wb():
    rig = Rig(codec_set(["AMR-WB"], ["EVS", "opus"]))
    gsmr, frmcs = rig.pair()
    gsmr.raw("96", "a=rtpmap:96 AMR-WB/16000", "a=fmtp:96 octet-align=1")
    frmcs.raw("110", EVS, "a=fmtp:110 evs-mode-switch=1;hf-only=1")
    frmcs.inject(rtp(110, 1, 0, b"\xff\x32" + bytes(range(31)) + b"\x08"))
    rig.run(0.01)
    assert gsmr.sent[0].payload == b"\xf0\x14" + bytes(range(31)) + b"\x08"


def test_the_notes_say_which_holds():
    assert any("EVS is never offered" in note for note in codec_set().notes)


def test_a_library_that_is_not_one_is_named(tmp_path):
    (text := tmp_path / "libevs.so").write_text("text")
    with open("/proc/self/maps") as maps:
        other = next(line.split()[-1] for line in maps if "/libc.so" in line or "/libc-" in line)
    for path, cause in (
        (tmp_path / "no.so", "does not exist"),
        (text, "cannot be loaded"),
        (other, "lacks encoder_size"),
    ):
        with pytest.raises(ConfigError, match=f"media.evs_library: .*{cause}"):
            codec_set(evs_library=str(path))


@needs_library
def test_with_a_library_evs_is_offered_and_answered_in_primary_mode():
    codecs = codec_set(["PCMA"], ["EVS", "AMR-WB"], evs_library=LIBRARY)
    ours = Negotiator(codecs, Side.FRMCS, HOST, 2000)
    assert b"a=rtpmap:96 EVS/16000\r\na=fmtp:96 bw=nb-swb;br=5.9-24.4\r\n" in ours.create_offer()
    ours.receive_offer(sdp("audio 4000 RTP/AVP 110", EVS, "a=fmtp:110 br-recv=24.4;bw=swb"))
    assert b"a=fmtp:110 bw=swb;br-send=24.4\r\n" in ours.create_answer()
    assert any("Primary mode by" in note for note in codecs.notes)


@needs_library
@pytest.mark.parametrize(
    ("bandwidth", "rate"),
    [
        ("nb", 7.2),
        ("nb", 24.4),
        ("wb", 8.0),
        ("wb", 13.2),
        ("wb", 32.0),
        *(("swb", rate) for rate in SIZES if rate > 9),
    ],
)
def test_primary_mode_carries_speech(bandwidth, rate):
    rig, gsmr, frmcs = looped(f"bw={bandwidth};br={rate:g}", evs_library=LIBRARY)
    gsmr.terminal.say(SPEECH)
    rig.run(3.2)
    assert sizes(frmcs.sent) == {SIZES[rate]}
    assert stoi_of(SPEECH, gsmr.terminal.heard) >= (0.93 if rate > 9.6 else 0.9)


@needs_library
@pytest.mark.parametrize(
    ("request_", "size"),
    [
        (0xB6, 61),
        (0xA1, 18),
        (0x83, 24),
        (0xB1, 33),
        (0x8B, 33),
        (0xCB, 320),
        (0x90, 17),
        (0xFF, 33),
    ],
)
def test_a_mode_request_changes_rate_bandwidth_or_mode(request_, size):
    rig, gsmr, frmcs = looped("", evs_library=LIBRARY)
    gsmr.terminal.say(SPEECH)
    rig.run(1.001)
    last = frmcs.sent[-1]
    frmcs.inject(rtp(110, last.sequence, last.timestamp, bytes([request_, 15]), last.ssrc))
    rig.run(2.2)
    assert sizes(frmcs.sent[-50:]) == {size}
    assert stoi_of(SPEECH, gsmr.terminal.heard) >= 0.85


@needs_library
def test_primary_mode_conceals_loss_and_survives_pauses():
    rig, gsmr, frmcs = looped("", evs_library=LIBRARY)
    rig.network.delays = lambda data, _, to: [0.001] * (to != frmcs.address or data[3] % 20 > 0)
    gsmr.terminal.say(SPEECH + bytes(32000) + SPEECH)
    rig.run(8.2)
    heard = gsmr.terminal.heard
    assert stoi_of(SPEECH + bytes(32000) + SPEECH, heard) >= 0.9
    assert audioop.rms(heard[60000:76000], 2) < 50


@needs_library
def test_the_library_survives_random_frames():
    rig, gsmr, frmcs = looped("", evs_library=LIBRARY)
    chance = random.Random(1)
    for number in range(1500):
        size = chance.choice([6, 7, *SIZES.values()])
        frmcs.inject(rtp(110, number, 320 * number, chance.randbytes(size)))
        rig.run(0.02)
    assert len(gsmr.sent) > 1300
