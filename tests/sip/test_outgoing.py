"""We call: RFC 3261 8.1, 9.1, 12.1.2 and 13.2, and RFC 3262 4."""

import gc
import weakref

import pytest

from iwf.sip.errors import SipSyntaxError
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.requests import Envelope
from tests.sip.script import ANSWER, OFFER, UNACCEPTABLE, Peer

OTHER = ANSWER.replace("peer 1", "other 1")
RELIABLE = "Require: 100rel"
REASON = Content([("Reason", "Q.850;cause=16")])


@pytest.fixture
def call(bench):
    return bench.iwf.dial(require=["100rel", "resource-priority"])


@pytest.fixture
def invite(call, peer):
    return peer.expect("INVITE")


def test_a_call_from_ringing_to_bye(bench, peer, call, invite):
    assert invite.line == "INVITE sip:bob@far.example SIP/2.0"
    assert invite["Via"].startswith("SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK")
    assert (invite["Max-Forwards"], invite["To"]) == ("70", "<sip:bob@far.example>")
    assert (invite["Content-Type"], invite["Session-Expires"]) == ("application/sdp", "1800")
    peer.respond(invite, 180)
    peer.respond(invite, 200, sdp=ANSWER)
    call.session.end(REASON)
    bye = peer.expect("ACK", "BYE")
    assert (bye["CSeq"], bye["Reason"], bye["From"]) == ("2 BYE", "Q.850;cause=16", invite["From"])
    assert (call.events, call.media.remote) == (["180", "answered"], [ANSWER.encode()])
    peer.respond(bye, 200)
    bench.assert_nothing_left()


def test_the_transaction_does_not_keep_an_ended_call_in_memory(bench):
    bench.outgoing().session.end()
    call = weakref.ref(bench.iwf.calls.pop())
    gc.collect()
    assert call() is None and bench.iwf.endpoint.client_transactions


def test_cancel_waits_for_a_provisional_response(bench, peer, call, invite):
    call.session.end(REASON)
    peer.expect()
    peer.respond(invite, 100, tag="")
    cancel = peer.expect("CANCEL")
    for name in ("Via", "From", "To", "Call-ID"):
        assert cancel[name] == invite[name]
    assert (cancel.uri, cancel["CSeq"], cancel["Require"]) == (invite.uri, "1 CANCEL", None)
    assert cancel["Reason"] == "Q.850;cause=16"
    peer.respond(cancel, 200)
    peer.respond(invite, 487)
    peer.expect("ACK")
    assert call.events == []
    bench.assert_nothing_left()


def test_no_487_follows_our_cancel(bench, peer, call, invite):
    peer.respond(invite, 180)
    call.session.end()
    peer.respond(peer.expect("CANCEL"), 200)
    bench.assert_nothing_left()


def test_a_200_crosses_our_cancel_behind_a_proxy(bench, peer, call, invite):
    proxy, callee = Peer(bench, "192.0.2.10", 5070), Peer(bench, "192.0.2.10", 5080)
    peer.respond(invite, 180)
    call.session.end(REASON)
    peer.respond(peer.expect("CANCEL"), 481)
    route = "Record-Route: <sip:far.example;lr>, <sip:192.0.2.10:5070;lr>"
    ok = peer.respond(invite, 200, route, callee.contact, sdp=ANSWER)
    ack, bye = proxy.take()
    for request, kind in ((ack, "ACK"), (bye, "BYE")):
        assert (request.kind, request.uri) == (kind, "sip:peer@192.0.2.10:5080")
        assert request.all("Route") == ["<sip:192.0.2.10:5070;lr>", "<sip:far.example;lr>"]
    assert bye["Reason"] == "Q.850;cause=16"
    peer.send(ok)
    proxy.expect("ACK")
    callee.expect()
    assert call.events == ["180"]
    bench.assert_nothing_left()


def test_try_cancel_leaves_a_crossing_200_to_the_listener(peer, call, invite):
    peer.respond(invite, 180)
    call.session.try_cancel(NO_CONTENT)
    peer.respond(invite, 200, sdp=ANSWER)
    peer.expect("CANCEL", "ACK")
    assert call.events == ["180", "answered"]


def test_reliable_responses_are_taken_once_and_in_order(peer, call, invite):
    first = peer.respond(invite, 183, RELIABLE, "RSeq: 988", sdp=ANSWER)
    prack = peer.expect("PRACK")
    assert (prack["RAck"], prack["CSeq"]) == ("988 1 INVITE", "2 PRACK")
    peer.send(first)
    early = peer.respond(invite, 181, RELIABLE, "RSeq: 990")
    peer.expect()
    peer.respond(invite, 180, RELIABLE, "RSeq: 989")
    peer.send(early)
    assert peer.expect("PRACK", "PRACK")["RAck"] == "990 1 INVITE"
    peer.respond(invite, 200, sdp=OTHER)
    call.session.end()
    assert peer.expect("ACK", "BYE")["CSeq"] == "5 BYE"
    assert call.events == ["183 with media", "180", "181", "answered"]
    assert call.media.remote == [ANSWER.encode()]


