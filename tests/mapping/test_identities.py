"""Priorities without a row, trains with letters, vehicle numbers, teams and MCData IDs."""

import pytest

from iwf.mapping import Refusal
from iwf.mapping.spellings import check_digit

DATA = "mc_id,number,mcdata_id\nsip:a@mcx.rail.example,+4318814711,sip:a@data.rail.example\n"


@pytest.mark.parametrize(
    ("requested", "call_type", "level"),
    [
        (101101, None, 0),
        (101199, "FRMCS_CT_MULTITRAIN_NORMAL", 0),
        (100200, None, 2),
        (100207, None, 3),
        (100101, "FRMCS_CT_DRIVER2CONTROLLER_URGENT", 4),
        (None, "FRMCS_CT_DRIVER2CONTROLLER_URGENT", 2),
        (999900, "FRMCS_CT_DRIVER2CONTROLLER_URGENT", 2),
        (None, "FRMCS_CT_CONTROLLER2DRIVER_NORMAL", 3),
        (None, "LAB_CT_BROADCAST", 3),
        (None, "URGENT", 4),
        (1011, None, 4),
        (10110100, None, 4),
        (None, None, 4),
    ],
)
def test_a_priority_falls_back_to_its_category_and_then_the_call_type(
    mapper, requested, call_type, level
):
    assert mapper.emlpp(requested, call_type) == level


def test_the_operators_rows_decide_the_fallbacks(lab):
    lab.replace(
        "priorities", "1,100200,to_frmcs\n2,100200,both", "1,100200,both\n2,100200,to_frmcs"
    )
    lab.add("priorities", "2,101150,to_gsmr", "3,110410,to_gsmr")
    mapper = lab.add("groups", "50,201,SLOW_NORMAL,4").load()
    assert [mapper.emlpp(each) for each in (101149, 101151, 110400)] == [0, 2, 3]
    assert [mapper.emlpp(None, each) for each in ("X_URGENT", "SLOW_NORMAL")] == [1, 4]


@pytest.mark.parametrize(
    ("alias", "number"),
    [
        ("IC1234.Leading%20driver@0081", "04320123401"),
        ("ic_1234.Leading%20driver@2185", "04120123401"),
        ("XY1234.Leading%20driver@0081", None),
        ("IC.Leading%20driver@0081", None),
        ("918111160423.Driver@0081", "04331111604201"),
        ("918111160426.Driver@0081", None),  # a wrong check digit
        ("918111160423.Driver@2185", None),  # another country's vehicle
        ("618120900005.Vehicle%20Equipment%20Function%202@0081", "043461209000002"),
        ("loc-12345.Maintenance%202.Team%20leader@0081", "0436123456002"),
    ],
)
def test_the_shipped_rules_read_these_and_write_what_they_did(mapper, alias, number):
    assert mapper.number_for_alias(f"sip:{alias}") == number
    if number:
        assert mapper.alias_for_number(number).uri.lower() != f"sip:{alias}".lower()


def test_the_check_digit_is_luhns():
    assert check_digit("7992739871") == "3"  # the usual example of that algorithm


def test_what_is_turned_on_is_written_and_maps_back(lab):
    lab.replace("rules", "IC = []", 'IC = ["043:1200-1299", 7]')
    lab.replace("rules", "write_evn = false", "write_evn = true")
    mapper = lab.replace("rules", "\nwrite = false", "\nwrite = true").load()
    for number, alias in {
        "04320123401": "sip:IC1234.Leading%20driver@0081",
        "04120123401": "sip:1234.Leading%20driver@2185",
        "04120000701": "sip:IC7.Leading%20driver@2185",
        "04331111604201": "sip:918111160423.Driver@0081",
        "0436123456002": "sip:loc-12345.Maintenance%202.Team%20leader@0081",
        "0436123455002": "sip:loc-12345.Shunting%202.Team%20leader@0081",
    }.items():
        assert mapper.alias_for_number(number).uri == alias
        assert mapper.number_for_alias(alias) == number
    with pytest.raises(Refusal):
        mapper.called_to_gsmr("sip:IC1300.Leading%20driver@0081")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("IC = []\nEC = []", 'IC = "1-9"\nEC = "043:9-20"', "train 9 is in both IC and EC"),
        ("IC = []", 'IC = "9-1"', "is not a range"),
        ("IC = []", "S1 = []", "is not one to eight letters"),
        ("IC = []", "ec = []", "appears twice"),
        ("9N OO NNNN NNN C", "91 OO NNNN NNN C", "has N 7 times"),
        ("9N OO NNNN NNN C", "NNNNNNNN", "should be twelve places"),
        ('60 = "Team leader"', '50 = "Team leader"', "already in team.functions"),
        ("Maintenance {team}", "Shunting {team}", "is ambiguous"),
    ],
)
def test_a_faulty_rule_is_named_with_its_line(lab, old, new, cause):
    (file, line, found), *_ = lab.replace("rules", old, new).problems()
    assert file == "rules.toml" and line and cause in found


def test_a_user_has_one_number_and_two_ids(lab):
    mapper = lab.write("subscribers", DATA + "sip:b@mcx.rail.example,+4318814712,\n").load()
    first, second = map(mapper.called_to_frmcs, ("+4318814711", "+4318814712"))
    assert (first.uri, mapper.for_mcdata(second)) == ("sip:a@mcx.rail.example", second)
    assert mapper.for_mcdata(first).uri == "sip:a@data.rail.example"
    assert "+4318814711" in mapper.calling_to_gsmr("sip:A@data.rail.example").uri


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("sip:a@data.rail.example,+4318814712,", "conflicts with line 2"),
        ("sip:b@mcx.rail.example,+4318814712,sip:a@mcx.rail.example", "conflicts with line 2"),
        ("sip:b@0081,+4318814712,sip:b@data.rail.example", "only a user has an mcdata_id"),
        ("sip:b@mcx.rail.example,+4318814712,sip:gcrep@at.iwf.rail.example", "is a GCRep"),
        ("sip:b@mcx.rail.example,+4318814712,b", "is not a SIP URI"),
    ],
)
def test_an_mcdata_id_belongs_to_one_user(lab, row, cause):
    ((_, line, found),) = lab.write("subscribers", f"{DATA}{row}\n").problems()
    assert line == 3 and cause in found
