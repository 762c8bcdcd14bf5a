"""Confidentiality of XML elements and URI attributes (TS 33.180 9.3.4, TS 24.379 6.6.2)."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from lxml import etree

from iwf.keys.fault import KeyFault
from iwf.keys.xml_keys import XmlKey, from_base64, named, to_base64
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError

_XENC = "http://www.w3.org/2001/04/xmlenc#"
_DSIG = "http://www.w3.org/2000/09/xmldsig#"
_GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
_URI_GCM = "128-aes-gcm"
_DOMAIN = "mc1-encryption.3gppnetwork.org"
_IV, _TAG = 12, 16
_ENCRYPTED_URI = re.compile(r"sip:([^;@]*)((?:;[^;@]*)+)@mc1-encryption\.[^@]*", re.IGNORECASE)

# These name a party, so a policy of `require` refuses them in the clear.
_PARTIES = frozenset(
    f"{service}-{name}"
    for service in ("mcptt", "mcdata")
    for name in ("request-uri", "calling-user-id", "called-party-id", "calling-group-id")
)
# Makers differ on these. We encrypt them, and read them either way.
_ELEMENTS = _PARTIES | {
    "mcptt-access-token",
    "mcptt-client-id",
    "functional-alias-URI",
    "called-functional-alias-URI",
    "longitude",
    "latitude",
}
_RECIPIENT = ("entry", "uri")
_ATTRIBUTES = (_RECIPIENT, ("presence", "entity"), ("tuple", "id"), ("affiliation", "client"))

Random = Callable[[int], bytes]


class Decrypted(NamedTuple):
    data: bytes
    encrypted: int  # how many values were
    exposed: str | None  # the first element that named a party in the clear


def encrypt(data: bytes, root_name: str, key: XmlKey, random: Random) -> bytes:
    """Of one of our own bodies."""
    root, cipher = xml.parse(data, root_name), AESGCM(key.cipher)

    def sealed(plain: bytes) -> tuple[bytes, bytes]:
        return (iv := random(_IV)), cipher.encrypt(iv, plain, None)

    for element in list(root.iter("*")):
        name = xml.name_of(element)
        for owner, attribute in _ATTRIBUTES:
            if name == owner and (uri := element.get(attribute)):
                iv, text = map(to_base64, sealed(uri.encode()))
                parameters = f"iv={iv};key-id={key.name};alg={_URI_GCM}"
                element.set(attribute, f"sip:{text};{parameters}@{_DOMAIN}")
        if name in _ELEMENTS and element.get("type") == "Normal":
            _replace_content(element, b"".join(sealed(_content_of(element))), key)
    return _written(root)


def _content_of(element: etree._Element) -> bytes:
    children = b"".join(etree.tostring(child, encoding="UTF-8") for child in element)
    return xml.escape(element.text or "").encode() + children


def _replace_content(element: etree._Element, value: bytes, key: XmlKey) -> None:
    element.text = None
    del element[:]
    element.set("type", "Encrypted")
    namespaces = {"xenc": _XENC, "ds": _DSIG}
    data = etree.SubElement(element, f"{{{_XENC}}}EncryptedData", nsmap=namespaces)
    data.set("Type", f"{_XENC}Content")
    etree.SubElement(data, f"{{{_XENC}}}EncryptionMethod", Algorithm=_GCM)
    info = etree.SubElement(data, f"{{{_DSIG}}}KeyInfo")
    etree.SubElement(info, f"{{{_DSIG}}}KeyName").text = key.name
    holder = etree.SubElement(data, f"{{{_XENC}}}CipherData")
    etree.SubElement(holder, f"{{{_XENC}}}CipherValue").text = to_base64(value)


def is_encrypted(data: bytes) -> bool:
    """A quick look, which may take a body for encrypted that is not."""
    return b"EncryptedData" in data or b"@mc1-encryption." in data


def decrypt(data: bytes, root_name: str, keys: Sequence[XmlKey]) -> Decrypted:
    """Raises KeyFault, whose text quotes nothing that was encrypted, or SipSyntaxError."""
    root, count, exposed = xml.parse(data, root_name), 0, None
    elements = [root]
    while elements:
        element = elements.pop()
        name = xml.name_of(element)
        for attribute, value in element.items():
            if match := _ENCRYPTED_URI.fullmatch(str(value).strip()):
                _set(element, str(attribute), _decrypt_uri(match, keys))
                count += 1
            elif (name, attribute) == _RECIPIENT:
                exposed = name
        encrypted = [child for child in element if xml.name_of(child) == "EncryptedData"]
        if not encrypted:
            exposed = name if name.lower() in _PARTIES else exposed
            elements += element
        elif len(element) > 1 or (element.text or "").strip():
            raise KeyFault(f"{name[:40]} has content beside what is encrypted")
        else:
            _restore_content(element, _decrypt_element(encrypted[0], keys))
            count += 1
    return Decrypted(_written(root) if count else data, count, exposed)


def _set(element: etree._Element, attribute: str, plain: bytes) -> None:
    try:
        element.set(attribute, plain.decode())
    except ValueError:
        raise KeyFault("a decrypted URI is not text") from None


def _decrypt_uri(match: re.Match[str], keys: Sequence[XmlKey]) -> bytes:
    pairs = (item.partition("=") for item in match[2].split(";"))
    parameters = {name.lower(): unquote(value) for name, _, value in pairs}
    if (algorithm := parameters.get("alg", _URI_GCM)).lower() != _URI_GCM:
        raise KeyFault(f"a URI is encrypted with {algorithm[:40]!r}, and not with {_URI_GCM}")
    iv = from_base64(parameters.get("iv"), "a URI's iv")
    sealed = from_base64(unquote(match[1]), "an encrypted URI")
    return _opened(iv, sealed, named(keys, parameters.get("key-id")))


def _decrypt_element(data: etree._Element, keys: Sequence[XmlKey]) -> bytes:
    method = data.find("{*}EncryptionMethod")
    if method is not None and (algorithm := method.get("Algorithm", "")) != _GCM:
        raise KeyFault(f"an element is encrypted with {algorithm[:80]!r}, and not with aes128-gcm")
    value = from_base64(data.findtext("{*}CipherData/{*}CipherValue"), "a CipherValue")
    return _opened(value[:_IV], value[_IV:], named(keys, data.findtext("{*}KeyInfo/{*}KeyName")))


def _opened(iv: bytes, sealed: bytes, keys: Sequence[XmlKey]) -> bytes:
    if len(iv) != _IV or len(sealed) < _TAG:
        raise KeyFault("an encrypted value is cut short")
    for key in keys:
        try:
            return AESGCM(key.cipher).decrypt(iv, sealed, None)
        except InvalidTag:
            continue
    raise KeyFault(
        f"a value does not decrypt under SPK {keys[0].key_id:08x}: it was altered, "
        "or the key or the sender's identity differs from ours"
    )


def _restore_content(element: etree._Element, plain: bytes) -> None:
    """The content is read with the prefixes that are in force at its place (xmlenc 4.3.3)."""
    declared = "".join(
        f' xmlns{f":{prefix}" if prefix else ""}="{xml.escape_attribute(uri)}"'
        for prefix, uri in element.nsmap.items()
    )
    try:
        content = xml.parse(f"<content{declared}>".encode() + plain + b"</content>", "content")
    except SipSyntaxError:
        raise KeyFault(f"the content of {xml.name_of(element)[:40]} is not XML") from None
    element.text = content.text
    element[:] = list(content)
    if element.get("type") is not None:
        element.set("type", "Normal")


def _written(root: etree._Element) -> bytes:
    return xml.DECLARATION.encode() + etree.tostring(root, encoding="UTF-8")
