"""The virtual addresses that stand for remote applications (TS 5.4.1)."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

Ip = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network


def half(prefix: Network, critical: bool) -> Network:
    """Critical sessions have the upper half, which is routed to a TUN device of its own."""
    return list[Network](prefix.subnets())[critical]


class VirtualAddresses:
    """They are given out in turn, so a late packet of one session seldom meets the next."""

    def __init__(self, prefixes: Sequence[Network]) -> None:
        self._halves: dict[tuple[int, bool], Network] = {
            (p.version, c): half(p, c) for p in prefixes for c in (False, True)
        }
        self._turns = dict.fromkeys(self._halves, 0)
        self.taken: set[Ip] = set()

    def take(self, version: int, critical: bool) -> Ip:
        """Raises LookupError."""
        if (prefix := self._halves.get(key := (version, critical))) is None:
            raise LookupError(f"user_plane.virtual has no IPv{version} prefix")
        usable = prefix.num_addresses - 2
        for _ in range(min(usable, len(self.taken) + 1)):
            self._turns[key] = self._turns[key] % usable + 1
            if (address := prefix[self._turns[key]]) not in self.taken:
                self.taken.add(address)
                return address
        raise LookupError(f"every virtual address of {prefix} is in use")

    def give_back(self, address: Ip) -> None:
        self.taken.remove(address)
