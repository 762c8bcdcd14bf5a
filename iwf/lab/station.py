"""Where a simulated peer stands: at the address that the IWF's configuration gives for it."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from iwf.base.clock import Clock
from iwf.base.net import Datagrams
from iwf.base.side import Side
from iwf.config import Config
from iwf.lab.cast import Cast
from iwf.sip.borders import border_in
from iwf.sip.endpoint import ACCEPT, ALLOW, SUPPORTED, Endpoint
from iwf.sip.multipart import Content
from iwf.sip.peers import Peers
from iwf.sip.receiver import Handler, Receiver
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.settings import DigestSettings, SideSettings, TlsSettings
from iwf.sip.transport import Hop, Transport, is_ip_address

IWF = "iwf"  # a station's only list of peers
AGENT = "lab.example"  # in Server and Warning headers, by which a simulator is known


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
    tls: Mapping[Side, TlsSettings] = field(default_factory=dict)  # the peers' own certificates
    locate: Callable[[Hop], Hop] = lambda place: place  # gives a named peer its address
    known_cast: Cast | None = None  # of an earlier site with the same configuration

    @cached_property
    def cast(self) -> Cast:
        return self.known_cast or Cast(self.config)


class Station:
    """One SIP endpoint of a simulated network. `role` names a list of peers, such as "mgcf"."""

    def __init__(self, site: Site, side: Side, role: str, place: Hop | None = None) -> None:
        configured = site.config.settings.side(side)
        place = site.locate(place or configured.peer_lists()[role][0])
        if place.host == "localhost":
            place = place._replace(host="127.0.0.1")
        if not is_ip_address(place.host):
            raise LabError(f"the lab cannot play {role} at {place}: it needs an IP address")
        tls = site.tls.get(side) if place.transport == "tls" else None
        if place.transport == "tls" and tls is None:
            raise LabError(f"the lab cannot play {role} at {place}: it has no certificate")
        self.site = site
        self.side = side
        self.place = place
        self.iwf = site.locate(_iwf_address(configured, place))
        self.settings = _StationSettings.model_validate(
            {"listen": [str(place)], IWF: [str(self.iwf)], "tls": tls}
        )
        peers = Peers(self.settings.peer_lists())
        self.transport = site.transport(self.settings, peers)
        self.endpoint = Endpoint(
            site.clock, self.transport, peers, site.config.settings.sip, AGENT, site.rng
        )
        border = configured.borders.get(border_in(role))
        self._digest = (border and border.digest) or configured.digest
        self.handlers: dict[str, Handler] = {"OPTIONS": _introduce}  # the networks add theirs
        self.receive = Receiver(self.endpoint, self.handlers).receive

    def use_account(self) -> None:
        """From now on it answers the IWF's challenges, with the password that the IWF expects."""
        if password := self._digest.peer_password:
            account = {"username": self._digest.peer_username, "password": password}
            self.endpoint.use_digest(DigestSettings.model_validate(account))


def _introduce(transaction: ServerTransaction) -> None:
    transaction.reply(200, Content([ALLOW, SUPPORTED, ACCEPT, ("Server", AGENT)]))


def _iwf_address(side: SideSettings, place: Hop) -> Hop:
    for listener in map(Hop.parse, side.listen):
        if listener.transport == place.transport and (":" in listener.host) == (":" in place.host):
            host = side.advertise or (place.host if listener.wildcard else listener.host)
            return listener._replace(host=host)
    raise LabError(f"the IWF has no listener that {place} could reach")
