"""New, known, echo or wait."""

from dataclasses import replace

import pytest

from iwf.interworking.group.history import Announcement, History
from iwf.interworking.group.recognition import (
    CancelledAlert,
    EndedCall,
    Kind,
    LinkedCall,
    Offer,
    WithdrawnAlert,
    recognise,
)
from iwf.legs.events import Criteria, Party
from iwf.legs.setups import AdhocSetup

WEST = Criteria("FRMCS_CT_REC", ("West",))
SETUP = AdhocSetup("gcrep", Party("cab"), WEST, group_id="group", session="session")
INVITATION = Offer(SETUP, False, "043", frozenset(["12345"]), True, False, False)
ALERT = replace(INVITATION, alert=True, setup=replace(SETUP, session=None))
NAMES = frozenset(["group"])
LINKED = LinkedCall("043", NAMES, "session", "cab", WEST, False, frozenset(["12345"]), True, False)
ENDED = EndedCall("043", NAMES, "session", "cab", WEST, ours=False, time=0, released=False)
RELEASED = replace(ENDED, released=True)
OURS = {"ours": True, "initiator": "gcrep", "names": frozenset(), "session": None}
NEW, KNOWN, ECHO, WAIT = Kind


@pytest.mark.parametrize(
    ("offer", "linked", "kind"),
    [
        (INVITATION, LINKED, KNOWN),
        (INVITATION, replace(LINKED, network="041"), NEW),
        (INVITATION, replace(LINKED, rec=False), NEW),  # the ID was a lesser call's
        (INVITATION, replace(LINKED, areas=frozenset(["99"]), session="other"), NEW),
        (replace(INVITATION, from_gcrep=True), replace(LINKED, **OURS), ECHO),
        (INVITATION, replace(LINKED, **OURS), NEW),
        (INVITATION, replace(LINKED, **OURS, unnamed=True), WAIT),
        (replace(INVITATION, incomplete=True), replace(LINKED, names=frozenset()), WAIT),
    ],
)
def test_beside_a_linked_call(offer, linked, kind):
    assert recognise(offer, [linked], [], 0, waited=False).kind is kind


@pytest.mark.parametrize(
    ("offer", "ended", "age", "at_first", "after_waiting"),
    [
        (INVITATION, ENDED, 1, WAIT, NEW),
        (INVITATION, ENDED, 3, NEW, NEW),
        (ALERT, ENDED, 1, ECHO, ECHO),
        (ALERT, ENDED, 3, NEW, NEW),
        (INVITATION, RELEASED, 4, WAIT, ECHO),  # the server has kept the call
        (replace(INVITATION, alerted=True), RELEASED, 4, WAIT, NEW),
        (INVITATION, replace(ENDED, ours=True, initiator="gcrep"), 30, WAIT, NEW),
        (INVITATION, replace(ENDED, **OURS, unnamed=True), 4, WAIT, NEW),
        (INVITATION, replace(ENDED, **OURS), 1, NEW, NEW),
        (ALERT, CancelledAlert("043", "group", 0, overtook=True), 30, ECHO, ECHO),
        (ALERT, CancelledAlert("043", "group", 0, overtook=False), 3, NEW, NEW),
        (ALERT, WithdrawnAlert(None, "gcrep", WEST), 0, WAIT, NEW),
    ],
)
def test_after_an_ended_call(offer, ended, age, at_first, after_waiting):
    kinds = [recognise(offer, [], [ended], age, waited=waited).kind for waited in (False, True)]
    assert kinds == [at_first, after_waiting]


def test_the_history_forgets_when_no_request_can_be_repeated_any_more():
    history = History()
    for second in range(100):
        history.expire(second)
        history.add(replace(ENDED, time=second))
    assert len(history) == len(history.about("group")) == 32
    history.expire(200)
    assert (len(history), history.about("group")) == (0, [])


def test_a_cancellation_hides_the_alert_before_it():
    history, alert = History(), Announcement("043", SETUP, 0)
    history.add(alert)
    history.add(CancelledAlert("041", "group", 1, overtook=False))
    assert history.latest(Announcement, "043", "group") == alert
    history.add(CancelledAlert("043", "group", 1, overtook=False))
    assert history.latest(Announcement, "043", "group") is None
