"""A throw-away authority and its certificates, for the bench."""

import os
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from iwf.sip.transport import is_ip_address

_PEM = serialization.Encoding.PEM


def write_private(path: Path, data: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


def write_certificates(folder: Path, holders: Mapping[str, Sequence[str]]) -> None:
    """`ca.crt`, and a `.crt` and a `.key` for each holder, with its names and addresses."""
    folder.mkdir(parents=True, exist_ok=True)
    authority, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    issuer = _name("FRMCS bench authority")
    for holder, names in {"ca": (), **holders}.items():
        key, is_ca = (
            authority if holder == "ca" else ec.generate_private_key(ec.SECP256R1()),
            holder == "ca",
        )
        subject = issuer if is_ca else _name(names[0])
        lifetime = now - timedelta(days=1), now + timedelta(days=365)
        builder = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), *lifetime
        )
        usage = x509.KeyUsage(True, False, False, False, False, is_ca, is_ca, False, False)
        builder = builder.add_extension(x509.BasicConstraints(is_ca, None), True).add_extension(
            usage, True
        )
        extensions: list[x509.ExtensionType] = [
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()),
        ]
        if names:
            extensions.append(
                x509.SubjectAlternativeName(
                    [
                        x509.IPAddress(ip_address(n)) if is_ip_address(n) else x509.DNSName(n)
                        for n in names
                    ]
                )
            )
        for extension in extensions:
            builder = builder.add_extension(extension, False)
        (folder / f"{holder}.crt").write_bytes(
            builder.sign(authority, hashes.SHA256()).public_bytes(_PEM)
        )
        private = key.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_private(folder / f"{holder}.key", private)
