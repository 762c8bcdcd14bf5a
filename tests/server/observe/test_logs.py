import json
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from iwf.config.operations import LogSettings
from iwf.lab.process import write_loopback_config
from iwf.server.observe.logs import Log
from tests.server.rig import Iwf, networks, serving, until


class Page:
    def __init__(self, **settings):
        self.lines, self.time, self.room = [], 1_800_000_000.25, True
        self.log = Log(LogSettings(**settings), self.put, lambda: self.time)

    def put(self, line, urgent=False):
        if self.room or urgent:
            assert line.count(b"\n") == 1
            self.lines.append(json.loads(line))
        return self.room or urgent

    def write(self, event, level="warning", times=1, **fields):
        for _ in range(times):
            self.log.write(level, {"event": event, **fields})

    @property
    def events(self):
        return [line["event"] for line in self.lines]


def test_a_peers_text_stays_in_its_line():
    page, why = Page(), '"}\n{"event": "forged"\x1b[2J\u2028\udc80'
    page.write("refused", why=why)
    time = "2027-01-15T08:00:00.250Z"
    assert page.lines == [{"time": time, "level": "warning", "event": "refused", "why": why}]


def test_a_flood_hides_no_other_event_and_is_summed_up():
    page = Page(rate=3)
    page.write("malformed message", times=1000)
    page.write("peer down")
    page.log.sum_up()
    assert page.events == ["malformed message"] * 3 + ["peer down"]
    page.time += 1
    page.write("malformed message")
    assert page.lines[4]["counts"] == {"malformed message": 997}
    assert page.events[5:] == ["malformed message"]
    assert page.log.suppressed == 997


@pytest.mark.parametrize("room", [True, False])
def test_lines_about_a_rec_get_through(room):
    page = Page(rate=1)
    page.room = room
    page.log.follow(
        SimpleNamespace(
            witness=lambda event, fields: None,
            annotate=list,
            about_rec=lambda _, f: f["call"] == "rec",
        )
    )
    page.write("call ended", times=5, call="other")
    page.write("call ended", times=5, call="rec")
    assert [line["call"] for line in page.lines] == ["other"] * room + ["rec"] * 5


def test_the_level_never_hides_ready():
    page = Page(level="error", rate=0)
    for event, level in (("call ended", "info"), ("ready", "info"), ("alarm", "error")):
        page.write(event, level)
    assert page.events == ["ready", "alarm"]


def test_an_exception_is_one_line_of_limited_length():
    page = Page()
    try:
        raise ValueError("x" * 100_000 + "end")
    except ValueError:
        page.write("fault", "error", exc_info=True)
    trace = page.lines[0]["exception"]
    assert trace.startswith("Traceback") and trace.endswith("end\n") and len(trace) < 3000


def refused_invite(number, port, priority):
    lines = [
        "INVITE sip:+4318800000@ims.rail.example;user=phone SIP/2.0",
        f"Via: SIP/2.0/UDP 127.0.0.1:{port};branch=z9hG4bK{number}",
        "From: <sip:0435012345299@mgcf.rail.example;user=gsmr>;tag=1",
        "To: <sip:+4318800000@ims.rail.example;user=phone>",
        f"i: flood-{number}",
        "CSeq: 1 INVITE",
        "Require: something-unknown",
        f"Resource-Priority: q735.{priority}",
    ]
    return "\r\n".join([*lines, "", ""]).encode()


def flood(iwf, priorities):
    port = int(iwf.config.settings.gsmr.listen[0].rpartition(":")[2])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(20)
        for number, priority in enumerate(priorities):
            sock.sendto(
                refused_invite(number, sock.getsockname()[1], priority), ("127.0.0.1", port)
            )
            while f"flood-{number}\r".encode() not in sock.recv(4096):
                pass


@pytest.mark.interop
def test_the_server_logs_each_refused_rec_within_a_flood(tmp_path):
    with serving(tmp_path, {"log": {"rate": 1}}) as iwf:
        flood(iwf, [4] * 200 + [0] * 5)
        until(lambda: iwf.log("log lines suppressed"))
        until(lambda: iwf.log("refused")[-1]["call_id"] == "flood-204")
        logged = [line["call_id"] for line in iwf.log("refused")]
    assert logged[-5:] == [f"flood-{number}" for number in range(200, 205)]
    assert len(logged) < 50


@pytest.mark.interop
def test_a_log_that_nobody_reads_stalls_no_call(tmp_path):
    path = write_loopback_config(tmp_path, {"log": {"rate": 0}})
    reading, writing = os.pipe()
    command = [sys.executable, "-m", "iwf", "serve", "--config", path]
    with subprocess.Popen(command, stderr=writing) as process, open(reading, "rb") as pipe:
        os.close(writing)
        try:
            assert any(b'"ready"' in line for line in pipe)
            iwf = Iwf(path, process)
            flood(iwf, [4] * 1000)  # twice what a pipe holds
            with networks(iwf.config) as lab:
                assert lab.call().status == 200
        finally:
            process.kill()
