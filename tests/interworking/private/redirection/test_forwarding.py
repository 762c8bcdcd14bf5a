"""An FRMCS user forwards a GSM-R user's call."""

import pytest

from iwf.lab.gsmr import pfn
from iwf.sip.multipart import Content
from tests.interworking.private.redirection.tools import (
    ALIAS,
    CAB,
    DESK_1,
    DESK_2,
    FORWARDED,
    OTHER_USER,
    USER,
    answer,
    ask_forwarding,
    dial,
    listeners,
    outcomes,
    records,
    target_of,
    validate,
    values,
)


def forward(lab, callee, target, *reason, **more):
    callee.hang_up(FORWARDED)
    lab.wait(0.1)
    assert ask_forwarding(lab, target_of(callee.invite), target, *reason, **more) == 200
    return lab.frmcs.incoming[-1]


@pytest.mark.parametrize("refusal_first", [True, False])
def test_the_iwf_calls_the_target_for_the_caller(lab, refusal_first):
    kept = records(lab)
    headers = [pfn("04320031101"), ("Priv-Answer-Mode", "Auto")]
    caller, first = dial(lab, level=2, headers=headers)
    first.ring()
    if refusal_first:
        first.hang_up(FORWARDED)
    lab.wait(1)
    assert ask_forwarding(lab, DESK_1, DESK_2, "no-answer") == 200
    second = lab.frmcs.incoming[-1]
    assert first.over
    validate(invite := second.invite)
    assert target_of(invite) == DESK_2
    assert values(invite, "mcptt-calling-user-id/mcpttURI") == [USER]
    assert values(invite, "functional-alias-URI/mcpttURI") == [ALIAS]
    assert values(invite, "user-requested-priority") == ["100200"]
    assert invite.get("Priv-Answer-Mode") == "Auto"
    assert values(invite, "call-forwarding-ind") == ["true"]
    assert values(invite, "forwarding-sequence-number") == ["1", "1"]
    for name, value in (("forwarded-by-mcptt-id", DESK_1), ("forwarding-target-id", DESK_2)):
        assert values(invite, f"forwarding-other-list/entry/anyExt/{name}") == [value]

    assert outcomes(lab, "forwarding") == []
    second.ring()
    lab.wait(0.1)
    (outcome,) = lab.frmcs.messages
    validate(outcome)
    assert (target_of(outcome), outcomes(lab, "forwarding")) == (DESK_1, ["success"])
    assert values(outcome, "response-type") == ["forward-private-call-response"]

    answer(lab, second)
    assert [response.status for response in caller.responses] == [180, 181, 180, 200]
    assert listeners(lab, caller, second) == listeners(lab, second, caller) == [True]
    caller.hang_up()
    lab.wait(5)
    (record,) = kept
    assert [(r.reason, r.by, r.target, r.success) for r in record.redirections] == [
        ("no-answer", DESK_1, DESK_2, True)
    ]
    assert len(record.legs) == 3


def test_a_history_from_gsmr_is_carried_on(lab):
    history = "<tel:+4317700002>;index=1,<tel:+4318820001;cause=302>;index=1.1"
    _, first = dial(lab, headers=[("History-Info", history)])
    third = forward(lab, forward(lab, first, DESK_2, "manual-input"), CAB)
    assert values(third.invite, "forwarding-immediate-list/entry/uri-entry") == [OTHER_USER, DESK_2]
    assert values(third.invite, "forwarding-other-list/entry/uri-entry") == [DESK_1]
    assert values(third.invite, "forwarding-sequence-number") == ["3", "1", "3", "2"]


def test_the_holder_of_an_alias_forwards_to_the_holder_of_another(lab):
    _, first = dial(lab, "04320031101")
    assert ask_forwarding(lab, DESK_1, DESK_2) == 481
    alias = "sip:West-Yard.Switchman@0081"
    more = {"forwarding_target_orig_id": alias, "forwarding_target_is_functional_alias": "true"}
    invite = forward(lab, first, DESK_2, **more).invite
    validate(invite)
    assert values(invite, "called-functional-alias-URI/mcpttURI") == [alias]
    assert values(invite, "call-to-functional-alias-ind") == []


def test_an_alias_that_the_server_left_unresolved_is_resolved(lab):
    more = {"forwarding_target_id": None, "call_to_functional_alias_ind": "true"}
    assert target_of(forward(lab, dial(lab)[1], ALIAS, **more).invite) == CAB


