"""The EIRENE numbering plan: what the digits of a functional number mean."""

import re
from collections.abc import Container
from dataclasses import dataclass

OTDI_DIGITS = 12  # of a national functional number in originator-to-dispatcher information
BREAKOUT = "900"  # reaches another GSM-R network, as in the example of FRS 10.2.4.38
LONGEST = 15
GROUP_CALL = "50"
BROADCAST_CALL = "51"
TRAIN_EMERGENCY = "299"
SHUNTING_EMERGENCY = "599"


@dataclass(frozen=True)
class Part:
    """A run of digits in a number. Its name is the placeholder in a rule's template."""

    name: str
    shortest: int
    longest: int
    padded: bool = False  # people write it without the zeros in front

    def spoken(self, digits: str) -> str:
        return str(int(digits)) if self.padded else digits


@dataclass(frozen=True)
class Layout:
    """The numbers of one call type."""

    name: str
    lead: str  # the digits before the first part
    parts: tuple[Part, ...]
    wording: str
    area_kind: str = ""  # which rows of the areas table name its area

    @property
    def longest(self) -> int:
        return len(self.lead) + sum(part.longest for part in self.parts)


_AREA = Part("area", 5, 5)
_FUNCTION = Part("function", 2, 2)
_GROUP_ID = Part("function", 3, 3)
_TRAIN = Part("train", 5, 8, padded=True)
_TEAM = Part("team", 2, 2, padded=True)

LAYOUTS = (
    # FRS appendix D counts the call type among a short code's four digits.
    Layout("short_code", "", (Part("function", 4, 4),), "short code for {function}"),
    Layout("train", "2", (_TRAIN, _FUNCTION), "{function} of train {train}"),
    Layout("engine", "3", (Part("vehicle", 8, 8), _FUNCTION), "{function} of engine {vehicle}"),
    Layout("coach", "4", (Part("vehicle", 9, 9), _FUNCTION), "{function} of coach {vehicle}"),
    Layout("group", GROUP_CALL, (_AREA, _GROUP_ID), "{function} in area {area}", "group"),
    Layout("broadcast", BROADCAST_CALL, (_AREA, _GROUP_ID), "{function} in area {area}", "group"),
    Layout(
        "team", "6", (_AREA, _FUNCTION, _TEAM), "{function} of team {team} at {area}", "location"
    ),
    Layout("controller", "7", (_AREA, _FUNCTION), "{function} at {area}", "location"),
    Layout("subscriber", "8", (Part("subscriber", 3, 11),), "mobile subscriber {subscriber}"),
)

_BY_CALL_TYPE = {
    layout.lead or "1": (
        layout,
        re.compile(
            layout.lead
            + "".join(f"(?P<{p.name}>[0-9]{{{p.shortest},{p.longest}}})" for p in layout.parts)
        ),
    )
    for layout in LAYOUTS
}

# Enough to read a capture with no configuration. Aliases take their labels from the rules file.
_WELL_KNOWN = {
    ("short_code", "1200"): "the primary controller",
    ("short_code", "1300"): "the secondary controller",
    ("short_code", "1400"): "the power supply controller",
    ("train", "01"): "leading driver",
    ("train", "10"): "chief conductor",
    ("group", TRAIN_EMERGENCY): "railway emergency call",
    ("group", SHUNTING_EMERGENCY): "shunting emergency call",
    ("team", "50"): "leader",
    ("team", "54"): "driver",
    ("controller", "01"): "primary controller",
    ("controller", "02"): "secondary controller",
    ("controller", "03"): "power supply controller",
}
_UNLABELLED = {"short_code": "service", "group": "group call", "broadcast": "broadcast call"}


@dataclass(frozen=True, slots=True)
class FunctionalNumber:
    international_code: str  # empty in a national number
    layout: Layout
    parts: dict[str, str]

    def in_words(self, label: str | None = None, area_name: str | None = None) -> str:
        kind, code = self.layout.name, self.parts.get("function", "")
        words = {part.name: part.spoken(self.parts[part.name]) for part in self.layout.parts}
        if kind in ("group", "broadcast") and label:
            label = f"{_UNLABELLED[kind]} {code} ({label})"
        words["function"] = (
            label or _WELL_KNOWN.get((kind, code)) or f"{_UNLABELLED.get(kind, 'function')} {code}"
        )
        if area_name:
            words["area"] = area_name
        elif self.layout.area_kind == "location":
            words["area"] = f"location {words['area']}"
        text = self.layout.wording.format_map(words)
        return f"{text}, network {self.international_code}" if self.international_code else text


def _call_type(digits: str) -> tuple[Layout, re.Pattern[str]] | None:
    return _BY_CALL_TYPE.get(digits[:1]) or _BY_CALL_TYPE.get(digits[:2])


def parse_national(digits: str, international_code: str = "") -> FunctionalNumber | None:
    if (found := _call_type(digits)) and (match := found[1].fullmatch(digits)):
        return FunctionalNumber(international_code, found[0], match.groupdict())
    return None


def parse_international(digits: str) -> FunctionalNumber | None:
    code = digits[:3]
    if code.isascii() and code.isdigit() and not code.startswith("00"):
        return parse_national(digits[3:], code)
    return None


def can_begin_national(digits: str) -> bool:
    """Whether some national number starts with these digits."""
    found = _call_type(digits)
    return digits in ("", "5") or (found is not None and len(digits) <= found[0].longest)


def national_pattern(call_types: Container[str]) -> str:
    """A regular expression for the national numbers of the layouts with these names."""
    patterns = (
        ("" if layout.lead else "(?=1)") + found.pattern
        for layout, found in _BY_CALL_TYPE.values()
        if layout.name in call_types
    )
    return re.sub(r"\?P<\w+>", "?:", "|".join(patterns))


_NATIONAL = re.compile(national_pattern([layout.name for layout in LAYOUTS]))


def is_national(digits: str) -> bool:
    return _NATIONAL.fullmatch(digits) is not None


def is_national_size(digits: str, size: int) -> bool:
    """Whether some national number of that length starts with these digits."""
    return any(is_national(digits.ljust(size, filler)) for filler in "02345678")


def parse_any(digits: str) -> FunctionalNumber | None:
    """For when no network is known. No national number starts with 0; most codes do."""
    if digits.startswith(BREAKOUT):
        return parse_international(digits.removeprefix(BREAKOUT))
    return parse_national(digits) or parse_international(digits)


def describe_number(digits: str) -> str | None:
    """An EIRENE number in words, or None if it fits no call type."""
    number = parse_any(digits)
    return number.in_words() if number else None
