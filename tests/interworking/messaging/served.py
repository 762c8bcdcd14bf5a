"""The scripted peers on real sockets."""

import socket
from contextlib import closing
from types import SimpleNamespace

from iwf.sip.transport import Hop
from tests.interworking.messaging.world import Peer, World


class Served(World):
    def __init__(self, config, stack):
        self._stack, self._receivers = stack, {}
        self.network = self
        self.clock = SimpleNamespace(advance=lambda _seconds: None)
        gsmr, frmcs = config.settings.gsmr, config.settings.frmcs
        self.gateway = Peer(self, port(gsmr.ip_sm_gw), port(gsmr.listen), 200)
        self.server = Peer(self, port(frmcs.mcdata_server), port(frmcs.listen), 202)

    def bind(self, address, receiver):
        sock = self._stack.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
        sock.bind(address)
        sock.settimeout(0.01)
        self._receivers[sock] = receiver
        return SimpleNamespace(address=address, send=sock.sendto)

    def until(self, condition):
        for _ in range(1500):
            for sock, receiver in self._receivers.items():
                try:
                    receiver(*sock.recvfrom(65535))
                except TimeoutError:
                    continue
            if result := condition():
                return result
        raise AssertionError("waited in vain")


def port(hops):
    return Hop.parse(hops[0]).port
