"""An error of our own, in a message's handling or in a timer."""

import pytest
from structlog.testing import capture_logs

from iwf.legs.media import LegMedia
from iwf.mcx.floor import FloorParticipant
from tests.example_numbers import LEADING_DRIVER
from tests.interworking.rig import WEST, WORDS, Rig, heard_once


@pytest.fixture
def lab():
    with capture_logs():
        yield (lab := Rig())
        assert lab.leftovers() == {}


def break_once(monkeypatch, owner, name, when=lambda self: True):
    sound = getattr(owner, name)

    def broken(self, *arguments, **options):
        if not when(self):
            return sound(self, *arguments, **options)
        monkeypatch.setattr(owner, name, sound)
        raise RuntimeError("a fault of ours")

    monkeypatch.setattr(owner, name, broken)


def ours(media):
    return type(media).__name__ != "LabCall"


@pytest.mark.parametrize("step", ["create_offer", "receive_answer", "create_answer"])
def test_a_private_call_ends_at_once_with_the_cause_and_no_other_does(lab, monkeypatch, step):
    other = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(1)
    break_once(monkeypatch, LegMedia, step, ours)
    call = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(0.5)
    assert call.over and other.up and sum(not far.over for far in lab.frmcs.incoming) == 1
    lab.wait(4)
    assert lab.records[0].cause.text == "an internal error of the IWF (RuntimeError)"


def test_a_rec_is_repaired(lab, monkeypatch):
    break_once(monkeypatch, LegMedia, "receive_answer", ours)
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    vgcs.say(WORDS)
    lab.wait(3)
    assert heard_once(lab.frmcs.groups[-1].heard) and not vgcs.killed


def test_an_error_in_a_timer_finds_its_leg(lab, monkeypatch):
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    break_once(monkeypatch, FloorParticipant, "request")
    vgcs.say(WORDS)
    with pytest.raises(RuntimeError) as caught:
        lab.wait(1)
    lab.core.repair(caught.value)
    lab.wait(6)
    assert heard_once(lab.frmcs.groups[-1].heard) and not vgcs.killed
