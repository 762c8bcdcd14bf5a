"""Captures that differ from their replay only by where they were cut, or by their timing."""

import pytest

from iwf.capture.replay.shelf import Pile, Shelf
from tests.capture import stories
from tests.capture.tools import CAPTURES, traffic_of, written

AGREES = "The replay agrees with the recorded IWF.\n"


def saved(path, traffic):
    path.write_bytes(written((c.time - 1.7e9, c.data, c.source, c.destination) for c in traffic))
    return path


def is_tone(captured):
    return len(captured.data) == 16 and captured.source[0] == "192.0.2.1"


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("rec-from-frmcs", lambda traffic: [c for c in traffic if is_tone(c)][9]),
        ("rec-from-frmcs", lambda traffic: [c for c in traffic if len(c.data) == 172][12]),
        ("private-from-gsmr", lambda traffic: next(c for c in traffic if c.data[:3] == b"BYE")),
        ("rec-from-gsmr", lambda traffic: traffic[5]),
    ],
    ids=["within a sequence of tones", "within speech", "at a BYE", "before the INVITE"],
)
def test_a_capture_that_ends_too_soon_makes_no_difference(replay, tmp_path, name, last):
    traffic = traffic_of(CAPTURES / f"{name}.pcapng")
    result = replay(saved(tmp_path / "cut.pcapng", traffic[: last(traffic).packet]))
    assert result.stdout.endswith(AGREES), result.stdout


@pytest.mark.parametrize(
    ("name", "lost"),
    [("private-from-gsmr", 1), ("rec-from-gsmr", 6), ("rec-from-gsmr", 9), ("sms-from-gsmr", 1)],
)
def test_a_capture_that_begins_too_late_makes_no_difference(replay, tmp_path, name, lost):
    later = [
        c._replace(time=c.time + 9, data=c.data.replace(b"Call-ID: ", b"Call-ID: z"))
        for c in traffic_of(CAPTURES / "train-with-letters.pcapng")
    ]
    traffic = traffic_of(CAPTURES / f"{name}.pcapng")[lost:]
    result = replay(saved(tmp_path / "cut.pcapng", traffic + later))
    assert result.stdout.endswith(AGREES), result.stdout
    assert "Not replayed: 1 call whose start is not in the capture." in result.stderr


def test_what_the_iwf_left_undone_well_before_the_end_still_differs(replay, tmp_path):
    traffic = traffic_of(CAPTURES / "rec-from-frmcs.pcapng")
    early = [c for c in traffic if not is_tone(c) and c.time < traffic[0].time + 1.3]
    result = replay(saved(tmp_path / "cut.pcapng", early))
    assert result.exit_code == 1 and "expected nothing; got unmute" in result.stdout


@pytest.mark.parametrize("extension", [b"100rel", b"x-more"], ids=["ours too", "not ours"])
def test_attempts_after_420_are_paired_in_their_order(replay, config, tmp_path, extension):
    with stories.recording(path := tmp_path / "retry.pcapng", config) as lab:
        stories.retry_after_420(lab)
    first, *rest = traffic_of(path)
    # A slower IWF: our second attempt then comes when its first did.
    slow = [
        c._replace(
            time=c.time + 0.05,
            data=c.data.replace(b"Unsupported: 100rel", b"Unsupported: " + extension),
        )
        for c in rest
    ]
    slow = [c._replace(time=c.time + 0.02 * (c.packet > 4)) for c in slow]
    result = replay(saved(path, [first, *slow]))
    assert result.stdout.endswith(AGREES), result.stdout
    assert ("420 Bad Extension" in result.stdout) == (extension == b"100rel")
    assert replay(path, "--accept").exit_code == replay(path).exit_code == 0


def test_piles_give_back_what_they_took_in_order():
    shelf = Shelf()
    piles = [Pile(shelf) for _ in range(300)]
    for number in range(9000):
        piles[number % 300].append(number)
        if number == 4000:
            assert piles[0].whole() == list(range(0, 4001, 300))
    assert [pile.whole() for pile in piles] == [list(range(n, 9000, 300)) for n in range(300)]
