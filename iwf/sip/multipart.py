"""Message bodies as a list of parts (RFC 2046 5.1, RFC 5621). Every byte is kept."""

import base64
import binascii
import quopri
import re
from collections.abc import Sequence
from typing import NamedTuple

from iwf.base.memo import memoized
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import with_params
from iwf.sip.message import END_OF_HEADERS, Header, Message, split_head

SDP = "application/sdp"
MAX_PARTS = 16
_MAX_DEPTH = 3
_KEPT = ("Content-Disposition", "Content-ID")


class Part(NamedTuple):
    content_type: str  # with its parameters
    data: bytes
    headers: tuple[Header, ...] = ()

    @property
    def media_type(self) -> str:
        return self.content_type.partition(";")[0].strip().lower()


class Content(NamedTuple):
    """What an application adds to a message."""

    headers: Sequence[Header] = ()
    parts: Sequence[Part] = ()


NO_CONTENT = Content()


def parts_of(message: Message) -> list[Part]:
    """The body's parts, nested ones flattened. A plain body is one part."""
    if isinstance(message.parts, tuple):
        return list(message.parts)
    parts: list[Part] = []
    if message.body:
        if not message.get("Content-Type"):
            raise SipSyntaxError("there is a body but no Content-Type")
        _collect(_Entity.of(message), message.body, parts, 0)
        message.parts = tuple(parts)
    return parts


def find(parts: Sequence[Part], *media_types: str) -> bytes | None:
    for part in parts:
        if part.content_type in media_types or part.media_type in media_types:
            return part.data
    return None


class _Entity(NamedTuple):
    """What the headers of a message, or of one of its parts, say about its body."""

    content_type: str
    encoding: str
    kept: tuple[Header, ...]

    @classmethod
    def of(cls, head: Message) -> "_Entity":
        kept = [(name, value) for name in _KEPT for value in head.lines(name)]
        encoding = head.get("Content-Transfer-Encoding") or "binary"
        return cls(head.get("Content-Type") or "text/plain", encoding.lower(), tuple(kept))


@memoized
def _read_part_head(data: bytes) -> _Entity:
    if fault := (head := Message()).read_headers(split_head(data)[0][1:]):
        raise SipSyntaxError(f"in a body part: {fault}")
    return _Entity.of(head)


def _collect(entity: _Entity, body: bytes, parts: list[Part], depth: int) -> None:
    content_type, encoding, kept = entity
    if not content_type.lower().startswith("multipart/"):
        if len(parts) == MAX_PARTS:
            raise SipSyntaxError(f"the body has more than {MAX_PARTS} parts")
        parts.append(Part(content_type, _decoded(body, encoding), kept))
        return
    boundary = with_params(content_type)[1].get("boundary")
    if not boundary:
        raise SipSyntaxError("a multipart body has no boundary")
    if depth == _MAX_DEPTH:
        raise SipSyntaxError(f"multipart bodies are nested more than {_MAX_DEPTH} deep")
    chunks = _split(body, boundary.encode(errors="replace"))
    if not chunks:
        raise SipSyntaxError("a multipart body has no parts")
    for chunk in chunks:
        chunk = b"part\r\n" + chunk  # so that a part with no headers splits like any other
        end = found.end() if (found := END_OF_HEADERS.search(chunk)) else len(chunk)
        _collect(_read_part_head(chunk[:end]), chunk[end:], parts, depth + 1)


_AFTER_DELIMITER = re.compile(rb"(--)|[ \t]*\r?\n")


def _split(body: bytes, boundary: bytes) -> list[bytes]:
    # The first delimiter tells which line end the sender uses. Guessing it for each
    # part would cost a binary part its last byte whenever that is a CR.
    first = body.find(b"--" + boundary)
    opening = _AFTER_DELIMITER.match(body, first + 2 + len(boundary)) if first >= 0 else None
    newline = b"\n" if opening and not opening[0].endswith(b"\r\n") else b"\r\n"
    body, delimiter = newline + body, newline + b"--" + boundary
    chunks: list[bytes] = []
    start, position = None, 0
    while (position := body.find(delimiter, position)) >= 0:
        end, position = position, position + len(delimiter)
        if after := _AFTER_DELIMITER.match(body, position):
            if start is not None:
                chunks.append(body[start:end])
            if after[1]:
                return chunks
            start = after.end()
    raise SipSyntaxError("a multipart body lacks its closing boundary")


def _decoded(body: bytes, encoding: str) -> bytes:
    if encoding == "base64":
        try:
            return base64.b64decode(b"".join(body.split()), validate=True)
        except binascii.Error as error:
            raise SipSyntaxError(f"a body part is not base64: {error}") from None
    return quopri.decodestring(body) if encoding == "quoted-printable" else body


def _write_part_head(key: tuple[str, str, tuple[Header, ...]]) -> bytes:
    boundary, content_type, others = key
    headers = Message([("Content-Type", content_type), *others]).headers
    return "\r\n".join([f"--{boundary}", *map(": ".join, headers), "\r\n"]).encode(errors="replace")


_part_head = memoized(_write_part_head, lambda key: len(str(key)))


def attach(message: Message, content: Content, sdp: bytes | None = None) -> None:
    """Gives a new message its application headers and its body."""
    headers, body = compose(content, sdp)
    message.extend(headers)
    if sdp or content.parts:
        message.body = body


def compose(content: Content, sdp: bytes | None = None) -> tuple[Sequence[Header], bytes]:
    """The application's headers with those that describe the body, and the body."""
    if not content.parts:
        return ([*content.headers, ("Content-Type", SDP)], sdp) if sdp else (content.headers, b"")
    parts = [Part(SDP, sdp), *content.parts] if sdp else content.parts
    if len(parts) == 1:
        (part,) = parts
        return [*content.headers, ("Content-Type", part.content_type), *part.headers], part.data
    boundary, count = "iwf-boundary", 0
    everything = b"\n".join([part.data for part in parts])
    while boundary.encode() in everything:
        count = count * 31 + 7
        boundary = f"iwf-{count:x}-boundary"
    pieces = []
    for part in parts:
        pieces += [_part_head((boundary, part.content_type, part.headers)), part.data, b"\r\n"]
    pieces.append(f"--{boundary}--\r\n".encode())
    described = ("Content-Type", f"multipart/mixed;boundary={boundary}")
    return [*content.headers, described], b"".join(pieces)
