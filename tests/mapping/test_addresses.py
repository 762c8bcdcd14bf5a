"""TS 103 792 clause 6, table by table."""

import csv
import re
from pathlib import Path

import phonenumbers
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iwf.mapping import Kind, Refusal

with Path(__file__).with_name("called-addresses.csv").open() as file:
    CALLED = list(csv.DictReader(file))

DRIVER = "sip:311.Leading%20driver@0081"
CAB = "sip:cab.4711@mcx.rail.example"


def outcome(method, address):
    try:
        return method(address).uri
    except Refusal as refusal:
        return str(refusal.status)


def pair(mapped):
    return mapped.uri, mapped.kind


@pytest.mark.parametrize("row", CALLED, ids=lambda row: row["address"])
def test_the_labs_called_addresses(mapper, row):
    method = mapper.called_to_frmcs if row["from"] == "gsmr" else mapper.called_to_gsmr
    assert outcome(method, row["address"]) == row["result"]


@pytest.mark.parametrize(
    ("number", "kind"),
    [
        ("+4318814711", Kind.MC_ID),
        ("+4318912345", Kind.FA164),
        ("04331116004201", Kind.FA_EIRENE),
        ("04320031101", Kind.FA),
    ],
)
def test_the_route_decides_the_kind_of_called_address(mapper, number, kind):
    mapped = mapper.called_to_frmcs(number)
    assert mapped.kind is kind
    assert mapped.is_alias == (kind is not Kind.MC_ID)


@pytest.mark.parametrize(
    "address",
    [
        "04320031101",
        "20031101",
        "90004320031101",
        "043 2 00311 01",
        "+04320031101",
        "tel:043-2-00311-01",
        "tel:20031101;phone-context=ims.rail.example",
        "sip:04320031101@ims.rail.example",
        "SIPS:04320031101@IMS.rail.example:5061;transport=tls;USER=GSMR?Subject=x",
        "sip:90004320031101@[2001:db8::1]:5060;user=gsmr",
        " <sip:%320031101@ims.rail.example;user=gsmr> ",
    ],
)
def test_spellings_of_an_eirene_number(mapper, address):
    assert mapper.called_to_frmcs(address).uri == DRIVER


@pytest.mark.parametrize(
    "address",
    [
        "+43 1 881-4711",
        "+43 (0)1 881.4711",
        "004318814711",
        "018814711",
        "01/8814711",
        "4318814711",
        "tel:+43-1-8814711;ext=12",
        "tel:4711;phone-context=+43-1-881",
        "tel:018814711;phone-context=+43",
        "sip:+4318814711@ims.rail.example",
        "sip:%2B4318814711;npdi@ims.rail.example;user=phone",
        "sip:018814711@ims.rail.example;user=phone",
        "sip:4318814711@ims.rail.example;user=phone",
        "sip:004318814711@ims.rail.example;user=gsmr",
        "sip:+4318814711@ims.rail.example;user=gsmr",
    ],
)
def test_spellings_of_a_telephone_number(mapper, address):
    assert mapper.called_to_frmcs(address).uri == CAB


@pytest.mark.parametrize(
    ("country", "dialled", "number"),
    [
        ("IT", "0212345678", "+390212345678"),
        ("IT", "3912345678", "+393912345678"),
        ("GB", "02079460000", "+442079460000"),
        ("ES", "912345678", "+34912345678"),
    ],
)
def test_national_telephone_numbers_follow_the_country(lab, country, dialled, number):
    mapped = lab.load(country=country).calling_to_frmcs(f"sip:{dialled}@x;user=phone")
    assert mapped.uri == f"sip:{number}@iwf.rail.example;user=phone"


def test_user_phone_makes_a_telephone_number_of_what_looks_like_eirene(mapper):
    mapped = mapper.calling_to_frmcs("sip:04320031101@x;user=phone")
    assert mapped.uri == "sip:+434320031101@iwf.rail.example;user=phone"


@pytest.mark.parametrize(
    ("digits", "number"),
    [
        ("04920031101", "04920031101"),  # a network with no row
        ("90004920031101", "04920031101"),
        ("42020031101", "42020031101"),  # a code with no leading zero
        ("04371234", "04371234"),  # a national layout
        ("71234", "04371234"),
        ("1200", "0431200"),
    ],
)
def test_eirene_numbers_beyond_the_tables_keep_their_digits(mapper, digits, number):
    mapped = mapper.connected_to_frmcs(f"sip:{digits}@x;user=gsmr")
    assert pair(mapped) == (f"sip:{number}@iwf.rail.example;user=gsmr", Kind.FA_EIRENE)


def test_a_known_code_wins_over_a_national_call_type(lab):
    digits = "420212345601"  # a Czech train, or a coach at home
    assert lab.load().calling_to_frmcs(digits).uri.startswith(f"sip:043{digits}@")
    lab.add("networks", "420,0054,sip:gcrep@cz.iwf.rail.example,+420972000000")
    assert lab.load().calling_to_frmcs(digits).uri.startswith(f"sip:{digits}@")


