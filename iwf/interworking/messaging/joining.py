"""Which waiting parts make one concatenated SMS.

Equal parties, reference and count do not prove it (TS 23.040 9.2.3.24.1), since references come
round and parts get lost. So each part is also compared with its neighbours.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from functools import cached_property

from iwf.gsmr.text.sms_incoming import thawed
from iwf.gsmr.text.tpdu import Deliver, Submit, read_time

_CLOSE = 10.0  # seconds between parts that were sent in one go
_SKEW = 2.0  # by which the machines of one service centre may disagree
_INTERLEAVED = 32  # other submissions between two parts
_PATIENCE = 10  # times the gap, for a mobile that lost coverage and sent nothing else


@dataclass(eq=False)
class Piece:
    """One part in the store."""

    part: str = field(repr=False)  # as `frozen` gives it
    stored: float
    timed: bool = True  # False if an earlier release stored it, at some time before `stored`
    whole: str | None = None  # names the message, once that has been joined

    @cached_property
    def pdu(self) -> Deliver | Submit:
        return thawed(self.part)

    @cached_property
    def stamp(self) -> float | None:
        return read_time(self.pdu.stamp) if isinstance(self.pdu, Deliver) else None

    @property
    def position(self) -> int:
        place = self.pdu.data.concatenation
        return place.position if place else 1


class Fit(IntEnum):
    NONE = 0
    LOOSE = 1
    CLOSE = 2


def fit(first: Piece, second: Piece, gap: float) -> Fit:
    """How well `second` follows `first`. `gap` is the longest time between neighbours."""
    one, two = first.pdu, second.pdu
    elapsed = second.stored - first.stored if first.timed and second.timed else None
    if isinstance(one, Deliver) and isinstance(two, Deliver):
        if first.stamp is not None and second.stamp is not None:
            elapsed = second.stamp - first.stamp
        found = _by_time(elapsed, gap) if one.originator == two.originator else Fit.NONE
    elif isinstance(one, Submit) and isinstance(two, Submit):
        step = (two.reference - one.reference) % 256
        found = _by_reference(step, elapsed, gap)
        found = found if one.destination == two.destination else Fit.NONE
    else:
        return Fit.NONE
    return found if one.data.alphabet is two.data.alphabet else min(found, Fit.LOOSE)


def _by_time(elapsed: float | None, gap: float) -> Fit:
    if elapsed is None or not -_SKEW <= elapsed <= gap:
        return Fit.NONE
    return Fit.CLOSE if 0 <= elapsed <= _CLOSE else Fit.LOOSE


def _by_reference(step: int, elapsed: float | None, gap: float) -> Fit:
    """TP-MR goes up by one with each submission (9.2.3.6). Some gateways never count."""
    if step == 0:
        return _by_time(elapsed, gap)
    if step == 1:
        apart = abs(elapsed or 0)
        return Fit.CLOSE if apart <= gap else Fit.LOOSE if apart <= _PATIENCE * gap else Fit.NONE
    soon = elapsed is not None and abs(elapsed) <= gap
    return Fit.LOOSE if soon and step <= 1 + _INTERLEAVED else Fit.NONE


class Finding(Enum):
    INCOMPLETE = auto()
    CERTAIN = auto()
    LIKELY = auto()  # a part that fits better may still be on its way
    DOUBTFUL = auto()  # the parts make more than one text


def join(
    new: Piece, waiting: Sequence[Piece], total: int, gap: float
) -> tuple[Finding, list[Piece]]:
    """The message of `new`, which is among `waiting`, in order; in doubt also its rivals."""
    at: dict[int, list[Piece]] = defaultdict(list)
    for piece in waiting:
        at[piece.position].append(piece)
    if len(at) < total:
        return Finding.INCOMPLETE, []

    def between(one: Piece, other: Piece) -> Fit:
        return fit(one, other, gap) if one.position < other.position else fit(other, one, gap)

    chain, rivals, weakest = [new], list[Piece](), Fit.CLOSE
    for positions in (range(new.position - 1, 0, -1), range(new.position + 1, total + 1)):
        last = new
        for position in positions:
            # A neighbour that fits another part better is that one's.
            fits = {
                piece: own
                for piece in at[position]
                if (own := between(last, piece))
                and all(between(other, piece) <= own for other in at[last.position])
            }
            if not fits:
                return Finding.INCOMPLETE, []
            chosen = max(fits, key=lambda piece: (fits[piece], piece.stored))
            best = fits[chosen]
            rivals += [p for p in fits if fits[p] == best and p.pdu.data != chosen.pdu.data]
            alike = (p for p in at[last.position] if between(p, chosen) == best)
            rivals += [p for p in alike if p.pdu.data != last.pdu.data]
            chain.append(last := chosen)
            weakest = min(weakest, best)
    if rivals:
        return Finding.DOUBTFUL, list(dict.fromkeys([*chain, *rivals]))
    chain.sort(key=lambda piece: piece.position)
    return Finding.CERTAIN if weakest is Fit.CLOSE else Finding.LIKELY, chain
