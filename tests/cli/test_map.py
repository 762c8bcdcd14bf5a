import csv

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import write_example
from tests.support import ROOT

with (ROOT / "tests/mapping/called-addresses.csv").open() as file:
    CALLED = list(csv.DictReader(file))


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return write_example(tmp_path_factory.mktemp("map"))


def iwf_map(config, *arguments):
    return CliRunner().invoke(app, ["map", "--config", str(config), *arguments])


@pytest.mark.parametrize("row", CALLED, ids=lambda row: row["address"])
def test_the_labs_called_addresses(config, row):
    result = iwf_map(config, "--from", row["from"], row["address"])
    if row["result"].isdigit():
        assert (result.exit_code, result.stdout.split()[0]) == (1, row["result"])
    else:
        assert (result.exit_code, result.stdout) == (0, row["result"] + "\n")


def test_explain_adds_the_rule(config):
    lines = iwf_map(config, "--from", "GSMR", "--explain", "71234501").stdout.splitlines()
    assert lines[:3] == [
        "sip:loc-12345.Primary%20controller@0081",
        "Type:   FA",
        "Number: Primary controller at loc-12345, network 043",
    ]
    assert "route 0437" in lines[3]
    assert "controller rule" in lines[3]


def test_a_refusal_names_status_and_cause(config):
    assert iwf_map(config, "--from", "gsmr", "+4318990001").stdout == (
        "403 MCX Interworking Forbidden: route +431899 forbids interworking for +4318990001\n"
    )


@pytest.mark.parametrize("arguments", [["1200"], ["--from", "tetra", "1200"], ["--from", "gsmr"]])
def test_bad_usage(config, arguments):
    assert iwf_map(config, *arguments).exit_code == 2


def test_a_bad_table_is_bad_input_and_not_a_refusal(tmp_path):
    config = write_example(tmp_path, {"mapping": {"routes": "absent.csv"}})
    result = iwf_map(config, "--from", "gsmr", "20031101")
    assert result.exit_code == 2
    assert "absent.csv: cannot be read" in result.output


ADDRESSES = ROOT / "tests/mapping/called-addresses.csv"
REC = 'FRMCS_CallType="FRMCS_CT_REC"'


def naming(areas):
    return f'{REC},FRMCS_UseAdressedArea="True",FRMCS_ListOfAdressedArea="{areas}"'


@pytest.mark.parametrize("option", [[], ["--file"]])
def test_a_file_of_addresses_is_checked(config, option):
    result = iwf_map(config, *option, str(ADDRESSES))
    assert (result.exit_code, result.stdout) == (0, f"{len(CALLED)} as expected, 0 wrong.\n")


def test_a_wrong_result_is_named_with_its_line(config, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "Address;Result;From\n+4318990001;403 Forbidden;\n+4318814711;404;GSM-R\n20031101;;\n"
        "FRMCS_ListOfAdressedArea=West-Yard;435012346299;frmcs\n"
    )
    result = iwf_map(config, "--from", "gsmr", "--file", str(path))
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        f"{path}:3: +4318814711 from gsmr gives sip:cab.4711@mcx.rail.example, but 404 is expected",
        f"{path}:4: 20031101 from gsmr gives sip:311.Leading%20driver@0081",
        "2 as expected, 1 wrong, and 1 with no expected result.",
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("", "no addresses"), ("gsmr,4.32E+09,404", ":2: address"), ("tetra,1200,404", ":2: from")],
)
def test_a_bad_file_of_addresses_does_not_pass(config, tmp_path, rows, cause):
    (tmp_path / "a.csv").write_text(f"from,address,result\n{rows}")
    result = iwf_map(config, str(tmp_path / "a.csv"))
    assert result.exit_code == 2 and cause in result.output


@pytest.mark.parametrize(
    ("arguments", "status", "numbers", "words"),
    [
        ([naming("west_yard;West-Yard;Border-Tunnel")], 1, "0435012346299 0415000200299", "west_y"),
        (["--criteria", naming("West-Yard")], 0, "0435012346299", "REC at level 0 in area 12346"),
        (["--criteria", REC], 0, "0435012345299", "by the GCRep's default areas"),
        (["--criteria", REC, "--gcrep", "+41518800000"], 0, "0415000200299", "gcrep@ch"),
        (["--criteria", REC, "--location", "48.2,16.4"], 0, "0435012345299", "location"),
        (["--criteria", 'FRMCS_CallType="OTHER"'], 1, "404", "no row in groups"),
    ],
)
def test_criteria_show_the_areas_that_are_raised(config, arguments, status, numbers, words):
    result = iwf_map(config, *arguments)
    assert result.exit_code == status and words in result.output
    assert [line.split()[0] for line in result.stdout.splitlines()] == numbers.split()


@pytest.mark.parametrize(
    "arguments", [["--ct5", "0435012346299"], ["5012346299"], ["--from", "gsmr", "5012346299"]]
)
def test_a_ct5_number_shows_the_criteria_that_frmcs_gets(config, arguments):
    result = iwf_map(config, *arguments)
    assert (result.exit_code, result.stdout.splitlines()[0]) == (0, naming("West-Yard"))
