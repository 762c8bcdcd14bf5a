"""Turns one side's diversions into the other's (TS 103 792 6.3.3.4.2)."""

from collections.abc import Callable, Sequence

from iwf.legs.cause import Cause
from iwf.legs.events import Diversion
from iwf.mapping import Mapped, Mapper, Refusal
from iwf.mcx.wire.forwarding_lists import IMMEDIATE, MANUAL_INPUT, NO_ANSWER

LOOP = Cause.of_status(482, "the call is forwarded in a loop, or too often")

# Table 6.3.3.4.2-1.
_CAUSES = {IMMEDIATE: "480", NO_ANSWER: "408", MANUAL_INPUT: "487"}
# Table 6.3.3.4.2-2.
_REASONS = {
    "404": NO_ANSWER,
    "486": NO_ANSWER,
    "408": NO_ANSWER,
    "302": IMMEDIATE,
    "487": MANUAL_INPUT,
    "480": IMMEDIATE,
    "503": NO_ANSWER,
}


def _mapped(lookup: Callable[[str], Mapped], *addresses: str | None) -> str | None:
    """An entry whose address cannot cross stays without one, so that a loop is still counted."""
    for address in filter(None, addresses):
        try:
            return lookup(address).uri
        except Refusal:
            continue
    return None


def to_frmcs(mapper: Mapper, history: Sequence[Diversion]) -> tuple[Diversion, ...]:
    return tuple(
        Diversion(_mapped(mapper.generic_to_frmcs, d.by), _REASONS.get(d.reason, _REASONS["404"]))
        for d in history
    )


def to_gsmr(mapper: Mapper, history: Sequence[Diversion]) -> tuple[Diversion, ...]:
    return tuple(
        Diversion(
            _mapped(mapper.generic_to_gsmr, d.by, d.by_alias),
            _CAUSES.get(d.reason, _CAUSES[IMMEDIATE]),
        )
        for d in history
    )
