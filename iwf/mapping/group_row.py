"""What the table of groups says of one GSM-R group."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GroupRow:
    frmcs_call_type: str
    emlpp: int
