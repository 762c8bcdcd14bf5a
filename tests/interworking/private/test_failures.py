"""Every way in which a private call fails or ends tells the other party why."""

import random

import pytest

from iwf.base.side import Side
from tests.interworking.private.test_private import connect
from tests.interworking.rig import CONTROLLER, DESK, IWF_FRMCS, IWF_GSMR, MCPTT, MGCF


def warning(text):
    return "Warning", f'399 peer.example "{text}"'


@pytest.mark.parametrize(
    ("called", "start_line", "why"),
    [
        ("+4318990001", "403 MCX Interworking Forbidden", "forbids interworking"),
        ("+4317700002", "404 Not Found", "not an FRMCS entity"),
        ("+15550100", "404 Not Found", "no route"),
        ("+4318899999", "404 Not Found", "no row in subscribers"),
        ("+4318800000", "404 Not Found", "needs a CT5 number"),
    ],
)
def test_a_gsmr_call_that_cannot_cross(lab, called, start_line, why):
    call = lab.gsmr.call(called)
    lab.wait(0.1)
    assert call.ending.start_line == f"SIP/2.0 {start_line}"
    assert why in call.ending.get("Warning")
    assert not lab.sent(MCPTT, "INVITE")
    assert [record.cause.status for record in lab.records] == [call.status]


@pytest.mark.parametrize("called", ["sip:nobody@iwf.rail.example", "sip:gcrep@at.iwf.rail.example"])
def test_an_frmcs_call_that_cannot_cross(lab, called):
    call = lab.frmcs.call(called)
    lab.wait(0.1)
    assert call.status == 404 and '"145 unable to determine' in call.ending.get("Warning")


def test_nobody_holds_the_alias(lab):
    lab.frmcs.holder_of = lambda alias: None
    call = lab.gsmr.call("04320031101")
    lab.wait(0.1)
    assert call.status == 404
    assert call.ending.get("Reason").startswith("Q.850;cause=1;")


@pytest.mark.parametrize(
    ("status", "headers", "relayed", "q850"),
    [
        (486, [], 486, 17),
        (404, [], 404, 1),
        (480, [warning("110 user declined the call invitation")], 603, 21),
        (480, [warning("146 T-PF unable to determine the service settings")], 480, 20),
        (404, [warning("141 user unknown to the participating function")], 403, 57),
        (503, [], 500, 41),
        (401, [], 403, 21),
        (302, [], 480, 127),
    ],
)
def test_a_refusal_in_frmcs(lab, status, headers, relayed, q850):
    lab.frmcs.on_call = lambda call: call.hang_up(*headers, status=status)
    call = lab.gsmr.call(DESK)
    lab.wait(0.1)
    assert call.status == relayed
    assert call.ending.get("Reason").startswith(f"Q.850;cause={q850};")
    assert (headers[0][1].split('"')[1] if headers else str(status)) in call.ending.get("Warning")


@pytest.mark.parametrize(
    ("status", "q850", "text"),
    [(486, 17, "486"), (486, 46, "486"), (404, 1, '"145 '), (603, 21, '"110 '), (480, 20, "480")],
)
def test_a_refusal_in_gsmr(lab, status, q850, text):
    lab.gsmr.on_call = lambda call: call.hang_up(("Reason", f"Q.850;cause={q850}"), status=status)
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(0.1)
    assert call.status == status and text in call.ending.get("Warning")
    assert call.ending.get("Reason").startswith(f"Q.850;cause={q850};")


@pytest.mark.parametrize("origin", Side)
def test_the_reason_of_a_bye_crosses(lab, origin):
    call, far = connect(lab, origin)
    reason = "Q.850;cause=8" if origin is Side.GSMR else "preemption;cause=1"
    call.hang_up(("Reason", reason))
    lab.wait(0.1)
    assert far.ending.method == "BYE" and "Q.850;cause=8" in far.ending.lines("Reason")


def test_a_cancel_crosses(lab):
    lab.frmcs.on_call = lambda call: call.ring()
    call = lab.gsmr.call(DESK)
    lab.wait(0.1)
    call.hang_up(("Reason", "Q.850;cause=31"))
    lab.wait(0.1)
    ending = lab.frmcs.incoming[0].ending
    assert (ending.method, ending.get("Reason")) == ("CANCEL", "Q.850;cause=31")
    assert lab.sent(MGCF, "SIP/2.0 487")


def test_an_answer_that_crosses_the_cancel_is_cleared(lab):
    lab.frmcs.on_call = lambda call: call.ring()
    call = lab.gsmr.call(DESK)
    lab.wait(0.1)
    call.hang_up()
    lab.wait(0.001)
    lab.frmcs.incoming[0].answer()
    lab.wait(0.1)
    assert lab.frmcs.incoming[0].ending.method == "BYE"


