import pytest

from iwf.gsmr.position import position_in, with_position
from iwf.mapping.tables import Position

PFN = "0005064029214305F1"
# tshark reads this as 48°12'30.50"N 16°22'15.25"E.
ELDA = "060E6062FAA20B17D410E30900A07D20"
VIENNA = Position(48 + 12 / 60 + 30.5 / 3600, 16 + 22 / 60 + 15.25 / 3600)


def test_reads_what_tshark_reads():
    assert position_in([f"{PFN}{ELDA};encoding=hex"]) == pytest.approx(VIENNA, abs=1e-9)


def test_writes_the_same_angles_after_the_number():
    (value,) = with_position([PFN], VIENNA)
    assert value.startswith(PFN + ELDA[:16])


@pytest.mark.parametrize("place", [(-33.5, -70.25), (90, 180), (51.9999999, -0.0001), (0, 9)])
def test_both_ways(place):
    assert position_in(with_position([], Position(*place))) == pytest.approx(place, abs=3e-6)


@pytest.mark.parametrize("element", ["060E" + "00" * 14, "060E" + "FF" * 14, ELDA[:-2], "0601FF"])
def test_no_fix_is_no_position(element):
    assert position_in([PFN + element]) is None


@pytest.mark.parametrize(
    "value", [PFN + ELDA, "04303030303231323334353031", PFN + "0A10" + "41" * 16, PFN + "0A05", "x"]
)
def test_what_cannot_take_a_position_stays_as_it_is(value):
    assert with_position([value], Position(1, 1)) == (value,)
