"""The parameters of `a=fmtp:MCPTT` (TS 24.380 12.1.2 and 14)."""

import re
from dataclasses import dataclass

from iwf.sip.headers import number


@dataclass(frozen=True)
class FloorParameters:
    queueing: bool = False
    priority: int | None = None
    granted: bool = False
    implicit_request: bool = False
    ssrc: int | None = None  # for our RTP
    floor_ssrc: int | None = None  # for the floor control packets that are sent to its writer

    @classmethod
    def parse(cls, text: str) -> "FloorParameters":
        # The ABNF separates with colons; practice uses semicolons.
        pairs = (item.partition("=") for item in re.split(r"[;:]", text.lower()))
        values = {name.strip(): number(value) for name, _, value in pairs}
        priority, ssrc, floor_ssrc = (
            None if (value := values.get(name)) is None or value >= limit else value
            for name, limit in (("mc_priority", 256), ("mc_ssrc", 2**32), ("mc_floor_ssrc", 2**32))
        )
        return cls(
            "mc_queueing" in values,
            priority,
            "mc_granted" in values,
            "mc_implicit_request" in values,
            ssrc,
            floor_ssrc,
        )

    def __str__(self) -> str:
        items = [
            self.queueing and "mc_queueing",
            self.priority and f"mc_priority={self.priority}",
            self.granted and "mc_granted",
            self.implicit_request and "mc_implicit_request",
            self.floor_ssrc and f"mc_floor_ssrc={self.floor_ssrc}",
        ]
        return ";".join(item for item in items if isinstance(item, str))
