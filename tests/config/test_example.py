import re
import tomllib

import pytest
from pydantic import BaseModel

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.config import load_config, write_example


def names(section):
    for name, value in section:
        if name == "borders":  # tables under the operator's names
            yield from (key for border in value.values() for key in names(border))
        else:
            yield from names(value) if isinstance(value, BaseModel) else [name]


def test_every_setting_appears(tmp_path):
    path = write_example(tmp_path)
    written = re.findall(r"^(?:# )?\[*(?:\w+\.)*(\w+)(?: = |\]+$)", path.read_text(), re.MULTILINE)
    assert set(names(load_config(path).settings)) <= set(written)


def test_the_commented_values_are_the_defaults(tmp_path):
    path = write_example(tmp_path)
    expected = load_config(path).settings
    # From a table that is itself commented out, up to the next one, nothing can be set.
    text = re.sub(r"(?ms)^# \[.*?(?=^\[|\Z)", "", path.read_text())
    text, count = re.subn(r"(?m)^# (\w+ = (?!.*not set by default))", r"\1", text)
    path.write_text(text)
    assert count > 20
    assert load_config(path).settings == expected


def test_overrides_are_merged(tmp_path):
    overrides = {
        "frmcs": {"psi": {"own": "sip:other@iwf.rail.example"}, "require_isfocus": False},
        "mapping": {"areas": None},
        "sip": {"t1": 0.05},
        "state": {"directory": tmp_path / 'Zürich "HB" \\'},
    }
    settings = load_config(write_example(tmp_path, overrides)).settings
    assert settings.frmcs.psi.own == "sip:other@iwf.rail.example"
    assert settings.frmcs.psi.sds == "sip:sds@mcx.rail.example"
    assert (settings.frmcs.require_isfocus, settings.sip.t1) == (False, 0.05)
    assert settings.mapping.areas is None
    assert settings.state.directory == overrides["state"]["directory"]
    untouched = tomllib.loads(write_example(tmp_path / "second").read_text())
    assert untouched["frmcs"]["psi"]["own"] == "sip:participating@iwf.rail.example"


def test_a_misspelt_override_is_not_dropped(tmp_path):
    with pytest.raises(ConfigError, match=r"did you mean calls\.limit"):
        load_config(write_example(tmp_path, {"calls": {"limt": 1}}))


def test_editing_the_copies_takes_effect(tmp_path):
    path = write_example(tmp_path)
    for name, old, new in [
        ("rules.toml", "Leading driver", "Lokführer"),
        ("priorities.csv", "100201", "100300"),
        ("codecs/gsmr.toml", "ptime = 20", "ptime = 40"),
    ]:
        copy = tmp_path / name
        copy.write_text(copy.read_text("utf-8").replace(old, new), "utf-8")
    config = load_config(path)
    assert config.mapper.called_to_frmcs("20031101").uri == "sip:311.Lokf%C3%BChrer@0081"
    assert config.mapper.requested_priority(3) == 100300
    assert config.codecs.profiles[Side.GSMR].ptime == 40
