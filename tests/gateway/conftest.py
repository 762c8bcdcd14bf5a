import pytest
from structlog.testing import capture_logs

from tests.gateway.rig import Rig


@pytest.fixture
def logs():
    with capture_logs() as entries:
        yield entries
    assert [entry for entry in entries if entry.get("exc_info")] == []


@pytest.fixture
def make_rig(logs):
    """Every test also shows that nothing crashed, and that nothing is left at the end."""
    rigs = []
    yield lambda *args, **kwargs: rigs.append(Rig(*args, **kwargs)) or rigs[-1]
    assert [rig.leftovers() for rig in rigs] == [{}] * len(rigs)


@pytest.fixture
def rig(make_rig):
    return make_rig().bound()
