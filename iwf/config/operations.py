"""The [admin], [log], [records], [timeline] and [trace] tables."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr, ValidationInfo, field_validator

from iwf.base.net import Address, host_port, is_loopback
from iwf.base.settings import Section
from iwf.config.admin import AdminTlsSettings, AuditSettings, OidcSettings

_TOKEN = re.compile(r"[!-~]{16,512}")
_TOKEN_RULE = "16 to 512 ASCII characters with no space; make one with: openssl rand -hex 24"


def _socket_address(text: str) -> Address:
    match = re.fullmatch(r"(?:\[(.*)\]|([^:]*)):([0-9]{1,5})", text.strip().lower())
    if match and int(match[3]) <= 65535:
        host = match[1] or match[2] or ""
        try:
            return host if host == "localhost" else str(ipaddress.ip_address(host)), int(match[3])
        except ValueError:
            pass
    raise ValueError(f'{text!r} is not an IP address and port, like "127.0.0.1:8080" or "[::1]:80"')


def _check_token(token: SecretStr) -> SecretStr:
    if not _TOKEN.fullmatch(token.get_secret_value()):
        raise ValueError(f"a token is {_TOKEN_RULE}")
    return token


def read_token_file(path: Path) -> str:
    """Raises ValueError, whose text names the file and never the token."""
    try:
        with path.open("rb") as file:
            token = file.read(4096).decode("utf-8-sig", "replace").strip()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if not _TOKEN.fullmatch(token):
        raise ValueError(f"{path} must hold one token of {_TOKEN_RULE}")
    return token


class TokenSettings(Section):
    """An admin listener that knows one token, as the gateways' do."""

    token_file: Path | None = Field(
        default=None,
        examples=["admin.token"],
        description="File with the bearer token that the API and the metrics then ask for.",
    )
    token: Annotated[SecretStr, AfterValidator(_check_token)] | None = Field(
        default=None,
        examples=["output-of-openssl-rand-hex-24"],
        description="The token itself, instead of token_file.",
    )
    listen: str = Field(
        default="127.0.0.1:8080",
        description="Address and port of the API, the console and the metrics. Any address but "
        "loopback needs credentials.",
    )

    @field_validator("token")
    @classmethod
    def _check_one_token(cls, token: SecretStr, info: ValidationInfo) -> SecretStr:
        if info.data.get("token_file"):
            raise ValueError("set admin.token or admin.token_file, not both")
        return token

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, text: str, info: ValidationInfo) -> str:
        address = _socket_address(text)
        # A token that is at fault is missing from the data, and is reported by itself.
        ways = {"token_file", "token", "accounts_file", "oidc"} & set(cls.model_fields)
        if not is_loopback(address[0]) and all(info.data.get(way, True) is None for way in ways):
            others = ", or admin.accounts_file or [admin.oidc]" * ("oidc" in ways)
            raise ValueError(
                f"{text} is not a loopback address, so admin.token_file must be set{others}"
            )
        return host_port(address)

    @property
    def address(self) -> Address:
        return _socket_address(self.listen)

    def read_token(self, base: Path) -> str | None:
        """Raises ValueError."""
        if self.token_file:
            return read_token_file(base / self.token_file)
        return self.token.get_secret_value() if self.token else None


class _People(Section):
    """A class of its own, so that these are known by the time that listen is checked."""

    accounts_file: Path | None = Field(
        default=None,
        examples=["accounts.json"],
        description="Where `iwf accounts` keeps them, if not in accounts.json in state.directory. "
        "If this is set, the API asks for a credential even while the file is missing.",
    )
    oidc: OidcSettings | None = Field(
        default=None, description="An OpenID Connect provider whose tokens the API accepts."
    )


class AdminSettings(TokenSettings, _People):
    tls: AdminTlsSettings | None = Field(default=None, description="HTTPS instead of HTTP.")
    audit: AuditSettings = Field(default=AuditSettings(), description="The audit log.")

    def accounts_place(self, state_directory: Path) -> Path:
        return self.accounts_file or state_directory / "accounts.json"


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least severe lines that are written."
    )
    rate: int = Field(
        default=100,
        ge=0,
        description="Lines a second for each kind of event; 0 is no limit. Lines about a REC "
        "are never held back.",
    )


class RecordSettings(Section):
    enabled: bool = Field(default=True, description="Write a record of each call and message.")
    directory: Path | None = Field(
        default=None,
        examples=["records"],
        description="Where they go, if not to records/ in state.directory.",
    )
    file_size: float = Field(
        default=64.0, gt=0, description="Megabytes after which a new file begins, as at 00:00 UTC."
    )
    total_size: float = Field(
        default=4096.0, ge=0, description="Megabytes beyond which the oldest go; 0 is no limit."
    )
    keep_days: float = Field(
        default=90.0, ge=0, description="Days after which a file is deleted; 0 is never."
    )

    def place(self, state_directory: Path) -> Path:
        return self.directory or state_directory / "records"


class TimelineSettings(Section):
    calls: Literal["group", "all", "none"] = Field(
        default="group",
        description='Which calls get one: "group" for RECs, group calls and broadcasts, "all" for '
        'private calls too, or "none". A timeline holds the SIP messages, without their keys.',
    )
    directory: Path | None = Field(
        default=None,
        examples=["timelines"],
        description="Where they go, if not to timelines/ in state.directory. The nodes of a "
        "cluster may share one.",
    )
    total_size: float = Field(
        default=2048.0, ge=0, description="Megabytes beyond which the oldest go; 0 is no limit."
    )
    keep_days: float = Field(
        default=90.0, ge=0, description="Days after which a timeline is deleted; 0 is never."
    )

    def place(self, state_directory: Path) -> Path:
        return self.directory or state_directory / "timelines"


def _collector(text: str) -> str:
    host, port = _socket_address(text.strip().lower().removeprefix("udp:"))
    if not port:
        raise ValueError(f"{text!r}: the port must be from 1 to 65535")
    return host_port(("127.0.0.1" if host == "localhost" else host, port))


class TraceSettings(Section):
    enabled: bool = Field(
        default=False,
        description="Write all SIP to pcapng. The API can switch this too. A trace holds the "
        "text of messages.",
    )
    directory: Path | None = Field(
        default=None,
        examples=["trace"],
        description="Where it goes, if not to trace/ in state.directory.",
    )
    file_size: float = Field(
        default=32.0, gt=0, description="Megabytes after which a new file begins."
    )
    total_size: float = Field(
        default=512.0, ge=0, description="Megabytes beyond which the oldest go; 0 is no limit."
    )
    hep: Annotated[str, AfterValidator(_collector)] | None = Field(
        default=None,
        examples=["127.0.0.1:9060"],
        description="Address and UDP port of a Homer collector, which gets all SIP as HEP 3.",
    )
    hep_id: int = Field(default=2001, ge=0, lt=1 << 32, description="Our capture agent ID.")
    hep_password: Annotated[SecretStr, Field(max_length=256)] | None = Field(
        default=None, examples=["myHep"], description="The collector's authentication key."
    )

    @property
    def hep_address(self) -> Address | None:
        return _socket_address(self.hep) if self.hep else None
