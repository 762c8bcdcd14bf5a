"""RFC 3261 8.2, 17 and 18, and RFC 6026."""

import pytest

from iwf.sip import transaction_table
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.session import Failure
from tests.sip.script import ANSWER, OFFER, Bench, Peer, Text

DOUBLING = [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5]
CAPPED = [0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5]


def message(bench):
    results = []
    envelope = Envelope("far", "sip:bob@far.example", "sip:alice@iwf.example")
    OutgoingRequest(bench.iwf.endpoint, "MESSAGE", envelope, NO_CONTENT, results.append)
    return results


def test_timers_a_and_b(bench, peer):
    call = bench.iwf.dial()
    bench.wait(31.9)
    assert call.cause is None
    bench.wait(0.2)
    assert peer.times("INVITE") == DOUBLING
    assert call.cause == Failure(408, "no answer from udp:192.0.2.10:5060")
    bench.assert_nothing_left()


def test_a_provisional_response_stops_timers_a_and_b(bench, peer):
    call = bench.iwf.dial()
    peer.respond(peer.expect("INVITE"), 100, tag="")
    bench.wait(300)
    peer.expect()
    assert call.events == []


def test_timers_e_and_f(bench, peer):
    results = message(bench)
    bench.wait(33)
    assert peer.times("MESSAGE") == CAPPED
    assert [(r.status, r.cseq.method) for r in results] == [(408, "MESSAGE")]
    bench.assert_nothing_left()


def test_timer_e_slows_to_t2_after_a_provisional_response(bench, peer):
    results = message(bench)
    request = peer.expect("MESSAGE")
    peer.respond(request, 100)
    bench.wait(9)
    assert peer.times("MESSAGE") == [0.5, 4.5, 8.5]
    peer.send(peer.respond(request, 202))
    assert [response.status for response in results] == [202]
    bench.assert_nothing_left()


def test_nothing_is_repeated_on_tcp():
    bench = Bench("tcp")
    bench.ringing().session.end(status=486)
    call = bench.iwf.dial()
    message(bench)
    bench.wait(40)
    bench.peer.expect(486, "INVITE", "MESSAGE")
    assert call.cause.status == 408
    bench.assert_nothing_left()


def test_a_refusal_is_acknowledged_each_time_until_timer_d(bench, peer):
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    busy = peer.respond(invite, 486)
    ack = peer.expect("ACK")
    assert (ack.uri, ack["Via"], ack["CSeq"]) == (invite.uri, invite["Via"], "1 ACK")
    assert ack["To"] == "<sip:bob@far.example>;tag=peer"
    bench.wait(31)
    peer.send(busy)
    assert peer.expect("ACK").data == ack.data
    bench.wait(2)
    peer.send(busy)
    peer.expect()
    assert (call.events, call.cause.status) == (["ended"], 486)
    bench.assert_nothing_left()


def test_each_2xx_is_acknowledged_in_a_new_transaction_until_timer_m(bench, peer):
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    ok = peer.respond(invite, 200, sdp=ANSWER)
    ack = peer.expect("ACK")
    assert (ack.uri, ack["CSeq"]) == ("sip:peer@192.0.2.10:5060", "1 ACK")
    assert ack["Via"] != invite["Via"]
    bench.wait(31)
    peer.respond(invite, 180)
    peer.respond(invite, 486)
    peer.send(ok)
    assert peer.expect("ACK").data == ack.data
    bench.wait(2)
    peer.send(ok)
    peer.expect()
    assert call.events == ["answered"]


@pytest.mark.parametrize(("old", "new"), [(b"z9hG4bK", b"z9hG4bKx"), (b"Call-ID: ", b"Call-ID: x")])
def test_a_stray_response_changes_nothing(bench, peer, old, new):
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    peer.respond(Text(invite.data.replace(old, new)), 200, sdp=ANSWER)
    peer.expect()
    assert call.events == []


def test_timers_g_and_h(bench, peer):
    bench.ringing().session.end(status=486)
    bench.wait(60)
    assert peer.times(486) == CAPPED
    bench.assert_nothing_left()


def test_a_repeated_invite_gets_the_last_response_until_the_ack(bench, peer):
    call = bench.ringing()
    peer.send(bench.invite)
    call.session.provisional(180)
    peer.send(bench.invite)
    call.session.end(status=486)
    peer.send(bench.invite)
    busy = peer.expect(100, 180, 180, 486, 486)
    peer.ack(busy)
    peer.ack(busy)
    peer.send(bench.invite)
    bench.assert_nothing_left()
    peer.expect()
    assert len(bench.iwf.calls) == 1


def test_a_repeated_invite_after_the_2xx_is_absorbed(bench, peer):
    bench.incoming()
    bench.wait(31)
    peer.send(bench.invite)
    peer.expect()
    assert len(bench.iwf.calls) == 1