def test_ringing_ends_at_the_answer_timeout(make_lab):
    lab = make_lab(calls={"answer_timeout": 20})
    lab.frmcs.on_call = lambda call: call.ring()
    call = lab.gsmr.call(DESK)
    lab.wait(19)
    assert call.status is None
    lab.wait(2)
    assert call.status == 480 and "cause=19" in call.ending.get("Reason")
    assert lab.frmcs.incoming[0].ending.method == "CANCEL"


def test_a_silent_network_gives_a_timeout(lab):
    lab.cut(MCPTT)
    call = lab.gsmr.call(DESK)
    lab.wait(33)
    assert call.status == 504 and "cause=102" in call.ending.get("Reason")


def test_a_party_that_vanishes_is_noticed_by_its_media(lab):
    call, far = connect(lab, Side.GSMR)
    far.vanish()
    lab.wait(120)
    assert "no media" in call.ending.get("Reason")


def test_no_common_codec(make_lab):
    lab = make_lab(gsmr={"codecs": ["PCMU"]})
    lab.gsmr.codecs = make_lab(gsmr={"codecs": ["PCMA"]}).gsmr.codecs
    call = lab.gsmr.call(DESK)
    lab.wait(0.1)
    assert call.status == 488
    assert call.ending.get("Warning").startswith("305 ") and "PCMU" in call.ending.get("Warning")
    assert not lab.sent(MCPTT, "INVITE")
    refused = lab.frmcs.call(CONTROLLER)
    lab.wait(0.1)
    assert refused.status == 488


@pytest.mark.parametrize("listener", [IWF_GSMR, IWF_FRMCS])
def test_only_configured_peers_are_served(lab, listener):
    lab.gsmr.call(DESK)
    invite = lab.packets[0][1].replace(b"Call-ID: ", b"Call-ID: x")
    answers = []
    stranger = lab.network.bind(("192.0.2.9", 5070), lambda data, _: answers.append(data))
    stranger.send(invite, listener)
    lab.wait(0.5)
    assert [answer[:11] for answer in answers] == [b"SIP/2.0 403"]
    assert len(lab.frmcs.incoming) == 1


def test_draining_refuses_new_calls_and_shutting_down_clears_the_rest(lab):
    call, far = connect(lab, Side.GSMR)
    lab.core.drain()
    late = lab.gsmr.call(DESK)
    lab.wait(0.1)
    assert late.status == 503 and late.ending.get("Retry-After") and call.up
    lab.core.shut_down()
    lab.wait(0.1)
    assert call.ending.method == far.ending.method == "BYE"


@pytest.mark.interop
def test_a_thousand_calls_ended_in_every_way_leave_nothing(make_lab):
    """The fixture checks for ports, dialogs, transactions and timers."""
    lab = make_lab(calls={"answer_timeout": 8, "limit": 40})
    rng = random.Random(1)
    later = lab.clock.call_later

    def act(call, action):
        if not call.over:
            action(call)

    endings = [
        lambda call: call.hang_up(status=rng.choice([404, 486, 503, 603])),
        lambda call: call.hang_up(("Reason", "Q.850;cause=8")),
        lambda call: call.vanish() if call.up else call.hang_up(),
        lambda call: (call.hold(True), later(rng.random() / 100, lambda: act(call, endings[0]))),
    ]

    def incoming(call):
        for step in rng.sample([call.ring, call.answer, call.answer], rng.randrange(3)):
            later(rng.random() / 2, step)
        if rng.random() < 0.5:
            later(rng.random() * 2, lambda: act(call, rng.choice(endings)))

    lab.gsmr.on_call = lab.frmcs.on_call = incoming
    lab.lose = lambda *_: rng.random() < 0.1
    for _ in range(1000):
        if rng.random() < 0.5:
            called = rng.choice([DESK, DESK, "04320031101", "+4318990001"])
            call = lab.gsmr.call(called, level=rng.randrange(5))
        else:
            call = lab.frmcs.call(CONTROLLER, priority=rng.choice([None, 100200]))
        wait = rng.choice([0, 0.002, 0.3, 1, 3, 12])
        later(wait, lambda call=call: act(call, rng.choice(endings)))
        lab.wait(0.05)
    lab.cut()
    lab.wait(400)
    assert len(lab.records) > 990  # all but the INVITEs that never arrived
    assert {1, 8, 16, 17, 19, 21, 41, 46, 102} <= {record.cause.q850 for record in lab.records}
