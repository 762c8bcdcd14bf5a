import pytest
from hypothesis import settings
from structlog.testing import capture_logs

from tests.interworking.rig import Rig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def make_lab():
    """Every test also shows that nothing crashed, and that nothing is left when calls are over."""
    labs = []

    def make(*args, **kwargs):
        labs.append(Rig(*args, **kwargs))
        return labs[-1]

    with capture_logs() as logs:
        yield make
        assert [lab.leftovers() for lab in labs] == [{}] * len(labs)
    assert [entry for entry in logs if entry.get("exc_info")] == []
