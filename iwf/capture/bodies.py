"""The body of a SIP message, read once with the product's own parsers."""

from collections.abc import Iterator
from contextlib import contextmanager

from iwf.mcx.wire import mcdatainfo, mcpttinfo, resource_lists
from iwf.sip import xml
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Message
from iwf.sip.multipart import SDP, Part, parts_of
from iwf.sip.sdp import Media, SdpError, SessionDescription

Elements = list[tuple[str, str]]  # each XML element that holds a value, in document order

_ROOTS = {
    mcpttinfo.CONTENT_TYPE: "mcpttinfo",
    "application/vnd.3gpp.mcpttinfo+xml": "mcpttinfo",
    mcdatainfo.CONTENT_TYPE: "mcdatainfo",
}
_WRAPPERS = {
    service + kind for service in ("mcptt", "mcdata") for kind in ("URI", "String", "Boolean")
}
ENCRYPTED = "(encrypted)"


class Body:
    def __init__(self, message: Message) -> None:
        self.parts: list[Part] = []
        self.sdp: SessionDescription | None = None
        self.info: Elements | None = None  # of mcptt-info or mcdata-info
        self.recipients: list[str] = []
        self.faults: list[tuple[str, str, str]] = []  # clause, what was expected, what was found
        with self.reading("RFC 3261 7.4", "a body that can be split into its parts"):
            self.parts = parts_of(message)
        for part in self.parts:
            kind = part.media_type
            if kind == SDP:
                with self.reading("RFC 8866 5", "a session description"):
                    self.sdp = SessionDescription.parse(part.data)
            elif kind in _ROOTS:
                annex = "TS 24.379 F.1" if "mcptt" in kind else "TS 24.282 D.1"
                with self.reading(annex, f"a well-formed {_ROOTS[kind]} document"):
                    self.info = _elements(part.data, _ROOTS[kind])
            elif kind == resource_lists.CONTENT_TYPE:
                with self.reading("RFC 4826 3.2", "a well-formed resource list"):
                    self.recipients = resource_lists.read([part])

    @contextmanager
    def reading(self, clause: str, expected: str) -> Iterator[None]:
        """Keeps a parser's refusal as a fault."""
        try:
            yield
        except (SipSyntaxError, SdpError, RequestError) as error:
            self.faults.append((clause, expected, str(error)))

    def value(self, name: str) -> str | None:
        return next((text for key, text in self.info or () if key.lower() == name.lower()), None)

    def is_true(self, name: str) -> bool:
        return (self.value(name) or "").lower() in ("true", "1")

    def media(self, kind: str) -> list[Media]:
        lines = self.sdp.media if self.sdp else []
        return [media for media in lines if media.kind == kind and media.port]

    @property
    def floor(self) -> Media | None:
        lines = self.media("application")
        return next((media for media in lines if "MCPTT" in map(str.upper, media.formats)), None)


def _elements(data: bytes, root: str) -> Elements:
    found = []
    pending = [xml.parse(data, root)]
    while pending:
        element = pending.pop()
        if element.get("type") == "Encrypted":
            found.append((xml.name_of(element), ENCRYPTED))
        elif len(element) and xml.name_of(element[0]) not in _WRAPPERS:
            pending += reversed(element)
        elif text := xml.text_of(element):
            found.append((xml.name_of(element), text))
    return found
