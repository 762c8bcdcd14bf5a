"""SIP requests and responses. Bodies stay bytes; headers are decoded when asked for."""

import itertools
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from iwf.base.memo import memoized
from iwf.sip import status as statuses
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import CSeq, NameAddr, Via, number, split_list

MAX_MESSAGE_SIZE = 65_535
MAX_HEADERS = 256

Header = tuple[str, str]

_COMPACT = {
    "a": "accept-contact",
    "b": "referred-by",
    "c": "content-type",
    "d": "request-disposition",
    "e": "content-encoding",
    "f": "from",
    "i": "call-id",
    "j": "reject-contact",
    "k": "supported",
    "l": "content-length",
    "m": "contact",
    "o": "event",
    "r": "refer-to",
    "s": "subject",
    "t": "to",
    "u": "allow-events",
    "v": "via",
    "x": "session-expires",
}
_TOKEN = r"[A-Za-z0-9.!%*_+`'~-]+"
_NAME = re.compile(_TOKEN)
_REQUEST_LINE = re.compile(rf"({_TOKEN}) +(\S+) +(?i:SIP)/([0-9]+\.[0-9]+) *")
_SPACED_REQUEST_LINE = re.compile(rf"({_TOKEN}) .* SIP/2\.0")
_STATUS_LINE = re.compile(r"(?i:SIP)/2\.0 +([1-6][0-9][0-9])(?: +(.*))?")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_T = TypeVar("_T")
END_OF_HEADERS = re.compile(rb"\n\r?\n")


class _Keys(dict[str, str]):
    """A header's full name in lower case, by its spelling; "" for what cannot be a name."""

    def __missing__(self, name: str) -> str:
        if not _NAME.fullmatch(name):
            return ""
        key = _COMPACT.get(name.lower(), name.lower())
        if len(self) < 1024 and len(name) < 64:
            self[name] = key
        return key


_KEYS = _Keys()
_key = _KEYS.__getitem__
_COLONS = itertools.repeat(":")
# The messages of one dialog repeat these.
_name_addr = memoized(NameAddr.parse)
_cseq = memoized(CSeq.parse)
_number = memoized(number)
_NO_TOKENS: frozenset[str] = frozenset()
_MANDATORY = ("Via", "From", "To", "CSeq", "Call-ID")
_mandatory = operator.itemgetter(*map(str.lower, _MANDATORY))


def _top_via(line: str) -> Via:
    return Via.parse((split_list(line) or [""])[0] if "," in line else line)


@memoized
def _tokens(line: str) -> frozenset[str]:
    return frozenset(map(str.lower, split_list(line)))


class _Decoded(Generic[_T]):
    """As functools.cached_property, which on Python 3.11 takes a lock."""

    def __init__(self, decode: Callable[[Any], _T]) -> None:
        self._decode = decode
        self._name = decode.__name__

    def __get__(self, message: "Message", owner: type | None = None) -> _T:
        value = self._decode(message)
        setattr(message, self._name, value)
        return value


