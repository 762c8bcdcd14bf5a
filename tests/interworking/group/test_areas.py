"""Which GSM-R areas a call from FRMCS reaches, and what the end of one of them means."""

import pytest
from structlog.testing import capture_logs

from iwf.lab.frmcs import criteria_for
from iwf.mapping.tables import Position
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import criteria
from tests.interworking.group.test_ending import speech_crosses
from tests.interworking.group.test_setup import WITHOUT_DEFAULT_AREAS
from tests.interworking.rig import GCREP, MCPTT, WEST, YARD

AREAS = "international_code,kind,number,name\n041,group,00200,Border-Tunnel\n"
MANY_TO_MANY = {
    "areas.csv": f"{AREAS}043,group,12345,West\n043,group,12346,West\n043,group,12345,Junction\n"
}


def called(lab):
    return sorted(vgcs.number for vgcs in lab.gsmr.group_calls if vgcs.dispatchers)


@pytest.mark.parametrize(
    ("at", "areas"),
    [
        (Position(48.2, 16.2), [YARD]),
        (Position(48.2, 16.31), [WEST, YARD]),
        (Position(0, 0), [WEST]),  # the default area
        (None, [WEST]),
    ],
)
@pytest.mark.parametrize("repeats", [True, False])
def test_a_drivers_rec_is_placed_by_its_location_or_the_default(lab, at, areas, repeats):
    lab.frmcs.switches.repeats_criteria = repeats
    group = lab.frmcs.raise_rec(at=at)
    lab.wait(1)
    assert called(lab) == areas and speech_crosses(lab, group, lab.gsmr.running(areas[0]))


def test_a_rec_that_cannot_be_placed_is_refused_as_an_error_and_recorded_as_a_rec(make_lab):
    lab = make_lab(WITHOUT_DEFAULT_AREAS)
    with capture_logs() as logs:
        group = lab.frmcs.raise_rec()
        lab.wait(2)
    assert (group.alert_answers[0].status, group.legs[0].status) == (404, 404)
    assert [entry["event"] for entry in logs if entry["log_level"] == "error"] == [
        "call refused"
    ] * 2
    assert [record.kind for record in lab.records] == ["rec", "rec"]


@pytest.mark.parametrize(
    ("names", "areas"),
    [(["West"], [WEST, YARD]), (["Junction"], [WEST]), (["Junction", "West"], [WEST, YARD])],
)
def test_a_name_stands_for_each_of_its_areas(make_lab, names, areas):
    lab = make_lab(MANY_TO_MANY)
    lab.frmcs.raise_rec(*names)
    lab.wait(1)
    assert called(lab) == areas and len(lab.gsmr.group_calls) == len(areas)


def test_an_area_gives_each_of_its_names_and_their_echo_adds_no_area(make_lab):
    lab = make_lab(MANY_TO_MANY)
    lab.gsmr.raise_group(WEST)
    lab.wait(10)
    for request in (*lab.sent(MCPTT, "MESSAGE"), *lab.sent(MCPTT, "INVITE")):
        assert criteria.read(info_of(request).criteria).areas == ("West", "Junction")
    assert called(lab) == [WEST]


def test_an_unknown_area_is_an_error_and_the_known_one_is_called(lab):
    with capture_logs() as logs:
        group = lab.frmcs.raise_rec("West-Yard", "Nowhere")
        lab.wait(1)
    assert called(lab) == [YARD]
    errors = [(entry["event"], entry["names"]) for entry in logs if entry["log_level"] == "error"]
    assert errors == [("unknown area", ["Nowhere"])]
    group.end()
    lab.wait(3)
    assert [record.unknown_areas for record in lab.records] == [["Nowhere"]]


@pytest.mark.parametrize("name", ["Düsseldorf, Abstellbf", "A=B", "St. Pölten <Hbf> & Ost"])
def test_the_name_that_we_write_comes_back(make_lab, name):
    lab = make_lab({"areas.csv": f'{AREAS}043,group,12345,West\n043,group,12346,"{name}"\n'})
    lab.gsmr.raise_group(YARD)
    lab.wait(1)
    written = lab.frmcs.groups[0].info.criteria
    lab.hang_up()
    lab.wait(10)
    lab.frmcs.new_group(written).invite(GCREP)
    lab.wait(1)
    assert name in written and called(lab) == [YARD]


def numbered(count):
    return [f"{20000 + n}" for n in range(count)]


@pytest.mark.parametrize(("count", "status"), [(12, 200), (13, 403), (1000, 403), (9000, 403)])
def test_a_call_with_too_many_areas_is_refused(make_lab, count, status):
    lab = make_lab(calls={"max_areas": 12})
    call = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", *numbered(count))).invite(GCREP)
    lab.wait(0.1)
    assert call.status == status and len(called(lab)) == (count if status == 200 else 0)
    assert status == 200 or "calls.max_areas is 12" in lab.records[0].cause.text


def test_a_rec_goes_between_the_areas_of_a_large_one(lab):
    lab.frmcs.raise_rec(*numbered(100))
    lab.wait(0.01)
    lab.frmcs.raise_rec("West-Junction")
    lab.wait(1)
    numbers = [vgcs.number for vgcs in lab.gsmr.group_calls]
    assert len(numbers) == 101 and numbers.index(WEST) < 10


@pytest.mark.parametrize(("setting", "goes_on"), [("area", True), ("rec", False)])
def test_the_end_of_one_of_several_areas(make_lab, setting, goes_on):
    lab = make_lab(calls={"area_end": setting})
    group = lab.frmcs.raise_rec("West-Junction", "West-Yard")
    lab.wait(1)
    yard = lab.gsmr.running(YARD)
    lab.gsmr.running(WEST).end()
    lab.wait(40)
    assert (group.calling, group.alerting, not yard.killed) == (goes_on,) * 3
    assert called(lab) == [YARD] * goes_on