def test_international_numbers_never_wait_for_phonenumbers(mapper, monkeypatch):
    monkeypatch.delattr(phonenumbers, "parse")
    assert mapper.called_to_frmcs("tel:+43-1-8814711").uri == CAB
    assert mapper.called_to_frmcs("20031101").uri == DRIVER


def test_a_forbidden_range_gets_the_specified_phrase(mapper):
    with pytest.raises(Refusal) as caught:
        mapper.called_to_frmcs("+4318990001")
    assert (caught.value.status, caught.value.phrase) == (403, "MCX Interworking Forbidden")
    assert "+431899" in caught.value.detail


@pytest.mark.parametrize(
    ("address", "detail"),
    [
        ("+4930123456", "no route matches +4930123456"),
        ("+4317700001", "not an FRMCS entity"),
        ("+4318819999", "no row in subscribers"),
        ("sip:alice@ims.rail.example", "not an E.164 or EIRENE number"),
        ("+4318812345678901", "not an E.164 or EIRENE number"),
        ("٠٤٣٢٠٠٣١١٠١", "not an E.164 or EIRENE number"),
        ("", "an empty address"),
    ],
)
def test_a_refusal_names_its_cause(mapper, address, detail):
    with pytest.raises(Refusal) as caught:
        mapper.called_to_frmcs(address)
    assert caught.value.status == 404
    assert detail in caught.value.detail


def test_a_gcrep_is_recognised_before_any_route(lab):
    mapper = lab.add("routes", "+4318800000,forbidden,").load()
    assert mapper.called_to_frmcs("+4318800000").uri == "sip:gcrep@at.iwf.rail.example"
    assert mapper.called_to_frmcs("+41518800000").uri == "sip:gcrep@ch.iwf.rail.example"
    assert outcome(mapper.called_to_gsmr, "sip:gcrep@at.iwf.rail.example") == "404"


def test_a_subscriber_row_overrides_a_rule_both_ways(lab):
    alias = "sip:loc-12345.Control_1@0080"
    mapper = lab.add("subscribers", f"{alias},04371234501", "sip:desk.9@mcx.x,04371234502").load()
    assert pair(mapper.called_to_frmcs("71234501")) == (alias, Kind.FA)
    assert pair(mapper.called_to_frmcs("71234502")) == ("sip:desk.9@mcx.x", Kind.MC_ID)
    assert mapper.alias_for_number("04371234501").uri == alias
    assert mapper.alias_for_number("04371234502").kind is Kind.FA  # an ID is not an alias
    assert mapper.number_for_alias(alias) == "04371234501"
    assert pair(mapper.called_to_gsmr("sip:desk.9@mcx.x")) == (
        "sip:04371234502@mgcf.rail.example;user=gsmr",
        Kind.EIRENE,
    )


def test_a_subscriber_row_does_not_lift_a_ban(lab):
    mapper = lab.add("subscribers", "sip:barred@mcx.rail.example,+4318990001").load()
    assert outcome(mapper.called_to_frmcs, "+4318990001") == "403"


def test_a_telephone_number_reaches_an_alias_by_lookup(lab):
    eirene = "sip:04371234501@mcx.rail.example;user=gsmr"
    lab.add("routes", "+43155,frmcs,fa", "+43156,frmcs,fa_eirene")
    lab.write("subscribers", f"mc_id,number,kind\nsip:duty@mcx.x,+431551,fa\n{eirene},+431561,\n")
    mapper = lab.load()
    assert pair(mapper.called_to_frmcs("+431551")) == ("sip:duty@mcx.x", Kind.FA)
    assert pair(mapper.called_to_frmcs("+431561")) == (eirene, Kind.FA_EIRENE)
    assert mapper.called_to_frmcs("+431552").kind is Kind.FA164
    assert mapper.number_for_alias(eirene) == "04371234501"


@pytest.mark.parametrize("method", ["calling_to_frmcs", "connected_to_frmcs"])
def test_gsmr_parties_take_the_iwf_domain(mapper, method):
    convert = getattr(mapper, method)
    assert pair(convert("sip:+4317700001@mgcf.rail.example;user=phone")) == (
        "sip:+4317700001@iwf.rail.example;user=phone",
        Kind.FA164,
    )
    assert pair(convert("sip:71234501@mgcf.rail.example;user=gsmr")) == (
        "sip:04371234501@iwf.rail.example;user=gsmr",
        Kind.FA_EIRENE,
    )


def test_a_party_with_no_number_is_refused(mapper):
    assert outcome(mapper.calling_to_frmcs, "sip:anonymous@anonymous.invalid") == "403"
    assert outcome(mapper.connected_to_frmcs, "sip:anonymous@anonymous.invalid") == "404"


