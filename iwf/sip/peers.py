"""Who may talk to one side of the IWF, and whom that side calls."""

import ipaddress
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import structlog

from iwf.sip.borders import HOME, Border, IpNetwork, border_in, list_name, within
from iwf.sip.errors import SipSyntaxError
from iwf.sip.transport import Hop, default_port, is_ip_address
from iwf.sip.uri import Uri

log = structlog.get_logger()

_MEMORY = 3600.0  # seconds after which a peer is asked again for what it did not support


@dataclass(frozen=True)
class PeerStatus:
    role: str  # the setting that lists it, such as "mgcf", or "mgcf.ch" for a border's
    peer: str  # as configured
    address: str  # a host name gives one row for each of its addresses
    state: Literal["up", "down", "unknown"]
    why: str | None  # it is down
    round_trip: float | None  # seconds, of the last heartbeat
    monitored: bool = False  # by heartbeats; otherwise `state` is as old as the last call
    last_contact: float | None = None  # seconds since 1970


class Peers:
    """Each address of a host name counts as a peer, in the resolver's order (RFC 3263 4.3)."""

    def __init__(self, lists: Mapping[str, Sequence[Hop]], allow: Sequence[str] = ()) -> None:
        self.hops: list[Hop] = []
        self.down: dict[Hop, str] = {}
        self.round_trips: dict[Hop, float] = {}
        self.monitored: set[Hop] = set()
        self.wall: Callable[[], float] = time.time
        self._up: set[Hop] = set()
        self._contacts: dict[Hop, float] = {}
        self._unsupported: dict[Hop, tuple[frozenset[str], float]] = {}
        self._located: dict[Hop, list[Hop]] = {}
        self._awaiting: dict[Hop, dict[object, Callable[[], None]]] = {}
        self._resolved: dict[str, list[str]] = {}
        self._networks: list[IpNetwork] = []
        self._former: deque[IpNetwork] = deque(maxlen=256)
        self._allowed: list[IpNetwork] = []  # those and the borders'
        self.home_domain = ""
        self.borders: Mapping[str, Border] = {}
        self.configure(lists, allow)

    def configure(self, lists: Mapping[str, Sequence[Hop]], allow: Sequence[str] = ()) -> None:
        self.lists = lists
        self._networks = [ipaddress.ip_network(text) for text in allow]
        self._allow()
        self._index()

    def use_borders(self, home_domain: str, borders: Mapping[str, Border]) -> None:
        self.home_domain, self.borders = home_domain, borders
        self._allow()

    def _allow(self) -> None:
        allowed = [*self._networks, *(n for border in self.borders.values() for n in border.allow)]
        self._former += [network for network in self._allowed if network not in allowed]
        self._allowed = allowed

    @property
    def names(self) -> set[str]:
        """The host names that someone must resolve for us."""
        hosts = {hop.host for hops in self.lists.values() for hop in hops if hop.port}
        return {host for host in hosts if not is_ip_address(host)}

    @property
    def services(self) -> set[Hop]:
        """The peers without a port, which someone must locate for us."""
        return {hop for hops in self.lists.values() for hop in hops if not hop.port}

    def located(self, service: Hop, hops: Iterable[Hop]) -> None:
        if (hops := list(dict.fromkeys(hops))) != self._located.get(service):
            self._located[service] = hops
            self._index()

    def resolved(self, name: str, addresses: Iterable[str]) -> None:
        addresses = list(dict.fromkeys(addresses))
        if set(addresses) != set(self._resolved.get(name, ())):
            self._resolved[name] = addresses
            self._index()

    def _expand(self, peer: Hop) -> list[Hop]:
        if not peer.port:
            transport = next(filter(peer.allows, ("udp", "tcp", "tls")))
            return self._located.get(peer, [Hop(transport, peer.host, default_port(transport))])
        return [peer._replace(host=host) for host in self._resolved.get(peer.host, [peer.host])]

    def _index(self) -> None:
        before = self.hops
        self._configured: dict[Hop, Hop] = {}
        self._by_host: dict[str, list[Hop]] = {}
        self._roles: dict[str, list[Hop]] = {}
        self._owners: dict[Hop, set[str]] = {}
        for role, peers in self.lists.items():
            pairs = {hop: peer for peer in peers for hop in self._expand(peer)}
            self._roles[role] = list(pairs)
            self._configured |= pairs
            for hop in pairs:
                self._owners.setdefault(hop, set()).add(border_in(role))
        for hop, peer in self._configured.items():
            for host in {hop.host, peer.host}:
                self._by_host.setdefault(host, []).append(hop)
        self.hops = list(self._configured)
        for hop in before:
            if hop not in self._configured:
                self.down.pop(hop, None)
                self.round_trips.pop(hop, None)
                self._up.discard(hop)
                self._contacts.pop(hop, None)
                self._unsupported.pop(hop, None)
                self.retain(hop.host)

    def retain(self, host: str) -> None:
        """Lets a host that is no peer any more finish the calls that it has."""
        if is_ip_address(host) and not self.knows(host):
            self._former.append(ipaddress.ip_network(host))

    def trusts(self, host: str) -> bool:
        return host in self._by_host or within(host, self._allowed)

    def knows(self, host: str) -> bool:
        """Trusted now, or before a reload or a change in DNS."""
        return host in self._by_host or self.trusts(host) or within(host, self._former)

    def at(self, host: str, port: int | None = None) -> list[Hop]:
        """The configured peers at that host, and at that port if one is given."""
        return [hop for hop in self._by_host.get(host, ()) if port in (None, hop.port)]

    def borders_at(self, host: str) -> set[str]:
        """The networks that have a peer there, else those that allow it. A former peer has none."""
        if hops := self._by_host.get(host):
            return {border for hop in hops for border in self._owners[hop]}
        found = {name for name, border in self.borders.items() if within(host, border.allow)}
        return found or ({HOME} if within(host, self._networks) else set())

    def borders_of(self, hop: Hop) -> set[str]:
        """As `borders_at`, but the port decides where networks share a host."""
        hops = self.at(hop.host, hop.port)
        return {border for each in hops for border in self._owners[each]} or self.borders_at(
            hop.host
        )

    def apart(self, one: Hop, other: Hop) -> bool:
        """Whether they are known to be in different networks."""
        if not self.borders:
            return False
        first, second = self.borders_of(one), self.borders_of(other)
        return bool(first and second) and first.isdisjoint(second)

    def list_for(self, role: str, uri: str) -> str:
        """The list of the border whose domain the URI has, if it has one for that role."""
        try:
            host = Uri.parse(uri).host.lower() if self.borders else None
        except SipSyntaxError:
            return role
        named = (list_name(role, name) for name, b in self.borders.items() if b.domain == host)
        return next((name for name in named if name in self._roles), role)

    def address_of(self, hop: Hop) -> Hop:
        """`hop` with an IP address for its host. Raises OSError if none is known."""
        if addresses := self._resolved.get(hop.host):
            return hop._replace(host=addresses[0])
        if not is_ip_address(hop.host):
            raise OSError(f"the name {hop.host} is not resolved")
        return hop

    def name_of(self, hop: Hop) -> str:
        """The host as it is configured, which its certificate must name."""
        alike = (other for other in self.at(hop.host) if other.transport == hop.transport)
        return self._configured.get(hop if hop in self._configured else next(alike, hop), hop).host

    def stream_twin(self, hop: Hop) -> Hop | None:
        """The same peer over TCP, if it is known to have that and is not down there."""
        twin = hop._replace(transport="tcp")
        return twin if twin in self._configured and twin not in self.down else None

    def unsupported(self, hop: Hop) -> frozenset[str]:
        """The extensions for which it has lately answered 420."""
        tags, since = self._unsupported.get(hop, (frozenset(), 0.0))
        return tags if tags and self.wall() - since < _MEMORY else frozenset()

    def lacks(self, hop: Hop, tags: Iterable[str]) -> None:
        self._unsupported[hop] = self.unsupported(hop).union(tags), self.wall()

    def heard_from(self, source: Hop) -> None:
        """A request is a sign of life, though not that the peer takes ours."""
        for hop in [source] if source in self._configured else self._by_host.get(source.host, ()):
            self._contacts[hop] = self.wall()

    def candidates(self, name: str) -> list[Hop]:
        """In order of preference; one that is down comes last, but is still tried."""
        return sorted(self._roles.get(name, ()), key=self.down.__contains__)

    def mark_down(self, hop: Hop, why: str) -> None:
        if hop in self._configured:
            if hop not in self.down:
                log.warning("peer down", peer=str(hop), why=why)
            self.down[hop] = why
            self.round_trips.pop(hop, None)

    def await_word(self, hop: Hop, waiter: object, silent: Callable[[], None]) -> None:
        self._awaiting.setdefault(hop, {})[waiter] = silent

    def stop_awaiting(self, hop: Hop, waiter: object) -> None:
        waiters = self._awaiting.get(hop, {})
        if waiters.pop(waiter, None) and not waiters:
            del self._awaiting[hop]

    def fell_silent(self, hop: Hop, why: str) -> None:
        self.mark_down(hop, why)
        for silent in self._awaiting.pop(hop, {}).values():
            silent()

    def mark_up(self, hop: Hop, round_trip: float | None = None) -> None:
        if hop in self._configured:
            self._up.add(hop)
            self._contacts[hop] = self.wall()
            if round_trip is not None:
                self.round_trips[hop] = round_trip
            if self.down.pop(hop, None) is not None:
                log.info("peer up", peer=str(hop))

    def status(self) -> list[PeerStatus]:
        return [
            PeerStatus(
                role,
                str(peer),
                str(hop),
                "down" if hop in self.down else "up" if hop in self._up else "unknown",
                self.down.get(hop),
                self.round_trips.get(hop),
                hop in self.monitored,
                self._contacts.get(hop),
            )
            for role, peers in self.lists.items()
            for peer in peers
            for hop in self._expand(peer)
        ]
