"""Session descriptions (RFC 8866): read leniently, written strictly."""

import re
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from iwf.base.memo import memoized

MAX_MEDIA = 16
MAX_FORMATS = 128
_MEDIA = re.compile(r"(\S+)\s+([0-9]{1,5})(?:/[0-9]+)?\s+(\S+)(.*)")
_RTPMAP = re.compile(r"([^/\s]+)\s*/\s*([0-9]{1,7})(?:\s*/\s*([0-9]{1,3}))?")
_TIMING = re.compile(r"[0-9]{1,20} [0-9]{1,20}")
_CONTROL = bytes([*range(9), 11, 12, *range(14, 32), 127])
_TO_LF = bytes.maketrans(b"\r", b"\n")


class SdpError(ValueError):
    """The body is not a session description."""


class Direction(StrEnum):
    SENDRECV = "sendrecv"
    SENDONLY = "sendonly"
    RECVONLY = "recvonly"
    INACTIVE = "inactive"

    @classmethod
    def of(cls, sends: bool, receives: bool) -> "Direction":
        if sends:
            return cls.SENDRECV if receives else cls.SENDONLY
        return cls.RECVONLY if receives else cls.INACTIVE

    @cached_property
    def sends(self) -> bool:
        return self in ("sendrecv", "sendonly")

    @cached_property
    def receives(self) -> bool:
        return self in ("sendrecv", "recvonly")


_DIRECTIONS = {direction.value: direction for direction in Direction}
Attribute = tuple[str, str]  # name and value; a flag has the value ""
Attributes = list[Attribute]


class RtpMap(NamedTuple):
    encoding: str
    clock_rate: int
    channels: int = 1

    def __str__(self) -> str:
        channels = f"/{self.channels}" if self.channels != 1 else ""
        return f"{self.encoding}/{self.clock_rate}{channels}"


# RFC 3551 table 4: these need no a=rtpmap.
STATIC_TYPES = {
    0: RtpMap("PCMU", 8000),
    3: RtpMap("GSM", 8000),
    4: RtpMap("G723", 8000),
    8: RtpMap("PCMA", 8000),
    9: RtpMap("G722", 8000),
    13: RtpMap("CN", 8000),
    18: RtpMap("G729", 8000),
}


class Media(NamedTuple):
    kind: str
    port: int
    protocol: str
    formats: tuple[str, ...]
    title: str | None = None
    address: str | None = None
    bandwidths: tuple[str, ...] = ()
    attributes: tuple[Attribute, ...] = ()

    def values(self, name: str) -> list[str]:
        return [value for key, value in self.attributes if key == name]

    def by_format(self, name: str) -> dict[str, str]:
        """The text of each `a=name:format text` line."""
        pairs = ([*value.split(None, 1), ""] for value in self.values(name) if value)
        return {pair[0]: pair[1] for pair in pairs}

    def rtpmaps(self) -> dict[int, RtpMap]:
        """The payload types whose encoding is known, in the order of the m= line."""
        texts = self.by_format("rtpmap")
        maps = {}
        for format in self.formats:
            if not (
                format.isascii() and format.isdigit() and len(format) < 4 and int(format) < 128
            ):
                continue
            if match := _RTPMAP.fullmatch(texts.get(format, "")):
                maps[int(format)] = RtpMap(match[1], int(match[2]), int(match[3] or 1))
            elif int(format) in STATIC_TYPES:
                maps[int(format)] = STATIC_TYPES[int(format)]
        return maps

    def lines(self) -> list[str]:
        lines = [f"m={self.kind} {self.port} {self.protocol} {' '.join(self.formats)}"]
        if self.title:
            lines.append(f"i={self.title}")
        if self.address:
            lines.append(f"c={network_address(self.address)}")
        for bandwidth in self.bandwidths:
            lines.append(f"b={bandwidth}")
        return lines + _attribute_lines(self.attributes)


