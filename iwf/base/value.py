"""Dataclasses that are never changed, and that every call makes many of."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def value(cls: type[T]) -> type[T]:
    """Frozen to mypy alone: one that is frozen at run time takes four times as long to make."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
