"""Which addresses a session has at this gateway and in its tunnel (TS 5.4.1).

| Session | Near, far here | The same in the tunnel |
|---|---|---|
| On board, to a host | OBA, ViOB | OBA, ViOB |
| Trackside, to a host | TSA, ViTS | ViOB, OBA |
| On board, to a network | OBA, any host | OBA, any host |
| Trackside, to a network | any host, ViTS | any host, OBA |
"""

from collections.abc import Sequence

from iwf.gateway.addresses import Ip, Network
from iwf.gateway.guesses import Answer, Offer
from iwf.gateway.plane.forwarder import Tunnel
from iwf.gateway.settings import CategorySettings
from iwf.gateway.world import World
from iwf.mcx.wire.ipcon import TunnelEnd


class Addressing:
    """Methods raise ValueError for what the other end has said, and LookupError for a full pool."""

    def __init__(self, world: World, category: CategorySettings) -> None:
        self._world, self._category = world, category
        self._onboard = world.settings.onboard
        self._near: Ip | None = None
        self._virtual: Ip | None = None
        self._carried: tuple[Ip | None, Ip | None] = None, None
        self._prefixes: tuple[Network, ...] = ()
        self.version = 0  # of IP, once one end has chosen it
        self.destination: Ip | None = None  # what the local application is told

    @property
    def next_hop(self) -> Ip | None:
        hops = self._world.settings.user_plane.next_hop
        return next((hop for hop in hops if hop.version == self.version), None)

    def _take_virtual(self) -> None:
        self._virtual = self._world.addresses.take(self.version, self._category.critical)
        self.destination = self._virtual

    def offer(self, static_id: str, near: Ip, prefixes: Sequence[Network]) -> Offer:
        self._near, self.version, self._prefixes = near, near.version, tuple(prefixes)
        if not prefixes:
            self._take_virtual()
        self._carried = near, self._virtual
        return Offer(static_id, near, self._virtual if self._onboard else None, bool(prefixes))

    def answered(self, text: str) -> None:
        answer = Answer.read(text, self.version)
        if self._prefixes:
            if not answer.dns or not any(answer.dns in prefix for prefix in self._prefixes):
                raise ValueError("the answer names no DNS server within the remote's prefixes")
            self.destination = answer.dns  # UIC FIS-7970 2.1.3.1.11iv
        elif not answer.host:
            raise ValueError(f"the answer has no DataHostV{self.version}")
        elif not self._onboard:
            if not answer.virtual:
                raise ValueError("the answer has no virtual address, so it is not from a train")
            self._carried = answer.virtual, answer.host

    def offered(self, offer: Offer, prefixes: Sequence[Network]) -> None:
        """`prefixes` are those of the network that was called, if one was."""
        if offer.to_network != bool(prefixes):
            called = "a network" if prefixes else "a host"
            raise ValueError(f"the caller's profile does not say that it calls {called}")
        if self._onboard and offer.virtual:
            raise ValueError("a session between two trains has nobody to translate its addresses")
        if not self._onboard and not (offer.host and (prefixes or offer.virtual)):
            raise ValueError("the application data lacks the train's addresses")
        self._prefixes = tuple(prefixes)
        self._carried = None if prefixes else offer.virtual, offer.host
        self.version = offer.host.version if offer.host else 0
        if self.version and not self.next_hop:
            raise ValueError(f"this gateway carries no IPv{self.version}")

    def answer(self, host: Ip) -> Answer:
        """`host` is the application's address, or a network's DNS server."""
        if self.version not in (0, host.version):
            raise ValueError(f"the caller uses IPv{self.version}, so the address must too")
        self.version = host.version
        self._take_virtual()
        if self._prefixes:
            return Answer(dns=host)
        self._near = host
        if self._onboard:
            self._carried = host, self._virtual
        return Answer(host, virtual=self._virtual if self._onboard else None)

    def tunnel(self, port: int, end: TunnelEnd) -> Tunnel:
        near, far, carried_near, carried_far = (
            ip.packed if ip else b"" for ip in (self._near, self._virtual, *self._carried)
        )
        category, pairs = self._category, ((near, far), (carried_near, carried_far))
        return Tunnel(
            port, end[:2], end.source_port, *pairs, self._prefixes, category.critical, category.dscp
        )

    def release(self) -> None:
        if self._virtual:
            self._world.addresses.give_back(self._virtual)
            self._virtual = None
