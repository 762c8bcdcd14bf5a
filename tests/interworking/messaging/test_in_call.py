"""A MESSAGE within a call's dialog. Each case runs on the virtual network and on real sockets."""

from contextlib import ExitStack
from uuid import uuid4

import pytest

from iwf.lab.frmcs import CAB
from iwf.lab.gsmr import DRIVER
from iwf.lab.redirection import forward, parties, transfer_request
from iwf.sip.multipart import Content, Part
from tests.example_numbers import LEADING_DRIVER
from tests.interworking.messaging.world import DESK, PAYLOAD, SIGNALLING, SMS, ucs2_part
from tests.interworking.rig import WEST
from tests.server.rig import networks, serving, until

DESK_NUMBER, OTHER_DESK = "+4318820001", "sip:desk.2@mcx.rail.example"
DRIVER_ID = f"sip:{DRIVER}@iwf.rail.example;user=phone"
STRANGER = "sip:No.Row@mcx.rail.example"  # whom GSM-R sees as default_caller


class Ends:
    def __init__(self, lab, do, wait, records):
        self.lab, self.do, self.until, self.records = lab, do, wait, records
        self.to_frmcs, self.to_gsmr = lab.mcdata.inbox, lab.ip_sm_gw.inbox
        self.to_frmcs.clear(), self.to_gsmr.clear()

    def call(self, network, *arguments, **options):
        """Returns its leg in GSM-R and its leg in FRMCS."""
        far = self.lab.frmcs if network is self.lab.gsmr else self.lab.gsmr
        far.incoming.clear()
        made = self.do(network.call, *arguments, **options)
        self.until(lambda: made.up and far.incoming[-1].up)
        return (made, far.incoming[-1]) if network is self.lab.gsmr else (far.incoming[-1], made)

    def say(self, leg, *parts):
        answers = []
        self.do(lambda: leg.session.dialog.send("MESSAGE", Content((), parts), answers.append))
        return self.until(lambda: [answer for answer in answers if answer.status >= 200])[0]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with ExitStack() as stack:
        iwf = stack.enter_context(serving(tmp_path_factory.mktemp("iwf")))
        yield iwf, stack.enter_context(networks(iwf.config))


@pytest.fixture(params=["virtual", pytest.param("sockets", marks=pytest.mark.interop)])
def ends(request, make_lab):
    if request.param == "sockets":
        iwf, live = request.getfixturevalue("served")
        causes = lambda: [r["cause"]["text"] for r in iwf.get("records")]  # noqa: E731
        yield Ends(live.lab, live.do, until, causes)
        live.do(live.lab.hang_up)
        until(lambda: not iwf.get("calls"))
        return
    lab, causes = make_lab(), []
    lab.message_recorded = lambda record: causes.append(record.cause)

    def wait(condition):
        for _ in range(200):
            lab.wait(0.05)
            if result := condition():
                return result
        raise AssertionError("waited in vain")

    yield Ends(lab, lambda function, *a, **k: function(*a, **k), wait, lambda: causes)


def plain(text="Hi"):
    return [Part("text/plain", text.encode())]


def cpim(to="im:anonymous@anonymous.invalid", more=""):
    body = f"From: <im:x@y>\r\nTo: <{to}>\r\n{more}\r\nContent-Type: text/plain\r\n\r\nHi"
    return [Part("message/cpim", body.encode())]


def sms(destination="00 81"):
    tpdu = bytes.fromhex(f"01 {uuid4().hex[:2]} {destination} 0000 02 c834")
    return [Part(SMS, bytes.fromhex("0009 00 03913421") + bytes([len(tpdu)]) + tpdu)]


def sds(options=""):
    signalling = bytes.fromhex(f"01 006955b900 {uuid4().hex} {uuid4().hex} {options}")
    return [Part(SIGNALLING, signalling), Part(PAYLOAD, bytes.fromhex("03 01 78 0003 01 4869"))]


def seen(inbox):
    return [(text.sender, text.recipient, text.text) for text in inbox]


def number(uri):
    return uri.removeprefix("sip:").partition("@")[0]


@pytest.mark.parametrize("body", [plain, cpim, sms, sds])
def test_every_body_crosses_both_ways_to_the_other_party(ends, body):
    gsmr, frmcs = ends.call(ends.lab.gsmr, DESK_NUMBER)
    assert ends.say(gsmr, *body()).status in (200, 202)
    assert ends.say(frmcs, *body()).status in (200, 202)
    assert seen(ends.to_frmcs) == [(DRIVER_ID, DESK, "Hi")]
    assert [(number(a), number(b), c) for a, b, c in seen(ends.to_gsmr)] == [
        (DESK_NUMBER, DRIVER, "Hi")
    ]
    assert gsmr.up and frmcs.up


def test_a_reply_to_default_caller_reaches_the_caller(ends):
    gsmr, frmcs = ends.call(ends.lab.frmcs, DRIVER_ID, STRANGER)
    for body in (plain(), cpim(gsmr.invite.from_.uri)):
        assert ends.say(gsmr, *body).status == 202
    assert seen(ends.to_frmcs) == [(DRIVER_ID, STRANGER, "Hi")] * 2
    assert ends.say(frmcs, *plain()).status == 200
    assert number(ends.to_gsmr[0].recipient) == DRIVER


def test_a_body_that_names_someone_else_goes_there(ends):
    gsmr, _ = ends.call(ends.lab.gsmr, DESK_NUMBER)
    ends.say(gsmr, *sms("0a 91 3481280020")), ends.say(gsmr, *cpim("tel:+4318820002"))
    assert [text.recipient for text in ends.to_frmcs] == [OTHER_DESK] * 2


