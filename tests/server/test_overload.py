"""Overload on the virtual clock, where serving a new request is made to take time."""

import gc
import weakref
from collections import Counter

import pytest

from iwf.base.side import Side
from iwf.lab.frmcs import criteria_for
from iwf.server.overload import Overload
from iwf.sip.multipart import Content, Part
from iwf.sip.requests import Envelope, OutgoingRequest
from tests.example_numbers import LEADING_DRIVER
from tests.interworking.rig import CONTROLLER, DESK, DRIVERS, MCPTT, MGCF, WEST, WORDS, heard_once

COST = 0.02  # so the IWF can serve 50 a second


class SlowTurns:
    cost = COST

    def __init__(self, clock):
        self.now, self._clock = clock.now, clock

    def call_later(self, delay, callback):
        return self._clock.call_later(delay + self.cost, callback)


@pytest.fixture
def make_slow(make_lab, monkeypatch):
    def make(in_a_turn=1, **overrides):
        monkeypatch.setattr("iwf.server.overload._IN_A_TURN", in_a_turn)
        lab = make_lab(calls={"overload_wait": 0.25}, **overrides)
        lab.overload = Overload(lab.core, SlowTurns(lab.clock))
        for side, transport in lab.iwf.transports.items():
            transport.close()
            transport.start(lab.core.receiver(side, lab.overload.intake(side)).receive)
        lab.frmcs.on_call = lab.gsmr.on_call = lambda call: call.answer()
        return lab

    return make


@pytest.fixture
def lab(make_slow):
    return make_slow()


def flood(lab, seconds, levels=(4,)):
    """At twice the rate that can be served. Returns each call with its level."""
    calls = []
    for index in range(round(2 * seconds / COST)):
        level = levels[index % len(levels)]
        calls.append((level, lab.gsmr.call(DESK, level=level)))
        lab.wait(COST / 2)
    return calls


def test_a_lone_call_does_not_wait(lab):
    lab.gsmr.call(DESK)
    lab.wait(0.0015)
    assert len(lab.sent(MCPTT, "INVITE")) == 1


def test_a_burst_that_can_be_served_in_time_is_not_shed(lab):
    calls = [lab.gsmr.call(DESK) for _ in range(10)]
    lab.wait(1)
    assert all(call.up for call in calls)


def test_a_few_calls_are_not_shed_however_slow_the_machine(make_slow, monkeypatch):
    lab = make_slow()
    monkeypatch.setattr(SlowTurns, "cost", 0.4)
    calls = []
    for _ in range(8):
        calls.append(lab.gsmr.call(DESK))
        lab.wait(0.1)
    lab.wait(4)
    assert all(call.up for call in calls)


def test_the_lowest_level_is_shed_and_the_rate_is_kept(lab):
    calls = flood(lab, 2, levels=(2, 4, 4, 3, 4))
    served_meanwhile = len(lab.sent(MCPTT, "INVITE"))
    lab.wait(2)
    outcomes = Counter((level, call.status) for level, call in calls)
    assert set(outcomes) == {(2, 200), (3, 200), (4, 200), (4, 503)}
    assert served_meanwhile >= 2 / COST - 1
    assert lab.overload.shed == {(Side.GSMR, 4): outcomes[4, 503]}
    assert lab.overload.waiting == 0


def test_the_refusal_comes_at_once_and_does_not_stop_the_peer_from_sending(lab):
    flood(lab, 1)
    refusals = lab.sent(MGCF, "SIP/2.0 503")
    assert refusals[0].get("Reason").startswith("Q.850;cause=42")
    assert "overloaded" in refusals[0].get("Warning")
    assert refusals[0].get("Retry-After") is None
    assert not {r.call_id for r in refusals} & {r.call_id for r in lab.sent(MGCF, "SIP/2.0 100")}


def test_a_call_that_higher_levels_starve_is_shed_in_the_end(lab):
    flood(lab, 0.1, levels=(2,))
    starved = lab.gsmr.call(DESK, level=4)
    for _ in range(round(1.9 / COST)):  # as many as can be served, so the queue stays short
        lab.gsmr.call(DESK, level=2)
        lab.wait(COST)
    assert starved.status is None
    for _ in range(round(0.2 / COST)):
        lab.gsmr.call(DESK, level=2)
        lab.wait(COST)
    assert starved.status == 503


def test_a_slow_machine_serves_fewer_in_a_turn(make_slow, monkeypatch):
    monkeypatch.setattr(SlowTurns, "cost", 0.1)
    lab, waiting = make_slow(in_a_turn=32), []
    for _ in range(81):
        lab.gsmr.call(DESK)
    lab.wait(0.05)
    for _ in range(5):
        waiting.append(lab.overload.waiting)
        lab.wait(0.1)
    assert waiting == [80, 48, 40, 36, 32]


def test_a_higher_level_overtakes_the_queue(lab):
    flood(lab, 1)
    calls = [lab.gsmr.call(DESK, level=3), lab.frmcs.call(CONTROLLER, priority=100200)]
    lab.wait(2 * COST + 0.01)
    assert [call.status for call in calls] == [200, 200]


def test_a_group_call_has_the_level_of_its_row(lab):
    flood(lab, 1)
    group = lab.gsmr.raise_group(DRIVERS, level=4)
    lab.wait(COST + 0.05)
    assert group.dispatchers


@pytest.mark.parametrize("level", [0, 4, None])
def test_a_rec_from_gsmr_never_waits_whatever_priority_it_names(lab, level):
    flood(lab, 1, levels=(1,))
    rec = lab.gsmr.raise_group(WEST, level=level)
    lab.wait(0.004)
    assert rec.dispatchers
    assert lab.frmcs.groups[-1].alerting


