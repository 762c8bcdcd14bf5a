"""The train's position in User-to-User: the eLDA element of TS 102 610."""

from collections.abc import Sequence

from iwf.gsmr import uui
from iwf.mapping.tables import Position

_LENGTH = 14
_CENTISECONDS = 360_000  # in a degree
_LATITUDE_AT, _LONGITUDE_AT = 85, 57  # how many bits follow each angle
# Height 0 m, at rest, just measured, and "odometry not valid": the element cannot say "unknown".
_REST = 100 << 44 | 3 << 5
_MOST = 33  # octets of user information that GSM carries in a set-up, with the discriminator
_TAGGED = b"\x00"
_PARAMETERS = ";encoding=hex;content=gsmr-uui"


def position_in(user_data: Sequence[str]) -> Position | None:
    """The first usable one. A radio without a fix sends zeros, or angles out of range."""
    for payload in uui.payloads(user_data):
        for tag, value in uui.elements(payload):
            if tag == uui.Tag.ELDA and len(value) == _LENGTH and (found := _decode(value)):
                return found
    return None


def with_position(user_data: Sequence[str], position: Position) -> tuple[str, ...]:
    """The same values, with the position after their elements.

    GSM-R carries one payload, so values that have a position, are not tagged or have no room for
    it stay as they are.
    """
    element = bytes([uui.Tag.ELDA, _LENGTH]) + _encode(position)
    payloads = list(uui.payloads(user_data)) if user_data else [_TAGGED]
    if len(user_data) > 1 or len(payloads) != 1 or not _takes(payloads[0], element):
        return tuple(user_data)
    return ((payloads[0] + element).hex().upper() + _PARAMETERS,)


def _takes(payload: bytes, element: bytes) -> bool:
    elements = list(uui.elements(payload))
    whole = payload[:1] == _TAGGED and len(payload) == 1 + sum(2 + len(v) for _, v in elements)
    has_one = any(tag == uui.Tag.ELDA for tag, _ in elements)
    return whole and not has_one and len(payload) + len(element) <= _MOST


def _decode(value: bytes) -> Position | None:
    bits = int.from_bytes(value)
    north, latitude = _read_angle(bits >> _LATITUDE_AT, 90)
    west, longitude = _read_angle(bits >> _LONGITUDE_AT & (1 << 28) - 1, 180)
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    return Position(latitude if north else -latitude, -longitude if west else longitude)


def _read_angle(bits: int, most: int) -> tuple[bool, float | None]:
    degrees, minutes, centiseconds = bits >> 20, bits >> 14 & 63, bits >> 1 & 8191
    angle = degrees + (minutes * 6000 + centiseconds) / _CENTISECONDS
    valid = minutes < 60 and centiseconds < 6000 and angle <= most
    return bool(bits & 1), angle if valid else None


def _encode(position: Position) -> bytes:
    latitude = _write_angle(position.latitude, position.latitude >= 0)
    longitude = _write_angle(position.longitude, position.longitude < 0)
    return (latitude << _LATITUDE_AT | longitude << _LONGITUDE_AT | _REST).to_bytes(_LENGTH)


def _write_angle(angle: float, flag: bool) -> int:
    degrees, rest = divmod(round(abs(angle) * _CENTISECONDS), _CENTISECONDS)
    minutes, centiseconds = divmod(rest, 6000)
    return degrees << 20 | minutes << 14 | centiseconds << 1 | flag
