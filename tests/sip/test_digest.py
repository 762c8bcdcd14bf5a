"""Digest authentication. The known answers are those of RFC 7616 3.9.1 and RFC 2617 3.5."""

import hashlib
import re

import pytest

from iwf.sip.digest import response_for
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.requests import Envelope, OutgoingRequest
from tests.sip.script import ANSWER, OFFER, Bench

OURS = {"username": "iwf", "password": "secret"}
THEIRS = {"peer_username": "mgcf", "peer_password": "theirs"}
CHALLENGE = 'WWW-Authenticate: Digest realm="msc", nonce="n1", qop="auth,auth-int", opaque="o"'
RFC_7616 = {
    "username": "Mufasa",
    "realm": "http-auth@example.org",
    "nonce": "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
    "cnonce": "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
    "uri": "/dir/index.html",
    "nc": "00000001",
    "qop": "auth",
}


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_rfcs_answers(algorithm, expected):
    assert (
        response_for(RFC_7616 | {"algorithm": algorithm}, "Circle of Life", "GET", b"") == expected
    )


def md5(*items):
    return hashlib.md5(":".join(items).encode()).hexdigest()


def proves(request, header="Authorization", method=None):
    """The nonce count, if the response is right."""
    f = {k: a or b for k, a, b in re.findall(r'(\w+)=(?:"([^"]*)"|([^,]*))', request[header])}
    counted = [f["nc"], f["cnonce"], f["qop"]] if "qop" in f else []
    target = md5(method or request.kind, f["uri"])
    assert f["response"] == md5(md5("iwf", f["realm"], "secret"), f["nonce"], *counted, target)
    return int(f.get("nc", "0"), 16)


def test_a_call_meets_a_proxys_and_then_a_servers_challenge_and_the_next_meets_none():
    bench = Bench(digest=OURS)
    peer, call = bench.peer, bench.iwf.dial()
    peer.respond(peer.expect("INVITE"), 407, 'Proxy-Authenticate: Digest realm="p", nonce="n0"')
    peer.respond(peer.expect("ACK", "INVITE"), 401, CHALLENGE)
    invite = peer.expect("ACK", "INVITE")
    assert (proves(invite), proves(invite, "Proxy-Authorization"), invite.cseq) == (1, 0, 3)
    peer.respond(invite, 200, sdp=ANSWER)
    assert peer.expect("ACK")["Authorization"] == invite["Authorization"]  # RFC 3261 13.2.2.4
    assert call.events == ["answered"] and 'opaque="o"' in invite["Authorization"]
    bench.iwf.dial()
    assert proves(peer.expect("INVITE")) == 2


def test_requests_within_a_call_meet_a_challenge():
    bench = Bench(digest=OURS)
    peer, call = bench.peer, bench.outgoing()
    call.session.modify(offer=True)
    peer.respond(peer.expect("INVITE"), 401, CHALLENGE)
    peer.respond(again := peer.expect("ACK", "INVITE"), 200, sdp=ANSWER)
    peer.expect("ACK")
    call.session.end()
    peer.respond(peer.expect("BYE"), 401, CHALLENGE.replace("n1", "n2"))
    peer.respond(bye := peer.expect("BYE"), 200)
    assert (proves(again), proves(bye)) == (1, 1)
    bench.assert_nothing_left()


@pytest.mark.parametrize(("stale", "requests"), [("", 2), (", stale=TRUE", 5)])
def test_a_refused_password_is_not_tried_for_ever(stale, requests):
    bench, answers = Bench(digest=OURS), []
    envelope = Envelope("far", "sip:bob@far.example", "sip:alice@iwf.example")
    OutgoingRequest(bench.iwf.endpoint, "MESSAGE", envelope, NO_CONTENT, answers.append)
    for _ in range(requests):
        bench.peer.respond(bench.peer.expect("MESSAGE"), 401, CHALLENGE + stale)
    bench.peer.expect()
    assert [answer.status for answer in answers] == [401]


def authorization(challenge, password="theirs", count=1):
    nonce, nc = re.search('nonce="([^"]+)"', challenge["WWW-Authenticate"])[1], f"{count:08x}"
    proof = md5(md5("mgcf", "iwf", password), nonce, nc, "c", "auth", md5("INVITE", "sip:x"))
    fields = f'username="mgcf",realm="iwf",nonce="{nonce}",uri="sip:x",cnonce="c",nc={nc},qop=auth'
    return f'Authorization: Digest {fields},response="{proof}"'


def test_a_peer_must_prove_itself_anew_for_each_call(logs):
    bench = Bench(digest=THEIRS)

    def answer_to(*headers):
        bench.peer.begin()
        bench.peer.request("INVITE", *headers, sdp=OFFER)
        (answer,) = bench.peer.take()
        if answer.kind >= 300:
            bench.peer.ack(answer)
        return answer

    challenge = answer_to()
    assert (challenge.kind, len(challenge.all("WWW-Authenticate"))) == (401, 2)
    assert answer_to(authorization(challenge, "wrong")).kind == 403
    assert answer_to('Authorization: Digest realm="iwf", algorithm=x').kind == 401
    assert not bench.iwf.calls and any(line["event"] == "not authenticated" for line in logs)
    assert answer_to(authorization(challenge)).kind == 100
    assert "stale=true" in answer_to(authorization(challenge))["WWW-Authenticate"]  # a replay
    assert answer_to(authorization(challenge, count=2)).kind == 100
    for call in bench.iwf.calls:
        call.session.forget()
    bench.wait(100)
    bench.peer.take()
    assert "stale=true" in answer_to(authorization(challenge, count=3))["WWW-Authenticate"]
