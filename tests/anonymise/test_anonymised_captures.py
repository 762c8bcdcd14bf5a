"""Whole captures: ours, and those of other people's equipment."""

import array
import io
import re
import subprocess
import wave
from functools import cache
from urllib.parse import unquote

import pytest
from typer.testing import CliRunner

from iwf.capture.recording import Recorder
from iwf.capture.traffic import Traffic
from iwf.cli import app
from iwf.lab.scenarios import SCENARIOS
from tests.anonymise.leaks import anonymised, findings, leaks
from tests.capture.tools import CAPTURES, details, inspected, tshark, written
from tests.mcx.secured.rig import SecuredRig
from tests.support import judge, shared

OURS = sorted(path.name for path in CAPTURES.glob("*.pcapng"))
THEIRS = [
    "heplify_sip_ipv4_tcp.pcap",
    "ndpi_rtp.pcapng",
    "rtpdump_amr-nb.pcap",
    "sipp_dtmf_2833_1.pcap",
    "sipp_g711a.pcap",
    "sngrep_ipip.pcap",
    "sngrep_ipv6frag.pcap",
]
QUICK = ("rec-from-gsmr", "sms", "safety", "confirmation", "heplify")
PROTOCOL = {"private", "adhoc", "anonymous"}  # the lab's services are named after their calls


@cache
def pair(name):
    original = (CAPTURES / name if name in OURS else shared(f"captures/{name}")).read_bytes()
    return original, anonymised(original)[0]


def originals(capture):
    """By patterns of our own, and not by what the anonymiser says that it has replaced."""
    traffic = list(Traffic(io.BytesIO(capture)))
    found = {host for each in traffic for host, _ in (each.source, each.destination)}
    text = b"\n".join(each.data for each in traffic if b"sip:" in each.data).decode("latin-1")
    for user, host in re.findall(r"sip:\+?([\w%.-]+)@([\w.-]+|\[[\w:]+\])", text):
        found |= {user, unquote(user), user[-7:] if user.isdigit() else user, host.strip("[]")}
    found |= set(re.findall(r"(?i)(?:call-id: |;tag=|icid-value=|branch=z9hG4bK)([^\s;,]+)", text))
    found |= set(re.findall(r"(?:cname:|Subject: |User-to-User: )([^\r;]{7,})", text))
    for entry in inspected(capture)["messages"]:
        for label, said in details(entry).items():
            found |= {said[:16], said[-16:]} if label == "Text" else set()
            found |= set(re.split("[;-]", said)) if label == "Areas" else set()
            found |= set(re.findall("[0-9]{8,}", said)) if label != "Floor control" else set()
    return {each for each in found - PROTOCOL if len(each) > 4}


def outline(capture):
    document = inspected(capture)
    messages = [
        (e["side"], e["transport"], e["repeated"], e["start_line"].split()[0], list(details(e)))
        for e in document["messages"]
    ]
    streams = [[e[key] for key in ("packets", "lost", "side")] for e in document["streams"]]
    rest = {key: len(value) for key, value in document.items() if key in ("floor", "digits")}
    return messages, streams, rest


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[] if n.startswith(QUICK) else pytest.mark.interop)
        for n in OURS + THEIRS
    ],
)
def test_nothing_of_the_original_is_left_and_the_findings_are(name):
    original, new = pair(name)
    values = originals(original)
    assert len(leaks(original, values)) > len(values) / 2
    assert leaks(new, values) == []
    assert findings(new) == findings(original) and outline(new) == outline(original)


@pytest.mark.interop
@pytest.mark.parametrize("names", [OURS, THEIRS], ids=["ours", "theirs"])
def test_tshark_finds_the_same_messages_and_no_new_fault(names, tmp_path):
    checks = [f"-o{name}.check_checksum:TRUE" for name in ("ip", "udp", "tcp")]
    faulty = "_ws.malformed || _ws.expert.group == 0x01000000 || tcp.analysis.lost_segment"
    seen = []
    for which in (0, 1):
        for name in names:
            (tmp_path / name).write_bytes(pair(name)[which])
        merged = tmp_path / "merged"
        subprocess.run([judge("mergecap"), "-a", "-w", merged, *names], cwd=tmp_path, check=True)
        fields = ("sip.Method", "sip.Status-Code", "sdp.media", "gsm_sms.tp-mti", "xml.tag")
        seen.append([row[:4] for row in tshark(merged, *fields, where="sip")])
    assert seen[0] == seen[1] and len(seen[0]) > 30
    assert tshark(merged, "frame.number", "_ws.expert.message", where=faulty, options=checks) == []


