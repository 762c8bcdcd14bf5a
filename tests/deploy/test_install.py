"""Installed outside the checkout, with only its own dependencies, the demo runs."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_demo_runs(tmp_path, source):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip, iwf = tmp_path / "env/bin/pip", tmp_path / "env/bin/iwf"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "-w", ".", ROOT, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run(pip, "install", package, cwd=tmp_path)
    scenarios = ["--scenario", "private-from-gsmr", "--scenario", "rec-from-frmcs"]
    assert "2 of 2 scenarios passed" in run(iwf, "demo", *scenarios, cwd=tmp_path)
    assert (tmp_path / "demo-out/demo.pcapng").stat().st_size > 10_000
    run(iwf, "init", "site", cwd=tmp_path)
    assert "no problems found" in run(iwf, "check", "-c", "site/iwf.toml", cwd=tmp_path)