def test_an_ack_with_the_branch_of_the_invite_still_confirms(bench, peer):
    bench.ringing().session.accept()
    ok = peer.expect(200)
    peer.request("ACK", cseq=ok.cseq, branch=ok["Via"].split("branch=")[1])
    bench.wait(40)
    peer.expect()


def test_timer_j(bench, peer):
    seen = []
    bench.iwf.handlers["MESSAGE"] = seen.append
    data = peer.request("MESSAGE")
    peer.send(data)
    peer.expect()
    seen[0].reply(202)
    first = peer.expect(202)
    bench.wait(31.9)
    peer.send(data)
    assert (peer.expect(202).data, len(seen)) == (first.data, 1)
    bench.wait(0.3)
    peer.send(data)
    assert len(seen) == 2
    bench.assert_nothing_left()  # although nobody answers the second


def test_requests_without_a_branch_are_told_apart(bench, peer):
    for _ in range(2):
        peer.begin()
        data = peer.request("OPTIONS", branch="x").replace(b";branch=x", b"")
        peer.take()
        peer.send(data.replace(b"Call-ID: ", b"Call-ID: old"))
        assert peer.expect(200)["Call-ID"] == f"old{peer.call_id}"


def test_a_merged_request_is_refused(bench, peer):
    bench.ringing()
    peer.request("INVITE", sdp=OFFER, cseq=peer.cseq)
    peer.ack(peer.expect(482))
    peer.request("INVITE", sdp=OFFER, cseq=peer.cseq, uri="sip:carol@iwf.example")
    peer.expect(100)


def test_a_proxy_may_try_again_after_a_refusal(bench, peer):
    bench.ringing().session.end(status=503)
    peer.ack(peer.expect(503))
    peer.request("INVITE", sdp=OFFER, cseq=peer.cseq)
    peer.expect(100)


OPTIONS = (
    "OPTIONS sip:iwf.example SIP/2.0\r\n"
    "v: SIP/2.0/UDP {},\r\n SIP/2.0/TCP far.example;branch=z9hG4bK2\r\n"
    "Via: SIP/2.0/UDP [2001:db8::1]:5070;branch=z9hG4bK3\r\n"
    "f: sip:a@b;tag=1\r\nt: sip:iwf.example\r\ni: id\r\nCSeq: 7 OPTIONS\r\n\r\n"
)


@pytest.mark.parametrize(
    ("via", "port", "stamped"),
    [
        ("192.0.2.10:5070;branch=z9hG4bK1", 5070, "192.0.2.10:5070;branch=z9hG4bK1"),
        ("nat.example;branch=z9hG4bK1", 5060, "nat.example;branch=z9hG4bK1;received=192.0.2.10"),
        (
            "10.0.0.1:5070;rport;received=192.0.2.99;branch=z9hG4bK1",
            40000,
            "10.0.0.1:5070;branch=z9hG4bK1;received=192.0.2.10;rport=40000",
        ),
    ],
)
def test_where_a_response_goes(bench, via, port, stamped):
    sockets = {5060: bench.peer} | {p: Peer(bench, "192.0.2.10", p) for p in (5070, 40000)}
    sockets[40000].send(OPTIONS.format(via))
    ok = sockets[port].expect(200)
    assert ok.all("Via") == [
        f"SIP/2.0/UDP {stamped},SIP/2.0/TCP far.example;branch=z9hG4bK2",
        "SIP/2.0/UDP [2001:db8::1]:5070;branch=z9hG4bK3",
    ]
    assert (ok["From"], ok["Call-ID"], ok["CSeq"]) == ("sip:a@b;tag=1", "id", "7 OPTIONS")
    assert ok["To"].startswith("sip:iwf.example;tag=")
    assert "PRACK" in ok["Allow"] and "timer" in ok["Supported"] and "sdp" in ok["Accept"]


def test_100_repeats_the_timestamp_and_has_no_tag(peer):
    peer.request("INVITE", "Timestamp: 54.2", sdp=OFFER)
    trying = peer.expect(100)
    assert (trying["Timestamp"], trying["To"]) == ("54.2", "<sip:bob@iwf.example>")


