"""Routes whose home is `either`: FRMCS first, then GSM-R, and never in a circle."""

import itertools

import pytest

from iwf.base.side import Side
from iwf.lab.gsmr import DRIVER, pfn
from iwf.legs.text import Disposition
from iwf.mapping.address import Address
from iwf.mcx.dialect import info_of
from iwf.server.observe.records import call_record, message_record
from iwf.sip.errors import RequestError
from tests.interworking.rig import MCPTT, MGCF, WEST, WORDS, heard_once

TRAIN, ALIAS = "04329000101", "sip:90001.Leading%20driver@0081"
IN_GSMR = f"sip:{TRAIN}@mgcf.rail.example;user=gsmr"


@pytest.fixture
def lab(make_lab):
    lab = make_lab()
    lab.frmcs.holder_of = lambda _: None
    return lab


def relay_end(inner, outer):
    inner.on_over = lambda: outer.over or outer.hang_up(status=inner.status or 480)


def gsmr_hands_back(lab, callers=None):
    """As a new call from ISUP: with a fresh Max-Forwards, and no history."""

    def back(call):
        caller = next(callers) if callers else call.invite.get("P-Asserted-Identity").strip("<>")
        relay_end(lab.gsmr.call(TRAIN, caller), call)

    lab.gsmr.on_call = back


def frmcs_hands_back(lab, status):
    def invited(transaction):
        inner = lab.frmcs.call(ALIAS, info_of(transaction.request).calling_user_id)
        inner.on_over = lambda: transaction.pending and transaction.reply(status)

    lab.frmcs.station.handlers["INVITE"] = invited


def test_a_train_in_frmcs_is_not_sought_in_gsmr(make_lab):
    lab = make_lab()
    call = lab.gsmr.call(TRAIN)
    lab.wait(1)
    assert call.up and info_of(lab.frmcs.incoming[0].invite).called_alias == ALIAS
    assert lab.sent(MGCF, "INVITE") == []


def test_the_call_goes_on_in_gsmr_with_all_that_it_had(lab):
    function = pfn("04321234501")
    call = lab.gsmr.call(TRAIN, level=2, headers=[function, ("Privacy", "id")])
    lab.wait(1)
    (far,) = lab.gsmr.incoming
    invite = far.invite
    assert (invite.uri, invite.get("Resource-Priority")) == (IN_GSMR, "q735.2")
    assert (invite.get("User-to-User"), invite.get("Privacy")) == (function[1], "id")
    assert DRIVER in invite.get("P-Asserted-Identity") and invite.max_forwards == 69
    call.terminal.say(WORDS)
    far.terminal.say(WORDS)
    lab.wait(2)
    assert heard_once(far.terminal.heard) and heard_once(call.terminal.heard)
    far.hang_up()
    lab.wait(4)
    record = call_record(lab.records[0])
    assert call.over and record["outcome"] == "completed"
    assert record["routing"] == ["Nobody holds the alias in FRMCS, so the call goes on in GSM-R."]
    assert sorted(leg["side"] for leg in record["legs"]) == ["frmcs", "gsmr", "gsmr"]


@pytest.mark.parametrize("status", [486, 603, 480, 403])
def test_a_holder_who_refuses_ends_the_search(make_lab, status):
    lab = make_lab()
    lab.frmcs.on_call = lambda call: call.hang_up(status=status)
    call = lab.gsmr.call(TRAIN)
    lab.wait(1)
    assert call.status == status and not lab.gsmr.incoming


def test_nothing_goes_on_after_it_has_rung(make_lab):
    lab = make_lab()
    lab.frmcs.on_call = lambda call: call.ring()
    call = lab.gsmr.call(TRAIN)
    lab.wait(1)
    lab.frmcs.incoming[0].hang_up(status=500)
    lab.wait(1)
    assert call.status == 500 and not lab.gsmr.incoming


def test_a_route_to_frmcs_alone_does_not_go_on(lab):
    call = lab.gsmr.call("04320031101")
    lab.wait(1)
    assert call.status == 404 and not lab.gsmr.incoming


@pytest.mark.parametrize(("in_gsmr", "status"), [(True, 200), (False, 504)])
def test_a_silent_frmcs_neither_hides_a_train_nor_makes_it_unknown(lab, in_gsmr, status):
    lab.cut(MCPTT)
    if not in_gsmr:
        lab.gsmr.on_call = lambda call: call.hang_up(status=404)
    call = lab.gsmr.call(TRAIN)
    lab.wait(34)
    assert call.status == status and len(lab.gsmr.incoming) == 1


def test_the_caller_can_cancel_the_second_attempt(lab):
    lab.gsmr.on_call = lambda call: call.ring(status=183)
    call = lab.gsmr.call(TRAIN)
    lab.wait(1)
    call.hang_up()
    lab.wait(1)
    assert lab.gsmr.incoming[0].over


