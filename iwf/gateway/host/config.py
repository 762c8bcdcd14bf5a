"""Loads a gateway's configuration file, with the certificates and the token that it names."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import Field

from iwf.base.document import Document
from iwf.base.settings import ConfigError
from iwf.config.operations import LogSettings, TokenSettings
from iwf.gateway.settings import GatewaySettings
from iwf.server.transport.tls import TlsContexts, TlsError

VERSION = 1


class GatewayLog(LogSettings):
    # OB 7.2.7 and TS 6.2.6 want every request in the log.
    rate: int = Field(default=0, ge=0, description="Lines a second for each event; 0 is no limit.")


class Settings(GatewaySettings):
    admin: TokenSettings = TokenSettings(listen="127.0.0.1:8081")
    log: GatewayLog = GatewayLog()


@dataclass(frozen=True)
class Config:
    folder: Path
    settings: Settings
    api_tls: ssl.SSLContext
    web_tls: ssl.SSLContext
    admin_token: str | None = field(repr=False)


def is_gateway_file(path: Path) -> bool:
    try:
        return "gateway" in Document(path, VERSION).data
    except ConfigError:
        return False


def load_gateway(path: Path) -> Config:
    """Raises ConfigError."""
    document, folder = Document(path, VERSION), path.absolute().parent
    settings = document.validate(Settings)
    faults, contexts, token = list(settings.faults()), {}, None
    for table, tls in (("api", settings.api.tls), ("client", settings.client.tls)):
        try:
            if tls:
                contexts[table] = TlsContexts.load(tls, folder)
        except TlsError as error:
            faults.append(((table, "tls"), str(error)))
    try:
        token = settings.admin.read_token(folder)
    except ValueError as error:
        faults.append((("admin", "token_file"), str(error)))
    if faults:
        raise ConfigError(
            [document.problem(keys, f"{'.'.join(keys)}: {why}") for keys, why in faults]
        )
    api = contexts["api"].server
    api.verify_mode = ssl.CERT_OPTIONAL  # so that a client without one can be given its 401
    api.minimum_version = ssl.TLSVersion.TLSv1_3
    api.set_alpn_protocols(["h2"])
    web = contexts["client"].client if "client" in contexts else ssl.create_default_context()
    web.check_hostname = True  # it gets passwords
    return Config(folder, settings, api, web, token)
