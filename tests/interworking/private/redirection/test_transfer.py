"""An FRMCS user transfers a GSM-R user, and either network changes the connected address."""

import json

import pytest

from iwf.interworking.private.redirector import Redirector
from iwf.lab.gsmr import pfn
from iwf.sip.multipart import Content
from tests.interworking.private.redirection.tools import (
    ALIAS,
    CAB,
    DESK_1,
    DESK_2,
    OTHER_USER,
    USER,
    answer,
    ask_transfer,
    body,
    dial,
    elements,
    listeners,
    outcomes,
    target_of,
    validate,
    values,
    wrapped,
)

FUNCTION = pfn("04320031101")


@pytest.fixture(params=["from GSM-R", "from FRMCS"])
def pair(request, lab):
    """The GSM-R user's and the first desk's ends of an established call."""
    if request.param == "from GSM-R":
        user, desk = dial(lab, level=3, headers=[FUNCTION])
        return user, answer(lab, desk)
    desk = lab.frmcs.call(USER, DESK_1, priority=100201)
    lab.wait(0.1)
    return answer(lab, lab.gsmr.incoming.pop(), Content([FUNCTION])), desk


def shown(user):
    return [uri for request in user.requests for uri in request.lines("P-Asserted-Identity")]


def test_speech_follows_a_transfer_once_the_target_answers(lab, pair):
    user, desk = pair
    assert ask_transfer(lab, DESK_1, DESK_2) == 200
    target = lab.frmcs.incoming[-1]
    validate(invite := target.invite)
    assert (target_of(invite), values(invite, "call-transfer-ind")) == (DESK_2, ["true"])
    assert values(invite, "mcptt-calling-user-id/mcpttURI") == [USER]
    assert values(invite, "functional-alias-URI/mcpttURI") == [ALIAS]
    assert values(invite, "user-requested-priority") == ["100201"]
    target.ring(early_media=True)
    assert listeners(lab, user, desk, target) == [True, False]
    assert outcomes(lab, "transfer") == []

    answer(lab, target)
    (outcome,) = lab.frmcs.messages
    validate(outcome)
    assert (target_of(outcome), outcomes(lab, "transfer")) == (DESK_1, ["success"])
    assert shown(user) == ["<sip:+4318820002@ims.rail.example;user=phone>"]
    assert listeners(lab, user, desk, target) == [False, True]
    assert listeners(lab, target, user, desk) == [True, False]
    assert listeners(lab, desk, user, target) == [False, False]
    desk.hang_up()
    assert listeners(lab, user, target) == [True]
    target.hang_up()
    lab.wait(0.1)
    assert user.over


def test_a_gsmr_target_is_called_directly(lab, pair):
    user, desk = pair
    ask_transfer(lab, DESK_1, OTHER_USER)
    target = answer(lab, lab.gsmr.incoming[-1])
    assert target.invite.uri == "sip:+4317700002@mgcf.rail.example;user=phone"
    assert target.invite.get("P-Asserted-Identity").startswith("<sip:+4317700001@")
    assert target.invite.get("User-to-User") == FUNCTION[1]
    assert (shown(user), outcomes(lab, "transfer")) == ([f"<{target.invite.uri}>"], ["success"])
    desk.hang_up()
    assert listeners(lab, user, target) == listeners(lab, target, user) == [True]
    target.hold(True)
    lab.wait(0.1)
    assert user.negotiator.remote_holds
    assert ask_transfer(lab, OTHER_USER, DESK_2) == 481
    user.hang_up()
    lab.wait(0.1)
    assert target.over


@pytest.mark.parametrize(
    "target", [DESK_2, OTHER_USER, "sip:nobody@iwf.rail.example", "tel:+4318990001"]
)
def test_a_failed_transfer_leaves_the_first_call_up(lab, pair, target):
    user, desk = pair
    assert ask_transfer(lab, DESK_1, target) == 200
    for call in (*lab.frmcs.incoming, *lab.gsmr.incoming):
        if not call.up:
            call.hang_up(status=486)
    lab.wait(0.1)
    assert (outcomes(lab, "transfer"), shown(user)) == (["fail"], [])
    assert listeners(lab, user, desk) == listeners(lab, desk, user) == [True]
    desk.hang_up()
    lab.wait(0.1)
    assert user.over


def test_a_target_that_does_not_answer_is_given_up(lab, pair):
    ask_transfer(lab, DESK_1, DESK_2)
    (target := lab.frmcs.incoming[-1]).ring()
    lab.wait(61)
    assert (target.over, outcomes(lab, "transfer")) == (True, ["fail"])
    assert all(call.up for call in pair)


@pytest.mark.parametrize("answers", [True, False])
def test_the_user_waits_for_the_target_if_the_transferor_hangs_up_early(lab, pair, answers):
    user, desk = pair
    ask_transfer(lab, DESK_1, DESK_2)
    desk.hang_up()
    lab.wait(2)
    target = lab.frmcs.incoming[-1]
    target.answer() if answers else target.hang_up(status=486)
    lab.wait(10)
    assert user.up == answers
    assert listeners(lab, target, user) == [answers]


def test_the_user_hangs_up_while_the_target_rings(lab, pair):
    user, desk = pair
    ask_transfer(lab, DESK_1, DESK_2)
    user.hang_up()
    lab.wait(0.1)
    assert (desk.over, lab.frmcs.incoming[-1].over) == (True, True)
    assert outcomes(lab, "transfer") == ["fail"]


