"""The alphabets of SMS (TS 23.038 6.2). Text is held as units: one septet a byte, or UTF-16."""

from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import groupby
from typing import NamedTuple

from iwf.gsmr.text.languages import LOCKING_SHIFT, SINGLE_SHIFT, Language

_ESCAPE = 0x1B
_SEPTETS = {
    **{each: bytes([code]) for code, each in LOCKING_SHIFT[Language.DEFAULT].items()},
    **{each: bytes([_ESCAPE, code]) for code, each in SINGLE_SHIFT[Language.DEFAULT].items()},
}


class Shifts(NamedTuple):
    """The languages whose tables replace the default table and its extension in one part."""

    locking: int = Language.DEFAULT
    single: int = Language.DEFAULT


class Alphabet(Enum):
    """The values are those of TP-DCS."""

    GSM7 = 0x00
    UCS2 = 0x08


# Units in a message that stands alone, and in one that has a concatenation header.
_ROOM = {Alphabet.GSM7: (160, 153), Alphabet.UCS2: (140, 134)}


def split(text: str) -> tuple[Alphabet, list[bytes]]:
    """The units of each part. No part ends within an escape or a surrogate pair."""
    if _SEPTETS.keys() >= set(text):
        alphabet, characters = Alphabet.GSM7, [_SEPTETS[character] for character in text]
    else:
        alphabet, characters = Alphabet.UCS2, [character.encode("utf-16-be") for character in text]
    alone, concatenated = _ROOM[alphabet]
    room = alone if sum(map(len, characters)) <= alone else concatenated
    parts = [b""]
    for units in characters:
        if len(parts[-1]) + len(units) > room:
            parts.append(b"")
        parts[-1] += units
    return alphabet, parts


def join(parts: Iterable[tuple[Alphabet, bytes, Shifts]]) -> str:
    """Joins before it decodes, since other senders do split an escape or a surrogate pair."""
    texts = []
    for alphabet, run in groupby(parts, key=lambda part: part[0]):
        if alphabet is Alphabet.UCS2:
            texts.append(b"".join(units for _, units, _ in run).decode("utf-16-be", "replace"))
        else:
            texts.append(_decode((code, shifts) for _, units, shifts in run for code in units))
    return "".join(texts)


def _decode(septets: Iterator[tuple[int, Shifts]]) -> str:
    """A code that the single shift table lacks is read in the locking one (6.2.1.1).

    What that lacks too shows as a space, and so does a lone escape.
    """
    characters = []
    for code, shifts in septets:
        shifted = None
        if code == _ESCAPE:
            code, shifts = next(septets, (_ESCAPE, shifts))
            shifted = SINGLE_SHIFT[shifts.single].get(code)
        characters.append(shifted or LOCKING_SHIFT[shifts.locking].get(code, " "))
    return "".join(characters)


def _septets_in(header: bytes) -> int:
    return (8 * len(header) + 6) // 7


def pack(header: bytes, septets: bytes) -> tuple[int, bytes]:
    """TP-UDL and TP-UD. Text starts at the first septet boundary after the header."""
    start = _septets_in(header)
    bits = int.from_bytes(header, "little")
    for position, septet in enumerate(septets, start):
        bits |= septet << 7 * position
    length = start + len(septets)
    return length, bits.to_bytes((7 * length + 7) // 8, "little")


def unpack(header: bytes, length: int, data: bytes) -> bytes:
    bits = int.from_bytes(data, "little")
    return bytes(bits >> 7 * position & 0x7F for position in range(_septets_in(header), length))
