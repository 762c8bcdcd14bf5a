"""History-Info against the two forwarding lists (TS 103 792 6.3.3.4.2)."""

import pytest

from iwf.lab.station import IWF
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope
from tests.interworking.private.redirection.tools import (
    ALIAS,
    CAB,
    DESK_1,
    DESK_2,
    OTHER_USER,
    USER,
    body,
    dial,
    elements,
    validate,
    values,
    wrapped,
)

B = "sip:+4317700002@mgcf.rail.example;user=phone"
DESK = "sip:+4318820001@ims.rail.example;user=phone"
CALLED = "sip:+4317700001@mgcf.rail.example;user=phone"
ANONYMOUS = "sip:anonymous@iwf.rail.example"


def invite_for(lab, history, *headers):
    return dial(lab, headers=[("History-Info", history), *headers])[1].invite


def lists(invite):
    return tuple(
        values(invite, f"forwarding-{name}-list/entry/uri-entry") for name in ("immediate", "other")
    )


@pytest.mark.parametrize(
    ("cause", "reason"),
    [
        (";cause=404", "no-answer"),
        (";cause=486", "no-answer"),
        (";cause=408", "no-answer"),
        (";cause=302", None),
        (";cause=487", "manual-input"),
        (";cause=480", None),
        (";cause=503", "no-answer"),
        (";cause=600", "no-answer"),
        ("", "no-answer"),
    ],
)
def test_every_cause_from_gsmr(lab, cause, reason):
    invite = invite_for(lab, f"<{B}>;index=1,<{DESK}{cause}>;index=1.1")
    assert lists(invite) == (([], [OTHER_USER]) if reason else ([OTHER_USER], []))
    assert values(invite, "forwarding-reason") == ([reason] if reason else [])
    assert values(invite, "call-forwarding-ind") == ["true"]


def test_each_address_is_mapped_and_keeps_its_place(lab):
    entries = [
        f"<{DESK};cause=487>;index=1.1.1.1.1",
        "<sip:04371234501@mgcf.rail.example;user=gsmr>;index=1",
        "<sip:20031101@mgcf.rail.example;cause=302;user=gsmr>;index=1.1",
        "<tel:+4318820002;cause=408>;index=1.1.1",
        f'"Yard, West" <{B};cause=480>;index=1.1.1.1',
    ]
    invite = invite_for(lab, ", ".join(entries[:2]), ("History-Info", ",".join(entries[2:])))
    validate(invite)
    assert lists(invite) == (
        ["sip:loc-12345.Primary%20controller@0081", DESK_2],
        [ALIAS, OTHER_USER],
    )
    assert values(invite, "entry/anyExt/forwarding-sequence-number") == ["1", "3", "2", "4"]
    assert values(invite, "mcptt-Params/anyExt/forwarding-sequence-number") == ["4"]


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (f"<{DESK}>;index=1", ([], [])),
        ("nonsense, <>;index=1", ([], [])),
        (f"<tel:+4318820001>;index=1,<{DESK}>;index=1.1", ([], [])),
        (f"<tel:1200>;index=1,<{DESK}>;index=1.1;rc=1", ([], [])),
        (f"<tel:1200>;index=1,<{DESK};cause=380>;index=1.1;mp=1", ([], [])),
        (f"<{B}?Reason=SIP%3Bcause%3D302>;index=1,<{DESK}>;index=1.1", ([OTHER_USER], [])),
        (f"<{B}?Reason=SIP%3Bcause%3D302>;index=1", ([OTHER_USER], [])),
        (f"<{B};cause=302>;index=1", ([OTHER_USER], [])),
        (f"<{B};cause=486>;index=1,<{DESK}>;index=2", ([], [OTHER_USER])),
        (f"<{DESK};cause=302>;index=1", ([ANONYMOUS], [])),
        (f"<{B}?Privacy=history>;index=1,<{DESK};cause=302>;index=1.1", ([ANONYMOUS], [])),
        (f"<sip:unknown@unknown.invalid>,<{DESK};cause=302>", ([ANONYMOUS], [])),
    ],
)
def test_histories_as_others_write_them(lab, history, expected):
    assert lists(invite_for(lab, history)) == expected


