"""Makes a recorded message fit the replay: no address of the capture is left to answer to."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar
from uuid import UUID

from iwf.base.net import Address, host_port
from iwf.capture.events import Detail
from iwf.gsmr.text import cpim, rp
from iwf.media.sdp.keying import Crypto
from iwf.media.sdp.payloads import read_payloads
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Header, Message
from iwf.sip.multipart import SDP, Content, Part, attach, parts_of
from iwf.sip.sdp import Media, SessionDescription, network_address
from iwf.sip.transport import Hop

# These belong to the recorded transaction, dialog or path. The player writes its own.
_OWN_HEADERS = frozenset(
    {"via", "v", "from", "f", "to", "t", "call-id", "i", "cseq", "content-length", "l"}
    | {"route", "record-route", "path", "service-route", "rack"}
)
_Section = TypeVar("_Section", Media, SessionDescription)
_ADDRESSED = frozenset(["rtcp", "candidate", "remote-candidates", "altc", "source-filter"])
_BY_FORMAT = ("rtpmap", "fmtp")
_URI_HOST = re.compile(r"(sips?:(?:[^@\s<>]*@)?)(?:\[[^]]*\]|[^\s;>?:,]*)(?::[0-9]+)?", re.I)
_IP_HOST = re.compile(
    r"(?<=[@:])(?:\[[0-9a-f:.]+\]|[0-9]+(?:\.[0-9]+){3})(?::[0-9]+)?(?=[;?]|$)", re.I
)
_URI_PATH = re.compile(r";(?:maddr|transport|received)=[^;>?,\s]*", re.I)
_CONNECTION = re.compile(rb"(?im)^(c=|a=rtcp:[0-9]+ )[^\r\n]*")
_XML_TEXT = re.compile(rb">([^<>]+)(?=<)")
_IDENTIFIERS = ("Client ID", "Message ID", "Conversation ID")


def request_uri(uri: str, iwf: Hop) -> str:
    return _URI_PATH.sub("", _IP_HOST.sub(host_port((iwf.host, iwf.port)), uri))


def _contact(value: str, place: Hop) -> str:
    here = host_port((place.host, place.port))
    here += f";transport={place.transport}" if place.reliable and "<" in value else ""
    return _URI_HOST.sub(lambda match: match[1] + here, _URI_PATH.sub("", value))


class Identifiers:
    """What the recorded IWF made up, and what ours made up in its place. Peers repeat these."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._references: dict[int, int] = {}

    def learn(self, recorded: Iterable[Detail], ours: Iterable[Detail]) -> None:
        new = {detail.label: detail.text for detail in ours}
        for label, old, _ in recorded:
            if label in _IDENTIFIERS and label in new:
                self._texts[old] = new[label]
            elif label == "RP reference" and label in new:
                self._references[int(old)] = int(new[label])

    def learn_call_id(self, recorded: str, ours: str) -> None:
        self._texts[recorded] = ours

    def header(self, value: str) -> str:
        first, semicolon, rest = value.partition(";")
        return self._texts.get(first.strip(), first) + semicolon + rest

    def part(self, part: Part) -> Part:
        try:
            if part.media_type == cpim.CONTENT_TYPE:
                # It states the length of its content.
                message = cpim.Cpim.parse(part.data)
                content = self.part(message.content)
                return (
                    part if content == message.content else replace(message, content=content).part()
                )
            if part.media_type == rp.CONTENT_TYPE:
                answer = rp.parse(part.data)
                if isinstance(answer, rp.Answer) and answer.reference in self._references:
                    reference = bytes([self._references[answer.reference]])
                    return part._replace(data=part.data[:1] + reference + part.data[2:])
                return part
        except (SipSyntaxError, RequestError):
            return part
        data = part.data
        if "xml" in part.media_type:
            for old in _XML_TEXT.findall(data):
                if new := self._texts.get(old.decode(errors="replace")):
                    data = data.replace(b">%b<" % old, f">{new}<".encode())
        elif "signalling" in part.media_type:
            for old in (part.data[at : at + 16] for at in range(len(part.data) - 15)):
                if _is_uuid(new := self._texts.get(str(UUID(bytes=old)), "")):
                    data = data.replace(old, UUID(new).bytes)
        return part._replace(data=data)


