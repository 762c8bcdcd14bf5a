"""A bridge between terminals, on a clock and a network in memory."""

import contextlib
import random
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from iwf.base.clock import VirtualClock
from iwf.base.net import VirtualNetwork
from iwf.base.side import Side
from iwf.lab.terminal import Terminal
from iwf.media.inline import InlineEngine
from iwf.media.sdp.negotiation import Negotiator
from iwf.media.sdp.profiles import load_codecs
from iwf.media.settings import MediaSettings

HOST = "127.0.0.1"


def codec_set(gsmr=("PCMA", "PCMU"), frmcs=("AMR-WB", "EVS", "opus"), /, **settings):
    return load_codecs(MediaSettings(**settings), {Side.GSMR: gsmr, Side.FRMCS: frmcs}, Path())


def free_ports(count):
    """A range for media.ports, below the system's own ports, of which none is bound now."""
    while True:
        first = random.SystemRandom().randrange(10000, 19000, 2)
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for port in range(first, first + count):
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((HOST, port))
            return f"{first}-{first + count - 1}"


def sdp(media, *lines, address=HOST):
    """A peer's session description, written out by hand."""
    family = "IP6" if ":" in address else "IP4"
    head = ["v=0", f"o=- 1 1 IN {family} {address}", "s=-", f"c=IN {family} {address}", "t=0 0"]
    return "\r\n".join([*head, f"m={media}", *lines, ""]).encode()


class Packet(NamedTuple):
    time: float
    marker: bool
    type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes

    @classmethod
    def parse(cls, data, time=0.0):
        _, second, sequence, timestamp, ssrc = struct.unpack("!BBHII", data[:12])
        return cls(time, second > 127, second & 127, sequence, timestamp, ssrc, data[12:])


def rtp(type, sequence, timestamp, payload, ssrc=0x1234, marker=False):
    header = (0x80, type | marker << 7, sequence % 2**16, timestamp % 2**32, ssrc)
    return struct.pack("!BBHII", *header) + payload


class Leg:
    """One stream of the bridge, and what its peer sees of it."""

    def __init__(self, rig, side, **options):
        self.rig, self.side = rig, side
        self.events, self.timed_events = [], []
        self.stream = stream = rig.bridge.open_stream(side, self._on_event, **options)
        self.address = (stream.address, stream.port)
        self.negotiator = Negotiator(rig.codecs, side, *self.address, stream.floor_port)
        self.floor = "" if options.get("floor") else None

    def _on_event(self, event):
        self.events.append(event)
        self.timed_events.append((self.rig.clock.now(), event))

    def answer(self, offer, **options):
        self.negotiator.receive_offer(offer)
        answer = self.negotiator.create_answer(floor=self.floor, **options)
        self.stream.configure(self.negotiator.agreement)
        return answer

    def call(self, codecs, events=True):
        """A terminal with these codecs makes an offer."""
        rig = self.rig
        self.terminal = terminal = Terminal(rig.clock, rig.network, self.address[0])
        rig.terminals.append(terminal)
        self.peer = Negotiator(
            codecs, self.side, self.address[0], terminal.port, terminal.floor_port
        )
        offer = self.peer.create_offer(floor=self.floor)
        offer = offer if events else offer.replace(b"telephone-event", b"unknown")
        self.peer.receive_answer(self.answer(offer))
        terminal.configure(self.peer.agreement)
        return self

    def raw(self, formats, *lines, port=None):
        """A peer of which the test plays every packet itself."""
        self.peer_address = (HOST, port or self.stream.port + 20000)
        self.answer(sdp(f"audio {self.peer_address[1]} RTP/AVP {formats}", *lines))
        return self

    def inject(self, data, source=None, port=None):
        destination = (self.address[0], port or self.stream.port)
        self.rig.network.send(data, source or self.peer_address, destination)

    def datagrams(self, port):
        return [(time, data) for time, data, source, _ in self.rig.wire if source[1] == port]

    @property
    def sent(self):
        return [Packet.parse(data, time) for time, data in self.datagrams(self.stream.port)]

    def stats(self):
        found = []
        self.stream.stats(found.append)
        self.rig.run(0)
        return found[0]


class Rig:
    def __init__(self, codecs=None, relay_digits=True):
        random.seed(1)
        self.codecs = codecs or codec_set()
        self.clock = VirtualClock()
        self.network = VirtualNetwork(self.clock)
        self.engine = InlineEngine(self.codecs.settings, self.codecs, self.clock, self.network)
        self.bridge = self.engine.open_bridge(relay_digits=relay_digits)
        self.terminals, self.wire = [], []
        self.network.taps.append(lambda *seen: self.wire.append((self.clock.now(), *seen)))

    def leg(self, side, **options):
        return Leg(self, side, **options)

    def pair(self):
        """A private call's two legs, each playing the other."""
        gsmr, frmcs = self.leg(Side.GSMR), self.leg(Side.FRMCS)
        gsmr.stream.play(frmcs.stream)
        frmcs.stream.play(gsmr.stream)
        return gsmr, frmcs

    def call(self, peers=None):
        """A private call between two terminals."""
        return tuple(leg.call(peers or self.codecs) for leg in self.pair())

    def run(self, seconds):
        self.clock.advance(seconds)

    def close(self):
        self.bridge.close()
        for terminal in self.terminals:
            terminal.close()