def test_a_private_history_shows_no_number(lab):
    invite = invite_for(lab, f"<{B}>;index=1,<{DESK};cause=486>;index=1.1", ("Privacy", "history"))
    assert lists(invite) == ([], [ANONYMOUS])
    assert b"4317700002" not in bytes(invite)


def entry(uri, number=None, reason=None, **more):
    details = elements(forwarding_sequence_number=number, forwarding_reason=reason, **more)
    return f"<entry><uri-entry>{uri}</uri-entry><anyExt>{details}</anyExt></entry>"


def call_from_frmcs(lab, immediate="", other=""):
    params = "<session-type>private</session-type>" + wrapped("mcptt-request-uri", USER)
    params += wrapped("mcptt-calling-user-id", CAB)
    part = body(params, elements(forwarding_immediate_list=immediate, forwarding_other_list=other))
    call, psi = lab.frmcs.new_call(lab.frmcs.focus("cf")), lab.frmcs.psi
    call.dial(Envelope(IWF, psi.own, psi.private_call), Content(parts=[part]))
    lab.wait(0.1)
    return call


@pytest.mark.parametrize(
    ("immediate", "other", "cause"),
    [
        (entry(DESK_1), "", 480),
        ("", entry(DESK_1, 1, "no-answer"), 408),
        ("", entry(DESK_1, 1, "manual-input"), 487),
        ("", entry(DESK_1, 1, "Manual-input"), 487),
        ("", entry(DESK_1, 1, "migrated"), 480),
        ("", entry(DESK_1), 480),
    ],
)
def test_every_reason_from_frmcs(lab, immediate, other, cause):
    call_from_frmcs(lab, immediate, other)
    assert lab.gsmr.incoming[-1].invite.lines("History-Info") == [
        f"<{DESK}>;index=1, <{CALLED};cause={cause}>;index=1.1;mp=1"
    ]


def test_the_two_lists_become_one_history(lab):
    visitor = "sip:visitor@mcx.rail.example"
    immediate = entry(OTHER_USER, 1) + entry(visitor, 3, forwarded_by_functional_alias=ALIAS)
    call_from_frmcs(lab, immediate, entry(visitor, 2, "no-answer"))
    assert lab.gsmr.incoming[-1].invite.items("History-Info") == [
        "<sip:+4317700002@ims.rail.example;user=phone>;index=1",
        "<sip:unknown@unknown.invalid;cause=480>;index=1.1;mp=1",
        "<sip:04320031101@ims.rail.example;user=gsmr;cause=408>;index=1.1.1;mp=1.1",
        f"<{CALLED};cause=480>;index=1.1.1.1;mp=1.1.1",
    ]


def test_a_call_without_a_history_gets_none(lab):
    call_from_frmcs(lab)
    assert lab.gsmr.incoming[-1].invite.get("History-Info") is None
    assert b"forwarding" not in dial(lab)[1].invite.body


def test_a_loop_through_both_networks_ends(lab):
    """Each network forwards the call to the other, and adds to the history that it came with."""
    entries = []
    for _ in range(10):
        call = call_from_frmcs(lab, entry(DESK_1) * (len(entries) or 1))
        if call.status:
            break
        entries = lab.gsmr.incoming[-1].invite.items("History-Info")
        history = ",".join([*entries, f"<{DESK};cause=302>"])
        call, callee = dial(lab, headers=[("History-Info", history)])
        if call.status:
            break
        entries = [*values(callee.invite, "entry/uri-entry"), DESK_1]
    assert call.status == 482
    assert len(lab.gsmr.incoming) + len(lab.frmcs.incoming) == 5
