"""The two networks that the IWF joins."""

from enum import StrEnum
from functools import cached_property


class Side(StrEnum):
    GSMR = "gsmr"
    FRMCS = "frmcs"

    @cached_property
    def other(self) -> "Side":
        return Side.FRMCS if self is Side.GSMR else Side.GSMR

    @property
    def label(self) -> str:
        return "GSM-R" if self is Side.GSMR else "FRMCS"
