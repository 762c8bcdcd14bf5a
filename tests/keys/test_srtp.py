"""SRTP with an MKI, and what keeps a key stream from being used twice."""

import base64
from dataclasses import replace

from structlog.testing import capture_logs

from iwf.base.clock import VirtualClock
from iwf.base.store import MemoryStore
from iwf.keys.derive import Key, Purpose
from iwf.keys.ssrcs import SsrcLedger
from iwf.media.rtp.packet import HEADER
from iwf.media.rtp.srtp import Protector, Verifier, Verifiers
from tests.interworking.rig import CONTROLLER, WORDS, heard_once
from tests.keys.world import by_rfc_7714

GMK, NEXT_GMK = Key.new(Purpose.GMK), Key.new(Purpose.GMK)
KEY_FILE = 'version = 1\nsuite = "AEAD_AES_128_GCM"\nsend = "{}"\nreceive = "{}"\n'


def packet(index, ssrc=7):
    return HEADER.pack(0x80, 96, index & 0xFFFF, 0, ssrc) + b"speech"


def test_each_talker_is_found_by_the_mki_also_after_a_late_entry_and_a_new_key():
    verifier = Verifiers((GMK.of_talkers(),))
    first, second = (Protector(GMK.of_talker(user)) for user in ("sip:a@x", "sip:b@x"))
    second.skip_rtp(7, index := 200 << 16 | 5)
    early, late = first.rtp(packet(1)), second.rtp(packet(index + 1))
    assert late[-12:] == GMK.of_talker("sip:b@x").mki + (200).to_bytes(4)
    assert by_rfc_7714(GMK.of_talker("sip:b@x").material, late[:-12], 200) == b"speech"
    assert [verifier.rtp(early), verifier.rtp(late)] == [packet(1), packet(index + 1)]

    changed = Protector(NEXT_GMK.of_talker("sip:b@x"))
    changed.carry_on(second)
    newer = changed.rtp(packet(index + 2))
    assert newer[-4:] == (200).to_bytes(4) and not verifier.rtp(newer)
    assert f"{NEXT_GMK.key_id:08x}" in verifier.why_not(newer)
    verifier = Verifiers((NEXT_GMK.of_talkers(), GMK.of_talkers()), verifier)
    assert verifier.rtp(newer) == packet(index + 2)
    assert not any(verifier.rtp(old) for old in [early, late, newer] * 60)


def test_the_search_for_a_rollover_count_lets_no_replay_through_and_outlasts_forgeries():
    key = replace(GMK.of_talker("sip:a@x"), roc=False)
    sender, verifier = Protector(key), Verifier(key)
    old = sender.rtp(packet(9))
    assert verifier.rtp(old)
    sender.skip_rtp(7, 3 << 16)
    assert not verifier.rtp(old[:14] + b"!" + old[15:])
    assert any(verifier.rtp(sender.rtp(packet(index))) for index in range(1, 25))
    assert not any(verifier.rtp(old) for _ in range(40))


def test_an_ssrc_is_used_once_by_all_who_share_a_store():
    clock, lost = VirtualClock(), []
    store, key = MemoryStore(clock), GMK.of_talker("sip:a@x")

    def ledger():
        numbers = iter(range(1, 99))  # every process draws the same "random" blocks
        made = SsrcLedger(MemoryStore(clock, store), lambda _: (next(numbers) << 12).to_bytes(4))
        made.start()
        return made

    one, other = ledger(), ledger()
    assert "cannot say" in one.take(1 << 30, key, print)
    clock.advance(1)
    used = []
    for _ in range(5000):
        used += one.fresh(), other.fresh()
        clock.advance(0)
    assert [each.take(1 << 30, key, lambda e=each: lost.append(e)) for each in (one, other)] == [
        None
    ] * 2
    later = ledger()
    clock.advance(1)
    used.append(later.fresh())
    assert len(set(used)) == len(used) and lost == [other]
    assert later.take(1 << 30, key, print) and later.take(used[0], key, print)
    assert later.take(1 << 30, NEXT_GMK.of_talker("sip:a@x"), print) is None


def provisioned(make_lab):
    keys = [base64.b64encode(bytes([byte]) * 28).decode() for byte in (1, 2)]
    return make_lab(
        {"srtp.toml": KEY_FILE.format(*keys)}, media={"srtp": "required", "srtp_keys": "srtp.toml"}
    )


def test_calls_with_provisioned_keys_never_share_an_ssrc_even_if_the_server_asks(make_lab):
    lab, sources = provisioned(make_lab), []
    with capture_logs() as logs:
        for _ in range(2):
            caller = lab.frmcs.call(CONTROLLER)
            lab.wait(0.5)
            [call] = lab.core.calls.values()
            call.far.media.set_ssrc(1234)
            lab.packets.clear()
            lab.gsmr.incoming[-1].terminal.say(WORDS)
            lab.wait(1.5)
            assert heard_once(caller.terminal.heard)
            port = caller.terminal.port
            sources += {
                int.from_bytes(data[8:12]) for _, data, _, to in lab.packets if to[1] == port
            }
            caller.hang_up()
            lab.wait(0.5)
    assert len(sources) == 2 and sources[0] == 1234 != sources[1]
    assert [entry["ssrc"] for entry in logs if entry["event"] == "SSRC not used"] == [1234]


def test_a_packet_that_is_too_large_for_srtp_is_counted(make_lab):
    lab = provisioned(make_lab)
    caller = lab.frmcs.call(CONTROLLER)
    lab.wait(0.5)
    [call] = lab.core.calls.values()
    stream = call.far.stream._media
    stream._rtp.send_rtp(packet(1) + bytes(1450))
    caller.hang_up()
    lab.wait(1)
    assert sorted(leg.stats.packets_dropped for leg in lab.records[0].legs) == [0, 1]
