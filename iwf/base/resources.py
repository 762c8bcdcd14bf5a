"""Finds the data files that ship with the package."""

from pathlib import Path
from typing import Literal


def shipped(name: Literal["codecs", "mapping"]) -> Path:
    """The repository's top-level folder of that name, or a wheel's copy of it."""
    package = Path(__file__).parent.parent
    in_wheel = package / "_data" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name
