"""What is wrong in a file of cases is named with its line."""

import re
import tomllib

import pytest

from iwf.base.settings import ConfigError
from iwf.lab.cases import model
from iwf.lab.cases.positions import lines_of
from tests.support import ROOT

REC = 'from = "gsmr"\nkind = "rec"\ncalled = "0435012346299"\n'  # lines 4 to 6
CALL = REC.replace("rec", "private")


@pytest.mark.parametrize(
    ("keys", "line", "cause"),
    [
        (REC.replace("called", "caled"), 6, "unknown key caled; did you mean called?"),
        (REC.replace("from", "form"), 4, "unknown key form; did you mean from?"),
        (REC + "expect = { area = [] }", 7, "unknown key area; did you mean areas?"),
        (REC + 'outcome = "heard"', 7, "did you mean expect.outcome?"),
        (REC + "zzz = 1", 7, "the keys here are from, kind, called"),
        (REC + "[case.switches.frmcs]\neco = false", 8, "did you mean echo?"),
        (REC + 'switches = { "frmcs.alert_delay" = -1 }', 7, "greater than or equal to 0"),
        (REC + 'expect.outcome = "herd"', 7, "did you mean heard?"),
        (REC + 'steps = [\n"speak",\n# ]\n"hang_op",\n]', 10, "did you mean hang_up?"),
        (REC + '[[case.steps]]\ndo = "speak"\n[[case.steps]]\ndo = "wait"\nsecs = 1', 11, "second"),
        (REC + f'[[case]]\nname = "two"\n{REC}prio = 1', 12, "did you mean priority?"),
        (REC + f'[[case]]\nname = "it"\n{REC}', 8, "the case in line 2 has the same name"),
        (REC + f'[[case.then]]\n{REC}text = "a"', 11, "text has no meaning in a case of kind rec"),
        (REC.replace('"0435012346299"', "0435012346299"), 6, "put it in quotation marks"),
        (CALL.replace('"0435012346299"', "+4318820001"), 6, "should be text in quotation marks"),
        (REC.replace('kind = "rec"\n', ""), 2, "kind is missing"),
        (REC.replace("called", "caller"), 2, "called is missing"),
        (REC + 'alias = "${gsmr_drivr}"', 7, "did you mean gsmr_driver?"),
        (REC + 'headers = { Subject = "a\\r\\nVia: b" }', 7, "holds a line break"),
        (REC + 'headers = { f = "<sip:0435012346299@x>" }', 7, "writes the header f itself"),
        (REC + "position = [91, 0]", 7, "is not a latitude and a longitude"),
        (REC + "priority = 5", 7, "an eMLPP level, from 0 to 4"),
        (CALL + 'expect.areas = ["West-Yard"]', 7, "expect.areas has no meaning"),
        (CALL + 'expect = { outcome = "heard", status = 404 }', 7, "contradicts"),
        (REC + 'steps = ["hold"]', 7, "a case of kind rec has no step hold"),
        (REC + 'steps = [{ do = "take_floor", by = "gsmr" }]', 7, "asks for the floor by speaking"),
        (REC + 'steps = [{ do = "wait" }]', 7, "the step wait needs seconds"),
    ],
)  # fmt: skip
def test_one_problem(case, keys, line, cause):
    with pytest.raises(ConfigError) as raised:
        case(keys)
    (problem,) = raised.value.problems
    assert problem.line == line and cause in problem.cause, problem


def test_a_bad_file_exits_with_2_and_plays_nothing(iwf, railway, tmp_path):
    (empty := tmp_path / "empty.toml").write_text("version = 1\n")
    (newer := tmp_path / "newer.toml").write_text("version = 2\n")
    result = iwf("lab", "run", "-c", railway.path, empty, newer, tmp_path / "absent.toml")
    assert result.exit_code == 2 and result.stdout == ""
    for cause in ("it has no [[case]]", "newer.toml:1: version 2", "absent.toml: cannot be read"):
        assert cause in result.stderr


def test_junit_replaces_an_earlier_result_and_no_other_file(iwf, railway, tmp_path):
    (cases := tmp_path / "cases.toml").write_text("version = 1\n")
    (junit := tmp_path / "out.xml").write_text("<testsuites/>")
    for target in (cases, junit):
        assert iwf("lab", "run", "-c", railway.path, cases, "--junit", target).exit_code == 2
    assert (cases.read_text(), junit.read_text()) == ("version = 1\n", "")


def test_words_are_read_in_any_spelling(case):
    read = case('from = "GSM-R"\nkind = "Call"\ncalled = "1"\nsteps = ["Hang up"]').case
    assert (read.origin, read.kind, read.steps[0].do) == ("gsmr", "private", "hang_up")


def paths(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, inner in items:
        yield (*path, key)
        if isinstance(inner, dict | list):
            yield from paths(inner, (*path, key))


def test_each_key_that_tomllib_finds_has_its_line():
    files = [*ROOT.glob("iwf/lab/scenarios/*.toml"), *ROOT.glob("tests/lab/*.toml")]
    awkward = "a = '''\n[b]\n''' # {\n'c d'.e = [[1, \"]\"], [\n{ f = \"\\\"=\" }]]\n[[g]]\n[g.h]\n"
    for text in [awkward, *(path.read_text() for path in files)]:
        found, lines = lines_of(text), text.split("\n")
        assert set(found) == set(paths(tomllib.loads(text)))
        assert all(str(p[-1]) in lines[n - 1] for p, n in found.items() if isinstance(p[-1], str))


def test_the_reference_has_every_key_and_step():
    page = (ROOT / "docs/reference/cases.md").read_text()
    tables = (model.CaseFile, model.Case, model.Expect, model.Step, model.StepExpect, model.Answer)
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert {*keys, *model.Action.__args__} - set(re.findall(r"`\[*(\w+)\]*`", page)) == set()
