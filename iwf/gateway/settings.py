"""A gateway's configuration, which holds what the specifications call its railway profile."""

import ipaddress
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Annotated, Literal
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, Field, PlainValidator, SecretStr

from iwf.base.net import is_loopback
from iwf.base.settings import Section
from iwf.gateway.addresses import Ip, Network
from iwf.sip.settings import SideSettings, SipUriText, TlsSettings, TokenText
from iwf.sip.transport import Hop, PeerText, is_ip_address, listeners_for
from iwf.sip.uri import Uri

Fault = tuple[tuple[str, ...], str]  # the keys, and what is wrong there


def _web_address(text: str) -> str:
    url = urlsplit(text)
    local = url.scheme == "http" and is_loopback(url.hostname or "")
    if not (url.hostname and url.port != 0 and (url.scheme == "https" or local)):
        raise ValueError(f"{text!r} is not an https address, and it would carry passwords")
    return text


def _target(text: str) -> str:
    Uri.parse(text.replace("{remoteId}", "x"))
    return text


def _plmn(text: str) -> str:
    if not re.fullmatch("[0-9]{5,6}", text):
        raise ValueError(f'{text!r} is not a PLMN ID, which has 5 or 6 digits, like "00101"')
    return text


IpText = Annotated[Ip, PlainValidator(lambda text: ipaddress.ip_address(str(text)))]
NetworkText = Annotated[Network, PlainValidator(lambda text: ipaddress.ip_network(str(text)))]
Name = Annotated[str, Field(min_length=1, max_length=255, pattern=r"^[^\x00-\x1f\x7f]*$")]
Port = Annotated[int, Field(ge=1, le=65535)]
WebAddress = Annotated[str, AfterValidator(_web_address)]


class ApiSettings(Section):
    address: IpText = Field(description="Where the applications reach the API.")
    port: Port = Field(8443, description="Its TCP port.")
    tls: TlsSettings = Field(description="Our certificate, and who signs the applications'.")
    max_connections: int = Field(2000, ge=1, description="Connections that the API accepts.")


class ClientSettings(SideSettings):
    """What all the MC clients share."""

    t1: float = Field(0.5, gt=0, le=10, description="RFC 3261 timer T1, in seconds.")
    resource_priority: TokenText = Field("mcpttp.0", description='The server\'s "normal" value.')
    client_id: TokenText = Field("frmcs-gateway", description="Our name at identity servers.")
    redirect_uri: str = Field("http://localhost/mc", description="As registered there.")


class DomainSettings(Section):
    plmn: Annotated[str, AfterValidator(_plmn)] = Field(description="Its transport domain's ID.")
    sip_domain: TokenText = Field(description="The domain that REGISTER names.")
    servers: list[PeerText] = Field(min_length=1, description="Its SIP proxies, best first.")
    mcdata: SipUriText = Field(description="The MCData server's public service identity.")
    authorization_endpoint: WebAddress | None = Field(None, description="Of the identity server.")
    token_endpoint: WebAddress | None = Field(None, description="Of the identity server.")


class SipLogin(Section):
    identity: SipUriText = Field(description="The public SIP identity.")
    username: Name = Field(description="The digest user name.")
    password: SecretStr = Field(description="The digest password.")


class UserSettings(Section):
    id: Name = Field(description="The MC ID, with which the user logs in.")
    password: SecretStr = Field(description="Its password at the identity server.")
    scope: str = Field("openid 3gpp:mc:data_service", description="The scope to ask for.")
    sip: SipLogin = Field(description="The SIP credentials.")
    sip_abroad: dict[str, SipLogin] = Field({}, description="Other ones, by a domain's name.")
    aliases: list[SipUriText] = Field([], description="Functional aliases to activate.")


class CategorySettings(Section):
    priority: int = Field(ge=100_000, le=999_999, description="The user-requested-priority.")
    critical: bool = Field(False, description="Whether its packets go before all others.")
    dscp: int = Field(0, ge=0, le=63, description="The DSCP of its tunnels.")


_CATEGORIES = {
    "basic": CategorySettings(priority=100100, critical=False, dscp=0),
    "critical": CategorySettings(priority=110400, critical=True, dscp=40),
}


class RemoteSettings(Section):
    target: Annotated[str, AfterValidator(_target)] = Field(
        description="The MC service ID or functional alias. It may hold {remoteId}."
    )
    alias: bool = Field(False, description="Whether the target is a functional alias.")
    prefixes: list[NetworkText] = Field([], description="On board: its network, if it is one.")

    def uri(self, remote_id: str) -> str:
        return self.target.replace("{remoteId}", quote(remote_id, safe=""))