def _is_uuid(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", text) is not None


def fill(
    message: Message,
    recorded: Message,
    place: Hop,
    sdp: bytes | None,
    identifiers: Identifiers,
) -> None:
    """Gives `message` the recorded headers and body, as they were wherever that can be."""

    def headers(skipped: Iterable[str] = ()) -> Iterable[Header]:
        for name, value in recorded.headers:
            if name.lower() in ("contact", "m"):
                yield name, _contact(value, place)
            elif name.lower() in ("in-reply-to", "replaces"):
                yield name, identifiers.header(value)
            elif name.lower() not in _OWN_HEADERS and name.lower() not in skipped:
                yield name, value

    def defused(data: bytes) -> bytes:
        """For a description that cannot be parsed, but that another IWF may read."""
        here = network_address(place.host).encode()
        return _CONNECTION.sub(lambda match: match[1] + here, data)

    def changed(part: Part) -> Part:
        if part.media_type == SDP:
            return part._replace(data=sdp or defused(part.data))
        return identifiers.part(part)

    try:
        old = parts_of(recorded)
        body = recorded.body
    except SipSyntaxError:
        old, body = [], defused(recorded.body)
    new = list(map(changed, old))
    if all(part.data in body for part in old):
        for before, after in zip(old, new, strict=True):
            body = body.replace(before.data, after.data) if before != after else body
        message.extend(headers())
        message.body = body
    else:  # a part has a transfer encoding
        message.extend(headers(("content-type", "c", "content-transfer-encoding")))
        attach(message, Content(parts=new))


def payload_types(recorded: Media, ours: Media) -> dict[int, int]:
    """From the numbers in one m= line to those that the same formats have in another."""
    numbers = {payload.kind: payload.number for payload in reversed(read_payloads(ours))}
    same = {(payload.number, payload.kind) for payload in read_payloads(ours)}
    return {
        payload.number: payload.number
        if (payload.number, payload.kind) in same
        else numbers[payload.kind]
        for payload in read_payloads(recorded)
        if payload.kind in numbers
    }


def session(
    recorded: SessionDescription,
    host: str,
    address_of: Callable[[str], Address],
    offer: SessionDescription | None,
) -> bytes:
    """At the player's own addresses. An answer takes the numbers of our `offer`."""
    origin = " ".join([*recorded.origin.split()[:3], network_address(host)])
    lines = []
    for line in recorded.media:
        media = _moved(line, host)
        if media.port:
            port = address_of(media.kind)[1]
            rtcp = (("rtcp", str(port)),) * (media.kind == "audio")  # the next port is not ours
            media = media._replace(port=port, attributes=media.attributes + rtcp)
            offers = (each for each in (offer.media if offer else ()) if each.kind == media.kind)
            if offered := next(offers, None):
                media = _retagged(_renumbered(media, payload_types(media, offered)), offered)
        lines.append(media)
    return bytes(_moved(recorded, host)._replace(origin=origin, media=tuple(lines)))


def _moved(section: _Section, host: str) -> _Section:
    on_hold = section.address in (None, "0.0.0.0", "::")
    attributes = tuple(pair for pair in section.attributes if pair[0] not in _ADDRESSED)
    return section._replace(address=section.address if on_hold else host, attributes=attributes)


def _renumbered(media: Media, numbers: Mapping[int, int]) -> Media:
    if not numbers:
        return media  # nothing in common, which the IWF may find out for itself
    new = {str(old): str(number) for old, number in numbers.items()}
    formats = dict.fromkeys(new[format] for format in media.formats if format in new)
    attributes = []
    for name, value in media.attributes:
        format, space, rest = value.partition(" ")
        if name not in _BY_FORMAT:
            attributes.append((name, value))
        elif format in new:
            attributes.append((name, new[format] + space + rest))
    return media._replace(formats=tuple(formats), attributes=tuple(attributes))


def _retagged(media: Media, offered: Media) -> Media:
    tags = {c.key.suite: c.tag for c in map(Crypto.parse, offered.values("crypto")) if c}
    attributes = list(media.attributes)
    for index, (name, value) in enumerate(attributes):
        crypto = Crypto.parse(value) if name == "crypto" else None
        if crypto and crypto.key.suite in tags:
            attributes[index] = name, f"{tags[crypto.key.suite]} {value.split(None, 1)[1]}"
    return media._replace(attributes=tuple(attributes))
