import pytest

from iwf.base.settings import ConfigError
from iwf.config import load_mapping, write_example
from iwf.mapping.directory import Whereabouts
from iwf.mapping.tables import Position

HEADER, DEFAULT = "short_code,area,cell,controller,international_code\n", "1200,,,04371234501\n"


@pytest.fixture
def load(tmp_path):
    path = write_example(tmp_path)

    def load(text, name="controllers.csv"):
        (tmp_path / name).write_text(text)
        return load_mapping(path)

    return load


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("1200,12346,,04371234601", "short code 1200 needs a default"),
        (DEFAULT + "1200,,,04371234502", "conflicts with line 2, which also has the default"),
        (DEFAULT + "1200,Nowhere,,04371234601", "area 'Nowhere' is no group area of network 043"),
        (DEFAULT + "1200,,232-91,04371234601", "is not MCC-MNC-LAC-CI"),
        (DEFAULT + "1200,,232-91-70000,04371234601", "is not MCC-MNC-LAC-CI"),
        (DEFAULT + "1200,,232-01-5,04371234601\n1200,,232-1-5,04371234602", "conflicts with line"),
        ("2200,,,04371234501", "is not a short code"),
        ("1200,,,0431300", "is itself a short code"),
        ("1200,,,+4318800000", "is a GCRep"),
        ("1200,,,sip:desk@mcx.rail.example", "is not a number"),
        ("1200,,,04371234501,049", "network 049 has no row in networks"),
    ],
)
def test_a_bad_row_is_named(load, rows, problem):
    with pytest.raises(ConfigError) as raised:
        load(HEADER + rows)
    assert len(raised.value.problems) == 1 and problem in str(raised.value)


def test_what_a_spreadsheet_drops_is_put_back_and_each_network_has_its_own_rows(load):
    rows = "1200.0,,,71234501,43\n1200,12346.0,,71234601\n1200,,,04170020001,41\n"
    directory = load(HEADER + rows).directory
    assert directory.controller("1200").number == "04371234501"
    assert directory.controller("1200", Whereabouts(Position(48.2, 16.2))).number == "04371234601"
    assert directory.controller("0411200").number == "04170020001"
    assert directory.controller("1300") is None


def test_an_area_without_a_polygon_is_warned_of(load):
    notes = load(HEADER + DEFAULT + "1200,55555,,04371234601").notes
    assert any("warning: area 55555 has no polygon" in note for note in notes)


def test_either_needs_an_alias(load):
    with pytest.raises(ConfigError, match="home either needs an alias"):
        load("prefix,home,present_as\n+43188,either,mc_id\n", "routes.csv")
    mapper = load("prefix,home,present_as\n4329,Either,fa\n", "routes.csv")
    assert mapper.directory.home_of("29000101") == "either"
