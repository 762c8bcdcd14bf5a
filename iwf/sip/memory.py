"""SIP over any datagram service, such as a network in memory."""

import re
from functools import partial

from iwf.base.net import Address, Datagrams, UdpSocket
from iwf.sip.settings import SideSettings
from iwf.sip.transport import Failed, Hop, Receive, is_ip_address, listeners_for

_VIA = re.compile(rb"\n(?:via|v)[ \t]*:\s*SIP\s*/\s*2\.0\s*/\s*(udp|tcp|tls)", re.IGNORECASE)


class DatagramTransport:
    """Carries every transport as one message per datagram; the top Via says which it was.

    A wildcard listener stands at the advertised address, or else on loopback.
    """

    def __init__(self, datagrams: Datagrams, side: SideSettings) -> None:
        self._datagrams = datagrams
        self._advertise = side.advertise
        self._listeners = [self._placed(Hop.parse(text)) for text in side.listen]
        self._sockets: dict[Address, UdpSocket] = {}

    def _placed(self, listener: Hop) -> Hop:
        if not listener.wildcard:
            return listener
        ipv6, host = ":" in listener.host, self._advertise or ""
        usable = is_ip_address(host) and (":" in host) == ipv6
        return listener._replace(host=host if usable else "::1" if ipv6 else "127.0.0.1")

    def start(self, receive: Receive) -> None:
        """Raises OSError if an address is taken."""
        try:
            for transport, host, port in self._listeners:
                if (host, port) not in self._sockets:
                    receiver = partial(_received, receive, transport)
                    self._sockets[host, port] = self._datagrams.bind((host, port), receiver)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def _address(self, hop: Hop) -> Address:
        _, host, port = (listeners_for(self._listeners, hop) or self._listeners)[0]
        return host, port

    def send(self, data: bytes, hop: Hop, failed: Failed | None = None) -> None:
        if sock := self._sockets.get(self._address(hop)):
            sock.send(data, (hop.host, hop.port))

    def local(self, hop: Hop) -> Address:
        host, port = self._address(hop)
        return self._advertise or host, port

    def connected(self, hop: Hop) -> bool:
        return hop.reliable


def _received(receive: Receive, default: str, data: bytes, source: Address) -> None:
    via = _VIA.search(data)
    receive(data, Hop(via[1].decode().lower() if via else default, *source))
