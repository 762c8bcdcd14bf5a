"""The packets of a campaign."""

from dataclasses import dataclass, field
from enum import StrEnum

from iwf.base.net import Address
from iwf.base.side import Side


class Role(StrEnum):
    """A neighbour of the system under test that the campaign plays, by its reference point."""

    MGCF = "IWF-g1"
    IP_SM_GW = "IWF-g5"
    MCPTT = "IWF-1"
    MCDATA = "IWF-2"

    @property
    def side(self) -> Side:
        return Side.GSMR if self in (Role.MGCF, Role.IP_SM_GW) else Side.FRMCS


@dataclass(frozen=True, eq=False)
class Packet:
    time: float  # seconds since 1970
    roles: tuple[Role, ...]  # that stand at the campaign's end of it
    inbound: bool  # from the system under test
    source: Address
    destination: Address
    data: bytes
    transport: str = "udp"
    media: bool = False

    @property
    def side(self) -> Side:
        return self.roles[0].side


@dataclass(eq=False)
class Trace:
    """One round of one trial."""

    title: str
    packets: list[Packet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the campaign's own stack ran into
    judged: int | None = None  # how many of the packets came before the campaign cleared up
