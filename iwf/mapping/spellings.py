"""How an alias names a train or a vehicle, where that is not by the digits of its number."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, Protocol

from iwf.mapping.eirene import Part


class Spelling(Protocol):
    """Of one part of a number. A number can always be read as its own digits too."""

    part: Part
    pattern: str  # of what `read` takes, which is folded

    def write(self, digits: str, network: str, organisation: str) -> str | None: ...

    def read(self, text: str, network: str, organisation: str) -> str | None: ...


class _Range(NamedTuple):
    letters: str
    network: str | None
    first: int
    last: int

    def holds(self, digits: str, network: str) -> bool:
        return self.network in (None, network) and self.first <= int(digits) <= self.last

    def overlaps(self, other: "_Range") -> bool:
        apart = self.network and other.network and self.network != other.network
        return not apart and self.first <= other.last and other.first <= self.last


def _range(letters: str, text: str) -> _Range:
    match = re.fullmatch(r"(?:([0-9]{3}):)?([0-9]{1,8})(?:-([0-9]{1,8}))?", "".join(text.split()))
    if match is None or int(match[2]) > int(match[3] or match[2]):
        raise ValueError(f'{letters}: {text!r} is not a range like "500-899" or "043:500-899"')
    return _Range(letters, match[1], int(match[2]), int(match[3] or match[2]))


class TrainSeries:
    """Letters before a train's number, as in IC1234 (FRS 6.1.11). Raises ValueError.

    A series with no range is read before any number, and is never written.
    """

    def __init__(self, part: Part, series: Mapping[str, Sequence[str]]) -> None:
        self.part = part
        self._by_letters: dict[str, list[_Range]] = {}
        for letters, texts in series.items():
            if not re.fullmatch("[A-Za-z]{1,8}", letters):
                raise ValueError(f"{letters!r} is not one to eight letters")
            if letters.lower() in self._by_letters:
                raise ValueError(f"{letters} appears twice; letter case does not count")
            self._by_letters[letters.lower()] = [_range(letters, text) for text in texts]
        self._ranges = [each for ranges in self._by_letters.values() for each in ranges]
        for one, other in combinations(self._ranges, 2):
            if one.overlaps(other):
                train = max(one.first, other.first)
                raise ValueError(f"train {train} is in both {one.letters} and {other.letters}")
        self.pattern = f"(?:{'|'.join(self._by_letters)}) ?[0-9]{{1,{part.longest}}}"

    def write(self, digits: str, network: str, organisation: str) -> str | None:
        found = next((each for each in self._ranges if each.holds(digits, network)), None)
        return found.letters + self.part.spoken(digits) if found else None

    def read(self, text: str, network: str, organisation: str) -> str | None:
        letters = text.rstrip("0123456789")
        digits, ranges = text.removeprefix(letters), self._by_letters[letters.strip()]
        return digits if not ranges or any(r.holds(digits, network) for r in ranges) else None


def check_digit(digits: str) -> str:
    """Of a vehicle number's first eleven digits: Luhn's, so every other digit counts twice."""
    products = (int(digit) * (2 - place % 2) for place, digit in enumerate(reversed(digits)))
    return str(-sum(sum(divmod(product, 10)) for product in products) % 10)


class VehicleNumber:
    """The twelve digits of a European Vehicle Number (FRS 6.1.5). Raises ValueError.

    In `mask`, N is the next digit of the GSM-R number, OO is the end of the organisation code,
    C is the check digit, and a digit stands for itself.
    """

    pattern = "[0-9]{12}"

    def __init__(self, part: Part, mask: str, *, written: bool) -> None:
        self.part = part
        self._mask = "".join(mask.upper().split())
        self._written = written
        if len(self._mask) != 12 or not re.fullmatch("[0-9N]*(OO)?[0-9N]*C", self._mask):
            raise ValueError("should be twelve places: digits, N and one OO, with C at the end")
        if (count := self._mask.count("N")) != part.shortest:
            raise ValueError(f"has N {count} times, but the number has {part.shortest} digits")

    def _whole(self, digits: str, organisation: str) -> str | None:
        rest = iter(digits)
        body = "".join(next(rest) if place == "N" else place for place in self._mask[:-1])
        body = body.replace("OO", organisation[-2:])
        return body + check_digit(body) if body.isdigit() else None

    def write(self, digits: str, network: str, organisation: str) -> str | None:
        return self._whole(digits, organisation) if self._written else None

    def read(self, text: str, network: str, organisation: str) -> str | None:
        digits = "".join(d for d, place in zip(text, self._mask, strict=True) if place == "N")
        return digits if self._whole(digits, organisation) == text else None
