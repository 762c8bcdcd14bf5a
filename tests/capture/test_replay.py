import os
import re
import shutil
import socket
import subprocess
import sys

import pytest
from lxml import etree

from iwf.capture.writer import PcapngWriter
from iwf.config import load_config, write_example
from iwf.lab.replay import in_memory
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.virtual import VirtualLab
from iwf.sip.message import parse
from tests.capture.tools import (
    CAPTURES,
    details,
    edit,
    inspected,
    rewritten,
    sip,
    tshark,
    written,
)
from tests.support import shared

STORED = sorted(path.stem for path in CAPTURES.glob("*.pcapng"))
GSMR, FRMCS = "192.0.2.", "198.51.100."


def is_sip(captured):
    return captured.data[0] < 0x80


def with_text(captured, *replacements):
    """The packet with other text, and the Content-Length that goes with it."""
    if not is_sip(captured):
        return captured
    data = captured.data
    for old, new in replacements:
        data = re.sub(old.encode(), new.encode(), data)
    head, blank, body = data.partition(b"\r\n\r\n")
    head = re.sub(rb"Content-Length: \d+", b"Content-Length: %d" % len(body), head)
    return captured._replace(data=head + blank + body)


def story(result):
    return [" ".join(line.split()[1:]) for line in result.stdout.splitlines() if " > " in line]


@pytest.mark.parametrize("name", STORED)
def test_each_stored_capture_has_its_expected_outcome(replay, name):
    """After a deliberate change: python -m iwf.lab.recordings captures"""
    result = replay(CAPTURES / f"{name}.pcapng")
    assert result.stdout.endswith("The replay agrees with the expected outcome.\n"), result.stdout
    assert (result.exit_code, result.stderr) == (0, "")


def test_every_scenario_has_a_capture():
    """After adding one: python -m iwf.lab.recordings captures"""
    assert sorted(SCENARIOS) == STORED


def test_a_changed_table_fails_the_suite_and_says_where(replay, config, tmp_path):
    edit(config.with_name("subscribers.csv"), "cab.4711", "cab.9999")
    folder = tmp_path / "suite"
    folder.mkdir()
    for name in ("forbidden", "private-from-frmcs"):
        for path in CAPTURES.glob(f"{name}.*"):
            shutil.copy(path, folder)
    (folder / "notes.pcap").write_text("no capture")

    result = replay(folder, "--junit", tmp_path / "junit.xml", "--out", tmp_path / "out")

    assert (result.exit_code, result.stdout.splitlines()[-1]) == (
        2,
        "1 agree, 1 differ, 1 unreadable.",
    )
    suite = etree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "errors")] == ["3", "1", "1"]
    failure = suite.find("testcase[@name='private-from-frmcs.pcapng']/failure")
    assert re.search(r"Caller in the INVITE \(packet \d+\): expected sip:\+43\d+@", failure.text)
    assert len(list((tmp_path / "out").iterdir())) == 2
    (folder / "notes.pcap").unlink()
    assert replay(folder).exit_code == 1


@pytest.mark.interop
def test_every_run_gives_the_same_bytes_and_tshark_reads_them(config, tmp_path):
    for seed in "12":
        command = [sys.executable, "-m", "iwf", "replay", CAPTURES / "rec-from-gsmr.pcapng"]
        command += ["-c", config, "--out", tmp_path / seed, "--report", tmp_path / f"{seed}.html"]
        subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": seed}, check=True, capture_output=True
        )
    for suffix in ("", ".html"):
        assert (tmp_path / f"1{suffix}").read_bytes() == (tmp_path / f"2{suffix}").read_bytes()
    rows = tshark(tmp_path / "1", "sip.Method", "rtp.p_type", "_ws.malformed")
    assert {"INVITE", "MESSAGE", "BYE"} <= {row[0] for row in rows}
    assert sum(bool(row[1]) for row in rows) > 150 and not any(row[2] for row in rows)


def test_offline_no_socket_is_opened(replay, monkeypatch):
    monkeypatch.setattr(socket.socket, "__init__", lambda *_: pytest.fail("a socket was opened"))
    assert replay(CAPTURES / "private-from-gsmr.pcapng").exit_code == 0


