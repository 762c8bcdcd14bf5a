import errno
import os
import threading

import pytest

from iwf.server.observe import spool
from iwf.server.observe.files import DAY, Policy, RotatingFiles, Series
from iwf.server.observe.spool import Spool
from tests.server.rig import until


class Shelf:
    def __init__(self, folder, header=b"", file_size=1.0, total_size=0, keep_days=0):
        self.time = 20_000 * DAY + 100.0
        self.series = Series(folder / "deep" / "er", "records", ".jsonl")
        policy = Policy(self.series, file_size, total_size, keep_days)
        self.files = RotatingFiles(policy, header, lambda: self.time)

    def write(self, *pieces):
        for piece in pieces:
            self.files.write(piece)

    @property
    def contents(self):
        return [path.read_bytes() for path in self.series.paths()]


def test_a_new_file_begins_at_the_size_and_at_midnight(tmp_path):
    shelf = Shelf(tmp_path, b"H", file_size=5e-6)
    shelf.write(b"aa", b"bb", b"c")
    shelf.time += DAY - 100
    shelf.write(b"d")
    assert shelf.contents == [b"Haabb", b"Hc", b"Hd"]
    assert shelf.series.paths()[-1].name == "records-20241005T000000000Z.jsonl"
    assert shelf.series.paths()[-1].stat().st_mode & 0o007 == 0


def test_the_oldest_files_go_and_other_files_stay(tmp_path):
    shelf = Shelf(tmp_path, file_size=4e-6, total_size=9e-6)
    shelf.write(b"1111")
    (other := shelf.series.directory / "records-kept.jsonl").write_text("x" * 100)
    for piece in (b"2222", b"3333", b"4444"):
        shelf.time += 1
        shelf.write(piece)
    assert shelf.contents == [b"2222", b"3333", b"4444"]
    assert other.exists()


def test_old_files_go_while_nothing_is_written(tmp_path):
    shelf = Shelf(tmp_path, keep_days=2)
    shelf.write(b"old")
    os.utime(shelf.series.paths()[0], (shelf.time, shelf.time))
    for days, contents in ((1.9, [b"old"]), (0.2, [])):
        shelf.time += days * DAY
        shelf.files.tend()
        assert shelf.contents == contents


@pytest.mark.parametrize(
    "meddle", [os.unlink, lambda path: os.rename(path, f"{path}.1"), lambda p: os.truncate(p, 0)]
)
def test_nothing_is_written_to_a_file_that_was_taken_away(tmp_path, meddle):
    shelf = Shelf(tmp_path, b"H")
    shelf.write(b"a")
    meddle(shelf.series.paths()[0])
    shelf.write(b"b")
    assert shelf.contents[-1] == b"Hb"


def test_a_full_disk_raises_an_alarm_and_tears_and_loses_nothing(tmp_path, monkeypatch):
    shelf, alarms, room, write = Shelf(tmp_path), [], [6], os.write

    def limited(file, data):
        if not room[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = write(file, data[: room[0]])
        room[0] -= written
        return written

    monkeypatch.setattr("iwf.server.observe.files.os.write", limited)
    monkeypatch.setattr(spool, "_RETRY_TIME", 0.01)
    queue = Spool(shelf.files, 1000, alarms.append)
    queue.put(b"one\n")
    until(lambda: shelf.contents == [b"one\n"])
    queue.put(b"two\n")
    until(lambda: alarms)
    assert alarms == [f"{shelf.series.paths()[0]}: No space left on device"]
    assert shelf.contents == [b"one\n"]
    queue.put(b"three\n")
    room[0] = 1000
    queue.close(20)
    assert shelf.contents == [b"one\ntwo\nthree\n"]
    assert alarms[1:] == [None]


def test_a_sink_that_hangs_costs_a_bounded_amount_of_memory(tmp_path, monkeypatch):
    shelf, hanging = Shelf(tmp_path), threading.Event()
    write = shelf.files.write
    monkeypatch.setattr(shelf.files, "write", lambda data: hanging.wait() and write(data))
    queue = Spool(shelf.files, 10)
    assert [queue.put(b"12345") for _ in range(3)] == [True, True, False]
    assert [queue.put(b"urge!", urgent=True) for _ in range(3)] == [True, True, False]
    hanging.set()
    queue.close(20)
    assert (shelf.contents, queue.dropped) == ([b"1234512345urge!urge!"], 2)
