"""The alphabets of SMS (TS 23.038 6.2). Text is held as units: one septet a byte, or UTF-16."""

from collections.abc import Iterable
from enum import Enum
from itertools import groupby

_ESCAPE = 0x1B
_DEFAULT = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_EXTENSION = dict(zip(b"\x0a\x14\x28\x29\x2f\x3c\x3d\x3e\x40\x65", "\f^{}\\[~]|€", strict=True))
_SEPTETS = {
    **{character: bytes([code]) for code, character in enumerate(_DEFAULT) if code != _ESCAPE},
    **{character: bytes([_ESCAPE, code]) for code, character in _EXTENSION.items()},
}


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


def join(parts: Iterable[tuple[Alphabet, bytes]]) -> str:
    """Joins before it decodes, since other senders do split an escape or a surrogate pair."""
    return "".join(
        _decode(alphabet, b"".join(units for _, units in run))
        for alphabet, run in groupby(parts, key=lambda part: part[0])
    )


def _decode(alphabet: Alphabet, units: bytes) -> str:
    if alphabet is Alphabet.UCS2:
        return units.decode("utf-16-be", errors="replace")
    characters, septets = [], iter(units)
    for code in septets:
        if code == _ESCAPE:
            # An unknown extension shows as in the default table, a lone escape as a space.
            code = next(septets, _ESCAPE)
            characters.append(_EXTENSION.get(code, _DEFAULT[code]))
        else:
            characters.append(_DEFAULT[code])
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
