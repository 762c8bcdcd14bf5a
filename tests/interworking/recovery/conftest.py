import pytest
from structlog.testing import capture_logs

from tests.interworking.recovery.nodes import World


@pytest.fixture
def world():
    world = World(shared=False)
    world.start()
    return world


@pytest.fixture(autouse=True)
def logs():
    with capture_logs() as entries:
        yield entries
    assert [entry for entry in entries if entry.get("exc_info")] == []
