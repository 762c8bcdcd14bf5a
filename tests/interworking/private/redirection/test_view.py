"""What the API shows of a call that has been transferred."""

from iwf.server.admin.views import view_of
from iwf.server.observe.records import call_record
from tests.interworking.private.redirection.tools import DESK_1, DESK_2, answer, ask_transfer, dial
from tests.interworking.rig import WORDS


def test_the_party_who_left_is_not_named_and_speech_during_the_transfer_is_no_fault(lab):
    user, desk = dial(lab)
    answer(lab, desk)
    (call,) = lab.iwf.core.calls.values()
    before = view_of(call)["parties"]
    user.terminal.say(WORDS * 6)
    assert ask_transfer(lab, DESK_1, DESK_2) == 200
    desk.hang_up()
    lab.wait(3)
    answer(lab, lab.frmcs.incoming.pop())
    assert (before["frmcs"], view_of(call)["parties"]) == (DESK_1, before | {"frmcs": DESK_2})
    lab.wait(4)
    user.hang_up()
    lab.wait(4)
    assert call_record(call.record)["outcome"] == "completed"
