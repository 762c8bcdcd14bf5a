"""The audit log's seals, and `iwf audit`."""

import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.server.admin import refusals
from iwf.server.audit import seals
from iwf.server.audit.writer import append
from tests.support import judge

DAY, JANUARY = 86_400, 1_767_268_800  # 2026-01-01, at noon


def write(place, count=1, day=0, **fields):
    for _ in range(count):
        entry = {"event": "asked", "who": "night-desk", **fields}
        written = append(place, entry, lambda: JANUARY + day * DAY)
    return written[-1]


@pytest.fixture
def place(tmp_path):
    place = seals.Place(tmp_path / "audit", tmp_path / "audit.key")
    write(place, 5)
    return place


def audit(verb, place, *more):
    arguments = ["audit", verb, "--directory", place.directory, *more]
    return CliRunner().invoke(app, list(map(str, arguments)))


def faults(place, *more):
    result = audit("verify", place, *more)
    assert result.exit_code == 1, result.output
    return result.output


def edit(place, change):
    path = place.files()[-1]
    path.write_bytes(b"".join(change(path.read_bytes().splitlines(keepends=True))))


def test_openssl_agrees_with_the_second_lines_seal(place):
    def hmac(key, data):
        command = [judge("openssl"), "mac", "-digest", "SHA256", "-macopt", f"hexkey:{key}", "HMAC"]
        return subprocess.check_output(command, input=data).decode().strip().lower()

    second_key = hmac(json.loads(place.key_file.read_text())["key"], b"next key")
    line = place.files()[0].read_bytes().splitlines()[1]
    assert hmac(second_key, line.rpartition(b',"seal"')[0])[:32] == json.loads(line)["seal"]
    assert "intact, with lines 1 to 5" in audit("verify", place).output


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda a: [a[0], a[1].replace(b"night", b"day"), *a[2:]], ":2: this line was altered"),
        (lambda a: [*a[:4], a[4].replace(b":5,", b":999999999999,")], ":5: this line was altered"),
        (lambda a: [*a[:2], b"\xff\n", *a[2:]], ":3: this line was altered or added"),
        (lambda a: a[:2] + a[3:], "line 3 is missing before this"),
        (lambda a: a[2:], "lines 1 to 2 are missing at the beginning"),
        (lambda a: a[:4], "line 5 is missing at the end"),
        (lambda a: a[:2], "lines 3 to 5 are missing at the end"),
        (lambda a: [*a, a[1]], "line 2 is repeated or out of order"),
        (lambda a: [*a[:4], a[4][:40]], ":5: this line was altered"),
    ],
)
def test_a_change_is_found_and_later_lines_do_not_hide_it(place, change, fault):
    edit(place, change)
    assert fault in faults(place) and "It has 1 fault;" in faults(place)
    write(place, 2)
    assert "NOT intact" in faults(place)


def test_a_head_cannot_be_made_to_fit_a_shorter_log(place):
    edit(place, lambda lines: lines[:3])
    head_file, text = place.directory / seals.HEAD, place.files()[0].read_bytes()
    seal = json.loads(text.splitlines()[-1])["seal"]
    head = replace(seals.Head.parse(head_file.read_bytes()), line=3, seal=seal, size=len(text))
    head_file.write_bytes(bytes(head))
    assert "head.json was altered" in faults(place)
    head_file.unlink()
    assert "head.json is missing" in faults(place)
    write(place)
    assert "audit log begun again" in faults(place)


def test_a_log_that_has_gone_whole_is_missed(place, tmp_path):
    kept = shutil.copy(place.key_file, tmp_path / "kept.key")
    shutil.rmtree(place.directory)
    write(place)
    assert "audit log begun again" in faults(place)
    shutil.rmtree(place.directory)
    place.key_file.unlink()
    write(place)
    assert "no line fits the key" in faults(place, "--key", kept)


