"""Targets for what a secured MC server sends: protected XML, payloads, and group key documents.

Damage never passes a cipher, so `decrypted_xml` encrypts its input, as a peer with the key could.
"""

from contextlib import suppress
from functools import cache

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.base.clock import VirtualClock
from iwf.keys import group_documents, payload, xml_cipher, xml_signature
from iwf.keys.derive import Key
from iwf.keys.fault import KeyFault
from iwf.keys.group_files import Spk
from iwf.keys.xml_keys import to_base64
from iwf.mcx import gms
from iwf.mcx.guard import Guard, HopKeys
from iwf.mcx.wire import resource_lists, sds
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip import message
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.multipart import Content, Part, attach, parts_of
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings
from iwf.sip.transport import Hop

_SPK = Key(0x30000001, bytes(range(16)), bytes(16))
_KEYS = HopKeys.of([Spk(_SPK)], "sip:server@a", ["sip:server@a"])
_HOP = Hop("udp", "127.0.0.1", 5080)
_USER = "sip:user@a"
_INFO = McpttInfo("private", "sip:called@a", _USER, functional_alias="sip:alias@a")
_SIGNALLING = bytes([1]) + bytes(37)
_HEADERS = [
    ("Via", "SIP/2.0/UDP a;branch=z9hG4bK1"),
    *((name, "<sip:a@a>;tag=1") for name in ("From", "To")),
    ("Call-ID", "1"),
    ("CSeq", "1 NOTIFY"),
    ("Event", "xcap-diff"),
    ("Subscription-State", "active;expires=60"),
]
_REFUSED = (KeyFault, SipSyntaxError, RequestError)


@cache
def _guard() -> Guard:
    endpoint = Endpoint(VirtualClock(), None, Peers({}), SipSettings.model_validate({}), "a")
    demanded = ("confidentiality", "integrity", "sds")
    return Guard(endpoint, {"": _KEYS}, demanded, lambda *_: None, bytes)


def protected_message(data: bytes) -> None:
    """Whatever is done to the message, it names nobody but those whom its sender named."""
    with suppress(SipSyntaxError, RequestError):
        request = message.parse(data)
        _guard().open(request, _HOP)
        assert McpttInfo.read(parts_of(request)) in (None, _INFO)
        assert resource_lists.read(parts_of(request)) in ([], [_USER])
        if isinstance(request, message.Request):
            gms.read_notification(request)


def encrypted_xml(data: bytes) -> None:
    for root in ("mcpttinfo", "resource-lists"):
        with suppress(*_REFUSED):
            xml_cipher.decrypt(data, root, _KEYS.theirs)


def decrypted_xml(data: bytes) -> None:
    iv, sealed = bytes(12), AESGCM(_KEYS.ours.cipher).encrypt(bytes(12), data, None)
    value = f"<CipherData><CipherValue>{to_base64(iv + sealed)}</CipherValue></CipherData>"
    uri = f"sip:{to_base64(sealed)};iv={to_base64(iv)}@mc1-encryption.3gppnetwork.org"
    element = f"<mcptt-request-uri><EncryptedData>{value}</EncryptedData></mcptt-request-uri>"
    for body in (element, f'<entry uri="{uri}"/>'):
        with suppress(*_REFUSED):
            document = f"<mcpttinfo>{body}</mcpttinfo>".encode()
            opened = xml_cipher.decrypt(document, "mcpttinfo", _KEYS.theirs)
            McpttInfo.read([_INFO.part()._replace(data=opened.data)])


def xml_signatures(data: bytes) -> None:
    with suppress(KeyFault):
        bodies = {"signed@a": b"<a/>", "other@a": b"<b/>"}
        assert xml_signature.verify(data, bodies, _KEYS.theirs) == {"signed@a"}


def mcdata_payload(data: bytes) -> None:
    with suppress(KeyFault):
        if payload.is_signed(data):
            data = payload.Signed.parse(data).original
        assert payload.Protected.parse(data).open(_SPK) == _SIGNALLING


def group_keys(data: bytes) -> None:
    with suppress(KeyFault):
        group_documents.read(data)


def _message(*parts: Part) -> bytes:
    request = message.Request("NOTIFY", "sip:a@a", _HEADERS)
    attach(request, Content((), _guard().seal(parts, _HOP)))
    return bytes(request)


TARGETS = {
    target.__name__: target
    for target in (
        *(protected_message, encrypted_xml, decrypted_xml),
        *(xml_signatures, mcdata_payload, group_keys),
    )
}
_PROTECTED = payload.protect(_SIGNALLING, _SPK, 1, bytes(16))
_DIFF = group_documents.write_diff("https://a/", {"sip:group@a": [b"one", b"two"]})
SEEDS = {
    "protected_message": [
        _message(_INFO.part(), resource_lists.write(_USER)),
        _message(McdataInfo(request_uri=_USER).part(), Part(sds.SIGNALLING_TYPE, _SIGNALLING)),
        _message(Part(group_documents.XCAP_DIFF, _DIFF)),
    ],
    "encrypted_xml": [
        xml_cipher.encrypt(_INFO.part().data, "mcpttinfo", _KEYS.ours, bytes),
        xml_cipher.encrypt(resource_lists.write(_USER).data, "resource-lists", _KEYS.ours, bytes),
    ],
    "decrypted_xml": [b"<mcpttURI>sip:a@b</mcpttURI>", b"sip:a@b"],
    "xml_signatures": [xml_signature.sign({"signed@a": b"<a/>"}, _KEYS.ours)],
    "mcdata_payload": [
        _PROTECTED,
        payload.sign(_PROTECTED, bytes(32), "kms", lambda _: bytes(129)),
    ],
    "group_keys": [_DIFF, group_documents.write_document("sip:group@a", [b"one"])],
}
