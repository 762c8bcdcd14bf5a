"""Timelines on a disk that fails, fills and is damaged, and what they must not hold."""

import os
import threading

import pytest

from iwf.base.side import Side
from iwf.config import load_config, write_example
from iwf.interworking.record import CallKind, CallRecord, Identities
from iwf.server.observe.files import DAY
from iwf.server.observe.ladders import Ladders
from iwf.server.observe.secrets import without_secrets
from iwf.server.observe.shelf import Shelf
from iwf.server.observe.timeline import Timelines, read_timeline
from iwf.sip.transport import Hop
from tests.server.rig import until

A, B, C = (digit * 16 for digit in "abc")


def record(id_, kind=CallKind.REC):
    return CallRecord(id_, kind, Side.GSMR, 0, 1.8e9, {side: Identities() for side in Side})


def timelines(folder, on_alarm=pytest.fail):
    ladders = Ladders()
    return Timelines(load_config(write_example(folder)), ladders, on_alarm), ladders


def events(made, id_):
    return [line["event"] for line in read_timeline(made.shelf.files(id_, ".jsonl"))]


def test_a_dialog_that_two_calls_share_is_in_both_and_a_private_call_has_none(tmp_path):
    made, ladders = timelines(tmp_path)
    for id_, kind in ((A, CallKind.REC), (B, CallKind.GROUP), (C, CallKind.PRIVATE)):
        made.open(record(id_, kind))
    ladders.note(
        Side.GSMR, True, Hop("udp", "mgcf", 5060), b"INVITE x SIP/2.0\r\nCall-ID: 1\r\n\r\n"
    )
    for id_ in (A, B, C):
        made.follow(id_, "1")
    made.witness("group control", {"call_id": "1", "action": "kill"})
    made.close()
    assert (
        sorted(events(made, A)) == sorted(events(made, B)) == ["call began", "group control", "sip"]
    )
    assert events(made, C) == []


def test_a_disk_that_fails_half_way_is_an_alarm_and_doubles_nothing(tmp_path):
    alarms, failed = [], threading.Event()
    made, _ = timelines(tmp_path, lambda cause: (alarms.append(cause), failed.set()))
    made.shelf.directory.mkdir(parents=True)
    (obstacle := made.shelf.directory / "bb").touch()
    made.open(record(A))
    made.open(record(B))
    assert failed.wait(10)
    obstacle.unlink()
    until(lambda: alarms[-1] is None)
    made.close()
    assert alarms == [f"{made.shelf.directory}: Not a directory", None]
    assert events(made, A) == events(made, B) == ["call began"]


@pytest.mark.parametrize("tail", [b'{"version":1,"at', b'{"version":2}', b"[]", b"\xff\x00"])
def test_a_damaged_line_is_said_to_be_missing(tmp_path, tail):
    made, _ = timelines(tmp_path)
    made.open(record(A))
    made.close()
    with made.shelf.files(A, ".jsonl")[0].open("ab") as file:
        file.write(tail)
    assert events(made, A) == ["call began", "unreadable"]


def test_the_oldest_calls_go_but_none_in_progress(tmp_path):
    def kept():
        return [id_ for id_ in (A, B, C) if Shelf(tmp_path).files(id_, "")]

    for day, id_ in enumerate((A, B, C), 1):
        (folder := Shelf(tmp_path).folder(id_)).mkdir(parents=True)
        (folder / "file").write_bytes(bytes(1_000_000))
        for path in (folder / "file", folder):
            os.utime(path, (day * DAY, day * DAY))
    assert Shelf(tmp_path).prune([], 1000 * DAY) and kept() == [A, B, C]
    assert Shelf(tmp_path, total_size=2.5).prune([A], 4 * DAY) and kept() == [A, C]
    assert Shelf(tmp_path, keep_days=2).prune([], 4 * DAY) and kept() == [C]
    assert not Shelf(tmp_path, total_size=0.5).prune([C], 4 * DAY) and kept() == [C]


@pytest.mark.parametrize(
    "line",
    [
        b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:SECRET|2^31;inline:SECRET",
        b"a=key-mgmt:mikey SECRET",
        b"k=base64:SECRET",
        b'proxy-authorization : Digest nonce="1",\r\n  response="SECRET"',
        b"Authorization: Bearer SECRET",
        b"Content-Type: application/mikey\r\nContent-ID: <1>\r\n\r\nSEC\r\nRETSECRET\r\n--end",
    ],
)
def test_no_secret_is_kept_and_every_length_is(line):
    message = b"INVITE sip:a SIP/2.0\r\n%s\r\nSubject: stays\r\n" % line
    kept = without_secrets(message)
    assert b"SEC" not in kept and len(kept) == len(message) and b"\r\nSubject: stays" in kept
