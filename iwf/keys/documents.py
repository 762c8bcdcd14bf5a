"""A KMS's responses (TS 33.180 D.2, D.3), read and written."""

import base64
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography.hazmat.primitives import keywrap
from lxml import etree

from iwf.keys import wolfssl
from iwf.keys.fault import KeyFault, Malformed
from iwf.keys.ring import Certificate, KeySet, shown
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError

PATH = "/keymanagement/identity/v1"
_NAMESPACES = (
    'xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
)
_ROOTS = ("KmsResponse", "SignedKmsResponse", "KmsCertificate", "SignedKmsCertificate")
_LONGEST_TEXT = 1000


class Response(NamedTuple):
    certificates: list[Certificate]
    sets: list[KeySet]


class _Fields:
    """No error quotes a value, as it may be a key."""

    def __init__(self, element: etree._Element) -> None:
        self._name = xml.name_of(element)
        self.children = {xml.name_of(child): child for child in element}

    def optional(self, name: str) -> str | None:
        child = self.children.get(name)
        return None if child is None else (child.text or "").strip() or None

    def text(self, name: str) -> str:
        if (text := self.optional(name)) is None or len(text) > _LONGEST_TEXT:
            raise self.fault(name, "is missing" if text is None else "is too long")
        return text

    def number(self, name: str, least: int = 0) -> int:
        text = self.text(name)
        if not (text.isascii() and text.isdigit() and len(text) < 12 and int(text) >= least):
            raise self.fault(name, f"is not a whole number from {least} on")
        return int(text)

    def flag(self, name: str) -> bool:
        return (self.optional(name) or "").lower() in ("true", "1")

    def time(self, name: str) -> float | None:
        try:
            time = datetime.fromisoformat(text) if (text := self.optional(name)) else None
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time else None
        except (ValueError, OverflowError):
            raise self.fault(name, "is not a date and a time") from None

    def key(self, name: str, length: int, transport_key: bytes | None = None) -> bytes:
        child = self.children.get(name)
        if child is not None and len(child):
            value = self._unwrapped(name, child, transport_key)
            value = value if any(value[length:]) else value[:length]
        else:
            try:
                value = bytes.fromhex("".join(self.text(name).split()))
            except ValueError:
                raise self.fault(name, "is not in hexadecimal") from None
        if length == wolfssl.ECCSI_SECRET:  # a number, whose leading zeros may be left out
            value = value.lstrip(b"\0").rjust(length, b"\0")
        elif len(value) == length and value[0] != 4:
            raise self.fault(name, "does not begin with 04")
        if len(value) != length:
            raise self.fault(name, f"has {len(value)} bytes, not {length}")
        return value

    def _unwrapped(self, name: str, child: etree._Element, transport_key: bytes | None) -> bytes:
        if transport_key is None:
            raise self.fault(name, "is encrypted; set transport_key_file")
        text = next((e.text for e in child.iter() if xml.name_of(e) == "CipherValue"), None)
        for unwrap in (keywrap.aes_key_unwrap_with_padding, keywrap.aes_key_unwrap):
            try:
                return unwrap(transport_key, base64.b64decode(text or ""))
            except (keywrap.InvalidUnwrap, ValueError):
                continue
        raise self.fault(name, "cannot be decrypted with the key in transport_key_file")

    def fault(self, name: str, why: str) -> Malformed:
        return Malformed(f"{name} of a {self._name} {why}")


def read(data: bytes, transport_key: bytes | None = None) -> Response:
    """Of init, keyprov or certcache, or a lone certificate. Raises KeyFault."""
    root = _root(data)
    for error in _named(root, "KmsError"):
        fields = _Fields(error)
        words = f"{fields.optional('ErrorCode')}: {fields.optional('ErrorMsg')}"
        raise KeyFault(f"the KMS reports error {shown(words)}")
    return Response(
        [_certificate(_Fields(element)) for element in _named(root, "KmsCertificate")],
        [_key_set(_Fields(element), transport_key) for element in _named(root, "KmsKeySet")],
    )


def _root(data: bytes) -> etree._Element:
    for name in _ROOTS:
        try:
            return xml.parse(data, name)
        except SipSyntaxError as error:
            if "is not XML" in str(error):  # libxml2's words may quote a key
                raise Malformed("it is not well-formed XML") from None
            if "has the root" not in str(error):
                raise Malformed(str(error)) from None
    raise Malformed("it is not a KmsResponse or a KmsCertificate")


def _named(root: etree._Element, name: str) -> Iterator[etree._Element]:
    return (element for element in root.iter() if xml.name_of(element) == name)


