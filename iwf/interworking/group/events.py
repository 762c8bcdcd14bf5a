"""What the world tells the links as a whole. A leg's news goes to its participation instead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from iwf.base.side import Side
from iwf.interworking.group.adhoc import AdhocCall
from iwf.interworking.group.commands import Request
from iwf.interworking.group.particulars import Particulars, Standing
from iwf.mapping import GroupCall


@dataclass(frozen=True)
class Offered:
    request: Request


@dataclass(frozen=True)
class Admitted:
    request: Request
    name: str  # of the new link's record


@dataclass(frozen=True)
class Withdrawn:
    """By its sender, or because there is no room for it."""

    request: Request


@dataclass(frozen=True)
class AlertCancelled:
    """For one recipient, or for all (FIS 4.3.6.7)."""

    group_id: str
    recipient: str | None


@dataclass(frozen=True)
class AlertReceipt:
    client_id: str | None
    group_id: str


@dataclass(frozen=True)
class StoredLink:
    about: Particulars
    adhoc: AdhocCall
    areas: Sequence[tuple[GroupCall, Side]]  # with where each began
    origin_area: GroupCall | None
    addressed: Mapping[str, Sequence[GroupCall]]  # by the GCRep that was invited
    ended_areas: Sequence[GroupCall]
    own_alert: bool
    leg: Mapping[str, Any] | None
    standing: Standing


@dataclass(frozen=True)
class Restored:
    links: Sequence[StoredLink]
    legs: Mapping[GroupCall, Mapping[str, Any] | None]
