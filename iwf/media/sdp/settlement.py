"""What follows from the payload types that the two ends of a leg have described."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from iwf.codecs.format import Format
from iwf.media.sdp.payloads import EVENTS, NOISE, Payload, Payloads


class Choice(NamedTuple):
    """A codec that both ends have: as each of them writes it, and what that comes to."""

    ours: Payload
    theirs: Payload
    format: Format


class Settlement(NamedTuple):
    """Shared by all calls in which the same was said."""

    ours: Payloads
    chosen: Choice
    taken: frozenset[int]  # the peer's numbers
    incoming: tuple[tuple[int, Format], ...]
    event_type: int | None
    event_codes: int
    event_rate: int
    incoming_events: tuple[tuple[int, int], ...]
    comfort_noise: bool

    @classmethod
    def of(cls, ours: Payloads, theirs: Payloads, choices: Sequence[Choice]) -> "Settlement":
        """The best choice comes first."""
        chosen, taken = choices[0], frozenset(payload.number for payload in theirs)
        # Some peers send with the numbers of their own answer, and not with ours.
        stray = taken - {payload.number for payload in ours}
        incoming = {c.theirs.number: c.format for c in choices if c.theirs.number in stray}
        incoming |= {c.ours.number: c.format for c in reversed(choices)}
        events = _events_for(theirs, chosen.theirs.rate)
        received = [*(payload for payload in theirs if payload.number in stray), *ours]
        noise = _noise_for(ours, chosen.ours) and _noise_for(theirs, chosen.theirs)
        return cls(
            ours,
            chosen,
            taken,
            tuple(incoming.items()),
            events.number if events else None,
            _event_codes(events.parameters if events else ()),
            events.rate if events else 8000,
            tuple((p.number, p.rate) for p in received if p.name == EVENTS),
            bool(noise and noise.number == 13),
        )

    @classmethod
    def of_answer(cls, offered: Payloads, choice: Choice, comfort_noise: bool) -> "Settlement":
        """Our answer has one codec, and what goes with it."""
        extras = [_events_for(offered, choice.ours.rate)]
        if comfort_noise:
            extras.append(_noise_for(offered, choice.ours))
        ours = Payloads([choice.ours, *(replace(e, parameters={}) for e in extras if e)])
        return cls.of(ours, offered, [choice])


def _events_for(payloads: Iterable[Payload], rate: int) -> Payload | None:
    """The telephone-event at the codec's clock rate (RFC 4733 2.1), or failing that any."""
    events = [payload for payload in payloads if payload.name == EVENTS and payload.rate]
    return min(events, key=lambda payload: payload.rate != rate, default=None)


def _event_codes(fmtp: Iterable[str]) -> int:
    """A bit for each digit in a list such as `0-11,66`; all without one (RFC 4733 2.5.1.1)."""
    spans = re.findall(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", ",".join(fmtp))
    ranges = [range(int(first), int(last or first) + 1) for first, last in spans] or [range(16)]
    return sum(1 << code for code in range(16) if any(code in listed for listed in ranges))


def _noise_for(payloads: Iterable[Payload], codec: Payload) -> Payload | None:
    if codec.name not in ("PCMA", "PCMU"):
        return None
    return next((p for p in payloads if (p.name, p.rate) == (NOISE, codec.rate)), None)
