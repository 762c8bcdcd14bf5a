import csv
import io
import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.virtual import VirtualLab
from iwf.server.admin import models
from iwf.server.observe.journal import Journal
from iwf.server.observe.record_files import (
    Selection,
    parse_time,
    read_records,
    record_series,
    to_csv,
)
from tests.example_numbers import LEADING_DRIVER, REC_AREA
from tests.server.rig import networks, serving, until
from tests.support import ROOT


class Recorded:
    """The real core and journal, on a virtual clock."""

    def __init__(self, folder, overrides=None):
        self.path = write_example(folder, overrides)
        config = load_config(self.path)
        self.lab = VirtualLab(config)
        self.journal = Journal(config, pytest.fail)
        self.lab.iwf.core.context.observers.append(self.journal)

    def finish(self):
        self.lab.wait(5)
        self.journal.spool.close(20)
        self.paths = record_series(self.path.parent / "state" / "records").paths()
        self.records = list(read_records(self.paths, Selection()))
        return self.records


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    day = Recorded(tmp_path_factory.mktemp("day"))
    day.lab.give_voices(recorded=False)
    for name in ("private-from-gsmr", "forbidden", "rec-from-frmcs", "text-from-gsmr"):
        day.lab.run(SCENARIOS[name].script(day.lab))
        day.lab.wait(5)
    day.finish()
    return day


def export(*arguments):
    return CliRunner().invoke(app, ["records", *map(str, arguments)])


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_a_call_has_both_sides_times_cause_codecs_and_quality(day):
    call = day.records[0]
    assert (call["version"], call["type"], call["emlpp"]) == (1, "call", 3)
    assert call["gsmr"]["called"] == "sip:04320031101@mgcf.rail.example;user=gsmr"
    assert call["frmcs"]["called"] == "sip:311.Leading%20driver@0081"
    assert call["frmcs"]["connected"] == "sip:cab.4711@mcx.rail.example"
    assert call["started"] < call["answered"] < call["ended"] and call["ended"].endswith("Z")
    talked = parse_time(call["ended"]) - parse_time(call["answered"])
    assert call["duration_s"] == pytest.approx(talked, abs=0.002)
    assert (call["outcome"], call["ended_by"], call["cause"]["q850"]) == ("completed", "gsmr", 16)
    legs = {leg["side"]: leg for leg in call["legs"]}
    assert (legs["gsmr"]["codec"], legs["frmcs"]["codec"]) == ("PCMA", "AMR-WB")
    assert legs["gsmr"]["packets_received"] > 50 and legs["gsmr"]["packets_lost"] == 0


def test_a_refusal_a_link_and_a_message_have_one_record_each(day):
    refusal, link, text, *reports = day.records[1:]
    assert (refusal["outcome"], refusal["cause"]["status"]) == ("refused", 403)
    assert (link["type"], link["kind"], link["emlpp"]) == ("link", "rec", 0)
    assert (link["areas"], link["origin"], link["outcome"]) == ([REC_AREA], "frmcs", "completed")
    assert (text["type"], text["outcome"], text["characters"]) == ("message", "completed", 41)
    assert [report["message_id"] for report in reports] == [text["message_id"]] * 2


def test_no_record_holds_a_messages_text(day):
    assert "Signal" not in day.paths[0].read_text()


def test_the_api_and_the_guide_describe_every_key(day):
    guide = (ROOT / "docs/reference/records.md").read_text()
    for record in day.records:
        model = models.MessageRecord if record["type"] == "message" else models.CallRecord
        assert model.model_validate(record).model_dump(by_alias=True) == record
        assert [key for key in record if f"`{key}`" not in guide] == []


def test_outcomes(tmp_path):
    day = Recorded(tmp_path, {"calls": {"limit": 1}})
    lab = day.lab
    cancelled = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(0.05)
    cancelled.hang_up()
    lab.wait(1)
    lab.gsmr.call("+4318820001")
    lab.wait(0.05)
    lab.frmcs.incoming[-1].hang_up(status=486)
    lab.wait(1)
    lab.gsmr.call(LEADING_DRIVER)
    lab.wait(2)
    lab.gsmr.raise_group(REC_AREA)
    told = [(r["outcome"], r["cause"]["status"], r["cause"]["q850"]) for r in day.finish()]
    assert told[1:] == [("unanswered", 486, 17), ("dropped", None, 8)]
    assert told[0][:2] == ("cancelled", None)
    counters = day.journal.counters
    assert (counters.preemptions, counters.rec_failures) == (1, 0)
    set_up = {sample.name: sample.value for sample in counters.setup[0].collect()[0].samples}
    assert set_up["unnamed_count"] == 1  # though the REC has not ended


def test_a_rec_that_was_never_linked_has_failed_though_it_ended_normally(tmp_path):
    day = Recorded(tmp_path)
    day.lab.frmcs.refuse_calls = 500
    rec = day.lab.gsmr.raise_group(REC_AREA)
    day.lab.wait(20)
    rec.end()
    [record] = day.finish()
    assert (record["outcome"], record["cause"]["status"]) == ("failed", None)
    assert day.journal.counters.rec_failures == 1


