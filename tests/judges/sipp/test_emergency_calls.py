"""SIPp plays both networks through a railway emergency call."""

import socket

from tests.judges.sipp.player import SO_TIMESTAMP, arrivals
from tests.judges.tshark import Capture

CALL_ID = "rec@sipp"
# The voice call is to be in the alert's group, however busy the machine is.
PATIENT = {"alert_wait": 10.0}


def test_rec_from_gsmr(stage):
    iwf = stage(gsmr={"group_control": "info"}, calls=PATIENT)
    floor_port = iwf.media_socket().getsockname()[1]
    mcptt = iwf.server("mcptt-takes-rec", calls=3, floor_port=floor_port)
    mgcf = iwf.client("mgcf-raises-rec", "-cid_str", CALL_ID)
    mcptt.wait_for("echo refused")
    mgcf.wait_for("muted")
    assert mcptt.notes == ["alert raised", "echo refused"]
    mgcf.cue(CALL_ID)
    assert mgcf.succeeded() == 1, mgcf.complaints
    assert mcptt.succeeded() == 3, mcptt.complaints
    assert sorted(mcptt.notes[2:]) == ["alert cancelled", "voice call ended"]


def rec_from_frmcs(iwf, speech, *options):
    """Returns the MGCF's notes."""
    floor_port = iwf.media_socket().getsockname()[1]
    mgcf = iwf.server("mgcf-takes-rec", *options, speech_port=speech.getsockname()[1])
    mcptt = iwf.client("mcptt-raises-rec", "-cid_str", CALL_ID, floor_port=floor_port)
    mgcf.wait_for("echo refused")
    mcptt.wait_for("joined")
    mcptt.cue(CALL_ID)
    assert mcptt.succeeded() == 1, mcptt.complaints
    assert mgcf.succeeded() == 1, mgcf.complaints
    return mgcf.notes


def test_rec_from_frmcs_is_killed_by_info(stage):
    iwf = stage(gsmr={"group_control": "info"})
    notes = rec_from_frmcs(iwf, iwf.media_socket())
    assert notes[1:3] == ["echo refused", "killed by INFO"]


def test_rec_from_frmcs_is_killed_by_digits_before_the_bye(stage, tmp_path):
    iwf = stage(gsmr={"group_control": "dtmf"})
    speech = iwf.media_socket()
    speech.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
    events, _, left = rec_from_frmcs(iwf, speech, "-set", "by_digits", "true")
    seconds, microseconds = map(float, left.split()[-2:])
    bye = seconds + microseconds / 1e6

    capture = Capture.of(tmp_path, arrivals(speech), rtp_port=speech.getsockname()[1])
    tones = capture.tones(int(events.split()[-1]))
    assert "".join(tone.digit for tone in tones) in ("***", "#*****")  # it may have muted first
    assert tones[-1].ended < bye
