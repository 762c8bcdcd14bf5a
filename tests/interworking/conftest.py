import pytest
from structlog.testing import capture_logs

from tests.interworking.rig import WEST, Rig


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


@pytest.fixture
def lab(make_lab):
    return make_lab()


@pytest.fixture(params=["from GSM-R", "from FRMCS"])
def rec(request, lab):
    if request.param == "from GSM-R":
        lab.gsmr.raise_group(WEST)
    else:
        lab.frmcs.raise_rec("West-Junction")
    lab.wait(8)
    return lab.frmcs.groups[0], lab.gsmr.group_calls[0]
