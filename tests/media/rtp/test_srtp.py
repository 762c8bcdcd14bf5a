"""SRTP on the FRMCS leg: keys, protection, and what a successor of a worker must not repeat."""

import base64

import pytest

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.media.agreement import MasterKey
from iwf.media.api import FloorPacket
from iwf.media.rtp.srtp import Protector, Verifier
from iwf.media.sdp.negotiation import Negotiator, NotAcceptable, check_offer
from tests.media.quality import human_speech, stoi_of
from tests.media.rig import HOST, Rig, codec_set, rtp, sdp

GCM, CM = "AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80"
SPEECH = human_speech(1.5)
FLOOR_PACKET = b"\x81\xcc\x00\x03\x00\x00\x00\x07MCPT\x00\x02\x05\x00"
AMR_WB = "a=rtpmap:96 AMR-WB/16000"


def key(suite, fill=1):
    return MasterKey(suite, bytes([fill]) * (28 if suite == GCM else 30))


def encoded(master):
    return base64.b64encode(master.material).decode()


def crypto(suite, extra="", tag=1):
    return f"a=crypto:{tag} {suite} inline:{encoded(key(suite))}{extra}"


def key_file(path, suite, send, receive):
    keys = f'send = "{encoded(key(suite, send))}"\nreceive = "{encoded(key(suite, receive))}"'
    path.write_text(f'version = 1\nsuite = "{suite}"\n{keys}\n')
    return str(path)


@pytest.mark.parametrize("provisioned", [False, True])
@pytest.mark.parametrize(("suite", "tag"), [(GCM, 16), (CM, 10)])
def test_speech_reports_and_floor_control_are_protected(suite, tag, provisioned, tmp_path):
    ours = theirs = {"srtp_suites": [suite]}
    if provisioned:
        ours = {"srtp_keys": key_file(tmp_path / "ours.toml", suite, 1, 2)}
        theirs = {"srtp_keys": key_file(tmp_path / "theirs.toml", suite, 2, 1)}
    rig = Rig(codec_set(srtp="required", **ours))
    gsmr = rig.leg(Side.GSMR).call(rig.codecs)
    frmcs = rig.leg(Side.FRMCS, floor=True).call(codec_set(srtp="required", **theirs))
    gsmr.stream.play(frmcs.stream), frmcs.stream.play(gsmr.stream)
    received = []
    frmcs.terminal.on_floor = received.append
    gsmr.terminal.say(SPEECH), frmcs.terminal.say(SPEECH)
    frmcs.stream.send_floor(FLOOR_PACKET), frmcs.terminal.send_floor(FLOOR_PACKET)
    rig.run(5)
    assert min(stoi_of(SPEECH, leg.terminal.heard) for leg in (gsmr, frmcs)) >= 0.93
    assert (received, frmcs.events) == ([FLOOR_PACKET], [FloorPacket(FLOOR_PACKET)])
    assert (len(gsmr.sent[0].payload), len(frmcs.sent[0].payload)) == (160, 33 + tag)
    ((_, floor),) = frmcs.datagrams(frmcs.stream.floor_port)
    assert b"MCPT" not in floor and len(floor) == len(FLOOR_PACKET) + 4 + tag
    (_, report), *_ = frmcs.datagrams(frmcs.stream.port + 1)
    verifier = Verifier(frmcs.peer.agreement.keys.receive)
    assert verifier.rtcp(report)[1] == 200


def secure_relay(*lines, **media):
    rig = Rig(codec_set(["PCMA"], ["PCMA"], srtp="required", **media))
    gsmr, frmcs = rig.leg(Side.GSMR).raw("8"), rig.leg(Side.FRMCS, floor=True)
    gsmr.stream.play(frmcs.stream), frmcs.stream.play(gsmr.stream)
    frmcs.peer_address = (HOST, 4000)
    frmcs.answer(sdp("audio 4000 RTP/SAVP 8", *lines))
    return rig, gsmr, frmcs


def frame(number):
    return rtp(8, number, 160 * number, bytes([number % 256]) * 160)


@pytest.mark.parametrize("suite", [GCM, CM])
def test_plain_changed_and_replayed_packets_are_dropped_and_never_latch(suite):
    rig, gsmr, frmcs = secure_relay(crypto(suite), latching="any")
    peer = Protector(key(suite))
    first, second = peer.rtp(frame(1)), peer.rtp(frame(2))
    frmcs.inject(frame(1), (HOST, 999))
    for packet in (first, first, second[:20] + b"x" + second[21:], b"", bytes(2000), second):
        frmcs.inject(packet)
    rig.run(0.1)
    assert [packet.payload[0] for packet in gsmr.sent] == [1, 2]
    assert frmcs.stats().packets_dropped == 5


@pytest.mark.parametrize(("suite", "tail"), [(GCM, 0), (CM, 10)])
def test_a_peer_may_send_an_mki(suite, tail):
    rig, gsmr, frmcs = secure_relay(crypto(suite, "|2^31|7:4"))
    for number, mki in ((1, 7), (2, 8)):
        packet = Protector(key(suite)).rtp(frame(number))
        at = len(packet) - tail  # RFC 3711 3.1, RFC 7714 8.2
        frmcs.inject(packet[:at] + mki.to_bytes(4) + packet[at:])
    rig.run(0.1)
    assert [packet.payload[0] for packet in gsmr.sent] == [1]


