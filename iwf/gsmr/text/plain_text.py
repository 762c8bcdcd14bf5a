"""text/plain, in the charset that it declares."""

import codecs

from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import with_params
from iwf.sip.multipart import Part

MEDIA_TYPE = "text/plain"
_ALIASES = {"ucs-2": "utf-16", "iso-10646-ucs-2": "utf-16", "ucs-4": "utf-32"}
# Python has these among its text codecs, but they are no charsets.
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "charmap")
_MARKS = {
    "utf-16": (codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE),
    "utf-32": (codecs.BOM_UTF32_BE, codecs.BOM_UTF32_LE),
}


def read(part: Part) -> str:
    """Without a charset it is UTF-8 (RFC 3261 7.4.1)."""
    declared = with_params(part.content_type)[1].get("charset", "").lower() or "utf-8"
    try:
        charset = codecs.lookup(_ALIASES.get(declared, declared)).name
        if charset in _NOT_CHARSETS:
            raise LookupError
        if charset in _MARKS and not part.data.startswith(_MARKS[charset]):
            charset += "-be"  # RFC 2781 4.3
        text = part.data.decode(charset)
        text.encode()  # UTF-7 can spell half a surrogate pair
    except UnicodeError:
        raise SipSyntaxError(f"the text is not valid {declared[:40]}") from None
    except (LookupError, ValueError):
        raise RequestError(415, f"the charset {declared[:40]!r} is not known") from None
    return text


def write(text: str) -> Part:
    return Part(f"{MEDIA_TYPE};charset=UTF-8", text.encode())
