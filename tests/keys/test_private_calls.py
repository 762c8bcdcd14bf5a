"""Protected private calls through the whole core, on the virtual clock."""

import base64
import json
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from iwf.keys import pairings
from iwf.keys.derive import CsId, Purpose
from iwf.keys.fault import REFUSAL
from iwf.keys.pck import call_keys
from iwf.lab.frmcs import CAB
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.media.rtp.packet import HEADER
from tests.example_numbers import LEADING_DRIVER
from tests.interworking.private.redirection import tools
from tests.interworking.recovery import nodes
from tests.interworking.rig import CONTROLLER, MCPTT, MGCF, WEST, WORDS, heard_once
from tests.keys import world

NOW = 1_800_000_000


def talk(lab, one, other):
    for speaker, listener in ((one, other), (other, one)):
        listener.terminal.forget()
        speaker.terminal.say(WORDS)
        lab.wait(1.5)
        assert heard_once(listener.terminal.heard)


def rtp_to(lab, leg):
    return [data for _, data, _, to in lab.packets if to[1] == leg.terminal.port]


def warning(leg):
    return leg.status, leg.ending.get("Warning").split('"')[1]


def test_a_call_from_frmcs_is_protected_through_hold_and_a_new_key(make_lab):
    lab = make_lab(security=world.security())
    key, data = world.message(NOW)
    caller = world.call(lab.frmcs, key, data)
    lab.wait(1)
    assert caller.status == 200 and b"RTP/SAVP" in caller.responses[-1].body
    assert b"a=crypto" not in caller.responses[-1].body
    callee = lab.gsmr.incoming[-1]
    talk(lab, caller, callee)
    for leg in (caller, callee):
        for holding in (True, False):
            leg.hold(holding)
            lab.wait(0.2)
    talk(lab, caller, callee)
    sent = rtp_to(lab, caller)
    for packet in sent:
        assert packet[-4:] == key.key_id.to_bytes(4)
        assert world.by_rfc_7714(key.srtp(CsId.RECEIVER).material, packet[:-4])
    assert len({packet[2:4] + packet[8:12] for packet in sent}) == len(sent) > 50

    key, data = world.message(NOW, serial=1)
    caller.negotiator.protection.key_mgmt = data
    caller.use_keys(call_keys(key, True), None)
    caller.hold(False)
    lab.wait(0.2)
    talk(lab, caller, callee)
    assert rtp_to(lab, caller)[-1][-4:] == key.key_id.to_bytes(4)


@pytest.mark.interop
def test_a_call_to_an_alias_has_a_key_for_its_holder(make_lab):
    lab = make_lab(security=world.security())
    opened = world.answer_protected(lab.frmcs)
    caller = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(1)
    assert caller.status == 200
    assert [(found.responder, found.key.purpose) for found in opened] == [(CAB, Purpose.PCK)]
    callee = lab.frmcs.incoming[-1]
    talk(lab, caller, callee)
    packet = rtp_to(lab, callee)[0]
    assert world.by_rfc_7714(opened[0].key.srtp(CsId.INITIATOR).material, packet[:-4])