class Message:
    size = 0  # in bytes, of one that was received
    parts: object = None  # kept here by multipart.parts_of

    def __init__(self, headers: Iterable[Header] = (), body: bytes = b"") -> None:
        self.headers: list[Header] = []
        self._values: dict[str, tuple[str, ...]] = {}
        self.body = body
        if headers:
            self.extend(headers)

    def read_headers(self, lines: list[str]) -> str | None:
        """For a message that has none yet. Returns what was wrong with any line."""
        readable, fault = parse_headers(lines)
        self.extend(readable)
        return fault

    def read_printable_headers(self, lines: list[str]) -> str | None:
        """As `read_headers`, for lines with no tab or control character, and mostly quicker."""
        if not 0 < len(lines) <= MAX_HEADERS:
            return self.read_headers(lines)
        names, colons, texts = zip(*map(str.partition, lines, _COLONS))
        values = [*map(str.strip, texts)]
        by_key: dict[str, tuple[str, ...]] = dict(zip(map(_key, names), zip(values)))
        if "" in by_key or "" in colons:
            return self.read_headers(lines)
        if len(by_key) < len(lines):
            by_key = dict.fromkeys(by_key, ())
            for name, value in zip(names, values):
                by_key[_KEYS[name]] += (value,)
        self.headers, self._values = [*zip(names, values)], by_key
        return None

    @property
    def start_line(self) -> str:
        """Set by a request or response; a bare header block has none."""
        return ""

    def extend(self, headers: Iterable[Header]) -> None:
        values = self._values
        for header in headers:
            name, value = header
            if "\n" in value or "\r" in value:
                raise ValueError(f"a line break in the value of {name}")
            if (key := _KEYS[name]) in values:
                values[key] += (value,)
            elif key:
                values[key] = (value,)
            else:
                raise ValueError(f"{name[:40]!r} cannot be the name of a header")
            self.headers.append(header)

    def add(self, name: str, value: str) -> None:
        self.extend([(name, value)])

    def get(self, name: str) -> str | None:
        """The first line of that header, whole."""
        values = self._values.get(_KEYS[name])
        return values[0] if values else None

    def first_of(self, *names: str) -> list[Header]:
        """The first line of each of those headers that is present."""
        values = self._values
        return [(name, found[0]) for name in names if (found := values.get(_KEYS[name]))]

    def lines(self, name: str) -> list[str]:
        return [*self._values.get(_KEYS[name], ())]

    def items(self, name: str) -> list[str]:
        """Every item of a comma-separated header, over all its lines."""
        items: list[str] = []
        for line in self._values.get(_KEYS[name], ()):
            items += split_list(line)
        return items

    def tokens(self, name: str) -> frozenset[str]:
        lines = self._values.get(_KEYS[name])
        if not lines:
            return _NO_TOKENS
        return _tokens(lines[0]) if len(lines) == 1 else _NO_TOKENS.union(*map(_tokens, lines))

    def _required(self, name: str) -> str:
        values = self._values.get(_KEYS[name])
        if not (values and values[0]):
            raise SipSyntaxError(f"{name} is missing")
        return values[0]

    @_Decoded
    def via(self) -> Via:
        return _top_via(self._required("Via"))

    @_Decoded
    def from_(self) -> NameAddr:
        return _name_addr(self._required("From"))

    @_Decoded
    def to(self) -> NameAddr:
        return _name_addr(self._required("To"))

    @_Decoded
    def cseq(self) -> CSeq:
        return _cseq(self._required("CSeq"))

    @_Decoded
    def call_id(self) -> str:
        return self._required("Call-ID")

    @_Decoded
    def contact(self) -> NameAddr | None:
        items = self.items("Contact")
        return _name_addr(items[0]) if items else None

    def check(self) -> None:
        """Raises SipSyntaxError unless the headers that every message needs can be read."""
        try:
            vias, (from_,), (to,), (cseq,), (call_id,) = _mandatory(self._values)
            via = vias[0]
        except (KeyError, ValueError):
            via = from_ = to = cseq = call_id = ""
        if not (via and from_ and to and cseq and call_id):
            via, from_, to, cseq, call_id = map(self._required, _MANDATORY)
            for name in _MANDATORY[1:]:
                if len(set(self.lines(name))) > 1:
                    raise SipSyntaxError(f"there is more than one {name}")
        self.via = _top_via(via)
        self.from_ = _name_addr(from_)
        self.to = _name_addr(to)
        self.cseq = _cseq(cseq)
        self.call_id = call_id

    def __bytes__(self) -> bytes:
        lines = [self.start_line, *map(": ".join, self.headers)]
        if "content-length" not in self._values:
            lines.append(f"Content-Length: {len(self.body)}")
        lines.append("\r\n")
        return "\r\n".join(lines).encode(errors="replace") + self.body

    def __repr__(self) -> str:
        return f"<{self.start_line}>"


def request_uri(uri: str) -> str:
    if " " in uri or not uri.isprintable():
        raise SipSyntaxError(f"{uri[:80]!r} cannot be a Request-URI")
    return uri


class Request(Message):
    def __init__(
        self, method: str, uri: str, headers: Iterable[Header] = (), body: bytes = b""
    ) -> None:
        self.method = method
        self.uri = request_uri(uri)
        super().__init__(headers, body)

    @property
    def start_line(self) -> str:
        return f"{self.method} {self.uri} SIP/2.0"

    @property
    def max_forwards(self) -> int:
        value = _number(self.get("Max-Forwards") or "")
        return 70 if value is None else min(value, 255)


class Response(Message):
    def __init__(
        self, status: int, phrase: str = "", headers: Iterable[Header] = (), body: bytes = b""
    ) -> None:
        self.status = status
        self.phrase = phrase if phrase and phrase.isprintable() else statuses.phrase(status)
        # Why no answer came, on the 408 or 503 that a transaction makes up (RFC 3261 8.1.3.1).
        self.local_failure: str | None = None
        super().__init__(headers, body)

    @property
    def start_line(self) -> str:
        return f"SIP/2.0 {self.status} {self.phrase}"


