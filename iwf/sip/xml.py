"""XML that is safe to read from a peer and to write from a user's text."""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import cast

from lxml import etree

from iwf.sip.errors import SipSyntaxError

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\r\n'
MAX_DEPTH = 16
# A comment or a processing instruction that was kept would end an element's text.
_PARSER = etree.XMLParser(
    resolve_entities=False, load_dtd=False, no_network=True, remove_comments=True, remove_pis=True
)
_MAX_NAMES = 512  # four times what the schemas have
_names_kept = etree.memory_debugger.dict_size
_TOO_DEEP = etree.XPath("boolean(" + "/*" * (MAX_DEPTH + 1) + ")", regexp=False)
_WORTH_COUNTING = 1000  # bytes; a longer body seldom has few enough tags
_UTF_8 = (b'<?xml version="1.0" encoding="UTF-8"', b'<?xml version="1.0" encoding="utf-8"')
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})


def parse(data: bytes, root_name: str) -> etree._Element:
    root = parse_any(data, root_name)
    if name_of(root) != root_name:
        raise SipSyntaxError(f"the {root_name} body has the root {name_of(root)[:40]!r}")
    return root


def parse_any(data: bytes, root_name: str) -> etree._Element:
    """Whatever its root is. `root_name` is for the errors."""
    data = data.lstrip()
    try:
        root = _tree(data)
    except etree.XMLSyntaxError as error:
        why = " ".join(error.msg[:160].split())  # libxml2 quotes the input, lines and all
        raise SipSyntaxError(f"the {root_name} body is not XML: {why}") from None
    if etree.DocInfo(root).internalDTD is not None:
        raise SipSyntaxError(f"the {root_name} body has a DTD")
    if _may_be_deep(data) and _TOO_DEEP(root):
        raise SipSyntaxError(f"the {root_name} body is nested more than {MAX_DEPTH} deep")
    return root


def _tree(data: bytes) -> etree._Element:
    """lxml keeps each name that it reads until the thread ends, and fails when it has too many."""
    if _names_kept() < _MAX_NAMES:
        return etree.fromstring(data, _PARSER)
    parser = cast(etree.XMLParser, _PARSER.copy())  # a used one would bring its names along
    with ThreadPoolExecutor(1) as apart:
        return apart.submit(lambda: etree.fromstring(data, parser)).result()


def _may_be_deep(data: bytes) -> bool:
    """A level takes two tags. Other encodings, such as UTF-7, can write < without its byte."""
    if len(data) > _WORTH_COUNTING or not data.startswith(_UTF_8):
        return True
    return data.count(b"<") > 2 * MAX_DEPTH + 1


def name_of(element: etree._Element) -> str:
    """Without the namespace, which peers get wrong."""
    # Not QName, which raises ValueError for some names that the parser lets through.
    return str(element.tag).rpartition("}")[2]


def text_of(element: etree._Element) -> str:
    """Of the element itself, or of the child that wraps its value."""
    return ((element[0].text if len(element) else element.text) or "").strip()


def escape(text: str) -> str:
    if text.isascii() and text.isprintable() and not ("&" in text or "<" in text or ">" in text):
        return text
    return _NOT_XML.sub("\ufffd", text).translate(_ESCAPES)


def escape_attribute(text: str) -> str:
    return escape(text).replace('"', "&quot;")
