"""GSM-R user-to-user data (TS 102 610) in the User-to-User header (RFC 7433)."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from iwf.base.memo import memoized
from iwf.mapping.eirene import OTDI_DIGITS
from iwf.sip.headers import parse_params, split_list, unquote

_TAGGED = 0x00  # protocol discriminators
_IA5 = 0x04
_OURS = ("gsmr-uui", "isdn-uui", "isdn-interwork")
_SWAPPED = bytes((byte << 4 | byte >> 4) & 0xFF for byte in range(256))


class Tag(IntEnum):
    CHPC_RECEIVER = 2
    CHPC_INITIATOR = 3
    PFN = 5
    ELDA = 6
    DSD_ALARM = 11


_CHPC = frozenset([Tag.CHPC_RECEIVER, Tag.CHPC_INITIATOR])


class FunctionalNumber(NamedTuple):
    digits: str
    national: bool  # OTDI has no international code, and is padded with zeros


def decode_bcd(data: bytes) -> str:
    """The first digit is in the low nibble, and F fills an odd count."""
    return data.translate(_SWAPPED).hex().rstrip("f")


def encode_bcd(digits: str) -> bytes:
    digits += "f" * (len(digits) % 2)
    return bytes.fromhex(digits).translate(_SWAPPED)


@memoized
def _is_ours(parameters: str) -> bool:
    params = parse_params(parameters)
    # Without a content, the package that `purpose` names decides it (RFC 7433 4).
    ours = params.get("content", params.get("purpose", "gsmr-uui")).lower() in _OURS
    return ours and params.get("encoding", "hex").lower() == "hex"


def payloads(header_values: Iterable[str]) -> Iterator[bytes]:
    """The GSM-R payloads among User-to-User values; others are passed over."""
    for value in header_values:
        for item in split_list(value):
            data, _, params = item.partition(";")
            if _is_ours(params):
                try:
                    yield bytes.fromhex(unquote(data.strip()))
                except ValueError:
                    continue


def elements(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Tag and value of each element, up to the first that is cut short."""
    position = 1 if payload[:1] == bytes([_TAGGED]) else len(payload)
    while position + 2 <= len(payload):
        tag, length = payload[position : position + 2]
        if tag in _CHPC and length != 13:
            yield tag, bytes([length])  # the answer to a confirmation has no length octet
            position += 2
            continue
        value = payload[position + 2 : position + 2 + length]
        if len(value) < length:
            return
        yield tag, value
        position += 2 + length


def functional_number(header_values: Iterable[str]) -> FunctionalNumber | None:
    """From a PFN tag or from uncompressed OTDI (TS 103 792 6.3.3.4.1)."""
    for payload in payloads(header_values):
        if payload[:1] == bytes([_IA5]) and payload[1:].isdigit():
            return FunctionalNumber(payload[1:].decode(), len(payload) - 1 <= OTDI_DIGITS)
        for tag, value in elements(payload):
            if tag == Tag.PFN and (digits := decode_bcd(value)).isdigit():
                return FunctionalNumber(digits, national=False)
    return None


def header_value(number: FunctionalNumber) -> str:
    if number.national:
        return _value(bytes([_IA5]) + number.digits.zfill(OTDI_DIGITS).encode())
    bcd = encode_bcd(number.digits)
    return tagged_value(bytes([Tag.PFN, len(bcd)]) + bcd)


def tagged_value(content: bytes) -> str:
    return _value(bytes([_TAGGED]) + content)


def _value(payload: bytes) -> str:
    return f"{payload.hex().upper()};encoding=hex;content=gsmr-uui"