class ApplicationSettings(Section):
    category: Name = Field(description="Its appCategory.")
    coupling: Literal["loose", "tight"] = Field("loose", description="Its couplingMode.")
    certificate: Name | None = Field(None, description="Its certificate's name, if not staticId.")
    user: UserSettings | None = Field(None, description="The MC user, if it is loose-coupled.")
    originate: bool = Field(True, description="Whether it may open sessions.")
    receive: bool = Field(False, description="Whether it may receive sessions.")
    startup: bool = Field(False, description="Whether its MC user registers at our start.")
    remotes: list[str] = Field(["*"], description="Patterns of the remoteIds that it may call.")
    addresses: list[NetworkText] = Field([], description="Limits its localAppIPAddress.")
    categories: dict[str, CategorySettings] = Field(
        _CATEGORIES, min_length=1, description="Each communicationCategory that it may use."
    )
    max_sessions: int = Field(2000, ge=1, description="Sessions that it may have at once.")
    type: Literal["I", "II", "III", "IV"] = Field("I", description="For a change of domain.")
    domains: list[str] = Field([], description="Type II: its domain of applicability.")
    secondary_user: UserSettings | None = Field(None, description="Sets IFSDT_Dual_MCID.")


class NetworkSettings(Section):
    """TS 6.1.2."""

    user: UserSettings = Field(description="The MC user that stands for the network.")
    prefixes: list[NetworkText] = Field(min_length=1, description="What trains may reach.")
    dns: list[IpText] = Field(min_length=1, description="Its DNS server, for each IP version.")
    callers: list[str] = Field(["*"], description="Patterns of the MC service IDs to accept.")
    categories: dict[str, CategorySettings] = Field(
        _CATEGORIES, min_length=1, description="As for an application."
    )
    max_sessions: int = Field(2000, ge=1, description="Sessions that it may have at once.")


class PlaneSettings(Section):
    address: IpText = Field(description="Our end of the tunnels.")
    first_port: Port = Field(20000, description="The first UDP port. Each session takes one.")
    last_port: Port = Field(24999, description="The last one.")
    device: str = Field(
        "frmcs",
        pattern=r"^[A-Za-z0-9_-]{1,14}$",
        description="The TUN devices' name, before 0 and 1.",
    )
    virtual: list[NetworkText] = Field(
        min_length=1, description="Virtual addresses: a prefix for each IP version."
    )
    next_hop: list[IpText] = Field(
        min_length=1, description="Our address for applications, for each IP version."
    )
    path_mtu: int = Field(1500, ge=576, le=9000, description="Towards the service domain.")
    rate: float = Field(0, ge=0, description="Kbit/s that all tunnels may send; 0 is no limit.")


class Timers(Section):
    incoming_session: float = Field(10, gt=0, description="T_INCOMING_SESSION, in seconds.")
    deregistration: float = Field(2, ge=0, description="T_DEREGISTRATION_TIMER, in seconds.")
    open_session: float = Field(35, gt=0, description="Seconds until a final answer, at most.")
    retry: float = Field(2, gt=0, description="T_RETRY_MCUSR_REG and _MIG, in seconds.")
    retries: int = Field(3, ge=0, description="N_RETRY_MCUSR_REG and _MIG.")
    refresh: float = Field(30, gt=0, description="Seconds between refreshes of an MC user.")


class Waypoint(Section):
    after: float = Field(ge=0, description="Seconds since our start.")
    latitude: float = Field(ge=-90, le=90, description="Degrees.")
    longitude: float = Field(ge=-180, le=180, description="Degrees.")


class PositionSettings(Section):
    gpsd: str | None = Field(None, description="The host that runs gpsd.")
    gpsd_port: Port = Field(2947, description="Its port.")
    track: list[Waypoint] = Field([], description="A scripted journey, instead of gpsd.")


class TransportSettings(Section):
    start: str | None = Field(None, description='The first domain, if not home; "" for none.')
    attach: list[str] = Field([], description="A command that attaches to the PLMN added to it.")


