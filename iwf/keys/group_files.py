"""Reads the keys that are provisioned by hand."""

from dataclasses import dataclass
from pathlib import Path

from iwf.base.settings import Problem
from iwf.keys.ring import Keyring
from iwf.keys.settings import SecuritySettings


@dataclass(frozen=True)
class Provisioned:
    notes: tuple[str, ...] = ()


def read_provisioned(
    settings: SecuritySettings, base: Path, ring: Keyring, problems: list[Problem]
) -> Provisioned:
    return Provisioned()
