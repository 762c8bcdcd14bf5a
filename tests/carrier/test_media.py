"""What gateways do with speech and digits, over real sockets."""

import struct

import pytest

from iwf.lab.speech import speech_seconds
from tests.carrier.rig import WORDS, hears
from tests.media.rig import rtp, sdp
from tests.server.rig import until

pytestmark = pytest.mark.interop


def test_speech_from_another_port_is_heard_and_ours_goes_to_the_described_one(stage, mgcf):
    described, sending = stage.mgw(), stage.mgw()
    ok = mgcf.connect(sdp=described.sdp())
    sending.speak(ok)
    stage.do(stage.far().terminal.say, WORDS)
    assert hears(stage.far().terminal) and hears(described) and not sending.heard


def test_digits_under_their_own_ssrc_cost_no_speech(stage, mgcf):
    def press(index, send):
        key, step = divmod(index, 12)
        if 2 <= step < 9 and key < 4:
            report = struct.pack("!BBH", key + 1, 10 | (step >= 6) << 7, 160 * min(step - 1, 5))
            send(rtp(101, 7000 + index, 900_000 + 1920 * key, report, 0xD1617, marker=step == 2))

    mgw = stage.mgw()
    mgw.speak(mgcf.connect(sdp=mgw.sdp()), press)
    terminal = stage.far().terminal
    until(lambda: terminal.digits == "1234")
    until(lambda: speech_seconds(terminal.heard) >= speech_seconds(WORDS) - 0.04)


def test_digits_in_info_cross(stage, mgcf):
    mgcf.connect(sdp=stage.mgw().sdp())
    for content_type, body, status, *headers in [
        ("application/dtmf-relay", "Signal=5\r\nDuration=160\r\n", 200),
        ("application/dtmf-relay", "Duration=90\nsignal= 11\n", 200),
        ("application/dtmf", "*", 200),
        ("application/dtmf-relay", "Signal=16\r\n", 400),
        ("application/isup", "x", 415),
        ("application/dtmf-relay", "Signal=9\r\n", 469, "Info-Package: infoDtmf"),
        ("application/dtmf-relay", "Signal=a\r\n", 200),
    ]:
        mgcf.info(content_type, body, *headers)
        mgcf.next(status, "INFO")
    until(lambda: stage.far().terminal.digits == "5#*A")


def test_a_payload_type_without_a_name_is_refused_with_that_cause(mgcf):
    mgcf.invite(sdp=sdp("audio 4000 RTP/AVP 96").decode())
    assert "No readable a=rtpmap names payload type 96" in mgcf.next(488)["Warning"]
