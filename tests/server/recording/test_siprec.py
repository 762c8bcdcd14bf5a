"""SIPp is the recorder. tshark reads the streams, and xmllint the metadata."""

import contextlib
import re
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest

from iwf.codecs.base import audioop
from iwf.lab.process import free_ports
from iwf.lab.speech import speech_seconds
from tests.interworking.rig import DESK, DRIVERS, WEST, WORDS, YARD
from tests.judges.sipp.player import HOST, Sipp
from tests.judges.tshark import Capture
from tests.media.quality import human_speech, stoi_of
from tests.server.rig import networks, serving, until
from tests.support import judge

pytestmark = pytest.mark.interop
SCENARIO = Path(__file__).with_name("recorder.xml")
DECODERS = {"8": audioop.alaw2lin, "0": audioop.ulaw2lin}


class Recorder:
    """SIPp does the signalling, and what comes to the two ports that it names is kept."""

    def __init__(self, folder, port):
        self.folder, self.packets, self._over = folder, [], False
        self.ports = list(free_ports(4)[::2])
        self._threads = [threading.Thread(target=self._listen, args=[p]) for p in self.ports]
        options = "-trace_msg", "-message_file", folder / "messages"
        keys = dict(zip(("gsmr", "frmcs"), self.ports, strict=True))
        self.sipp = Sipp(SCENARIO, folder, *options, port=port, transport="tcp", **keys)

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._over = True
        self.sipp.__exit__()
        for thread in self._threads:
            thread.join()

    def _listen(self, port):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.bind((HOST, port))
            udp.settimeout(0.1)
            while not self._over:
                with contextlib.suppress(TimeoutError):
                    data, source = udp.recvfrom(2048)
                    self.packets.append((time.time(), data, source, (HOST, port)))

    def audio(self, port):
        """As tshark reads it, placed by its timestamps."""
        capture = Capture.of(self.folder, sorted(self.packets), rtp_port=port)
        fields = "rtp.p_type", "rtp.ssrc", "rtp.seq", "rtp.timestamp", "rtp.payload"
        rows = capture.rows(f"rtp && udp.dstport == {port}", *fields)
        assert len({row["rtp.ssrc"] for row in rows}) == 1
        assert int(rows[-1]["rtp.seq"]) - int(rows[0]["rtp.seq"]) == len(rows) - 1
        pcm = b""
        for row in rows:
            at = (int(row["rtp.timestamp"]) - int(rows[0]["rtp.timestamp"])) % 2**32
            payload = bytes.fromhex(row["rtp.payload"].replace(":", ""))
            pcm = pcm.ljust(2 * at, b"\0") + DECODERS[row["rtp.p_type"]](payload, 2)
        return pcm

    def asked(self, path):
        """Of the last metadata, in which an element is named as in {session}."""
        found = re.findall(r"<\?xml.*?</recording>", (self.folder / "messages").read_text(), re.S)
        named = "*[local-name()='\\1' and namespace-uri()='urn:ietf:params:xml:ns:recording:1']"
        command = [judge("xmllint"), "--xpath", re.sub(r"{(.*?)}", named, path), "-"]
        done = subprocess.run(command, input=found[-1], capture_output=True, text=True, check=True)
        return done.stdout.strip()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    ours, theirs = free_ports(2)
    siprec = {"listen": [f"tcp:{HOST}:{ours}"], "recorders": [f"tcp:{HOST}:{theirs}"]}
    settings = {
        "recording": {"kinds": ["rec", "private"], "siprec": siprec | {"answer_timeout": 1}}
    }
    with serving(tmp_path_factory.mktemp("siprec"), settings) as iwf, networks(iwf.config) as nets:
        yield iwf, nets, theirs
        assert [line for line in iwf.log() if "exception" in line or "traceback" in line] == []


def alarms(iwf):
    return iwf.get("status")["alarms"]


