"""The table is whole, and can be read without knowing SIP."""

import inspect
import re

import pytest

from iwf.interworking.group import endings, procedure
from iwf.interworking.group.endings import CONSEQUENCES, End, Farewell
from iwf.interworking.group.link import indexed
from iwf.interworking.group.procedure import GROUP_CALL, REC, Do, Event, If, State

ROWS = (*REC, *GROUP_CALL)


def test_every_word_is_used():
    assert {row.event for row in ROWS} == set(Event)
    assert {condition for row in ROWS for condition in row.when} == set(If)
    assert {row.do for row in ROWS} - {None} == {*Do, *End} == {*Do, *CONSEQUENCES}
    assert {row.to for row in REC} - {None} == set(State) - {State.NEW}


@pytest.mark.parametrize("table", [REC, GROUP_CALL])
def test_no_row_is_hidden_by_earlier_ones_in_all_its_states(table):
    reachable = {
        id(row)
        for rows in indexed(table).values()
        for index, row in enumerate(rows)
        if not any(set(earlier.when) <= set(row.when) for earlier in rows[:index])
    }
    assert [row for row in table if id(row) not in reachable] == []


def test_an_end_that_may_release_waits_for_the_release():
    for row in ROWS:
        if isinstance(row.do, End):
            releases = Farewell.RELEASE in CONSEQUENCES[row.do]
            assert row.to is (State.RELEASING if releases else State.ENDED), row


def test_a_fault_ends_nothing_for_others():
    faults = {Event.LOST, Event.PATIENCE_OVER, Event.DROPPED, Event.SUPERSEDED, Event.UNREACHABLE}
    for row in ROWS:
        if isinstance(row.do, End) and row.event in faults and State.SWITCHING not in row.states:
            assert {*CONSEQUENCES[row.do][:5]} <= {Farewell.LEAVE, Farewell.NOTHING}, row


@pytest.mark.parametrize("module", [procedure, endings])
def test_no_sip_method_or_status_is_named(module):
    words = r"\b(INVITE|BYE|ACK|MESSAGE|OPTIONS|Reason|(?<![.\d] )(?<![.\d])[1-6]\d\d(?![. ]\d))\b"
    assert re.findall(words, inspect.getsource(module).replace("TS 103 792", "")) == []