@pytest.mark.parametrize(
    ("method", "header", "status", "explained_by", "word"),
    [
        ("REGISTER", "Expires: 5", 405, "Allow", "INVITE"),
        ("FROB", "Expires: 5", 501, "Warning", "FROB"),
        ("MESSAGE", "Expires: 5", 501, "Warning", "not served"),
        ("BYE", "Expires: 5", 481, "Warning", "outside a dialog"),
        ("CANCEL", "Require: foo", 481, "Warning", "no such INVITE"),
        ("INVITE", "Require: timer, foo", 420, "Unsupported", "foo"),
        ("INVITE", "Max-Forwards: 0", 483, "Warning", "Max-Forwards"),
        ("OPTIONS", "Max-Forwards: 0", 200, "Allow", "INVITE"),
        ("INVITE", "Content-Encoding: gzip", 415, "Accept-Encoding", "identity"),
        ("INVITE", "Content-Type: image/png", 415, "Accept", "application/sdp"),
        ("INVITE", "Contact: *", 400, "Warning", "Contact"),
        ("INVITE", "Record-Route: <http://x>", 400, "Warning", "not a SIP URI"),
        ("INVITE", "Content-Length: 999", 400, "Warning", "Content-Length"),
        ("INVITE", "Call-ID: another", 400, "Warning", "more than one Call-ID"),
        ("INVITE", "no colon", 400, "Warning", "not a header"),
        ("INVITE", "Subject: " + "x" * 66_000, 513, "Warning", "65535"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause(bench, peer, method, header, status, explained_by, word):
    peer.request(method, header, sdp=OFFER)
    assert word in peer.expect(status)[explained_by]
    assert bench.iwf.calls == []
    bench.assert_nothing_left()


def test_an_unknown_scheme_and_an_unknown_dialog(peer):
    peer.request("OPTIONS", uri="mailto:bob@iwf.example")
    peer.request("BYE", to="<sip:bob@iwf.example>;tag=none")
    peer.request("ACK", to="<sip:bob@iwf.example>;tag=none")
    peer.expect(416, 481)


def test_only_peers_and_allowed_networks_are_served():
    bench = Bench(allow=["198.51.100.0/28"])
    stranger, allowed = Peer(bench, "198.51.100.16"), Peer(bench, "198.51.100.15")
    stranger.request("INVITE", sdp=OFFER)
    assert "not a configured peer" in stranger.expect(403)["Warning"]
    assert bench.iwf.leftovers() == {}
    allowed.request("INVITE", sdp=OFFER)
    allowed.expect(100)


def test_a_refusal_is_no_amplifier(bench):
    stranger = Peer(bench, "198.51.100.16")
    data = stranger.request("OPTIONS", branch="z9hG4bK1" + ",a" * 5000)
    assert len(stranger.expect(403).data) < len(data) + 100


def test_a_stranger_cannot_answer_or_end_a_call(bench, peer):
    stranger = Peer(bench, "198.51.100.16")
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    stranger.respond(invite, 200, sdp=ANSWER)
    assert call.events == []
    peer.respond(invite, 200, sdp=ANSWER)
    stranger.request("BYE")
    stranger.expect(403)
    assert call.events == ["answered"]


def test_a_handler_that_fails_costs_only_its_own_request(bench, peer, logs):
    call = bench.incoming()
    bench.iwf.handlers["MESSAGE"] = lambda _: 1 / 0
    peer.request("MESSAGE", to="<sip:bob@iwf.example>")
    peer.expect(500)
    assert logs.pop()["event"] == "message not handled"
    peer.request("BYE")
    peer.expect(200)
    assert call.events == ["ended"]


def test_beyond_the_limit_new_requests_get_503_and_calls_go_on():
    bench = Bench(sip={"max_transactions": 3})
    call, other = bench.incoming(), Peer(bench, "192.0.2.10", 5070)
    for _ in range(4):
        other.begin()
        other.request("INVITE", sdp=OFFER)
    assert "3 transactions are open" in other.expect(100, 100, 100, 503)["Warning"]
    bench.peer.request("BYE")
    bench.peer.expect(200)
    assert call.events == ["ended"]


def test_unacknowledged_refusals_cannot_block_a_call():
    bench = Bench(sip={"max_transactions": 3})
    for _ in range(20):
        bench.peer.request("INVITE", "Require: foo")
        bench.peer.expect(420)
    assert len(bench.iwf.endpoint.transactions.open) <= 3
    bench.ringing()


def test_finished_transactions_are_bounded(bench, peer, monkeypatch):
    monkeypatch.setattr(transaction_table, "MAX_FINISHED_BYTES", 50_000)
    for _ in range(200):
        data = peer.request("OPTIONS")
    last = peer.take()[-1]
    assert 10 < len(bench.iwf.endpoint.transactions) < 50
    peer.send(data)
    assert peer.expect(200).data == last.data
    bench.assert_nothing_left()


def test_a_cancel_that_matches_a_message_gets_200_and_changes_nothing(bench, peer):
    held = []
    bench.iwf.handlers["MESSAGE"] = held.append
    peer.cancel(peer.request("MESSAGE"))
    assert peer.expect(200)["CSeq"].endswith("CANCEL")
    assert held[0].pending


def test_a_space_in_the_request_uri_gets_400(bench, peer):
    peer.request("INVITE", uri="sip:+44 123@iwf.example")
    assert "Request-URI" in peer.expect(400)["Warning"]


def test_another_version_in_via_too_gets_505(bench, peer):
    options = peer.request("OPTIONS")
    peer.expect(200)
    peer.send(options.replace(b"SIP/2.0", b"SIP/7.0"))
    peer.expect(505)
