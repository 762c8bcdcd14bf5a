"""The documents in which a group management server delivers GMKs (TS 24.481 7.7, RFC 5874)."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote, unquote

from lxml import etree

from iwf.keys.fault import KeyFault
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError

XCAP_DIFF = "application/xcap-diff+xml"
_GKTP = "urn:3gpp:ns:mcpttGKTP:1.0"
_GROUP_IN_SELECTOR = re.compile(r"byGroupID/([^/?]+)")
_MOST = 64  # keys in a document, each of which costs a pairing


class Transport(NamedTuple):
    """One GMK on its way to one member."""

    group: str | None  # that the document names, which is not signed
    i_message: bytes
    activation: float | None = None  # the same; in seconds since 1970


def selector(group: str) -> str:
    """What a subscriber asks for (TS 24.481 6.3.13.2.1)."""
    document = f"org.3gpp.MCPTT-GKTP/global/byGroupID/{quote(group, safe='')}"
    return f"{document}/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp={_GKTP})"


def group_in(selected: str) -> str | None:
    return unquote(found[1]) if (found := _GROUP_IN_SELECTOR.search(selected)) else None


def read(data: bytes) -> list[Transport]:
    """Of a GKTP document, its GKTPs element, or an xcap-diff with either. Raises KeyFault."""
    try:
        root = xml.parse_any(data, "group key")
    except SipSyntaxError as error:
        raise KeyFault(str(error)) from None
    if xml.name_of(root) not in ("group", "GKTPs", "xcap-diff"):
        raise KeyFault(f"the root is {xml.name_of(root)[:40]!r}, and not group, GKTPs or xcap-diff")
    found = root.findall(".//{*}GMK-GKTPs//{*}GKTP")
    if len(found) > _MOST:
        raise KeyFault(f"the document has {len(found)} keys, and the limit is {_MOST}")
    return [Transport(_group_of(each), _message_in(each), _activation_of(each)) for each in found]


def _group_of(element: etree._Element) -> str | None:
    for parent in element.iterancestors():
        named = parent.get("temporary-MCPTT-group-ID") or group_in(parent.get("sel", ""))
        if named := parent.get("uri") if xml.name_of(parent) == "list-service" else named:
            return named.strip()
    return None


def _message_in(element: etree._Element) -> bytes:
    try:
        return bytes.fromhex("".join((element.text or "").split()))
    except ValueError:
        raise KeyFault(f"GKTP {element.get('id', '')[:40]!r} is not hexadecimal") from None


def _activation_of(element: etree._Element) -> float | None:
    if (text := element.get("activationtime")) is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip())
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise KeyFault(f"the activationtime {text[:40]!r} is no date and time") from None


def _gktps(i_messages: Sequence[bytes]) -> str:
    keys = "".join(f'<GKTP id="{n}">{each.hex()}</GKTP>' for n, each in enumerate(i_messages, 1))
    return f'<GKTPs xmlns="{_GKTP}"><GMK-GKTPs>{keys}</GMK-GKTPs></GKTPs>'


def write_document(group: str, i_messages: Sequence[bytes]) -> bytes:
    service = (
        f'<list-service uri="{xml.escape_attribute(group)}">{_gktps(i_messages)}</list-service>'
    )
    return (
        f'{xml.DECLARATION}<group xmlns="urn:oma:xml:poc:list-service">{service}</group>'.encode()
    )


def write_diff(xcap_root: str, groups: Mapping[str, Sequence[bytes]]) -> bytes:
    elements = "".join(
        f'<element sel="{xml.escape_attribute(selector(group))}" exists="true">'
        f"{_gktps(i_messages)}</element>"
        for group, i_messages in groups.items()
    )
    head = f'xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="{xml.escape_attribute(xcap_root)}"'
    return f"{xml.DECLARATION}<xcap-diff {head}>{elements}</xcap-diff>".encode()
