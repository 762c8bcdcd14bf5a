"""The declaration, and the commands that write and check it."""

import re
import tomllib

import pytest
from typer.testing import CliRunner

from iwf.base.settings import ConfigError
from iwf.cli.campaign import campaign
from iwf.lab.campaign.declaration import Declaration, Part, load
from iwf.lab.campaign.purposes import select


def command(*words):
    return CliRunner().invoke(campaign, list(map(str, words)))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "system.toml"
    assert command("init", path).exit_code == 0
    return path


def problems(example, tmp_path, old, new, part=Part.IWF):
    text = example.read_text()
    assert old in text
    (path := tmp_path / "system.toml").write_text(text.replace(old, new, 1))
    with pytest.raises(ConfigError) as error:
        load(path, part)
    (problem,) = error.value.problems
    return problem.cause, path.read_text().split("\n")[problem.line - 1]


def test_the_written_file_names_every_key_and_is_not_overwritten(example):
    text = example.read_text()
    everything = tomllib.loads(re.sub(r"^# (\[\S+\]$|\w+ = )", r"\1", text, flags=re.MULTILINE))
    assert set(everything) == set(Declaration.model_fields)
    assert everything["gsmr"]["tls"]["ca"] and everything["groups"]["banking"]["emlpp"] == 3
    again = command("init", example)
    assert again.exit_code == 2 and "exists" in again.output and example.read_text() == text


def test_check_says_where_the_campaign_stands_and_what_it_leaves_out(example):
    said = command("check", example).output
    assert "stands at udp:127.0.0.1:5070 (gsmr.mgcf), and sends to udp:127.0.0.1:5060" in said
    assert "Not applicable without groups.banking: banking.to-frmcs, banking.to-gsmr" in said
    said = command("check", example, "--part", "mcx").output
    assert "stands at udp:127.0.0.1:5062 (frmcs.iwf), and sends to udp:127.0.0.1:5082" in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "newer than this program"),
        ("\nfa164 =", "\nfa_164 =", "did you mean frmcs_parties.fa164"),
        ('driver = "04325432101"', "driver = 4325432101", "text in quotation marks"),
        ('fa164 = "+43', 'fa164 = "0', "not an international number"),
        ('"udp:127.0.0.1:5070"', '"udp:mgcf.example:5070"', "needs an IP address of this machine"),
        ('"udp:127.0.0.1:5070"', '"tcp:127.0.0.1:5070"', "another transport than gsmr.iwf"),
        ('"udp:127.0.0.1:5070"', '"udp:127.0.0.1:5060"', "the same address as gsmr.iwf"),
        ('["AMR-WB", "opus"]', '["EVS"]', "cannot judge speech in EVS"),
        ("{ 1 = 100200,", "{ 7 = 100200,", "less than or equal to 4"),
        ('"sip:cab.4711@mcx.rail.example"', '"cab.4711"', "not a SIP URI"),
        ('["West-Junction"]', '["West;East"]', "cannot stand in criteria"),
        # Nothing but groups.rec may raise a REC, because nothing else waits for consent.
        ('"0435012345200"', '"0435012346299"', "would raise a railway emergency call"),
        ('"FRMCS_CT_MULTITRAIN_NORMAL"', '"frmcs_ct_rec"', "would raise a railway emergency"),
        ('"0431200"', '"1299"', "would raise a railway emergency call"),
        ('not_frmcs = "+43177555551"', 'not_frmcs = "50 12345 599"', "would raise a railway"),
        ('"sip:54321.Leading%20driver@0081"', '"sip:0435012345299@x.example"', "would raise"),
        ("emlpp = 3", "emlpp = 0", "only groups.rec may have"),
    ],
)
def test_a_mistake_is_named_at_its_line(example, tmp_path, old, new, cause):
    said, line = problems(example, tmp_path, old, new)
    assert cause in said and new.strip() in line


def test_keys_that_belong_together_are_asked_for(example, tmp_path):
    said, _ = problems(example, tmp_path, "\nshort_code =", "\n# short_code =")
    assert said == "frmcs_parties.controller needs frmcs_parties.short_code"
    said, _ = problems(example, tmp_path, "\ngcrep_id =", "\n# gcrep_id =")
    assert said == "groups.rec: a group needs gcrep_id"


def test_numbers_and_aliases_may_be_written_as_people_write_them(example, tmp_path):
    text = example.read_text().replace('"0435012345200"', '"043 50 12345 200"')
    text = text.replace('"+4318814711"', '"+43 (1) 881-4711"').replace("%20", " ")
    text = text.replace('["West-Junction"]', '"West-Junction"')
    (path := tmp_path / "system.toml").write_text(text, encoding="utf-16")
    assert load(path, Part.IWF) == load(example, Part.IWF)


def test_purposes_are_chosen_by_their_first_words_or_a_glob():
    assert [p.id for p in select(Part.IWF, ["Transfer"])] == [
        "transfer.in-frmcs",
        "transfer.in-gsmr",
    ]
    assert len(select(Part.IWF, ["*.forbidden", "call.to-frmcs.forbidden"])) == 2
    wrong = command("list", "--only", "mcx.rec")
    assert wrong.exit_code == 2 and "No purpose of the part iwf matches 'mcx.rec'" in wrong.output
    listed = command("list").output
    assert "TS 103 792 6.3.2.1. Basis: read." in listed and "FRS 10.3.4.20" in listed


def test_an_output_that_cannot_be_written_is_refused_before_any_call(example, tmp_path):
    for path, cause in ((tmp_path, "it is a folder"), (example, "a file of their own")):
        result = command("run", example, "--only", "shunting", "--report", path)
        assert result.exit_code == 2 and cause in result.output