def test_a_gsmr_target_is_called_directly(lab):
    history = "<tel:+4317700003>;index=1,<tel:+4318820001;cause=486>;index=1.1"
    function = pfn("04321234501")
    caller, first = dial(lab, level=3, headers=[("History-Info", history), function])
    forward(lab, first, OTHER_USER, "manual-input")
    (target,) = lab.gsmr.incoming
    invite = target.invite
    assert invite.uri == "sip:+4317700002@mgcf.rail.example;user=phone"
    assert invite.get("P-Asserted-Identity") == "<sip:+4317700001@mgcf.rail.example;user=phone>"
    assert (invite.get("Resource-Priority"), invite.get("User-to-User")) == ("q735.3", function[1])
    assert invite.items("History-Info")[1:] == [
        "<sip:+4318820001@ims.rail.example;user=phone;cause=486>;index=1.1;mp=1",
        f"<{invite.uri};cause=487>;index=1.1.1;mp=1.1",
    ]
    answer(lab, target, Content([("P-Asserted-Identity", f"<{invite.uri}>"), pfn("04371234501")]))
    assert caller.responses[-1].get("P-Asserted-Identity") == f"<{invite.uri}>"
    assert caller.responses[-1].get("User-to-User") == pfn("04371234501")[1]
    assert outcomes(lab, "forwarding") == ["success"]
    assert listeners(lab, caller, target) == listeners(lab, target, caller) == [True]
    target.hang_up()
    lab.wait(0.1)
    assert caller.over


def test_a_busy_target_is_busy_for_the_caller(lab):
    caller, first = dial(lab)
    forward(lab, first, DESK_2).hang_up(status=486)
    lab.wait(0.1)
    assert (caller.status, outcomes(lab, "forwarding")) == (486, ["fail"])


@pytest.mark.parametrize(
    ("target", "status"),
    [
        ("sip:+4318990001@mcx.rail.example;user=phone", 403),
        ("sip:nobody@iwf.rail.example", 404),
        ("sip:gcrep@at.iwf.rail.example", 404),
        (DESK_1, 482),
    ],
)
def test_a_target_that_may_not_or_cannot_be_called(lab, target, status):
    caller, first = dial(lab)
    assert forward(lab, first, target) is first
    assert (caller.status, outcomes(lab, "forwarding"), len(lab.gsmr.incoming)) == (
        status,
        ["fail"],
        0,
    )


@pytest.mark.parametrize(
    "by",
    [
        "sip:+4317700002@mgcf.rail.example;user=phone",
        "sip:+4317700002@ims.rail.example;user=phone",
        "tel:+43-1-7700002",
    ],
)
def test_a_call_does_not_return_to_the_gsmr_user_who_forwarded_it(lab, by):
    history = f"<{by}>;index=1,<tel:+4318820001;cause=302>;index=1.1"
    caller, first = dial(lab, headers=[("History-Info", history)])
    forward(lab, first, OTHER_USER)
    assert (caller.status, len(lab.gsmr.incoming)) == (482, 0)


def test_a_chain_that_never_repeats_itself_ends_too(lab):
    caller, callee = dial(lab)
    for n in range(6):
        assert caller.status is None
        callee = forward(lab, callee, f"sip:user.{n}@mcx.rail.example")
    assert (caller.status, len(lab.frmcs.incoming)) == (482, 6)
    assert outcomes(lab, "forwarding") == ["success"] * 5 + ["fail"]


def test_a_refusal_with_no_request_after_it_ends_the_call(lab):
    caller, first = dial(lab)
    first.hang_up(FORWARDED)
    lab.wait(3.9)
    assert caller.status is None
    lab.wait(0.2)
    assert (caller.status, ask_forwarding(lab, DESK_1, DESK_2)) == (480, 481)


def test_the_caller_may_give_up_at_any_time(lab):
    caller, first = dial(lab)
    second = forward(lab, first, DESK_2)
    caller.hang_up()
    lab.wait(0.1)
    assert second.over
    assert outcomes(lab, "forwarding") == ["fail"]


def test_a_request_touches_only_the_unanswered_call_of_its_two_parties(lab):
    _, first = dial(lab)
    _, others = dial(lab, caller="+4317700002")
    assert ask_forwarding(lab, DESK_2, CAB) == 481
    assert ask_forwarding(lab, DESK_1, "") == 403
    answer(lab, first)
    assert ask_forwarding(lab, DESK_1, CAB) == 481
    assert (first.up, others.over, len(lab.frmcs.incoming)) == (True, False, 2)


def test_withheld_callers_are_told_apart_by_the_refusal(lab):
    hidden, anonymous = [("Privacy", "id")], "sip:anonymous@iwf.rail.example"
    (one, _), (other, callee) = (dial(lab, caller=f"+431770000{n}", headers=hidden) for n in (1, 2))
    assert ask_forwarding(lab, DESK_1, DESK_2, user=anonymous) == 485
    target = answer(lab, forward(lab, callee, DESK_2, user=anonymous))
    assert (one.up, other.up) == (False, True)
    assert b"431770000" not in bytes(target.invite) + bytes(lab.frmcs.messages[0])
