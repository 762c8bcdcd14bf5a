"""`iwf demo` as a user runs it, and what tshark makes of its capture."""

import re
import subprocess
import sys
import wave
from collections import Counter

import pytest

from iwf.lab.scenarios import ALL_SCENARIOS, SCENARIOS
from iwf.lab.speech import speech_seconds
from tests.judges.tshark import Capture

# tshark finds the streams from the SDP, but takes the payload's format from its preferences.
AMR_WB = ("-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:RFC 3267 BW-efficient")
WARNING = 0x600000


@pytest.mark.interop
def test_demo(tmp_path):
    """One test, as the demo takes its time and parallel workers share no fixture."""
    command = [sys.executable, "-m", "iwf", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert f"{len(ALL_SCENARIOS)} of {len(ALL_SCENARIOS)} scenarios passed" in done.stdout
    out = tmp_path / "demo-out"
    check_ladder(done.stdout)
    check_audio(out, done.stdout)
    check_capture(Capture(out / "demo.pcapng", *AMR_WB))
    assert "REC in West-Junction" in (out / "report.html").read_text()
    assert "Traceback" not in (out / "iwf.log").read_text()
    assert '"level":"error"' not in (out / "secured-iwf.log").read_text()
    assert b"cab.4711" not in (out / "secured-demo.pcapng").read_bytes()


@pytest.mark.interop
def test_the_emergency_calls_of_the_demo_hold_against_an_awkward_server(tmp_path):
    switches = [
        *("gsmr.renames_caller", "frmcs.renames_caller", "frmcs.alert_delay=0.3"),
        *("frmcs.cancels_for_leaver", "frmcs.ends_with_initiator", "frmcs.repeats_criteria=false"),
        *("frmcs.alert_names_group=false", "frmcs.demands_client_id", "frmcs.demands_floor_ssrc"),
        *("frmcs.fixed_media", "frmcs.one_leg_each", "frmcs.invitation_lead=0.02"),
    ]
    command = [sys.executable, "-m", "iwf", "demo", *(f"--switch={each}" for each in switches)]
    command += [f"--scenario={name}" for name in SCENARIOS if name.startswith("rec-")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "3 of 3 scenarios passed" in done.stdout, done.stdout


def check_ladder(text):
    for scenario in SCENARIOS.values():
        assert f"{scenario.title} ({scenario.name})\n" in text
    ladder = text.split("(private-from-gsmr)\n")[1].split("\n\n")[0]
    assert ladder.splitlines()[0].split() == ["GSM-R", "IWF", "FRMCS"]
    arrows = re.findall(r"(?m)^ *[0-9.]+ (\| +)?\|(<?)- (.*?) -+>?\|", ladder)
    steps = [
        ("FRMCS" if far else "GSM-R", "<" if left else ">", what) for far, left, what in arrows
    ]
    assert steps == [
        ("GSM-R", ">", "INVITE 04320031101"),
        ("FRMCS", ">", "INVITE 311.Leading driver"),
        ("FRMCS", "<", "300 Multiple Choices"),
        ("FRMCS", ">", "INVITE cab.4711"),
        ("FRMCS", "<", "180 Ringing"),
        ("GSM-R", "<", "180 Ringing"),
        ("FRMCS", "<", "200 OK"),
        ("GSM-R", "<", "200 OK"),
        ("GSM-R", ">", "BYE"),
        ("FRMCS", ">", "BYE"),
    ]


def check_audio(out, text):
    for scenario in ("private-from-gsmr", "private-from-frmcs", "rec-from-gsmr", "rec-from-frmcs"):
        for side in ("gsmr", "frmcs"):
            name = f"{scenario}-heard-in-{side}.wav"
            assert name in text
            with wave.open(str(out / name)) as file:
                assert file.getparams()[:3] == (1, 2, 8000)
                assert speech_seconds(file.readframes(file.getnframes())) >= 0.2, name


def check_capture(capture):
    expert = ("_ws.expert.severity", "_ws.expert.message")
    fields = ("frame.number", "frame.protocols", "_ws.malformed", "amr.wb.toc.ft")
    rows = capture.rows("frame", *fields, *expert)
    assert [row for row in rows if row["_ws.malformed"]] == []
    complaints = {
        (message, "sip" in row["frame.protocols"])
        for row in rows
        if row[expert[0]]
        for severity, message in zip(*(row[field].split("|") for field in expert), strict=True)
        if int(severity) >= WARNING
    }
    # It says this of any binary body, such as an SMS or an SDS.
    assert complaints <= {("Trailing stray characters", True)}

    layers = [set(row["frame.protocols"].split(":")) for row in rows]
    assert all(found & {"sip", "rtp", "rtcp"} for found in layers)
    counts = Counter(layer for found in layers for layer in found)
    counts["amr"] = sum(row["amr.wb.toc.ft"] == "2" for row in rows)  # 12.65 kbit/s
    least = {"sip": 150, "sdp": 40, "xml": 20, "rtp": 1000, "amr": 300, "rtpevent": 50, "rtcp": 20}
    assert {name: counts[name] for name in least if counts[name] < least[name]} == {}
