"""Fail-over, heartbeats and a change of peers."""

import pytest

from iwf.sip.heartbeat import Heartbeats
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.peers import Peers, PeerStatus
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.transport import Hop
from tests.sip.script import ANSWER, OFFER, Bench, Peer

FIRST, SECOND = Hop("udp", "192.0.2.10", 5060), Hop("udp", "192.0.2.20", 5060)


@pytest.fixture
def bench():
    return Bench(far=["192.0.2.10:5060", "192.0.2.20:5060"])


@pytest.fixture
def second(bench):
    return Peer(bench, "192.0.2.20")


def states(bench):
    return [status.state for status in bench.iwf.peers.status()]


def message(bench, urgent=False, role="far"):
    results = []
    envelope = Envelope(role, "sip:bob@far.example", "sip:alice@iwf.example")
    endpoint = bench.iwf.endpoint
    OutgoingRequest(endpoint, "MESSAGE", envelope, NO_CONTENT, results.append, urgent=urgent)
    return results


def test_a_dead_first_peer_costs_one_call_less_than_a_second(bench, peer, second):
    call = bench.iwf.dial()
    bench.wait(0.6)
    second.respond(second.expect("INVITE"), 200, sdp=ANSWER)
    assert (call.events, states(bench)) == (["answered"], ["down", "up"])
    bench.iwf.dial()
    second.expect("ACK", "INVITE")


def test_all_who_wait_for_a_peer_move_on_when_the_first_gives_it_up(bench, peer, second):
    message(bench, urgent=True)
    bench.wait(0.5)
    bench.iwf.dial()
    bench.wait(0.1)
    second.expect("MESSAGE", "INVITE")


def test_a_peer_that_was_passed_over_is_not_invited_again_and_is_cleared(bench, peer, second):
    call = bench.iwf.dial()
    bench.wait(0.6)
    second.respond(second.expect("INVITE"), 200, sdp=ANSWER)
    bench.wait(20)
    peer.respond(peer.expect("INVITE", "INVITE"), 200, sdp=ANSWER)
    peer.expect("ACK", "BYE")
    assert call.events == ["answered"]
    call.session.end()
    bench.assert_nothing_left()


def test_a_slow_first_peer_still_wins_if_the_second_is_dead(bench, peer, second):
    call = bench.iwf.dial()
    bench.wait(1)
    peer.respond(peer.expect("INVITE", "INVITE"), 200, sdp=ANSWER)
    assert (call.events, states(bench)[0]) == (["answered"], "up")
    bench.wait(40)
    second.expect("INVITE")


def test_503_moves_on_at_once(bench, peer, second):
    call = bench.iwf.dial()
    peer.respond(peer.expect("INVITE"), 503)
    second.respond(second.expect("INVITE"), 503, "Retry-After: 60")
    assert (call.cause.get("Retry-After"), states(bench)) == ("60", ["down", "down"])
    bench.assert_nothing_left()


def test_a_peer_that_is_down_is_still_tried_last(bench, peer, second):
    bench.iwf.peers.mark_down(FIRST, "test")
    call = bench.iwf.dial()
    second.respond(second.expect("INVITE"), 503)
    peer.respond(peer.expect("INVITE"), 200, sdp=ANSWER)
    assert (call.events, states(bench)) == (["answered"], ["up", "down"])


def test_one_silent_peer_and_one_503_do_not_keep_the_caller_waiting(bench, second):
    call = bench.iwf.dial()
    bench.wait(0.6)
    second.respond(second.expect("INVITE"), 503)
    bench.wait(2)
    assert call.cause.status == 503
    bench.assert_nothing_left()


def test_all_peers_are_silent(bench):
    call = bench.iwf.dial()
    bench.wait(33)
    assert call.cause.status == 408
    bench.assert_nothing_left()


@pytest.mark.parametrize("statuses", [(486,), (180, 503)])
def test_an_answer_about_the_call_is_final(bench, peer, second, statuses):
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    for status in statuses:
        peer.respond(invite, status)
    bench.assert_nothing_left()
    second.expect()
    assert call.cause.status == statuses[-1]