def another_iwf(captured):
    """Other hosts, IPv6 and TCP, other identifiers and payload types, and a slower pace."""
    hosts = {
        f"{GSMR}1": "fd00::9",
        f"{GSMR}2": "fd00::5",
        f"{FRMCS}1": "fd00::9",
        f"{FRMCS}2": "fd00::7",
    }
    changed = with_text(
        captured,
        *((f"IP4 {old}", f"IP6 {new}") for old, new in hosts.items()),
        (r"(tag=|z9hG4bK|Call-ID: )", r"\1x"),
        (r"(?<=[ :])9([6-9])(?=[ \r])", r"12@\1"),
        *((f"12@{digit}", f"12{digit - 6}") for digit in range(6, 10)),
        (r"urn:uuid:.{4}", "urn:uuid:0000"),
    )
    if not is_sip(captured) and 96 <= captured.data[1] & 0x7F <= 99:
        changed = captured._replace(
            data=bytes([captured.data[0], captured.data[1] + 24]) + captured.data[2:]
        )
    source, destination = (
        (hosts[host], port) for host, port in (captured.source, captured.destination)
    )
    transport = "tcp" if is_sip(captured) else "udp"
    return [changed._replace(source=source, destination=destination, transport=transport)]


@pytest.mark.parametrize("name", ["private-from-gsmr", "private-from-frmcs", "rec-from-gsmr"])
def test_what_does_not_matter_makes_no_difference(replay, tmp_path, name):
    result = replay(rewritten(name, tmp_path / "other.pcapng", another_iwf))
    assert result.stdout.endswith("agrees with the recorded IWF.\n"), result.stdout
    assert "IWF towards FRMCS:  [fd00::9]:5060" in result.stdout


def record(path, name, overrides, seed=5):
    config = load_config(write_example(path.with_suffix(".etc"), overrides))
    lab = VirtualLab(in_memory(config), seed)
    lab.give_voices(recorded=False)
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        lab.network.taps.append(lambda *datagram: writer.write(lab.clock.wall(), *datagram))
        lab.run(SCENARIOS[name].script(lab))
        lab.wait(1)
    return config.path


def test_control_by_info_means_the_same_as_by_digits(replay, tmp_path):
    record(path := tmp_path / "info.pcapng", "rec-from-frmcs", {"gsmr": {"group_control": "info"}})
    assert any(m["start_line"].startswith("INFO") for m in inspected(path.read_bytes())["messages"])
    result = replay(path)
    assert result.exit_code == 0 and "IWF > GSM-R Digits: kill" in story(result), result.stdout


def test_reports_refer_to_the_identifiers_that_we_made_up(replay, tmp_path):
    for name in ("text-from-gsmr", "text-from-frmcs"):
        record(path := tmp_path / f"{name}.pcapng", name, {})
        result = replay(path)
        assert result.exit_code == 0, result.stdout
        assert sum(line.endswith("MESSAGE read") for line in story(result)) == 2


def test_srtp_is_decrypted_with_the_keys_in_the_capture(replay, tmp_path):
    secure = record(
        path := tmp_path / "srtp.pcapng", "rec-from-gsmr", {"media": {"srtp": "required"}}
    )
    seen = inspected(path.read_bytes())
    assert "Floor Granted" in [message["name"] for message in seen["floor"]]
    assert [s["codecs"] for s in seen["streams"] if s["encrypted"]] == [["AMR-WB"]] * 2
    result = replay(path, "--config", secure, "--report", tmp_path / "report.html")
    assert result.exit_code == 0, result.stdout
    for name in ("1", "2"):
        replay(path, "--config", secure, "--out", tmp_path / name)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    page = (tmp_path / "report.html").read_text()
    assert page.count("1.0 s of speech") == 8
    assert set(re.findall(r"inline:(\S+?)(?:\n|<)", page)) == {"(withheld)"}


