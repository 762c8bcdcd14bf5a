"""The compiled subscribers on disk are a shortcut, and never change a result."""

import errno
import os
import random

import pytest

from iwf.config import load_mapping, write_example
from iwf.mapping import index, load_mapper
from iwf.mapping.difference import compare
from iwf.mapping.read_subscribers import SubscriberReader
from tests.mapping.conftest import DOMAINS


@pytest.fixture(autouse=True)
def reads(monkeypatch):
    """The times that the rows were read."""
    monkeypatch.setattr(index, "_WORTHWHILE", 0)
    counted, read = [], SubscriberReader.read
    monkeypatch.setattr(SubscriberReader, "read", lambda *given: counted.append(1) or read(*given))
    return counted


@pytest.fixture
def load(lab, mapper):
    lab.add("subscribers", "süd@x,4318810001", "far@x,+4366412345", "t@0081,04320000471101")

    def load(**settings):
        settings = mapper.settings.model_copy(update=settings)
        return load_mapper(DOMAINS, settings, lab.directory, index=lab.directory)

    return load


def test_it_gives_the_same_tables_and_notes(lab, load, reads):
    first, second = load(), load()
    assert len(reads) == 1 and not compare(first, second)
    assert second.notes == first.notes and len(first.notes) == 2
    assert second.called_to_frmcs("20471101") == first.called_to_frmcs("20471101")
    assert second.calling_to_gsmr("sip:SÜD@x").uri.startswith("sip:+4318810001@")
    lab.add("routes", "+4366,frmcs,mc_id")
    assert len(load().notes) == len(reads) == 1


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(lab, load):
    path = lab.directory / "subscribers.csv"
    load()
    before = path.stat()
    lab.replace("subscribers", "cab.4711", "cab.4712")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load().called_to_frmcs("+4318814711").uri == "sip:cab.4712@mcx.rail.example"


def test_so_is_all_else_that_the_rows_depend_on(lab, load):
    lab.add("subscribers", "a@x,018810002", "b@x,991471154321")
    load()
    assert load(country="DE").calling_to_gsmr("a@x").uri.startswith("sip:+4918810002@")
    for table, old, new, cause in [
        ("routes", "+99147,", "+99148,", "lost a plus"),
        ("networks", "+4318800000", "+4318814711", "is a GCRep"),
    ]:
        load()
        lab.replace(table, old, new)
        with pytest.raises(Exception, match=cause):
            load()
        lab.replace(table, new, old)


def test_damage_anywhere_is_survived(lab, load, reads):
    first, path, rng = load(), lab.directory / index.NAME, random.Random(5)
    whole = path.read_bytes()
    damaged = [b"", b"[]\n", whole[:-1], whole + b"x"]
    for at in rng.sample(range(len(whole)), 8):
        damaged.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for count, data in enumerate(damaged, 2):
        path.write_bytes(data)
        assert not compare(first, load()) and len(reads) == count
        assert path.read_bytes() == whole


def test_a_folder_that_cannot_be_written_only_costs_time(load, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "open", refuse)
    mapper = load()
    assert mapper.row_counts["subscribers"] == 6 and "Read-only file system" in mapper.notes[-1]


def test_it_lies_in_the_state_directory_once_the_server_has_made_that(tmp_path):
    path = write_example(tmp_path)
    load_mapping(path)
    (tmp_path / "state").mkdir()
    load_mapping(path)
    assert (tmp_path / "state" / index.NAME).stat().st_mode & 0o777 == 0o600
