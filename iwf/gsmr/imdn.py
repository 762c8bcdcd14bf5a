"""message/imdn+xml (RFC 5438 11)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import cast

from lxml import etree

from iwf.legs.text import Disposition
from iwf.sip.errors import SipSyntaxError
from iwf.sip.multipart import Part

CONTENT_TYPE = "message/imdn+xml"
# The values of Disposition-Notification.
REQUESTS = {
    Disposition.DELIVERED: "positive-delivery",
    Disposition.FAILED: "negative-delivery",
    Disposition.READ: "display",
}
_NAMESPACE = "urn:ietf:params:xml:ns:imdn"
# A comment or a processing instruction that was kept would end an element's text.
_PARSER = etree.XMLParser(
    resolve_entities=False, load_dtd=False, no_network=True, remove_comments=True, remove_pis=True
)
_MAX_NAMES = 512
_names_kept = etree.memory_debugger.dict_size
_WRITTEN = {
    Disposition.DELIVERED: ("delivery-notification", "delivered"),
    Disposition.FAILED: ("delivery-notification", "failed"),
    Disposition.READ: ("display-notification", "displayed"),
}
_READ = {
    **{names: disposition for disposition, names in _WRITTEN.items()},
    ("delivery-notification", "error"): Disposition.FAILED,
}


@dataclass(frozen=True)
class Imdn:
    message_id: str
    date_time: str  # of the message
    disposition: Disposition | None  # None says nothing about the message's fate, as "stored"
    recipient: str | None = None
    original_recipient: str | None = None

    @classmethod
    def parse(cls, data: bytes) -> "Imdn":
        try:
            root = _tree(data.lstrip())
        except etree.XMLSyntaxError:
            raise SipSyntaxError("the IMDN is not XML") from None
        if root.getroottree().docinfo.internalDTD is not None:
            raise SipSyntaxError("the IMDN has a DTD")
        message_id = (root.findtext("{*}message-id") or "").strip()
        # Not QName, which raises ValueError for some names that the parser lets through.
        if root.tag.rpartition("}")[2] != "imdn" or not message_id:
            raise SipSyntaxError("the IMDN has no message-id")
        found = (
            disposition
            for (kind, status), disposition in _READ.items()
            if root.find(f"{{*}}{kind}/{{*}}status/{{*}}{status}") is not None
        )
        date_time, recipient = root.findtext("{*}datetime"), root.findtext("{*}recipient-uri")
        return cls(message_id, (date_time or "").strip(), next(found, None), recipient)

    def part(self) -> Part:
        root = etree.Element(f"{{{_NAMESPACE}}}imdn", nsmap={None: _NAMESPACE})  # type: ignore[dict-item]
        for name, text in (
            ("message-id", self.message_id),
            ("datetime", self.date_time),
            ("recipient-uri", self.recipient),
            ("original-recipient-uri", self.original_recipient or self.recipient),
        ):
            if text is not None:
                # lxml raises ValueError for a character that XML cannot hold.
                text = "".join(c if c.isprintable() else "\ufffd" for c in text)
                etree.SubElement(root, f"{{{_NAMESPACE}}}{name}").text = text
        if self.disposition:
            parent, (kind, status) = root, _WRITTEN[self.disposition]
            for name in (kind, "status", status):
                parent = etree.SubElement(parent, f"{{{_NAMESPACE}}}{name}")
        body = b'<?xml version="1.0" encoding="UTF-8"?>\r\n' + etree.tostring(root)
        return Part(CONTENT_TYPE, body, (("Content-Disposition", "notification"),))


def _tree(data: bytes) -> etree._Element:
    """lxml keeps each name that it reads until the thread ends, and fails when it has too many."""
    if _names_kept() < _MAX_NAMES:
        return etree.fromstring(data, _PARSER)
    parser = cast(etree.XMLParser, _PARSER.copy())  # a used one would bring its names along
    with ThreadPoolExecutor(1) as apart:
        return apart.submit(lambda: etree.fromstring(data, parser)).result()
