"""One thing that happened to the tables, as the disk keeps it and the nodes share it."""

import secrets
import socket
import time
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any

from iwf.base.store import pack, unpack
from iwf.config.versions.edits import NO_EDITS

_FORMAT = 1
NODE = socket.gethostname()


class Kind(StrEnum):
    # These make a version. The body has its edits.
    FILES = "files"  # the only kind that stays on its node
    CHANGE = "change"
    ROLLBACK = "rollback"
    # These do not.
    SCHEDULE = "schedule"  # the body is the request, which is checked again at `start`
    FAILURE = "failure"  # of the change that `target` names
    CANCEL = "cancel"  # of the scheduled or failed change that `target` names
    RELEASE = "release"  # the body has the rows that have left a node's overlay for its files


@dataclass(frozen=True)
class Entry:
    kind: Kind
    by: str
    reason: str = ""
    body: bytes = field(default=NO_EDITS, repr=False)
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    time: float = field(default_factory=time.time)
    node: str = NODE
    version: int = 0  # what its own node numbered it
    target: str = ""  # the scheduled or failed change that it settles
    start: float = 0.0
    confirmed: bool = False
    restores: str = ""  # the version that a rollback went back to, or "files"
    digests: tuple[str, str] = ("", "")  # of the files before and after a release

    @property
    def order(self) -> tuple[int, float, str]:
        """Of two changes of one row, the later decides, in whichever order a node meets them."""
        return self.version, self.time, self.id

    def head(self) -> str:
        """All but the body."""
        return pack(_FORMAT, {"entry": {k: v for k, v in asdict(self).items() if k != "body"}})

    @classmethod
    def read(cls, head: str | None, body: bytes = NO_EDITS) -> "Entry":
        """Raises ValueError."""
        try:
            given: dict[str, Any] = (unpack(_FORMAT, head) or {})["entry"]
            known = {each.name: given[each.name] for each in fields(cls) if each.name in given}
            known |= {"kind": Kind(given["kind"]), "digests": tuple(given["digests"])}
            return cls(**known, body=body)
        except (KeyError, TypeError, ValueError):
            raise ValueError("it is damaged, or was written by a later release") from None
