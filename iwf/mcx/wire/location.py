"""The initiator's location in a set-up (TS 24.379 annex F.3, FIS 4.3.4.1.9)."""

from collections.abc import Sequence

from iwf.mapping.tables import Position
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import number
from iwf.sip.multipart import Part, find

CONTENT_TYPE = "application/vnd.3gpp.mcptt-location-info+xml"
_NAMESPACE = "urn:3gpp:ns:mcpttLocationInfo:1.0"
_SIGN = 1 << 23  # of the three octets of a coordinate (TS 23.032 6.1)


def read(parts: Sequence[Part]) -> Position | None:
    """None if no coordinate is reported, as when only the cell is. Raises SipSyntaxError."""
    data = find(parts, CONTENT_TYPE)
    if data is None:
        return None
    root = xml.parse(data, "location-info")
    point = next((each for each in root.iter() if xml.name_of(each) == "CurrentCoordinate"), None)
    if point is None:
        return None
    coded = {xml.name_of(each): number(xml.text_of(each)) for each in point}
    latitude, longitude = coded.get("latitude"), coded.get("longitude")
    if latitude is None or longitude is None or max(latitude, longitude) >= 2 * _SIGN:
        raise SipSyntaxError("CurrentCoordinate lacks a latitude and a longitude of three octets")
    north = (latitude % _SIGN) * (-1 if latitude & _SIGN else 1)  # sign and magnitude
    east = longitude - 2 * (longitude & _SIGN)  # two's complement
    return Position(north * 90 / _SIGN, east * 180 / _SIGN)


def write(position: Position) -> Part:
    south = _SIGN if position.latitude < 0 else 0
    coded = {
        "longitude": int(position.longitude * _SIGN // 180) % (2 * _SIGN),
        "latitude": min(int(abs(position.latitude) * _SIGN / 90), _SIGN - 1) | south,
    }
    point = "".join(
        f'<{name} type="Normal"><threebytes>{value}</threebytes></{name}>'
        for name, value in coded.items()
    )
    body = (
        f'{xml.DECLARATION}<location-info xmlns="{_NAMESPACE}"><Report ReportType="NonEmergency">'
        f"<CurrentLocation><CurrentCoordinate>{point}</CurrentCoordinate></CurrentLocation>"
        "</Report></location-info>"
    )
    return Part(CONTENT_TYPE, body.encode())
