"""message/imdn+xml (RFC 5438 11)."""

from dataclasses import dataclass

from lxml import etree

from iwf.legs.text import Disposition
from iwf.sip import xml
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
        root = xml.parse(data, "imdn")
        message_id = (root.findtext("{*}message-id") or "").strip()
        if not message_id:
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
        body = xml.DECLARATION.encode() + etree.tostring(root)
        return Part(CONTENT_TYPE, body, (("Content-Disposition", "notification"),))
