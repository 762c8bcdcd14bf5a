"""Taking a session back from its snapshot."""

import json

import pytest

from iwf.sip.multipart import NO_CONTENT
from iwf.sip.resumed import ResumedSession
from iwf.sip.snapshot import SnapshotError
from tests.sip.script import ANSWER, IWF, OFFER
from tests.sip.stack import Call

ROUTE = "Record-Route: <sip:192.0.2.10;lr>"


def resume(bench, snapshot, address=IWF):
    for call in bench.iwf.calls:
        call.session.forget()
    bench.iwf.transport.close()
    bench.start(address, seed=bench.clock.now() + 2)
    iwf, call = bench.iwf, Call()
    stored = json.loads(json.dumps(snapshot))
    call.session = ResumedSession(
        iwf.endpoint, iwf.profile, call.media, call, stored, lambda _: call.events.append("resumed")
    )
    iwf.calls.append(call)
    return call


@pytest.mark.parametrize("role", ["incoming", "outgoing"])
def test_another_node_takes_the_call_back(bench, peer, role):
    old = getattr(bench, role)(ROUTE, "Allow: UPDATE", "Session-Expires: 600")
    snapshot = old.session.snapshot()
    for _ in range(30):
        old.session.send("INFO", NO_CONTENT, lambda _: None)
        peer.respond(last := peer.expect("INFO"), 200)
    call = resume(bench, snapshot, ("192.0.2.2", 5062))
    invite = peer.expect("INVITE")
    for name in ("From", "To", "Call-ID", "Route"):
        assert invite[name] == last[name] is not None
    assert (invite.uri, invite["Contact"]) == (last.uri, "<sip:iwf@192.0.2.2:5062>")
    assert invite.cseq > last.cseq and "s=offer" in invite.body
    assert invite["Session-Expires"] == "600;refresher=uac"
    peer.respond(invite, 200, sdp=ANSWER)
    peer.expect("ACK")
    assert (call.events, call.media.remote) == (["resumed"], [ANSWER.encode()])
    bench.wait(300)
    peer.respond(peer.expect("UPDATE"), 200)
    peer.request("BYE")
    peer.expect(200)
    assert call.events == ["resumed", "ended"]
    bench.assert_nothing_left()


def test_a_second_recovery_from_one_snapshot_stays_ahead(bench, peer):
    snapshot = bench.outgoing().session.snapshot()
    resume(bench, snapshot)
    first = peer.expect("INVITE")
    peer.respond(first, 200, sdp=ANSWER)
    bench.wait(1)
    resume(bench, snapshot)
    assert peer.expect("ACK", "INVITE").cseq > first.cseq


@pytest.mark.parametrize("status", [481, 488, None])
def test_the_call_cannot_be_taken_back(bench, peer, status):
    call = resume(bench, bench.outgoing().session.snapshot())
    invite = peer.expect("INVITE")
    if status:
        peer.respond(invite, status)
    bench.assert_nothing_left()
    assert (call.events, call.cause.status) == (["ended"], status or 408)
    assert peer.times("BYE")


@pytest.mark.parametrize("status", [491, 500])
def test_a_passing_refusal_is_outlasted(bench, peer, status):
    call = resume(bench, bench.incoming().session.snapshot())
    peer.respond(peer.expect("INVITE"), status)
    bench.wait(2)
    peer.respond(peer.take()[-1], 200, sdp=ANSWER)
    assert call.events == ["resumed"]


def test_the_owner_hears_when_a_snapshot_is_out_of_date(bench, peer):
    session, snapshots = bench.outgoing().session, []
    session.listener.on_changed = lambda: snapshots.append(session.snapshot())
    peer.request("UPDATE", "Contact: <sip:moved@192.0.2.10>", sdp=OFFER)
    assert [snapshot["target"] for snapshot in snapshots] == ["sip:moved@192.0.2.10"]


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 2},
        {"remote": "<sip:a@b>\r\nX: y"},
        {"routes": ["nonsense"]},
        {"peer": "udp:x"},
        {"target": "sip:a b"},
        {"local_cseq": None},
    ],
    ids=lambda damage: next(iter(damage)),
)
def test_a_damaged_snapshot_is_refused_by_name(bench, peer, damage):
    with pytest.raises(SnapshotError, match=next(iter(damage))):
        resume(bench, bench.outgoing().session.snapshot() | damage)
    bench.assert_nothing_left()
    peer.expect()
