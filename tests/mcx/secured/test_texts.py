"""Protected SDS and their reports, with the real core on a virtual clock."""

from uuid import uuid4

import pytest

from iwf.keys import payload
from iwf.keys.fault import REFUSAL
from iwf.lab.frmcs import CAB
from iwf.legs.text import Disposition
from iwf.mcx.sds_security import MIKEY_TYPE
from iwf.mcx.wire import sds
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.sip.multipart import Part, parts_of
from tests.interworking.rig import CONTROLLER, DESK

BOTH = [Disposition.DELIVERED, Disposition.READ]
MOBILE = f"sip:{DESK}@iwf.rail.example;user=phone"
WORDS = "Signal 12 zeigt Halt"


@pytest.fixture
def make(secured):
    return lambda **security: secured(group_calls="off", **security)


@pytest.fixture
def lab(make):
    return make()


def ours(lab):
    messages = lab.sent(tuple(lab.mcdata.station.place[1:]), "MESSAGE")
    return [{part.media_type: part.data for part in parts_of(each)} for each in messages]


def send(lab, parts, sender=CAB, to=CONTROLLER, signalling=None):
    """An SDS with those parts after its signalling part. Returns the response."""
    signalling = signalling or sds.Signalling(int(lab.clock.wall()), uuid4(), uuid4())
    responses = []
    lab.mcdata.request(
        McdataInfo("one-to-one-sds", to, sender), signalling, parts, responses.append
    )
    lab.wait(1)
    return responses[0]


def protected(lab, text=WORDS, sender=CAB, to=CONTROLLER):
    return lab.secured.protect_text(sds.write_text(text), sender, to)


def test_a_text_from_frmcs_is_opened_and_its_reports_are_protected(lab):
    sent = lab.mcdata.send(CONTROLLER, WORDS)
    lab.wait(2)
    assert (sent.status, lab.ip_sm_gw.inbox[0].text, sent.reports) == (200, WORDS, BOTH)
    assert [parts[sds.SIGNALLING_TYPE][0] for parts in ours(lab)] == [0x45, 0x45]
    assert lab.texts[0].security[0].endswith(", and signed.")


def test_a_text_from_gsmr_is_encrypted_and_signed_and_its_reports_come_back(lab):
    sent = lab.ip_sm_gw.send("04320471101", WORDS)
    lab.wait(2)
    assert (lab.mcdata.inbox[0].text, sent.reports) == (WORDS, BOTH)
    for parts in ours(lab):  # to the alias, and then to its holder
        assert (parts[sds.SIGNALLING_TYPE][0], parts[sds.PAYLOAD_TYPE][0]) == (0x41, 0xC3)
        assert WORDS.encode() not in b"".join(parts.values()) and MIKEY_TYPE in parts
    assert f"PCK {lab.mcdata.opened[-1].key_id:08x}" in lab.texts[0].security[0]


def test_a_later_text_and_a_reply_only_name_their_key(make):
    lab = make(sign_messages=False)
    lab.ip_sm_gw.send("04320471101", "Wo sind Sie?")
    lab.wait(2)
    first = lab.mcdata.inbox[0]
    key = lab.secured.text_keys[lab.mcdata.opened[-1].key_id]
    reply = [Part(sds.PAYLOAD_TYPE, lab.secured.sealed(sds.write_text(WORDS), key, CAB))]
    assert send(lab, reply, "sip:desk.1@mcx.rail.example", first.sender).status == 606
    assert send(lab, reply, first.recipient, first.sender).status == 200
    assert lab.ip_sm_gw.inbox[0].text == WORDS
    reflected = [Part(sds.PAYLOAD_TYPE, ours(lab)[1][sds.PAYLOAD_TYPE])]
    assert send(lab, reflected, first.recipient, first.sender).status == 606


def test_a_report_is_protected_as_the_signalling_of_its_text_was(lab):
    parts = protected(lab)
    (key,) = lab.secured.text_keys.values()
    signalling = sds.Signalling(int(lab.clock.wall()), uuid4(), uuid4(), sds.Requested.DELIVERY)
    assert (
        send(lab, parts, signalling=lab.secured.sealed(bytes(signalling), key, CAB)).status == 200
    )
    assert ours(lab)[0][sds.SIGNALLING_TYPE][0] == 0xC5
    assert (lab.mcdata.opened[0].key_id, lab.mcdata.opened[0].signed) == (key.key_id, True)


