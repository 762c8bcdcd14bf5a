"""The pure link keeps its promises in every order of events, and the search can tell if not."""

import pytest

from iwf.interworking.group import link, participation, procedure
from iwf.interworking.group.endings import End
from iwf.interworking.group.procedure import Do, Event, State
from iwf.lab.switches import Switches
from tests.interworking.group.exploration import moves
from tests.interworking.group.exploration.moves import Move
from tests.interworking.group.exploration.profiles import BELOW_THE_LINK, DELAYS, PROFILES
from tests.interworking.group.exploration.search import STORIES, Search

_row = procedure._row


def test_every_switch_is_explored_or_cannot_reach_the_link():
    explored = {word.partition("=")[0] for profile in PROFILES for word in profile.split()}
    assert sorted([*explored, *DELAYS, *BELOW_THE_LINK]) == sorted(
        name for name, _, _ in Switches.described()
    )


@pytest.mark.timeout(600)
@pytest.mark.interop
@pytest.mark.parametrize("origin", STORIES)
def test_no_order_of_events_breaks_a_promise(origin):
    search = Search()
    for profile in PROFILES:
        search.run(profile, STORIES[origin], depth=2)
    assert not search.failures, search.tell(search.failures[0])
    assert {State.LINKED, State.RESUMING, State.RELEASING} <= search.link_states


def first_in_the_table(monkeypatch, row):
    monkeypatch.setitem(link.ROWS, True, link.indexed([row, *procedure.REC]))


def every_cancellation_is_an_end(monkeypatch):
    end = {"to": State.RELEASING, "do": End.ALERT_CANCELLED}
    first_in_the_table(monkeypatch, _row(procedure.LIVE, Event.ALERT_CANCELLED, **end, by=""))


def a_challenge_means_no_such_call(monkeypatch):
    anew = {"to": State.RAISING, "do": Do.START_ANEW}
    first_in_the_table(monkeypatch, _row(State.REJOINING, Event.LOST, **anew, by=""))


def a_late_bye_is_awaited_for_two_seconds(monkeypatch):
    monkeypatch.setattr(participation, "REPEAT_WAIT", 2.0)


LINKED = [Move(moves.raise_in_frmcs), Move(moves.wait, 14.9)]
ENDED_IN_GSMR = [*LINKED, Move(moves.end, 1)]


@pytest.mark.parametrize(
    ("fault", "profile", "story", "depth", "violation"),
    [
        (every_cancellation_is_an_end, "frmcs.cancels_for_leaver", LINKED, 1, "without a real end"),
        (a_challenge_means_no_such_call, "frmcs.challenges=rejoins", LINKED, 1, "outlives its REC"),
        (a_late_bye_is_awaited_for_two_seconds, "", ENDED_IN_GSMR, 1, "raised again"),
    ],
)
def test_the_search_finds_a_fault_that_is_put_back(
    monkeypatch, fault, profile, story, depth, violation
):
    assert not Search().run(profile, [story], depth).failures
    fault(monkeypatch)
    failures = Search().run(profile, [story], depth).failures
    assert failures and violation in failures[0].violation
