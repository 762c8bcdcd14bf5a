"""Moving one train, the widths of train numbers, ambiguous numbers, and rows with no effect."""

import random

import phonenumbers
import pytest

from iwf.mapping import Refusal
from iwf.mapping.numbers import DialPlan

NETWORKS = (
    "international_code,organisation_code,gcrep_mcptt_id,gcrep_number,default_area,train_digits\n"
)
DRIVER = "sip:4711.Leading%20driver@0080"
PADDINGS = ("04920471101", "049200471101", "0492000471101", "04920000471101")


@pytest.fixture
def germany(lab):
    def load(*routes, width="", subscribers=()):
        rest = lab.text("networks").partition("\n")[2]
        lab.write("networks", f"{NETWORKS}{rest}049,0080,sip:de@x,+4930000000,00001,{width}\n")
        lab.add("routes", *routes).add("subscribers", *subscribers)
        return lab.load(home_network="049", country="DE")

    return load


def where(mapper, number):
    try:
        return mapper.called_to_frmcs(number).uri
    except Refusal as refusal:
        return refusal.status


@pytest.mark.parametrize("prefix", ["049212345xx", "049 2 12345 XX", "49212345xx", "0492012345xx"])
def test_one_train_moves_alone(germany, prefix):
    mapper = germany(f"{prefix},frmcs,fa")
    for number in ("04921234501", "21234501", "04920001234501"):
        assert where(mapper, number) == "sip:12345.Leading%20driver@0080"
    assert {where(mapper, n) for n in ("049212345601", "04921234567801", "04921234601")} == {404}


def test_the_most_digits_decide_and_then_the_length(germany):
    mapper = germany(
        "04921,frmcs,fa", "04921xxxxxx,forbidden,", "0492123,gsmr,", "+49301xx,frmcs,fa164"
    )
    numbers = ("04921000001", "04921234501", "+4930112", "+49301123", "+493011")
    alias = "sip:+4930112@mcx.rail.example;user=phone"
    assert [where(mapper, number) for number in numbers] == [403, 404, alias, 404, 404]
    assert where(mapper, "049210000001") == "sip:100000.Leading%20driver@0080"


@pytest.mark.parametrize(("width", "number"), [("", 0), (5, 0), (6, 1), (8, 3)])
def test_every_padding_gives_one_alias_and_it_returns_with_the_networks(germany, width, number):
    mapper = germany("0492,frmcs,fa", width=width)
    assert {where(mapper, each) for each in PADDINGS} == {DRIVER}
    assert {mapper.alias_for_number(each).uri for each in PADDINGS} == {DRIVER}
    for alias in (DRIVER, DRIVER.replace("4711", "0004711")):
        assert mapper.called_to_gsmr(alias).uri.startswith(f"sip:{PADDINGS[number]}@")
    assert mapper.number_for_alias("sip:12345678.Leading%20driver@0080") == "04921234567801"
    assert mapper.number_for_alias("sip:311.Leading%20driver@0081") == "04320031101"


def test_a_stated_width_holds_for_rows_and_numeric_aliases_too(germany):
    mapper = germany("0492,frmcs,fa_eirene", width=6, subscribers=["cab@x,04920000471110"])
    assert {where(mapper, each) for each in PADDINGS} == {
        "sip:049200471101@mcx.rail.example;user=gsmr"
    }
    assert {where(mapper, each[:-2] + "10") for each in PADDINGS} == {"sip:cab@x"}
    assert mapper.calling_to_gsmr("sip:cab@x").uri.startswith("sip:049200471110@")


@pytest.mark.parametrize("number", ["0492471101", "2471101", "9000492471101", "04931234501"])
def test_an_ambiguous_number_is_not_called_but_may_call(germany, number):
    mapper = germany("+49,frmcs,fa164")
    with pytest.raises(Refusal, match=r"404 .* ambiguous number: .* could be \+49"):
        mapper.called_to_frmcs(number)
    assert where(mapper, f"sip:{number}@ims;user=phone").startswith("sip:+49")
    assert mapper.calling_to_frmcs(number).uri == f"sip:{number}@iwf.rail.example;user=gsmr"


