"""Functional numbers and functional aliases (FRS appendix D, TS 103 792 6.3.3.4.1)."""

from urllib.parse import quote

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from iwf.mapping import Kind, describe_number
from iwf.mapping.trains import padded

TRAIN_TEMPLATE = 'alias = "sip:{train}.{function}@{oc}"'


def digits(shortest, longest=None):
    return st.text("0123456789", min_size=shortest, max_size=longest or shortest)


def joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map("".join)


AREA = st.just("12345") | digits(5)
FUNCTION = st.integers(0, 60).map("{:02}".format)
NATIONAL = st.one_of(
    joined("1", digits(3)),
    joined("2", digits(5, 8), FUNCTION),
    joined("3", digits(8), FUNCTION),
    joined("4", digits(9), FUNCTION),
    joined(st.sampled_from(["50", "51"]), AREA, st.sampled_from(["200", "203", "299", "500"])),
    joined("6", AREA, st.integers(49, 55).map(str), digits(2)),
    joined("7", AREA, FUNCTION),
)


@pytest.mark.parametrize(
    ("number", "alias"),
    [
        ("04120123401", "1234.Leading driver@2185"),
        ("04321234567805", "12345678.Driver 5@0081"),
        ("04320000108", "1.Public address@0081"),
        ("04320031114", "311.Train crew 5@0081"),
        ("04320031119", "311.Train crew 10@0081"),
        ("04320031129", "311.Catering 10@0081"),
        ("04320031131", "311.Railway security 2@0081"),
        ("04331116004201", "11160042.Driver@0081"),
        ("043401234567825", "012345678.Vehicle Equipment Function 25@0081"),
        ("0435012345200", "West-Junction.Train driver@0081"),
        ("0435112346203", "West-Yard.Vehicle equipment identity@0081"),
        ("0436123455001", "loc-12345.Shunting 1.Team leader@0081"),
        ("0436000425412", "00042.Shunting 12.Driver@0081"),
        ("04371234509", "loc-12345.Emergency manager@0081"),
        ("04171234501", "12345.Primary controller@2185"),  # the name belongs to another network
    ],
)
def test_appendix_d_both_ways(mapper, number, alias):
    uri = "sip:" + alias.replace(" ", "%20")
    mapped = mapper.alias_for_number(number)
    assert (mapped.uri, mapped.kind) == (uri, Kind.FA)
    assert mapper.number_for_alias(uri) == number


@pytest.mark.parametrize(
    ("alias", "number"),
    [
        ("sip:1234.Leading_driver@2185", "04120123401"),
        ("sip:01234.LEADING DRIVER@2185", "04120123401"),
        ("sip:311.Driver%205%20reserved%20for%20Banking@0081", "04320031105"),
        ("sip:12345.Primary%20controller@0081", "04371234501"),
        ("sip:311.Leading%20driver@9999", None),
        ("sip:311.Stoker@0081", None),
        ("sip:123456789.Leading%20driver@0081", None),
        ("sip:nowhere.Primary%20controller@0081", None),
        ("sip:West-Junction.Primary%20controller@0081", None),  # a group area, not a location
        ("sip:+4317700001@iwf.rail.example;user=phone", None),
        ("sip:cab.4711@mcx.rail.example", None),
    ],
)
def test_reading_an_alias(mapper, alias, number):
    assert mapper.number_for_alias(alias) == number


@pytest.mark.parametrize(
    ("number", "reason"),
    [
        ("04320031140", "no label for 40"),
        ("04920031101", "network 049 has no row"),
        ("420212345601", "network 420 has no row"),
        ("0431200", "no short_code rule"),
        ("043712", "fits no call type"),
    ],
)
def test_what_cannot_be_rephrased_becomes_fa_eirene(mapper, number, reason):
    mapped = mapper.alias_for_number(number)
    assert (mapped.uri, mapped.kind) == (f"sip:{number}@iwf.rail.example;user=gsmr", Kind.FA_EIRENE)
    assert reason in mapped.rule
    assert mapper.number_for_alias(mapped.uri) == number


