import pytest

from tests.interworking.messaging.world import World


@pytest.fixture
def world():
    return World()
