"""Which network a peer belongs to, where one side of the IWF faces several."""

import ipaddress
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from iwf.sip.transport import is_ip_address

HOME = ""  # the name of the side's own network

IpNetwork = ipaddress.IPv4Network | ipaddress.IPv6Network


class Border(NamedTuple):
    domain: str
    allow: Sequence[IpNetwork]


def list_name(role: str, border: str) -> str:
    return f"{role}.{border}" if border else role


def border_in(list_name: str) -> str:
    return list_name.partition(".")[2]


def with_borders(
    home: Mapping[str, Sequence[str]], borders: Mapping[str, object]
) -> dict[str, Sequence[str]]:
    """The home lists, and then each list that a border has of its own."""
    lists = dict(home)
    for name, border in borders.items():
        lists |= {list_name(role, name): own for role in home if (own := getattr(border, role))}
    return lists


def within(host: str, networks: Iterable[IpNetwork]) -> bool:
    if not networks or not is_ip_address(host):
        return False
    address = ipaddress.ip_address(host)
    return any(address in network for network in networks)
