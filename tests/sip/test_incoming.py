"""The peer calls: RFC 3261 9.2, 12.1.1, 13.3 and 15, and RFC 3262 3."""

import pytest

from iwf.sip.multipart import NO_CONTENT
from iwf.sip.session import Failure
from tests.sip.script import ANSWER, OFFER, UNACCEPTABLE, Bench, Peer, Text
from tests.sip.test_transactions import CAPPED, DOUBLING


def test_a_call_from_ringing_to_bye(bench, peer):
    call = bench.ringing()
    call.session.provisional(180)
    ringing = peer.expect(180)
    call.session.accept()
    ok = peer.expect(200)
    assert ringing["To"] == ok["To"] and ";tag=" in ok["To"]
    assert (ringing.body, ringing["RSeq"]) == ("", None)
    assert ok["Contact"] == "<sip:iwf@192.0.2.1:5060>"
    assert "s=answer" in ok.body and call.media.remote == [OFFER.encode()]
    peer.ack(ok)
    peer.request("BYE", "Reason: Q.850;cause=16")
    peer.expect(200)
    assert call.cause.get("Reason") == "Q.850;cause=16"
    bench.assert_nothing_left()


def test_our_bye_follows_the_record_route_in_its_order(bench, peer):
    proxy = Peer(bench, "192.0.2.10", 5070)
    routes = ["<sip:192.0.2.10:5070;lr;x=1>, <sip:two.example;lr>", "<sip:three.example;lr>"]
    call = bench.incoming(*(f"Record-Route: {r}" for r in routes), "Contact: <sip:a@ua.example>")
    assert bench.ok.all("Record-Route") == routes
    call.session.end()
    bye = proxy.expect("BYE")
    assert (bye.uri, ", ".join(bye.all("Route"))) == ("sip:a@ua.example", ", ".join(routes))
    assert (bye["From"], bye["To"]) == (bench.ok["To"], bench.ok["From"])


def test_a_strict_router(bench, peer):
    call = bench.incoming("Record-Route: <sip:192.0.2.10>,<sip:b.example;lr>", "Contact: sip:a@ua")
    call.session.end()
    bye = peer.expect("BYE")
    assert (bye.uri, bye.all("Route")) == ("sip:192.0.2.10", ["<sip:b.example;lr>", "<sip:a@ua>"])


def test_a_contact_cannot_send_us_to_a_stranger(bench, peer):
    stranger = Peer(bench, "198.51.100.1")
    bench.incoming("Contact: <sip:a?b@198.51.100.1?Subject=x>").session.end()
    assert peer.expect("BYE").uri == "sip:a?b@198.51.100.1"
    stranger.expect()


def test_a_peer_that_sends_from_another_port_gets_requests_where_it_listens(bench, peer):
    sender = Peer(bench, "192.0.2.10", 40000)
    peer.socket = sender.socket
    bench.incoming("Contact: <sip:a@ua.example>").session.end()
    peer.expect("BYE")
    sender.expect()


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_the_200_is_repeated_and_then_the_call_is_cleared(transport):
    bench = Bench(transport)
    call = bench.ringing()
    call.session.accept()
    bench.wait(31.9)
    assert bench.peer.times(200) == CAPPED
    bench.wait(0.2)
    assert "not acknowledged" in bench.peer.expect("BYE")["Reason"]
    assert call.cause == Failure(408, "our 200 was not acknowledged")
    bench.assert_nothing_left()


def test_our_bye_waits_for_the_ack(bench, peer):
    call = bench.ringing()
    call.session.accept()
    call.session.end()
    peer.ack(peer.expect(200))
    peer.respond(peer.expect("BYE"), 200)
    assert call.events == []
    bench.assert_nothing_left()


def test_our_info_cannot_overtake_a_lost_200(bench, peer):
    call, results = bench.ringing(), []
    call.session.accept()
    call.session.send("INFO", NO_CONTENT, results.append)
    bench.wait(0.5)
    peer.ack(peer.expect(200, 200))
    peer.respond(peer.expect("INFO"), 200)
    assert [response.status for response in results] == [200]


def test_a_bye_overtakes_the_ack(bench, peer):
    call = bench.ringing()
    call.session.accept()
    ok = peer.expect(200)
    peer.request("BYE")
    peer.ack(ok)
    bench.assert_nothing_left()
    assert (peer.expect(200)["CSeq"], call.events) == ("102 BYE", ["ended"])


