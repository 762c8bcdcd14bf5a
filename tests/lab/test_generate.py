"""The suite that is written from a railway's own tables."""

import tomllib

import pytest

from iwf.config import load_config
from iwf.lab.cases.generate import Suite
from iwf.lab.cases.in_memory import run_in_memory
from iwf.lab.cases.read import read_cases
from tests.lab.railway import TABLES, write_railway


@pytest.fixture(scope="module")
def suite(railway, tmp_path_factory):
    (path := tmp_path_factory.mktemp("suite") / "suite.toml").write_text(str(Suite(railway)))
    return path


def test_it_has_every_area_each_way_and_every_route(suite):
    cases = tomllib.loads(suite.read_text())["case"]
    recs = [case for case in cases if case["kind"] == "rec"]
    rows = [line.split(",") for line in TABLES["areas.csv"].splitlines() if ",group," in line]
    for code, _, area, name in rows:
        number = f"{code}50{area}299"
        assert any(c.get("called") == number and name in c["expect"]["areas"] for c in recs)
        assert any(c.get("areas") == [name] and number in c["expect"]["areas"] for c in recs)
    prefixes = {f"route {line.split(',')[0]}" for line in TABLES["routes.csv"].splitlines()[1:]}
    assert {case["name"] for case in cases if case["name"].startswith("route")} == prefixes


def test_it_passes(iwf, railway, suite):
    result = iwf("lab", "run", "-c", railway.path, suite)
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "28 of 28 cases passed.")


MALMO = {"rec from gsmr: 0465070010299 (Malmö C)", "rec from frmcs: Malmö C in 046"}


@pytest.mark.parametrize(
    ("table", "right", "wrong", "failing"),
    [
        ("areas.csv", "Malmö C", "Malmo C", MALMO),
        ("areas.csv", "70010,", "70011,", MALMO),  # 70010 is still the default area
        ("areas.csv", "Malmö C", "MALMÖ C", {"rec from gsmr: 0465070010299 (Malmö C)"}),
        ("areas.csv", "Boden", "Bodne", {"location 046 70500"}),
        ("routes.csv", "+4610579,", "+4610578,", {"route +4610579"}),
        ("routes.csv", "777xx,gsmr", "778xx,gsmr", {"route 046200777xx"}),
    ],
)
def test_it_fails_once_a_row_is_mistyped(suite, tmp_path, table, right, wrong, failing):
    config = load_config(write_railway(tmp_path, {table: TABLES[table].replace(right, wrong)}))
    cases = [case for case in read_cases(suite) if case.name in {*failing, *MALMO}]
    results = zip(cases, run_in_memory(config, cases), strict=True)
    assert {case.name for case, result in results if result.why} == failing


def test_a_name_may_span_the_areas_of_two_gcreps(tmp_path):
    networks = TABLES["networks.csv"] + "046,3074,sip:syd@se.gw.bana.test,+4610550002,70020\n"
    config = load_config(write_railway(tmp_path, {"networks.csv": networks}))
    (path := tmp_path / "suite.toml").write_text(str(Suite(config)))
    cases = [
        case for case in read_cases(path) if case.name == "rec from frmcs: Mitt & <Syd> in 046"
    ]
    assert [result.why for result in run_in_memory(config, cases)] == [""]


def test_what_no_case_can_reach_is_said(iwf, tmp_path):
    routes = TABLES["routes.csv"] + "".join(f"+46702{digit},gsmr,\n" for digit in range(10))
    areas = TABLES["areas.csv"] + "047,location,00001,Narvik\n"
    config = write_railway(tmp_path, {"routes.csv": routes, "areas.csv": areas})
    result = iwf("lab", "generate", "-c", config)
    for why in ("location 047 00001, as no route", "route +46702, as no user's number"):
        assert f"Left out: {why}" in result.stderr and f"# Left out: {why}" in result.stdout


def test_it_replaces_an_earlier_suite_and_no_other_file(iwf, railway, tmp_path):
    command = ("lab", "generate", "-c", railway.path, "--out", out := tmp_path / "suite.toml")
    assert [iwf(*command).exit_code, iwf(*command).exit_code] == [0, 0]
    out.write_text("version = 1\n")
    assert iwf(*command).exit_code == 2 and out.read_text() == "version = 1\n"


def test_several_processes_keep_the_order(railway, tmp_path):
    case = '[[case]]\nname = "{}"\nfrom = "gsmr"\nkind = "rec"\ncalled = "04650{:05}299"\n'
    cases = "".join(case.format(n, n) for n in range(60))
    (path := tmp_path / "many.toml").write_text(f"version = 1\n{cases}")
    results = run_in_memory(railway, read_cases(path), jobs=2)
    assert [result.why.split()[5] for result in results] == [f"{n:05}" for n in range(60)]
