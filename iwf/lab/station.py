"""Where a simulated peer stands: at the address that the IWF's configuration gives for it."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from iwf.base.clock import Clock
from iwf.base.net import Datagrams
from iwf.base.side import Side
from iwf.config import Config
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.receiver import Handler, Receiver
from iwf.sip.settings import SideSettings
from iwf.sip.transport import Hop, Transport, is_ip_address

IWF = "iwf"  # a station's only list of peers


class LabError(Exception):
    """The lab cannot be set up as asked. The text says why."""


class _StationSettings(SideSettings):
    iwf: list[str]

    def peer_lists(self) -> dict[str, list[Hop]]:
        return {IWF: list(map(Hop.parse, self.iwf))}


@dataclass(frozen=True)
class Site:
    """What stations are built on: real sockets, or a network in memory."""

    config: Config
    clock: Clock
    datagrams: Datagrams
    transport: Callable[[SideSettings, Peers], Transport]
    rng: random.Random | None = None


class Station:
    """One SIP endpoint of a simulated network. `role` names a list of peers, such as "mgcf"."""

    def __init__(self, site: Site, side: Side, role: str, place: Hop | None = None) -> None:
        configured = site.config.settings.side(side)
        place = place or configured.peer_lists()[role][0]
        if place.host == "localhost":
            place = place._replace(host="127.0.0.1")
        if not is_ip_address(place.host) or place.transport == "tls":
            raise LabError(f"the lab cannot play {role} at {place}: it needs an IP address, no TLS")
        self.site = site
        self.side = side
        self.place = place
        self.iwf = _iwf_address(configured, place)
        self.settings = _StationSettings.model_validate(
            {"listen": [str(place)], IWF: [str(self.iwf)]}
        )
        peers = Peers(self.settings.peer_lists())
        self.transport = site.transport(self.settings, peers)
        self.endpoint = Endpoint(
            site.clock, self.transport, peers, site.config.settings.sip, "lab.example", site.rng
        )
        self.handlers: dict[str, Handler] = {}  # of the networks that stand here
        self.receive = Receiver(self.endpoint, self.handlers).receive


def _iwf_address(side: SideSettings, place: Hop) -> Hop:
    for listener in map(Hop.parse, side.listen):
        if listener.transport == place.transport and (":" in listener.host) == (":" in place.host):
            host = side.advertise or (place.host if listener.wildcard else listener.host)
            return listener._replace(host=host)
    raise LabError(f"the IWF has no listener that {place} could reach")