def test_a_transferor_that_stays_is_released(lab, pair):
    user, desk = pair
    ask_transfer(lab, DESK_1, DESK_2)
    target = answer(lab, lab.frmcs.incoming[-1])
    lab.wait(5)
    assert (desk.over, user.up, target.up) == (True, True, True)


def test_an_announced_transfer_replaces_the_targets_call_and_ends_the_hold(lab, pair):
    user, desk = pair
    desk.hold(True)
    lab.wait(0.1)
    assert user.negotiator.remote_holds
    assert (
        ask_transfer(lab, DESK_1, DESK_2, USER, elements(replaces_header_value="a;\nX: y")) == 400
    )
    replaces = "abc@host;to-tag=1;from-tag=2"
    ask_transfer(lab, DESK_1, DESK_2, USER, elements(replaces_header_value=replaces))
    target = answer(lab, lab.frmcs.incoming[-1])
    assert (target.invite.get("Replaces"), user.negotiator.remote_holds) == (replaces, False)
    assert listeners(lab, user, target) == listeners(lab, target, user) == [True]


def test_an_alias_as_the_target_is_resolved_and_shown_as_a_functional_number(lab, pair):
    ask_transfer(lab, DESK_1, ALIAS, USER, elements(call_to_functional_alias_ind="true"))
    assert target_of(answer(lab, lab.frmcs.incoming[-1]).invite) == CAB
    assert pair[0].requests[-1].get("User-to-User") == FUNCTION[1]
    assert ask_transfer(lab, CAB, DESK_2) == 200


def test_a_target_without_a_number_is_not_shown_as_the_transferor(lab, pair):
    ask_transfer(lab, DESK_1, "sip:visitor@mcx.rail.example")
    answer(lab, lab.frmcs.incoming[-1])
    assert shown(pair[0]) == ["<sip:+4318800001@ims.rail.example;user=phone>"]


def test_only_the_present_party_can_transfer_and_only_one_transfer_runs(lab, pair):
    user, desk = pair
    assert ask_transfer(lab, CAB, DESK_2) == ask_transfer(lab, DESK_1, DESK_2, OTHER_USER) == 481
    before = len(lab.frmcs.incoming)
    assert [ask_transfer(lab, DESK_1, to) for to in (DESK_2, DESK_2, CAB)] == [200, 200, 486]
    assert len(lab.frmcs.incoming) == before + 1
    second = answer(lab, lab.frmcs.incoming[-1])
    assert (ask_transfer(lab, DESK_1, CAB), ask_transfer(lab, DESK_2, CAB)) == (481, 200)
    third = answer(lab, lab.frmcs.incoming[-1])
    assert listeners(lab, user, desk, second, third) == [False, False, True]


def test_a_ringing_call_cannot_be_transferred(lab):
    dial(lab)
    assert ask_transfer(lab, DESK_1, DESK_2) == 481


def test_a_snapshot_is_enough_to_transfer(lab, pair):
    (call,) = lab.iwf.core.calls.values()
    snapshot = json.loads(json.dumps(call.redirector.names.snapshot()))
    call.redirector = Redirector(call)
    call.redirector.names.restore(snapshot)
    assert ask_transfer(lab, DESK_1, DESK_2) == 200
    assert values(lab.frmcs.incoming[-1].invite, "functional-alias-URI/mcpttURI") == [ALIAS]


@pytest.mark.parametrize("offer", [False, True], ids=["UPDATE", "re-INVITE"])
@pytest.mark.parametrize(
    ("number", "identity"),
    [
        ("sip:+4317700002@mgcf.rail.example;user=phone", OTHER_USER),
        (
            "sip:04351234501@mgcf.rail.example;user=gsmr",
            "sip:04351234501@iwf.rail.example;user=gsmr",
        ),
        ("sip:+4318820002@ims.rail.example;user=phone", DESK_2),
    ],
)
def test_a_connected_address_that_changes_is_mapped_both_ways(lab, pair, offer, number, identity):
    user, desk = pair
    desk.session.modify(
        Content(parts=[body(wrapped("mcptt-called-party-id", identity))]), offer=offer
    )
    lab.wait(0.1)
    assert shown(user) == [f"<{number.replace('@mgcf.', '@ims.')}>"]  # 6.3.3.1.2
    user.session.modify(Content([("P-Asserted-Identity", f"<{number}>"), FUNCTION]), offer=offer)
    lab.wait(0.1)
    (request,) = desk.requests
    validate(request)
    assert values(request, "mcptt-called-party-id/mcpttURI") == [identity]
    assert values(request, "functional-alias-URI/mcpttURI") == [ALIAS]


def test_after_a_transfer_in_gsmr_the_new_user_can_be_transferred(lab, pair):
    pair[0].session.modify(Content([("P-Asserted-Identity", "<tel:+4317700002>")]))
    lab.wait(0.1)
    assert ask_transfer(lab, DESK_1, DESK_2, OTHER_USER) == 200
    assert values(lab.frmcs.incoming[-1].invite, "mcptt-calling-user-id/mcpttURI") == [OTHER_USER]


def test_a_refresh_that_names_the_gsmr_user_is_no_change(lab, pair):
    user, desk = pair
    desk.session.modify(Content(parts=[body(wrapped("mcptt-called-party-id", USER))]))
    lab.wait(0.1)
    assert (shown(user), ask_transfer(lab, DESK_1, DESK_2)) == ([], 200)
