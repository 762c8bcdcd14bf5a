"""message/cpim (RFC 3862), with the headers that disposition notifications add (RFC 5438)."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

from iwf.legs.text import text_parts
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import NameAddr, number
from iwf.sip.message import Header, Message, parse_headers, split_head
from iwf.sip.multipart import Part

CONTENT_TYPE = "message/cpim"
_IMDN = "urn:ietf:params:imdn"
_NAMESPACE = re.compile(r"([^\s<]*)\s*<([^>]*)>")


@dataclass(frozen=True)
class Cpim:
    sender: str | None
    recipient: str | None
    content: Part = field(repr=False)
    date_time: str | None = None
    message_id: str | None = None
    notifications: tuple[str, ...] = ()  # Disposition-Notification
    record_route: tuple[str, ...] = ()
    route: tuple[str, ...] = ()
    original_to: str | None = None

    @classmethod
    def parse(cls, data: bytes) -> "Cpim":
        head, rest = _block(data.lstrip(b"\r\n"), "CPIM")
        # The examples of RFC 5438, and senders that follow them, have one block of headers.
        mime, body = (head, rest) if head.get("Content-Type") else _block(rest, "MIME")
        length = number(mime.get("Content-Length"))
        if length is not None and length > len(body):
            raise SipSyntaxError(f"the CPIM content has {len(body)} of its {length} bytes")
        if length is not None and body[length:] in (b"\r\n", b"\n"):
            body = body[:length]
        if not mime.get("Content-Type"):
            mime.add("Content-Type", "text/plain")
        mime.body = body
        parts = text_parts(mime) or [Part(mime.lines("Content-Type")[0], b"")]
        content = parts[0] if len(parts) == 1 else Part("multipart/mixed", body)
        prefix = _imdn_prefix(head)
        wanted = head.items(f"{prefix}Disposition-Notification")
        return cls(
            _address(head.get("From")),
            _address(head.get("To")),
            content,
            head.get("DateTime"),
            head.get(f"{prefix}Message-ID"),
            tuple(item.partition(";")[0].strip().lower() for item in wanted),
            tuple(head.lines(f"{prefix}IMDN-Record-Route")),
            tuple(head.lines(f"{prefix}IMDN-Route")),
            _address(head.get(f"{prefix}Original-To")),
        )

    def part(self) -> Part:
        headers = [
            ("From", f"<{self.sender}>"),
            ("To", f"<{self.recipient}>"),
            ("NS", f"imdn <{_IMDN}>"),
            ("imdn.Message-ID", self.message_id),
            ("DateTime", self.date_time),
            ("imdn.Disposition-Notification", ", ".join(self.notifications)),
            *(("imdn.IMDN-Route", hop) for hop in self.route),
        ]
        content = self.content
        mime = [
            ("Content-Type", content.content_type),
            *content.headers,
            ("Content-Length", str(len(content.data))),
        ]
        present = [(name, value) for name, value in headers if value]
        return Part(CONTENT_TYPE, _written(present) + _written(mime) + content.data)


def _written(headers: list[Header]) -> bytes:
    return "".join([*(f"{name}: {value}\r\n" for name, value in headers), "\r\n"]).encode()


def _block(data: bytes, name: str) -> tuple[Message, bytes]:
    # The leading line makes a block with no headers split like any other.
    (_, *lines), rest = split_head(b"block\r\n" + data)
    headers, fault = parse_headers(lines)
    if fault or not re.search(rb"(\A|\n)\r?\n", data):
        # The fault would quote the line, which is likely to be the user's text.
        raise SipSyntaxError(f"the CPIM body has no well-formed block of {name} headers")
    return Message(headers), rest


def _imdn_prefix(head: Message) -> str:
    """The sender chooses the prefix (RFC 3862 3.4)."""
    for match in map(_NAMESPACE.fullmatch, head.lines("NS")):
        if match and match[2].strip().lower() == _IMDN:
            return f"{match[1]}." if match[1] else ""
    return "imdn."


def _address(value: str | None) -> str | None:
    try:
        uri = NameAddr.parse(value or "").uri
    except SipSyntaxError:
        return None
    return uri if uri.isprintable() and ">" not in uri else None


def write_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def read_time(text: str | None) -> float | None:
    try:
        moment = datetime.fromisoformat((text or "").upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
