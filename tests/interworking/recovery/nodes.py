"""IWF processes in memory that can be killed, paused and cut off, around the simulated networks."""

import random

from iwf.base.clock import VirtualClock
from iwf.base.net import VirtualNetwork
from iwf.base.side import Side
from iwf.base.store import MemoryStore
from iwf.lab.lab import Lab
from iwf.lab.station import IWF, Site
from iwf.lab.virtual import VirtualIwf
from iwf.sip.memory import DatagramTransport
from iwf.sip.transport import Hop
from tests.interworking.rig import WORDS, config, heard_once


class Node:
    """It is its own IWF's clock and network, so that it can stop both."""

    def __init__(self, world, host, fault=None, write_fault=None):
        self.host = host
        self.dead = self.cut_off = False
        self.sent = []
        self._world = world
        self._held = None
        self._sockets = []
        settings = {
            "gsmr": {"listen": [f"udp:{host}:5060"]},
            "frmcs": {"listen": [f"udp:{host}:5062"]},
            "media": {"address": host, "ports": f"{world.next_ports()}"},
            "state": {"url": "redis://127.0.0.1:6379/0"} if world.shared else {},
            "calls": world.calls,
        }
        self.store = MemoryStore(self, shares=world.store)
        self.store.fault, self.store.write_fault = fault, write_fault
        self.iwf = VirtualIwf(config(**settings), self, self, world.site.rng, self.store)
        self.core = self.iwf.core

    def now(self):
        return self._world.clock.now()

    def wall(self):
        return self._world.clock.wall()

    def call_later(self, delay, callback):
        timer = _Timer(callback)
        self._world.clock.call_later(delay, lambda: self._run(timer.fire))
        return timer

    def bind(self, address, receiver):
        socket = self._world.network.bind(address, lambda *got: self._run(lambda: receiver(*got)))
        self._sockets.append(socket)
        return socket

    def _run(self, callback):
        if self._held is not None:
            self._held.append(callback)
        elif not self.dead:
            callback()

    def kill(self):
        self.dead = True
        for socket in self._sockets:
            socket.close()

    def pause(self):
        self._held = []

    def partition(self):
        self.cut_off, self.store.fault = True, "no route"

    def come_back(self):
        self.cut_off, self.store.fault = False, None
        held, self._held = self._held or [], None
        for callback in held:
            callback()

    def stop(self):
        """What the server does when its drain is over."""
        self.core.recovery.hand_over()
        self.core.shut_down()
        self._world.wait(0.5)
        self.core.recovery.stop()
        self.kill()


class _Timer:
    def __init__(self, callback):
        self.callback = callback

    def cancel(self):
        self.callback = None

    def fire(self):
        if self.callback:
            self.callback()


class World(Lab):
    def __init__(self, shared, **calls):
        random.seed(0)
        clock = VirtualClock()
        self.network = network = VirtualNetwork(clock)
        transport = lambda side, _: DatagramTransport(network, side)  # noqa: E731
        super().__init__(Site(config(), clock, network, transport, random.Random(0)))
        self.shared, self.calls = shared, calls
        self.store = MemoryStore(clock)
        self.nodes = []
        self.packets = []
        self._ports = 20000
        for station in self.stations:
            station.transport.start(station.receive)
        network.delays = self._delays

    def next_ports(self):
        self._ports += 200
        return f"{self._ports}-{self._ports + 199}"

    def _delays(self, data, source, destination):
        for node in self.nodes:
            if node.host == source[0] and not node.dead and not node.cut_off:
                node.sent.append(data)
            if node.cut_off and node.host in (source[0], destination[0]):
                return []
        self.packets.append((data, source, destination))
        return [0.001]

    def start(self, host="10.0.0.1", **faults):
        self.nodes.append(node := Node(self, host, **faults))
        if len(self.nodes) == 1:
            self.send_to(node)
        return node

    def send_to(self, node, *sides):
        """Where new requests go, as a proxy would decide."""
        for side in sides or Side:
            hop = Hop("udp", node.host, 5060 if side is Side.GSMR else 5062)
            self.networks[side].station.endpoint.peers.configure({IWF: [hop]}, ["10.0.0.0/24"])

    def wait(self, seconds):
        self.clock.advance(seconds)

    def stored(self, prefix="call/"):
        return self.store.contents(prefix)

    def both_hear(self, one, other):
        """Each is a private call, a GSM-R group call or an ad hoc group."""
        for speaker, listener in ((one, other), (other, one)):
            legs = getattr(listener, "legs", [listener])
            for leg in legs:
                leg.terminal.forget()
            getattr(speaker, "terminal", speaker).say(WORDS)
            self.wait(2.5)
            if not heard_once(b"".join(leg.terminal.heard for leg in legs)):
                return False
        return True
