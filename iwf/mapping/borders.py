"""The domains of other GSM-R networks and of partner MC systems (TS 103 792 6.1, 6.3.3.2.2)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import AfterValidator

from iwf.mapping.numbers import without_separators


def _prefix(text: str) -> str:
    prefix = without_separators(text)
    if not re.fullmatch(r"\+[1-9][0-9]{0,14}|(?!00)[0-9]{3,15}", prefix):
        raise ValueError(f'{text!r} does not begin an international number, as "041" and "+41" do')
    return prefix


Prefix = Annotated[str, AfterValidator(_prefix)]


@dataclass(frozen=True)
class Borders:
    """Each side's other domains, by the prefixes of their numbers."""

    gsmr: Mapping[str, str] = field(default_factory=dict)
    frmcs: Mapping[str, str] = field(default_factory=dict)
    partners: frozenset[str] = frozenset()  # the domain of each, with or without a prefix
    gcreps: tuple[str, ...] = ()  # which the borders name, so that their rows must stay


NO_BORDERS = Borders()


def domain_of(number: str, by_prefix: Mapping[str, str], home: str) -> str:
    """The longest prefix decides."""
    for length in range(len(number) if by_prefix else 0, 0, -1):
        if domain := by_prefix.get(number[:length]):
            return domain
    return home