def damaged(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def test_each_bad_message_gets_the_same_refusal_and_the_log_has_its_cause(make_lab):
    lab = make_lab(security=world.security())
    key, data = world.message(NOW)
    cases = {
        "signature is not that of": (damaged(data, 300), {}),
        "is cut short": (data[:200], {}),
        "is not from sip:other@": (data, {"caller": "sip:other@mcx.rail.example"}),
        "is not for sip:04371234502": (data, {"called": CONTROLLER.replace("501", "502")}),
        "no certificate of KMS kms.frmcs.lab.exampld": (
            damaged(data, data.index(b"lab.example") + 10),
            {},
        ),
        "301 s old": (world.message(NOW - 301)[1], {}),
        "is not a PCK": (world.message(NOW, purpose=Purpose.CSK)[1], {}),
    }
    with capture_logs() as logs:
        legs = [world.call(lab.frmcs, key, bad, **options) for bad, options in cases.values()]
        lab.wait(1)
    assert {warning(leg) for leg in legs} == {(488, REFUSAL)}
    assert lab.sent(MGCF, "INVITE") == []
    causes = {e["call_id"]: e["why"] for e in logs if e["event"] == "I_MESSAGE refused"}
    for leg, words in zip(legs, cases, strict=True):
        assert words in causes[leg.session.call_id]
    assert len(lab.records) == len(cases)


@pytest.mark.interop
def test_a_message_is_taken_once_unless_we_could_not_serve_it(make_lab):
    lab = make_lab(security=world.security())
    statuses = []
    for draining in (True, False, False):
        lab.core.context.draining = draining
        leg = world.call(lab.frmcs, *world.message(NOW))
        lab.wait(1)
        statuses.append(leg.status)
    assert statuses == [503, 200, 488]


@pytest.mark.interop
def test_a_signed_message_that_does_not_open_is_never_answered(make_lab):
    lab = make_lab(security=world.security())
    key, data = world.message(NOW)
    signed = damaged(data, len(data) - 135)[:-129]
    signature = world.exchange.sign(world.kms().ring, CAB, signed, NOW)
    leg = world.call(lab.frmcs, key, signed + signature)
    lab.wait(1)
    assert warning(leg) == (488, REFUSAL)
    assert all(callee.over for callee in lab.gsmr.incoming) and not lab.core.calls


@pytest.mark.parametrize(
    ("policy", "clear", "protected"),
    [("off", 200, 488), ("accept", 200, 200), ("require", 488, 200)],
)
@pytest.mark.interop
def test_the_policy_decides_what_is_taken(make_lab, policy, clear, protected):
    lab = make_lab(security=world.security(policy))
    lab.frmcs.secured = None
    legs = lab.frmcs.call(CONTROLLER), world.call(lab.frmcs, *world.message(NOW))
    lab.wait(1)
    assert [leg.status for leg in legs] == [clear, protected]
    if policy == "accept":
        notes = [sentence for call in lab.core.calls.values() for sentence in call.record.security]
        assert "in the clear" in notes[0] and "under PCK" in notes[1] and len(notes) == 2


@pytest.mark.interop
def test_a_protected_call_never_goes_over_to_the_clear(make_lab):
    lab = make_lab(security=world.security("accept"))
    caller = world.call(lab.frmcs, *world.message(NOW))
    lab.wait(1)
    caller.negotiator.protection.use(None, None)
    caller.negotiator._secure = False
    caller.negotiator._lines = [m._replace(protocol="RTP/AVP") for m in caller.negotiator._lines]
    caller.hold(False)
    lab.wait(1)
    assert lab.sent(MCPTT, "SIP/2.0 488")
    talk(lab, caller, lab.gsmr.incoming[-1])


@pytest.mark.interop
def test_an_answer_in_the_clear_ends_the_call(make_lab):
    lab = make_lab(security=world.security())
    world.answer_protected(lab.frmcs)

    def pick_up(leg):
        leg.use_keys(call_keys(world.message(NOW)[0], False), None)
        answer = leg.create_answer
        leg.create_answer = lambda: answer().replace(b"SAVP", b"AVP")
        lab.frmcs.pick_up(leg)

    lab.frmcs.on_call, lab.frmcs.holder_of = pick_up, lambda alias: CAB
    caller = lab.gsmr.call(LEADING_DRIVER)
    lab.wait(1)
    assert caller.status >= 400 and not rtp_to(lab, lab.frmcs.incoming[-1])
    assert "must be protected" in lab.records[0].cause.text


def test_without_keys_no_call_is_made_and_an_alarm_stands_but_a_rec_goes_on(make_lab):
    lab = make_lab(security={"private_calls": "require"})
    caller, vgcs = lab.gsmr.call(LEADING_DRIVER), lab.gsmr.raise_group(WEST)
    lab.wait(1)
    assert caller.status == 500 and not lab.frmcs.incoming
    assert "no key set" in lab.core.context.rules.security.alarms["private_keys"]
    assert vgcs.dispatchers and lab.frmcs.groups[-1].members


@pytest.mark.interop
def test_an_invite_without_an_offer_gets_ours_with_a_key(make_lab):
    lab = make_lab(security=world.security())
    leg = lab.frmcs.new_call(lab.frmcs.focus("private-1"))
    leg.create_offer, leg.receive_answer = lambda: b"", lambda sdp: None
    lab.frmcs.invite(leg, McpttInfo("private", CONTROLLER, CAB))
    lab.wait(0.3)
    body = lab.sent(MCPTT, "SIP/2.0 200")[0].body.decode(errors="replace")
    data = base64.b64decode(body.split("a=key-mgmt:mikey ")[1].split()[0])
    found = world.exchange.address(world.kms().ring, data, initiator=CONTROLLER, responders=[CAB])
    assert found.message.csb_id >> 28 == Purpose.PCK and "RTP/SAVP" in body


@pytest.mark.interop
def test_a_flood_is_shed_and_an_urgent_call_goes_first(make_lab, monkeypatch):
    monkeypatch.setattr(pairings, "MOST_UNPROVED", 3)
    lab = make_lab(security=world.security())
    key, data = world.message(NOW)
    jobs = lab.core.context.rules.security.pairings
    jobs._runner = lambda work, done: lab.clock.call_later(0.1, lambda: done(work()))
    flood = [world.call(lab.frmcs, key, data[:-129] + bytes(129)) for _ in range(8)]
    urgent = world.call(lab.frmcs, key, data, priority=100200)
    vgcs = lab.gsmr.raise_group(WEST)
    lab.wait(0.05)
    assert vgcs.dispatchers and lab.frmcs.groups[-1].members
    lab.wait(0.4)
    assert urgent.status == 200 and sum(leg.status is None for leg in flood) == 1
    flood[2].hang_up()
    lab.wait(1)
    assert sorted(leg.status for leg in flood if leg is not flood[2]) == [488] * 2 + [503] * 5


@pytest.mark.interop
@pytest.mark.parametrize("shared", [False, True], ids=["restart", "another node"])
def test_a_takeover_keeps_the_key_hidden_and_repeats_no_key_stream(monkeypatch, shared):
    plain = nodes.config
    monkeypatch.setattr(nodes, "config", lambda **o: plain(**o, security=world.security()))
    lab, packets = nodes.World(shared), []
    lab.network.taps.append(lambda data, _, to: packets.append((data, to)))
    first = lab.start()
    key, data = world.message(NOW)
    caller = world.call(lab.frmcs, key, data)
    lab.wait(1)
    callee = lab.gsmr.incoming[-1]
    talk(lab, caller, callee)
    stored = json.dumps(lab.store.contents())
    assert "sealed" in stored
    for secret in (key.secret, key.srtp(0).material[:16], key.srtp(1).material[:16]):
        assert secret.hex() not in stored and base64.b64encode(secret).decode()[:20] not in stored

    stream = caller.terminal._stream  # as if the call had lasted for hours
    stream.sender.index += 9 << 16
    stream._rtp.protector.skip_rtp(stream.sender.ssrc, stream.sender.index)
    first.kill()
    lab.send_to(lab.start("10.0.0.2" if shared else "10.0.0.1"))
    lab.wait(20)
    talk(lab, caller, callee)
    sent = [HEADER.unpack_from(data) for data, to in packets if to[1] == caller.terminal.port]
    assert len({ssrc for *_, ssrc in sent}) == 2
    assert len({(sequence, ssrc) for _, _, sequence, _, ssrc in sent}) == len(sent)
    replayed = world.call(lab.frmcs, key, data)
    lab.wait(1)
    assert replayed.status == 488


@pytest.mark.interop
def test_a_peer_that_announces_the_rollover_count_and_sends_none_gets_none(make_lab):
    lab = make_lab(security=world.security())
    key = replace(world.message(NOW)[0], roc=True)
    data = world.exchange.make_message(world.kms().ring, key, CAB, CONTROLLER, NOW)
    caller = world.call(lab.frmcs, replace(key, roc=False), data)
    lab.wait(1)
    caller.terminal._stream._rtp.verifier.mirror = None
    talk(lab, lab.gsmr.incoming[-1], caller)
    talk(lab, lab.gsmr.incoming[-1], caller)
    mki, sent = key.key_id.to_bytes(4), rtp_to(lab, caller)
    assert sent[0].endswith(mki + bytes(4)) and sent[-1].endswith(mki)


@pytest.mark.interop
def test_a_transfer_of_a_protected_call_has_a_new_key_though_the_policy_only_accepts(make_lab):
    lab = make_lab(security=world.security("accept"))
    key, data = world.message(NOW, tools.DESK_1, tools.USER)
    world.call(lab.frmcs, key, data, tools.USER, tools.DESK_1)
    lab.wait(1)
    opened = world.answer_protected(lab.frmcs)
    assert tools.ask_transfer(lab, tools.DESK_1, tools.DESK_2) == 200
    lab.wait(1)
    assert [(found.initiator, found.responder) for found in opened] == [(tools.USER, tools.DESK_2)]
    assert opened[0].key.secret != key.secret
    talk(lab, lab.gsmr.incoming[-1], lab.frmcs.incoming[-1])
