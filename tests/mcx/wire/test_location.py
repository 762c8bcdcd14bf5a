"""The numbers are worked out from TS 23.032 6.1."""

import pytest

from iwf.mapping.tables import Position
from iwf.mcx.wire import location
from iwf.sip.errors import SipSyntaxError
from iwf.sip.multipart import Part


def report(latitude, longitude):
    point = f"<longitude>{longitude}</longitude><latitude>{latitude}</latitude>"
    body = (
        '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report><CurrentLocation>'
        f"<CurrentCoordinate>{point}</CurrentCoordinate></CurrentLocation></Report></location-info>"
    )
    return [Part(location.CONTENT_TYPE, body.encode())]


@pytest.mark.parametrize(
    ("degrees", "coded"),
    [((48, 2), (4473924, 93206)), ((-45, -90), (0xC00000, 0xC00000)), ((0, -180), (0, 0x800000))],
)
def test_a_coordinate_in_three_octets(degrees, coded):
    wrapped = [f"<threebytes>{number}</threebytes>" for number in coded]
    for form in (coded, wrapped):
        position = location.read(report(*form))
        assert (position.latitude, position.longitude) == pytest.approx(degrees, abs=3e-5)
    written = location.write(Position(*degrees)).data.decode()
    assert f"{wrapped[0]}</latitude>" in written and f"{wrapped[1]}</longitude>" in written


@pytest.mark.parametrize("latitude", ["", "-1", "48.2", 1 << 24])
def test_what_is_no_coordinate_is_named(latitude):
    with pytest.raises(SipSyntaxError, match="three octets"):
        location.read(report(latitude, 1))
