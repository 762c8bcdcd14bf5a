import textwrap

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import load_config
from iwf.lab.cases.read import read_cases
from tests.lab.railway import write_railway


@pytest.fixture(scope="session")
def railway(tmp_path_factory):
    return load_config(write_railway(tmp_path_factory.mktemp("railway")))


@pytest.fixture
def iwf():
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def case(tmp_path):
    """Reads a file with one case, whose keys begin in line 4."""

    def read(keys):
        path = tmp_path / "cases.toml"
        path.write_text(f'version = 1\n[[case]]\nname = "it"\n{textwrap.dedent(keys).strip()}\n')
        return read_cases(path)[0]

    return read