@pytest.mark.interop
def test_nothing_of_a_secured_systems_keys_or_ciphertext_is_left():
    lab = SecuredRig()
    lab.wait(1)
    lab.give_voices(recorded=False)
    for name in ("rec-from-gsmr", "text-from-frmcs", "private-from-gsmr"):
        lab.run(SCENARIOS[name].script(lab))
    original = written(lab.packets)
    new, summary = anonymised(original)
    encoded = re.findall(rb"[A-Za-z0-9+/]{24,}", original)
    values = [*originals(original), *{each[4:24] for each in encoded[:300] if not each.isalpha()}]
    assert b"key-mgmt" in original and b"CipherValue" in original
    assert leaks(new, values) == [] and summary.dropped["a MIKEY message"]
    assert findings(new) == findings(original)


def test_a_number_its_alias_and_its_area_still_belong_together():
    text = str([details(each) for each in inspected(pair("rec-from-gsmr.pcapng")[1])["messages"]])
    [(network, area)] = set(re.findall(r"sip:(0\d\d)50(\d{5})299@", text))
    assert f"{network}2{area}01: leading driver" in text  # the lab's train has its area's digits
    assert f"sip:{area}.Leading%20driver@" in text
    assert network != "043" and area != "12345"
    assert len(set(re.findall(r"'Areas': '([A-Z][a-z]{3}-[A-Z][a-z]{7})'", text))) == 1


def test_the_parts_of_an_sms_still_make_the_text_of_the_sds():
    said = [details(each) for each in inspected(pair("sms-from-gsmr.pcapng")[1])["messages"]]
    parts = sorted((each["Part"], each["Text"]) for each in said if "Part" in each)
    assert len(parts) == 3 and "".join(text for _, text in parts) in [e.get("Text") for e in said]


def loudest(capture, folder):
    folder.mkdir()
    inspected(capture, recorder=Recorder(folder))
    levels = []
    for path in sorted(folder.iterdir()):
        with wave.open(str(path)) as file:
            levels.append(max(map(abs, array.array("h", file.readframes(1 << 30)))))
    return levels


@pytest.mark.parametrize(
    "name",
    ["private-from-gsmr.pcapng", pytest.param("rtpdump_amr-nb.pcap", marks=pytest.mark.interop)],
)
def test_speech_is_silenced_unless_it_is_to_be_kept(name, tmp_path):
    original, new = pair(name)
    before, after = loudest(original, tmp_path / "a"), loudest(new, tmp_path / "b")
    assert max(before) > 2000 and max(after) < 50 and len(after) == len(before)
    kept = anonymised(original, keep_speech=True)[0]
    assert sorted(loudest(kept, tmp_path / "c")) == sorted(before)


def command(*words, **options):
    return CliRunner().invoke(app, ["anonymise", *map(str, words)], **options)


def test_the_command_says_what_it_drops_and_keeps_its_secrets_private(tmp_path):
    capture = CAPTURES / "binary-from-frmcs.pcapng"
    key, table, outs = tmp_path / "key", tmp_path / "table.csv", [tmp_path / n for n in "abc"]
    result = command(capture, outs[0], "--key", key, "--table", table)
    assert result.exit_code == 0 and "1 x the content of an SDS that is not" in result.output
    assert "number,'+4317700001,'+" in table.read_text()
    assert not (key.stat().st_mode | table.stat().st_mode) & 0o77
    command("-", outs[1], "--key", key, input=capture.read_bytes())
    command(capture, outs[2])
    assert outs[0].read_bytes() == outs[1].read_bytes() != outs[2].read_bytes()


def test_a_failure_leaves_no_file_and_harms_none(tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    assert "No such file" in command(source, out).stderr
    source.write_text("no capture at all")
    assert command(source, out).exit_code == command(source, source).exit_code == 2
    source.write_bytes(written([(0, b"a name look-up", ("192.0.2.1", 53), ("192.0.2.2", 53))]))
    result = command(source, out)
    assert result.exit_code == 1 and "1 x a datagram that is not SIP" in result.output
    assert list(tmp_path.iterdir()) == [source]