@pytest.mark.parametrize(
    ("table", "rows", "cause"),
    [
        ("subscribers", ["a@x,0432471101"], "could be +43432471101 or 04320471101, train 4711"),
        ("subscribers", ["a@x,432471101"], "could be +432471101 or 04320471101"),
        ("subscribers", ["a@x,04331116004"], "a number of network 043 that has the wrong length"),
        ("subscribers", ["a@x,+431881.00"], "could be +431881 or +43188100"),
        ("subscribers", ["a@x,04320471101", "b@x,043200471101"], "conflicts with line 5"),
        ("networks", ["049,0080,de@x,0432471101"], "without its padding"),
        ("networks", ["049,0080,de@x,+49300,12 345"], "could be one area or two"),
        ("areas", ["043,group,12.000,A"], "could be 12 or 12000"),
        ("areas", ["043,group,00001,#REF!"], "error value"),
        ("routes", ["0432xx01,frmcs,fa"], "only at its end"),
        ("routes", ["xxx,frmcs,fa"], "only at its end"),
        ("routes", ["043204711xx,gsmr,", "0432004711xx,frmcs,fa"], "conflicts with line 13"),
    ],
)
def test_an_ambiguous_cell_is_an_error(lab, table, rows, cause):
    [problem] = lab.add(table, *rows).problems()
    assert problem[0] == f"{table}.csv" and cause in problem[2]


def test_a_name_of_digits_is_not_taken_for_another_areas_number(lab):
    lab.add("areas", "041,group,00300,200").replace("networks", ",00200", ",200")
    assert "200 could be area 00200 or the name of area 00300" in lab.problems()[0][2]


def test_national_numbers_are_read_as_phonenumbers_reads_them():
    rng = random.Random(3)
    for country in ("AT", "DE", "CH", "FR", "GB", "NL", "BE", "SE", "IT", "PL", "SK", "FI", "RO"):
        plan = DialPlan("043", country, ())
        for _ in range(150):
            digits = f"0{rng.randrange(10 ** rng.randint(4, 11)) + 1000}"
            parsed = phonenumbers.parse(digits, country)
            expected = phonenumbers.format_number(parsed, phonenumbers.PhoneNumberFormat.E164)
            assert plan.telephone(digits) == expected


@pytest.mark.parametrize(
    ("table", "rows", "note"),
    [
        ("subscribers", ["a@x,+4366412345"], ":5: warning: the row for +4366412345 has no effect"),
        ("subscribers", ["a@x,+4317712345"], "route +43177 keeps it in GSM-R"),
        ("subscribers", ["a@x,+4318991234"], ":5: the row for +4318991234 has no effect"),
        ("routes", ["+4366,frmcs,mc_id"], ":13: warning: route +4366 has no effect: it needs rows"),
        ("routes", ["04324711xx,gsmr,"], "lacks its padding; write 043204711xx"),
        ("routes", ["04371234xx,gsmr,"], "no number of the EIRENE plan fits it"),
        ("routes", ["0439,frmcs,fa"], "no number of the EIRENE plan fits it"),
        (
            "routes",
            ["043204711xx,frmcs,fa"],
            ":13: route 043204711xx has no effect: route 0432 says",
        ),
        ("routes", [f"+99147{n},gsmr," for n in range(10)], "longer routes take all its numbers"),
    ],
)
def test_rows_and_routes_with_no_effect_are_noted(lab, table, rows, note):
    [found] = lab.add(table, *rows).load().notes
    assert note in found


def test_rows_and_routes_that_serve_are_not_noted(lab):
    lab.add("subscribers", "g@x,0435012345200", "a@iwf.rail.example,+43664", "a@0081,+4317712345")
    lab.add("subscribers", "cab@x,04120000471101").add("routes", "041204711xx,frmcs,mc_id")
    assert lab.add("routes", "04321xxxxxx,gsmr,", "043212,frmcs,fa").load().notes == ()


def test_no_unreached_row_hides_among_many(lab):
    lab.add("subscribers", *(f"sip:u{n}@x,+431883{n:04}" for n in range(3000)))
    notes = lab.add("routes", "+4318831234,gsmr,", "+43188320xx,gsmr,").load().notes
    assert "subscribers.csv:1239: warning: the row for +4318831234" in notes[0]
    assert notes[-1].endswith("warning: no route to FRMCS reaches 81 more rows")


def test_a_clash_is_found_among_many(lab):
    lab.add("subscribers", *(f"sip:u{n}@x,+431883{n:04}" for n in range(300)))
    problems = lab.add("subscribers", *(f"sip:v{n}@x,+431883{n:04}" for n in range(299))).problems()
    assert [line for _, line, _ in problems] == list(range(305, 604))
