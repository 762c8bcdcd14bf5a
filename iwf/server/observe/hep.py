"""Sends SIP messages to a Homer collector as HEP 3 over UDP."""

import contextlib
import socket
import struct

from iwf.base.net import Address

_FAMILY, _PROTOCOL = 1, 2
_HOSTS = {4: (2, 3, 4), 16: (10, 5, 6)}  # by address size: the family, and the two chunk types
_SOURCE_PORT, _DESTINATION_PORT = 7, 8
_SECONDS, _MICROSECONDS = 9, 10
_PAYLOAD_TYPE, _AGENT, _KEY, _PAYLOAD = 11, 12, 14, 15
_SIP = 1
_LARGEST = 65_507


def encode(
    time: float,
    data: bytes,
    source: Address,
    destination: Address,
    transport: str,
    agent: int,
    key: bytes = b"",
) -> bytes:
    """A message that does not fit in a datagram loses its end. Raises OSError for a host name."""
    hosts = _packed(source[0]), _packed(destination[0])
    family, source_host, destination_host = _HOSTS[len(hosts[0])]
    seconds, microseconds = divmod(round(time * 1_000_000), 1_000_000)
    chunks = [
        (_FAMILY, family.to_bytes(1)),
        (_PROTOCOL, b"\x11" if transport == "udp" else b"\x06"),
        (source_host, hosts[0]),
        (destination_host, hosts[1]),
        (_SOURCE_PORT, source[1].to_bytes(2)),
        (_DESTINATION_PORT, destination[1].to_bytes(2)),
        (_SECONDS, seconds.to_bytes(4)),
        (_MICROSECONDS, microseconds.to_bytes(4)),
        (_PAYLOAD_TYPE, _SIP.to_bytes(1)),
        (_AGENT, agent.to_bytes(4)),
        *([(_KEY, key)] if key else []),
    ]
    body = b"".join(_chunk(*chunk) for chunk in chunks)
    body += _chunk(_PAYLOAD, data[: _LARGEST - len(body) - 12])
    return b"HEP3" + (6 + len(body)).to_bytes(2) + body


def _chunk(kind: int, value: bytes) -> bytes:
    return struct.pack("!3H", 0, kind, 6 + len(value)) + value


def _packed(host: str) -> bytes:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.inet_pton(family, host.partition("%")[0])


class HepSender:
    """Never waits and never fails: a collector that is away just misses messages."""

    def __init__(self, collector: Address, agent: int, key: str) -> None:
        self._collector, self._agent, self._key = collector, agent, key.encode()
        self._socket: socket.socket | None = None

    def send(
        self, time: float, data: bytes, source: Address, destination: Address, transport: str
    ) -> None:
        with contextlib.suppress(OSError):
            if self._socket is None:
                family = socket.AF_INET6 if ":" in self._collector[0] else socket.AF_INET
                self._socket = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            packet = encode(time, data, source, destination, transport, self._agent, self._key)
            self._socket.sendto(packet, self._collector)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
