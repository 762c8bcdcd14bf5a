"""The simulated service domain's configuration, and the faults that it shows on demand."""

from typing import Literal

from pydantic import Field

from iwf.base.settings import Section
from iwf.config.operations import TokenSettings
from iwf.gateway.settings import IpText, Port
from iwf.sip.settings import SideSettings, SipUriText


class Account(Section):
    password: str
    service_id: SipUriText
    sip_identity: SipUriText
    sip_password: str  # the digest's user name is the MC ID
    aliases: list[SipUriText] = Field([])  # that it may activate


class Service(SideSettings):
    """One service domain. Its sessions reach the users of the others too."""

    mcdata: SipUriText
    realm: str


class DomainSettings(Section):
    version: int
    address: IpText  # of the identity server and the relay
    identity_port: Port = 8444
    relay: bool = True  # if not, the tunnels run straight between the gateways
    first_port: Port = 30000
    last_port: Port = 32767
    trace: str | None = None  # a pcapng file for the SIP, in clear text, and the GRE
    admin: TokenSettings = TokenSettings(listen="127.0.0.1:8083")
    domains: dict[str, Service] = Field(min_length=1)
    users: dict[str, Account]


class Faults(Section):
    refuse: Literal["not-bound", "timeout", "unreachable", "not-allowed", "declined"] | None = None
    silent: list[str] = Field([])  # domains that hear no SIP
    identity_down: bool = False
    token_lifetime: int = Field(3600, ge=1)  # seconds
    loss: float = Field(0, ge=0, le=1)  # of the relayed packets
    delay: float = Field(0, ge=0, le=10)  # seconds, each way
    mtu: int = Field(65_535, ge=68)  # larger datagrams vanish in the relay
