"""Every encoding that we had to guess. docs/reference/gateways.md lists them.

UIC FFFIS-7950 fixes the API's JSON, and we lack it. We also lack the encoding of the INVITE's
application data. Names follow TS 103 765-3 and -4 where those give one.
"""

import ipaddress
import json
from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from iwf.gateway.addresses import Ip
from iwf.gateway.settings import Name

ROOTS = {"onboard": "/obapp", "trackside": "/tsapp"}
VERSION = "1.0"
GENERAL, LOCATION, TIME = CHANNELS = "general", "location", "time"
TIME_INTERVAL = 1.0  # seconds between the notifications of the time channel
CAUSES = {400: "ILL_FORMED_REQUEST", 401: "UNREGISTERED", 403: "UNAUTHORIZED", 404: "NOT_FOUND"}
CAUSES |= {405: "ILL_FORMED_REQUEST", 409: "CONFLICT", 413: "ILL_FORMED_REQUEST"}
CAUSES |= {500: "INTERNAL_ERROR", 501: "NOT_IMPLEMENTED", 503: "UNAVAILABLE"}
# The log-in form's fields, and the ID token's claim with the MC service ID.
LOGIN_FIELDS = "username", "password"
SERVICE_ID_CLAIM = "mcdata_id"


class Data(BaseModel):
    """Unknown fields are ignored, as FFFIS-7950 may have more."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def _text(value: object) -> object:
    if not isinstance(value, str) or "%" in value:
        raise ValueError("an address is text, without a zone")
    return value


class IpAddr(Data):
    ipv4Addr: Annotated[IPv4Address, BeforeValidator(_text)] | None = None
    ipv6Addr: Annotated[IPv6Address, BeforeValidator(_text)] | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.ipv4Addr is None) == (self.ipv6Addr is None):
            raise ValueError("give either ipv4Addr or ipv6Addr")
        return self

    @property
    def ip(self) -> Ip:
        ip = self.ipv4Addr or self.ipv6Addr
        assert ip is not None
        return ip

    @classmethod
    def of(cls, ip: Ip | None) -> "IpAddr | None":
        return cls.model_validate({f"ipv{ip.version}Addr": str(ip)}) if ip else None


class ErrorData(Data):
    resource: str
    cause: str
    detail: str


class RegisterData(Data):
    appCategory: Name
    staticId: Name
    couplingMode: Literal["loose", "tight"] = "loose"


class RegisteredData(Data):
    dynamicId: str


class Recipient(Data):
    remoteId: Name = Field(validation_alias=AliasChoices("remoteId", "remoteID"))


def _mode(value: object) -> object:
    return value.get("dataComm", value) if isinstance(value, dict) else value


class SessionOpenData(Data):
    communicationCategory: Annotated[Name, BeforeValidator(_mode)]
    localAppIPAddress: IpAddr
    recipient: Recipient


class SessionOpenedData(Data):
    sessionId: str


class IncomingSessionNotificationResponseData(Data):
    incomingSessionAppResponse: Literal["accepted", "rejected"]
    localAppIPAddress: IpAddr | None = None

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if self.incomingSessionAppResponse == "accepted" and not self.localAppIPAddress:
            raise ValueError("an accepted session needs localAppIPAddress")
        return self


class SessionStatusData(Data):
    sessionOriginator: Literal["localApplication", "remoteApplication"]
    sessionState: Literal["waiting", "inviting", "offered", "open"]
    communicationCategory: str
    remoteId: str
    nextHopIPAddress: IpAddr | None = None
    destApplicationIPAddress: IpAddr | None = None


class LocationSubscriptionData(Data):
    locReportType: Literal["periodicLocRep", "travelledDistanceLocRep"]
    period: float = Field(1.0, ge=0.1, le=86_400, description="Seconds, for periodicLocRep.")
    distance: float = Field(100.0, ge=1, description="Metres, for travelledDistanceLocRep.")


class SubscribedData(Data):
    subscriptionId: str
    locReportId: str | None = None


class SubscriptionData(Data):
    subscriptionId: str
    channel: str
    parameters: LocationSubscriptionData | None = None


class FsdAvl(Data):
    fsdAVL: bool
    nwTransition: bool


class FtdAvl(Data):
    ftdAVL: bool
    nwTransition: bool
    FrmcsDomain: str | None = None


class IncomingSession(Data):
    sessionId: str
    remoteId: str
    communicationCategory: str


class Success(Data):
    sessionId: str
    nextHopIPAddress: IpAddr | None
    destApplicationIPAddress: IpAddr | None


class NoSuccess(Data):
    sessionId: str
    ErrorCause: str
    ErrorDetail: str


class FinalAnswer(Data):
    success: Success | None = None
    failed: NoSuccess | None = None
    declined: NoSuccess | None = None


class SessionClosure(Data):
    sessionId: str
    detail: str


class UpcomingDeregistration(Data):
    timeToDeregistration: float = Field(description="Seconds.")


class LocationReport(Data):
    locReportId: str
    timestamp: str
    latitude: float | None = Field(None, description="Absent while there is no fix.")
    longitude: float | None = None
    speed: float | None = Field(None, description="Metres a second.")


class TimeReport(Data):
    timestamp: str


class Notification(Data):
    """The data of one server-sent event. It has exactly one of these."""

    fsdAvlNotif: FsdAvl | None = None
    ftdAvlNotif: FtdAvl | None = None
    incomingSessionNotif: IncomingSession | None = None
    openSessionFinalAnswerNotif: FinalAnswer | None = None
    sessionClosure: SessionClosure | None = None
    upcomingDeregistration: UpcomingDeregistration | None = None
    locReportNotif: LocationReport | None = None
    timeNotif: TimeReport | None = None

    def event(self) -> bytes:
        """OB 7.3.3.5 forbids the event and id fields."""
        data = json.dumps(self.model_dump(mode="json", exclude_none=True))
        return f"data: {data}\n\n".encode()


class Offer(NamedTuple):
    """The INVITE's application data. A trackside gateway learns OBA and ViOB from it."""

    static_id: str
    host: Ip | None = None  # the calling application's own address
    virtual: Ip | None = None  # ViOB, from a train
    to_network: bool = False

    def write(self) -> str:
        fields = {"staticId": self.static_id, "DataHost": str(self.host or "")}
        fields |= {
            "VirtualHost": str(self.virtual or ""),
            "Mode": "H2N" if self.to_network else "H2H",
        }
        return json.dumps({"FRMCS": {"IPconRequest": fields}})

    @classmethod
    def read(cls, text: str) -> "Offer":
        """Text in any other form is taken for the application's identity. Raises ValueError."""
        fields = _member(text, "IPconRequest")
        if not fields:
            return cls(text[:255])
        host, virtual = _address(fields, "datahost"), _address(fields, "virtualhost")
        if host and virtual and host.version != virtual.version:
            raise ValueError("DataHost and VirtualHost differ in their IP version")
        return cls(
            str(fields.get("staticid", ""))[:255], host, virtual, fields.get("mode") == "H2N"
        )


