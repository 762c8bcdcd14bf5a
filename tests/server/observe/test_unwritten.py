"""Records that the disk does not take go whole to the log."""

import json

from structlog.testing import capture_logs

from iwf.config import load_config, write_example
from iwf.config.operations import LogSettings
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.virtual import VirtualLab
from iwf.server.observe import journal
from iwf.server.observe.logs import UNWRITTEN, Log
from iwf.server.observe.spool import Spool


def without_a_disk(folder):
    config = load_config(write_example(folder, {"records": {"directory": "iwf.toml/records"}}))
    lab, made = VirtualLab(config), journal.Journal(config, lambda cause: None)
    lab.iwf.core.context.observers.append(made)
    lab.give_voices(recorded=False)
    for name in ("forbidden", "rec-from-gsmr"):
        lab.run(SCENARIOS[name].script(lab))
        lab.wait(5)
    return made


def records_in(logs):
    texts = {}
    for line in logs:
        if line["event"] == UNWRITTEN:
            assert line["log_level"] == "error"
            texts[line["call"]] = texts.get(line["call"], "") + line["record"]
    return [json.loads(text) for text in texts.values()]


def test_at_the_end_recs_come_first_and_long_records_come_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_PART", 300)
    with capture_logs() as logs:
        assert without_a_disk(tmp_path).close() == 2
    assert [(r["kind"], r["outcome"]) for r in records_in(logs)] == [
        ("rec", "completed"),
        ("private", "refused"),
    ]


def test_a_record_that_finds_the_spool_full_goes_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_CAPACITY", 0)
    with capture_logs() as logs:
        assert without_a_disk(tmp_path).close() == 0
    assert [record["kind"] for record in records_in(logs)] == ["private", "rec"]


def test_neither_the_rate_nor_a_slow_reader_holds_the_last_ones_back():
    class Reader(list):
        write, tend, close = list.append, list.copy, list.copy

    spool = Spool(reader := Reader(), capacity=1)
    log = Log(LogSettings(rate=1), spool.put)
    for number in range(50):
        log.write("error", {"event": UNWRITTEN, "record": str(number), "last": True})
    spool.close()
    lines = b"".join(reader).splitlines()
    assert [json.loads(line)["record"] for line in lines] == list(map(str, range(50)))