def test_a_call_that_is_given_up_goes_to_no_further_peer(bench, second):
    bench.iwf.dial().session.end()
    bench.assert_nothing_left()
    second.expect()


@pytest.mark.parametrize(("urgent", "delay"), [(True, 0.6), (False, 32)])
def test_a_message_passes_a_silent_peer(bench, peer, second, urgent, delay):
    results = message(bench, urgent)
    bench.wait(delay)
    second.respond(second.expect("MESSAGE"), 200)
    assert ([r.status for r in results], states(bench)) == ([200], ["down", "up"])
    peer.take()
    bench.assert_nothing_left()
    peer.expect()


def test_a_message_passes_a_503(bench, peer, second):
    results = message(bench)
    peer.respond(peer.expect("MESSAGE"), 503)
    second.respond(second.expect("MESSAGE"), 404)
    assert [response.status for response in results] == [404]


def test_no_peer_is_configured(bench):
    bench.iwf.peers.configure({"far": []})
    call, results = bench.iwf.dial(), message(bench)
    bench.assert_nothing_left()
    assert call.cause.why == results[0].local_failure == "no far is configured"


def test_heartbeats_find_a_peer_down_and_up_again(bench, peer, second):
    heartbeats = Heartbeats(bench.iwf.endpoint)
    assert states(bench) == ["unknown", "unknown"]
    heartbeats.start()
    bench.wait(0.25)
    options = second.expect("OPTIONS")
    assert (options.uri, options["Accept"]) == ("sip:192.0.2.20:5060", "application/sdp")
    second.respond(options, 404)
    bench.wait(4)
    assert peer.times("OPTIONS") == [0, 0.5, 1.5, 3.5]
    assert bench.iwf.peers.status() == [
        PeerStatus("far", str(FIRST), str(FIRST), "down", f"no answer from {FIRST}", None, True),
        PeerStatus("far", str(SECOND), str(SECOND), "up", None, 0.25, True, 1_800_000_000.25),
    ]
    assert bench.iwf.peers.candidates("far") == [SECOND, FIRST]
    bench.wait(0.75)
    peer.respond(peer.expect("OPTIONS"), 200)
    second.respond(second.expect("OPTIONS"), 503)
    assert states(bench) == ["up", "down"]
    bench.wait(5)
    heartbeats.stop()
    assert (bench.iwf.leftovers(), bench.clock.pending) == ({}, 0)


@pytest.mark.parametrize(
    ("sip", "expected"),
    [
        ({}, []),
        ({"heartbeat_peers": "all"}, ["OPTIONS"]),
        ({"heartbeat_peers": "all", "heartbeat_interval": 0}, []),
    ],
)
def test_heartbeats_to_a_peer_without_an_alternative(sip, expected):
    bench = Bench(sip=sip)
    Heartbeats(bench.iwf.endpoint).start()
    bench.peer.expect(*expected)


def test_a_removed_peer_keeps_its_calls_and_gets_no_new_ones(bench, peer, second):
    call = bench.outgoing()
    bench.iwf.peers.configure({"far": [SECOND]})
    call.session.modify(offer=True)
    peer.respond(peer.expect("INVITE"), 200, sdp=ANSWER)
    peer.request("BYE")
    peer.expect("ACK", 200)
    assert call.cause.method == "BYE"
    peer.begin()
    peer.request("INVITE", sdp=OFFER)
    peer.expect(403)
    bench.iwf.dial()
    second.expect("INVITE")


def test_each_address_of_a_name_is_a_peer():
    named = Hop("udp", "mgcf.example", 5060)
    peers = Peers({"mgcf": [named]})
    assert (peers.names, peers.candidates("mgcf")) == ({"mgcf.example"}, [named])
    peers.resolved("mgcf.example", [FIRST.host, SECOND.host])
    peers.mark_down(FIRST, "test")
    assert peers.candidates("mgcf") == [SECOND, FIRST]
    assert peers.name_of(SECOND) == "mgcf.example"
    peers.resolved("mgcf.example", [SECOND.host])
    assert not peers.trusts(FIRST.host) and peers.knows(FIRST.host)
    assert [(row.peer, row.address) for row in peers.status()] == [(str(named), str(SECOND))]
