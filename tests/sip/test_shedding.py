"""`ServerTransaction.shed`, against a scripted peer."""

import pytest

from iwf.sip.multipart import NO_CONTENT
from iwf.sip.receiver import Receiver
from tests.sip.script import OFFER, UNACCEPTABLE, Bench


class Shedder:
    """An intake that sheds at once while `full`, and otherwise holds back."""

    def __init__(self, bench, full=True):
        self.full, self.held = full, []
        self.holds = True
        bench.iwf.transport.close()
        bench.iwf.transport.start(Receiver(bench.iwf.endpoint, bench.iwf.handlers, self).receive)

    def holds_back(self, transaction, serve):
        if not self.holds:
            return False
        self.held.append(transaction)
        if self.full:
            transaction.shed(503, NO_CONTENT)
        return True


def test_the_refusal_is_repeated_for_a_repeated_invite_but_by_no_timer(bench, peer):
    shedder = Shedder(bench)
    invite = peer.request("INVITE", sdp=OFFER)
    refusal = peer.expect(503)
    assert bench.iwf.endpoint.transactions.open == {}
    bench.wait(30)
    peer.expect()
    peer.send(invite)
    assert peer.expect(503).data == refusal.data
    assert len(shedder.held) == 1
    bench.assert_nothing_left()


def test_its_ack_is_not_even_parsed(bench, peer, monkeypatch):
    Shedder(bench)
    peer.request("INVITE", sdp=OFFER)
    refusal, parsed = peer.expect(503), []
    monkeypatch.setattr("iwf.sip.receiver.parse", parsed.append)
    peer.ack(refusal)
    assert parsed == []
    bench.assert_nothing_left()


@pytest.mark.parametrize("status", [200, 488])
def test_other_acks_still_count(bench, peer, status):
    shedder = Shedder(bench)
    peer.request("INVITE", sdp=OFFER)
    peer.expect(503)
    shedder.holds = False
    bench.iwf.on_call = lambda call: call.session.accept()
    peer.begin()
    peer.request("INVITE", sdp=OFFER if status == 200 else UNACCEPTABLE)
    peer.ack(peer.expect(status))
    bench.wait(40)
    peer.expect()


def test_a_proxy_may_try_again_with_the_same_cseq(bench, peer):
    shedder = Shedder(bench)
    peer.request("INVITE", sdp=OFFER, cseq=7)
    peer.expect(503)
    shedder.full = False
    peer.request("INVITE", sdp=OFFER, cseq=7)
    peer.expect(100)


def test_a_cancel_gets_200_with_the_tag_of_the_refusal(bench, peer):
    Shedder(bench)
    invite = peer.request("INVITE", sdp=OFFER)
    refusal = peer.expect(503)
    peer.cancel(invite)
    assert peer.expect(200)["To"] == refusal["To"]
    bench.assert_nothing_left()


def test_after_a_100_the_refusal_is_repeated_until_its_ack(bench, peer):
    """The peer no longer repeats its INVITE (RFC 3261 17.1.1.2)."""
    shedder = Shedder(bench, full=False)
    peer.request("INVITE", sdp=OFFER)
    peer.expect(100)
    shedder.held[0].shed(503, NO_CONTENT)
    bench.wait(2)
    peer.ack(peer.expect(503, 503, 503))
    bench.wait(40)
    peer.expect()
    bench.assert_nothing_left()


def test_over_tcp_the_transaction_awaits_its_ack():
    bench = Bench("tcp")
    Shedder(bench)
    bench.peer.request("INVITE", sdp=OFFER)
    bench.wait(10)
    refusal = bench.peer.expect(503)
    assert len(bench.iwf.endpoint.transactions.open) == 1
    bench.peer.ack(refusal)
    assert bench.iwf.endpoint.transactions.open == {}
    bench.assert_nothing_left()


def test_an_invite_that_was_cancelled_in_the_queue_is_not_refused_again(bench, peer):
    shedder = Shedder(bench, full=False)
    peer.cancel(peer.request("INVITE", sdp=OFFER))
    peer.ack(peer.expect(100, 200, 487))
    shedder.held[0].shed(503, NO_CONTENT)
    peer.expect()
    bench.assert_nothing_left()