def test_floor_control_without_a_key_of_its_own_takes_that_of_the_speech():
    rig, _, frmcs = secure_relay(crypto(GCM), "m=application 4002 udp MCPTT")
    for packet in (FLOOR_PACKET, Protector(key(GCM)).rtcp(FLOOR_PACKET)):
        frmcs.inject(packet, (HOST, 4002), frmcs.stream.floor_port)
    rig.run(0.1)
    assert frmcs.events == [FloorPacket(FLOOR_PACKET)]


def test_a_new_key_and_changes_of_ssrc_in_mid_call():
    rig, gsmr, frmcs = secure_relay(crypto(CM))
    peer = Verifier(frmcs.negotiator.agreement.keys.send)
    for number, ssrc in enumerate([1, 2, 1, 1]):
        frmcs.answer(
            sdp("audio 4000 RTP/SAVP 8", f"a=crypto:1 {CM} inline:{encoded(key(CM, number))}")
        )
        frmcs.stream.set_ssrc(ssrc)
        frmcs.inject(Protector(key(CM, number)).rtp(frame(number)))
        gsmr.inject(frame(number))
        rig.run(0.02)
    assert [packet.payload[0] for packet in gsmr.sent] == [0, 1, 2, 3]
    assert [peer.rtp(data)[12] for _, data in frmcs.datagrams(frmcs.stream.port)] == [0, 1, 2, 3]


def test_a_fresh_context_can_be_taken_past_several_wraps():
    sender, receiver = Protector(key(GCM)), Verifier(key(GCM))
    for index in range(0, 200_001, 10_000):
        assert receiver.rtp(sender.rtp(frame(index)))
    assert receiver.indices == {0x1234: 200_000}
    new_sender, new_receiver = Protector(key(GCM)), Verifier(key(GCM))
    new_sender.skip_rtp(0x1234, 202_000)
    new_receiver.skip_rtp(0x1234, 200_000)
    assert receiver.rtp(new_sender.rtp(frame(202_001))) == frame(202_001)
    assert new_receiver.rtp(sender.rtp(frame(200_001))) == frame(200_001)


def test_our_preferred_suite_is_answered_under_the_offers_tag():
    ours = Negotiator(codec_set(srtp="optional"), Side.FRMCS, HOST, 2000)
    assert b"RTP/AVP" in ours.create_offer()
    ours.receive_offer(sdp("audio 4000 RTP/SAVP 96", AMR_WB, crypto(CM), crypto(GCM, tag=5)))
    assert f"a=crypto:5 {GCM} inline:".encode() in ours.create_answer()
    assert b"RTP/SAVP" in ours.create_offer()
    assert "material" not in repr(ours.agreement)


@pytest.mark.parametrize(
    ("lines", "text"),
    [
        (["audio 4000 RTP/AVP 96"], "SRTP is required"),
        (["audio 4000 RTP/SAVP 96"], "No usable a=crypto"),
        (["audio 4000 RTP/SAVP 96", crypto(CM).replace("_80", "_32")], f"we have {GCM}, {CM}"),
        (["audio 4000 RTP/SAVP 96", crypto(CM, " UNENCRYPTED_SRTP")], "No usable a=crypto"),
        (["audio 4000 RTP/SAVP 96", crypto(CM)[:-8]], "No usable a=crypto"),
        (["audio 4000 RTP/SAVP 96", "a=key-mgmt:mikey AQID"], "MIKEY-SAKKE"),
    ],
)
def test_an_offer_that_cannot_be_protected_is_refused(lines, text):
    with pytest.raises(NotAcceptable, match=text):
        check_offer(codec_set(srtp="required"), Side.FRMCS, sdp(*lines, AMR_WB))


@pytest.mark.parametrize("protocol", ["RTP/AVP", "RTP/SAVP"])
def test_an_answer_cannot_take_the_protection_away(protocol):
    ours = Negotiator(codec_set(srtp="required"), Side.FRMCS, HOST, 2000)
    ours.create_offer()
    with pytest.raises(NotAcceptable, match="none of our SRTP keys"):
        ours.receive_answer(sdp(f"audio 4000 {protocol} 96", AMR_WB))


def test_a_faulty_key_file_is_explained_without_showing_a_key(tmp_path):
    path = tmp_path / "keys.toml"
    key_file(path, CM, 1, 2)
    good = path.read_text()
    for text, cause in (
        (good.replace(CM, GCM), "needs 28 bytes"),
        (good.replace("AgIC", "AQEB"), "must be different"),
        (good.replace('send = "', "send = "), r"keys.toml:3: not valid TOML"),
        (good.replace('send = "', 'send = ["').replace('"\nrec', '"]\nrec'), "keys.toml:3: send"),
    ):
        path.write_text(text)
        with pytest.raises(ConfigError, match=cause) as error:
            codec_set(srtp="required", srtp_keys=str(path))
        assert "AQEB" not in str(error.value)