@pytest.mark.parametrize("parameter", ["", ";user=gsmr", ";user=phone"])
@pytest.mark.parametrize("number", [WEST, WEST[3:]])
def test_a_rec_to_the_gcrep_never_waits_however_its_number_is_written(lab, number, parameter):
    mapper = lab.core.context.rules.mapper
    gcrep = mapper.gcrep_for(mapper.group_call(WEST)).gcrep_number
    flood(lab, 1, levels=(1,))
    rec = lab.gsmr.call(gcrep, level=None, sender=f"sip:{number}@mgcf.rail.example{parameter}")
    lab.wait(0.004)
    assert rec.up
    assert lab.frmcs.groups[-1].alerting


def test_several_are_served_in_a_turn_by_level_and_a_rec_is_still_ahead(make_slow):
    lab = make_slow(in_a_turn=3)
    first, *calls = [lab.gsmr.call(DESK, level=level) for level in (4, 4, 3, 4, 2, 3, 4, 1)]
    rec = lab.gsmr.raise_group(WEST)
    lab.wait(COST / 2)
    assert first.up and rec.dispatchers
    answered = []
    for _ in range(4):
        answered.append([index for index, call in enumerate(calls) if call.up])
        lab.wait(COST)
    assert answered == [[], [1, 3, 6], [0, 1, 2, 3, 4, 6], list(range(7))]


def test_a_call_knows_how_long_it_has_queued(lab):
    for _ in range(4):
        lab.gsmr.call(DESK)
    lab.wait(1)
    waits = [call.record.offered - call.arrived for call in lab.core.calls.values()]
    assert waits == pytest.approx([0, COST, 2 * COST, 3 * COST], abs=1e-4)


def test_a_cancelled_call_takes_no_room_in_a_turn(make_slow):
    lab = make_slow(in_a_turn=2)
    calls = [lab.gsmr.call(DESK) for _ in range(5)]
    lab.wait(0.003)
    calls[1].hang_up()
    lab.wait(1.5 * COST)
    assert [call.up for call in calls] == [True, False, True, True, False]


def test_an_alert_and_its_cancellation_never_wait(lab):
    flood(lab, 1, levels=(1,))
    group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
    group.alert(lab.frmcs.gcrep)
    lab.wait(0.004)
    assert lab.gsmr.running(WEST)
    group.cancel_alert()
    lab.wait(0.002)
    assert not lab.core.groups.calls


def test_a_rec_voice_call_never_waits(lab):
    flood(lab, 1, levels=(1,))
    lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction")).invite(lab.frmcs.gcrep)
    lab.wait(0.004)
    assert lab.gsmr.running(WEST)


def test_a_rec_has_room_when_the_transactions_are_used_up(make_slow):
    lab = make_slow(sip={"max_transactions": 3})
    lab.frmcs.on_call = lambda call: None
    calls = [lab.gsmr.call(DESK) for _ in range(4)]
    lab.wait(0.2)
    rec = lab.gsmr.raise_group(WEST)
    lab.wait(0.2)
    assert calls[-1].status == 503
    assert rec.dispatchers


def test_a_call_in_progress_is_heard_and_can_end(lab):
    call = lab.gsmr.call(DESK)
    lab.wait(0.1)
    other = lab.frmcs.incoming[-1]
    call.terminal.say(WORDS)
    flood(lab, 1.3)
    assert heard_once(bytes(other.terminal.heard))
    call.hang_up()
    lab.wait(0.004)
    assert other.over


def test_a_call_that_is_cancelled_in_the_queue_goes_no_further(lab):
    calls = [lab.gsmr.call(DESK) for _ in range(5)]
    lab.wait(0.003)
    calls[-1].hang_up()
    lab.wait(1)
    assert len(lab.sent(MGCF, "SIP/2.0 487")) == 1
    assert len(lab.sent(MCPTT, "INVITE")) == 4


def test_a_faulty_request_in_the_queue_gets_its_own_refusal(lab):
    lab.gsmr.call(DESK)
    unknown = lab.gsmr.call("+4317700009")
    unreadable = lab.frmcs.new_call(lab.frmcs.focus("x"))
    unreadable.dial(Envelope("iwf", lab.frmcs.psi.own, lab.frmcs.psi.private_call), Content())
    lab.wait(1)
    assert (unknown.status, unreadable.status) == (404, 400)


def test_texts_are_shed_like_the_lowest_calls(lab):
    flood(lab, 1, levels=(3,))
    answers = []
    envelope = Envelope("iwf", lab.gsmr.uri(DESK), lab.gsmr.uri("+4317700001"))
    text = Content(parts=[Part("text/plain", b"Signal 12 is dark")])
    OutgoingRequest(lab.gsmr.station.endpoint, "MESSAGE", envelope, text, answers.append)
    flood(lab, 0.2, levels=(3,))
    assert [answer.status for answer in answers] == [503]


@pytest.mark.parametrize("answered", [True, False])
@pytest.mark.parametrize("side", Side)
def test_an_ended_call_is_freed_without_a_garbage_collection(make_lab, side, answered):
    """Under load, collections would be the longest pauses that a REC can meet."""
    lab = make_lab()
    lab.frmcs.on_call = lab.gsmr.on_call = lambda call: call.answer() if answered else None
    gc.disable()
    try:
        caller = lab.gsmr.call(LEADING_DRIVER) if side is Side.GSMR else lab.frmcs.call(CONTROLLER)
        lab.wait(1)
        (call,) = lab.core.calls.values()
        parts = [weakref.ref(each) for leg in call.legs for each in (call, leg, leg.session)]
        del call
        caller.hang_up()
        lab.wait(1)
        assert [part() for part in parts] == [None] * 6
    finally:
        gc.enable()
