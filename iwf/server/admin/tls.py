"""The admin listener's TLS."""

import ssl
from collections.abc import Iterator
from pathlib import Path

from iwf.base.settings import Problem
from iwf.config import Config
from iwf.config.admin import AdminTlsSettings, OidcSettings
from iwf.server.transport.tls import TlsContexts, TlsError
from iwf.sip.settings import TlsSettings


def listener_context(tls: AdminTlsSettings, base: Path) -> ssl.SSLContext:
    """Raises TlsError."""
    files = {"certificate": tls.certificate, "key": tls.key, "ca": tls.ca or tls.certificate}
    context = TlsContexts.load(TlsSettings.model_validate({**files, "crl": tls.crl}), base).server
    if not tls.ca:
        context.verify_mode = ssl.CERT_NONE
    elif not tls.require_certificate:
        context.verify_mode = ssl.CERT_OPTIONAL
    context.set_alpn_protocols(["http/1.1"])
    return context


def provider_context(oidc: OidcSettings, base: Path) -> ssl.SSLContext:
    """Raises TlsError."""
    ca = base / oidc.ca if oidc.ca else None
    try:
        return ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise TlsError(f"{ca}: it holds no PEM certificate") from None
    except OSError as error:
        raise TlsError(f"{ca}: {error.strerror}") from None


def admin_problems(config: Config) -> Iterator[Problem]:
    admin, base = config.settings.admin, config.path.parent
    try:
        if admin.tls:
            listener_context(admin.tls, base)
    except TlsError as error:
        yield Problem(config.path, None, f"admin.tls: {error}")
    try:
        if admin.oidc and admin.oidc.ca:
            provider_context(admin.oidc, base)
    except TlsError as error:
        yield Problem(config.path, None, f"admin.oidc.ca: {error}")