def test_a_rec_raised_on_both_sides_at_once_is_no_failure(tmp_path):
    day = Recorded(tmp_path)
    day.lab.gsmr.raise_group(REC_AREA)
    day.lab.frmcs.raise_rec("West-Junction")
    assert [r["cause"]["text"] for r in day.finish()] == ["the same call was raised in FRMCS"]
    assert day.journal.counters.rec_failures == 0


def test_the_journal_forgets_old_calls_but_keeps_recs_apart(tmp_path):
    day = Recorded(tmp_path, {"records": {"enabled": False}})
    rec = day.lab.gsmr.raise_group(REC_AREA)
    day.lab.wait(1)
    rec.end()
    for _ in range(120):
        day.lab.gsmr.call("+4318990001")
        day.lab.wait(0.05)
    assert day.finish() == []
    assert [record.kind for record in day.journal.recent()] == ["private"] * 100 + ["rec"]


def test_the_export_is_csv_with_a_row_for_each_record(day):
    result = export("--config", day.path)
    call, _, link, text, *_ = table = rows(result.stdout)
    assert [row["id"] for row in table] == [record["id"] for record in day.records]
    assert (call["gsmr_codec"], call["frmcs_codec"], call["cause_q850"]) == ("PCMA", "AMR-WB", "16")
    assert (link["areas"], text["characters"]) == (REC_AREA, "41")


def test_the_export_selects(day):
    def found(*options):
        lines = export(day.paths[0].parent, "--json", *options).stdout.splitlines()
        return [day.records.index(json.loads(line)) for line in lines]

    link = day.records[2]
    assert found("--rec") == found("--type", "link") == found("--search", REC_AREA) == [2]
    assert found("--search", link["legs"][0]["call_id"].upper()) == [2]
    assert found("--until", link["started"]) == [0, 1]
    assert found("--since", "2999-01-01") == []


@pytest.mark.parametrize("text", ["2027-01-15 08:00", "2027-01-15T09:00+01:00", "20270115T08Z"])
def test_a_time_is_utc_unless_it_has_an_offset(text):
    assert parse_time(text) == parse_time(text.replace("+", " ")) == 1_800_000_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--since", "yesterday"], "'yesterday' is not a time"),
        (["absent.jsonl"], "absent.jsonl: No such file"),
        (["--out", "."], "File exists"),
    ],
)
def test_a_bad_export_says_why(day, options, cause):
    result = export("--config", day.path, *options)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_damage_costs_only_its_own_line(day, tmp_path):
    first, second, *_ = day.paths[0].read_bytes().splitlines(keepends=True)
    newer = first.replace(b'"version":1', b'"version":2')
    path = tmp_path / "copy.jsonl"
    path.write_bytes(first + b'\0\0\xff\n[]\n{"version":1}\n' + newer + second + first[:99])
    result = export(path)
    assert [row["id"] for row in rows(result.stdout)] == [r["id"] for r in day.records[:2]]
    assert "4 lines left out: not a whole record" in result.stderr
    assert "1 line left out: version 2" in result.stderr


def test_reading_backwards_crosses_blocks_and_files(day, tmp_path):
    records = [{**day.records[0], "id": str(number)} for number in range(400)]
    paths = [tmp_path / "a", tmp_path / "b"]
    for path, half in zip(paths, (records[:200], records[200:]), strict=True):
        path.write_text("".join(f"{json.dumps(record)}\n" for record in half))
    assert list(read_records(paths, Selection(), newest_first=True)) == records[::-1]
    since = replace(Selection(), since=parse_time(records[0]["ended"]) + 1)
    assert list(read_records(paths, since)) == []


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
        ('Süd, "gare"\r\n', 'Süd, "gare"  '),
    ],
)
def test_a_peers_text_stays_text_in_csv(day, text, cell):
    record = {**day.records[1], "cause": {"text": text}}
    [row] = rows(b"".join(to_csv([record])).decode())
    assert row["cause_text"] == cell


def test_an_unknown_area_reaches_the_log_an_alarm_and_the_record(tmp_path):
    with serving(tmp_path) as iwf, networks(iwf.config) as lab:
        group = lab.do(lab.lab.frmcs.raise_rec, "West-Yard", "=Nowhere")
        until(lambda: group.members and lab.lab.gsmr.group_calls)
        [error] = until(lambda: iwf.log("unknown area"))
        assert (error["level"], error["names"]) == ("error", ["=Nowhere"])
        assert "=Nowhere" in iwf.get("status")["alarms"]["areas"]
        lab.do(group.end)
        assert iwf.record(error["call"])["unknown_areas"] == ["=Nowhere"]
        assert rows(iwf.request("GET", "records.csv").text)[-1]["unknown_areas"] == "'=Nowhere"
        iwf.edit("areas.csv", "West-Yard", "West-Yard\n043,group,12347,Nowhere")
        assert iwf.post("reload").status == 200 and not iwf.get("status")["alarms"]