def test_an_sms_in_parts_is_joined_and_acknowledged_within_the_dialog(ends):
    gsmr, _ = ends.call(ends.lab.gsmr, DESK_NUMBER)
    acks, handlers = [], ends.lab.gsmr.station.handlers
    handlers["MESSAGE"] = lambda t: (acks.append(t.request), t.reply(200))
    for position, text in enumerate("ab", 1):
        ends.say(gsmr, Part(SMS, bytes.fromhex(ucs2_part(text, position, 2))))
    ends.until(lambda: len(acks) == 2)
    assert seen(ends.to_frmcs) == [(DRIVER_ID, DESK, "ab")]
    assert [(ack.call_id, ack.body[0]) for ack in acks] == [(gsmr.session.dialog.id[0], 3)] * 2


def test_reports_come_back(ends):
    gsmr, frmcs = ends.call(ends.lab.gsmr, DESK_NUMBER)
    wanted = "NS: i <urn:ietf:params:imdn>\r\ni.Message-ID: 7\r\n"
    ends.say(gsmr, *cpim(more=f"{wanted}i.Disposition-Notification: display\r\n"))
    got, handlers = [], ends.lab.ip_sm_gw.station.handlers
    usual = handlers["MESSAGE"]
    handlers["MESSAGE"] = lambda t: (got.append(t.request), usual(t))
    (report,) = ends.until(lambda: got)
    handlers["MESSAGE"] = usual
    assert number(report.uri) == DRIVER and b"<displayed/>" in report.body
    assert frmcs.up


def test_who_is_withheld_in_the_call_stays_so(ends):
    hidden = [("Privacy", "id")]
    gsmr, frmcs = ends.call(ends.lab.gsmr, DESK_NUMBER, headers=hidden)
    ends.say(gsmr, *plain()), ends.say(frmcs, *plain())
    assert ends.to_frmcs[0].sender.startswith("sip:anonymous@")
    assert number(ends.to_gsmr[0].recipient) == DRIVER
    _, frmcs = ends.call(ends.lab.frmcs, DRIVER_ID, CAB, headers=hidden)
    ends.say(frmcs, *plain())
    request = ends.to_gsmr[1].request
    assert "anonymous" in request.from_.uri and b"+4318814711" not in request.body


def test_after_a_transfer_the_text_goes_to_the_new_party(ends):
    lab = ends.lab
    gsmr, first = ends.call(lab.gsmr, DESK_NUMBER)
    ends.do(lab.frmcs.send_message, transfer_request(*parties(first), OTHER_DESK))
    ends.until(lambda: lab.frmcs.incoming[-1] is not first and lab.frmcs.incoming[-1].up)
    ends.say(gsmr, *plain())
    assert [text.recipient for text in ends.to_frmcs] == [OTHER_DESK]


def test_within_a_group_call_a_text_must_name_its_recipient(ends):
    lab = ends.lab
    vgcs = ends.do(lab.gsmr.raise_group, WEST)
    ends.until(lambda: vgcs.dispatchers and lab.frmcs.groups and lab.frmcs.groups[-1].members)
    gsmr, frmcs = vgcs.dispatchers[0], lab.frmcs.groups[-1].members[0]
    ends.until(lambda: gsmr.up and frmcs.up)
    for leg, body in ((gsmr, plain()), (gsmr, sms()), (frmcs, plain()), (frmcs, sds())):
        answer = ends.say(leg, *body)
        assert answer.status == 403 and "within a group call" in answer.get("Warning")
    ends.until(lambda: sum("within a group call" in cause for cause in ends.records()) == 4)
    assert ends.say(gsmr, *sms("0a 91 3481280020")).status == 202
    assert ends.say(frmcs, *cpim(f"tel:{DRIVER}")).status == 200
    assert [text.recipient for text in ends.to_frmcs] == [OTHER_DESK]
    assert [number(text.recipient) for text in ends.to_gsmr] == [DRIVER]
    assert gsmr.up and frmcs.up


def test_what_is_no_text_is_refused_and_the_call_goes_on(ends):
    gsmr, frmcs = ends.call(ends.lab.gsmr, DESK_NUMBER)
    typing = Part("application/im-iscomposing+xml", b"<isComposing/>")
    answers = [ends.say(gsmr, typing), ends.say(frmcs, typing), ends.say(frmcs, *sds("22 01"))]
    assert [answer.status for answer in answers] == [415] * 3
    assert gsmr.up and frmcs.up


def test_a_call_that_rings_or_has_led_back_into_gsmr_takes_no_text(make_lab):
    lab = make_lab()
    lab.frmcs.on_call = lambda call: call.ring()
    call, answers = lab.gsmr.call(DESK_NUMBER), []
    lab.wait(1)
    ringing = lab.frmcs.incoming[-1]
    ringing.session.dialog.send("MESSAGE", Content((), plain()), answers.append)
    lab.wait(1)
    forward(lab.frmcs, ringing, "sip:+4317700002@iwf.rail.example;user=phone")
    lab.wait(5)
    call.session.dialog.send("MESSAGE", Content((), plain()), answers.append)
    lab.wait(1)
    assert [answer.status for answer in answers] == [480, 403]
    assert not lab.mcdata.inbox and not lab.ip_sm_gw.inbox


def test_after_a_call_to_an_alias_the_text_goes_to_the_holder_who_answered(make_lab):
    lab = make_lab()
    call = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(1)
    holder = parties(lab.frmcs.incoming[-1])[1]
    lab.frmcs.holder_of = lambda _alias: OTHER_DESK
    call.session.dialog.send("MESSAGE", Content((), plain()))
    lab.wait(1)
    assert [text.recipient for text in lab.mcdata.inbox] == [holder] != [OTHER_DESK]
