"""Start, reload, drain and stop, with real processes."""

import signal
import socket
from pathlib import Path

import pytest

from iwf.base.side import Side
from iwf.config import load_config
from iwf.lab.process import write_loopback_config
from iwf.lab.speech import phrase, speech_seconds
from iwf.sip.transport import Hop
from tests.judges.sipp.player import Sipp
from tests.server.rig import iwf_command, networks, serving, started, until
from tests.support import ROOT

DESK = "+4318820001"


def desk(iwf):
    return iwf.get(f"mapping?from=gsmr&address={DESK}")["uri"]


def gone(pids):
    def runs(pid):
        try:
            return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return False

    return not any(map(runs, pids))


@pytest.mark.interop
def test_a_reload_is_whole_or_nothing_and_spares_calls(tmp_path):
    with serving(tmp_path) as iwf, networks(iwf.config) as lab:
        call = lab.call(DESK)
        far = lab.lab.frmcs.incoming[-1]
        iwf.edit("subscribers.csv", "desk.1@", "desk.9@")
        iwf.edit("iwf.toml", "# limit = 500", "limit = 7")
        iwf.edit("routes.csv", "+43177,gsmr", "+43177,mars")
        iwf.process.send_signal(signal.SIGHUP)
        [problem] = until(lambda: iwf.log("reload failed"))[0]["problems"]
        assert "routes.csv:6" in problem and "mars" in problem
        assert "routes.csv:6" in iwf.get("status")["alarms"]["reload"]

        iwf.edit("routes.csv", "+43177,mars", "+43177,gsmr")
        iwf.edit("iwf.toml", "workers = 1", "workers = 2")
        refusal = iwf.post("reload")
        assert refusal.status == 409
        assert refusal.json["problems"][0]["cause"] == "media.workers: a change needs a restart"
        assert (desk(iwf), iwf.metric("iwf_calls_limit")) == ("sip:desk.1@mcx.rail.example", 500)

        iwf.edit("iwf.toml", "workers = 2", "workers = 1")
        iwf.edit("iwf.toml", 'codecs = ["PCMA", "PCMU"]', 'codecs = ["PCMU"]')
        iwf.process.send_signal(signal.SIGHUP)
        until(lambda: iwf.log("reloaded"))
        assert (iwf.get("status")["alarms"], iwf.metric("iwf_calls_limit")) == ({}, 7)
        lab.call(DESK)
        now = [(c["frmcs"]["called"][:10], c["legs"][0]["codec"]) for c in iwf.get("calls")]
        assert now == [("sip:desk.9", "PCMU"), ("sip:desk.1", "PCMA")]
        lab.do(call.terminal.say, phrase(Side.GSMR, recorded=False))
        until(lambda: speech_seconds(bytes(far.terminal.heard)) > 0.2)


def reloads_under_load(folder, rows, calls, rate):
    """Returns how many reloads there were while SIPp completed all of its calls."""
    path = write_loopback_config(folder, media_ports=600)
    settings, scenarios = load_config(path).settings, ROOT / "tests/judges/sipp/scenarios"
    ours, theirs = Hop.parse(settings.gsmr.listen[0]), Hop.parse(settings.frmcs.mcptt_server[0])
    with started(path) as iwf:
        with (folder / "subscribers.csv").open("a") as table:
            table.writelines(f"sip:u{n}@mcx.rail.example,+431883{n:06}\n" for n in range(rows))
        iwf.get("/readyz")
        patient = ("-default_behaviors", "none", "-recv_timeout", "20s")
        with (
            Sipp(
                scenarios / "mcptt-answers.xml", folder, *patient, port=theirs.port, calls=2 * calls
            ) as mcptt,
            Sipp(
                scenarios / "mgcf-calls.xml",
                folder,
                *patient,
                "-r",
                rate,
                to=ours.port,
                calls=calls,
            ) as mgcf,
        ):
            reloads = 0
            while mgcf.process.poll() is None:
                assert iwf.post("reload").json["tables"]["subscribers"] == rows + 3
                reloads += 1
            assert iwf.log("shed") == []
            assert (mgcf.succeeded(), mcptt.succeeded()) == (calls, 2 * calls), mgcf.complaints
        until(lambda: len(iwf.get("records?limit=10000")) == calls)
        assert {record["outcome"] for record in iwf.get("records?limit=10000")} == {"completed"}
        iwf.edit("subscribers.csv", "+431883000007", "seven")
        assert [problem["line"] for problem in iwf.post("reload").json["problems"]] == [12]
    return reloads