class _Section:
    """What has been read so far of the session's own lines, or of those after one m= line."""

    def __init__(self, line: str) -> None:
        self.line = line
        self.title: str | None = None
        self.address: str | None = None
        self.bandwidths: list[str] = []
        self.attributes: Attributes = []


class SessionDescription(NamedTuple):
    origin: str = ""
    address: str | None = None
    attributes: tuple[Attribute, ...] = ()
    media: tuple[Media, ...] = ()
    timing: str = "0 0"

    @classmethod
    def parse(cls, body: bytes) -> "SessionDescription":
        text = body.translate(_TO_LF, _CONTROL).decode(errors="replace")
        first, *lines = text.removeprefix("\ufeff").strip().split("\n")
        if first.strip().replace(" ", "") != "v=0":
            raise SdpError("it does not start with v=0" if body.strip() else "it is empty")
        session = section = _Section("")
        media: list[_Section] = []
        origin, timing = "", "0 0"
        for line in filter(None, map(str.strip, lines)):
            if (kind := line[:2]) == "a=":
                section.attributes.append(_attribute(line))
                continue
            value = line[2:].strip()
            if kind == "m=":
                if len(media) == MAX_MEDIA:
                    raise SdpError(f"it has more than {MAX_MEDIA} m= lines")
                media.append(section := _Section(value))
            elif kind == "c=":
                fields = value.split()
                if len(fields) != 3:
                    raise SdpError(f"c={value[:60]} does not have three fields")
                section.address = fields[2].partition("/")[0].strip("[]")
            elif kind == "o=":
                origin = value
            elif kind == "t=" and value != "0 0" and _TIMING.fullmatch(value):
                timing = value
            elif kind == "i=":
                section.title = value
            elif kind == "b=":
                section.bandwidths.append(value)
        attributes = tuple(session.attributes)
        return cls(origin, session.address, attributes, tuple(map(_media, media)), timing)

    def direction(self, media: Media) -> Direction:
        for name, _ in media.attributes + self.attributes:
            if name in _DIRECTIONS:
                return _DIRECTIONS[name]
        return Direction.SENDRECV

    def __bytes__(self) -> bytes:
        lines = ["v=0", f"o={self.origin}", "s=-"]
        if self.address:
            lines.append(f"c={network_address(self.address)}")
        lines += [f"t={self.timing}", *_attribute_lines(self.attributes)]
        for media in self.media:
            lines += media.lines()
        return "\r\n".join([*lines, ""]).encode()


def network_address(address: str) -> str:
    return f"IN IP6 {address}" if ":" in address else f"IN IP4 {address}"


def parse_parameters(fmtp: str) -> dict[str, str]:
    """`name=value; name=value`, with the names in lower case."""
    pairs = (item.partition("=") for item in fmtp.split(";"))
    return {name.strip().lower(): value.strip() for name, _, value in pairs if name.strip()}


@memoized
def _attribute(line: str) -> tuple[str, str]:
    name, _, value = line[2:].partition(":")
    return name.strip().lower(), value.strip()


def _media(section: _Section) -> Media:
    match = _MEDIA.fullmatch(value := section.line)
    if not match or int(match[2]) > 65535:
        raise SdpError(f"m={value[:60]} is not a media type, a port and a protocol")
    if len(formats := match[4].split()) > MAX_FORMATS:
        raise SdpError(f"an m= line has more than {MAX_FORMATS} formats")
    # A refused stream must have a format too (RFC 3264 6), but some peers leave it out.
    line = match[1].lower(), int(match[2]), match[3], tuple(formats) or ("0",)
    lists = tuple(section.bandwidths), tuple(section.attributes)
    return Media(*line, section.title, section.address, *lists)


def _attribute_lines(attributes: tuple[Attribute, ...]) -> list[str]:
    return [f"a={name}:{value}" if value else f"a={name}" for name, value in attributes]
