"""The simulated networks around one IWF."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from iwf.base.side import Side
from iwf.lab.frmcs import FrmcsNetwork
from iwf.lab.gsmr import GsmrNetwork
from iwf.lab.ip_sm_gw import IpSmGw
from iwf.lab.mcdata import McdataServer
from iwf.lab.network import SimulatedNetwork
from iwf.lab.speech import phrase
from iwf.lab.station import Site, Station
from iwf.lab.switches import Switches
from iwf.sip.borders import list_name
from iwf.sip.transport import Hop


class Heard(NamedTuple):
    side: Side
    pcm: bytes


class Lab:
    """Plays `sides`; the other one is left to real equipment or to another process.

    `places` moves a side's call server away from the first peer in the configuration. A
    border's own peers are played too, if they are on the same host or on loopback.
    """

    gsmr: GsmrNetwork
    frmcs: FrmcsNetwork
    ip_sm_gw: IpSmGw
    mcdata: McdataServer

    def __init__(
        self,
        site: Site,
        sides: Collection[Side] = tuple(Side),
        places: Mapping[Side, Hop] | None = None,
        switches: Switches | None = None,
    ) -> None:
        places = places or {}
        self.switches = switches = switches or Switches()
        self.site = site
        self.clock = site.clock
        self.stations: list[Station] = []
        self.networks: dict[Side, SimulatedNetwork] = {}
        self.phrases = dict.fromkeys(Side, b"")
        self.heard: list[Heard] = []
        # The borders' own peers, by their domains.
        self.neighbours: dict[str, GsmrNetwork] = {}
        self.gateways: dict[str, IpSmGw] = {}
        self.partners: dict[str, FrmcsNetwork] = {}
        self.partner_mcdata: dict[str, McdataServer] = {}
        if Side.GSMR in sides:
            station = self.station(Side.GSMR, "mgcf", places.get(Side.GSMR))
            self.networks[Side.GSMR] = self.gsmr = GsmrNetwork(station, switches.gsmr)
            self.ip_sm_gw = IpSmGw(self._beside(station, "ip_sm_gw", moved=Side.GSMR in places))
        if Side.FRMCS in sides:
            station = self.station(Side.FRMCS, "mcptt_server", places.get(Side.FRMCS))
            self.networks[Side.FRMCS] = self.frmcs = FrmcsNetwork(station, switches.frmcs)
            beside = self._beside(station, "mcdata_server", moved=Side.FRMCS in places)
            self.mcdata = McdataServer(beside, self.frmcs)
        if Side.GSMR in sides and Side.GSMR not in places:
            self._play_neighbours()
        if Side.FRMCS in sides and Side.FRMCS not in places:
            self._play_partners()
        for server in self.frmcs_networks:
            server.holder_of = lambda alias: site.cast.frmcs_users[0]

    def _play_neighbours(self) -> None:
        for name, border in self.site.config.settings.gsmr.borders.items():
            if station := self._of_border(Side.GSMR, "mgcf", name):
                network = self.neighbours[border.domain] = GsmrNetwork(station, self.switches.gsmr)
                network.domains = network.domains.model_copy(update={"gsmr": border.domain})
            if station := self._of_border(Side.GSMR, "ip_sm_gw", name, station):
                self.gateways[border.domain] = IpSmGw(station, border.domain)

    def _play_partners(self) -> None:
        settings = self.site.config.settings.frmcs
        for name, border in settings.borders.items():
            if station := self._of_border(Side.FRMCS, "mcptt_server", name):
                network = self.partners[border.domain] = FrmcsNetwork(station, self.switches.frmcs)
                network.domains = network.domains.model_copy(update={"frmcs": border.domain})
                network.psi = settings.psi_of(border)
                network.gcrep = next(iter(border.gcreps), network.gcrep)
                if station := self._of_border(Side.FRMCS, "mcdata_server", name, station):
                    self.partner_mcdata[border.domain] = McdataServer(station, network)

    def _of_border(
        self, side: Side, role: str, border: str, beside: Station | None = None
    ) -> Station | None:
        name, home = list_name(role, border), self.networks[side].station.place
        for place in self.site.config.settings.side(side).peer_lists().get(name, [])[:1]:
            place = self.site.locate(place)
            if beside and beside.place == place:
                return beside
            here = place.host == home.host or place.host.startswith("127.")
            free = all(station.place != place for station in self.stations)
            if here and free and place.port:
                return self.station(side, name)
        return None

    def station(self, side: Side, role: str, place: Hop | None = None) -> Station:
        """Whoever owns the site starts the transports of all stations."""
        self.stations.append(station := Station(self.site, side, role, place))
        return station

    def _beside(self, station: Station, role: str, *, moved: bool) -> Station:
        """A peer that is not configured at another port of `station`'s host shares its port."""
        places = self.site.config.settings.side(station.side).peer_lists()[role][:1]
        host, port, locate = station.place.host, station.place.port, self.site.locate
        own = not moved and any(p.host == host and p.port != port for p in map(locate, places))
        return self.station(station.side, role) if own else station

    def plays(self, side: Side) -> bool:
        return side in self.networks

    def use_accounts(self) -> None:
        for station in self.stations:
            station.use_account()

    def give_voices(self, *, recorded: bool = True) -> None:
        """From now on each network's users reply to whoever calls them."""
        self.phrases = {side: phrase(side, recorded=recorded) for side in Side}
        for network in self.all_networks:
            network.reply = self.phrases[network.station.side]

    @property
    def all_networks(self) -> list[SimulatedNetwork]:
        return [*self.gsmr_networks, *self.frmcs_networks]

    @property
    def gsmr_networks(self) -> list[GsmrNetwork]:
        return [self.gsmr, *self.neighbours.values()] if self.plays(Side.GSMR) else []

    @property
    def frmcs_networks(self) -> list[FrmcsNetwork]:
        return [self.frmcs, *self.partners.values()] if self.plays(Side.FRMCS) else []

    def text_servers(self, side: Side) -> list[IpSmGw | McdataServer]:
        if not self.plays(side):
            return []
        if side is Side.GSMR:
            return [self.ip_sm_gw, *self.gateways.values()]
        return [self.mcdata, *self.partner_mcdata.values()]

    def hang_up(self) -> None:
        """Ends whatever is still going on."""
        for network in self.all_networks:
            network.hang_up()
