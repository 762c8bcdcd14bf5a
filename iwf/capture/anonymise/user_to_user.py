"""User-to-User (TS 102 610). Every element keeps its tag and its length."""

import re
from collections.abc import Callable

from iwf.capture.anonymise.scrub import Scrub
from iwf.gsmr import position, uui
from iwf.gsmr.uui import Tag, decode_bcd, encode_bcd
from iwf.mapping.eirene import OTDI_DIGITS

_TAGGED, _IA5 = b"\x00", b"\x04"
_ALERT_CONTROLLER = 12
_CHPC = (Tag.CHPC_RECEIVER, Tag.CHPC_INITIATOR)
_CHPC_LENGTH, _CHPC_TIMES = 13, 9  # the durations, the priority and the cause come first
_ELDA_LENGTH = 14
_GROUP_ID = 3


def rewrite(scrub: Scrub, data: str, parameters: list[str]) -> str:
    tail = scrub.parameters(parameters)
    digits = data.strip().strip('"')
    if payloads := list(uui.payloads([";".join([data, *parameters])])):
        new = _payload(scrub, payloads[0]).hex()
        new = new if digits.islower() else new.upper()
        if not digits.isalnum():  # spaces between the octets are a fault, which stays
            new = f"{new[:2]} {new[2:]}".strip()
        return data.replace(digits, new) + tail
    scrub.drop("User-to-User that is not GSM-R's, or not hexadecimal")
    return data.replace(digits, re.sub("[^0]", "x", re.sub("[0-9A-Fa-f]", "0", digits))) + tail


def _payload(scrub: Scrub, payload: bytes) -> bytes:
    if payload[:1] == _IA5 and payload[1:].isdigit():
        digits = payload[1:].decode()
        padded = len(digits) <= OTDI_DIGITS
        number = digits.lstrip("0") if padded else digits
        return _IA5 + (number and scrub.dialled(number, "gsmr")).zfill(len(digits)).encode()
    new = payload[:1]
    for tag, value in uui.elements(payload):
        if tag in _CHPC and len(value) == 1:
            new += bytes([tag]) + value
        else:
            new += bytes([tag, len(value)]) + _element(scrub, tag, value)
    if rest := payload[len(new) :]:
        scrub.drop("User-to-User that is in no whole element")
        new += (rest[:2] if payload[:1] == _TAGGED else b"").ljust(len(rest), b"\0")
    return new


def _element(scrub: Scrub, tag: int, value: bytes) -> bytes:
    if tag == Tag.PFN:
        return bcd(value, lambda digits: scrub.dialled(digits, "gsmr"))
    if tag == Tag.DSD_ALARM:
        return bcd(value, scrub.pseudonyms.run)
    if tag == _ALERT_CONTROLLER:
        return _reference(scrub, value)
    if tag in _CHPC and len(value) == _CHPC_LENGTH:
        return value[:_CHPC_TIMES] + _reference(scrub, value[_CHPC_TIMES:])
    if tag == Tag.ELDA and len(value) == _ELDA_LENGTH:
        found = position.position_in([uui.tagged_value(bytes([tag, len(value)]) + value)])
        if found is None:
            return bytes(len(value))  # as from a radio without a fix
        [payload] = uui.payloads(position.with_position((), scrub.pseudonyms.position(found)))
        return payload[-_ELDA_LENGTH:]
    scrub.drop(f"the content of User-to-User tag {tag}")
    return bytes(len(value))


def _reference(scrub: Scrub, value: bytes) -> bytes:
    """A group call reference is an area and a group ID."""
    return bcd(value, lambda each: scrub.pseudonyms.run(each[:-_GROUP_ID]) + each[-_GROUP_ID:])


def bcd(value: bytes, replace: Callable[[str], str]) -> bytes:
    """A half octet that is no digit stays, since it is a filler or a fault."""
    digits = re.sub("[0-9]+", lambda match: replace(match[0]), decode_bcd(value))
    return encode_bcd(digits).ljust(len(value), b"\xff")[: len(value)]
