"""Integrity of whole XML bodies: one XML signature each (TS 33.180 9.3.5, TS 24.379 6.6.3)."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from urllib.parse import quote, unquote

from lxml import etree

from iwf.keys.fault import KeyFault
from iwf.keys.xml_keys import XmlKey, from_base64, named, to_base64
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError
from iwf.sip.multipart import MAX_PARTS

CONTENT_TYPE = "application/vnd.3gpp.mcptt-signed+xml"
_NAMESPACE = "urn:3gpp:ns:mcpttSignedDoc:1.0"
_DSIG = "http://www.w3.org/2000/09/xmldsig#"
_HMAC = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
_SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
# Versions 1.0 and 1.1 differ only over xml:id and xml:base, for which a signature has no use.
_INCLUSIVE = (
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/2006/12/xml-c14n11",
)


def sign(bodies: Mapping[str, bytes], key: XmlKey) -> bytes:
    """`bodies` are by Content-ID, without its angle brackets."""
    signatures = "".join(_signature(name, data, key) for name, data in bodies.items())
    return f'{xml.DECLARATION}<signatures xmlns="{_NAMESPACE}">{signatures}</signatures>'.encode()


def _signature(content_id: str, data: bytes, key: XmlKey) -> str:
    """SignedInfo is written in its canonical form, so that it is signed as it stands."""
    info = (
        f'<SignedInfo xmlns="{_DSIG}">'
        f'<CanonicalizationMethod Algorithm="{_EXCLUSIVE}"></CanonicalizationMethod>'
        f'<SignatureMethod Algorithm="{_HMAC}"></SignatureMethod>'
        f'<Reference URI="cid:{quote(content_id, safe="@")}">'
        f'<DigestMethod Algorithm="{_SHA256}"></DigestMethod>'
        f"<DigestValue>{to_base64(hashlib.sha256(data).digest())}</DigestValue>"
        "</Reference></SignedInfo>"
    )
    value = to_base64(hmac.digest(key.integrity, info.encode(), "sha256"))
    return (
        f'<Signature xmlns="{_DSIG}">{info}<SignatureValue>{value}</SignatureValue>'
        f"<KeyInfo><KeyName>{key.name}</KeyName></KeyInfo></Signature>"
    )


def verify(document: bytes, bodies: Mapping[str, bytes], keys: Sequence[XmlKey]) -> set[str]:
    """The Content-IDs that are signed. Raises KeyFault if any signature fails."""
    try:
        signatures = xml.parse(document, "signatures").findall(".//{*}Signature")
        if not 0 < len(signatures) <= MAX_PARTS:
            raise KeyFault(f"the signatures body has {len(signatures)} signatures")
        return {name for each in signatures for name in _verified(each, bodies, keys)}
    except SipSyntaxError as error:
        raise KeyFault(str(error)) from None


def _verified(
    signature: etree._Element, bodies: Mapping[str, bytes], keys: Sequence[XmlKey]
) -> list[str]:
    info = _child(signature, "SignedInfo")
    _require(_child(info, "SignatureMethod"), _HMAC)
    signed = _canonical(info, _child(info, "CanonicalizationMethod"))
    value = from_base64(_child(signature, "SignatureValue").text, "a SignatureValue")
    keys = named(keys, signature.findtext("{*}KeyInfo/{*}KeyName"))
    if not any(
        hmac.compare_digest(hmac.digest(k.integrity, signed, "sha256"), value) for k in keys
    ):
        raise KeyFault(
            f"a signature is wrong under SPK {keys[0].key_id:08x}: it was altered, "
            "or the key or the sender's identity differs from ours"
        )
    references = info.findall("{*}Reference")
    if not 0 < len(references) <= MAX_PARTS:
        raise KeyFault(f"a signature has {len(references)} references")
    return [_referred(reference, bodies) for reference in references]


def _referred(reference: etree._Element, bodies: Mapping[str, bytes]) -> str:
    """Only a part of the same message can be meant; nothing is fetched."""
    scheme, _, name = unquote(reference.get("URI", "")).partition(":")
    if scheme.lower() != "cid" or (data := bodies.get(name)) is None:
        raise KeyFault(f"a signature is for {name[:60]!r}, which is no part of the message")
    transforms = reference.findall("{*}Transforms/{*}Transform")
    if len(transforms) > 1:
        raise KeyFault("a signature has more than one transform")
    for transform in transforms:
        data = _canonical(xml.parse_any(data, "signed"), transform)
    _require(_child(reference, "DigestMethod"), _SHA256)
    digest = from_base64(_child(reference, "DigestValue").text, "a DigestValue")
    if not hmac.compare_digest(hashlib.sha256(data).digest(), digest):
        raise KeyFault(f"the body {name[:60]!r} was altered after it was signed")
    return name


def _canonical(element: etree._Element, method: etree._Element) -> bytes:
    algorithm = method.get("Algorithm", "").removesuffix("WithComments")
    exclusive = algorithm == _EXCLUSIVE
    if not exclusive and algorithm.removesuffix("#") not in _INCLUSIVE:
        raise KeyFault(f"the canonical form {algorithm[:80]!r} is not supported")
    listed = method.find("{*}InclusiveNamespaces")
    prefixes = listed.get("PrefixList", "").split() if listed is not None and exclusive else []
    # lxml gets the namespaces of an inner element wrong, so it is made a document first.
    alone = xml.parse(etree.tostring(element, with_tail=False), xml.name_of(element))
    try:
        return etree.tostring(
            alone, method="c14n", exclusive=exclusive, inclusive_ns_prefixes=prefixes or None
        )
    except etree.LxmlError:
        raise KeyFault("what is signed has no canonical form") from None


def _child(parent: etree._Element, name: str) -> etree._Element:
    found = parent.findall(f"{{*}}{name}")
    if len(found) != 1:
        raise KeyFault(f"a signature has {len(found)} {name} elements, and needs one")
    return found[0]


def _require(method: etree._Element, algorithm: str) -> None:
    if (found := method.get("Algorithm", "")) != algorithm:
        raise KeyFault(f"{xml.name_of(method)} is {found[:80]!r}, and not {algorithm}")