@pytest.mark.parametrize("origin", Side)
def test_gsmr_hands_the_call_back(lab, origin):
    gsmr_hands_back(lab)
    call = lab.gsmr.call(TRAIN) if origin is Side.GSMR else lab.frmcs.call(ALIAS)
    lab.wait(2)
    assert call.status == 404 and len(lab.gsmr.incoming) == 1
    assert len(lab.sent(MCPTT, "INVITE")) == (origin is Side.GSMR)


@pytest.mark.parametrize("headers", [[], [("Privacy", "id")]])
@pytest.mark.parametrize("status", [404, 480])
def test_frmcs_hands_the_call_back_and_gsmr_still_gets_it_once(lab, status, headers):
    frmcs_hands_back(lab, status)
    call = lab.gsmr.call(TRAIN, headers=headers)
    lab.wait(2)
    assert call.up and len(lab.gsmr.incoming) == len(lab.sent(MCPTT, "INVITE")) == 1


def test_both_hand_it_back_and_gsmr_alters_the_caller_each_time(lab):
    frmcs_hands_back(lab, 404)
    gsmr_hands_back(lab, (f"+43177{count:05}" for count in itertools.count(100)))
    call = lab.gsmr.call(TRAIN)
    lab.wait(5)
    assert call.status == 482 and len(lab.gsmr.incoming) == 8


def test_another_caller_and_a_later_call_are_no_loop(lab):
    lab.gsmr.on_call = lambda call: None
    first = lab.gsmr.call(TRAIN)
    lab.wait(1)
    lab.gsmr.call(TRAIN, "+4317700002")
    lab.wait(1)
    first.hang_up()
    lab.wait(1)
    lab.gsmr.call(TRAIN)
    lab.wait(1)
    assert len(lab.gsmr.incoming) == 3


def test_a_rec_neither_waits_for_a_search_nor_makes_one(lab):
    lab.gsmr.on_call = lambda call: None
    lab.gsmr.call(TRAIN)
    lab.wait(1)
    invitation = lab.gsmr.call(TRAIN, "+4317700002", level=0, sender=WEST)
    lab.gsmr.raise_group(WEST)
    lab.wait(0.1)
    assert invitation.status == 404 and len(lab.gsmr.incoming) == 1
    assert lab.frmcs.groups[0].alerting


# Texts


@pytest.mark.parametrize("onward", ["cpim", "sms", "text"])
@pytest.mark.parametrize("format_", ["cpim", "sms"])
def test_a_text_goes_on_in_gsmr_and_is_reported(make_lab, format_, onward):
    lab = make_lab(gsmr={"message_format": onward})
    lab.frmcs.holder_of = lambda _: None
    sent = lab.ip_sm_gw.send(TRAIN, "Grüße 🚆", format_=format_)
    lab.wait(3)
    assert [text.text for text in lab.ip_sm_gw.inbox] == ["Grüße 🚆"] and sent.status < 300
    assert (Disposition.DELIVERED in sent.reports) == (onward != "text")
    record = message_record(next(each for each in lab.texts if each.kind == "text"))
    assert record["outcome"] == "completed" and "goes on in GSM-R" in record["routing"][0]
    assert [leg["outgoing"] for leg in record["legs"]] == [False, True, True]


def test_a_text_that_frmcs_may_have_is_not_sent_twice(lab):
    lab.mcdata.refuse = 500
    sent = lab.ip_sm_gw.send(TRAIN, "Stop")
    lab.wait(1)
    assert sent.status == 500 and not lab.ip_sm_gw.inbox


@pytest.mark.parametrize("origin", Side)
def test_a_service_centre_that_hands_texts_back_later_is_stopped(lab, origin):
    passes = []

    def accept_and_return(transaction):
        sender = Address.parse(transaction.request.get("P-Asserted-Identity").strip("<>")).user
        transaction.reply(202)
        lab.clock.call_later(20, lambda: passes.append(lab.ip_sm_gw.send(TRAIN, "Stop", sender)))

    lab.ip_sm_gw.station.handlers["MESSAGE"] = accept_and_return
    lab.ip_sm_gw.send(TRAIN, "Stop") if origin is Side.GSMR else lab.mcdata.send(ALIAS, "Stop")
    lab.wait(300)
    assert [sent.status for sent in passes] == [202, 202, 404]
    assert "again after 3 passes" in lab.texts[-1].cause


def test_retries_of_a_text_are_no_loop(lab):
    def busy(_):
        raise RequestError(480, "later")

    handlers = lab.ip_sm_gw.station.handlers
    working, handlers["MESSAGE"] = handlers["MESSAGE"], busy
    for _ in range(5):
        sent = lab.ip_sm_gw.send(TRAIN, "Stop")
        lab.wait(1)
        assert sent.status == 480
    handlers["MESSAGE"] = working
    sent = lab.ip_sm_gw.send(TRAIN, "Stop")
    lab.wait(1)
    assert sent.status == 200