def test_two_byes_cross(bench, peer):
    call = bench.incoming()
    call.session.end()
    ours = peer.expect("BYE")
    peer.request("BYE")
    peer.expect(481)
    peer.respond(ours, 481)
    assert call.events == []
    bench.assert_nothing_left()


def test_cancel(bench, peer):
    call = bench.ringing()
    peer.cancel(bench.invite, "Reason: Q.850;cause=19")
    ok, terminated = peer.take()
    assert (ok.kind, ok["CSeq"], terminated.kind) == (200, "101 CANCEL", 487)
    assert ok["To"] == terminated["To"]
    assert call.cause.get("Reason") == "Q.850;cause=19"
    call.session.accept()
    peer.ack(terminated)
    bench.assert_nothing_left()
    peer.expect()


def test_a_cancel_that_crosses_our_200_changes_nothing(bench, peer):
    call = bench.ringing()
    call.session.accept()
    ok = peer.expect(200)
    peer.cancel(bench.invite)
    assert peer.expect(200)["To"] == ok["To"]
    peer.ack(ok)
    assert call.events == []


def test_a_cancel_ends_an_invite_that_no_session_has_taken(bench, peer):
    bench.iwf.handlers["INVITE"] = lambda transaction: None
    peer.cancel(peer.request("INVITE", sdp=OFFER))
    peer.expect(100, 200, 487)
    bench.assert_nothing_left()


def test_bye_in_the_early_dialog(bench, peer):
    call = bench.ringing()
    call.session.provisional(180)
    peer.expect(180)
    peer.request("BYE")
    peer.expect(200, 487)
    assert call.events == ["ended"]
    bench.assert_nothing_left()


def test_an_invite_expires(bench, peer):
    call = bench.ringing("Expires: 20")
    bench.wait(20)
    peer.expect(487)
    assert call.cause.why == "the INVITE expired"


def test_an_unacceptable_offer(bench, peer):
    peer.request("INVITE", sdp=UNACCEPTABLE)
    assert peer.expect(488)["Warning"] == '305 iwf "no common codec"'
    bench.assert_nothing_left()


def test_unreliable_early_media_is_repeated_in_the_200(bench, peer):
    call = bench.ringing()
    call.session.provisional(183, early_media=True)
    progress = peer.expect(183)
    call.session.accept()
    assert peer.expect(200).body == progress.body != ""


@pytest.mark.parametrize("answer", [ANSWER, "", UNACCEPTABLE])
def test_without_an_offer_ours_is_in_the_200(bench, peer, answer):
    call = bench.ringing(sdp="")
    call.session.provisional(183, early_media=True)
    assert peer.expect(183).body == ""
    call.session.accept()
    ok = peer.expect(200)
    assert "s=offer" in ok.body
    peer.ack(ok, sdp=answer)
    if answer == ANSWER:
        assert (call.media.remote, call.events) == ([ANSWER.encode()], [])
    else:
        peer.expect("BYE")
        assert call.cause.status == 488


def test_without_an_offer_ours_is_in_the_first_reliable_response(bench, peer):
    call = bench.ringing("Require: 100rel", sdp="")
    call.session.provisional(180)
    ringing = peer.expect(180)
    assert "s=offer" in ringing.body
    peer.prack(ringing, sdp=ANSWER)
    assert peer.expect(200).body == ""
    call.session.accept()
    assert (peer.expect(200).body, call.media.remote) == ("", [ANSWER.encode()])


def test_reliable_responses_go_one_at_a_time_and_hold_back_the_200(bench, peer):
    call = bench.ringing("Require: 100rel")
    call.session.provisional(180)
    call.session.provisional(183, early_media=True)
    first = peer.expect(180)
    assert first["Require"] == "100rel" and 0 < int(first["RSeq"]) < 2**31
    peer.prack(first)
    second = peer.expect(200, 183)
    assert int(second["RSeq"]) == int(first["RSeq"]) + 1 and "s=answer" in second.body
    call.session.accept()
    peer.prack(first)
    peer.expect(481)
    peer.prack(second)
    ok = peer.expect(200, 200)
    assert (ok["CSeq"], ok.body) == ("101 INVITE", "")


def test_a_reliable_response_without_sdp_does_not_delay_the_200(bench, peer):
    call = bench.ringing("Require: 100rel")
    call.session.provisional(180)
    ringing = peer.expect(180)
    call.session.accept()
    peer.ack(peer.expect(200))
    bench.wait(5)
    peer.prack(ringing)
    peer.expect(200)


