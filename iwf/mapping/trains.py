"""Train numbers, which each network fills with zeros to a width of its own."""

import re
from collections.abc import Mapping

USUAL_WIDTH = 5
WIDEST = 8
_AROUND = 6  # digits: the international code, the call type and the function

Widths = Mapping[str, int]  # by international code, for the networks that state one

# In a route's prefix, the function code may be x's.
_TRAIN = re.compile("([0-9]{3})2([0-9]{5,8})([0-9x]{2})")


def padded(number: str, width: int = USUAL_WIDTH) -> str:
    """An international number with its train at that width. Any other number stays as it is.

    At the usual width it is the form under which the tables keep a train, however it was written.
    """
    if number[3:4] != "2" or len(number) == width + _AROUND:
        return number
    if match := _TRAIN.fullmatch(number):
        return f"{match[1]}2{match[2].lstrip('0').zfill(width)}{match[3]}"
    return number


def is_one_train(prefix: str) -> bool:
    return prefix.endswith("x") and _TRAIN.fullmatch(prefix) is not None


def is_unpadded(national: str) -> bool:
    """Whether it would be a train's number if the train had its zeros."""
    return national.startswith("2") and 4 <= len(national) < USUAL_WIDTH + 3


def train_route(widths: Widths, code: str, train: str) -> str:
    """The prefix that matches every function of one train, and nothing else."""
    return f"{code}2{train.lstrip('0').zfill(widths.get(code, USUAL_WIDTH))}xx"