def _certificate(fields: _Fields) -> Certificate:
    if fields.text("UserIdFormat") != "2":
        raise fields.fault("UserIdFormat", "is not 2, the format of TS 33.180 F.2.1")
    if fields.optional("ParameterSet") not in (None, "1"):
        raise fields.fault("ParameterSet", "is not 1")
    listed = fields.children.get("KmsDomainList")
    domains = () if listed is None else (xml.text_of(each).lower() for each in listed)
    return Certificate(
        fields.text("KmsUri"),
        fields.number("UserKeyPeriod", 1),
        fields.number("UserKeyOffset"),
        fields.key("PubEncKey", wolfssl.SAKKE_POINT),
        fields.key("PubAuthKey", wolfssl.ECCSI_POINT),
        fields.time("ValidFrom"),
        fields.time("ValidTo"),
        fields.flag("Revoked"),
        tuple(filter(None, domains)),
    )


def _key_set(fields: _Fields, transport_key: bytes | None) -> KeySet:
    return KeySet(
        fields.text("KmsUri"),
        fields.text("UserUri"),
        fields.number("KeyPeriodNo"),
        fields.key("UserDecryptKey", wolfssl.SAKKE_POINT, transport_key),
        fields.key("UserSigningKeySSK", wolfssl.ECCSI_SECRET, transport_key),
        fields.key("UserPubTokenPVT", wolfssl.ECCSI_POINT, transport_key),
        fields.time("ValidTo"),
        fields.flag("Revoked"),
    )


def _element(name: str, value: object, attributes: str = "") -> str:
    if value is None:
        return ""
    text = value.hex().upper() if isinstance(value, bytes) else xml.escape(str(value))
    return f"<{name}{attributes}>{text}</{name}>\n"


def _time(time: float | None) -> str | None:
    return None if time is None else f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _certificate_text(kms: Certificate, attributes: str) -> str:
    domains = "".join(_element("KmsDomain", domain) for domain in kms.domains)
    return (
        f'<KmsCertificate {attributes} Version="1.1.0">\n'
        + _element("KmsUri", kms.uri)
        + _element("ValidFrom", _time(kms.valid_from))
        + _element("ValidTo", _time(kms.valid_to))
        + _element("Revoked", "true" if kms.revoked else None)
        + _element("UserIdFormat", 2)
        + _element("UserKeyPeriod", kms.period)
        + _element("UserKeyOffset", kms.offset)
        + _element("PubEncKey", kms.z)
        + _element("PubAuthKey", kms.kpak)
        + _element("ParameterSet", 1)
        + (f"<KmsDomainList>\n{domains}</KmsDomainList>\n" if domains else "")
        + "</KmsCertificate>\n"
    )


def write_certificate(kms: Certificate) -> bytes:
    """As another system imports it. It says that protection ends here (annex L)."""
    attributes = f'{_NAMESPACES} Role="External" IsSecurityGateway="true"'
    return (xml.DECLARATION + _certificate_text(kms, attributes)).encode()


def _response(kms: Certificate, user: str, now: float, request: str, message: str) -> bytes:
    return (
        f'{xml.DECLARATION}<KmsResponse {_NAMESPACES} Version="1.0.0">\n'
        + _element("UserUri", user)
        + _element("KmsUri", kms.uri)
        + _element("Time", _time(now))
        + _element("ClientReqUrl", f"https://{kms.uri}{PATH}/{request}")
        + f"<KmsMessage>\n{message}</KmsMessage>\n</KmsResponse>\n"
    ).encode()


def write_init(kms: Certificate, user: str, now: float) -> bytes:
    certificate = _certificate_text(kms, 'Role="Root"')
    return _response(
        kms, user, now, "init", f'<KmsInit Version="1.0.0">\n{certificate}</KmsInit>\n'
    )


def write_keyprov(kms: Certificate, user: str, now: float, sets: Iterable[KeySet]) -> bytes:
    plain = ' xsi:type="KeyContentType"'
    texts = (
        '<KmsKeySet Version="1.1.0">\n'
        + _element("KmsUri", kms.uri)
        + _element("UserUri", each.identity)
        + _element("UserID", kms.uid(each.identity, each.period).hex())
        + _element("ValidTo", _time(each.valid_to))
        + _element("KeyPeriodNo", each.period)
        + _element("Revoked", "true" if each.revoked else None)
        + _element("UserDecryptKey", each.rsk, plain)
        + _element("UserSigningKeySSK", each.ssk, plain)
        + _element("UserPubTokenPVT", each.pvt, plain)
        + "</KmsKeySet>\n"
        for each in sets
    )
    message = f'<KmsKeyProv Version="1.0.0">\n{"".join(texts)}</KmsKeyProv>\n'
    return _response(kms, user, now, "keyprov", message)
