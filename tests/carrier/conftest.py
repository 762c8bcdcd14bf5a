import pytest

from tests.carrier.rig import own_stage


@pytest.fixture
def stage(tmp_path):
    with own_stage(tmp_path) as stage:
        yield stage


@pytest.fixture
def mgcf(stage):
    return stage.mgcf
