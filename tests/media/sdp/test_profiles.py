"""The files in codecs/, and the [media] settings."""

import shutil

import pytest
from pydantic import ValidationError

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.codecs import native
from iwf.media.sdp.profiles import Profile
from iwf.media.settings import MediaSettings
from tests.media.rig import codec_set
from tests.support import ROOT


@pytest.fixture
def edit(tmp_path):
    """Changes the FRMCS profile in a copy of the shipped ones, and loads them."""
    folder = shutil.copytree(ROOT / "codecs", tmp_path / "codecs")

    def load(old, new, encoding="utf-8"):
        text = (ROOT / "codecs/frmcs.toml").read_text()
        assert old in text
        (folder / "frmcs.toml").write_bytes(text.replace(old, new).encode(encoding))
        return codec_set(profiles=str(folder))

    return load


def test_the_shipped_profiles_show_the_defaults():
    assert list(codec_set().profiles.values()) == [Profile(version=1)] * 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_as_an_editor_on_windows_saves_it(edit, encoding):
    assert edit("\n", "\r\n", encoding).profiles[Side.FRMCS] == Profile(version=1)


def test_codec_names_take_any_spelling(edit):
    names = edit("order = []", 'order = ["OPUS", "amr_wb", "pcma"]').names(Side.FRMCS)
    assert names == ("opus", "AMR-WB", "EVS")


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (
            "bitrate = 12.65",
            "bitrate = 12.2",
            r"frmcs.toml:8: amr_wb.bitrate: 12.2 is not one of 6.6",
        ),
        ("mode_set =", "modeset =", "frmcs.toml:9: unknown key .* did you mean amr_wb.mode_set"),
        ("order = []", 'order = ["G729"]', "frmcs.toml:4: order: unknown codec 'G729'"),
        ("version = 1", "version = 2", "frmcs.toml:2: version 2 is newer"),
    ],
)
def test_a_fault_is_named_with_its_line(edit, old, new, problem):
    with pytest.raises(ConfigError, match=problem):
        edit(old, new)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(native.NEEDED_BY, "opus", (native.Library("libnone.so.0", "libnone0"),))
    with pytest.raises(ConfigError, match="sudo apt-get install libnone0"):
        codec_set()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"address": "0.0.0.0"}, "set media.advertise"),
        ({"address": "::1", "advertise": "127.0.0.1"}, "both must be IPv4"),
        ({"ports": "20000-20002"}, "too small"),
        ({"ports": "20000"}, "not a port range"),
        ({"srtp_keys": "keys.toml"}, "media.srtp is"),
    ],
)
def test_settings_that_cannot_work(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        MediaSettings(**settings)


def test_each_side_has_its_own_addresses():
    media = MediaSettings(address="0.0.0.0", advertise="192.0.2.1", frmcs={"address": "::1"})
    assert [(media.bind_address(side), media.advertised_address(side)) for side in Side] == [
        ("0.0.0.0", "192.0.2.1"),
        ("::1", "::1"),
    ]
