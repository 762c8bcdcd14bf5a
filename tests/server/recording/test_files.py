"""Audio files, timelines and the evidence of a real server, also across a crash."""

import hashlib
import io
import json
import signal
import stat
import subprocess
import wave
import zipfile

import numpy as np
import pytest

from iwf.lab.gsmr import pfn
from iwf.lab.process import write_loopback_config
from iwf.lab.speech import speech_seconds
from tests.interworking.rig import DESK, WEST, WORDS
from tests.judges.tshark import Capture
from tests.media.quality import human_speech, stoi_of
from tests.server.rig import iwf_command, networks, serving, started, until
from tests.support import judge

pytestmark = pytest.mark.interop
SECRET = "c2VjcmV0LXRoYXQtbXVzdC1ub3QtbGVhaw"
KEPT = {"recording": {"kinds": ["rec", "private"]}, "timeline": {"calls": "all"}}


def download(iwf, path):
    command = [judge("curl"), "-sSf", "--noproxy", "*", f"{iwf.url}/api/v1/{path}"]
    return subprocess.run(command, capture_output=True, check=False).stdout


def channels(data):
    with wave.open(io.BytesIO(data)) as file:
        assert (file.getnchannels(), file.getframerate()) == (2, 8000)
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2")
    return samples[::2].tobytes(), samples[1::2].tobytes()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("kept"), KEPT) as iwf, networks(iwf.config) as nets:
        yield iwf, nets


def test_each_side_of_a_private_call_has_its_channel(running, record_property):
    iwf, nets = running
    said = human_speech(5), human_speech(5, start=10)
    call = nets.call(DESK)
    ends = call.terminal, nets.lab.frmcs.incoming[-1].terminal
    id_ = iwf.get("calls")[0]["id"]
    nets.do(lambda: [end.say(speech) for end, speech in zip(ends, said, strict=True)])
    until(lambda: not any(end.speaking for end in ends))
    nets.do(call.hang_up)
    record = iwf.record(id_)
    assert (
        record["heard"]
        and [2 < s["in_s"] == s["out_s"] < 5.1 for s in record["speech"]] == [True] * 2
    )
    heard = until(
        lambda: len((both := channels(download(iwf, f"audio/{id_}")))[0]) > 79_000 and both
    )
    scores = [stoi_of(*pair) for pair in zip(said, heard, strict=True)]
    record_property("stoi", scores)
    assert min(scores) >= 0.95 and stoi_of(said[0], heard[1]) < 0.6
    assert "Both sides are connected." in [line["text"] for line in iwf.get(f"timelines/{id_}")]


def test_the_evidence_of_a_rec(running, tmp_path):
    iwf, nets = running
    credentials = ("Authorization", f'Digest username="mgcf", response="{SECRET}"')
    vgcs = nets.do(nets.lab.gsmr.raise_group, WEST, headers=[pfn("04320031101"), credentials])
    id_ = until(lambda: (links := iwf.get("links")) and links[0]["answered"] and links[0]["id"])
    group = nets.lab.frmcs.groups[-1]
    nets.do(vgcs.say, WORDS)
    until(lambda: any(group.heard) and not vgcs.speaking and group.floor.holder is None)
    nets.do(group.say, WORDS, "sip:<script>@mcx.rail.example")
    until(lambda: vgcs.controls[-2:] == ["unmute", "mute"])
    nets.do(group.end)
    record = iwf.record(id_)
    timeline = until(lambda: "outcome is" in str(t := iwf.get(f"timelines/{id_}")) and t)
    texts = iter(line["text"] for line in timeline)
    for wanted in (
        "Received INVITE", "Sent MESSAGE", "The alert stands", "Floor Granted", "Somebody began",
        "dBov", "Sent Floor Release", "Floor Taken (sip:<script>", "sends unmute", "sends mute",
        "Received BYE", "sends kill", "The outcome is completed",
    ):  # fmt: skip
        assert any(wanted in text for text in texts), (wanted, timeline)
    assert "Sent 486 Busy Here (INVITE)" in [line["text"] for line in timeline]  # the echo
    talkers = [(t["side"], t["area"]) for t in timeline if t["event"] == "speech ended"]
    assert talkers == [("gsmr", "West-Junction"), ("frmcs", None)]

    out = tmp_path / "case.zip"
    done = iwf_command("evidence", id_, "--out", out, "--config", iwf.path)
    assert (done.returncode, done.stderr) == (0, "")
    with zipfile.ZipFile(out) as archive:
        archive.extractall(tmp_path / "case")
        files = {name: archive.read(name) for name in archive.namelist()}
    checked = subprocess.run(
        [judge("sha256sum"), "-c", "SHA256SUMS"], cwd=tmp_path / "case", capture_output=True
    )
    assert (checked.returncode, checked.stdout.count(b": OK")) == (0, 5)
    assert json.loads(files["record.json"]) == record
    assert [0.7 < speech_seconds(each) < 1.2 for each in channels(files["audio.wav"])] == [True] * 2
    assert b"&lt;script&gt;" in files["index.html"] and b"<script" not in files["index.html"]
    capture = Capture(tmp_path / "case" / "messages.pcapng")
    methods = [row["sip.Method"] for row in capture.rows("sip.Method", "sip.Method")]
    assert methods[0] == "INVITE" and {"MESSAGE", "ACK", "BYE"} <= set(methods)
    assert capture.rows("_ws.malformed", "frame.number") == []

    kept = [
        path for name in ("timelines", "audio") for path in (iwf.folder / "state" / name).rglob("*")
    ]
    assert not any(path.stat().st_mode & stat.S_IRWXO for path in [out, *kept])
    stored = [path.read_bytes() for path in kept if path.is_file()]
    assert b"Authorization" in files["messages.pcapng"]
    assert not any(SECRET.encode() in data for data in [*files.values(), *stored])
    with zipfile.ZipFile(io.BytesIO(download(iwf, f"evidence/{id_}"))) as served:
        assert hashlib.sha256(served.read("audio.wav")).hexdigest().encode() in files["SHA256SUMS"]
    assert iwf_command("evidence", id_, "--out", out, "--config", iwf.path).returncode == 2


