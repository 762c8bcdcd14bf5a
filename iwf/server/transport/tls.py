"""TLS with mutual authentication (RFC 3261 26.3.1)."""

import ipaddress
import ssl
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwf.sip.settings import TlsSettings
from iwf.sip.transport import is_ip_address


class TlsError(Exception):
    """A certificate or key cannot be used. The text names the file and the cause."""


@dataclass(frozen=True)
class TlsContexts:
    server: ssl.SSLContext
    client: ssl.SSLContext
    settings: TlsSettings
    revoked: bytes  # the revocation lists, to tell when they change

    @classmethod
    def load(cls, settings: TlsSettings, base: Path) -> "TlsContexts":
        """Only `ca` is trusted, never the system's authorities. Raises TlsError."""
        server = _context(ssl.PROTOCOL_TLS_SERVER, settings, base)
        client = _context(ssl.PROTOCOL_TLS_CLIENT, settings, base)
        client.check_hostname = settings.verify_name
        return cls(server, client, settings, _read(base / settings.crl) if settings.crl else b"")

    def objection(self, certificate: Mapping[str, Any], configured: Collection[str]) -> str | None:
        """To a peer that has connected to us, and is configured under those names, if any."""
        wanted = [*configured, *self.settings.names]
        shown = [
            _plain(name)
            for kind, name in certificate.get("subjectAltName", ())
            if kind in ("DNS", "IP Address") or (kind == "URI" and name.startswith("sip:"))
        ]
        if not (self.settings.verify_name and wanted) or any(_names(shown, n) for n in wanted):
            return None
        named = ", ".join(shown[:4]) or "nobody"
        return f"its certificate names {named}, and not {' or '.join(wanted[:4])} (see tls.names)"


def _plain(name: str) -> str:
    name = name.strip().lower().removeprefix("sip:")  # RFC 5922 7.1
    try:
        return str(ipaddress.ip_address(name))
    except ValueError:
        return name.removesuffix(".")


def _names(shown: Collection[str], name: str) -> bool:
    """A wildcard stands for one label, as it does when we connect."""
    name = _plain(name)
    return name in shown or (not is_ip_address(name) and f"*.{name.partition('.')[2]}" in shown)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise TlsError(f"{path}: {error.strerror}") from None


def _check_revocations(context: ssl.SSLContext, crl: Path) -> None:
    """OpenSSL would trust any certificate that it found in that file."""
    text = _read(crl)
    if b"-BEGIN X509 CRL-" not in text or b"CERTIFICATE-" in text:
        raise TlsError(f"{crl}: it must hold PEM revocation lists, and no certificate")
    try:
        context.load_verify_locations(crl)
    except ssl.SSLError:
        raise TlsError(f"{crl}: a revocation list in it is damaged") from None
    context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN


def _context(protocol: int, settings: TlsSettings, base: Path) -> ssl.SSLContext:
    certificate, key, ca = base / settings.certificate, base / settings.key, base / settings.ca
    for path in (certificate, key, ca):
        _read(path)

    def passphrase() -> str:  # OpenSSL would otherwise ask on the terminal
        raise TlsError(f"{key}: the key is encrypted; store it without a passphrase")

    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.verify_mode = ssl.CERT_REQUIRED
    # So that `ca` may hold an intermediate authority, or a peer's own certificate.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(ca)
    except ssl.SSLError:
        raise TlsError(f"{ca}: it holds no PEM certificate") from None
    if settings.crl:
        _check_revocations(context, base / settings.crl)
    try:
        context.load_cert_chain(certificate, key, passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise TlsError(f"{key}: it is not the key of {certificate}") from None
        why = cause(error) if error.reason else "they are not a PEM certificate and a PEM key"
        raise TlsError(f"{certificate} and {key}: {why}") from None
    return context


def cause(error: ssl.SSLError) -> str:
    """OpenSSL's reason, without its source file and line."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused: {error.verify_message}"
    return f"TLS: {(error.reason or 'failed').lower().replace('_', ' ')}"