def flipped(part, index):
    data = bytearray(part.data)
    data[index] ^= 1
    return part._replace(data=bytes(data))


@pytest.mark.parametrize(
    ("signs", "spoil", "cause"),
    [
        (False, lambda lab, p: [flipped(p[0], -1), p[1]], "does not decrypt under key"),
        (True, lambda lab, p: [flipped(p[0], 50), p[1]], f"the signature is not that of {CAB}"),
        (False, lambda lab, p: [p[0], flipped(p[1], 30)], "signature is not that of"),
        (False, lambda lab, p: p[:1], "is not known, or no longer"),
        (False, lambda lab, p: [p[0], protected(lab)[1]], "the payload needs key"),
        (False, lambda lab, p: protected(lab, to=MOBILE), "the I_MESSAGE is not for"),
        (False, lambda lab, p: lab.wait(100) or p, "s old, over security.message_key_lifetime"),
        (False, lambda lab, p: [p[0]._replace(data=p[0].data[:20]), p[1]], "cut short"),
    ],
)
@pytest.mark.interop
def test_every_fault_gets_one_answer_and_the_record_has_its_cause(make, logs, signs, spoil, cause):
    lab = make(sign_messages=signs, message_key_lifetime=60)
    response = send(lab, spoil(lab, protected(lab)))
    assert (response.status, response.get("Warning").split('"')[1]) == (606, REFUSAL)
    assert cause in lab.texts[0].security[0] and not lab.ip_sm_gw.inbox
    assert [cause in e["why"] for e in logs if e["event"] == "protected text refused"] == [True]


def test_a_repeat_is_passed_on_once_and_a_replay_is_refused(make):
    lab = make(sign_messages=False)
    parts, signalling = protected(lab), sds.Signalling(1, uuid4(), uuid4())
    assert [send(lab, parts, signalling=signalling).status for _ in range(2)] == [200, 200]
    assert send(lab, parts).status == 606 and len(lab.ip_sm_gw.inbox) == 1
    assert "has come before" in lab.texts[-1].security[0]


@pytest.mark.parametrize("lacking", ["texts", "signs"])
def test_require_refuses_what_is_not_protected(lab, lacking):
    setattr(lab.secured, lacking, False)
    assert send(lab, protected(lab)).status == 488 and not lab.ip_sm_gw.inbox


def test_a_text_that_cannot_be_protected_is_not_sent(make):
    lab = make(own_kms=None)
    sent = lab.ip_sm_gw.send("04320471101", WORDS)
    lab.wait(2)
    assert sent.status == 488 and ours(lab) == []
    assert "we hold no key set of" in lab.texts[0].security[0]


@pytest.mark.interop
def test_accept_protects_only_the_replies_to_a_protected_text(make):
    lab = make(messages="accept", sign_messages=False)
    lab.ip_sm_gw.send("04320471101", "Wo sind Sie?")
    lab.wait(2)
    first = lab.mcdata.inbox[0]
    assert not payload.is_protected(ours(lab)[-1][sds.PAYLOAD_TYPE])
    assert lab.texts[0].security == ["In FRMCS the text is in the clear."]
    assert send(lab, protected(lab, to=first.sender), to=first.sender).status == 200
    lab.ip_sm_gw.send("04320471101", "Danke")
    lab.wait(2)
    assert payload.is_protected(ours(lab)[-1][sds.PAYLOAD_TYPE])
    assert lab.mcdata.inbox[-1].text == "Danke"


@pytest.mark.interop
def test_a_busy_or_storeless_iwf_asks_the_sender_to_try_again(make):
    lab = make(sign_messages=False)
    parts = protected(lab)
    lab.iwf.store.fault = "no route"
    assert send(lab, parts).status == 200  # it brings its key along
    later = send(lab, parts[:1])
    assert (later.status, later.get("Retry-After")) == (500, "30")
    lab.iwf.store.fault = None
