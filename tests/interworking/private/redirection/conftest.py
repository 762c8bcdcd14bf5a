import pytest

from iwf.config import load_config, write_example
from iwf.lab.virtual import VirtualLab


@pytest.fixture(scope="package")
def config(tmp_path_factory):
    return load_config(write_example(tmp_path_factory.mktemp("config")))


@pytest.fixture
def lab(config):
    """Nobody answers by itself. Afterwards no call, port or dialog may be left."""
    lab = VirtualLab(config)
    lab.frmcs.on_call = lab.gsmr.on_call = lambda call: None
    yield lab
    lab.hang_up()
    lab.wait(40)
    core = lab.iwf.core
    assert (dict(core.calls), lab.iwf.media.ports_in_use) == ({}, 0)
    assert not any(endpoint.dialogs for endpoint in core.endpoints.values())