def test_the_first_key_may_leave_the_host(place, tmp_path):
    kept = place.key_file.rename(tmp_path / "kept.key")
    write(place)
    assert "--key" in audit("verify", place).output
    assert audit("verify", place, "--key", kept).exit_code == 0
    assert json.loads(kept.read_text())["key"] not in (place.directory / seals.HEAD).read_text()


def test_a_seal_kept_elsewhere_shows_that_an_old_copy_was_put_back(place, tmp_path):
    shutil.copytree(place.directory, tmp_path / "copy")
    last = write(place, request="POST /api/v1/drain")
    seal = audit("verify", place).output.split()[-1]
    (tmp_path / "log").write_text(f"Jan 1 host iwf: {json.dumps(last)}\n")
    shutil.copytree(tmp_path / "copy", place.directory, dirs_exist_ok=True)
    assert "line 6 is missing at the end" in faults(place, "--seal", seal)
    write(place)
    assert "line 6 had another seal" in faults(place, "--server-log", tmp_path / "log")


def test_a_writer_that_died_leaves_no_fault(place):
    head = (place.directory / seals.HEAD).read_bytes()
    write(place, 2)
    (place.directory / seals.HEAD).write_bytes(head)
    assert audit("verify", place).exit_code == 0
    edit(place, lambda lines: [*lines, b'{"version":1,"li'])
    write(place)
    assert "intact, with lines 1 to 9" in audit("verify", place).output


def test_a_full_disk_leaves_no_half_line(place, monkeypatch):
    def half(file, data, write=os.write):
        write(file, data[:20])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "write", half)
        write(place)
    assert write(place)["line"] == 6 and audit("verify", place).exit_code == 0


def test_writers_take_turns(place):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: write(place, 10), range(4)))
    assert "intact, with lines 1 to 45" in audit("verify", place).output


def test_only_files_that_are_old_enough_may_go(place):
    place = place._replace(keep_days=60)
    write(place, day=40)
    write(place, day=70)
    write(place, day=5)  # the clock went back
    assert len(place.files()) == 3
    write(place, day=101)
    result = audit("verify", place)
    assert result.exit_code == 0 and "Lines up to 5 were deleted" in result.output
    place.files()[0].unlink()
    assert "missing at the beginning" in faults(place)


def test_a_later_version_is_not_written_over(place):
    (place.directory / seals.HEAD).write_text('{"version": 2}')
    with pytest.raises(ValueError, match="version 2 is newer"):
        write(place)
    assert audit("verify", place).exit_code == 2


def test_text_stays_text_and_a_person_can_be_picked(place):
    write(place, day=1, who="Zoë\n\x1b[2J", proof="oidc", line=1, request='GET /"}\n')
    assert audit("verify", place).exit_code == 0
    for choice in (("--who", "Zoë\n\x1b[2J"), ("--since", "2026-01-02")):
        [line] = audit("show", place, *choice).output.splitlines()
        assert line.startswith("6  2026-01-02T12:00:00.000Z  Zoë??[2J (oidc)  asked")


def test_a_flood_of_refusals_is_bounded_counted_and_hides_nobody():
    limiter = refusals.Refusals()

    def lines(count, person, address):
        return sum(limiter.admit(0, person, address(n), "GET /x 401") for n in range(count))

    assert lines(5000, None, lambda _: "192.0.2.1") == refusals.LINES_A_SOURCE
    assert lines(1, None, lambda _: "192.0.2.2") == 1
    assert lines(30_000, None, lambda n: f"2001:db8::{n:x}") == refusals.LINES_FOR_STRANGERS - 201
    assert lines(203, "night-desk", lambda _: "192.0.2.1") == refusals.LINES_A_SOURCE
    summary = limiter.summary()
    assert summary["count"] == 35_001 - refusals.LINES_FOR_STRANGERS + 3
    assert sum(summary["addresses"].values()) == summary["count"] - 3
    assert summary["addresses"]["192.0.2.1"] == 4800
    assert summary["people"] == {"night-desk": {"GET /x 401": 3}}
    assert len(json.dumps(summary)) < 2000 and limiter.summary() is None
    assert limiter.admit(DAY, None, "192.0.2.1", "GET /x 401")
