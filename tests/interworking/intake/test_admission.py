"""At the call limit, or out of ports, the lowest priority gives way."""

from iwf.lab.frmcs import criteria_for
from tests.interworking.rig import CONTROLLER, DESK, DRIVERS, MULTITRAIN, WEST, YARD


def calls_at(lab, *levels):
    calls = []
    for level in levels:
        calls.append(lab.gsmr.call(DESK, level=level))
        lab.wait(0.5)
    return calls


def test_the_youngest_of_the_lowest_is_preempted_with_a_reason_on_both_legs(make_lab):
    lab = make_lab(calls={"limit": 3})
    old, young, higher, newcomer = calls_at(lab, 4, 4, 3, 2)
    assert [old.up, young.up, higher.up, newcomer.up] == [True, False, True, True]
    assert young.ending.lines("Reason") == ['Q.850;cause=8;text="Preemption"']
    assert lab.frmcs.incoming[1].ending.get("Reason").startswith("preemption;cause=1")


def test_an_equal_priority_is_blocked(make_lab):
    lab = make_lab(calls={"limit": 1})
    first, second = calls_at(lab, 3, 3)
    third = lab.frmcs.call(CONTROLLER)
    lab.wait(0.1)
    assert first.up and second.status == third.status == 486
    assert second.ending.get("Reason").startswith("Q.850;cause=46")


def test_a_call_that_must_fail_preempts_nothing(make_lab):
    lab = make_lab(calls={"limit": 1})
    (first,) = calls_at(lab, 4)
    doomed = lab.gsmr.call("+15550100", level=0)
    lab.wait(0.1)
    assert first.up and doomed.status == 404


def test_a_rec_preempts_whatever_level_it_signals_and_is_never_refused(make_lab):
    lab = make_lab(calls={"limit": 1})
    (first,) = calls_at(lab, 1)
    west = lab.gsmr.raise_group(WEST, level=4)
    lab.wait(0.5)
    yard = lab.frmcs.raise_rec("West-Yard")
    lab.wait(0.5)
    assert first.over and west.dispatchers and yard.members and lab.gsmr.running(YARD)


def test_a_rec_takes_the_ports_of_lower_calls(make_lab):
    lab = make_lab(media={"ports": "20000-20011"})
    calls = calls_at(lab, 4, 4, 4, 4)
    assert [call.status for call in calls] == [200, 200, 200, 503]
    rec = lab.gsmr.raise_group(WEST)
    lab.wait(2)
    assert rec.dispatchers and lab.frmcs.groups[0].members and calls[0].up


def test_a_preempted_group_call_goes_on_in_gsmr(make_lab):
    lab = make_lab(calls={"limit": 1})
    group = lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Junction"))
    leg = group.invite(lab.frmcs.gcrep)
    lab.wait(0.5)
    calls_at(lab, 2)
    vgcs = lab.gsmr.running(DRIVERS)
    assert "cause=8" in vgcs.legs[-1].ending.get("Reason") and not vgcs.killed
    assert "preemption" in leg.ending.get("Reason")


def test_a_rec_is_taken_while_draining_unless_told_otherwise(make_lab):
    for taken in (True, False):
        lab = make_lab(calls={"rec_while_draining": taken})
        lab.core.drain()
        rec, to_one_user = lab.gsmr.raise_group(WEST), lab.gsmr.call(DESK, sender=YARD)
        lab.wait(0.5)
        assert rec.legs[0].status == to_one_user.status == (200 if taken else 503)
