"""MCData IP connectivity: feature tags, mcdata-info and SDP (TS 24.282 20, TS 24.582 13)."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from iwf.base.net import Address
from iwf.mcx.wire.mcdatainfo import CONTENT_TYPE
from iwf.sip import xml
from iwf.sip.errors import RequestError
from iwf.sip.message import Header
from iwf.sip.multipart import Part, find
from iwf.sip.sdp import Media, SdpError, SessionDescription, network_address, parse_parameters

REQUEST_TYPE = "one-to-one-ipconn"
MCDATA = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
ICSI = f"{MCDATA}.ipconn"
_TAG = "+g.3gpp.mcdata.ipconn"
_ICSI_TAG = f'+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}"'
CONTACT_PARAMS = f";{_TAG};{_ICSI_TAG}"
INVITE_HEADERS: tuple[Header, ...] = (
    ("Accept-Contact", f"*;{_TAG};require;explicit"),
    ("Accept-Contact", f"*;{_ICSI_TAG};require;explicit"),
    ("P-Preferred-Service", ICSI),
)
USER_ENDS_CALL: Header = ("Reason", 'RELEASE_CAUSE;cause=1;text="User ends call"')
USER_UNKNOWN = "141 user unknown to the participating function"
_SOURCE_PORT = "mcdata-ipconn-s-port"

# By attribute: the element, and the child that wraps its value.
_PARAMS = {
    "access_token": ("mcdata-access-token", "mcdataString"),
    "request_type": ("request-type", ""),
    "request_uri": ("mcdata-request-uri", "mcdataURI"),
    "calling_user_id": ("mcdata-calling-user-id", "mcdataURI"),
    "client_id": ("mcdata-client-id", "mcdataString"),
}
_EXTENSIONS = {
    "to_alias": ("call-to-functional-alias-ind", ""),
    "called_alias": ("called-functional-alias-URI", "mcdataURI"),
    "priority": ("user-requested-priority", ""),
    "application_data": ("application-data", ""),
}
_BY_NAME = {name.lower(): attribute for attribute, (name, _) in (_PARAMS | _EXTENSIONS).items()}


@dataclass(frozen=True, slots=True, repr=False)
class IpconInfo:
    """The elements of mcdata-info that an IPcon client uses, as text. "" is absent."""

    access_token: str = ""
    request_type: str = ""
    request_uri: str = ""
    calling_user_id: str = ""
    client_id: str = ""
    to_alias: str = ""
    called_alias: str = ""
    priority: str = ""
    application_data: str = ""

    def part(self) -> Part:
        params, extensions = self._elements(_PARAMS), self._elements(_EXTENSIONS)
        if extensions:
            params += f"<anyExt>\r\n{extensions}</anyExt>\r\n"
        root = '<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0">'
        body = f"{xml.DECLARATION}{root}<mcdata-Params>\r\n{params}</mcdata-Params></mcdatainfo>"
        return Part(CONTENT_TYPE, body.encode())

    def _elements(self, names: dict[str, tuple[str, str]]) -> str:
        text = ""
        for attribute, (name, child) in names.items():
            if (value := xml.escape(getattr(self, attribute))) and child:
                text += f'<{name} type="Normal"><{child}>{value}</{child}></{name}>\r\n'
            elif value:
                text += f"<{name}>{value}</{name}>\r\n"
        return text

    @classmethod
    def read(cls, parts: Sequence[Part]) -> "IpconInfo":
        """Raises SipSyntaxError or RequestError."""
        values: dict[str, str] = {}
        if (data := find(parts, CONTENT_TYPE)) is not None:
            for element in xml.parse(data, "mcdatainfo").iter():
                if attribute := _BY_NAME.get((name := xml.name_of(element)).lower()):
                    if element.get("type") == "Encrypted":
                        raise RequestError(488, f"{name} is protected, and we hold no key")
                    values.setdefault(attribute, xml.text_of(element))
        return cls(**values)


class TunnelEnd(NamedTuple):
    host: str
    port: int  # where it receives
    source_port: int


class TunnelMedia:
    """One end's offer and answer for a tunnel. `remote` is what was last agreed."""

    def __init__(self, local: Address, number: int) -> None:
        self.local = local
        self.remote: TunnelEnd | None = None
        self._number = number
        self._version = 0
        self._lines: tuple[Media, ...] = ()
        self._written: tuple[Media, ...] = ()
        self._index = 0

    def create_offer(self) -> bytes:
        host, port = self.local
        fmtp = ("fmtp", f"MCDATA {_SOURCE_PORT}={port}")
        # Every other line of the peer's offer is refused (RFC 3264 6).
        lines = [Media(line.kind, 0, line.protocol, line.formats) for line in self._lines]
        ours = Media("application", port, "udp", ("MCDATA",), attributes=(fmtp,))
        lines[self._index : self._index + 1] = [ours]
        self._version += tuple(lines) != self._written
        self._written = tuple(lines)
        origin = f"- {self._number} {self._version} {network_address(host)}"
        return bytes(SessionDescription(origin, host, (), self._written))

    create_answer = create_offer

    def receive_offer(self, sdp: bytes) -> None:
        try:
            description = SessionDescription.parse(sdp)
        except SdpError as error:
            raise RequestError(400, f"the SDP cannot be read: {error}") from None
        for index, line in enumerate(description.media):
            kind = line.kind, line.protocol.lower(), line.formats[0].upper()
            if line.port and kind == ("application", "udp", "MCDATA"):
                self.remote = self._end(line, line.address or description.address or "")
                self._lines, self._index = description.media, index
                return
        raise RequestError(488, "the SDP has no m=application line for udp MCDATA")

    receive_answer = receive_offer

    def _end(self, line: Media, host: str) -> TunnelEnd:
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            raise RequestError(488, f"the SDP's address {host[:60]!r} is no IP address") from None
        if (":" in host) != (":" in self.local[0]):
            raise RequestError(488, f"the tunnel's ends {host} and {self.local[0]} do not match")
        if address.is_unspecified or address.is_multicast or "%" in host:
            raise RequestError(488, f"a tunnel cannot lead to {host[:60]}")
        fmtp = {name.upper(): text for name, text in line.by_format("fmtp").items()}
        source = parse_parameters(fmtp.get("MCDATA", "")).get(_SOURCE_PORT, str(line.port))
        if not (source.isascii() and source.isdigit() and 0 < int(source[:6]) < 65536):
            raise RequestError(488, f"{_SOURCE_PORT} is no port")
        return TunnelEnd(str(address), line.port, int(source[:6]))

    def save(self) -> object:
        return self.remote, self._lines, self._index

    def load(self, saved: Any) -> None:
        self.remote, self._lines, self._index = saved

    def rollback(self) -> None:
        """An offer of ours changes nothing."""
