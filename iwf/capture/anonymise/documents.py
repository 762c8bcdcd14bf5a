"""XML bodies. Each is built anew from the elements and attributes whose names we know."""

import re

from lxml import etree

from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.mcx.wire import location
from iwf.sip import xml
from iwf.sip.multipart import Part

_PARSER = etree.XMLParser(
    resolve_entities=False, load_dtd=False, no_network=True, remove_comments=True, remove_pis=True
)
_W3C = re.compile(r"http://www\.w3\.org/(?:2001/XMLSchema(?:-instance)?|XML/1998/namespace)")
_WRAPPER = re.compile(r"(?i)mc(?:ptt|data|video)(?:uri|string|boolean)")
_ENUMERATED = re.compile(
    r"(?i).*(?:type|ind|rcvd|outcome|reason|status|state|mode|required|result|action|usage"
    r"|is-functional-alias|copycontrol)|basic|lang"
)
_COUNTED = re.compile(r"(?i).*(?:priority|sequence-number|index|expiry)|count|version")
_OPAQUE = re.compile(r"(?i).*(?:token|key|message-id|p-id|ecgi|ncgi)")
_WRITTEN = ("subject", "note")
_CRITERION = re.compile(r"((?:^|,)[\s\w]*=)")
_URI = re.compile(r"(?i)(?:sips?|tel|urn|im|pres|cid):.*", re.DOTALL)


def rewrite(scrub: Scrub, data: bytes) -> bytes:
    """Raises UnreadableError."""
    try:
        root = etree.fromstring(data.lstrip(), _PARSER)
    except etree.XMLSyntaxError:
        raise UnreadableError("XML that is not well-formed") from None
    if etree.DocInfo(root).internalDTD is not None or not scrub.is_token(xml.name_of(root)):
        raise UnreadableError("XML with a DTD, or with a root that we do not know")
    try:
        new = etree.tostring(_copy(scrub, root, None, ""), encoding="unicode")
    except ValueError:
        raise UnreadableError("XML with a name that cannot be written") from None
    declaration = xml.DECLARATION * data.lstrip().startswith(b"<?xml")
    return (declaration + new.replace("\n", "\r\n" if b"\r\n" in data else "\n")).encode()


def _namespace(scrub: Scrub, uri: str) -> str:
    return uri if _W3C.fullmatch(uri) else scrub.token(uri)


def _qualified(scrub: Scrub, name: object) -> str:
    namespace, _, own = str(name).removeprefix("{").rpartition("}")
    return f"{{{_namespace(scrub, namespace)}}}{own}" if namespace else own


def _copy(
    scrub: Scrub, old: etree._Element, parent: etree._Element | None, outer: str
) -> etree._Element:
    own = xml.name_of(old)
    meaning = outer if _WRAPPER.fullmatch(own) else own
    prefixes = {p and scrub.token(p): _namespace(scrub, uri) for p, uri in old.nsmap.items()}
    tag = _qualified(scrub, old.tag)
    if parent is None:
        new = etree.Element(tag, nsmap=prefixes)  # type: ignore[arg-type]
    else:
        new = etree.SubElement(parent, tag, nsmap=prefixes)  # type: ignore[arg-type]
    for key, value in old.items():
        if scrub.is_token(name := str(key).rpartition("}")[2]) and name != "schemaLocation":
            new.set(_qualified(scrub, key), _value(scrub, name, str(value)))
        else:
            scrub.drop(f"the XML attribute {name[:40]}")
    if old.get("type") == "Encrypted":
        scrub.drop("the content of an encrypted XML element")
        return new
    new.text = _value(scrub, meaning, old.text or "") or None
    for child in old:
        if scrub.is_token(name := xml.name_of(child)):
            _copy(scrub, child, new, meaning).tail = _value(scrub, "", child.tail or "") or None
        else:
            scrub.drop(f"the XML element {name[:40]}")
    _move(scrub, old, new)
    return new


def _value(scrub: Scrub, name: str, whole: str) -> str:
    if not (text := whole.strip()):
        return whole
    if "criteria" in name.lower():
        new = _criteria(scrub, text)
    elif _URI.fullmatch(text):
        new = scrub.uri(text)
    elif _OPAQUE.fullmatch(name) or re.fullmatch(r"[\w+/=.\s-]{48,}", text):
        new = scrub.opaque(text)
    elif name in _WRITTEN:
        new = scrub.text(text)
    elif _COUNTED.fullmatch(name):
        new = scrub.token(text, 10)
    elif _ENUMERATED.fullmatch(name):
        new = scrub.token(text)
    elif name in ("threebytes", "latitude", "longitude") and text.isdigit():
        new = "0" if int(text[:9]) < 1 << 24 else "99999999"  # until `_move` sets both
    else:
        new = scrub.value(text)
    return whole.replace(text, new)


def _criteria(scrub: Scrub, text: str) -> str:
    """FIS 4.3.6.10. A call type is a word of the protocol; any other value may be a name."""
    first, *rest = _CRITERION.split(text)
    new = scrub.value(first)
    for name, value in zip(rest[::2], rest[1::2], strict=True):
        new += scrub.token(name)
        if re.sub(r"[\s_=]", "", name).lower().endswith("calltype"):
            new += scrub.token(value)
        else:
            new += re.sub(r'[^;"“”„]+(?:;user=\w+)?', lambda each: _listed(scrub, each[0]), value)
    return new


def _listed(scrub: Scrub, item: str) -> str:
    if item.strip(" '‘’‟″").lower() in ("true", "false"):
        return item
    new = scrub.value(item)
    return new if "@" in item else scrub.noted("area", item, new)


def _move(scrub: Scrub, old: etree._Element, new: etree._Element) -> None:
    """If the element is a point (TS 24.379 F.3)."""

    def angles(point: etree._Element) -> dict[str, etree._Element]:
        found = {xml.name_of(each): each[0] if len(each) else each for each in point}
        return {name: found[name] for name in ("latitude", "longitude") if name in found}

    texts = {name: (each.text or "").strip() for name, each in angles(old).items()}
    if len(texts) < 2 or not all(re.fullmatch("[0-9]{1,8}", text) for text in texts.values()):
        return
    if max(map(int, texts.values())) >= 1 << 24:
        return
    point = "".join(f"<{name}>{text}</{name}>" for name, text in texts.items())
    report = f"<location-info><CurrentCoordinate>{point}</CurrentCoordinate></location-info>"
    position = location.read([Part(location.CONTENT_TYPE, report.encode())])
    assert position
    moved = etree.fromstring(location.write(scrub.pseudonyms.position(position)).data, _PARSER)
    coded = angles(next(moved.iter("{*}CurrentCoordinate")))
    for name, element in angles(new).items():
        element.text = coded[name].text
