"""The real core between the simulated networks, in memory and on a virtual clock."""

import random
from collections.abc import Collection
from dataclasses import replace

from iwf.base.clock import Clock, VirtualClock
from iwf.base.net import Datagrams, VirtualNetwork
from iwf.base.side import Side
from iwf.base.store import MemoryStore, Store
from iwf.config import Config
from iwf.config.assemble import core_of, endpoint_of, peers_of
from iwf.lab.cast import Cast
from iwf.lab.lab import Lab
from iwf.lab.script import Script, play
from iwf.lab.station import Site
from iwf.lab.switches import Switches
from iwf.media.inline import InlineEngine
from iwf.sip.memory import DatagramTransport


def virtual_site(config: Config, clock: Clock, network: Datagrams, rng: random.Random) -> Site:
    return Site(config, clock, network, lambda side, _: DatagramTransport(network, side), rng)


def start_stations(lab: Lab) -> None:
    """Of a lab on a virtual site."""
    for station in lab.stations:
        assert isinstance(station.transport, DatagramTransport)
        station.transport.start(station.receive)


class VirtualIwf:
    def __init__(
        self,
        config: Config,
        clock: Clock,
        network: Datagrams,
        rng: random.Random,
        store: Store | None = None,
    ) -> None:
        self.store = store or MemoryStore(clock)
        self.media = InlineEngine(config.settings.media, config.codecs, clock, network)
        self.transports = {s: DatagramTransport(network, config.settings.side(s)) for s in Side}
        endpoints = {
            side: endpoint_of(config, clock, transport, peers_of(config, side), rng)
            for side, transport in self.transports.items()
        }
        self.core = core_of(config, clock, endpoints, self.media, self.store)
        for side, transport in self.transports.items():
            transport.start(self.core.receiver(side).receive)
        self.core.recovery.start()
        self.core.groups.memberships.start(shared=self.core.recovery.lease is not None)


class VirtualLab(Lab):
    """With the same `seed` it sends the same bytes, so it seeds the `random` module too."""

    clock: VirtualClock

    def __init__(
        self,
        config: Config,
        seed: int = 0,
        sides: Collection[Side] = tuple(Side),
        switches: Switches | None = None,
        cast: Cast | None = None,
    ) -> None:
        random.seed(seed)
        clock, rng = VirtualClock(), random.Random(seed)
        self.network = network = VirtualNetwork(clock)
        site = replace(virtual_site(config, clock, network, rng), known_cast=cast)
        super().__init__(site, sides, switches=switches)
        self.iwf = VirtualIwf(config, clock, network, rng)
        start_stations(self)

    def wait(self, seconds: float) -> None:
        self.clock.advance(seconds)

    def run(self, script: Script) -> None:
        """Raises what the scenario raises."""
        outcome: list[Exception | None] = []
        play(self.clock, script, outcome.append)
        while not outcome:
            self.wait(0.02)
        if outcome[0]:
            raise outcome[0]
