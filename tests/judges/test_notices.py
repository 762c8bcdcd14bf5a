"""tshark reads a cab radio's reports, and our answers, as we do."""

from iwf.gsmr.notices import Answer, answer_value, notice_in
from tests.judges.test_tshark import on_the_radio

CONFIRMATION = "00020D39300040E2010004022143259905064023214305F1"
ALARM = "000B0411610024"


def test_a_confirmation_and_its_answers(tmp_path):
    ours = notice_in([CONFIRMATION])
    answers = [answer_value(ours, answer).partition(";")[0] for answer in Answer]
    capture = on_the_radio(map(bytes.fromhex, [CONFIRMATION, *answers, ALARM]), tmp_path)
    names = ("chpc.t_dur", "chpc.t_rel", "chpc.gref", "chpc.ack_cause", "elem_tag")
    rows = capture.rows("gsm-r-uus1", *(f"gsm-r-uus1.{name}" for name in names))
    first, *replies, alarm = (list(row.values()) for row in rows)
    assert [int(first[0]) / 10, int(first[1]) / 10] == [ours.duration_s, ours.ended_s_ago]
    assert first[2] == ours.group_call == "12345299"
    assert (ours.role, ours.emlpp, ours.ending) == ("receiver", 1, "radio link failure")
    assert [int(reply[3], 0) for reply in replies] == list(Answer)
    assert alarm[4] == "11" and notice_in([ALARM]).engine == "11160042"
