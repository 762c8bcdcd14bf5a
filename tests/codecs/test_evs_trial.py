"""An EVS library is tried in a child process before any call depends on it."""

import subprocess
from pathlib import Path

import pytest

from iwf.base.settings import ConfigError
from iwf.codecs import evs_trial
from iwf.config import write_example
from tests.media.rig import codec_set
from tests.server.rig import iwf_command
from tests.support import judge


def build(folder, *options):
    source, library = Path(__file__).with_name("stand_in_evs.c"), folder / "libevs.so"
    subprocess.run([judge("gcc"), "-shared", "-fPIC", *options, source, "-o", library], check=True)
    return str(library)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build(tmp_path_factory.mktemp("evs"))


def test_a_library_that_codes_is_taken(library, monkeypatch):
    monkeypatch.setenv("FAULT", "")
    assert codec_set(evs_library=library).evs_library == library


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("load", r"crashed \(Aborted\) as it loaded"),
        ("encode", r"crashed \(Segmentation fault\) as it encoded a frame"),
        ("decode", "crashed .* as it decoded a frame"),
        ("exit", "exited with status 0 as it encoded a frame"),
        ("size", "made 1 bytes of a 13200 bit/s frame"),
        ("silence", "turns a tone into silence"),
        ("hang", "hung for 0.5 s"),
    ],
)
def test_one_that_does_not_is_refused_with_the_cause(library, monkeypatch, fault, cause):
    monkeypatch.setenv("FAULT", fault)
    if fault == "hang":
        monkeypatch.setattr(evs_trial, "_PATIENCE", 0.5)
    with pytest.raises(ConfigError, match=f"media.evs_library: .*{cause}"):
        codec_set(evs_library=library)


def test_iwf_check_outlives_a_fixed_point_library_that_crashes(tmp_path, monkeypatch):
    monkeypatch.setenv("FAULT", "decode")
    overrides = {"media": {"evs_library": build(tmp_path, "-DFIXED_POINT")}}
    result = iwf_command("check", "-c", write_example(tmp_path / "site", overrides))
    assert result.returncode == 2
    assert "floating-point reference" in result.stdout + result.stderr
