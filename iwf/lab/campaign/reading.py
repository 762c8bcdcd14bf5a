"""Reads what a system wrote. Only the SIP and MIME grammar is shared with our own IWF."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from lxml import etree

from iwf.lab.campaign.trace import Packet
from iwf.lab.campaign.verdict import FailedError, UndecidedError
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import NameAddr
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Part, parts_of

_URI = re.compile(r"(?is)(sips?):([^@]+)@(\[[^]]*\]|[^:;?]+)(?::[0-9]+)?([^?]*).*")
_ROOTS = {
    "application/vnd.3gpp.mcptt-info+xml": "mcpttinfo",
    "application/vnd.3gpp.mcpttinfo+xml": "mcpttinfo",  # as TS 103 792 spells it
    "application/vnd.3gpp.mcdata-info+xml": "mcdatainfo",
    "application/resource-lists+xml": "resource-lists",
}
_QUOTES = '"“”„‟″'
_CRITERION = re.compile(rf"([\w ]+?)\s*=\s*(?:[{_QUOTES}]([^{_QUOTES}]*)[{_QUOTES}]|([^,]*))")
_PFN, _OTDI = 5, 4


class SipUri(NamedTuple):
    user: str  # unescaped; a number has lost its visual separators
    host: str
    params: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "SipUri | None":
        if not (match := _URI.fullmatch(text.strip())):
            return None
        user = unquote(match[2])
        if number := re.fullmatch(r"(\+?[0-9().-]+)(?:;.*)?", user):  # RFC 3966 5.1.1
            user = re.sub(r"[().-]", "", number[1])
        pairs = (item.lower().partition("=") for item in match[4].split(";")[1:])
        return cls(user, match[3].lower().removesuffix("."), {k: v for k, _, v in pairs})


def same_identity(one: str | None, other: str | None) -> bool:
    first, second = SipUri.parse(one or ""), SipUri.parse(other or "")
    return first is not None and second is not None and first[:2] == second[:2]


@dataclass(frozen=True, eq=False)
class Seen:
    """A SIP message and its place among the packets of its round."""

    index: int
    packet: Packet
    message: Request | Response

    @property
    def method(self) -> str:
        return self.message.cseq.method

    @property
    def status(self) -> int:
        """0 for a request."""
        return self.message.status if isinstance(self.message, Response) else 0

    @property
    def initial(self) -> bool:
        return not (self.status or self.message.to.tag) and self.method in ("INVITE", "MESSAGE")

    @property
    def name(self) -> str:
        return f"the {self.status or self.method} at {' or '.join(self.packet.roles)}"

    @property
    def uri(self) -> str:
        return self.message.uri if isinstance(self.message, Request) else ""

    @property
    def parts(self) -> list[Part]:
        try:
            return parts_of(self.message)
        except SipSyntaxError as error:
            raise FailedError(f"The body of {self.name} cannot be read: {error}.") from None

    def body(self, media_type: str) -> bytes | None:
        return next((part.data for part in self.parts if part.media_type == media_type), None)

    def elements(self, name: str) -> Iterator[etree._Element]:
        for part in self.parts:
            if root := _ROOTS.get(part.media_type):
                try:
                    tree = xml.parse(part.data, root)
                except SipSyntaxError as error:
                    raise FailedError(f"In {self.name}, {error}.") from None
                yield from (e for e in tree.iter("*") if xml.name_of(e).lower() == name.lower())

    def value(self, name: str) -> str | None:
        """Of the first element with that name."""
        for element in self.elements(name):
            if element.get("type") == "Encrypted":
                raise UndecidedError(f"<{name}> is encrypted, and the campaign holds no key.")
            return "".join(map(str, element.itertext())).strip()
        return None

    def flag(self, name: str) -> bool | None:
        return None if (text := self.value(name)) is None else text in ("true", "1")

    @property
    def recipients(self) -> list[str]:
        """Table 6.2-2 allows either place for the called address."""
        listed = [uri for entry in self.elements("entry") if (uri := entry.get("uri"))]
        named = self.value("mcptt-request-uri") or self.value("mcdata-request-uri")
        return listed or ([named] if named else [])

    def addresses(self, header: str) -> list[str]:
        try:
            return [NameAddr.parse(item).uri for item in self.message.items(header)]
        except SipSyntaxError as error:
            raise FailedError(f"{header} of {self.name} cannot be read: {error}.") from None

    @property
    def asserted(self) -> str | None:
        """A tel URI may stand beside the SIP one (RFC 3325 9.1)."""
        uris = self.addresses("P-Asserted-Identity")
        return next(filter(SipUri.parse, uris), uris[0] if uris else None)

    @property
    def user_data(self) -> list[str]:
        """Each User-to-User value, as hex in upper case."""
        values = self.message.items("User-to-User")
        return [value.partition(";")[0].strip(' "').upper() for value in values]

    @property
    def criteria(self) -> dict[str, str] | None:
        """By name in lower case. The texts spell Addressed with one d and with two."""
        if (text := self.value("call-participants-criterias")) is None:
            return None
        return {
            name.replace(" ", "").lower().replace("addressed", "adressed"): (a or b).strip()
            for name, a, b in _CRITERION.findall(text)
        }


def presents(user_data: list[str], number: str) -> bool:
    """Whether a PFN tag or uncompressed OTDI has that international number (6.3.3.4.1)."""
    for text in user_data:
        try:
            data = bytes.fromhex(text)
        except ValueError:
            continue
        if data[:1] == bytes([_OTDI]):
            if data[1:].lstrip(b"0") in (number[3:].encode(), number.lstrip("0").encode()):
                return True
            continue
        position = 1 if data[:1] == b"\0" else len(data)
        while position + 2 <= len(data):
            tag, end = data[position], position + 2 + data[position + 1]
            digits = "".join(f"{octet & 15:X}{octet >> 4:X}" for octet in data[position + 2 : end])
            if tag == _PFN and digits.removesuffix("F") == number:
                return True
            position = end
    return False
