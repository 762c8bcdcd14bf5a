"""What the table of groups says of one GSM-R group."""

from dataclasses import dataclass

PREARRANGED, CHAT = "prearranged", "chat"  # values of <session-type>


@dataclass(frozen=True)
class McGroup:
    """A group that is defined on the MC system (TS 103 792 4.2)."""

    uri: str
    session_type: str = PREARRANGED
    psi: str | None = None  # of its controlling function, if not that for ad hoc calls
    implicit: bool = False  # the server's own configuration affiliates the GCRep

    @property
    def is_chat(self) -> bool:
        return self.session_type == CHAT


@dataclass(frozen=True)
class GroupRow:
    """A row with an MC group is for one area. Its key has the code and the area before the ID."""

    frmcs_call_type: str
    emlpp: int
    mc_group: McGroup | None = None
