"""Makes a TUN device and routes prefixes to it. Both end when its last descriptor closes."""

import fcntl
import os
import socket
import struct
from collections.abc import Iterable

from iwf.gateway.addresses import Network

# From linux/if_tun.h, sockios.h and rtnetlink.h.
_TUNSETIFF, _TUN_WITHOUT_INFO = 0x400454CA, 0x1001
_SIOCSIFFLAGS, _SIOCSIFMTU, _UP = 0x8914, 0x8922, 1
_RTM_NEWROUTE, _CREATE_AND_CONFIRM = 24, 0x605
_MAIN_TABLE, _STATIC, _LINK_SCOPE, _UNICAST, _RTA_DST, _RTA_OIF = 254, 4, 253, 1, 1, 4


class PlaneError(Exception):
    """The user plane cannot start. The text says why."""


def open_tun(name: str, mtu: int, prefixes: Iterable[Network]) -> int:
    """Raises PlaneError."""
    descriptor, doing = -1, f"make the TUN device {name}"
    try:
        descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(
            descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_INFO)
        )
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
            fcntl.ioctl(control, _SIOCSIFMTU, struct.pack("16si20x", name.encode(), mtu))
            fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", name.encode(), _UP))
        for prefix in prefixes:
            doing = f"route {prefix} to {name}"
            _add_route(prefix, socket.if_nametoindex(name))
    except OSError as error:
        if descriptor >= 0:
            os.close(descriptor)
        lacking = isinstance(error, PermissionError | FileNotFoundError)
        hint = "; a gateway needs /dev/net/tun, and root or CAP_NET_ADMIN" if lacking else ""
        raise PlaneError(f"cannot {doing}: {error.strerror}{hint}") from None
    return descriptor


def _add_route(prefix: Network, device: int) -> None:
    family, address = socket.AF_INET if prefix.version == 4 else socket.AF_INET6, prefix[0].packed
    body = struct.pack(
        "8BI", family, prefix.prefixlen, 0, 0, _MAIN_TABLE, _STATIC, _LINK_SCOPE, _UNICAST, 0
    )
    body += struct.pack("HH", 4 + len(address), _RTA_DST) + address
    body += struct.pack("HHI", 8, _RTA_OIF, device)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(
            struct.pack("IHHII", 16 + len(body), _RTM_NEWROUTE, _CREATE_AND_CONFIRM, 1, 0) + body
        )
        if error := -struct.unpack_from("i", kernel.recv(4096), 16)[0]:
            raise OSError(error, os.strerror(error))
