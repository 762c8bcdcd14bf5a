"""state.url and the [state.redis] table."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from pydantic import Field, SecretStr, model_validator

from iwf.base.net import Address, host_port
from iwf.base.settings import Section

_URL = re.compile(
    r"(?:redis|valkey)(?P<tls>s)?(?P<sentinel>\+sentinel)?://"
    r"(?:(?P<user>[^:@/]*):(?P<password>.*)@)?(?P<hosts>[^@/?#]+)(?P<path>/[^@?#]*)?"
)
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_][A-Za-z0-9._-]*))(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class RedisUrl:
    hosts: tuple[Address, ...]  # the server, or the sentinels
    master: str | None  # the name by which sentinels know the server
    database: int
    tls: bool
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "RedisUrl":
        """No error quotes the URL, which may hold a password."""
        url = _URL.fullmatch(text.strip())
        if not url:
            raise ValueError(
                "must be like redis://[[user]:password@]host[:port][/database], or"
                " redis+sentinel://host[:port],host[:port]/master; rediss for TLS"
            )
        path = [segment for segment in (url["path"] or "").split("/") if segment]
        if url["sentinel"] and not path:
            raise ValueError("the sentinels must be followed by /name, the name of their master")
        master = unquote(path.pop(0)) if url["sentinel"] else None
        if not re.fullmatch("[0-9]{0,5}", database := "/".join(path)):
            raise ValueError("the database must be a number")
        hosts = tuple(_host(item, 26379 if master else 6379) for item in url["hosts"].split(","))
        if len(hosts) > 1 and not master:
            raise ValueError("only redis+sentinel:// takes several hosts")
        user, password = (unquote(url[name] or "") or None for name in ("user", "password"))
        return cls(hosts, master, int(database or 0), bool(url["tls"]), user, password)

    def __str__(self) -> str:
        hosts = ", ".join(map(host_port, self.hosts))
        return f"Redis master {self.master} by {hosts}" if self.master else f"Redis at {hosts}"


def _host(text: str, default_port: int) -> Address:
    match = _HOST.fullmatch(text.strip())
    if not match or not 0 < (port := int(match[3] or default_port)) < 65536:
        raise ValueError("a host must be a name or an address, with a port from 1 to 65535")
    return match[1] or match[2], port


def check_url(url: SecretStr) -> SecretStr:
    RedisUrl.parse(url.get_secret_value())
    return url


class RedisSettings(Section):
    timeout: float = Field(
        default=0.5, gt=0, le=10, description="Seconds that Redis has to connect or to answer."
    )
    password_file: Path | None = Field(
        default=None,
        examples=["redis.password"],
        description="Holds the password, to keep it out of the URL.",
    )
    sentinel_password_file: Path | None = Field(
        default=None, examples=["sentinel.password"], description="Holds the sentinels' password."
    )
    ca: Path | None = Field(
        default=None,
        examples=["redis-ca.pem"],
        description="The authority that signs the servers' certificates, if the system lacks it.",
    )
    certificate: Path | None = Field(
        default=None, examples=["iwf.pem"], description="Ours, for a server that asks for one."
    )
    key: Path | None = Field(
        default=None, examples=["iwf.key"], description="Its key, unless in the same file."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.key and not self.certificate:
            raise ValueError("key is set, but certificate is not")
        return self