def test_audio_that_cannot_be_written_or_has_no_room_is_an_alarm_and_harms_no_call(running):
    iwf, nets = running

    def alarm():
        return iwf.get("status")["alarms"].get("recording", "")

    iwf.edit("iwf.toml", '# directory = "audio"', 'directory = "iwf.toml/audio"  #')
    assert iwf.post("reload").status == 200
    call = nets.call(DESK)
    id_ = iwf.get("calls")[0]["id"]
    nets.do(call.terminal.say, WORDS * 60)
    assert "Not a directory" in until(alarm)
    nets.do(call.hang_up)
    assert iwf.record(id_)["outcome"] == "completed"

    iwf.edit("iwf.toml", 'directory = "iwf.toml/audio"', "total_size = 0.03")
    assert iwf.post("reload").status == 200
    call = nets.call(DESK)
    nets.do(call.terminal.say, WORDS * 60)
    until(lambda: "total_size" in alarm())
    assert call.up and len(list((iwf.folder / "state/audio").glob("*/*"))) == 1
    nets.do(call.hang_up)
    until(lambda: not alarm())


@pytest.mark.parametrize("route", ["timelines", "ladders", "audio", "evidence"])
@pytest.mark.parametrize("id_", ["0123456789abcdef", "%2e%2e", "%00%ff"])
def test_an_unknown_id(running, route, id_):
    answer = running[0].request("GET", f"{route}/{id_}")
    assert answer.status == 404 and "that ID" in answer.json["detail"]


def test_a_crash_costs_neither_timeline_nor_figures_and_at_most_a_second_of_audio(tmp_path):
    path = write_loopback_config(tmp_path, KEPT)
    with started(path) as first, networks(first.config) as nets:
        vgcs, group = nets.rec()
        id_ = first.get("links")[0]["id"]
        nets.do(vgcs.say, WORDS * 10)
        until(lambda: len(group.heard) > 3 * 16_000)
        victims, spoken = [first.process.pid, *first.children()], len(group.heard) / 16_000
        subprocess.run(["kill", f"-{signal.SIGKILL}", *map(str, victims)], check=True)
        first.process.wait()
        nets.do(lambda: [leg.terminal.hush() for leg in vgcs.dispatchers])
        with started(path) as second:
            view = until(
                lambda: (v := second.get("links")) and v[0]["state"] == "connected" and v[0]
            )
            assert len(channels(download(second, f"audio/{id_}"))[0]) / 16_000 > spoken - 1
            before = view["speech"][0]["in_s"]
            assert view["id"] == id_ and 0.8 < before < spoken + 0.5
            assert "taken over" in view["faults"][0]["why"]
            nets.do(vgcs.say, WORDS)
            until(lambda: second.get("links")[0]["speech"][0]["out_s"] > before + 0.2)
            until(lambda: not vgcs.speaking and group.floor.holder is None)
            nets.do(vgcs.end)
            until(lambda: "outcome is" in str(second.get(f"timelines/{id_}")))
            events = [line["event"] for line in second.get(f"timelines/{id_}")]
            order = ["call began", "speech began", "call taken over", "call ended"]
            assert sorted(order, key=events.index) == order
            labels = [rung["label"] for rung in second.get(f"ladders/{id_}")]
            assert labels[0] == "INVITE" and "BYE" in labels
