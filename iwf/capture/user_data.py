"""GSM-R user-to-user data (TS 102 610) in words."""

from collections.abc import Iterator

from iwf.capture.events import Describe
from iwf.gsmr import uui
from iwf.gsmr.uui import Tag, decode_bcd
from iwf.mapping.eirene import OTDI_DIGITS

_ANSWERS = {0x00: "accepted", 0x01: "not accepted, repeat it", 0x80: "not accepted, do not repeat"}
_CAUSES = {0x01: "power was lost", 0x02: "the radio link failed", 0x10: "the user left"}
_SAFETY_ALARM, _ALERT_CONTROLLER = 11, 12
# Degrees, minutes, centiseconds and hemisphere, twice; then as `_position` names them.
_ELDA_BITS = (7, 6, 13, 1, 8, 6, 13, 1, 13, 6, 6, 11, 14, 2)


def details(payload: bytes, describe: Describe) -> Iterator[tuple[str, str]]:
    """A label and a text for each element."""

    def number(digits: str, significant: str = "") -> str:
        words = describe(significant or digits)
        return f"{digits}: {words}" if words else digits

    if payload[:1] == b"\x04" and payload[1:].isdigit():
        digits = payload[1:].decode()
        national = len(digits) <= OTDI_DIGITS
        yield "Functional number (OTDI)", number(digits, digits.lstrip("0") if national else "")
        return
    if payload[:1] != b"\x00":
        yield "User-to-user data", payload.hex().upper()
    for tag, value in uui.elements(payload):
        if tag == Tag.PFN:
            yield "Functional number", number(decode_bcd(value)) if value else "none"
        elif tag in (Tag.CHPC_RECEIVER, Tag.CHPC_INITIATOR):
            yield "Confirmation (CHPC)", _confirmation(tag, value)
        elif tag == Tag.ELDA and len(value) == 14:
            yield "Position (eLDA)", _position(value)
        elif tag == _SAFETY_ALARM:
            yield "Driver safety device alarm", f"engine {decode_bcd(value)}"
        elif tag == _ALERT_CONTROLLER:
            yield "Alert a controller", f"group call reference {decode_bcd(value)}"
        else:
            yield f"User-to-user tag {tag}", value.hex().upper()


def unread(payload: bytes) -> bytes:
    """What is left of tagged data after its last whole element."""
    if payload[:1] != b"\x00":
        return b""
    answers = (Tag.CHPC_RECEIVER, Tag.CHPC_INITIATOR)  # these have no length octet
    sizes = (
        2 if tag in answers and len(value) == 1 else 2 + len(value)
        for tag, value in uui.elements(payload)
    )
    return payload[1 + sum(sizes) :]


def _confirmation(tag: int, value: bytes) -> str:
    if len(value) == 1:
        return _ANSWERS.get(value[0], f"unknown answer {value[0]:#04x}")
    duration, ago = (int.from_bytes(part, "little") / 10 for part in (value[:3], value[3:7]))
    priority, cause = value[7], value[8]
    causes = [text for bit, text in _CAUSES.items() if cause & bit]
    return ", ".join(
        [
            "by the initiator" if tag == Tag.CHPC_INITIATOR else "by a receiver",
            f"group call reference {decode_bcd(value[9:])}",
            f"eMLPP {5 - priority}" if 1 <= priority <= 5 else "no priority",
            f"lasted {duration:.1f} s",
            f"ended {ago:.1f} s ago",
            *(causes or ([f"cause {cause:#04x}"] if cause else [])),
        ]
    )


def _position(value: bytes) -> str:
    bits, left, fields = int.from_bytes(value), 8 * len(value), []
    for width in _ELDA_BITS:
        left -= width
        fields.append(bits >> left & (1 << width) - 1)

    def angle(degrees: int, minutes: int, centiseconds: int, side: str) -> str:
        return f"{degrees}°{minutes:02}'{centiseconds / 100:05.2f}\"{side}"

    latitude = angle(fields[0], fields[1], fields[2], "SN"[fields[3]])
    longitude = angle(fields[4], fields[5], fields[6], "EW"[fields[7]])
    height, speed, heading, elapsed, distance, scale = fields[8:]
    words = [
        f"{latitude} {longitude}",
        f"{height - 100} m high",
        f"{speed * 10} km/h",
        f"heading {heading * 10}°",
        f"{elapsed} s old",
    ]
    if scale < 3:
        words.append(f"distance {distance * 10**scale / 10:g} m")
    return ", ".join(words)
