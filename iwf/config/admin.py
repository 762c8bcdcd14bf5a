"""The tables under [admin]: TLS, the OpenID Connect provider and the audit log."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from iwf.base.net import is_loopback
from iwf.base.settings import Section
from iwf.config.roles import Role


class AdminTlsSettings(Section):
    certificate: Path = Field(
        examples=["admin.crt"], description="Ours, then any intermediate ones, as PEM."
    )
    key: Path = Field(examples=["admin.key"], description="Its private key, as PEM.")
    ca: Path | None = Field(
        default=None,
        examples=["staff-ca.crt"],
        description="The authorities of the clients' certificates. Without it, none is asked for.",
    )
    require_certificate: bool = Field(
        default=True,
        description="With ca, refuse a client that shows no certificate, even at /healthz.",
    )
    crl: Path | None = Field(
        default=None,
        examples=["staff-ca.crl"],
        description="A revocation list from each authority in the clients' chains, as PEM.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.crl and not self.ca:
            raise ValueError("crl is set, but ca is not")
        if (
            "require_certificate" in self.model_fields_set
            and self.require_certificate
            and not self.ca
        ):
            raise ValueError("require_certificate is set, but ca is not")
        return self


def check_provider_url(text: str) -> str:
    """Whoever can change the keys on their way can be anyone."""
    try:
        url = urlsplit(text)
        plain = text.isascii() and text.isprintable() and " " not in text and "@" not in url.netloc
        sound = plain and url.hostname and url.port != 0
    except ValueError:
        sound = False
    if not (sound and url.scheme in ("http", "https")):
        raise ValueError(f'{text[:100]!r} is not a URL like "https://login.rail.example/staff"')
    if url.scheme == "http" and not is_loopback(url.hostname or ""):
        raise ValueError(f"{text[:100]} is not on loopback, so it must begin with https")
    return text


_Url = Annotated[str, AfterValidator(check_provider_url)]


class OidcSettings(Section):
    issuer: _Url = Field(
        examples=["https://login.rail.example/staff"],
        description="The provider, exactly as its tokens name it in iss.",
    )
    audience: str = Field(
        min_length=1, examples=["iwf"], description="What a token for this API has in aud."
    )
    name_claim: str = Field(
        default="preferred_username",
        description="The claim that names the person. Where a token lacks it, sub does.",
    )
    roles_claim: str = Field(
        default="roles",
        description="The claim that lists the person's roles or groups. A dot leads into an "
        "object, as in realm_access.roles.",
    )
    roles: dict[str, Role] | None = Field(
        default=None,
        examples=[{"control-room": "operator"}],
        description="The role for each value of that claim; other values then give none. Without "
        "it, the values must be our roles' names.",
    )
    jwks_url: _Url | None = Field(
        default=None,
        examples=["https://login.rail.example/staff/keys"],
        description="Where its keys are, if it has no discovery document.",
    )
    ca: Path | None = Field(
        default=None,
        examples=["login-ca.crt"],
        description="The authority that signs the provider's certificate, if the system lacks it.",
    )
    keep_keys: float = Field(
        default=24.0,
        gt=0,
        description="Hours for which its keys are still trusted while it does not answer.",
    )


class AuditSettings(Section):
    directory: Path | None = Field(
        default=None,
        examples=["audit"],
        description="Where it goes, if not to audit/ in state.directory. Each node needs its own.",
    )
    keep_days: float = Field(
        default=730.0, ge=0, description="Days after which a month's file is deleted; 0 is never."
    )

    def place(self, state_directory: Path) -> Path:
        return self.directory or state_directory / "audit"