def test_no_prack_comes(bench, peer):
    call = bench.ringing("Require: 100rel")
    call.session.provisional(180)
    bench.wait(31.9)
    assert peer.times(180) == DOUBLING
    bench.wait(0.2)
    peer.expect(504)
    assert call.cause.why == "no PRACK came"
    bench.assert_nothing_left()


@pytest.mark.parametrize("prefer", [False, True])
def test_a_caller_that_only_supports_100rel(prefer):
    bench = Bench(prefer_100rel=prefer)
    bench.ringing("Supported: 100rel").session.provisional(180)
    assert (bench.peer.expect(180)["RSeq"] is not None) == prefer


def test_a_prack_with_a_new_offer(bench, peer):
    bench.ringing("Require: 100rel").session.provisional(183, early_media=True)
    peer.prack(peer.expect(183), sdp=OFFER)
    assert "s=answer" in peer.expect(200).body


def test_a_prack_that_an_update_overtook(bench, peer):
    bench.ringing("Require: 100rel").session.provisional(183, early_media=True)
    progress = peer.expect(183)
    peer.request("UPDATE", sdp=OFFER, cseq=103)
    assert "s=answer" in peer.expect(200).body
    peer.prack(progress)
    assert peer.expect(200)["CSeq"] == "102 PRACK"


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
def test_a_second_offer_before_the_first_is_answered(bench, peer, method):
    bench.ringing().session.provisional(180)
    peer.expect(180)
    peer.request(method, sdp=OFFER)
    assert 0 <= int(peer.expect(500)["Retry-After"]) <= 10


def test_a_request_out_of_order(bench, peer):
    call = bench.incoming()
    peer.request("INFO", cseq=110)
    peer.request("INFO", cseq=105)
    peer.request("OPTIONS", cseq=111)
    peer.expect(200, 500, 200)
    assert call.events == ["info"]


def test_a_caller_without_a_from_tag(bench, peer):
    peer.local = "sip:old@peer.example"
    bench.incoming().session.end()
    assert peer.expect("BYE")["To"] == Text(bench.invite)["From"]


def test_the_wait_before_an_offer_is_made_again_is_random(bench, peer):
    bench.ringing().session.provisional(180)
    peer.expect(180)
    waits = set()
    for _ in range(40):
        peer.request("UPDATE", sdp=OFFER)
        waits.add(int(peer.expect(500)["Retry-After"]))
    assert len(waits) > 5 and waits <= set(range(11))


def test_ringing_is_repeated_every_minute_so_that_no_proxy_gives_up(bench, peer):
    call = bench.ringing()
    call.session.provisional(180)
    bench.wait(150)
    assert peer.times(180) == [0, 60, 120]
    call.session.end()
    peer.ack(peer.expect(480))
    bench.assert_nothing_left()


def test_reliable_ringing_is_repeated_under_the_next_number(bench, peer):
    bench.ringing("Require: 100rel").session.provisional(180, early_media=True)
    peer.prack(first := peer.expect(180))
    bench.wait(60)
    again = peer.expect(200, 180)
    assert (int(again["RSeq"]), again.body) == (int(first["RSeq"]) + 1, "")


@pytest.mark.parametrize(
    ("uri", "headers", "scheme"),
    [
        ("sips:bob@iwf.example", [], "sips"),
        (None, ["Contact: <sips:a@192.0.2.10:5060>"], "sips"),
        (None, ["Record-Route: <sips:192.0.2.10:5060;lr>"], "sips"),
        (None, ["Record-Route: <sip:192.0.2.10:5060;lr>", "Contact: <sips:a@ua>"], "sip"),
    ],
)
def test_a_sips_dialog_gets_a_sips_contact(uri, headers, scheme):
    bench = Bench("tls", tls={"certificate": "iwf.crt", "key": "iwf.key", "ca": "ca.crt"})
    peer = bench.peer
    peer.request("INVITE", *headers, sdp=OFFER, uri=uri)
    peer.expect(100)
    bench.iwf.call.session.accept()
    peer.ack(ok := peer.expect(200))
    bench.iwf.call.session.modify()
    assert ok["Contact"].startswith(f"<{scheme}:iwf@192.0.2.1:5060")
    assert peer.expect("INVITE")["Contact"] == ok["Contact"]
