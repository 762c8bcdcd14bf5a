"""A mapper that does not have its routes and subscribers yet."""

import pytest

from iwf.base.settings import ConfigError
from iwf.config import load_config, write_example
from iwf.config.load import load_for_start
from iwf.mapping import Refusal

DESK = "+4318820001"


@pytest.fixture
def path(tmp_path):
    path = write_example(tmp_path)
    assert not load_for_start(path).mapper.lean
    with (tmp_path / "subscribers.csv").open("a") as table:
        table.write("# a table of many bytes\n" * 5000)
    return path


def test_it_knows_the_gcreps_and_no_user_until_it_is_completed(path):
    mapper, whole = load_for_start(path).mapper, load_config(path).mapper
    gcrep = whole.networks[0].gcrep_number
    assert mapper.lean and mapper.called_to_frmcs(gcrep) == whole.called_to_frmcs(gcrep)
    for ask in (mapper.called_to_frmcs, mapper.called_to_gsmr, mapper.generic_to_frmcs):
        with pytest.raises(Refusal, match=r"503 .* still loading"):
            ask(DESK)
    mapper.complete(whole)
    assert not mapper.lean and mapper.called_to_frmcs(DESK).uri == "sip:desk.1@mcx.rail.example"


def test_a_fault_in_a_small_table_is_reported_with_those_of_the_large_ones(path):
    for name in ("groups.csv", "routes.csv"):
        with (path.parent / name).open("a") as table:
            table.write("x,y,z\n")
    with pytest.raises(ConfigError) as raised:
        load_for_start(path)
    assert {problem.file.name for problem in raised.value.problems} == {"groups.csv", "routes.csv"}
