"""Cases on the virtual clock: what must pass, and that each expectation can fail."""

import re
import socket
import subprocess
import wave
from pathlib import Path

import numpy as np
import pytest
from lxml import etree

from iwf.config import write_example
from iwf.lab.cases.in_memory import run_in_memory
from iwf.lab.cases.read import read_cases
from iwf.lab.cases.results import State
from iwf.lab.replay import in_memory
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.script import ScenarioError
from iwf.lab.virtual import VirtualLab
from tests.media.quality import human_speech, stoi_of
from tests.support import judge

YARD = """\
version = 1
[[case]]
name = "yard"
from = "gsmr"
kind = "rec"
called = "0435012346299"
expect = { outcome = "heard", areas = ["West-Yard"] }
"""
REC = 'from = "gsmr"\nkind = "rec"\ncalled = "0465070010299"\n'
REC_BACK = 'from = "frmcs"\nkind = "rec"\nareas = ["Malmö C"]\n'
CALL = 'from = "gsmr"\nkind = "private"\ncalled = "+4610560101"\n'
TEXT = 'from = "frmcs"\nkind = "text"\ncalled = "+4670212345"\ntext = "Hej"\n'
SPEAKS = 'steps = [{ do = "speak", seconds = 0.2 }, "hang_up"]\n'


def test_the_example_passes_without_a_socket(iwf, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "__init__", lambda *_: pytest.fail("a socket was opened"))
    (cases := tmp_path / "cases.toml").write_text(YARD)
    config, out = write_example(tmp_path / "etc"), tmp_path / "out"
    result = iwf("lab", "run", "--config", config, cases, "--junit", out / "o.xml", "--out", out)
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "1 of 1 cases passed.")
    assert etree.parse(out / "o.xml").find("testsuite/testcase").get("name") == "yard"
    kept = {"o.xml", "yard.pcapng", "yard-heard-in-gsmr.wav", "yard-heard-in-frmcs.wav"}
    assert {path.name for path in out.iterdir()} == kept


def test_the_example_fails_where_there_is_no_such_area(iwf, railway, tmp_path):
    (cases := tmp_path / "c.toml").write_text(YARD.replace('"yard"', '"<a> & \\"b\\" ]]>"'))
    result = iwf("lab", "run", "-c", railway.path, cases, "--junit", junit := tmp_path / "o.xml")
    cause = "the tables have no area 12346 in network 043, which 0435012346299 calls"
    assert result.exit_code == 1 and f"c.toml:2: {cause}" in result.output
    path = "concat(//testsuite/@failures, '|', //testcase/@name, '|', //failure/@message)"
    read = subprocess.run(
        [judge("xmllint"), "--xpath", path, junit], capture_output=True, text=True
    )
    assert read.stdout.strip() == f'1|<a> & "b" ]]>|{cause}'


def test_every_step_and_expectation(railway):
    cases = read_cases(Path(__file__).with_name("steps.toml"))
    results = {c.name: r.why for c, r in zip(cases, run_in_memory(railway, cases), strict=True)}
    assert results == dict.fromkeys(results, "")


def test_our_scenarios_take_everything_from_the_configuration(railway):
    lab, sent = VirtualLab(in_memory(railway)), []
    lab.network.taps.append(lambda data, *_: sent.append(data))
    for scenario in SCENARIOS.values():
        lab.run(scenario.script(lab))
        lab.wait(0.15)
    found = re.findall(rb"rail\.example|West-|[:>](?:\+43|043)[0-9]{4}", b"".join(sent))
    assert len(sent) > 1000 and found == []


def test_a_scenario_that_the_tables_cannot_play_is_skipped_and_a_users_case_fails(iwf, tmp_path):
    config = write_example(tmp_path, {"mapping": {"polygons": None, "controllers": None}})
    (own := tmp_path / "own.toml").write_text(YARD + 'position = "${place}"\n')
    ours = iwf("lab", "run", "-c", config, "--virtual", "rec-by-location", "forbidden")
    assert ours.exit_code == 0 and "1 of 1 scenarios passed. 1 more could not" in ours.output
    assert iwf("lab", "run", "-c", config, "--virtual", "rec-by-location").exit_code == 1
    theirs = iwf("lab", "run", "-c", config, own)
    assert theirs.exit_code == 1 and "nothing for ${place}: a position in" in theirs.output


