"""`iwf lab` and `iwf serve` as a user runs them."""

import socket
import subprocess
import sys
from functools import partial

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import load_config
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.sip.transport import Hop

IWF = [sys.executable, "-m", "iwf"]


def iwf(*arguments):
    return subprocess.run([*IWF, *map(str, arguments)], capture_output=True, text=True, timeout=60)


@pytest.mark.interop
def test_a_scenario_from_one_side_is_answered_by_a_network_in_another_process(tmp_path):
    config = write_loopback_config(tmp_path)
    command = [*IWF, "lab", "network", "frmcs", "--config", config]
    with (
        running_iwf(config, tmp_path / "log"),
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as network,
    ):
        try:
            assert network.stdout.readline().startswith("FRMCS is at udp:127.0.0.1:")
            result = iwf(
                "lab", "run", "rec-from-gsmr", "--side", "gsmr", "-c", config, "--out", tmp_path
            )
        finally:
            network.terminate()
        assert "MESSAGE alert cancelled" in network.stdout.read()
    assert (result.returncode, network.returncode) == (0, 0), result.stdout + result.stderr
    assert "1 of 1 scenarios passed" in result.stdout
    assert (tmp_path / "rec-from-gsmr-heard-in-gsmr.wav").stat().st_size > 8000


@pytest.mark.interop
def test_a_scenario_that_fails_says_why_and_exits_with_1(tmp_path):
    config = write_loopback_config(tmp_path)
    (tmp_path / "routes.csv").write_text("prefix,home,present_as\n")
    with running_iwf(config, tmp_path / "log"):
        result = iwf("lab", "run", "private-from-gsmr", "-c", config)
    assert result.returncode == 1
    assert "FAILED: expected that the call is answered, but it got 404" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["demo", "--scenario", "nope"], "There is no scenario 'nope'"),
        (["lab", "run", "rec-from-gsmr", "--side", "frmcs"], "GSM-R"),
        (["lab", "run", "--listen", "udp:127.0.0.1:5"], "--listen needs --side"),
    ],
)
def test_bad_usage(arguments, message):
    result = iwf(*arguments)
    assert result.returncode == 2 and message in result.stderr and "Traceback" not in result.stderr


def test_a_port_that_is_taken_is_named(tmp_path):
    config = write_loopback_config(tmp_path)
    listener = Hop.parse(load_config(config).settings.frmcs.listen[0])
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind((listener.host, listener.port))
        result = iwf("serve", "-c", config)
    assert result.returncode == 2 and f"cannot listen on {listener}" in result.stderr


def test_a_missing_codec_library_gives_the_install_command(tmp_path):
    without_encoder = """
import ctypes, sys
from iwf.cli import main
real = ctypes.PyDLL
ctypes.PyDLL = lambda name: real("libabsent.so" if "vo-amrwbenc" in name else name)
main()
"""
    command = [sys.executable, "-c", without_encoder, "demo", "--out", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2 and "sudo apt-get install libvo-amrwbenc0" in result.stderr


def test_a_switch_is_listed_and_a_wrong_one_is_named(tmp_path):
    run = partial(CliRunner().invoke, app)
    assert "frmcs.cancels_for_leaver=false\n" in run(["lab", "switches"]).output
    for assignment, cause in [("frmcs.eco=false", "no switch"), ("gsmr.echo=2", "boolean")]:
        result = run(["demo", "--out", str(tmp_path), "--switch", assignment])
        assert result.exit_code == 2 and cause in result.output