def test_a_faulty_iwf_differs_until_our_outcome_is_accepted(replay, tmp_path):
    def faulty(captured):
        if captured.source[0] != f"{FRMCS}1":
            return [captured]
        lost = (r"User-to-User: [^\r]*\r\n", ""), ("100201", "100100")
        return [with_text(captured, *lost)] if is_sip(captured) else []

    path = rewritten("private-from-gsmr", tmp_path / "faulty.pcapng", faulty)
    result = replay(path)
    assert result.exit_code == 1
    assert "expected 100100 (default); got 100201 (driver to controller)" in result.stdout
    assert "expected none; got 04321234501: leading driver of train 12345" in result.stdout.replace(
        "Leading", "leading"
    )
    assert "speech: expected 0.0 s; got 1.0 s" in result.stdout

    assert replay(path, "--accept").exit_code == 0
    assert replay(path).stdout.endswith("agrees with the expected outcome.\n")
    edit(tmp_path / "faulty.expected.json", '"version": 1', '"version": 2')
    result = replay(path)
    assert result.exit_code == 2 and "faulty.expected.json: version" in result.stderr


@pytest.mark.parametrize(
    ("name", "kept", "expected"),
    [
        (
            "private-from-gsmr",
            GSMR,
            [
                "IWF > FRMCS INVITE cab.4711",
                "IWF > FRMCS RTP AMR-WB",
                "IWF > FRMCS BYE normal clearing",
            ],
        ),
        (
            "private-from-gsmr",
            FRMCS,
            [
                "GSM-R > IWF INVITE 04320031101",
                "IWF > GSM-R 200 OK",
                "IWF > GSM-R RTP PCMA",
                "GSM-R > IWF BYE",
            ],
        ),
        (
            "private-from-frmcs",
            GSMR,
            ["FRMCS > IWF INVITE 04371234501", "GSM-R > IWF 200 OK", "FRMCS > IWF BYE"],
        ),
        (
            "rec-from-gsmr",
            GSMR,
            ["IWF > FRMCS INVITE REC in West-Junction", "FRMCS > IWF Floor Granted"],
        ),
        ("rec-from-gsmr", FRMCS, ["GSM-R > IWF INVITE +4318800000", "IWF > GSM-R Digits: unmute"]),
        ("rec-from-frmcs", GSMR, ["IWF > GSM-R INVITE 0435012345299", "IWF > GSM-R Digits: kill"]),
        ("rec-from-frmcs", FRMCS, ["IWF > GSM-R INVITE 0435012345299", "IWF > GSM-R Digits: kill"]),
        (
            "group-from-frmcs",
            GSMR,
            ["FRMCS > IWF INVITE MULTITRAIN_NORMAL in West-Junction;West-Yard"],
        ),
        ("text-from-gsmr", FRMCS, ["IWF > GSM-R MESSAGE read"]),
        ("text-from-frmcs", GSMR, ["IWF > FRMCS MESSAGE read"]),
    ],
    ids=lambda value: (
        {GSMR: "gsmr", FRMCS: "frmcs"}.get(value, value) if isinstance(value, str) else ""
    ),
)
def test_the_lab_plays_the_side_that_is_missing(replay, tmp_path, name, kept, expected):
    path = rewritten(name, tmp_path / "half.pcapng", lambda c: [c] * c.source[0].startswith(kept))
    result = replay(path, "--junit", tmp_path / "junit.xml")
    assert result.exit_code == 0 and "Played, but not compared: the lab played" in result.stdout
    assert [line for line in expected if story(result).count(line) != 1] == [], result.stdout
    assert etree.parse(tmp_path / "junit.xml").find(".//skipped") is not None


def test_signalling_alone_is_compared_as_signalling(replay, tmp_path):
    path = rewritten("rec-from-frmcs", tmp_path / "sip.pcapng", lambda c: [c] * is_sip(c))
    assert replay(path).stdout.endswith("agrees with the recorded IWF.\n")