class BadRequestError(SipSyntaxError):
    """A faulty request, of which enough could be read to answer it."""

    def __init__(self, why: str, request: Request, status: int = 400) -> None:
        super().__init__(why)
        self.request = request
        self.status = status


def serialise(lines: list[str], headers: Iterable[Header], body: bytes) -> bytes:
    """One of our own messages, from its first lines, to which it adds."""
    for name, value in headers:
        if not _KEYS[name]:
            raise ValueError(f"{name[:40]!r} cannot be the name of a header")
        lines.append(f"{name}: {value}")
    if "\n" in (text := "".join(lines)) or "\r" in text:
        raise ValueError(f"a line break in a header of {lines[0][:80]!r}")
    lines.append(f"Content-Length: {len(body)}\r\n\r\n")
    return "\r\n".join(lines).encode(errors="replace") + body


def parse_headers(lines: list[str]) -> tuple[list[Header], str | None]:
    """The readable headers, unfolded, and what was wrong with any others."""
    headers: list[Header] = []
    fault = f"more than {MAX_HEADERS} header lines" if len(lines) > MAX_HEADERS else None
    lines = lines[:MAX_HEADERS]
    if not (text := "".join(lines)).isprintable() and _CONTROL.search(text):
        fault = "a control character in a header"
        lines = [line for line in lines if not _CONTROL.search(line)]
    for line in lines:
        name, colon, value = line.partition(":")
        if colon and _KEYS[name]:
            headers.append((name, value.strip()))
        elif line[:1] in " \t" and headers:
            headers[-1] = (headers[-1][0], f"{headers[-1][1]} {line.strip()}".strip())
        elif colon and _KEYS[name := name.rstrip()]:
            headers.append((name, value.strip()))
        else:
            fault = f"{line[:40]!r} is not a header"
    return headers, fault


def split_head(data: bytes) -> tuple[list[str], bytes]:
    """The lines before the first empty one, and the bytes after it."""
    end = END_OF_HEADERS.search(data)
    head, rest = (data[: end.start()], data[end.end() :]) if end else (data, b"")
    return head.decode(errors="replace").rstrip("\r\n").replace("\r\n", "\n").split("\n"), rest


def _read_start_line(line: str) -> tuple[int | str, str, str | None]:
    """The status and its phrase, or the method and the URI; then any version that is not ours."""
    if match := _STATUS_LINE.fullmatch(line):
        return int(match[1]), match[2] or "", None
    if match := _REQUEST_LINE.fullmatch(line):
        return match[1], match[2], None if match[3] == "2.0" else match[3]
    if match := _SPACED_REQUEST_LINE.fullmatch(line):  # RFC 4475 3.1.2.8
        return match[1], "", None
    raise SipSyntaxError(f"{line[:40]!r} is not a SIP start line")


_start_line = memoized(_read_start_line)


def parse(data: bytes) -> Request | Response:
    """Reads one datagram, or one message framed from a stream."""
    head, blank, body = data.partition(b"\r\n\r\n")
    lines = head.decode("utf-8", "replace").split("\r\n")
    read_headers = Message.read_printable_headers
    if not (blank and lines[0] and "".join(lines).isprintable()):
        (lines, body), read_headers = split_head(data.lstrip(b"\r\n")), Message.read_headers
    first, second, version = _start_line(lines.pop(0))
    message: Request | Response
    if isinstance(first, int):
        message = Response(first, second)
        fault = read_headers(message, lines)
    else:
        message = Request(first, second or "sip:invalid")
        fault = read_headers(message, lines)
        if version:
            raise BadRequestError(f"SIP version {version[:10]}", message, 505)
        if not second:
            raise BadRequestError("the Request-URI has white space in it", message)
    message.size, status = len(data), 400
    try:
        length, present = content_length(message), len(body)
        if message.size - present + (present if length is None else length) > MAX_MESSAGE_SIZE:
            fault, status = f"the message is larger than {MAX_MESSAGE_SIZE} bytes", 513
        if fault:
            raise SipSyntaxError(fault)
        if length is not None and length > present:
            raise SipSyntaxError(f"Content-Length is {length}, but the body has {present} bytes")
        message.body = body[:length]
        message.check()
        if isinstance(first, str) and message.cseq.method != first:
            raise SipSyntaxError(f"CSeq names another method than {first}")
    except SipSyntaxError as error:
        if isinstance(message, Request):
            raise BadRequestError(str(error), message, status) from None
        raise
    return message


def content_length(message: Message) -> int | None:
    length = None
    for line in message._values.get("content-length", ()):
        if (found := _number(line)) is None or length not in (None, found):
            raise SipSyntaxError("Content-Length is not one number")
        length = found
    return length
