"""Which GSM-R areas a call from FRMCS reaches: by name, by location, or by default."""

import csv
import io
import json
import pickle

import pytest
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

from iwf.base.settings import ConfigError
from iwf.legs.events import Criteria
from iwf.mapping import GroupCall
from iwf.mapping.groups import Basis
from iwf.mapping.tables import Position
from iwf.mcx.wire import criteria
from iwf.mcx.wire.mcpttinfo import McpttInfo

REC = "FRMCS_CT_REC"
JUNCTION, YARD, BOTH = Position(48.2, 16.4), Position(48.2, 16.2), Position(48.2, 16.31)
TUNNEL, SEA = Position(47.15, 9.5), Position(-30.0, -20.0)
SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]
NO_DEFAULTS = (
    "international_code,organisation_code,gcrep_mcptt_id,gcrep_number\n"
    "043,0081,sip:gcrep@at.example,+4318800000\n"
    "041,2185,sip:gcrep@ch.example,+41518800000\n"
)


def placed(mapper, *names, at=None, network="043"):
    placement = mapper.place(mapper.network(network), REC, names, at)
    return [call.area for call in placement.calls], placement.basis, list(placement.unknown)


def feature(rings=(SQUARE,), kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": rings}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.mark.parametrize(
    ("names", "at", "result"),
    [
        (["West-Yard"], JUNCTION, (["12346"], Basis.CRITERIA, [])),
        ([], YARD, (["12346"], Basis.LOCATION, [])),
        ([], BOTH, (["12345", "12346"], Basis.LOCATION, [])),
        ([], Position(48.25, 16.15), (["12346"], Basis.LOCATION, [])),
        ([], SEA, (["12345"], Basis.DEFAULT, [])),
        ([], TUNNEL, (["12345"], Basis.DEFAULT, [])),
        ([], None, (["12345"], Basis.DEFAULT, [])),
        (["West-Yard", "Nowhere"], None, (["12346"], Basis.CRITERIA, ["Nowhere"])),
        (["Nowhere"], YARD, (["12346"], Basis.LOCATION, ["Nowhere"])),
        (["West-Yard", "Border-Tunnel"], None, (["12346"], Basis.CRITERIA, [])),
    ],
)
def test_names_come_before_the_location_and_that_before_the_default(mapper, names, at, result):
    assert placed(mapper, *names, at=at) == result


def test_names_and_areas_are_many_to_many(lab):
    lab.add("areas", "043,group,12345,Vienna", "043,group,12346,vienna")
    mapper = lab.replace("networks", "+4318800000,12345", "+4318800000,Vienna").load()
    assert placed(mapper, "VIENNA", "West-Yard")[0] == placed(mapper)[0] == ["12345", "12346"]
    assert mapper.area_names(GroupCall("043", "50", "12345", "299")) == ("West-Junction", "Vienna")
    assert mapper.row_counts["areas"] == 6


@settings(max_examples=50, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.sampled_from("aü1 _,='‘’‟″<&\\") | st.characters(codec="utf-8"), max_size=8))
@example("Düsseldorf, Abstellbf")
@example("'s-Hertogenbosch")
@example("Gleis 5″")
@example("A=B,FRMCS_CallType=C")
def test_every_name_that_is_accepted_comes_back(lab, name):
    row = io.StringIO()
    csv.writer(row, quoting=csv.QUOTE_ALL).writerow(["043", "group", "00007", name])
    lab.write("areas", f"international_code,kind,number,name\n{row.getvalue()}")
    try:
        mapper = lab.load(polygons=None)
    except ConfigError:
        assume(False)
    (written,) = mapper.area_names(GroupCall("043", "50", "00007", "299"))
    for names in ((written,), ("00001", written, "00002")):
        part = McpttInfo(criteria=criteria.write(Criteria(REC, names))).part()
        assert criteria.read(McpttInfo.read([part]).criteria) == Criteria(REC, names)
        assert "00007" in placed(mapper, *names)[0]


@pytest.mark.parametrize(
    ("properties", "network", "areas"),
    [
        ({"name": "west-yard"}, "043", ["12346"]),
        ({"Name": "Border-Tunnel"}, "041", ["00200"]),
        ({"name": "00777"}, "043", ["00777"]),
        ({"number": 77, "name": "A label of the map"}, "043", ["00077"]),
        ({"International code": 41, "number": 200.0, "name": None}, "041", ["00200"]),
    ],
)
def test_a_polygon_names_its_area_as_a_row_of_areas_does(lab, properties, network, areas):
    mapper = lab.write("polygons", collection(feature(**properties))).load()
    assert placed(mapper, at=Position(1, 1), network=network)[:2] == (areas, Basis.LOCATION)


def test_holes_islands_and_heights(lab):
    hole = [[1, 1], [1, 2], [2, 2], [2, 1], [1, 1]]
    island = [[x - 20, y - 40, 170] for x, y in SQUARE]
    shapes = [feature([SQUARE, hole], number=1), feature([[island]], "MultiPolygon", number=1)]
    mapper = pickle.loads(pickle.dumps(lab.write("polygons", collection(*shapes)).load()))
    bases = [placed(mapper, at=Position(*at))[1] for at in [(3, 3), (1.5, 1.5), (-38, -18)]]
    assert bases == [Basis.LOCATION, Basis.DEFAULT, Basis.LOCATION]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type": "FeatureCollection",\n"features": [}', "is not JSON"),
        ("[]", "is not a GeoJSON FeatureCollection"),
        (collection(version=2), "has version 2"),
        (collection(crs={"properties": {"name": "EPSG:31256"}}), "export it as WGS 84"),
        (collection(feature(name="Nowhere")), "feature 1 has the name 'Nowhere', which is no"),
        (collection(feature(number=1), feature()), "feature 2 needs the property number or name"),
        (collection(feature(number="123456")), "is not a number of 5 digits"),
        (collection(feature(SQUARE, "LineString", number=1)), "has the geometry LineString"),
        (collection(None), "has the geometry null"),
        (collection(feature([[["a", "b"]]], number=1)), "not rings of [longitude, latitude]"),
        (collection(feature([], number=1)), "is empty"),
        (collection(feature([[[0, 0], [9e5, 0], [0, 9e5]]], number=1)), "not in degrees"),
        (collection(feature([[[0, 0], [2, 2], [2, 0], [0, 2]]], number=1)), "Self-intersection"),
    ],
)
def test_a_fault_in_the_polygons_is_named(lab, text, cause):
    ((file, _, found),) = lab.write("polygons", text).problems()
    assert file == "areas.geojson" and cause in found


def test_a_polygon_of_a_network_without_a_row_is_only_noted(lab):
    mapper = lab.write("polygons", collection(feature(international_code=49, number=1))).load()
    assert ["049 has no row in networks" in note for note in mapper.notes] == [True]


@pytest.mark.parametrize(
    ("polygons", "when"), [(None, "has no polygons"), ("areas.geojson", "unless it gives")]
)
def test_a_gcrep_that_could_not_place_a_drivers_rec_is_warned_of(lab, mapper, polygons, when):
    first, second = lab.write("networks", NO_DEFAULTS).load(polygons=polygons).notes
    assert "networks.csv:2: warning: GCRep sip:gcrep@at.example will refuse a driver's" in first
    assert "networks.csv:3: warning" in second and when in second
    assert mapper.notes == ()
