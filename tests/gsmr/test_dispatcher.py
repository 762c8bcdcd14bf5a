"""The order of unmute, mute and kill, and their form as INFO."""

import pytest

from iwf.base.clock import VirtualClock
from iwf.gsmr.dispatcher import Action, Dispatcher, info_content


@pytest.fixture
def desk():
    clock, sent = VirtualClock(), []
    return clock, Dispatcher(clock, 0.5, sent.append), sent


def test_a_short_pause_sends_no_mute(desk):
    clock, dispatcher, sent = desk
    dispatcher.talking(True)
    dispatcher.sent()
    dispatcher.talking(False)
    clock.advance(0.4)
    dispatcher.talking(True)
    clock.advance(5)
    assert sent == [Action.UNMUTE]


def test_changes_during_a_sequence_leave_only_the_last(desk):
    clock, dispatcher, sent = desk
    for talking in (True, False, True, False):
        dispatcher.talking(talking)
        clock.advance(1)
    assert sent == [Action.UNMUTE]
    dispatcher.sent()
    dispatcher.sent()
    assert sent == [Action.UNMUTE, Action.MUTE]


def test_kill_waits_for_the_running_sequence_and_is_the_last(desk):
    clock, dispatcher, sent = desk
    dispatcher.talking(True)
    dispatcher.talking(False)
    dispatcher.kill(lambda: sent.append("done"))
    dispatcher.talking(True)
    clock.advance(1)
    dispatcher.sent()
    assert sent == [Action.UNMUTE, Action.KILL]
    dispatcher.sent()
    assert sent[2:] == ["done"]


def test_the_info_body():
    content = info_content(Action.UNMUTE, "###")
    (part,) = content.parts
    assert list(content.headers) == [("Info-Package", "etsi.groupcall.control")]
    assert (part.content_type, part.data) == (
        "text/plain",
        b"Method=VGCS-Control\r\naction=unmute\r\nsequence=###\r\n"
        b"tone-length=70\r\ntone-pause=65\r\n",
    )
