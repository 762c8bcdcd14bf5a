import json
import random
from pathlib import Path

import pytest

from iwf.base.jsontext import ascii_json
from iwf.base.side import Side


def standard(value):
    return json.dumps(value, separators=(",", ":"), default=str).encode()


def test_any_text_is_escaped_as_the_standard_library_does():
    letters = [*map(chr, range(0xA1)), "\u2028", "\ud800", "\udfff", "\U0001f686"]
    rng = random.Random(1)
    for text in letters + ["".join(rng.choices(letters, k=4)) for _ in range(1000)]:
        for value in ({text: 1}, [text]):
            data = ascii_json(value)
            assert data == standard(value)
            assert data.decode("ascii").isprintable()


@pytest.mark.parametrize(
    "value",
    [
        {"z": None, "a": [True, 0.25, (1, "b")], 3: {}},
        Side.GSMR,
        2**70,
        float("nan"),
        float("-inf"),
        b"\xff",
        Path("/records/\udc80"),
        ValueError("not\nhandled"),
    ],
    ids=ascii,
)
def test_odd_values_are_written_as_the_standard_library_does(value):
    assert ascii_json({"value": value}) == standard({"value": value})
