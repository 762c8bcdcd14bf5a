"""The `[security]` table of the configuration."""

from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from iwf.base.settings import Section
from iwf.keys.group_settings import GroupAndSignallingSettings
from iwf.keys.policy import Policy
from iwf.keys.ring import UidForm

SERVICES = ("private_calls", "group_calls", "messages", "signalling", "floor_control")
_DAY = 86_400
_UID_FORM = "How a UID enters SAKKE and ECCSI: as its 32 bytes, or as text, which some makers use."


def _https_url(text: str) -> str:
    url = urlsplit(text.strip())
    if url.scheme != "https" or not url.hostname or url.port == 0:
        raise ValueError('should be a URL such as "https://kms.rail.example", as keys need TLS')
    if url.username or url.query or url.fragment:
        raise ValueError("should have no user, query or fragment; the token goes in token_file")
    return url.geturl().rstrip("/")


Name = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^\S+$")]
Domain = Annotated[Name, AfterValidator(str.lower)]


class KmsSettings(Section):
    directory: Path = Field(
        examples=["keys"],
        description="The folder with this KMS's init and keyprov responses, as *.xml. "
        "Responses that are fetched are kept there too.",
    )
    url: Annotated[str, AfterValidator(_https_url)] | None = Field(
        default=None,
        examples=["https://kms.rail.example"],
        description="Where to fetch the responses. Without it only the files are read.",
    )
    token_file: Path | None = Field(
        default=None,
        examples=["kms-token"],
        description="The access token for the URL. It is read anew for each fetch.",
    )
    ca_file: Path | None = Field(
        default=None,
        examples=["kms-ca.pem"],
        description="The certificates that vouch for the URL, if not the system's.",
    )
    transport_key_file: Path | None = Field(
        default=None,
        examples=["kms-trk"],
        description="The transport key (TrK) in hexadecimal, if the KMS encrypts the key sets.",
    )
    identities: list[Name] = Field(
        default=[],
        description="The identities whose key sets are needed and fetched. "
        "Without any, they are those that the KMS has given.",
    )
    domains: list[Domain] = Field(
        default=[],
        description="The domains of this KMS's users, if not those in its certificate. "
        "It is trusted for no others; with none named, it is trusted for all.",
    )
    uid_form: UidForm | None = Field(
        default=None,
        examples=["binary"],
        description=f"{_UID_FORM} If unset, the key sets show it; without any it is binary.",
    )

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if bool(self.url) != bool(self.token_file):
            raise ValueError("url and token_file go together")
        return self


class OwnKmsSettings(Section):
    uri: Name = Field(examples=["kms.gsmr.rail.example"], description="The name of this KMS.")
    secret_file: Path = Field(
        default=Path("state/own-kms.toml"),
        description="Its master secrets, which are made at the first start. "
        "All nodes of a cluster need a copy of one file.",
    )
    period: int = Field(
        default=30 * _DAY, ge=60, le=2**31, description="Seconds in each key period."
    )
    offset: int = Field(
        default=0, ge=0, le=2**31, description="Seconds from 1900 to the first key period."
    )
    domains: list[Domain] = Field(
        default=[], description="The domains of the GSM-R identities, for its certificate."
    )
    uid_form: UidForm = Field(default="binary", description=_UID_FORM)


class SecuritySettings(GroupAndSignallingSettings):
    private_calls: Policy = Field(
        default="off",
        description='MIKEY-SAKKE in private calls: "accept" takes protected and clear calls, and '
        'makes clear ones; "require" takes and makes only protected ones.',
    )
    group_calls: Policy = Field(
        default="off", description="Group keys for the speech of group calls and RECs."
    )
    messages: Policy = Field(default="off", description="Protected SDS payloads and reports.")
    signalling: Policy = Field(default="off", description="Protected XML between the servers.")
    floor_control: Policy = Field(
        default="off", description="Protected floor control between the servers."
    )
    kms: list[KmsSettings] = Field(
        default=[], description="A [[security.kms]] table for each KMS that we trust."
    )
    own_kms: OwnKmsSettings | None = Field(
        default=None, description="With this table the IWF is the KMS of the GSM-R identities."
    )
    max_age: float = Field(
        default=300.0,
        ge=1,
        le=_DAY,
        description="Seconds by which the time of a private call's I_MESSAGE may differ from ours.",
    )
    fetch_ahead: float = Field(
        default=14.0 * _DAY,
        ge=0,
        description="Key sets are fetched for all periods that begin within so many seconds.",
    )
    warn_ahead: float = Field(
        default=7.0 * _DAY,
        ge=0,
        description="Seconds before a key set or a certificate runs out at which the alarm is "
        "raised.",
    )
    hide_identities: bool = Field(
        default=True, description="Our I_MESSAGEs name both parties by UID, and not by URI."
    )
    send_roc: Literal["auto", "always", "never"] = Field(
        default="auto",
        description='Whether SRTP packets end in their rollover count (RFC 4771). "auto" follows '
        "the key's policy. In a private call the IWF then goes over to what the peer does.",
    )

    @property
    def in_use(self) -> bool:
        return any(getattr(self, service) != "off" for service in SERVICES)

    @model_validator(mode="after")
    def _check_ahead(self) -> Self:
        if self.warn_ahead > self.fetch_ahead and any(kms.url for kms in self.kms):
            raise ValueError("warn_ahead is more than fetch_ahead, so the alarm would never clear")
        return self
