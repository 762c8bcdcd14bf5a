"""A seeded sample of what `make fuzz` does to the protected formats."""

import random

import pytest
from structlog.testing import capture_logs

from fuzz.mutation import mutate
from fuzz.protected import SEEDS, TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_takes_or_refuses_damaged_input(name):
    rng = random.Random(name)
    with capture_logs():
        for seed in SEEDS[name]:
            TARGETS[name](seed)
        for _ in range(200):
            TARGETS[name](mutate(rng.choice(SEEDS[name]), rng))