@settings(max_examples=400)
@given(st.sampled_from(["043", "041", "049"]), NATIONAL)
def test_whatever_is_rephrased_maps_back(mapper, code, national):
    mapped = mapper.alias_for_number(code + national)
    assert "would map back" not in mapped.rule  # the shipped rules never need that last resort
    back = mapper.number_for_alias(mapped.uri)
    assert back in (code + national, padded(code + national))
    assert mapper.number_for_alias(mapped.uri.upper()) == back
    assert mapper.called_to_gsmr(mapped.uri).uri.startswith(f"sip:{back}@")


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("abcßİŁé東 ._-%@&<'/{}+?:#", min_size=1, max_size=12))
def test_any_area_name_maps_back(lab, name):
    assume(name.strip("_ "))
    header = "international_code,kind,number,name\n"
    mapper = lab.write("areas", f"{header}043,location,00007,x{name}\n").load()
    mapped = mapper.alias_for_number("04370000701")
    written = quote(" ".join(f"x{name}".split()), safe="/+")
    assert mapped.uri == f"sip:{written}.Primary%20controller@0081"
    assert mapper.number_for_alias(mapped.uri) == "04370000701"


def test_a_decomposed_area_name_is_the_same_name(lab):
    mapper = lab.add("areas", "043,location,00007,St. Pölten").load()
    assert mapper.number_for_alias("sip:ST._PO%CC%88LTEN.Switchman@0081") == "04370000704"


def test_an_alias_that_would_reach_someone_else_is_not_used(lab):
    mapper = lab.add("subscribers", "sip:loc-12345.Switchman@0081,04371234509").load()
    assert mapper.called_to_frmcs("04371234509").uri == "sip:loc-12345.Switchman@0081"
    assert mapper.called_to_frmcs("04371234504").kind is Kind.FA_EIRENE


def test_an_alias_with_a_telephone_number_keeps_its_functional_number(lab):
    alias, own = "sip:loc-12345.Switchman@0081", "sip:duty@0081"
    mapper = lab.add("subscribers", f"{alias},+4318820009", f"{own},+4318820008").load()
    assert mapper.called_to_frmcs("+4318820009").uri == alias
    assert mapper.number_for_alias(alias) == "04371234504"
    assert mapper.number_for_alias(own) is None


def test_otdi_is_national_and_padded(mapper):
    swiss = mapper.network("041")
    otdi = "000020031101"
    assert mapper.alias_for_number(otdi, national=True).uri == "sip:311.Leading%20driver@0081"
    assert mapper.alias_for_number(otdi, national=True, network=swiss).uri.endswith("@2185")


def test_a_pfn_that_lacks_its_international_code_is_understood(mapper):
    assert mapper.alias_for_number("20031101").uri == "sip:311.Leading%20driver@0081"


@pytest.mark.parametrize("national", [False, True])
@pytest.mark.parametrize("text", ["", "000000000000", "2003110F", "+4318814711", "2" * 16, "２"])
def test_what_is_no_functional_number_has_no_alias(mapper, text, national):
    assert mapper.alias_for_number(text, national=national) is None


def test_rephrasing_of_presented_numbers_can_be_turned_off(lab):
    mapper = lab.load(functional_numbers="fa_eirene")
    assert mapper.alias_for_number("04320031101").kind is Kind.FA_EIRENE
    assert mapper.called_to_frmcs("04320031101").kind is Kind.FA


def test_an_operator_adds_a_label_and_a_rule(lab):
    lab.replace("rules", '07 = "Intercom"', '07 = "Intercom"\n40 = "ETCS"')
    lab.add("rules", "[short_code]", 'alias = "sip:{function}@{oc}"', 'functions.1200 = "Control"')
    mapper = lab.add("routes", "0431,frmcs,fa").load()
    assert mapper.called_to_frmcs("20031140").uri == "sip:311.ETCS@0081"
    assert mapper.called_to_frmcs("1200").uri == "sip:Control@0081"
    assert mapper.number_for_alias("sip:control@2185") == "0411200"


def test_a_template_may_use_the_domain(lab):
    lab.replace("rules", TRAIN_TEMPLATE, 'alias = "sip:{train}.{function}.{oc}@{domain}"')
    mapper = lab.load()
    called = mapper.called_to_frmcs("04120123401").uri
    presented = mapper.alias_for_number("04120123401").uri
    assert called == "sip:1234.Leading%20driver.2185@mcx.rail.example"
    assert presented == "sip:1234.Leading%20driver.2185@iwf.rail.example"
    assert mapper.number_for_alias(called) == mapper.number_for_alias(presented) == "04120123401"
    assert mapper.number_for_alias(called.replace("mcx", "other")) is None