def test_retransmissions_and_a_proxy_are_seen_through(replay, tmp_path):
    def noisy(captured):
        if not (
            is_sip(captured) and captured.source[0] == f"{GSMR}2" and b"INVITE sip" in captured.data
        ):
            return [captured, captured]
        via = r"\nVia: ", r"\nVia: SIP/2.0/UDP proxy;branch=z9hG4bKproxy\r\nVia: "
        before = captured._replace(source=(f"{GSMR}77", 5060), destination=captured.source)
        return [before, with_text(captured, via)]

    def answers_too(captured):
        via = r"\nVia: ", r"\nVia: SIP/2.0/UDP proxy;branch=z9hG4bKproxy\r\nVia: "
        to_invite = (
            is_sip(captured)
            and captured.data.startswith(b"SIP/")
            and captured.destination[0] == f"{GSMR}2"
            and parse(captured.data).cseq.method == "INVITE"
        )
        return [with_text(captured, via)] if to_invite else noisy(captured)

    result = replay(rewritten("private-from-gsmr", tmp_path / "noisy.pcapng", answers_too))
    assert result.stdout.endswith("agrees with the recorded IWF.\n"), result.stdout
    assert story(result).count("GSM-R > IWF INVITE 04320031101") == 1


def gsmr_half(name, path, *replacements):
    def change(captured):
        return [with_text(captured, *replacements)] * captured.source[0].startswith(GSMR)

    return rewritten(name, path, change)


def test_a_group_that_the_iwf_names_in_from_does_not_turn_the_call(replay, tmp_path):
    group = r"<sip:\+4318814711@ims[^>]*>;tag", "<sip:0435012345299@ims.rail.example;user=gsmr>;tag"
    path = gsmr_half("private-from-frmcs", tmp_path / "half.pcapng", group)
    assert b"From: <sip:0435012345299@ims" in path.read_bytes()
    result = replay(path)
    assert f"IWF towards GSM-R:  {GSMR}1:5060" in result.stdout
    assert "IWF > GSM-R INVITE 04371234501" in story(result)


@pytest.mark.parametrize(
    "moved", ["0435012345299|4317700001", "0435012345299|4317700001|4318800000"]
)
def test_a_group_that_calls_its_gcrep_from_the_ims_domain_calls_the_iwf(replay, tmp_path, moved):
    path = gsmr_half("rec-from-gsmr", tmp_path / "half.pcapng", (f"({moved})@mgcf", r"\1@ims"))
    assert b"From: <sip:0435012345299@ims" in path.read_bytes()
    assert f"IWF towards GSM-R:  {GSMR}1:5060" in replay(path).stdout


def test_flags_overrule_the_guess(replay, tmp_path):
    path = rewritten("forbidden", tmp_path / "copy.pcapng", lambda captured: [captured])
    assert f"IWF towards GSM-R:  {GSMR}1:5060" in replay(path).stdout
    assert f"IWF towards GSM-R:  {GSMR}2:5060" in replay(path, "--iwf", f"{GSMR}2").stdout
    assert f"FRMCS peer:         {GSMR}2:5060" in replay(path, "--frmcs", f"{GSMR}2:5060").stdout
    result = replay(path, "--iwf", "203.0.113.1")
    assert result.exit_code == 2 and "at the addresses given" in result.stderr


@pytest.mark.parametrize(
    "name", ["heplify_sip_ipv4_tcp.pcap", "sngrep_ipip.pcap", "sngrep_ipv6frag.pcap"]
)
def test_other_peoples_calls_are_refused_for_a_reason(replay, tmp_path, name):
    result = replay(shared(f"captures/{name}"), "--out", out := tmp_path / "out.pcapng")
    messages = inspected(out.read_bytes())["messages"]
    (refusal,) = [m for m in messages if m["start_line"].startswith("SIP/2.0 4")]
    assert result.exit_code == 0 and details(refusal)["Warning"]
    assert {m["destination"] for m in messages} == {f"{GSMR}1:5060", f"{GSMR}2:5060"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["options.pcapng"], "nothing to replay"),
        (["etc"], "no .pcap or .pcapng file"),
        (["call.pcapng", "--out", "call.pcapng"], "not overwritten"),
        (["call.pcapng", "--listen", "127.0.0.1:5"], "needs --target"),
        (["call.pcapng", "--target", "127.0.0.1"], "is not transport:host:port"),
        (["call.pcapng", "--target", "msc=127.0.0.1:5"], "gsmr or frmcs"),
    ],
)
def test_bad_input_gives_one_line(replay, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CAPTURES / "forbidden.pcapng", "call.pcapng")
    (tmp_path / "options.pcapng").write_bytes(written([(0, sip(), ("::1", 1), ("::1", 2))]))
    result = replay(*arguments)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1) and cause in result.stderr
