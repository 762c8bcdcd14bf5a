"""TLS with mutual authentication (RFC 3261 26.3.1)."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from iwf.sip.settings import TlsSettings


class TlsError(Exception):
    """A certificate or key cannot be used. The text names the file and the cause."""


@dataclass(frozen=True)
class TlsContexts:
    server: ssl.SSLContext
    client: ssl.SSLContext

    @classmethod
    def load(cls, settings: TlsSettings, base: Path) -> "TlsContexts":
        """Only `ca` is trusted, never the system's authorities. Raises TlsError."""
        server = _context(ssl.PROTOCOL_TLS_SERVER, settings, base)
        client = _context(ssl.PROTOCOL_TLS_CLIENT, settings, base)
        client.check_hostname = settings.verify_name
        return cls(server, client)


def _context(protocol: int, settings: TlsSettings, base: Path) -> ssl.SSLContext:
    certificate, key, ca = base / settings.certificate, base / settings.key, base / settings.ca
    for path in (certificate, key, ca):
        try:
            path.open("rb").close()
        except OSError as error:
            raise TlsError(f"{path}: {error.strerror}") from None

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
