"""CT5 numbers and criteria (TS 103 792 6.3.3.5), and priorities."""

import pytest

from iwf.mapping import GroupCall

REC = "FRMCS_CT_REC"
WEST_REC = GroupCall("043", "50", "12345", "299")
NETWORKS = "international_code,organisation_code,gcrep_mcptt_id,gcrep_number,default_area\n"
SWISS = "041,2185,sip:ch@iwf.x,+41518800000,\n"


def numbers(calls):
    return [call.number for call in calls]


def test_a_gcrep_is_found_by_any_spelling(mapper):
    austria, switzerland = mapper.networks
    assert mapper.gcrep_by_number("sip:018800000@ims.rail.example;user=phone") == austria
    assert mapper.gcrep_by_number("tel:+41-51-8800000") == switzerland
    assert mapper.gcrep_by_id("sip:GCRep@CH.iwf.rail.example;transport=tcp") == switzerland
    assert mapper.gcrep_uri(austria) == "sip:+4318800000@ims.rail.example;user=phone"
    assert mapper.gcrep_by_number("+4318800001") is None
    assert mapper.gcrep_by_number("sip:gcrep@x") is None
    assert mapper.gcrep_by_id("sip:gcrep@iwf.rail.example") is None
    assert mapper.network("049") is None


def test_a_gcrep_may_have_an_eirene_number(lab):
    mapper = lab.replace("networks", "+4318800000", "04379999901").load()
    network = mapper.gcrep_by_number("sip:79999901@ims.rail.example;user=gsmr")
    assert mapper.gcrep_uri(network) == "sip:04379999901@ims.rail.example;user=gsmr"


@pytest.mark.parametrize(
    ("address", "number"),
    [
        ("sip:0435012345299@mgcf.rail.example;user=gsmr", "0435012345299"),
        ("sip:5012345299@mgcf.rail.example;user=gsmr", "0415012345299"),
        ("sip:9000435112345203@mgcf.rail.example", "0435112345203"),
        ("tel:049-50-12345-299", "0495012345299"),
        ("sip:+435012345299@mgcf.rail.example;user=phone", None),
        ("sip:04371234501@mgcf.rail.example;user=gsmr", None),
        ("sip:043501234529@mgcf.rail.example;user=gsmr", None),
        ("sip:anonymous@anonymous.invalid", None),
    ],
)
def test_the_call_in_a_from_uri(mapper, address, number):
    call = mapper.group_call(address, mapper.network("041"))
    assert (call and call.number) == number


def test_a_call_is_written_for_each_side(mapper):
    assert mapper.group_uri(WEST_REC) == "sip:0435012345299@mgcf.rail.example;user=gsmr"
    assert mapper.group_alias(WEST_REC) == "sip:0435012345299@iwf.rail.example;user=gsmr"
    assert mapper.area_name(WEST_REC) == "West-Junction"
    assert mapper.area_name(GroupCall("041", "50", "12345", "299")) == "12345"


@pytest.mark.parametrize(
    ("call_type", "group_id", "rec", "frmcs_call_type", "emlpp"),
    [
        ("50", "299", True, REC, 0),
        ("50", "599", True, "LAB_CT_SHUNTING_EMERGENCY", 0),
        ("50", "555", False, "FRMCS_CT_MULTITRAIN_URGENT", 2),
        ("51", "203", False, "LAB_CT_BROADCAST", 3),
        ("51", "299", False, None, 4),
        ("50", "777", False, None, 4),
    ],
)
def test_what_a_group_id_means(mapper, call_type, group_id, rec, frmcs_call_type, emlpp):
    call = GroupCall("043", call_type, "12345", group_id)
    assert mapper.is_rec(call) is rec
    assert mapper.frmcs_call_type(call) == frmcs_call_type
    assert mapper.group_emlpp(call) == emlpp
    assert call.is_broadcast is (call_type == "51")


def test_criteria_give_one_call_for_each_known_area(mapper):
    names = ["WEST-YARD", " west-junction ", "12346", "Border-Tunnel", "loc-12345", "00077"]
    calls = mapper.group_calls(mapper.network("043"), "frmcs_ct_rec", names)
    assert numbers(calls) == ["0435012346299", "0435012345299", "0435000077299"]
    assert mapper.group_calls(mapper.network("043"), "FRMCS_CT_OTHER", names) == []
    assert mapper.group_calls(mapper.network("043"), REC, []) == [WEST_REC]


def test_a_rec_needs_neither_groups_nor_areas(lab):
    mapper = lab.load(groups=None, areas=None, subscribers=None)
    assert mapper.group_calls(mapper.network("043"), REC, ["12345"]) == [WEST_REC]
    assert (mapper.frmcs_call_type(WEST_REC), mapper.group_emlpp(WEST_REC)) == (REC, 0)


