"""The [sip] table, and what the [gsmr] and [frmcs] tables have in common."""

import ipaddress
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from iwf.base.settings import Section
from iwf.sip.borders import border_in, with_borders
from iwf.sip.transport import Hop, ListenerText, is_ip_address, listeners_for
from iwf.sip.uri import Uri


def _sip_uri(text: str) -> str:
    Uri.parse(text)
    return text


def _token(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._+-]+", text):
        raise ValueError(f"{text!r} may hold only letters, digits and . _ + -")
    return text


def _host(text: str) -> str:
    return text if is_ip_address(text) else _token(text)


def _border_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", text):
        raise ValueError("a border's name has up to 32 letters, digits, _ and -")
    return text


BorderName = Annotated[str, AfterValidator(_border_name)]
SipUriText = Annotated[str, AfterValidator(_sip_uri)]
TokenText = Annotated[str, AfterValidator(_token)]
NetworkText = Annotated[str, AfterValidator(lambda t: str(ipaddress.ip_network(t, strict=False)))]


class SipSettings(Section):
    t1: float = Field(0.5, gt=0, le=10, description="RFC 3261 timer T1, in seconds.")
    t2: float = Field(4.0, gt=0, description="RFC 3261 timer T2, in seconds.")
    failover_after: float = Field(
        0.6, gt=0, description="Seconds that an INVITE may go unanswered before the next peer."
    )
    heartbeat_interval: float = Field(
        5.0, ge=0, description="Seconds between OPTIONS requests to each peer; 0 sends none."
    )
    heartbeat_peers: Literal["redundant", "all"] = Field(
        "redundant",
        description='Who gets heartbeats: "redundant" peers, which have an alternative, or "all".',
    )
    resolve_interval: float = Field(
        30.0, gt=0, description="Seconds between look-ups of the peers' host names."
    )
    name_servers: list[ListenerText] = Field(
        [],
        examples=[["udp:192.0.2.53:53"]],
        description="The DNS servers for the peers' names, if not those of the system.",
    )
    ioi: TokenText | None = Field(
        None,
        examples=["rail.example"],
        description="Our inter-operator identifier in P-Charging-Vector, if not domains.iwf.",
    )
    max_transactions: int = Field(
        5000, ge=1, description="Requests that may await our final response, on each side."
    )
    max_connections: int = Field(
        400, ge=1, description="TCP and TLS connections that each side accepts."
    )
    idle_timeout: float = Field(
        3600.0, gt=0, description="Seconds after which a silent connection is closed."
    )


class TlsSettings(Section):
    certificate: Path = Field(
        description="Our certificate, then any intermediate ones, as PEM.", examples=["iwf.crt"]
    )
    key: Path = Field(description="Its private key, as PEM.", examples=["iwf.key"])
    ca: Path = Field(
        description="The authorities, or the peers' own certificates, that we accept, as PEM.",
        examples=["ca.crt"],
    )
    verify_name: bool = Field(
        True,
        description="A configured peer's certificate must name it, whichever end has connected.",
    )
    names: list[Annotated[str, AfterValidator(_host)]] = Field(
        [],
        examples=[["sbc.rail.example"]],
        description="Further names that the certificate of a peer that connects to us may have. "
        "If any is given, the hosts of allow need one of them.",
    )
    crl: Path | None = Field(
        None,
        examples=["ca.crl"],
        description="A revocation list from each authority in the peers' chains, as PEM.",
    )


class DigestSettings(Section):
    username: str | None = Field(
        None, min_length=1, examples=["iwf"], description="Ours, for a peer that challenges us."
    )
    password: SecretStr | None = Field(None, examples=["ours"], description="That user's password.")
    password_file: Path | None = Field(
        None, examples=["iwf.password"], description="Holds that password, instead of password."
    )
    peer_username: str | None = Field(
        None,
        min_length=1,
        examples=["mgcf"],
        description="If set, each new call and message must prove that it comes from this user.",
    )
    peer_password: SecretStr | None = Field(
        None, examples=["theirs"], description="That user's password."
    )
    peer_password_file: Path | None = Field(
        None, examples=["mgcf.password"], description="Holds it, instead of peer_password."
    )
    realm: TokenText | None = Field(
        None,
        examples=["rail.example"],
        description="The realm of our challenges; else domains.iwf.",
    )
    algorithms: tuple[Literal["MD5", "SHA-256", "SHA-512-256"], ...] = Field(
        ("MD5", "SHA-256"),
        min_length=1,
        description="What our challenges offer, in order. Many peers read only the first.",
    )

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for whose in ("", "peer_"):
            user, key = f"{whose}username", f"{whose}password"
            passwords = [getattr(self, key), getattr(self, f"{key}_file")]
            if sum(map(bool, passwords)) != bool(getattr(self, user)):
                raise ValueError(f"{user} goes with exactly one of {key} and {key}_file")
        return self


class BorderSettings(Section):
    """Another network on the same side, and the trust that is put in it."""

    domain: str
    allow: list[NetworkText] = Field(
        [], description="Networks from which it may send, besides its configured peers."
    )
    digest: DigestSettings | None = Field(
        None, description="Digest authentication with it; else that of the side."
    )


class SideSettings(Section):
    listen: list[ListenerText] = Field(
        min_length=1, description="Where this side's SIP arrives: transport:address:port."
    )
    advertise: Annotated[str, AfterValidator(_host)] | None = Field(
        None, description="The host for Via and Contact, where it is not the listener's."
    )
    allow: list[NetworkText] = Field(
        [], description="Networks that may use the listeners, besides the configured peers."
    )
    session_expires: int = Field(1800, ge=90, description="RFC 4028 session interval, seconds.")
    min_se: int = Field(90, ge=90, description="The shortest session interval that we accept.")
    reoffer_by: Literal["INVITE", "UPDATE"] = Field(
        "INVITE", description="The method that carries a new offer, as for hold."
    )
    tls: TlsSettings | None = Field(None, description="Certificates for tls: listeners and peers.")
    digest: DigestSettings = Field(
        DigestSettings.model_validate({}), description="Digest authentication, in both roles."
    )

    def peer_lists(self) -> dict[str, list[Hop]]:
        """The configured peers, by the name of their setting."""
        return {}

    def _lists(self, roles: Sequence[str], borders: Mapping[str, object]) -> dict[str, list[Hop]]:
        lists = with_borders({role: getattr(self, role) for role in roles}, borders)
        return {name: list(map(Hop.parse, peers)) for name, peers in lists.items()}

    def with_peers(self, lists: Mapping[str, Sequence[str]]) -> Self:
        """A copy with other addresses in those of `peer_lists`."""
        borders = dict(getattr(self, "borders", {}))
        changes: dict[str, object] = {"borders": borders} if borders else {}
        for name, peers in lists.items():
            if border := border_in(name):
                role = name.partition(".")[0]
                borders[border] = borders[border].model_copy(update={role: peers})
            else:
                changes[name] = peers
        return self.model_copy(update=changes)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.session_expires < self.min_se:
            raise ValueError("session_expires is shorter than min_se")
        listeners = [Hop.parse(text) for text in self.listen]
        if len(set(listeners)) < len(listeners):
            raise ValueError("listen names the same address twice")
        if self.tls is None and any(listener.transport == "tls" for listener in listeners):
            raise ValueError("listen has a tls address, but there is no tls table")
        for name, peers in self.peer_lists().items():
            for peer in peers:
                if not listeners_for(listeners, peer):
                    raise ValueError(
                        f"{name} has {peer}, but listen has no {peer.transport} address"
                        " of that IP version"
                    )
        return self
