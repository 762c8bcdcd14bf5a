"""Recipient lists (RFC 4826, RFC 5366)."""

from collections.abc import Sequence

from iwf.sip import xml
from iwf.sip.multipart import Part, find

CONTENT_TYPE = "application/resource-lists+xml"


def write(uri: str) -> Part:
    body = (
        f'{xml.DECLARATION}<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">'
        f'<list><entry uri="{xml.escape_attribute(uri)}"/></list></resource-lists>'
    )
    return Part(CONTENT_TYPE, body.encode(), (("Content-Disposition", "recipient-list"),))


def read(parts: Sequence[Part]) -> list[str]:
    data = find(parts, CONTENT_TYPE)
    if data is None:
        return []
    entries = xml.parse(data, "resource-lists").iter("{*}entry")
    return [uri.strip() for entry in entries if (uri := entry.get("uri"))]
