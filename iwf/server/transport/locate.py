"""Asks DNS where a SIP service is, by NAPTR, SRV and address records (RFC 3263 4). It blocks."""

import socket
from collections.abc import Callable, Collection, Sequence
from typing import Any

import dns.exception
import dns.resolver

from iwf.sip.transport import Hop, default_port

_NAPTR_SERVICES = {b"SIPS+D2T": "tls", b"SIP+D2T": "tcp", b"SIP+D2U": "udp"}
_SRV_NAMES = {"udp": "_sip._udp", "tcp": "_sip._tcp", "tls": "_sips._tcp"}
_LIFETIME = 4.0  # seconds for one question
_MOST_RECORDS = 16


class NameServers:
    """`servers` are `udp:address:port`; without any, those of the system. Raises OSError."""

    def __init__(self, servers: Sequence[str] = ()) -> None:
        self._servers = [Hop.parse(text) for text in servers]

    def _records(self, name: str, kind: str) -> list[Any]:
        """Silence is an error, or a dead server would send every call to the wrong fallback."""
        try:
            resolver = dns.resolver.Resolver(configure=not self._servers)
            if self._servers:
                resolver.nameserver_ports = {each.host: each.port for each in self._servers}
                resolver.nameservers = [each.host for each in self._servers]
            return list(resolver.resolve(name, kind, lifetime=_LIFETIME))
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            return []
        except dns.exception.DNSException as error:
            raise OSError(f"no answer for {kind} {name}: {type(error).__name__}") from None

    def addresses(self, name: str, family: socket.AddressFamily) -> list[str]:
        kinds = {socket.AF_INET: ["A"], socket.AF_INET6: ["AAAA"]}.get(family, ["AAAA", "A"])
        return [record.address for kind in kinds for record in self._records(name, kind)]

    def locate(
        self, service: Hop, transports: Collection[str], addresses: Callable[[str], list[str]]
    ) -> list[Hop]:
        """In order of preference. `transports` are those that we listen on."""
        usable = [each for each in _SRV_NAMES if each in transports and service.allows(each)]
        names = [] if service.transport in _SRV_NAMES else self._pointers(service.host, usable)
        names = names or [(each, f"{_SRV_NAMES[each]}.{service.host}") for each in usable]
        records = [(each, record) for each, name in names for record in self._services(name)]
        targets = [
            Hop(transport, record.target.to_text(omit_final_dot=True), record.port)
            for transport, record in records
            if len(record.target) > 1  # "." says that there is no such service
        ]
        if not records:
            targets = [Hop(each, service.host, default_port(each)) for each in usable[:1]]
        return _with_addresses(targets[:_MOST_RECORDS], addresses)

    def _pointers(self, domain: str, usable: Collection[str]) -> list[tuple[str, str]]:
        records = sorted(self._records(domain, "NAPTR"), key=lambda r: (r.order, r.preference))
        return [
            (transport, record.replacement.to_text())
            for record in records[:_MOST_RECORDS]
            if (transport := _NAPTR_SERVICES.get(record.service.upper(), "")) in usable
            and record.flags.lower() == b"s"
        ]

    def _services(self, name: str) -> list[Any]:
        """The heaviest first, and not by chance: a REC's alert and call must reach one server."""
        return sorted(self._records(name, "SRV"), key=lambda r: (r.priority, -r.weight, r.target))


def _with_addresses(targets: Sequence[Hop], addresses: Callable[[str], list[str]]) -> list[Hop]:
    """One target without an address does not cost the others."""
    hops: list[Hop] = []
    fault = None
    for target in targets:
        try:
            hops += [target._replace(host=host) for host in addresses(target.host)]
        except OSError as error:
            fault = error
    if fault and not hops:
        raise fault
    return hops