def test_a_private_call(running, tmp_path, record_property):
    iwf, nets, port = running
    said = human_speech(5), human_speech(5, start=10)
    with Recorder(tmp_path, port) as recorder:
        call = nets.call(DESK)
        ends, id_ = (call.terminal, nets.lab.frmcs.incoming[-1].terminal), iwf.get("calls")[0]["id"]
        recorder.sipp.wait_for("recording")
        nets.do(lambda: [end.say(speech) for end, speech in zip(ends, said, strict=True)])
        until(lambda: not any(end.speaking for end in ends))
        nets.do(call.hang_up)
        assert recorder.sipp.succeeded() == 1, recorder.sipp.complaints
    scores = [
        stoi_of(each, recorder.audio(p)) for each, p in zip(said, recorder.ports, strict=True)
    ]
    record_property("stoi", scores)
    assert min(scores) >= 0.95
    stream = "//{stream}[{label}='gsmr']/@stream_id"
    sender = f"//{{participantstreamassoc}}[{{send}}={stream}]/@participant_id"
    caller = recorder.asked(f"string(//{{participant}}[@participant_id={sender}]/{{nameID}}/@aor)")
    assert "+4317700001" in caller
    assert recorder.asked("string(/{recording}/{session}/*[local-name()='call'])") == id_
    assert recorder.asked("count(//{stream}[@session_id=//{session}/@session_id])") == "2"
    assert iwf.record(id_)["heard"] is True and alarms(iwf) == {}
    assert "go to the recorder" in iwf.request("GET", f"audio/{id_}").json["detail"]
    until(lambda: iwf.get("status")["media_ports_in_use"] == 0)


def test_the_areas_of_a_rec_share_a_stream_and_a_group_call_is_left_out(running, tmp_path):
    iwf, nets, port = running
    with Recorder(tmp_path, port) as recorder:
        nets.do(nets.lab.gsmr.raise_group, DRIVERS, level=3)
        group = nets.do(nets.lab.frmcs.raise_rec, "West-Junction", "West-Yard")
        recorder.sipp.wait_for("recording")
        until(lambda: [each["state"] for each in iwf.get("links")] == ["connected"] * 2)
        areas = [nets.lab.gsmr.running(number) for number in (WEST, YARD)]
        nets.do(lambda: [vgcs.say(WORDS) for vgcs in areas])  # at once
        until(lambda: speech_seconds(group.heard) > 1.5 and group.floor.holder is None)
        nets.do(group.say, WORDS)
        until(lambda: not group.speaking)
        nets.do(nets.lab.hang_up)
        assert recorder.sipp.succeeded() == 1, recorder.sipp.complaints
    seconds = [speech_seconds(recorder.audio(p)) / speech_seconds(WORDS) for p in recorder.ports]
    assert seconds == [pytest.approx(2, abs=0.2), pytest.approx(1, abs=0.2)]
    assert recorder.asked("string(//{session}/*[local-name()='kind'])") == "rec"
    until(lambda: not iwf.get("links"))


@pytest.mark.parametrize("state", ["down", "silent"])
def test_a_recorder_that_fails_is_an_alarm_and_is_tried_again(running, tmp_path, state):
    iwf, nets, port = running
    with socket.create_server((HOST, port)) if state == "silent" else contextlib.nullcontext():
        vgcs, group = nets.rec()
        id_ = iwf.get("links")[0]["id"]
        assert "not recorded" in until(lambda: alarms(iwf).get("recorder"))
        nets.do(vgcs.say, WORDS)
        until(lambda: speech_seconds(group.heard) > 0.8 and not vgcs.speaking)
        assert iwf.request("HEAD", "/readyz").status == 200
    with Recorder(tmp_path, port) as recorder:
        recorder.sipp.wait_for("recording")
        until(lambda: alarms(iwf) == {})
        nets.do(vgcs.end)
        assert recorder.sipp.succeeded() == 1, recorder.sipp.complaints
    assert iwf.record(id_)["outcome"] == "completed"
    assert list((iwf.folder / "state" / "audio").glob(f"*/{id_}/gsmr-*"))  # in the meantime
    until(lambda: iwf.get("status")["media_ports_in_use"] == 0)