@pytest.mark.interop
def test_reloads_under_sipp_load_fail_no_call(tmp_path):
    assert reloads_under_load(tmp_path, rows=2000, calls=60, rate=30) >= 1


@pytest.mark.interop
def test_reloads_of_large_tables_under_sipp_load_fail_no_call(tmp_path):
    assert reloads_under_load(tmp_path, rows=100_000, calls=1000, rate=40) >= 1


@pytest.mark.interop
def test_sigterm_refuses_new_calls_but_not_a_rec_and_waits_for_the_others(tmp_path):
    with serving(tmp_path) as iwf, networks(iwf.config) as lab:
        call, children = lab.call(), iwf.children()
        iwf.process.terminate()
        until(lambda: iwf.log("draining"))
        assert lab.call().status == 503
        assert iwf.request("GET", "/readyz").json == {"state": "stopping", "ready": False}
        assert iwf.post("resume").status == 409
        vgcs, group = lab.rec()
        assert call.up
        lab.do(call.hang_up)
        lab.do(group.end)
        assert iwf.process.wait(30) == 0
        assert vgcs.killed  # the tones were played to their end
    assert gone(children)
    exported = iwf_command("records", "--config", iwf.path).stdout
    assert (exported.count(",completed,"), exported.count(",refused,")) == (2, 1)


@pytest.mark.interop
@pytest.mark.parametrize("second", [None, signal.SIGINT])
def test_the_deadline_or_a_second_signal_stops_it_and_ends_no_rec(tmp_path, second):
    overrides = {"calls": {"drain_timeout": 600 if second else 0.2, "rec_while_draining": False}}
    with serving(tmp_path, overrides) as iwf, networks(iwf.config) as lab:
        call = lab.call()
        vgcs, group = lab.rec()
        iwf.process.terminate()
        until(lambda: iwf.log("draining"))
        if second:
            other = lab.do(lab.lab.gsmr.raise_group, "0435012346299")
            assert until(lambda: other.legs[0].status) == 503
            iwf.process.send_signal(second)
        assert iwf.process.wait(30) == 0
        until(lambda: call.over and lab.lab.frmcs.incoming[0].over)
        assert (vgcs.over, vgcs.killed, group.alerting) == (False, False, True)
    assert iwf.log()[-1]["event"] == "stopped"
    assert ",dropped,iwf,41," in iwf_command("records", "--config", iwf.path).stdout


@pytest.mark.interop
def test_records_outlive_kill_9_and_no_child_does(tmp_path):
    path = write_loopback_config(tmp_path)
    with networks(load_config(path)) as lab:
        for _ in range(2):
            with started(path) as iwf:
                lab.call("+4318990001")
                until(lambda: iwf.get("records?limit=1") == iwf.get("recent"))
                children = iwf.children()
                iwf.process.kill()
                until(lambda pids=children: gone(pids))
    assert iwf_command("records", "--config", path).stdout.count(",refused,") == 2


@pytest.mark.interop
def test_records_wait_for_a_folder_that_cannot_be_written_and_block_no_call(tmp_path):
    (tmp_path / "in-the-way").touch()
    overrides = {"records": {"directory": "in-the-way/records"}}
    with serving(tmp_path, overrides) as iwf, networks(iwf.config) as lab:
        lab.call("+4318990001")
        assert "in-the-way" in until(lambda: iwf.get("status")["alarms"])["records"]
        assert lab.call().status == 200 and iwf.get("/readyz")["ready"]
        (tmp_path / "in-the-way").unlink()
        until(lambda: not iwf.get("status")["alarms"])
        assert [record["outcome"] for record in iwf.get("records")] == ["refused"]


def test_an_admin_port_that_is_taken_is_named(tmp_path):
    path = write_loopback_config(tmp_path)
    with socket.create_server(load_config(path).settings.admin.address):
        result = iwf_command("serve", "--config", path)
    assert result.returncode == 2
    assert result.stderr.endswith("(admin.listen): Address already in use\n")
