"""Tables as spreadsheets save them: the same result, or an error that names the line."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from iwf.base.settings import ConfigError
from iwf.mapping import Refusal

TABLES = ("networks", "routes", "subscribers", "areas", "groups", "priorities")
PROBES = (
    *("+4318814711", "+4318912345", "+4318990001", "+4317700001", "+991471154321", "+41518800000"),
    *("04120123401", "04331116004201", "0436123455001", "04371234501", "0431899"),
)


def behaviour(mapper):
    """Something of every table."""
    seen = [sorted(map(repr, mapper.networks)), mapper.row_counts]
    for number in PROBES:
        try:
            seen.append(mapper.called_to_frmcs(number).uri)
        except Refusal as refusal:
            seen.append(refusal.status)
    for call_type in ("FRMCS_CT_REC", "FRMCS_CT_MULTITRAIN_URGENT"):
        [call] = mapper.group_calls(mapper.network("041"), call_type, ["border-tunnel"])
        seen.append((call, mapper.requested_priority(mapper.group_emlpp(call))))
    return seen


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change, delimiter=","):
    return each_line(lambda line: delimiter.join(map(change, line.split(","))))


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def as_number(form):
    return each_cell(lambda c: form.format(int(c)) if re.fullmatch(r"\+?\d+", c) else c)


SAVED_AS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "a sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "a title": lambda text: "Numbering plan, December 2026,,\n,,\n" + text,
    "empty rows": each_line(lambda line: f"{line}\n\n,,,"),
    "comments": each_line(lambda line: f'# a 5" note, 2026\n{line}'),
    "spaces": each_cell(lambda cell: f" {cell}\u00a0"),
    "quotes": each_cell(lambda cell: f'"{cell}"', ", "),
    "text formulas": each_cell(lambda cell: f'="{cell}"'),
    "apostrophes": each_cell(lambda cell: re.sub(r"^(?=[+\d])", "'", cell)),
    "header in words": header(lambda line: line.replace("_", " ").title()),
    "header repeated": lambda text: text + text.partition("\n")[0].upper(),
    "keywords in capitals": lambda text: re.sub(
        r"\b(frmcs|gsmr|forbidden|fa|fa164|mc_id|group|location|both)\b",
        lambda match: match[0].upper(),
        text,
    ),
    "columns reversed": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "rows reversed": lambda text: "\n".join([text.split()[0], *reversed(text.split()[1:])]),
    "a column of remarks": each_line(lambda line: line + ',"remark, with a comma"'),
    "empty columns": each_line(lambda line: f",{line},,"),
    "zeros and plus dropped": as_number("{}"),
    "as decimals": as_number("{}.0"),
    "scientific with every digit": as_number("{:.12E}"),
    "with thousands": as_number('"{:,}"'),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_saved_another_way_give_the_same_result(lab, mapper, form):
    for name in TABLES:
        lab.write(name, SAVED_AS[form](lab.text(name)))
    assert behaviour(lab.load()) == behaviour(mapper)


def test_what_was_restored_is_noted(lab, mapper):
    assert mapper.notes == ()
    notes = lab.replace("routes", "0412,", "412,").load().notes
    assert notes == (f"{lab.directory / 'routes.csv'}:7: read 412 as 0412",)


@pytest.mark.parametrize(
    ("name", "encoding", "settings"),
    [
        ("Pöchlarn", "cp1252", {}),
        ("Łódź", "cp1250", {"country": "PL"}),
        ("Pöchlarn", "mac-roman", {"encoding": "mac-roman"}),
    ],
)
def test_a_code_page_follows_the_country_or_the_setting(lab, name, encoding, settings):
    lab.write("areas", f"{lab.text('areas')}043,group,00007,{name}\n".encode(encoding))
    mapper = lab.load(**settings)
    [call] = mapper.group_calls(mapper.network("043"), "FRMCS_CT_REC", ["00007"])
    assert mapper.area_name(call) == name
    assert "not Unicode, so read as" in mapper.notes[0]


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("+43 (0)1 881-0001", "+4318810001"),
        ("018810001", "+4318810001"),
        ("004318810001", "+4318810001"),
        ("4318810001", "+4318810001"),
        ("991471154321", "+991471154321"),
        ("20031101", "04320031101"),
        ("043 2 00311 01", "04320031101"),
        ("90004120123401", "04120123401"),
    ],
)
def test_a_subscribers_number_is_normalised(lab, cell, number):
    mapper = lab.add("subscribers", f"new@mcx.rail.example,{cell}").load()
    assert mapper.called_to_frmcs(number).uri == "sip:new@mcx.rail.example"


@pytest.mark.parametrize(
    ("table", "row", "cause"),
    [
        ("subscribers", "sip:a@x,4.32E+09", "scientific notation"),
        ("subscribers", 'sip:a@x,"4,32E+09"', "scientific notation"),
        ("subscribers", "sip:a@x,4371234501", "could be +4371234501 or 04371234501"),
        ("subscribers", "sip:a@x,04971234501", "or an EIRENE number"),
        ("subscribers", "sip:a@x,18810001", "lost a plus or a leading zero"),
        ("subscribers", "sip:a@x,#NAME?", "is not a number"),
        ("subscribers", "sip:a@x,+4312345678901234", "not an E.164 or EIRENE number"),
        ("subscribers", "sip:a@x", "number is empty"),
        ("subscribers", "alice,+4318810001", "is not a SIP URI"),
        ("subscribers", "mailto:a@x,+4318810001", "is not a SIP URI"),
        ("subscribers", '"sip:a\nb@x",+4318810001', "line break"),
        ("subscribers", '"sip:a@x,+4318810001', "quotation marks do not match"),
        ("subscribers", "sip:a@x,+431,8810001", "has 3 cells, but the header has 2"),
        ("subscribers", "sip:desk.1@mcx.rail.example,+4318820001", "duplicates line 3"),
        ("subscribers", "sip:DESK.1@mcx.rail.example,+4318820009", "conflicts with line 3"),
        ("subscribers", "sip:a@x,01 882 0001", "conflicts with line 3"),
        ("subscribers", "sip:a@x,+4318800000", "is a GCRep"),
        ("routes", "0432,frmcs,fa", "duplicates line 8"),
        ("routes", "432,frmcs,fa_eirene", "conflicts with line 8"),
        ("routes", "4312,forbidden,", "could be +4312 or 04312"),
        ("routes", "4312,frmcs,mc_id", "could be +4312 or 04312"),
        ("routes", "2,frmcs,fa", "must start with a plus or a network's international code"),
        ("routes", "0438,frmcs,fa164", "needs an E.164 prefix"),
        ("routes", "+0438,frmcs,fa", "has a plus and a zero"),
        ("routes", "0438,frmcs,", "present_as is empty"),
        ("routes", "0438,mcx,fa", "not one of frmcs, gsmr, either, forbidden"),
        ("routes", "-839,frmcs,fa164", "is negative"),
        ("routes", "0438*,frmcs,fa", "is not a number"),
        ("routes", "#NAME?,forbidden,", "is not a number"),
        ("networks", "049,12345,sip:de@x,+4930000000", "not an organisation code"),
        ("networks", "4900,0080,sip:de@x,+4930000000", "not a number of 3 digits"),
        ("areas", "049,group,00001,A", "network 049 has no row"),
        ("areas", "043,group,123456,A", "not a number of 5 digits"),
        ("areas", "043,group,12.5,A", "not a number of 5 digits"),
        ("areas", "043,group,12345,west-junction", "duplicates line 2"),
        ("areas", "043,location,12345,A", "conflicts with line 4"),
        ("areas", "043,location,00001,LOC-12345", "conflicts with line 4"),
        ("areas", "043,group,00001,00002", "number of another area"),
        ("areas", "043,group,00001,A;B", "would end the name"),
        ("groups", "50,299,FRMCS_CT_OTHER,0", "conflicts with line 2"),
        ("groups", "52,100,FRMCS_CT_OTHER,0", "is neither 50"),
        ("groups", "50,100,FRMCS_CT_OTHER,5", "not an eMLPP level"),
        ("groups", "50,100,two words,3", "is not a call type"),
        ("priorities", "1,100200,to_gsmr", "also has 100200 towards GSM-R"),
        ("priorities", "1,110400,both", "also has level 1 towards FRMCS"),
        ("priorities", "1,7,to_gsmr", "is not six digits"),
    ],
)
def test_a_bad_row_is_named_with_its_line(lab, table, row, cause):
    line = lab.text(table).count("\n") + 1
    [problem] = lab.add(table, row).problems()
    assert problem[:2] == (f"{table}.csv", line)
    assert cause in problem[2]


@pytest.mark.parametrize(
    ("table", "content", "line", "cause"),
    [
        ("routes", b"", 1, "has no header"),
        ("routes", b"+43188,frmcs,mc_id\n", 1, "has no header"),
        ("routes", b"Title\nprefix,home\n", 2, "the header lacks present_as"),
        ("routes", b"prefix,home,home,present_as\n", 1, "has home twice"),
        ("routes", b"+431899,forbidden,\nprefix,home,present_as\n", 1, "above the header"),
        ("routes", b"PK\x03\x04\x14\x00", None, "save it as CSV"),
        ("routes", b"prefix,home,present_as\n\x81\n", 2, "byte 0x81"),
        ("routes", b"prefix,home,present_as\n# Z\xc3\xbcrich\n# \xe9\n", 3, "0xE9 is not utf-8"),
        ("subscribers", b"mc_id,number,kinds\n", 1, "did you mean kind?"),
        ("priorities", b"emlpp,requested_priority,direction\n", None, "no row gives eMLPP level 0"),
    ],
)
def test_a_bad_file_is_named(lab, table, content, line, cause):
    problem = lab.write(table, content).problems()[0]
    assert problem[:2] == (f"{table}.csv", line)
    assert cause in problem[2]


def test_every_problem_of_every_file_is_listed_once(lab):
    lab.add("routes", "x,frmcs,fa", "0438,frmcs,x").add("groups", "50,100,A,9")
    lab.replace("networks", "041,", "4x,").replace("rules", "version = 1", "")
    assert [problem[:2] for problem in lab.problems(subscribers="absent.csv")] == [
        ("absent.csv", None),
        ("groups.csv", 9),
        ("networks.csv", 3),
        ("routes.csv", 13),
        ("routes.csv", 14),
        ("rules.toml", 1),
    ]


def test_the_home_network_needs_a_row(lab):
    assert lab.problems(home_network="049") == [
        ("networks.csv", None, "has no row for the home network, 049")
    ]


def test_large_tables(lab):
    lab.add("subscribers", *(f"sip:user{n}@mcx.x,+4366{n:05}0" for n in range(5000)))
    mapper = lab.add("routes", *(f"+4366{n:05},frmcs,mc_id" for n in range(1000))).load()
    assert mapper.called_to_frmcs("+4366009990").uri == "sip:user999@mcx.x"
    assert mapper.calling_to_gsmr("sip:user4999@mcx.x").uri.startswith("sip:+4366049990@")


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([*TABLES, "rules"]), st.integers(0, 1200), st.binary(max_size=3))
def test_a_damaged_file_loads_or_is_refused_but_never_crashes(lab, table, position, damage):
    whole = lab.text(table).encode()
    position %= len(whole)
    lab.write(table, whole[:position] + damage + whole[position + 1 :])
    try:
        assert lab.load().networks
    except ConfigError as error:
        assert all(problem.file.parent == lab.directory for problem in error.problems)
    finally:
        lab.write(table, whole)


def test_lines_are_counted_past_cells_of_several_lines(lab):
    rows = "".join(f'sip:u{n}@x,+431883{n:04},"a\n\nb"\n' for n in range(300))
    lab.write("subscribers", f'mc_id,number,remark\n{rows}a@x,x\nb@x,"+43\n')
    assert [problem[1] for problem in lab.problems()] == [902, 903]