class GatewaySettings(Section):
    version: int
    gateway: Literal["onboard", "trackside"] = Field(description="Which of the two this is.")
    home: str = Field(description="The name of the home domain.")
    api: ApiSettings
    client: ClientSettings
    user_plane: PlaneSettings
    domains: dict[str, DomainSettings] = Field(description="The service domains, by name.")
    applications: dict[Name, ApplicationSettings] = Field({}, description="By staticId.")
    remotes: dict[str, RemoteSettings] = Field({}, description="By remoteId, or a pattern.")
    networks: dict[str, NetworkSettings] = Field({}, description="Trackside: for H2N, by name.")
    timers: Timers = Timers.model_validate({})
    position: PositionSettings = PositionSettings.model_validate({})
    transport: TransportSettings = TransportSettings.model_validate({})

    @property
    def onboard(self) -> bool:
        return self.gateway == "onboard"

    def remote(self, remote_id: str) -> RemoteSettings | None:
        matches = (r for pattern, r in self.remotes.items() if fnmatchcase(remote_id, pattern))
        return self.remotes.get(remote_id) or next(matches, None)

    def peer_lists(self) -> dict[str, list[Hop]]:
        return {name: [*map(Hop.parse, d.servers)] for name, d in self.domains.items()}

    def faults(self) -> Iterator[Fault]:
        """What is wrong between one table and another."""
        yield from self._domain_faults()
        yield from self._plane_faults()
        users = [network.user.id for network in self.networks.values()]
        for name, app in self.applications.items():
            here = "applications", name
            if (app.coupling == "loose") != bool(app.user):
                yield here, "a loose-coupled application has a user, and a tight-coupled one none"
            if (app.type == "II") != bool(app.domains):
                yield here, "an application of type II lists its domains, and no other does"
            own = [user for user in (app.user, app.secondary_user) if user]
            named = {*app.domains, *(domain for user in own for domain in user.sip_abroad)}
            for domain in sorted(named - set(self.domains)):
                yield here, f"there is no domain {domain!r}"
            for user in own:
                if user.id in users:
                    yield here, f"the MC user {user.id!r} is in use elsewhere"
                users.append(user.id)
        for name, network in self.networks.items():
            for dns in network.dns:
                if not any(dns in prefix for prefix in network.prefixes):
                    yield ("networks", name, "dns"), f"{dns} is in none of the prefixes"
        if self.networks and self.onboard:
            yield ("networks",), "only a trackside gateway leads to networks"
        if not self.onboard:
            for key in sorted(self.model_fields_set & {"position", "transport"}):
                yield (key,), "only an on-board gateway has this table"
            for name in (name for name, remote in self.remotes.items() if remote.prefixes):
                yield ("remotes", name, "prefixes"), "only a train can call a network"
        for key in sorted(self.api.tls.model_fields_set & {"names", "verify_name"}):
            yield ("api", "tls", key), "each application's own table names its certificate"
        if "digest" in self.client.model_fields_set:
            yield ("client", "digest"), "each MC user has its own credentials, in its sip table"
        if self.position.gpsd and self.position.track:
            yield ("position",), "set gpsd or track, not both"

    def _domain_faults(self) -> Iterator[Fault]:
        if (home := self.domains.get(self.home)) is None:
            yield ("home",), f"there is no domain {self.home!r}"
        elif not (home.authorization_endpoint and home.token_endpoint):
            yield ("domains", self.home), "it needs authorization_endpoint and token_endpoint"
        if self.transport.start and self.transport.start not in self.domains:
            yield ("transport", "start"), f"there is no domain {self.transport.start!r}"
        if len({domain.plmn for domain in self.domains.values()}) < len(self.domains):
            yield ("domains",), "two have the same plmn"
        listeners = [Hop.parse(text) for text in self.client.listen]
        for name, hops in self.peer_lists().items():
            for hop in (hop for hop in hops if not listeners_for(listeners, hop)):
                yield ("domains", name, "servers"), f"client.listen has no address like {hop}"

    def _plane_faults(self) -> Iterator[Fault]:
        plane = self.user_plane
        versions = sorted(prefix.version for prefix in plane.virtual)
        if versions != sorted({hop.version for hop in plane.next_hop}):
            yield ("user_plane", "virtual"), "it needs one prefix for each IP version of next_hop"
        if plane.address.is_unspecified:
            yield ("user_plane", "address"), "it goes into the SDP, so it must be a real address"
        if plane.first_port > plane.last_port:
            yield ("user_plane", "first_port"), "it is above last_port"
        real = [ipaddress.ip_network(a) for a in (plane.address, self.api.address, *plane.next_hop)]
        hosts = (hop.host for hops in self.peer_lists().values() for hop in hops)
        real += [ipaddress.ip_network(host) for host in hosts if is_ip_address(host)]
        for name, remote in self.remotes.items():  # which are routed into the tunnels
            for own in dict.fromkeys(net[0] for net in real):
                if any(own in prefix for prefix in remote.prefixes):
                    yield ("remotes", name, "prefixes"), f"they would take the route to {own}"
        real += [prefix for each in self.remotes.values() for prefix in each.prefixes]
        real += [prefix for each in self.networks.values() for prefix in each.prefixes]
        for prefix in plane.virtual:
            if prefix.num_addresses < 8:
                yield ("user_plane", "virtual"), f"{prefix} has fewer than 8 addresses"
            for other in (
                o for o in dict.fromkeys(real) if o.version == prefix.version and o.overlaps(prefix)
            ):
                yield ("user_plane", "virtual"), f"{prefix} overlaps the real {other}"