@pytest.mark.parametrize(
    ("number", "user"),
    [
        ("04320031101", "311.Leading%20driver"),
        ("04331116004201", "11160042.Driver"),
        ("043411160042102", "111600421.Vehicle%20Equipment%20Function%202"),
        ("0435012345200", "West-Junction.Train%20driver"),
        ("0435112345203", "West-Junction.Vehicle%20equipment%20identity"),
        ("0436123455001", "loc-12345.Shunting%201.Team%20leader"),
        ("04371234501", "loc-12345.Primary%20controller"),
    ],
)
def test_one_replacement_gives_every_alias_the_frmcs_domain(lab, number, user):
    lab.replace("rules", '@{oc}"', '.{oc}@{domain}"')
    mapper = lab.write("routes", "prefix,home,present_as\n043,frmcs,fa\n").load()
    alias = f"sip:{user}.0081@mcx.rail.example"
    assert mapper.called_to_frmcs(number).uri == mapper.generic_to_frmcs(number).uri == alias
    assert mapper.generic_to_gsmr(alias).uri == f"sip:{number}@ims.rail.example;user=gsmr"


def test_a_template_with_no_organisation_serves_the_home_network_only(lab):
    mapper = lab.replace(
        "rules", TRAIN_TEMPLATE, 'alias = "sip:{train}.{function}@{domain}"'
    ).load()
    assert mapper.called_to_frmcs("20031101").uri == "sip:311.Leading%20driver@mcx.rail.example"
    foreign = mapper.called_to_frmcs("04120031101")
    assert foreign.kind is Kind.FA_EIRENE
    assert "would map back to 04320031101" in foreign.rule


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (TRAIN_TEMPLATE, 'alias = "sip:{function}@{oc}"', "{train} is missing"),
        (TRAIN_TEMPLATE, 'alias = "sip:{trian}.{function}@{oc}"', "{trian} cannot stand"),
        (TRAIN_TEMPLATE, 'alias = "sip:{train}{train}.{function}@{oc}"', "appears twice"),
        (TRAIN_TEMPLATE, 'alias = "sip:{train}.{function}}@{oc}"', "brace"),
        (TRAIN_TEMPLATE, 'alias = "sip:{train}.{function}@<x>"', "after the @"),
        (TRAIN_TEMPLATE, 'alias = "{train}.{function}"', "has the form"),
        (TRAIN_TEMPLATE, 'alais = "sip:{train}.{function}@{oc}"', "did you mean train.alias?"),
        ('07 = "Intercom"', '7 = "Intercom"', "has 2 digits"),
        ('07 = "Intercom"', "07 = 7", "should be a label"),
        ('07 = "Intercom"', '07 = "leading_Driver"', "already the label of 01"),
        ('04 = "Switchman"', '04 = "Intercom"', "is ambiguous"),
        ("version = 1", "version = 2", "newer than this program reads"),
    ],
)
def test_a_bad_rule_is_named_with_its_line(lab, old, new, cause):
    line = lab.text("rules").split("\n").index(old) + 1
    [problem] = lab.replace("rules", old, new).problems()
    assert problem[:2] == ("rules.toml", line)
    assert cause in problem[2]


@pytest.mark.parametrize(
    ("number", "words"),
    [
        ("04320031101", "leading driver of train 311, network 043"),
        ("90004120123440", "function 40 of train 1234, network 041"),
        ("31116004201", "function 01 of engine 11160042"),
        ("0435012345299", "railway emergency call in area 12345, network 043"),
        ("5112345203", "broadcast call 203 in area 12345"),
        ("6123455002", "leader of team 2 at location 12345"),
        ("71234501", "primary controller at location 12345"),
        ("1200", "short code for the primary controller"),
        ("1612", "short code for service 1612"),
        ("+4318814711", None),
        ("043", None),
        ("", None),
    ],
)
def test_a_number_in_words(number, words):
    assert describe_number(number) == words


def test_a_number_in_the_operators_words(mapper):
    assert mapper.describe_number("71234504") == "Switchman at loc-12345, network 043"
    assert mapper.describe_number("0435012346200") == (
        "group call 200 (Train driver) in area West-Yard, network 043"
    )
    assert mapper.describe_number("+4318814711") is None