class Answer(NamedTuple):
    """The 200's application data. UIC FIS-7970 2.1.3.1.17 gives all of it but `virtual`."""

    host: Ip | None = None
    dns: Ip | None = None
    virtual: Ip | None = None  # ViOB, from a train

    def write(self) -> str:
        def text(ip: Ip | None, version: int) -> str:
            return str(ip) if ip and ip.version == version else ""

        addresses = {"DataHostV4": text(self.host, 4), "DataHostV6": text(self.host, 6)}
        addresses |= {"DNSserverV4": text(self.dns, 4), "DNSServerV6": text(self.dns, 6)}
        ours = {"IPconVirtual": {"VirtualHost": str(self.virtual)}} if self.virtual else {}
        return json.dumps({"FRMCS": {"IPconResponseIPaddr": addresses, **ours}})

    @classmethod
    def read(cls, text: str, version: int) -> "Answer":
        """The addresses of that IP version. Raises ValueError."""
        given, ours = _member(text, "IPconResponseIPaddr"), _member(text, "IPconVirtual")
        host, dns = _address(given, f"datahostv{version}"), _address(given, f"dnsserverv{version}")
        found = host, dns, _address(ours, "virtualhost")
        return cls(*(ip if ip and ip.version == version else None for ip in found))


def _member(text: str, name: str) -> dict[str, Any]:
    """With its keys in lower case, as the FIS itself spells them in two ways."""
    try:
        return {key.lower(): value for key, value in json.loads(text)["FRMCS"][name].items()}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return {}


def _address(fields: dict[str, Any], name: str) -> Ip | None:
    return ipaddress.ip_address(str(_text(fields[name]))[:60]) if fields.get(name) else None