def test_a_row_cannot_lower_a_rec(lab):
    mapper = lab.replace("groups", "FRMCS_CT_REC,0", "frmcs_ct_rec,3").load()
    assert (mapper.frmcs_call_type(WEST_REC), mapper.group_emlpp(WEST_REC)) == (REC, 0)
    assert "groups.csv:2: a REC always has eMLPP level 0" in mapper.notes[0]


def test_another_group_id_can_be_a_rec(lab):
    mapper = lab.replace("groups", "50,299", "50,298").load()
    [call] = mapper.group_calls(mapper.network("043"), REC, ["12345"])
    assert call.group_id == "298"
    assert mapper.is_rec(call)


@pytest.mark.parametrize("row", ["50,599,FRMCS_CT_REC,0", "50,599,FRMCS_CT_REC,0\n50,299,{},0"])
def test_a_shunting_row_never_takes_the_rec_away_from_the_trains(lab, row):
    lab.replace("groups", "50,599,LAB_CT_SHUNTING_EMERGENCY,0", "")
    mapper = lab.replace("groups", "50,299,FRMCS_CT_REC,0", row.format(REC)).load()
    assert mapper.group_calls(mapper.network("043"), REC, ["12345"]) == [WEST_REC]


def test_an_area_name_beyond_ascii_maps_back(lab):
    mapper = lab.add("areas", "043,group,00007,Großraming Süd").load()
    [call] = mapper.group_calls(mapper.network("043"), REC, ["GROSSRAMING_SÜD"])
    assert mapper.area_name(call) == "Großraming Süd"


def test_a_gcrep_stands_for_its_default_areas(lab):
    lab.add("areas", "043,group,00007,East Yard")
    rows = (
        "043,0081,sip:west@iwf.x,+4318800000,West-Junction 12346\n"
        "043,0081,sip:east@iwf.x,+4318800000,east yard;8\n"
        "043,0081,sip:any@iwf.x,+4318800000,\n"
    )
    mapper = lab.write("networks", NETWORKS + rows + SWISS).load()
    west, east, general, _ = mapper.networks
    assert mapper.gcrep_by_id("sip:east@iwf.x") == east
    assert numbers(mapper.group_calls(west, REC, [])) == ["0435012345299", "0435012346299"]
    assert numbers(mapper.group_calls(east, REC, [""])) == ["0435000007299", "0435000008299"]
    assert mapper.group_calls(east, REC, ["West-Junction"]) == [WEST_REC]
    assert mapper.network("043") == mapper.gcrep_by_number("+4318800000") == general
    assert mapper.gcrep_for(WEST_REC) == west
    assert mapper.gcrep_for(GroupCall("043", "50", "99999", "299")) == general


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("043,0081,sip:b@iwf.x,+4318800000,12345", "also has default area 12345"),
        ("043,0081,sip:a@iwf.x,+4318800000,12346", "also has GCRep sip:a@iwf.x"),
        ("043,0082,sip:b@iwf.x,+4318800000,12346", "network 043 has organisation code 0081"),
        ("049,0081,sip:b@iwf.x,+4930000000,", "organisation code 0081 has network 043"),
        ("049,0080,sip:b@iwf.x,+4318800000,", "GCRep number +4318800000 has network 043"),
        ("041,2185,sip:b@iwf.x,+41518800001,", "network 041 with no default_area"),
        ("043,0081,sip:b@iwf.x,+4318800000,Nowhere", "default_area 'Nowhere' is neither"),
    ],
)
def test_gcreps_that_cannot_be_told_apart_are_errors(lab, row, cause):
    lab.write("networks", f"{NETWORKS}043,0081,sip:a@iwf.x,+4318800000,12345\n{SWISS}{row}\n")
    [problem] = lab.problems()
    assert problem[:2] == ("networks.csv", 4)
    assert cause in problem[2]


@pytest.mark.parametrize(
    ("caller", "uri"),
    [
        ("sip:+4318814711@mgcf.rail.example;user=phone", "sip:cab.4711@mcx.rail.example"),
        ("+4317700001", "sip:gcrep@ch.iwf.rail.example"),
        ("sip:anonymous@anonymous.invalid", "sip:gcrep@ch.iwf.rail.example"),
        (None, "sip:gcrep@ch.iwf.rail.example"),
    ],
)
def test_the_caller_of_a_group_call(mapper, caller, uri):
    assert mapper.group_caller_to_frmcs(caller, mapper.network("041")).uri == uri


def test_the_shipped_priorities(lab):
    mapper = lab.load(priorities=None)
    requested = [mapper.requested_priority(level) for level in range(6)]
    assert requested == [101100, 100200, 100200, 100201, 100100, 100100]
    levels = [mapper.emlpp(value) for value in (101100, 100200, 100201, 100100, 999999, None)]
    assert levels == [0, 2, 3, 4, 4, 4]


def test_an_operator_changes_the_priorities(lab):
    lab.replace("priorities", "1,100200,to_frmcs", "q735.1,110400,both\n1,111800,to_gsmr")
    mapper = lab.load()
    assert mapper.requested_priority(1) == 110400
    assert mapper.emlpp(110400) == mapper.emlpp(111800) == 1
