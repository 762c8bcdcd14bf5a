"""Reads a text file as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from iwf.base.settings import ConfigError, Problem

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = {
    "windows-1250": "AL BA CZ HR HU ME PL RO RS SI SK",
    "windows-1251": "BG BY KZ MK RU UA",
    "windows-1253": "CY GR",
    "windows-1254": "TR",
    "windows-1256": "DZ EG MA SA TN",
    "windows-1257": "EE LT LV",
}


def code_page_of(country: str) -> str:
    """What a spreadsheet on Windows saves CSV in there."""
    pages = (page for page, countries in _CODE_PAGES.items() if country in countries.split())
    return next(pages, "windows-1252")


def read_text(path: Path, code_page: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether it took `code_page`. Raises ConfigError."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise ConfigError([Problem(path, None, f"cannot be read: {reason}")]) from None
    if data.startswith(_WORKBOOKS):
        raise ConfigError([Problem(path, None, "is a workbook, not text; save it as CSV")])
    encodings = [_marked_encoding(data) or "utf-8"]
    if code_page and not _marked_encoding(data) and not _mostly_utf8(data):
        encodings.append(code_page)
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            cause = f"byte 0x{data[error.start]:02X} is not {encoding}; save the file as UTF-8"
        else:
            text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
            return text.removesuffix("\x1a"), encoding != encodings[0]
    raise ConfigError([Problem(path, line, cause)])


def _mostly_utf8(data: bytes) -> bool:
    """UTF-8 with a stray byte is damaged; a code page would garble each of its other letters."""
    text = data.decode("utf-8", "replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad >= bad


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every second byte of Latin text is zero.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