@pytest.mark.parametrize(
    ("method", "domain"),
    [("called_to_gsmr", "mgcf"), ("calling_to_gsmr", "ims"), ("connected_to_gsmr", "ims")],
)
@pytest.mark.parametrize(
    ("uri", "number", "kind"),
    [
        (CAB, "+4318814711", Kind.E164),
        ("sips:CAB.4711@MCX.rail.example;transport=tls", "+4318814711", Kind.E164),
        ("sip:+991471154321@mcx.rail.example;user=phone", "+991471154321", Kind.E164),
        ("tel:+43-1-7700001", "+4317700001", Kind.E164),
        ("sip:04371234501@mcx.rail.example;user=gsmr", "04371234501", Kind.EIRENE),
        ("sip:04371234501@mcx.rail.example", "04371234501", Kind.EIRENE),
        ("sip:71234501@iwf.rail.example", "04371234501", Kind.EIRENE),
        (DRIVER, "04320031101", Kind.EIRENE),
    ],
)
def test_frmcs_identities_become_sip_r_uris(mapper, method, domain, uri, number, kind):
    user = "phone" if kind is Kind.E164 else "gsmr"
    expected = f"sip:{number}@{domain}.rail.example;user={user}"
    assert pair(getattr(mapper, method)(uri)) == (expected, kind)


@pytest.mark.parametrize("uri", ["sip:nobody@mcx.rail.example", "sip:1200@mcx.rail.example", ""])
def test_only_a_caller_falls_back_to_the_default(mapper, uri):
    assert mapper.calling_to_gsmr(uri).uri == "sip:+4318800001@ims.rail.example;user=phone"
    assert outcome(mapper.connected_to_gsmr, uri) == "404"
    assert outcome(mapper.called_to_gsmr, uri) == "404"


@pytest.mark.parametrize(
    ("number", "in_frmcs", "back"),
    [
        ("+4318814711", CAB, "sip:+4318814711@ims.rail.example;user=phone"),
        ("04320031101", DRIVER, "sip:04320031101@ims.rail.example;user=gsmr"),
        (
            "+4317700001",
            "sip:+4317700001@iwf.rail.example;user=phone",
            "sip:+4317700001@ims.rail.example;user=phone",
        ),
        (
            "04171234501",
            "sip:04171234501@iwf.rail.example;user=gsmr",
            "sip:04171234501@ims.rail.example;user=gsmr",
        ),
    ],
)
def test_generic_mapping_gives_the_domains_of_its_clause(mapper, number, in_frmcs, back):
    assert mapper.generic_to_frmcs(number).uri == in_frmcs
    assert mapper.generic_to_gsmr(in_frmcs).uri == back


@pytest.mark.parametrize(
    ("uri", "expected"),
    [
        ("sip:anyone@iwf.rail.example", True),
        ("sip:gcrep@at.iwf.rail.example", True),
        ("sip:12345.Primary%20controller@2185", True),
        ("sip:+4317700001@mcx.rail.example;user=phone", True),
        ("sip:anyone@notiwf.rail.example", False),
        (CAB, False),
        (DRIVER, False),
    ],
)
def test_is_gsmr_entity(mapper, uri, expected):
    assert mapper.is_gsmr_entity(uri) is expected


def test_an_frmcs_domain_within_the_iwf_domain_is_not_gsmr(lab):
    mapper = lab.load(domains={"iwf": "rail.example"})
    assert not mapper.is_gsmr_entity(CAB)
    assert mapper.is_gsmr_entity("sip:anyone@rail.example")


def test_an_odd_identity_from_a_table_is_escaped(lab):
    mapper = lab.add("subscribers", "sip:O'Neill & Söhne<1>@mcx.x,+4318810001").load()
    uri = mapper.called_to_frmcs("+4318810001").uri
    assert uri == "sip:O%27Neill%20%26%20S%C3%B6hne%3C1%3E@mcx.x"
    assert mapper.calling_to_gsmr(uri).uri.startswith("sip:+4318810001@")


FRAGMENTS = [
    *("sip:", "tel:", "@", ";", "+", "%", "%0d%0a", "%ff", "\r\n", '"', "<", ">", "\\", "\udc80"),
    *(";user=gsmr", ";user=phone", ";phone-context=+", "iwf.rail.example", "0081", "0", "00"),
    *("043", "900", "2", "00311", "01", "+43189", "311.Leading driver", "é", "²", "9" * 3000),
]


@given(st.lists(st.sampled_from(FRAGMENTS) | st.text(max_size=3), max_size=8).map("".join))
def test_any_input_gives_a_safe_uri_or_a_safe_refusal(mapper, address):
    methods = [name for name in dir(mapper) if re.fullmatch("[a-z]+_to_(frmcs|gsmr)", name)]
    assert len(methods) == 8
    for name in methods:
        try:
            uri = getattr(mapper, name)(address).uri
        except Refusal as refusal:
            assert re.fullmatch(r"[ !#-\[\]-~]{1,200}", refusal.detail)
        else:
            assert re.fullmatch(r"sip:[\w%+.-]+@[a-z0-9.]+(;user=(phone|gsmr))?", uri, re.ASCII)
    assert re.fullmatch("[0-9]{0,15}", mapper.number_for_alias(address) or "")
    assert mapper.group_caller_to_frmcs(address, mapper.networks[0]).kind is Kind.MC_ID