def answered(keys):
    return f'expect = {{ outcome = "answered", {keys} }}\nsteps = []'


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (REC + answered('areas = ["Malmo C"]'), "no area 'Malmo C'; did you mean 'Malmö C'?"),
        (REC + answered('areas = ["Hallsberg"]'), "but FRMCS is asked for ['Malmö C']"),
        (REC + answered('unknown_areas = ["Hallsberg"]'), "but they do"),
        (REC.replace("70010", "70011"), "no area 70011 in network 046"),
        (REC.replace("70010", "70011") + 'expect.areas = ["70011"]', "no area 70011"),
        (REC.replace("299", "210"), "is of kind group, not rec"),
        (REC_BACK.replace("ö C", "ö D"), "no area 'Malmö D'"),  # it would go to the default area
        (REC_BACK.replace("Malmö C", "70011"), "no area '70011'"),
        (REC_BACK + 'network = "047"', "no area 'Malmö C' in network 047"),
        (REC_BACK + answered('areas = ["70020"]'), "does not reach Hallsberg (046 70020)"),
        (REC_BACK.replace('C"', 'C", "70020"') + answered('areas = ["70020"]'), "too many areas"),
        (REC_BACK + "answers = { status = 403 }", "has not reached GSM-R"),
        (REC + "answers = { status = 503 }", "FRMCS has no call"),
        (REC + answered("alert = false"), "expected alert false, but it is true"),
        (REC + answered('call_type = "X"'), "but it is FRMCS_CT_REC"),
        (REC + answered("position = [59, 15]"), "but it is absent"),
        (REC + "switches.frmcs.alert_delay = 0.4\n" + answered("within = 0.3"), "it took 0.40 s"),
        (REC_BACK + 'steps = [{ do = "speak", seconds = 0.1, expect.within = 0.1 }]', "within 0.1"),
        (CALL + answered('called = "sip:bord.a@other.test"'), "it is sip:bord.a@mc.bana.test"),
        (CALL + answered('caller = "+461", alias = "x"'), "user=phone; expected alias x"),
        (CALL + answered('connected = "+4610560102"'), "expected connected"),
        (CALL + answered("priority = 0"), "expected priority 101100, but it is 100100"),
        (CALL + answered('encrypted = true, codec = "opus"'), "AMR-WB; expected encrypted true"),
        (CALL + answered('forwardings = ["immediate"]'), "but it is none"),
        (CALL + answered('text_has = "alarm"'), "no text has 'alarm'"),
        (CALL + "expect.status = 403", "expected that the call is refused, but it got 200"),
        (CALL.replace("560101", "579101"), "it got 403: route +4610579 forbids"),
        (CALL.replace("560101", "579101") + "expect.status = 404", "404, but it is 403"),
        (CALL + 'answers = { user = "sip:x@y", status = 486 }\n' + SPEAKS, "none came"),
        (CALL + 'steps = ["hold", { do = "speak", by = "called", seconds = 0.1 }]', "heard 0.00 s"),
        (CALL + 'steps = [{ do = "hang_up", expect.up = true }]', "goes on"),
        (CALL.replace("+4610560101", "04628031101") + 'alias_holder = "nobody"', "on in GSM-R"),
        (TEXT + 'expect.text = "Hi"', "but GSM-R got ['Hej']"),
        (TEXT + 'expect.reports = ["delivered"]', "the reports are ['delivered', 'read']"),
        (TEXT + "answers = { status = 480 }", "the text is delivered, but it got 480"),
    ],
)  # fmt: skip
def test_a_case_fails_and_says_why(railway, case, keys, cause):
    lab = VirtualLab(in_memory(railway))
    with pytest.raises(ScenarioError, match=re.escape(cause)):
        lab.run(case("timeout = 1\n" + keys).script(lab))


def is_speech(data, source, _):
    return source[0].endswith(".1") and data[0] == 0x80 and len(data) > 40


def is_digit(data, source, _):
    return source[0] == "192.0.2.1" and len(data) == 16


@pytest.mark.parametrize(
    ("keys", "lost", "cause"),
    [
        (REC, is_speech, "FRMCS has heard 0.00 s"),
        (REC_BACK, is_speech, "GSM-R in 0465070010299 has heard 0.00 s"),
        (REC_BACK, is_digit, "got the speech, but the IWF has not sent unmute"),
        (REC, lambda data, *_: b"adhoc-alert-ind>true" in data, "but no alert"),
        (REC, lambda data, *_: b"adhoc-alert-ind>false" in data, "has not cancelled its alert"),
        (CALL, lambda data, _, to: data[:3] == b"BYE" and to[0][-1] == "2", "has not cleared"),
    ],
)
def test_an_iwf_that_loses_something_fails(railway, case, keys, lost, cause):
    lab = VirtualLab(in_memory(railway))
    lab.network.delays = lambda *packet: [] if lost(*packet) else [0.001]
    with pytest.raises(ScenarioError, match=re.escape(cause)):
        lab.run(case(f"timeout = 1\n{keys}{SPEAKS}").script(lab))


def test_a_failure_comes_with_its_ladder_and_the_log(railway, case):
    (result,) = run_in_memory(railway, [case(REC + "answers = { status = 503 }\ntimeout = 3")])
    trace = "\n".join(result.trace)
    assert result.state is State.FAILED and "<- 503 Service Unavailable" in trace
    assert "\nlog: " in trace


def test_switches_hold_for_their_case_alone(railway, case):
    lab = VirtualLab(in_memory(railway))
    keys = 'switches = { "frmcs.rings" = true }\n' + REC.replace("rec", "group").replace(
        "299", "210"
    )
    lab.run(case(keys + answered("rings = true")).script(lab))
    assert lab.switches.frmcs.rings is False


def test_a_step_speaks_the_users_own_recording(iwf, tmp_path):
    words = np.frombuffer(human_speech(2), "<i2")
    with wave.open(str(tmp_path / "notice.wav"), "wb") as file:
        file.setparams((2, 2, 16000, 0, "NONE", ""))
        file.writeframes(np.repeat(words, 4).tobytes())
    (cases := tmp_path / "cases.toml").write_text(
        f'{YARD}steps = [{{ do = "speak", audio = "notice.wav" }}, "hang_up"]\n'
    )
    config, out = write_example(tmp_path / "etc"), tmp_path / "out"
    assert iwf("lab", "run", "--config", config, cases, "--out", out).exit_code == 0
    with wave.open(str(out / "yard-heard-in-frmcs.wav")) as file:
        assert stoi_of(words.tobytes(), file.readframes(file.getnframes())) > 0.9

    for content, cause in ((b"RIFF", "is not a WAV file"), (None, "cannot be read")):
        name = f"{cause}.wav"
        if content:
            (tmp_path / name).write_bytes(content)
        cases.write_text(f'{YARD}steps = [{{ do = "speak", audio = "{name}" }}]\n')
        result = iwf("lab", "run", "--config", config, cases)
        assert result.exit_code == 2 and re.search(rf"cases.toml:8: .*wav {cause}", result.output)
