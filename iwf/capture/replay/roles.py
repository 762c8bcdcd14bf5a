"""Works out, for each request that begins a call or a message, which end is the IWF."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture.events import SipSeen
from iwf.capture.profile import group_number
from iwf.config import Config
from iwf.gsmr.dialect import asserted_identity
from iwf.mapping.address import Address as Identity
from iwf.mcx.wire import resource_lists
from iwf.sip.message import Request

_CAUSED_WITHIN = 1.0  # seconds from a request on one side to the one that it causes on the other


@dataclass(frozen=True)
class Named:
    """What the user says of the capture's addresses. Port 0 stands for any."""

    peers: Mapping[Address, Side] = field(default_factory=dict)
    iwf: Sequence[Address] = ()

    def is_iwf(self, address: Address) -> bool | None:
        for key in (address, (address[0], 0)):
            if key in self.iwf or key in self.peers:
                return key in self.iwf
        return None


class Opener(NamedTuple):
    """As much of a request that begins something as tells its ends apart."""

    place: int  # among the capture's SIP messages
    time: float
    source: Address
    destination: Address
    transport: str
    side: Side | None
    signs: int
    copy: tuple[str, int, str]  # which is the same on every hop
    depth: int

    @classmethod
    def of(cls, place: int, seen: SipSeen, config: Config | None) -> "Opener":
        request = seen.message
        assert isinstance(request, Request)
        signs = sum(_signs(request, seen.side or Side.GSMR, config))
        route = seen.time, seen.source, seen.destination, seen.transport, seen.side
        return cls(
            place, *route, signs, (request.call_id, *request.cseq), len(request.items("Via"))
        )


def find_roles(openers: Sequence[Opener], named: Named) -> dict[int, tuple[Side, bool]]:
    """By the place of the request: its side, and whether it goes to the IWF.

    A request that neither comes from the IWF nor goes to it is left out.
    """
    sides = _sides(openers, named)
    hosts = {s: {e[0] for o in openers if sides.get(o.place) is s for e in _ends(o)} for s in Side}
    on_both = hosts[Side.GSMR] & hosts[Side.FRMCS]
    # Evidence is pooled for each pair of ends, so that one odd message does not turn a call.
    votes: Counter[tuple[object, object]] = Counter()
    shown: Counter[object] = Counter()  # an end that is the IWF to one peer is so to the others
    latest: dict[Side, float] = {}
    placed = [seen for seen in openers if seen.place in sides]
    for seen in placed:
        side = sides[seen.place]
        vote = seen.signs
        vote += 2 * ((seen.destination[0] in on_both) - (seen.source[0] in on_both))
        if seen.time - latest.get(side.other, float("-inf")) < _CAUSED_WITHIN:
            vote -= seen.time - latest.get(side, float("-inf")) > _CAUSED_WITHIN
        elif side not in latest:
            vote += 1
        latest[side] = seen.time
        sender, receiver = _nodes(seen, side)
        votes[sender, receiver] += vote
        votes[receiver, sender] -= vote
        shown[receiver] += seen.signs
        shown[sender] -= seen.signs

    roles = {}
    for seen in placed:
        side = sides[seen.place]
        from_iwf, to_iwf = map(named.is_iwf, _ends(seen))
        if from_iwf is None and not to_iwf and seen.transport != "udp":  # from any port
            from_iwf = any(host == seen.source[0] for host, _ in named.iwf) or None
        if from_iwf is not None or to_iwf is not None:
            if from_iwf != to_iwf and (from_iwf or to_iwf or not named.iwf):
                roles[seen.place] = side, bool(to_iwf or from_iwf is False)
        elif not named.iwf and side not in named.peers.values():
            sender, receiver = _nodes(seen, side)
            roles[seen.place] = side, votes[sender, receiver] + shown[receiver] >= shown[sender]
    return _nearest_hops(placed, roles)


def _ends(seen: Opener) -> tuple[Address, Address]:
    return seen.source, seen.destination


def _nodes(seen: Opener, side: Side) -> tuple[object, object]:
    """A TCP client's port means nothing, so ports count only between ends on one host."""
    if seen.source[0] == seen.destination[0]:
        return _ends(seen)
    return (seen.source[0], side), (seen.destination[0], side)


def _sides(openers: Sequence[Opener], named: Named) -> dict[int, Side]:
    """FRMCS always shows itself, so plain SIP of a host that takes part is GSM-R."""
    known = {end[0] for seen in openers if seen.side for end in _ends(seen)}
    return {
        seen.place: seen.side or Side.GSMR
        for seen in openers
        if seen.side or not known or any(e[0] in known or named.is_iwf(e) for e in _ends(seen))
    }


def _signs(request: Request, side: Side, config: Config | None) -> Iterator[int]:
    """Positive for a request to the IWF, and negative for one from it."""
    called = Identity.parse(request.uri)
    caller = Identity.parse(asserted_identity(request) or request.from_.uri)
    if side is Side.GSMR:
        yield 3 * (_from_gsmr_group(request, config) - bool(group_number(request.uri)))
        if config:
            domains = config.settings.domains
            yield 3 * (called.within(domains.ims) - caller.within(domains.ims))
            yield 3 * caller.within(domains.gsmr)
    else:
        if config:
            own = Identity.parse(config.settings.frmcs.psi.own).key
            yield 4 * ((called.key == own) - (caller.key == own))
        yield 3 * any("isfocus" in line for line in request.lines("Contact"))
        yield -3 * (resource_lists.CONTENT_TYPE.encode() in request.body)


def _from_gsmr_group(request: Request, config: Config | None) -> bool:
    """The IWF names groups in From too: at the IMS domain, and never when it calls a GCRep."""
    sender = request.from_.uri
    if not group_number(sender):
        return False
    if config is None or Identity.parse(sender).host != config.settings.domains.ims:
        return True
    return config.mapper.gcrep_by_number(request.uri) is not None


def _nearest_hops(
    openers: Sequence[Opener], roles: dict[int, tuple[Side, bool]]
) -> dict[int, tuple[Side, bool]]:
    """A request that a proxy forwards is in the capture once for each hop."""
    copies: defaultdict[object, list[Opener]] = defaultdict(list)
    for seen in openers:
        if seen.place in roles:
            copies[roles[seen.place][0], seen.copy].append(seen)
    for hops in copies.values():
        depths = [seen.depth for seen in hops]
        nearest = max(depths) if roles[hops[0].place][1] else min(depths)
        for seen, depth in zip(hops, depths, strict=True):
            if depth != nearest:
                del roles[seen.place]
    return roles
