"""Installed outside the checkout, with only its own dependencies, the demo runs."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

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


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for text in (*project["dependencies"], *project["optional-dependencies"]["redis"]):
        wanted = Requirement(text)
        (floor,) = (bound.version for bound in wanted.specifier if bound.operator == ">=")
        if not wanted.marker or wanted.marker.evaluate():
            yield f"{wanted.name}=={floor}"


IMPORT_ALL = """
import importlib, pkgutil, iwf
for module in pkgutil.walk_packages(iwf.__path__, "iwf."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""


def test_the_lowest_versions_that_we_allow(tmp_path, monkeypatch):
    """What they depend on is as new as pip makes it, as it would be for a user."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each process compiles anew
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python, iwf = tmp_path / "env/bin/python", tmp_path / "env/bin/iwf"
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", "--no-compile", ROOT, *lowest_versions(), cwd=tmp_path)
    run(python, "-c", IMPORT_ALL, cwd=tmp_path)

    assert "1 of 1 " in run(iwf, "demo", "--scenario", "rec-from-gsmr", cwd=tmp_path)
    assert "INVITE" in run(iwf, "inspect", "demo-out/demo.pcapng", cwd=tmp_path)

    (tmp_path / "broken.toml").write_text("version = 1\n[gsmr]\nlisten = 5\n")
    for arguments, cause in (
        (["check", "-c", "broken.toml"], "broken.toml:3: gsmr.listen"),
        (["inspect"], "Missing argument"),
    ):
        result = subprocess.run([iwf, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 2 and cause in result.stdout + result.stderr, result