@pytest.mark.parametrize(("final", "followed"), [(ANSWER, 1), ("", 1), (OTHER, 2)])
def test_an_unreliable_answer_may_be_revised_in_the_200(peer, call, invite, final, followed):
    peer.respond(invite, 183, sdp=ANSWER)
    peer.respond(invite, 200, sdp=final)
    assert call.media.remote == [ANSWER.encode(), OTHER.encode()][:followed]
    assert call.events == ["183 with media", "answered"]


def test_forks_have_their_own_sequences_and_the_second_200_is_cleared(bench, peer, call, invite):
    peer.respond(invite, 183, RELIABLE, "RSeq: 1", tag="a", sdp=ANSWER)
    peer.respond(invite, 183, RELIABLE, "RSeq: 1", tag="b", sdp=OTHER)
    for prack, tag in zip(peer.take(), "ab", strict=True):
        assert (prack["CSeq"], prack["To"][-1]) == ("2 PRACK", tag)
        peer.respond(prack, 200)
    peer.respond(invite, 200, tag="a")
    assert peer.expect("ACK")["To"].endswith("tag=a")
    assert call.media.remote == [ANSWER.encode(), OTHER.encode(), ANSWER.encode()]
    peer.respond(invite, 200, tag="b")
    bye = peer.expect("ACK", "BYE")
    assert (bye["To"][-1], bye["CSeq"]) == ("b", "3 BYE")
    assert [key[2] for key in bench.iwf.endpoint.dialogs] == ["a"]
    call.session.end()
    bench.assert_nothing_left()


def test_a_flood_of_forks_is_bounded_and_the_call_is_still_answered(bench, peer, call, invite):
    for tag in range(100):
        peer.respond(invite, 180, tag=f"t{tag}")
    assert len(bench.iwf.endpoint.dialogs) == 16
    peer.respond(invite, 200, tag="last", sdp=ANSWER)
    assert (call.events[-1], len(bench.iwf.endpoint.dialogs)) == ("answered", 1)


def test_a_refusal_ends_every_early_dialog(bench, peer, call, invite):
    peer.respond(invite, 180, tag="a")
    peer.respond(invite, 199, tag="a")
    peer.respond(invite, 180, tag="b")
    peer.respond(invite, 603, tag="c")
    assert call.events == ["180", "180", "ended"]
    assert bench.iwf.endpoint.dialogs == {}


def test_requests_in_the_early_dialog(peer, call, invite):
    peer.respond(invite, 180)
    peer.request("UPDATE", sdp=OFFER)
    peer.expect(491)
    peer.respond(invite, 183, RELIABLE, "RSeq: 1", sdp=ANSWER)
    peer.request("UPDATE", sdp=OFFER)
    assert "s=answer" in peer.expect("PRACK", 200).body
    peer.request("INFO")
    peer.request("OPTIONS")
    peer.request("INVITE", sdp=OFFER)
    peer.expect(200, 200, 491)
    peer.respond(invite, 200, sdp=ANSWER)
    assert call.media.remote == [ANSWER.encode(), OFFER.encode()]


@pytest.mark.parametrize("sdp", ["", UNACCEPTABLE])
def test_a_200_without_a_usable_answer_gets_ack_and_bye(bench, peer, call, invite, sdp):
    peer.respond(invite, 200, sdp=sdp)
    peer.expect("ACK", "BYE")
    assert (call.events, call.cause.status) == (["ended"], 488)
    bench.assert_nothing_left()


def test_unusable_early_media_cancels(bench, peer, call, invite):
    peer.respond(invite, 183, sdp=UNACCEPTABLE)
    bench.wait(1.9)
    peer.expect()  # another fork may yet answer
    bench.wait(0.2)
    peer.expect("CANCEL")
    assert call.cause.status == 488
    bench.assert_nothing_left()


def test_a_200_with_an_unreadable_contact_and_route_can_still_be_cleared(peer, call, invite):
    peer.respond(invite, 200, "Contact: <>", "Record-Route: nonsense", sdp=ANSWER)
    call.session.end()
    assert peer.expect("ACK", "BYE").uri == invite.uri


def test_420_drops_the_extension_once(peer, call, invite):
    peer.respond(invite, 420, "Unsupported: 100rel")
    second = peer.expect("ACK", "INVITE")
    assert (second["Require"], second["CSeq"]) == ("resource-priority", "2 INVITE")
    assert (second["Call-ID"], second["From"]) == (invite["Call-ID"], invite["From"])
    peer.respond(second, 420, "Unsupported: 100rel")
    peer.expect("ACK")
    assert call.cause.status == 420


@pytest.mark.parametrize("uri", ["sip:a@b>;tag=x,<sip:c@d", "sip:a@b\r\nTo: x", 'sip:"a@b'])
def test_an_address_cannot_leave_its_header(bench, uri):
    for envelope in (Envelope("far", uri, "sip:a@b"), Envelope("far", "sip:a@b", uri)):
        with pytest.raises(SipSyntaxError, match="is not a URI"):
            envelope.begin(bench.iwf.endpoint)
