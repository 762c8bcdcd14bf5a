"""Early dialogs with real SDP, in every order (RFC 3261 13.2.2.4, RFC 3311)."""

import itertools
from types import SimpleNamespace

import pytest

from iwf.base.side import Side
from iwf.legs.media import LegMedia
from tests.media.rig import codec_set, sdp
from tests.sip import stack
from tests.sip.script import Bench

CODECS = codec_set()
STEPS = [(fork, step) for fork in "ab" for step in ("183", "UPDATE")]
ORDERS = [
    order
    for count in range(5)
    for order in itertools.permutations(STEPS, count)
    if all((fork, "183") in order[:at] for at, (fork, step) in enumerate(order) if step != "183")
]
PORTS = {("a", "183"): 4000, ("a", "UPDATE"): 4002, ("b", "183"): 5000, ("b", "UPDATE"): 5002}


def described(port, payload_type=8):
    return sdp(f"audio {port} RTP/AVP {payload_type}").decode()


@pytest.fixture
def agreed(monkeypatch):
    agreements = []
    end = SimpleNamespace(address="127.0.0.1", port=9, floor_port=None, configure=agreements.append)
    monkeypatch.setattr(stack, "Media", lambda: LegMedia(CODECS, Side.GSMR, end))
    return agreements


@pytest.mark.parametrize("winner", "abc")
def test_the_media_goes_where_the_answering_fork_last_said(agreed, winner):
    for order in ORDERS:
        bench = Bench()
        peer, call = bench.peer, bench.iwf.dial()
        invite, expected = peer.expect("INVITE"), (6000, "PCMA")
        for fork, step in order:
            port = PORTS[fork, step]
            if step == "183":
                peer.respond(
                    invite, 183, "Require: 100rel", "RSeq: 1", tag=fork, sdp=described(port)
                )
                peer.respond(peer.expect("PRACK"), 200)
            else:
                peer.local = f"{invite['To']};tag={fork}"
                peer.request("UPDATE", sdp=described(port, 0), to=invite["From"])
                peer.expect(200)
            if fork == winner:
                expected = port, "PCMA" if step == "183" else "PCMU"
        peer.respond(invite, 200, tag=winner, sdp=described(6000) if expected[0] == 6000 else "")
        peer.expect("ACK")
        assert (agreed[-1].remote[1], agreed[-1].codec, call.cause) == (*expected, None), order


def test_a_fork_with_an_unusable_answer_does_not_cost_the_others(agreed, bench, peer):
    call = bench.iwf.dial()
    invite = peer.expect("INVITE")
    peer.respond(invite, 183, tag="a", sdp=described(4000, 18))
    peer.respond(invite, 183, tag="b", sdp=described(5000))
    peer.respond(invite, 183, tag="c", sdp=described(6000, 18))
    bench.wait(10)
    assert agreed[-1].remote[1] == 5000
    peer.respond(invite, 200, tag="b")
    peer.expect("ACK")
    assert (call.events, agreed[-1].remote[1]) == (["183 with media", "answered"], 5000)
