import pytest

from tests.interworking.rig import WEST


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
